"""Alarm events, and the released blueprints that pass them on."""

from pathlib import Path
import shutil
from time import time
from unittest.mock import patch

import pytest
from pytest_homeassistant_custom_component.common import async_mock_service

from homeassistant.core import CoreState
from homeassistant.helpers import entity_registry as er
from homeassistant.setup import async_setup_component
from tests.rig import ROOT, steady

# As they were released. An owner who has imported them keeps these copies.
BLUEPRINTS = ROOT / "tests/release/blueprints"


def watch_alarms(rig):
    changes = rig.watch()

    def alarms():
        states = [each["new_state"] for each in changes if each["entity_id"].startswith("event.")]
        fired = {s.state: s.attributes for s in reversed(states) if s.attributes.get("event_type")}
        fired.pop("unavailable", None)
        return [(each["event_type"], each["key"]) for _, each in sorted(fired.items())]

    return alarms


async def test_an_alarm_is_raised_and_cleared(rig):
    pack = steady("pace")
    await rig.start(pack)
    alarms = watch_alarms(rig)
    pack.battery.forced = {7: 3.75}
    await rig.wait(5)
    assert alarms() == [
        ("raised", "cell_overvoltage_warning"),
        ("raised", "cell_overvoltage_tripped"),
    ]
    event = rig.state("alarm").attributes
    assert (event["severity"], event["cells"]) == ("protection", [7])
    assert (event["readings"]["cell_voltage_max"], event["readings"]["current"]) == (3.75, -12.3)
    assert rig.state("problem").attributes["active"] == ["cell_overvoltage_tripped"]
    pack.battery.forced = {7: 3.65}
    await rig.wait(5)
    assert (alarms()[2:], rig.value("problem")) == ([], "off")
    await rig.wait(65)
    assert alarms()[2:] == [("cleared", "cell_overvoltage_tripped")]
    assert (rig.state("alarm").attributes["cells"], rig.value("problem")) == ([7], "off")


async def test_cells_that_the_pack_names(rig):
    pack = steady("renogy")
    await rig.start(pack)
    pack.pinned = {5108: 0b1010}
    await rig.wait(5)
    event = rig.state("alarm").attributes
    assert (event["key"], event["severity"], event["cells"]) == ("cell_fault", "fault", [2, 4])


async def test_nothing_fires_again_after_a_restart_or_an_outage(rig):
    pack = steady("pace")
    pack.pinned = {10: 0x40}
    alarms = watch_alarms(rig)
    await rig.start(pack)
    await rig.reload()
    pack.asleep = True
    await rig.wait(60)
    pack.asleep = False
    await rig.wait(30)
    assert alarms() == [("raised", "short_circuit_tripped")]
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    pack.pinned = {}
    await rig.reload(70)
    assert alarms()[1:] == [("cleared", "short_circuit_tripped")]


async def test_an_alarm_at_start_up_waits_for_the_automations(rig):
    rig.hass.set_state(CoreState.starting)
    alarms = watch_alarms(rig)
    await rig.start(steady("pace", forced={1: 3.65}))
    assert (rig.value("warning"), alarms()) == ("on", [])
    rig.hass.set_state(CoreState.running)
    await rig.wait(5)
    assert alarms() == [("raised", "cell_overvoltage_warning")]


async def automate(rig, blueprint, **inputs):
    shutil.copytree(BLUEPRINTS, Path(rig.hass.config.path("blueprints")))
    calls = async_mock_service(rig.hass, "persistent_notification", "create")
    use = {"path": f"rs485_bms/{blueprint}.yaml", "input": inputs}
    assert await async_setup_component(
        rig.hass, "automation", {"automation": {"use_blueprint": use}}
    )
    return calls


async def test_the_alarm_blueprint(rig):
    packs = [steady("pace", 1), steady("pace", 2)]
    await rig.start(*packs)
    calls = await automate(rig, "notify_alarm", packs=[rig.entity_id("alarm", n) for n in (0, 1)])
    packs[1].battery.forced = {7: 3.65}
    await rig.wait(5)
    assert calls == []
    packs[1].battery.forced, packs[1].pinned = {7: 3.75}, {11: 0x10}
    await rig.wait(5)
    assert [call.data["title"] for call in calls] == [
        "Pack 2: Cell overvoltage protection tripped",
        "Pack 2: Cell fault",
    ]
    assert calls[0].data["message"].startswith("Cell 7. ")
    assert "-12.3 A" in calls[0].data["message"]
    await rig.reload()
    packs[1].battery.forced, packs[0].asleep = {}, True
    await rig.wait(240)
    assert len(calls) == 2
    await rig.wait(120)
    assert [call.data["title"] for call in calls[2:]] == ["Pack 1 is missing"]
    packs[0].asleep, packs[0].pinned = False, {10: 0x40}
    await rig.wait(30)
    assert [call.data["title"] for call in calls[3:]] == [
        "Pack 1: Short circuit protection tripped"
    ]


async def test_the_imbalance_blueprint(rig):
    pack = steady("pace")
    await rig.start(pack)
    calls = await automate(rig, "notify_imbalance", packs=[rig.entity_id("cell_voltage_delta")])
    for offset, seconds in ((0.2, 600), (0, 1800), (0.2, 1700)):
        pack.battery.offsets[16] = offset
        await rig.wait(seconds)
    assert calls == []
    await rig.wait(3600)
    [call] = calls
    assert call.data["title"] == "Pack 1: cells out of balance"
    assert call.data["message"] == (
        "The highest and the lowest cell are 199 mV apart. Highest: cell 16. Lowest: cell 1."
    )


async def test_a_bit_that_toggles_is_one_alarm(rig):
    pack = steady("pace")
    await rig.start(pack, options={"scan_interval": 1})
    alarms, changes = watch_alarms(rig), rig.watch()
    for _ in range(10):
        for word in (0x40, 0):
            pack.pinned = {10: word}
            await rig.wait(1)
    await rig.wait(1)
    assert alarms() == [("raised", "short_circuit_tripped")]
    assert sum(each["entity_id"] == rig.entity_id("problem") for each in changes) == 20
    await rig.wait(62)
    assert alarms()[1:] == [("cleared", "short_circuit_tripped")]


@pytest.mark.parametrize(
    ("inputs", "soc", "others", "told"),
    [
        ({}, 100, 3.45, True),
        ({"skip": ["cell_overvoltage_tripped"]}, 60, 3.3, False),
        ({"skip_overvoltage_at_full": True}, 99, 3.35, False),
        # The gauge has drifted, and only the trip will reset it.
        ({"skip_overvoltage_at_full": True}, 80, 3.45, False),
        ({"skip_overvoltage_at_full": True}, 60, 3.3, True),
    ],
)
async def test_the_alarm_blueprint_skips_what_it_is_told_to(rig, inputs, soc, others, told):
    pack = steady("pace", soc=soc, forced=dict.fromkeys(range(1, 17), others))
    await rig.start(pack)
    calls = await automate(rig, "notify_alarm", packs=[rig.entity_id("alarm")], **inputs)
    pack.battery.forced[7], pack.pinned = 3.75, {11: 0x10}
    await rig.wait(5)
    assert [call.data["title"] for call in calls] == [
        *["Pack 1: Cell overvoltage protection tripped"] * told,
        "Pack 1: Cell fault",
    ]


async def test_a_pack_that_is_gone_as_home_assistant_starts(rig):
    packs = [steady("pace", at) for at in (1, 2, 3, 4)]
    await rig.start(*packs)
    packs[0].asleep = packs[1].asleep = True
    await rig.reload(30)
    rig.hass.set_state(CoreState.not_running)
    calls = await automate(rig, "notify_alarm", packs=[rig.entity_id("alarm", n) for n in range(4)])
    await rig.hass.async_start()
    await rig.wait(30)
    packs[1].asleep, packs[2].asleep, packs[3].pinned = False, True, {10: 0x40}
    await rig.wait(600)
    assert [call.data["title"] for call in calls] == [
        "Pack 4: Short circuit protection tripped",
        "Pack 1 is missing",
        "Pack 3 is missing",
    ]


async def test_the_imbalance_blueprint_with_sensors_shown_in_millivolts(rig):
    pack = steady("pace")
    await rig.start(pack)
    for key in ("cell_voltage_delta", "cell_voltage_min"):
        options = {"unit_of_measurement": "mV"}
        er.async_get(rig.hass).async_update_entity_options(rig.entity_id(key), "sensor", options)
    delta, lasting = rig.entity_id("cell_voltage_delta"), {"minutes": 1}
    calls = await automate(rig, "notify_imbalance", packs=[delta], lasting=lasting)
    for offset in (0.016, 0.04):
        pack.battery.offsets[9] = offset
        await rig.wait(120)
    assert (rig.value("cell_voltage_delta"), calls) == (39, [])
    pack.battery.offsets[9] = 0.121
    await rig.wait(120)
    [call] = calls
    assert call.data["message"].endswith("120 mV apart. Highest: cell 9. Lowest: cell 1.")


async def test_the_advice_blueprint_tells_of_each_finding_once(rig):
    pack = steady("pace", current=0)
    pack.pinned = {9: 0, 10: 0}
    await rig.start(pack)
    calls = await automate(rig, "notify_advice", packs=[rig.entity_id("advice")])
    pack.battery.forced = dict.fromkeys(range(1, 17), 3.45)
    await rig.wait(200)
    await rig.reload()
    pack.asleep = True
    await rig.wait(60)
    pack.asleep = False
    await rig.wait(60)
    for cell in (5, 9):
        pack.battery.forced[cell] = 2.1
        await rig.wait(30)
    assert [(call.data["title"], call.data["message"][:21]) for call in calls] == [
        ("Pack 1: advice", "The gauge showed 60 %"),
        ("Pack 1: advice", "Cell 5 reads 2.1 V wh"),
        ("Pack 1: advice", "Cell 9 reads 2.1 V wh"),
    ]


async def test_the_advice_blueprint_tells_of_a_dead_cell_found_while_starting(rig):
    pack = steady("pace", current=0, forced={5: 2.1})
    pack.pinned = {9: 0, 10: 0}
    await rig.start(pack, wait=20)
    rig.hass.set_state(CoreState.not_running)
    calls = await automate(rig, "notify_advice", packs=[rig.entity_id("advice")])
    await rig.hass.async_start()
    await rig.wait(30)
    assert [call.data["message"][:18] for call in calls] == ["Cell 5 reads 2.1 V"]


async def begin(rig, when, blueprint, **inputs):
    """Start Home Assistant with an automation, or make one as its editor does."""
    if when == "start":
        rig.hass.set_state(CoreState.not_running)
        calls = await automate(rig, blueprint, **inputs)
        await rig.hass.async_start()
        return calls
    shutil.copytree(BLUEPRINTS, Path(rig.hass.config.path("blueprints")))
    assert await async_setup_component(rig.hass, "automation", {})
    calls = async_mock_service(rig.hass, "persistent_notification", "create")
    await reload_automations(rig, blueprint, **inputs)
    await rig.wait(1)
    # The virtual clock does not move the date, so the automation is made older by hand.
    [made] = rig.hass.states.async_all("automation")
    for state in ("off", "on"):
        rig.hass.states.async_set(made.entity_id, state, made.attributes, timestamp=time() - 60)
    return calls


async def reload_automations(rig, blueprint, **inputs):
    use = {"path": f"rs485_bms/{blueprint}.yaml", "input": inputs}
    config = {"automation": {"id": "1", "use_blueprint": use}}
    with patch("homeassistant.config.load_yaml_config_file", return_value=config):
        await rig.hass.services.async_call("automation", "reload", blocking=True)


@pytest.mark.parametrize("when", ["start", "made"])
async def test_an_imbalance_that_is_already_there(rig, when):
    packs = [steady("pace", at) for at in (1, 2, 3)]
    packs[0].battery.offsets[16] = packs[1].battery.offsets[16] = 0.2
    await rig.start(*packs)
    sensors = [rig.entity_id("cell_voltage_delta", n) for n in range(3)]
    inputs = {"packs": sensors, "lasting": {"minutes": 5}}
    calls = await begin(rig, when, "notify_imbalance", **inputs)
    await rig.wait(100)
    packs[0].battery.offsets[16] = 0
    await rig.wait(100)
    packs[0].battery.offsets[16] = 0.2
    await rig.wait(90)
    assert calls == []
    await rig.wait(20)
    assert [call.data["title"] for call in calls] == ["Pack 2: cells out of balance"]
    if when == "made":
        await reload_automations(rig, "notify_imbalance", **inputs)
    await rig.wait(400)
    assert [call.data["title"] for call in calls[1:]] == ["Pack 1: cells out of balance"]


@pytest.mark.parametrize("when", ["start", "made"])
async def test_advice_that_is_already_there_and_a_failed_protection(rig, when):
    packs = [
        steady("pace", at, current=0, forced=dict.fromkeys(range(1, 17), 3.45)) for at in (1, 2)
    ]
    await rig.start(*packs, wait=200)
    packs[1].asleep = True
    await rig.wait(60)
    notify = {"title": "{{ title }}", "message": "{{ urgent }}"}
    calls = await begin(
        rig,
        when,
        "notify_advice",
        packs=[rig.entity_id("advice", n) for n in (0, 1)],
        notify=[{"action": "persistent_notification.create", "data": notify}],
    )
    await rig.wait(200)
    packs[1].asleep = False
    await rig.wait(90)
    packs[0].battery.current, packs[0].pinned = 30, {11: 0x0800}
    await rig.wait(60)
    assert [(call.data["title"], call.data["message"]) for call in calls] == [
        ("Pack 1: advice", False),
        ("Pack 2: advice", False),
        ("URGENT: Pack 1: a protection has failed", True),
    ]


async def test_an_alarm_and_a_missing_pack_as_the_automation_is_made(rig):
    packs = [steady("pace", 1, forced={7: 3.75}), steady("pace", 2)]
    await rig.start(*packs)
    packs[1].asleep = True
    await rig.wait(60)
    alarms = [rig.entity_id("alarm", n) for n in (0, 1)]
    calls = await begin(rig, "made", "notify_alarm", packs=alarms)
    await rig.wait(320)
    await reload_automations(rig, "notify_alarm", packs=alarms)
    await rig.wait(320)
    assert [call.data["title"] for call in calls] == [
        "Pack 1: Cell overvoltage tripped",
        "Pack 2 is missing",
    ]
