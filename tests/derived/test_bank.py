"""Several packs as one."""

import pytest

from homeassistant.helpers import device_registry as dr
from simulator.frames import wide
from tests.rig import BUS, kind_of, steady
from tests.setup.flows import add_pack

from .test_energy import FLAT, kilowatt


def bank(rig, *keys):
    return [rig.value(key, BUS) for key in keys]


async def test_one_pack_is_no_bank(rig):
    await rig.start(steady("pace"))
    assert rig.values(BUS).keys() == {"link_quality"}


async def test_sums_averages_and_extremes(rig):
    await rig.start(
        steady("pace", 1, capacity=300, soc=90, current=-30, forced=FLAT | {3: 3.225}),
        steady("smg_bms", 2, capacity=100, soc=10, current=10, forced=FLAT, temperature=5),
        steady("ztt", 3, forced=FLAT | {1: 2.9}),
        packs={2: {"in_bank": False}},
    )
    assert bank(rig, "soc", "current", "power", "voltage", "packs_online") == [
        70,
        -20,
        -1003,
        50.05,
        2,
    ]
    assert bank(rig, "stored_energy", "energy_capacity") == [14.336, 20.48]
    assert bank(rig, "remaining_capacity", "full_capacity") == [280, 400]
    assert bank(rig, "time_to_empty", "time_to_full", "problem") == [840, "unknown", "off"]
    assert bank(rig, "cell_voltage_min", "cell_voltage_max", "cell_temperature_min") == [
        3.125,
        3.225,
        5,
    ]
    dr.async_get(rig.hass).async_update_device(rig.device(1).id, name_by_user="Shed")
    await rig.wait(300)
    assert rig.state("cell_voltage_max", BUS).attributes["pack"] == "Pack 1"
    assert rig.state("cell_temperature_min", BUS).attributes["pack"] == "Shed"


@pytest.mark.parametrize("cells", [4, 15])
async def test_different_nominal_voltages_give_no_voltage_or_current(rig, cells):
    await rig.start(kilowatt(), steady("pace", 2, cell_count=cells, current=0))
    assert bank(rig, "voltage", "current", "power", "soc") == [None, None, -1000, 60]


async def test_a_pack_without_a_state_of_charge_leaves_the_bank_without_one(rig):
    packs = [steady("renogy", 1), steady("renogy", 2)]
    await rig.start(*packs)
    packs[1].pinned = wide(5046, 0)
    await rig.wait(5)
    assert bank(rig, "soc", "current") == ["unavailable", -24.6]


async def test_trouble_and_missing_packs_are_a_problem(rig):
    packs = [kilowatt("pace", 1), kilowatt("pace", 2)]
    changes = rig.watch()
    await rig.start(*packs)
    assert {
        c["new_state"].state for c in changes if c["entity_id"] == rig.entity_id("problem", BUS)
    } == {"off"}
    packs[0].pinned = {10: 0x40}
    await rig.wait(5)
    assert (bank(rig, "problem"), rig.state("problem", BUS).attributes["active"]) == (
        ["on"],
        ["Pack 1"],
    )
    packs[0].pinned, packs[1].asleep = {}, True
    await rig.wait(30)
    assert bank(rig, "problem", "packs_online", "power") == ["on", 1, -1000]
    assert rig.state("problem", BUS).attributes["missing"] == ["Pack 2"]
    packs[0].asleep = True
    await rig.wait(30)
    assert bank(rig, "problem", "packs_online", "power") == ["on", 0, "unavailable"]


async def test_the_totals_outlast_their_packs(rig):
    await rig.start(
        *(kilowatt("pace", at) for at in (1, 2, 3)), packs={2: {"in_bank": False}}, wait=361
    )
    assert bank(rig, "energy_discharged") == [pytest.approx(0.2, abs=0.004)]
    for pack in (2, 1):
        rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(pack))
    await rig.wait(361)
    assert bank(rig, "energy_discharged", "packs_online") == [pytest.approx(0.3, abs=0.006), 1]


def twelve_volts(address, volts=3.475, **battery):
    forced = dict.fromkeys(range(1, 5), volts)
    return steady("pace", address, cell_count=4, forced=forced, **{"current": -20} | battery)


async def test_two_packs_in_series(rig):
    await rig.start(twelve_volts(1), twelve_volts(2), options={"packs_in_series": 2.0})
    assert bank(rig, "voltage", "current", "full_capacity", "power") == [27.8, -20, 100, -556]
    assert bank(rig, "soc", "energy_capacity", "time_to_empty") == [60, 2.56, 180]


async def test_strings_go_by_address_and_by_their_weakest_pack(rig):
    packs = [
        twelve_volts(at, soc=soc, current=amperes)
        for at, soc, amperes in ((3, 80, 30), (1, 90, 10), (4, 80, 30), (2, 40, 10))
    ]
    await rig.start(*packs, options={"packs_in_series": 2})
    assert bank(rig, "soc", "current", "remaining_capacity", "full_capacity") == [60, 40, 120, 200]
    # The strings have room for 10 and 20 Ah, since each is full when its first pack is.
    assert bank(rig, "stored_energy", "time_to_full") == [3.072, 45]
    packs[1].asleep = True
    await rig.wait(30)
    assert bank(rig, "soc", "voltage", "current", "packs_online") == [80, 27.8, 30, 3]
    assert rig.state("soc", BUS).attributes["missing"] == ["Pack 1", "Pack 2"]
    assert rig.state("cell_voltage_min", BUS).attributes["missing"] == ["Pack 1"]


async def test_every_sensor_of_the_bank_names_the_packs_that_it_leaves_out(rig):
    packs = [steady("pace", 1, capacity=300, soc=90), steady("pace", 2, soc=10)]
    await rig.start(*packs)
    sensors = {key for key, each in rig.entities(BUS).items() if each.domain == "sensor"}
    sensors &= rig.values(BUS).keys() - {"link_quality", "last_incident"}
    for asleep, soc, missing in ((False, 70, []), (True, 10, ["Pack 1"]), (False, 70, [])):
        packs[0].asleep = asleep
        await rig.until(lambda soc=soc: bank(rig, "soc") == [soc], 30)
        assert [rig.state(key, BUS).attributes["missing"] for key in sensors] == [missing] * 22


@pytest.fixture
async def strings(rig):
    """Start two strings of two, which carry 10 and 30 A."""
    packs = [twelve_volts(at, current=10 if at < 5 else 30) for at in (2, 4, 6, 8)]
    await rig.start(*packs, options={"packs_in_series": 2})
    return packs


@pytest.mark.parametrize("how", ["out of the bank", "deleted"])
@pytest.mark.parametrize(("failed", "amperes"), [(0, 30), (1, 30), (2, 10)])
async def test_a_string_that_lacks_a_pack_borrows_none(rig, strings, how, failed, amperes):
    if how == "deleted":
        rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(failed))
        await rig.wait(13)
    else:
        await rig.change_pack(failed, in_bank=False)
    assert (bank(rig, "current", "voltage"), rig.issues()) == ([amperes, 27.8], {})


async def test_a_pack_that_is_added_between_others_regroups_none(rig, strings):
    for address in (3, 5):
        rig.wire.devices.append(twelve_volts(address, current=5))
        await add_pack(rig, "manual", address=str(address), protocol=kind_of(strings[0]))
        await rig.wait(13)
        assert bank(rig, "current") == [40]
        assert str(address) in rig.issues()["strings_unknown"].translation_placeholders["packs"]
    for pack in (4, 5):
        await rig.change_pack(pack, string=3)
    assert (bank(rig, "current"), rig.issues()) == ([45], {})


async def test_a_replacement_and_a_further_string_find_their_places(rig, strings):
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(1))
    rig.wire.devices += [twelve_volts(at, current=5) for at in (9, 10)]
    for address in (4, 9, 10):
        await add_pack(rig, "manual", address=str(address), protocol=kind_of(strings[0]))
        await rig.wait(13)
    assert (bank(rig, "current"), rig.issues()) == ([45], {})


async def test_another_number_in_series_makes_the_strings_anew(rig, strings):
    options = rig.hass.config_entries.options
    step = await options.async_init(rig.entry.entry_id)
    await options.async_configure(step["flow_id"], {"packs_in_series": 4})
    await rig.wait(13)
    assert (bank(rig, "voltage"), rig.issues()) == ([55.6], {})


async def test_packs_that_change_places_across_strings_are_asked_about(rig, strings):
    rig.swap(1, 2)
    await rig.reload()
    await rig.repair("pack_changed", "follow", pack=1)
    assert rig.issues().keys() == {"strings_unknown"}
    assert bank(rig, "current") in ([None], ["unavailable"])
    for pack, string in ((1, 1), (2, 2)):
        await rig.change_pack(pack, string=string)
    assert (bank(rig, "current"), rig.issues()) == ([40], {})


async def test_strings_are_not_guessed_across_a_gap_in_the_addresses(rig):
    await rig.start(*map(twelve_volts, (1, 3, 4)), options={"packs_in_series": 2})
    assert (bank(rig, "current"), rig.issues().keys()) == ([None], {"strings_unknown"})


@pytest.mark.parametrize("interval", [20, 60, 300])
@pytest.mark.parametrize("off", [[0], [2], [1, 2]], ids=str)
async def test_a_pack_that_is_switched_off_takes_no_other_with_it(rig, interval, off):
    packs = [steady("pace", address) for address in (1, 2, 3)]
    await rig.start(*packs, options={"scan_interval": interval})
    changes = rig.watch()
    for number in off:
        packs[number].asleep = True
    await rig.wait(3 * interval + 30)
    gone = {e["entity_id"] for e in changes if e["new_state"].state == "unavailable"}
    assert [n for n in range(3) if rig.entity_id("voltage", n) in gone] == off
