"""The blueprints."""

from pathlib import Path
import shutil
from time import time

import pytest
from pytest_homeassistant_custom_component.common import async_mock_service

from homeassistant.setup import async_setup_component
from tests.rig import BUS, ROOT

from .packs import DISCHARGE_TRIPPED, resting

GENERATOR, SETTING = "input_boolean.generator", "input_number.setting"


async def automate(rig, blueprint, **inputs):
    """Make an automation, and return the titles of its notifications."""
    shutil.copytree(ROOT / "blueprints", Path(rig.hass.config.path("blueprints")))
    calls = async_mock_service(rig.hass, "persistent_notification", "create")
    use = {"path": f"rs485_bms/{blueprint}.yaml", "input": inputs}
    assert await async_setup_component(
        rig.hass, "automation", {"automation": {"use_blueprint": use}}
    )
    assert [each.state for each in rig.hass.states.async_all("automation")] == ["on"]
    return lambda: [call.data["title"] for call in calls]


async def minute_passes(rig, entity_id=None, minutes=0):
    """Fire the trigger of each minute, with an entity's state so old. The date itself stands."""
    if entity_id:
        state = rig.hass.states.get(entity_id)
        rig.hass.states.async_remove(entity_id)
        since = time() - 60 * minutes - 1
        with_old_state = (entity_id, state.state, state.attributes)
        rig.hass.states.async_set(*with_old_state, timestamp=since)
    [automation] = rig.hass.data["automation"].entities
    rig.hass.async_create_task(automation.async_trigger({"trigger": {"id": "minute"}}))
    await rig.wait(1)


async def test_the_alarm_blueprint_watches_all_packs_and_notifies_phones(rig):
    await rig.start(*(packs := [resting(1), resting(2)]))
    phone = async_mock_service(rig.hass, "notify", "send_message")
    titles = await automate(rig, "notify_alarm", phones=["notify.phone"])
    packs[1].battery.forced = {7: 3.75}
    await rig.wait(6)
    for is_asleep in (True, False):
        packs[0].asleep = packs[1].asleep = is_asleep
        await rig.wait(400)
    assert titles() == [
        "Pack 2: Cell overvoltage protection tripped",
        "Bus: 2 packs are missing",
        "Bus: 2 packs are back",
    ]
    assert [call.data["title"] for call in phone] == titles()
    assert "Cell 7 is at 3.75 V." in phone[0].data["message"]


@pytest.mark.parametrize(
    ("blueprint", "key", "inputs", "title"),
    [
        (
            "notify_alarm",
            "alarm",
            {
                "severities": ["warning", "protection"],
                "skip": ["cell_undervoltage_tripped"],
                "skip_overvoltage_at_full": True,
                "missing_for": {"minutes": 1},
            },
            "Pack 2: Cell undervoltage warning",
        ),
        ("notify_advice", "advice", {}, "Pack 2: advice"),
        (
            "notify_imbalance",
            "cell_voltage_delta",
            {"threshold": 0.2, "lasting": {"minutes": 1}},
            "Pack 2: cells out of balance",
        ),
    ],
)
async def test_the_inputs_of_the_released_blueprints_keep_working(
    rig, blueprint, key, inputs, title
):
    # A dead cell gets advice only where the BMS says nothing of it.
    silent = {9: 0, 10: 0} if key == "advice" else None
    await rig.start(*(resting(at, silent, forced={5: 2.1}) for at in (1, 2)))
    titles = await automate(rig, blueprint, packs=[rig.entity_id(key, 1)], **inputs)
    await rig.wait(100)
    assert titles() == [title]


@pytest.fixture
async def generator(rig):
    assert await async_setup_component(rig.hass, "homeassistant", {})
    assert await async_setup_component(
        rig.hass, "input_boolean", {"input_boolean": {"generator": {}}}
    )
    return lambda: rig.hass.states.get(GENERATOR).state


async def test_the_generator_starts_by_the_usable_charge_and_stops_when_the_rest_is_charged(
    rig, generator
):
    await rig.start(*(packs := [resting(1, soc=5), resting(2, soc=5), resting(3, soc=80)]))
    charge = rig.entity_id("usable_soc", BUS)
    titles = await automate(rig, "start_generator", charge=charge, generator=GENERATOR)
    await minute_passes(rig)
    assert generator() == "off"
    for pinned, seconds, state in (
        (DISCHARGE_TRIPPED, 20, "off"),
        ({}, 200, "off"),
        (DISCHARGE_TRIPPED, 130, "on"),
    ):
        packs[2].pinned = pinned
        await rig.wait(seconds)
        assert generator() == state
    for soc, seconds, state in ((82, 500, "on"), (75, 300, "on"), (82, 6, "off")):
        packs[0].battery.soc = packs[1].battery.soc = soc
        await rig.wait(seconds)
        assert generator() == state
    assert titles() == ["Generator started", "Generator stopped"]


async def test_the_generator_starts_when_one_low_cell_stops_the_discharge(rig, generator):
    await rig.start(resting(1, soc=45), pack := resting(2, soc=45))
    await automate(
        rig, "start_generator", charge=rig.entity_id("usable_soc", BUS), generator=GENERATOR
    )
    pack.battery.forced = {3: 2.74}
    await rig.until(lambda: generator() == "on", 130)


async def test_a_generator_that_cannot_be_switched_is_told_of(rig, generator):
    await rig.start(resting(soc=10))
    titles = await automate(
        rig, "start_generator", charge=rig.entity_id("usable_soc"), generator="switch.gone"
    )
    await minute_passes(rig)
    await rig.wait(200)
    assert titles() == ["The generator does not switch on"]


@pytest.mark.parametrize("starts", [False, True])
async def test_the_generator_when_the_battery_cannot_be_read(rig, generator, starts):
    await rig.start(pack := resting())
    charge = rig.entity_id("usable_soc")
    titles = await automate(
        rig, "start_generator", charge=charge, generator=GENERATOR, start_when_unreadable=starts
    )
    pack.asleep = True
    await rig.wait(40)
    await minute_passes(rig, charge, 9)
    assert (generator(), titles()) == ("off", [])
    for minutes in (10, 11):
        await minute_passes(rig, charge, minutes)
    expected = ("on", ["Generator started"]) if starts else ("off", ["The battery can't be read"])
    assert (generator(), titles()) == expected


async def test_the_generator_rests_after_its_longest_run_whatever_else_fails(rig, generator):
    await rig.start(resting(soc=10), options={"scan_interval": 60})
    inputs = {"charge": rig.entity_id("usable_soc"), "notify": [{"action": "notify.old_phone"}]}
    await automate(rig, "start_generator", generator=GENERATOR, low_for=0, longest_run=60, **inputs)
    await minute_passes(rig)
    await rig.wait(3000)
    for state in ("unavailable", "on"):
        rig.hass.states.async_set(GENERATOR, state)
    assert await rig.until(lambda: generator() == "off", 700) == pytest.approx(600, abs=2)
    await rig.wait(880)
    await minute_passes(rig)
    assert generator() == "off"
    await rig.wait(30)
    await minute_passes(rig)
    assert generator() == "on"


async def test_a_generator_that_runs_as_home_assistant_starts_is_stopped_in_time(rig, generator):
    await rig.start(resting(soc=50))
    await rig.hass.services.async_call("input_boolean", "turn_on", {"entity_id": GENERATOR}, True)
    titles = await automate(
        rig, "start_generator", charge=rig.entity_id("usable_soc"), generator=GENERATOR
    )
    await minute_passes(rig, GENERATOR, 235)
    assert await rig.until(lambda: generator() == "off", 400) == pytest.approx(300, abs=3)
    assert titles() == ["Generator stopped after its longest run"]


async def steer(rig, key="recommended_charge_current", unit="A", minimum=0, **inputs):
    setting = {"min": 0, "max": 80, "step": 4, "initial": 80, "unit_of_measurement": unit}
    assert await async_setup_component(
        rig.hass, "input_number", {"input_number": {"setting": setting}}
    )
    calls = rig.watch("call_service")
    await automate(
        rig, "steer_inverter", limit=rig.entity_id(key), number=SETTING, minimum=minimum, **inputs
    )
    return lambda: [e["service_data"]["value"] for e in calls if e["service"] == "set_value"]


async def test_a_limit_is_written_only_when_it_differs_and_is_rounded_down(rig):
    await rig.start(pack := resting())
    written = await steer(rig, fallback=12)
    rig.hass.bus.async_fire("automation_reloaded")
    for volts in (3.3, 3.52, 3.521, 3.62):
        pack.battery.forced = {1: volts}
        await rig.wait(6)
    assert written() == [8, 0]


@pytest.mark.parametrize(("volts", "expected"), [(3.3, [12]), (3.62, [0])])
async def test_an_unreadable_battery_lowers_a_limit_and_never_raises_it(rig, volts, expected):
    await rig.start(pack := resting())
    written = await steer(rig, fallback=12)
    pack.battery.forced = {1: volts}
    await rig.wait(6)
    pack.asleep = True
    await rig.wait(40)
    assert 12 not in written()
    await minute_passes(rig, rig.entity_id("recommended_charge_current"), 2)
    assert written() == expected


async def test_a_minimum_keeps_an_off_grid_home_running(rig):
    await rig.start(pack := resting())
    written = await steer(rig, "recommended_discharge_current", fallback=40, minimum=8)
    pack.battery.forced = {1: 2.72}
    await rig.wait(6)
    assert written() == [8]


@pytest.mark.parametrize("unit", ["W", "V", "%"])
async def test_amperes_are_not_written_to_a_setting_in_another_unit(rig, unit):
    await rig.start(pack := resting())
    written = await steer(rig, unit=unit, fallback=0)
    pack.battery.forced = {1: 3.52}
    await rig.wait(6)
    assert (rig.value("recommended_charge_current"), written()) == (10, [])
