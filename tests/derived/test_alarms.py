"""Alarm events, and the blueprints that pass them on."""

from pathlib import Path
import shutil

from pytest_homeassistant_custom_component.common import async_mock_service

from homeassistant.core import CoreState
from homeassistant.setup import async_setup_component
from tests.rig import ROOT, steady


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
    await rig.reload()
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
    shutil.copytree(ROOT / "blueprints", Path(rig.hass.config.path("blueprints")))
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
    assert "199 mV" in call.data["message"]
