"""Advice on cells, joints, shares and gauges, from the wire to the entities."""

import csv
from statistics import median

import pytest

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR
from custom_components.rs485_bms.bms.derived.health.pack_health import HealthRecord, PackHealth
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.util import dt as dt_util
from simulator.battery import Noise
from simulator.cells import Cells
from simulator.parallel import Branch, Parallel
from tests.rig import CAPTURES, steady

QUICK = {"scan_interval": 2}
ALL = range(1, 17)


def advice(rig, pack=0):
    state = rig.state("advice", pack)
    assert state.state == ("on" if state.attributes["active"] else "off")
    return state.attributes["active"], state.attributes["cells"]


def waiting(rig, pack=0):
    return rig.state("advice", pack).attributes["waiting"]


def stepping(kind="pace", amperes=15, lag=3, seed=1, times=3, count=16):
    """Return a pack under a load that steps every ten seconds, with a bad joint at cell 4."""
    cells = Cells.sound(count, 100, 55, seed)
    cells.lag, cells.joints = lag, {3: (times - 1) * median(cells.ohms_after(8))}
    cells.settle()
    return steady(
        kind,
        cell_count=count,
        cells=cells,
        frozen=False,
        noise=Noise(),
        seed=seed,
        load=lambda time: -5 - amperes * (time % 20.6 < 10.3),
    )


@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
@pytest.mark.parametrize(("lag", "seed"), [(0, 1), (2, 2), (4, 3)])
async def test_a_bad_joint_is_named_within_five_minutes(rig, kind, lag, seed):
    pack = stepping(kind, lag=lag, seed=seed)
    await rig.start(pack, options=QUICK, wait=5)
    assert (rig.value("cell_resistance"), advice(rig)) == ("unknown", ([], []))
    await rig.until(lambda: rig.value("advice") == "on", 295)
    truth = [1000 * each for each in pack.battery.cells.ohms_after(7.5 - lag)]
    assert advice(rig) == (["cell_resistance_high"], [4])
    assert rig.value("cell_resistance") == pytest.approx(median(truth), rel=0.15)
    assert rig.state("cell_resistance").attributes["by_cell"] == pytest.approx(truth, abs=0.3)
    assert rig.state("advice").attributes["messages"][0].startswith("Cell 4 shows ")
    assert (rig.value("problem"), rig.value("warning"), pack.writes) == ("off", "off", [])


async def test_a_joint_that_was_tightened_is_cleared_and_adds_few_rows(rig):
    pack = stepping()
    await rig.start(pack, options=QUICK, wait=400)
    changes = rig.watch()
    await rig.wait(1200)
    watched = {rig.entity_id("advice"), rig.entity_id("cell_resistance")}
    assert sum(each["entity_id"] in watched for each in changes) <= 12
    pack.battery.cells.joints = {}
    await rig.until(lambda: rig.value("advice") == "off", 300)


@pytest.mark.parametrize(
    ("pack", "shown"),
    [
        (lambda: stepping("renogy", 60, count=4), None),
        (lambda: stepping("voltronic", 60), None),
        (lambda: stepping(amperes=4), "unknown"),
    ],
    ids=["renogy", "voltronic", "small steps"],
)
async def test_no_resistance_where_it_cannot_be_measured(rig, pack, shown):
    await rig.start(pack(), options=QUICK, wait=400)
    assert (rig.value("cell_resistance"), advice(rig)) == (shown, ([], []))


async def test_what_is_learnt_outlasts_a_restart_but_not_a_change_of_pack(rig):
    pack = stepping()
    await rig.start(pack, options=QUICK, wait=300)
    pack.battery.load, learnt = None, rig.value("cell_resistance")
    await rig.reload()
    assert advice(rig) == (["cell_resistance_high"], [4])
    assert rig.value("cell_resistance") == pytest.approx(learnt, rel=0.05)

    [shown] = (await async_get_config_entry_diagnostics(rig.hass, rig.entry))["packs"]
    assert shown["health"]["resistance"]["named"] == [4]

    stranger = steady("pace", serial=9, soc=30)
    for there, expected in ((stranger, "off"), (pack, "on"), (stranger, "off")):
        rig.wire.devices[0] = there
        await rig.wait(30)
        assert rig.value("advice") == expected
    await rig.reload()
    assert (rig.value("advice"), rig.value("cell_resistance")) == ("off", "unknown")
    await rig.repair("pack_changed", "new_pack")
    assert (rig.issues(), rig.value("advice"), rig.value("cell_resistance")) == (
        {},
        "off",
        "unknown",
    )


def reading(cells, current, soc, capacity=100):
    made = Reading({"current": current, "soc": soc, "full_capacity": capacity})
    made.put_cells(cells, 0.001)
    return made


@pytest.mark.parametrize("repeats", [1, 8])
def test_a_real_and_sound_pack_names_no_cell(capture, repeats):
    name = "cells-under-a-load-step"
    rows = list(csv.reader((CAPTURES / f"{name}.csv").read_text().splitlines()))[1:]
    checks = PackHealth(HealthRecord(), LFP)
    for repeat in range(repeats):
        for seconds, current, *cells in ([float(each) for each in row] for row in rows):
            checks.see(reading(cells, current, 60), 1000 * repeat + seconds, 0)
            assert checks.findings() == []
    if repeats == 1:
        assert checks.resistance.median is None
    else:
        assert 0.7 <= checks.resistance.median <= 1.1


@pytest.mark.parametrize("kind", ["pace", "pace_ascii", "renogy", "smg_bms"])
async def test_a_pack_whose_breaker_is_off(rig, kind):
    count = 4 if kind == "renogy" else 16
    packs = [steady(kind, at, noise=Noise(), frozen=False) for at in (1, 2, 3)]
    for pack in packs:
        pack.battery.cells = Cells.sound(count, 100, 60, pack.address)
    branches = [Branch(pack.battery, 0.0002 * count) for pack in packs]
    Parallel(branches, lambda time: -45 - 30 * (time % 50 < 20))
    await rig.start(*packs, wait=120)
    assert [rig.value("current_share", n) for n in range(3)] == pytest.approx([100] * 3, abs=25)
    branches[1].breaker_on = False
    await rig.until(lambda: rig.value("advice", 1) == "on", 300)
    assert [advice(rig, n)[0] for n in range(3)] == [[], ["current_share_low"], []]
    assert rig.value("current_share", 1) < 10
    await rig.reload()
    assert rig.value("advice", 1) == "on"
    branches[1].breaker_on = True
    await rig.until(lambda: rig.value("advice", 1) == "off", 90)


@pytest.mark.parametrize(
    ("current", "odd", "pinned", "share"),
    [
        (-26, {"current": -14}, {}, 70),
        (-30, {"current": -15, "capacity": 50}, {}, 100),
        (30, {"current": 0, "soc": 100}, {}, 0),
        (-30, {"current": 0, "soc": 2}, {}, 0),
        (30, {"current": 0}, {11: 0x0800}, 0),
        (-30, {"current": 0}, {11: 0x0400}, 0),
        (30, {"current": 0}, {11: 0x1C00}, 0),
        (-1.5, {"current": 0}, {}, "unknown"),
    ],
    ids=["70 %", "small", "full", "empty", "no charge", "no discharge", "limiter", "idle"],
)
async def test_packs_with_a_reason_are_not_named(rig, current, odd, pinned, share):
    packs = [steady("pace", 1, current=current), steady("pace", 2, **odd)]
    packs[1].pinned = pinned
    await rig.start(*packs, wait=900)
    assert (rig.value("current_share", 1), advice(rig, 1)) == (share, ([], []))


async def test_a_pack_is_named_while_the_other_works_at_its_limit(rig):
    await rig.start(steady("renogy", 48, current=45), steady("renogy", 49, current=0), wait=300)
    assert (rig.value("charge_current_limit"), advice(rig, 1)[0]) == (50, ["current_share_low"])


async def test_only_packs_in_parallel_share(rig):
    packs = [steady("pace", 1, current=-30), steady("renogy", 48, current=0)]
    packs += [steady("pace", 3, current=0)]
    await rig.start(*packs, packs={2: {"in_bank": False}}, wait=400)
    assert [rig.value("current_share", n) for n in range(3)] == [None] * 3
    assert [rig.value("advice", n) for n in range(3)] == ["off"] * 3


async def test_strings_in_series_share_as_strings(rig):
    packs = [steady("renogy", at, current=-30 * (at < 50)) for at in range(48, 52)]
    await rig.start(*packs, options={"packs_in_series": 2}, wait=300)
    assert [rig.value("current_share", n) for n in range(4)] == [200, 200, 0, 0]
    assert [rig.value("advice", n) for n in range(4)] == ["off", "off", "on", "on"]


async def test_a_pack_that_always_carries_a_quarter_of_the_others(rig):
    packs = [steady("pace", 1, current=-80), steady("pace", 2, current=-20)]
    await rig.start(*packs, options={"scan_interval": 30}, wait=3000)
    assert rig.value("advice", 1) == "off"
    await rig.wait(1500)
    assert rig.state("advice", 1).attributes["findings"] == [
        {"key": "current_share_low", "cells": [], "value": 25, "usual": 100}
    ]


async def visit(rig, pack, soc, others, odd, seconds=600):
    """Bring a pack to an end, and back to its plateau."""
    battery = pack.battery
    battery.soc, battery.forced = soc, dict.fromkeys(ALL, others) | odd
    await rig.wait(seconds)
    battery.soc, battery.forced = 60, {}
    await rig.wait(60)


@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_a_cell_that_is_off_at_the_top_then_at_both_ends(rig, kind):
    pack = steady(kind, current=1)
    await rig.start(pack, options={"scan_interval": 15})
    await visit(rig, pack, 99, 3.35, {3: 3.65}, 3000)
    assert advice(rig) == ([], [])
    await rig.reload()
    await visit(rig, pack, 99, 3.35, {3: 3.65})
    # It may be ahead or small, and only the other end can tell.
    assert (advice(rig), waiting(rig)["cell_imbalance"]) == (([], []), "not_seen_low")
    await visit(rig, pack, 8, 3.2, {3: 2.85})
    assert advice(rig) == (["cell_low_capacity"], [3])
    assert "replaced" in rig.state("advice").attributes["messages"][0]
    for _ in range(2):
        await visit(rig, pack, 100, 3.51, {3: 3.54})
        await visit(rig, pack, 8, 3.1, {})
    assert advice(rig) == ([], [])


@pytest.mark.parametrize(
    ("current", "soc", "others", "odd", "expected"),
    [
        (1, 60, 3.29, 3.38, []),
        (-1, 40, 3.29, 3.15, []),
        (50, 60, 3.36, 3.6, []),
        (-50, 60, 3.24, 2.95, []),
        (1, 100, 3.52, 3.64, []),
        (-10, 3, 2.95, 2.7, []),
        (-10, 10, 3.18, 2.8, []),
        (1, 100, 3.55, 3.34, ["cell_imbalance"]),
    ],
    ids=["above", "below", "joint in", "joint out", "all full", "all empty", "bottom", "behind"],
)
async def test_cells_are_judged_at_the_knees_only(rig, current, soc, others, odd, expected):
    pack = steady("pace", current=current)
    await rig.start(pack, options={"scan_interval": 15})
    for _ in range(3):
        await visit(rig, pack, soc, others, {3: odd}, 300)
    assert advice(rig)[0] == expected


@pytest.mark.parametrize(
    ("top", "bottom", "expected"),
    [
        ((3.52, 3.5), (3.18, 2.8), "cell_low_capacity"),
        ((3.52, 3.34), (3.18, 2.8), "cell_imbalance"),
        ((3.4, 3.34), (3.18, 2.8), "cell_imbalance"),
        ((3.41, 3.65), (3.05, 3.15), "cell_imbalance"),
        ((3.36, 3.65), (3.05, 3.04), "cell_low_capacity"),
    ],
    ids=["small and balanced", "behind", "behind at 3.4 V", "ahead", "small and ahead"],
)
async def test_both_ends_tell_a_small_cell_from_an_unbalanced_one(rig, top, bottom, expected):
    pack = steady("pace", current=-1)
    await rig.start(pack, options={"scan_interval": 15})
    seen = []
    for _ in range(3):
        for soc, (others, odd) in ((8, bottom), (99, top)):
            await visit(rig, pack, soc, others, {3: odd}, 300)
            seen += advice(rig)[0]
    assert (advice(rig), set(seen)) == (([expected], [3]), {expected})


@pytest.mark.parametrize(
    ("top", "bottom"), [((3.52, 3.34), (3.18, 2.8)), ((3.41, 3.65), (3.05, 3.15))]
)
async def test_a_cell_that_was_balanced_as_advised_is_not_called_small(rig, top, bottom):
    pack = steady("pace", current=-1)
    await rig.start(pack, options={"scan_interval": 15})
    for _ in range(3):
        await visit(rig, pack, 99, top[0], {3: top[1]}, 200)
        await visit(rig, pack, 8, bottom[0], {3: bottom[1]}, 200)
    seen = [advice(rig)[0]]
    for soc, volts in ((99, 3.52), (99, 3.52), (8, 3.05), (99, 3.52), (8, 3.05)):
        await visit(rig, pack, soc, volts, {}, 200)
        seen.append(advice(rig)[0])
    assert (seen[0], seen[-1]) == (["cell_imbalance"], [])
    assert ["cell_low_capacity"] not in seen


async def test_silence_says_what_has_been_checked(rig):
    packs = [steady("pace", 1, current=0), steady("renogy", 48, current=0)]
    await rig.start(*packs, wait=60)
    assert rig.state("advice").attributes["checked"] == ["protection_failed", "cell_dead"]
    assert waiting(rig) == {
        "cell_resistance_high": "load_steps",
        "current_share_low": "no_parallel_pack",
        "cell_low_capacity": "not_seen_full",
        "cell_imbalance": "not_seen_full",
        "gauge_error": "not_seen_full",
    }
    assert waiting(rig, 1)["cell_resistance_high"] == "coarse_cells"
    await visit(rig, packs[0], 100, 3.52, {}, 120)
    await rig.reload()
    assert waiting(rig)["cell_low_capacity"] == "not_seen_low"
    await visit(rig, packs[0], 10, 3.15, {}, 120)
    assert list(waiting(rig)) == ["cell_resistance_high", "current_share_low"]


async def test_nmc_is_not_judged_by_the_knees_of_lfp(rig):
    pack = steady("pace", chemistry="nmc", cell_count=14, current=0, soc=10)
    await rig.start(pack, options={"scan_interval": 15})
    for _ in range(3):
        await visit(rig, pack, 10, 3.45, {3: 3.66})
    assert (advice(rig), rig.value("measured_capacity")) == (([], []), None)
    assert (rig.value("last_full_charge"), waiting(rig)["gauge_error"]) == ("unknown", "not_lfp")


@pytest.mark.parametrize(
    ("kind", "cell", "volts"),
    [("pace", 7, 2.1), ("pace", 16, 0.3), ("pace_ascii", 2, 0), ("renogy", 2, 1.2)],
)
async def test_a_dead_cell_within_three_polls(rig, kind, cell, volts):
    pack = steady(kind)
    pack.pinned = dict.fromkeys((5106, 5107) if kind == "renogy" else (9, 10), 0)
    await rig.start(pack, wait=31)
    pack.battery.forced = {cell: volts}
    await rig.wait(5)
    pack.battery.forced = {}
    await rig.wait(20)
    assert advice(rig) == ([], [])
    pack.battery.forced = {cell: volts}
    await rig.wait(16)
    assert (advice(rig), rig.value("problem")) == ((["cell_dead"], [cell]), "off")
    pack.battery.forced = {}
    await rig.wait(16)
    assert advice(rig) == ([], [])


async def test_no_dead_cell_where_the_bms_tells_or_the_pack_has_fewer(rig):
    await rig.start(steady("pace", current=0, forced={7: 2.1}), wait=60)
    assert (rig.value("problem"), advice(rig)) == ("on", ([], []))
    changes = rig.watch()
    rig.wire.devices[0] = steady("pace", serial=9, cell_count=15)
    await rig.wait(60)
    assert not [each for each in changes if each["entity_id"] == rig.entity_id("advice")]


@pytest.mark.parametrize("kind", ["pace", "renogy"])
@pytest.mark.parametrize(
    ("soc", "volts", "current", "named"),
    [(70, 3.45, 0, True), (95, 3.45, 0, False), (70, 3.45, 60, False), (60, 2.95, -5, True)],
)
async def test_a_gauge_that_has_drifted(rig, kind, soc, volts, current, named):
    pack = steady(kind, soc=soc, current=current, forced=dict.fromkeys(ALL, volts))
    await rig.start(pack, wait=200)
    assert advice(rig)[0] == ["gauge_error"] * named
    assert (rig.value("last_full_charge") != "unknown") == (volts > 3.4 and not current)
    pack.battery.soc, pack.battery.current = 100, 0
    pack.battery.forced = dict.fromkeys(ALL, 3.45)
    await rig.wait(60)
    full_at = dt_util.parse_datetime(rig.value("last_full_charge"))
    assert (advice(rig)[0], abs(dt_util.utcnow() - full_at).seconds < 60) == ([], True)
    await rig.reload()
    assert dt_util.parse_datetime(rig.value("last_full_charge")) == full_at


async def test_a_gauge_that_says_full_is_not_believed_against_the_cells(rig):
    await rig.start(steady("pace", soc=100, forced=dict.fromkeys(ALL, 3.29)), wait=100)
    assert rig.value("last_full_charge") == "unknown"


def test_only_days_under_watch_count_as_not_full():
    checks, now = PackHealth(HealthRecord(), LFP), 0

    def watch(seconds, volts):
        nonlocal now
        for _ in range(round(seconds / 600)):
            checks.see(reading([volts] * 4, 0, 96), now := now + 600, now)
        return [(each.key, each.value) for each in checks.findings()]

    assert watch(20 * DAY, 3.3) == []
    now += 90 * DAY
    assert watch(HOUR, 3.3) == []
    assert watch(2 * DAY, 3.3) == [("not_full_lately", 22)]
    assert watch(HOUR, 3.45) == []


@pytest.mark.parametrize("gap", [False, True])
async def test_the_capacity_is_counted_only_without_a_gap(rig, gap):
    cells = Cells.sound(16, 80, 99.7)
    pack = steady("pace", cells=cells, soc=100, frozen=False, noise=Noise())
    Parallel([Branch(pack.battery)], lambda time: 2 if time < 200 else -35, 3.5, 2.8, 5)
    await rig.start(pack, options={"scan_interval": 15}, wait=3000)
    pack.asleep = gap
    await rig.wait(100)
    pack.asleep = False
    await rig.wait(6000)
    expected = "unknown" if gap else pytest.approx(cells.usable, rel=0.05)
    assert (rig.value("cell_voltage_min") < 3, rig.value("measured_capacity")) == (True, expected)


def steps(checks, now, milliohms, count=8):
    for n in range(count):
        current = 20 * (n % 2)
        for _ in range(5):
            cells = [3.3 + current * each / 1000 for each in milliohms(n)]
            checks.see(reading(cells, current, 50), now := now + 2, 0)
    return now


def test_steps_that_disagree_give_no_resistance_and_clear_nothing():
    checks = PackHealth(HealthRecord(), LFP)
    now = steps(checks, 0, lambda _: [1, 1, 3, 1])
    assert checks.resistance.by_cell == [1, 1, 3, 1]
    steps(checks, now, lambda n: [0.2 if n % 4 == 1 else 4] * 4, 12)
    assert (checks.resistance.median, checks.findings()[0].cells) == (None, [3])


def test_one_wild_step_names_no_cell():
    checks = PackHealth(HealthRecord(), LFP)
    steps(checks, 0, lambda n: [1, 1, 15 if n == 5 else 1, 1])
    assert (checks.resistance.by_cell[2] > 3, checks.findings()) == (True, [])


def test_findings_without_new_evidence_expire():
    checks = PackHealth(HealthRecord(), LFP)
    now = steps(checks, 0, lambda _: [1, 1, 3, 1])

    def watch(seconds, cells, soc):
        nonlocal now
        for _ in range(round(seconds / 1200)):
            checks.see(reading(cells, 0, soc), now := now + 1200, now)
        return {each.key for each in checks.findings()} - {"not_full_lately"}

    for _ in range(2):
        watch(HOUR, [3.4, 3.65, 3.4, 3.4], 99)
        watch(HOUR, [3.3] * 4, 60)
    watch(HOUR, [2.95] * 4, 60)
    assert watch(29 * DAY, [3.3] * 4, 60) == {
        "cell_resistance_high",
        "cell_imbalance",
        "gauge_error",
    }
    assert watch(2 * DAY, [3.3] * 4, 60) == {"cell_imbalance"}
    assert watch(30 * DAY, [3.3] * 4, 60) == set()
