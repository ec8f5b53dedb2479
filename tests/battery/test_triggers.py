"""The triggers and the conditions."""

import pytest
from pytest_homeassistant_custom_component.common import async_mock_service
import voluptuous as vol

from homeassistant.helpers import area_registry as ar, condition, device_registry as dr, trigger
from homeassistant.setup import async_setup_component
from tests.rig import BUS, steady

from .packs import CHARGE_SWITCHED_OFF, DISCHARGE_TRIPPED, resting


async def watch(rig, *kinds, target=None, **options):
    """Make an automation with these triggers, and return the messages that it gets."""
    calls = async_mock_service(rig.hass, "test", "tell")
    data = {key: f"{{{{ trigger.{key} }}}}" for key in ("device_id", "name", "title", "message")}
    extra = ({"target": target} if target else {}) | ({"options": options} if options else {})
    automation = {
        "triggers": [{"trigger": f"rs485_bms.{kind}", **extra} for kind in kinds],
        "actions": {"action": "test.tell", "data": data},
        "mode": "parallel",
    }
    assert await async_setup_component(rig.hass, "automation", {"automation": automation})
    return lambda key="message": [call.data[key] for call in calls]


async def holds(rig, kind, *device_ids):
    config = {"condition": f"rs485_bms.{kind}", "target": {"device_id": [*device_ids]}}
    config = await condition.async_validate_condition_config(rig.hass, config)
    return (await condition.async_from_config(rig.hass, config)).async_check()


async def test_a_cell_fires_on_its_reading_once_for_each_excursion(rig):
    await rig.start(pack := resting(forced={7: 3.549}))
    told = await watch(rig, "cell_voltage_above", voltage=3.55)
    for volts, count in ((3.553, 1), (3.549, 1), (3.56, 1), (3.5, 1), (3.551, 2)):
        pack.battery.forced[7] = volts
        await rig.wait(6)
        assert (volts, len(told())) == (volts, count)
    assert told()[0] == "Pack 1: cell 7 is at 3.553 V, above 3.55 V."
    assert (told("device_id")[0], told("name")[0]) == (rig.device().id, "Pack 1")
    await rig.reload()
    assert len(told()) == 2


async def test_a_value_that_is_first_seen_beyond_fires_also_on_a_pack_that_is_added_later(rig):
    await rig.start(resting(forced={2: 2.85}))
    told = await watch(rig, "cell_voltage_below", voltage=2.9)
    await rig.another(resting(5, forced={16: 2.88}))
    assert sorted(told()) == [
        "Pack 1: cell 2 is at 2.85 V, below 2.9 V.",
        "Pack 5: cell 16 is at 2.88 V, below 2.9 V.",
    ]


async def test_a_cell_that_flickers_between_coarse_steps_fires_once(rig):
    await rig.start(pack := resting(kind="renogy"))
    told = await watch(rig, "cell_voltage_above", voltage=3.45)
    for volts in (3.51, 3.49) * 10:
        pack.battery.forced = {1: volts}
        await rig.wait(6)
    assert len(told()) == 1


async def test_a_summary_names_no_cell(rig):
    await rig.start(steady("pylontech_system", 0, forced={3: 3.6}))
    told = await watch(rig, "cell_voltage_above", voltage=3.55)
    await rig.wait(6)
    assert told() == ["Pack 2: the highest cell is at 3.6 V, above 3.55 V."]


async def test_a_low_charge_fires_after_a_silence_for_the_battery_and_not_its_packs(rig):
    packs = [resting(1, soc=22), resting(2, soc=22)]
    await rig.start(*packs)
    told = await watch(rig, "charge_low", percent=20)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    packs[0].battery.soc = packs[1].battery.soc = 17
    await rig.reload()
    assert told() == ["Bus has 17 % of usable charge left."]


async def test_a_low_charge_is_that_of_each_whole_battery(rig):
    await rig.start(resting(1, soc=5), resting(2, soc=5))
    combined = await rig.combine(await rig.another(resting(3, DISCHARGE_TRIPPED, soc=80)))
    van = await rig.another(resting(4, soc=10))
    told = await watch(rig, "charge_low", percent=20)
    await rig.wait(6)
    assert sorted(zip(told(), told("device_id"), strict=True)) == [
        (
            "House has 3.3 % of usable charge left. Cannot discharge: Pack 3.",
            combined.device(BUS).id,
        ),
        ("Pack 4 has 10 % of usable charge left.", van.device().id),
    ]


@pytest.mark.parametrize("by", ["pack", "entity", "area", "bus", "combined"])
async def test_a_target_picks_packs(rig, by):
    await rig.start(resting(1), second := resting(2))
    combined = await rig.combine(await rig.another(resting(3)))
    van = await rig.another(resting(4))
    area = ar.async_get(rig.hass).async_create("Cellar")
    dr.async_get(rig.hass).async_update_device(rig.device(1).id, area_id=area.id)
    target = {
        "pack": {"device_id": rig.device(1).id},
        "entity": {"entity_id": rig.entity_id("cell_voltage_1", 1)},
        "area": {"area_id": area.id},
        "bus": {"device_id": rig.device(BUS).id},
        "combined": {"device_id": combined.device(BUS).id},
    }[by]
    told = await watch(rig, "alarm_raised", target=target)
    second.pinned = van.wire.devices[0].pinned = {10: 0x40}
    await rig.wait(6)
    assert told("name") == ["Pack 2"]


async def test_an_alarm_names_its_cell_and_warnings_are_left_out(rig):
    await rig.start(pack := resting(current=-21))
    told = await watch(rig, "alarm_raised", "alarm_cleared")
    pack.battery.forced = {7: 2.45}
    await rig.wait(6)
    pack.battery.forced = {}
    await rig.wait(70)
    assert told("title") == [
        "Pack 1: Cell undervoltage protection tripped",
        "Pack 1: cleared: Cell undervoltage protection tripped",
    ]
    assert "tripped. Cell 7 is at 2.45 V. Readings: " in told()[0]


@pytest.mark.parametrize("include_active", [False, True])
async def test_an_alarm_that_already_stands(rig, include_active):
    await rig.start(resting(1, {10: 0x40}))
    told = await watch(rig, "alarm_raised", include_active=include_active)
    await rig.another(resting(2, {10: 0x40}))
    await rig.reload()
    assert sorted(told("name")) == ["Pack 1"] * include_active + ["Pack 2"]


async def test_each_finding_is_told_once(rig):
    await rig.start(pack := resting(1, {9: 0, 10: 0}))
    told = await watch(rig, "advice_found")
    for cell in (5, 9):
        pack.battery.forced[cell] = 2.1
        await rig.wait(30)
    await rig.reload(60)
    assert [text[:26] for text in told()] == [f"Pack 1: Cell {n} reads 2.1 V" for n in (5, 9)]


@pytest.mark.parametrize("count", [2, 16])
@pytest.mark.parametrize("how", ["silent", "unloaded"])
async def test_one_silent_bus_makes_one_message_and_one_when_it_is_back(rig, how, count):
    await rig.start(*(packs := [resting(at) for at in range(1, count + 1)]), wait=30)
    told = await watch(rig, "pack_lost", "pack_returned")
    await rig.reload()
    if how == "unloaded":
        await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    for pack in packs:
        pack.asleep = True
    await rig.wait(200)
    for pack in packs:
        pack.asleep = False
    await (rig.reload if how == "unloaded" else rig.wait)(60)
    assert told("title") == [f"Bus: {count} packs are missing", f"Bus: {count} packs are back"]


async def test_one_pack_is_told_of_as_soon_as_it_is_unavailable_or_back(rig):
    await rig.start(resting(1), pack := resting(2))
    told = await watch(rig, "pack_lost", "pack_returned")
    for is_asleep in (True, False):
        pack.asleep = is_asleep
        await rig.until(lambda: (rig.value("soc", 1) == "unavailable") == pack.asleep, 40)
        await rig.wait(1.1)
        assert len(told()) == 2 - is_asleep
    assert told() == ["Pack 2 does not answer.", "Pack 2 answers again."]


async def test_a_short_absence_and_a_daly_s_sleep_are_no_news(rig):
    await rig.start(pack := resting(1))
    daly = await rig.another(resting(2, kind="daly"))
    told = await watch(rig, "pack_lost", "pack_returned", missing_for={"minutes": 5})
    pack.asleep = daly.wire.devices[0].asleep = True
    await rig.wait(280)
    pack.asleep = False
    await rig.wait(400)
    assert told() == []


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("cell_voltage_above", {}),
        ("cell_voltage_above", {"voltage": 3550}),
        ("charge_low", {"percent": "nan"}),
        ("alarm_raised", {"severities": ["grave"]}),
    ],
)
async def test_bad_options_are_refused(rig, kind, options):
    config = [{"platform": f"rs485_bms.{kind}", "options": options}]
    with pytest.raises(vol.Invalid):
        await trigger.async_validate_trigger_config(rig.hass, config)


async def test_the_conditions(rig):
    packs = [resting(1), resting(2, CHARGE_SWITCHED_OFF)]
    await rig.start(*packs)
    assert await holds(rig, "can_charge")
    assert not await holds(rig, "can_charge", rig.device(1).id)
    assert not await holds(rig, "can_charge", "a device that was deleted")
    packs[0].battery.temperature = 1
    await rig.wait(6)
    assert (await holds(rig, "can_charge"), await holds(rig, "can_discharge")) == (False, True)
    packs[0].battery.temperature = 20
    await rig.wait(6)
    assert await holds(rig, "can_charge", rig.device(BUS).id)
    packs[0].asleep = packs[1].asleep = True
    await rig.wait(40)
    assert not await holds(rig, "can_discharge")
