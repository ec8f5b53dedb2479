"""A pack's report, and that its record follows the pack."""

from dataclasses import asdict

import pytest

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR
from custom_components.rs485_bms.bms.derived.health.pack_health import PackHealth
from custom_components.rs485_bms.bms.derived.lifetime import Lifetime, Measurement
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.storage.schemas import HEALTH
from simulator.battery import Battery
from simulator.cells import Cells
from simulator.homes import KINDS, home
from simulator.packs import Pace
from tests.battery.packs import resting
from tests.derived.watched_homes import Run
from tests.makes.packs import SIX, pack as pack_of
from tests.rig import BUS, refused, steady

from .nights import SHORT_CIRCUIT, incidents, sag, told_incidents


async def test_the_report_of_a_pack_that_no_longer_answers(rig):
    await rig.start(pack := steady("pace", current=-21), wait=600)
    await sag(rig, pack)
    pack.battery.current, pack.battery.temperature, pack.battery.forced = 33, 40, {2: 3.55}
    await rig.wait(10)
    totals = rig.entry.runtime_data.stores.energy[rig.owner()]
    pack.asleep = True
    await rig.reload(40)
    report = await rig.act("get_report")
    assert (report["model"], report["serial_number"], report["cycles"]) == (
        "P16S100A",
        "PACK240700001",
        42,
    )
    assert {key: (each["value"], each["cells"]) for key, each in report["extremes"].items()} == {
        "cell_voltage_max": (3.55, [2]),
        "cell_voltage_min": (2.45, [7]),
        "cell_temperature_max": (41.2, []),
        "cell_temperature_min": (21, []),
        "charge_current_max": (33, []),
        "discharge_current_max": (21, []),
    }
    assert report["energy_discharged"] == round(totals.discharged, 3) > 0.18
    assert report["worst_cell"] == {"cell": 7, "reason": "incidents"}
    assert (report["not_measured"], "BMS's own readings" in report["notice"]) == (
        ["capacity", "resistance"],
        True,
    )
    assert [(e["key"], e["count"]) for e in report["trips"]] == [("cell_undervoltage_tripped", 1)]
    with refused("not_one_pack"):
        await rig.act("get_report", BUS)


async def test_a_report_says_what_a_pack_does_not_give(rig):
    await rig.start(steady("smg_inverter"))
    report = await rig.act("get_report")
    assert {"cells", "temperatures", "alarms", "serial_number"} <= set(report["not_measured"])
    assert report["worst_cell"] is None


async def keys(rig, pack):
    report = await rig.act("get_report", pack)
    assert [e["key"] for e in report["incidents"]] == [e["key"] for e in await incidents(rig, pack)]
    assert {e["key"] for e in report["trips"]} == {e["key"] for e in report["incidents"]}
    return [each["key"] for each in report["incidents"]]


async def test_incidents_follow_a_pack_to_another_address(rig):
    first, second = steady("pace", 1), steady("pace", 2, cycles=300)
    await rig.start(first, second)
    await sag(rig, first)
    await rig.wait(10)
    rig.swap()
    await rig.wait(30)
    first.pinned = SHORT_CIRCUIT
    await rig.wait(6)
    first.pinned = {}
    await rig.repair("pack_changed", "follow")
    assert rig.addresses() == [2, 1]
    for _ in range(2):
        assert await keys(rig, 0) == ["short_circuit_tripped", "cell_undervoltage_tripped"]
        assert await keys(rig, 1) == []
        await rig.reload()


async def test_a_new_pack_starts_clean_and_the_old_one_gets_its_record_back(rig):
    await rig.start(old := steady("pace"))
    await sag(rig, old)
    for pack, expected in ((steady("pace", serial=9), []), (old, ["cell_undervoltage_tripped"])):
        rig.wire.devices[:] = [pack]
        await rig.reload()
        await rig.repair("pack_changed", "new_pack")
        assert await keys(rig, 0) == expected
        assert len((await rig.act("get_incidents")).get("of_other_packs", ())) == 1 - len(expected)
        lowest = (await rig.act("get_report"))["extremes"]["cell_voltage_min"]["value"]
        assert (lowest == 2.45, rig.value("last_incident") != "unknown") == (bool(expected),) * 2


@pytest.mark.parametrize("is_reloaded", [False, True])
async def test_a_pack_that_arrives_tripped_leaves_the_old_one_s_record_clean(rig, is_reloaded):
    await rig.start(old := steady("pace"))
    for pack, lowest in ((steady("pace", serial=9, forced={4: 2.4}), 2.4), (old, 3.29)):
        rig.wire.devices[:] = []
        await rig.wait(60)
        rig.wire.devices[:] = [pack]
        await (rig.reload if is_reloaded else rig.wait)(30)
        await rig.repair("pack_changed", "new_pack")
        report = await rig.act("get_report")
        assert report["extremes"]["cell_voltage_min"]["value"] == pytest.approx(lowest, abs=0.02)
    assert (report["trips"], {each["key"] for each in report["incidents"]}) == ([], {"pack_lost"})


@pytest.mark.parametrize("kind", ["pace", "jk", "jk_uart", *SIX])
async def test_a_replacement_that_arrives_tripped_has_that_trip(rig, kind):
    await rig.start(old := pack_of(kind, battery={"cycles": 400}), wait=30)
    new = steady(kind, old.address, 9, current=0, cycles=1, forced={3: 2.4})
    told = await told_incidents(rig)
    await rig.while_off(60, lambda: rig.wire.devices.__setitem__(0, new))
    await rig.wait(40)
    await rig.repair("pack_changed", "new_pack")
    found = await rig.act("get_incidents")
    assert [each["key"] for each in found["of_other_packs"]] == ["pack_lost"]
    assert await keys(rig, 0) == ["cell_undervoltage_tripped"]
    assert ["cell 3" in message for message in told()] == [False, True]


async def trips(rig):
    reports = [await rig.act("get_report", pack) for pack in (0, 1)]
    return [
        (
            sum(each["count"] for each in report["trips"]),
            sum(each["key"] != "pack_lost" for each in report["incidents"]),
        )
        for report in reports
    ]


async def test_a_trip_at_a_wrong_address_stays_with_the_pack_when_that_is_put_back(rig):
    await rig.start(first := steady("pace", 1), steady("pace", 2))
    await rig.while_off(30, rig.swap)
    await rig.wait(40)
    await sag(rig, first)
    await rig.wait(70)
    await rig.while_off(30, rig.swap)
    await rig.wait(40)
    for _ in range(2):
        assert (await trips(rig), rig.issues()) == ([(1, 1), (0, 0)], {})
        assert (await rig.act("get_report"))["extremes"]["cell_voltage_min"]["value"] == 2.45
        await rig.reload()


async def test_a_trip_that_stands_through_a_swap_counts_once(rig):
    await rig.start(resting(1, SHORT_CIRCUIT), resting(2), wait=700)
    await rig.while_off(30, rig.swap)
    await rig.wait(40)
    await rig.repair("pack_changed", "follow")
    assert await trips(rig) == [(1, 1), (0, 0)]


async def test_a_swap_that_is_too_quick_to_lose_a_pack_is_noticed_before_the_next_trip(rig):
    await rig.start(first := steady("pace", 1), steady("pace", 2), wait=30)
    await rig.while_off(8, rig.swap)
    await rig.wait(30)
    await sag(rig, first)
    await rig.repair("pack_changed", "follow")
    assert await trips(rig) == [(1, 1), (0, 0)]


async def test_a_stranger_s_trip_does_not_go_to_a_device_whose_pack_is_nowhere(rig):
    await rig.start(steady("pace", 1), second := steady("pace", 2))
    second.address, stranger = 1, steady("pace", 2, serial=9)
    await rig.while_off(30, lambda: rig.wire.devices.__setitem__(0, stranger))
    await rig.wait(40)
    await sag(rig, stranger)
    await rig.wait(70)
    await rig.repair("pack_changed", "follow")
    assert rig.entry.runtime_data.packs[0].pack.identity.records.own.lifetime.trips == {}


async def test_a_pack_that_reports_no_trips_is_not_said_to_have_had_none(rig):
    await rig.start(steady("voltronic"))
    assert "alarms" in (await rig.act("get_report"))["not_measured"]


async def test_a_pack_that_was_only_doubted_keeps_what_happened_meanwhile(rig):
    await rig.start(pack := steady("pace"))
    pack.battery.design_capacity = 105
    await rig.wait(30)
    await sag(rig, pack)
    await rig.repair("pack_changed", "same_pack")
    assert await keys(rig, 0) == ["cell_undervoltage_tripped"]
    assert (await rig.act("get_report"))["extremes"]["cell_voltage_min"]["value"] == 2.45


@pytest.mark.parametrize("whole_bus", [False, True])
async def test_deleting_leaves_no_file(rig, whole_bus):
    await rig.start(resting(1, SHORT_CIRCUIT, forced={1: 2.7}), resting(2))
    gone, folder = rig.owner(), rig.file("").parent
    assert len([*folder.glob(f"*.{gone}")]) == 2
    if whole_bus:
        await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    else:
        rig.hass.config_entries.async_remove_subentry(rig.entry, gone)
    await rig.wait(13)
    assert [*folder.glob(f"*.{gone}")] == []


async def test_a_capacity_measurement_outlasts_a_restart(rig):
    cells = Cells.sound(16, 100, 100, 1)
    battery = Battery(cells=cells, soc=100)
    await rig.start(Pace(1, battery), options={"scan_interval": 30}, wait=300)
    assert rig.state("measured_capacity").attributes["counting"]
    battery.current = -30
    await rig.wait(5000)
    await rig.reload()
    await rig.until(lambda: rig.value("measured_capacity") != "unknown", 9000)
    [measured] = (await rig.act("get_report"))["capacity_history"]
    assert measured["capacity"] == pytest.approx(cells.usable, rel=0.04)


@pytest.mark.parametrize(
    ("minutes", "gauge_jumps", "has_value"), [(20, 0, True), (20, -30, False), (150, 0, False)]
)
def test_the_gauge_stands_in_for_a_restart_only_while_it_is_believable(
    minutes, gauge_jumps, has_value
):
    run = Run(home(KINDS["one of 100 Ah"], 302, soc=100))
    run.bank.floor, run.bank.demand = 0, lambda time: 3 if time < 600 else -15
    run.go(2 * HOUR)
    run.checks = [PackHealth(HEALTH(asdict(run.checks[0].record)), LFP)]
    run.now += 60 * minutes
    run.bank.branches[0].battery.soc += gauge_jumps
    run.go(6 * HOUR)
    assert bool(run.capacities) == has_value
    assert run.capacities == pytest.approx([1] * len(run.capacities), abs=0.04)


def test_ten_years_of_measurements_keep_the_first_the_last_and_some_between():
    lifetime = Lifetime()
    for day in range(3650):
        lifetime.note_resistances(Measurement(day * DAY, day * DAY, [1.0]))
    days = [each.age / DAY for each in lifetime.resistances]
    assert (len(days), days[0], days[-1] > 3640) == (16, 0, True)
    assert len({day // 730 for day in days}) == 5
