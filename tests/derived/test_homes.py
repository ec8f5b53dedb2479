"""The checks in ordinary homes, and on others' measurements of real cells."""

from dataclasses import replace
from itertools import pairwise

import pytest

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR
from custom_components.rs485_bms.bms.derived.health.pack_health import HealthRecord, PackHealth
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from simulator.homes import KINDS, home

from .watched_homes import DEFECTS, Run, plant


@pytest.mark.parametrize("kind", KINDS)
def test_two_days_of_a_sound_home_raise_nothing(kind):
    run = Run(home(KINDS[kind], 301))
    run.go(2 * DAY)
    assert (run.found, run.lowest_full > 95) == (set(), True)
    assert run.resistances == pytest.approx([1] * max(len(run.resistances), 1), abs=0.25)


@pytest.mark.parametrize("amperes", [2.6, 3.8])
@pytest.mark.parametrize("kind", ["two of 280 Ah", "aged beside new", "small on a long cable"])
def test_a_sound_pack_that_reads_nothing_at_a_light_load_is_not_named(kind, amperes):
    run = Run(home(replace(KINDS[kind], sun=0, night=0, standby=amperes), 301, soc=90))
    run.go(10 * HOUR)
    assert run.found == set()


def test_a_pack_that_is_emptied_has_its_capacity_measured():
    run = Run(home(KINDS["emptied at night"], 302))
    run.go(4 * DAY)
    assert run.capacities == pytest.approx([1] * max(len(run.capacities), 1), abs=0.05)


@pytest.mark.parametrize("name", DEFECTS)
def test_planted_defects_are_named_in_time_and_nothing_else(name):
    took, run = plant(name, 301)
    defect = DEFECTS[name]
    assert run.found == {(0, defect.key, defect.cells)}
    assert took <= defect.within


@pytest.mark.parametrize("celsius", [0, 5])
def test_a_part_charge_in_the_cold_is_no_full_charge(celsius):
    bank = home(KINDS["one of 314 Ah at 3.45 V"], 301, soc=55)
    cells = bank.branches[0].cells
    cells.temperature, bank.demand = celsius, lambda time: 0.25 * 314
    run, highest = Run(bank), 0
    while bank.branches[0].battery.soc < 80:
        run.go(60)
        highest = max(highest, sorted(cells.volts())[8])
    assert (highest >= 3.42, run.checks[0].record.gauge.full_at) == (True, None)


def test_a_real_discharge_that_the_bms_ends_gives_its_capacity(capture):
    pack = capture("lfp-measured")["pack_of_90_ah"]
    checks, now = PackHealth(HealthRecord(), LFP), 0

    def see(millivolts, current, soc):
        nonlocal now
        reading = Reading({"current": current, "soc": soc, "full_capacity": 90})
        reading.put_cells([round(each) / 1000 for each in millivolts], 0.001)
        checks.see(reading, now := now + 5, now)

    for _ in range(60):
        see([3374, 3513, 3461, 3523], 0, 100)
    assert checks.record.gauge.full_at
    points = zip(pack["discharged_ah"], zip(*pack["cells_mv"], strict=True), strict=True)
    for (start, first), (end, last) in pairwise(points):
        polls = round((end - start) / 83 * HOUR / 5)
        for n in range(polls):
            cells = [old + (new - old) * n / polls for old, new in zip(first, last, strict=True)]
            see(cells, -83, max(100 - start / 0.9, 0))
    for _ in range(240):
        see([3035, 3139, 3077, 2609], 0, 0)
    assert checks.record.capacity == pytest.approx(91.5, rel=0.02)
    # Its cell 4 is small, and balancing cannot help it.
    assert "cell_imbalance" not in [each.key for each in checks.findings()]
