"""Simulated homes that feed the health checks directly, and the defects that can be planted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from statistics import median
import time
from typing import NamedTuple

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR, Advice
from custom_components.rs485_bms.bms.derived.health.pack_health import HealthRecord, PackHealth
from custom_components.rs485_bms.bms.derived.health.share import share_out
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from lab.past import reading_of
from simulator.homes import KINDS, Kind, home
from simulator.parallel import Branch, Parallel

# The cell that is given a defect, in the first pack.
CELL = 3
# A resistance is true as it shows so many seconds after a step.
AFTER_STEP = 10


def _read(branch: Branch, now: float) -> Reading:
    sample = branch.battery.measure(now)
    return reading_of(branch, sample, [int(1000 * cell + 0.5) / 1000 for cell in sample.cells])


@dataclass
class Run:
    """A bank under watch."""

    bank: Parallel
    now: float = 0.0
    # Each finding that has stood: its pack, key and cells.
    found: set[tuple[int, Advice, tuple[int, ...]]] = field(default_factory=set)
    # Each measured capacity, and each day's median resistance, as a part of the true one.
    capacities: list[float] = field(default_factory=list)
    resistances: list[float] = field(default_factory=list)
    # The lowest true charge in % at which a pack has counted as full.
    lowest_full: float = 100.0
    seconds_in_checks: float = 0.0
    readings: int = 0

    def __post_init__(self) -> None:
        """Start with nothing learnt."""
        self.checks = [PackHealth(HealthRecord(), LFP) for _ in self.bank.branches]

    def go(self, seconds: float, until: Advice | None = None) -> float | None:
        """Let time pass, and return how long it took until the first pack had this finding."""
        began = self.now
        while self.now - began < seconds:
            self._poll()
            if until and any(each[:2] == (0, until) for each in self.found):
                return self.now - began
        return None

    def _poll(self) -> None:
        self.now += self.bank.step
        readings = [_read(branch, self.now) for branch in self.bank.branches]
        before = [each.record.capacity for each in self.checks]
        began = time.perf_counter()
        for checks, reading in zip(self.checks, readings, strict=True):
            checks.see(reading, self.now, self.now)
        peers = [peer for each in self.checks if (peer := each.as_parallel_pack())]
        share_out(peers, self.bank.step)
        findings = [each.findings() for each in self.checks]
        self.seconds_in_checks += time.perf_counter() - began
        self.readings += len(readings)
        for n, (checks, branch) in enumerate(zip(self.checks, self.bank.branches, strict=True)):
            record, cells = checks.record, branch.cells
            self.found.update((n, each.key, tuple(each.cells)) for each in findings[n])
            if record.capacity and record.capacity != before[n]:
                self.capacities.append(record.capacity / cells.usable)
            if record.gauge.full_age == record.age > 0:
                socs = (
                    now / full for now, full in zip(cells.charges, cells.capacities, strict=True)
                )
                self.lowest_full = min(self.lowest_full, 100 * max(socs))
            # Near empty the true one rises, which the sensor is not meant to follow.
            is_due = self.now % DAY == 18 * HOUR and branch.battery.soc >= 20
            if is_due and checks.resistance.median:
                true = 1000 * median(cells.ohms_after(AFTER_STEP))
                self.resistances.append(checks.resistance.median / true)


def _joint(times: float) -> Callable[[Parallel], None]:
    def spoil(bank: Parallel) -> None:
        cells = bank.branches[0].cells
        cells.joints[CELL - 1] = (times - 1) * median(cells.ohms_after(0))

    return spoil


def _small_cell(part: float, *, missing_at_top: float) -> Callable[[Parallel], None]:
    def spoil(bank: Parallel) -> None:
        cells = bank.branches[0].cells
        lost = part * cells.capacities[CELL - 1]
        cells.capacities[CELL - 1] -= lost
        cells.charges[CELL - 1] -= (1 - missing_at_top) * lost

    return spoil


def _cell_behind(bank: Parallel) -> None:
    cells = bank.branches[0].cells
    cells.charges[CELL - 1] -= 0.08 * cells.capacities[CELL - 1]
    cells.leaks[CELL - 1] += 0.05


def cell_ahead(bank: Parallel) -> None:
    cells = bank.branches[0].cells
    ahead = 0.03 * cells.capacities[CELL - 1]
    cells.charges = [each - ahead * (n != CELL) for n, each in enumerate(cells.charges, 1)]


def _dead_cell(bank: Parallel) -> None:
    bank.branches[0].battery.forced[CELL] = 1.9


def _breaker_off(bank: Parallel) -> None:
    bank.branches[0].breaker_on = False


def _standby(bank: Parallel) -> None:
    bank.standby = 0.9


def _drifting_gauge(bank: Parallel) -> None:
    battery = bank.branches[0].battery
    battery.gauge_resets, battery.gauge_gain = False, 0.6


class Defect(NamedTuple):
    """What is planted in which kind of home, what it should be named as, and within what time."""

    kind: Kind
    spoil: Callable[[Parallel], None]
    key: Advice
    within: float
    cells: tuple[int, ...] = (CELL,)


_ONE, _TWO, _SIX = (KINDS[n] for n in ("one of 100 Ah", "two of 280 Ah", "six of 100 Ah at 3.45 V"))
# A small cell shows only near empty. Most nights of this home end at its floor of 10 %.
_CYCLED = replace(_ONE, sun=0.34, night=0.055)
_IDLE = replace(_ONE, sun=0, night=0, standby=1e-6)
_STEADY_200_W = replace(_TWO, sun=0, night=0, standby=3.8)
_JOINT, _SMALL = Advice.CELL_RESISTANCE_HIGH, Advice.CELL_LOW_CAPACITY
_IMBALANCE, _GAUGE = Advice.CELL_IMBALANCE, Advice.GAUGE_ERROR

DEFECTS = {
    "A joint at three times the others, two of 280 Ah": Defect(_TWO, _joint(3), _JOINT, 3 * DAY),
    "A joint at five times, one of six packs": Defect(_SIX, _joint(5), _JOINT, 5 * DAY),
    "A cell 20 % small": Defect(_CYCLED, _small_cell(0.2, missing_at_top=0.4), _SMALL, 5 * DAY),
    "A cell 10 % small, balanced at the top": Defect(
        replace(_CYCLED, absorption=3.45), _small_cell(0.1, missing_at_top=0), _SMALL, 5 * DAY
    ),
    "The same in a home that seldom reaches its floor": Defect(
        _ONE, _small_cell(0.1, missing_at_top=0), _SMALL, 14 * DAY
    ),
    "A cell 8 % behind and leaking, at 3.55 V": Defect(_ONE, _cell_behind, _IMBALANCE, 4 * DAY),
    "The same at 3.45 V": Defect(replace(_ONE, absorption=3.45), _cell_behind, _IMBALANCE, 4 * DAY),
    "A cell 3 % ahead": Defect(_ONE, cell_ahead, _IMBALANCE, 14 * DAY),
    "A cell at 1.9 V": Defect(_ONE, _dead_cell, Advice.CELL_DEAD, 60),
    "An open breaker at night, two of 280 Ah": Defect(
        _TWO, _breaker_off, Advice.CURRENT_SHARE_LOW, HOUR, ()
    ),
    "The same under a steady 200 W": Defect(
        _STEADY_200_W, _breaker_off, Advice.CURRENT_SHARE_LOW, 4 * HOUR, ()
    ),
    "A gauge blind to 0.9 A of standby, 100 Ah": Defect(_IDLE, _standby, _GAUGE, 3 * DAY, ()),
    "The same at 5 °C": Defect(replace(_IDLE, celsius=5), _standby, _GAUGE, 3 * DAY, ()),
    "A gauge that counts 60 % and never resets": Defect(_ONE, _drifting_gauge, _GAUGE, 7 * DAY, ()),
}


def plant(name: str, seed: int) -> tuple[float | None, Run]:
    """Plant a defect in a half-full bank at 1 a.m., and return the time until it was named."""
    kind, spoil, key, within, cells = DEFECTS[name]
    run = Run(home(kind, seed))
    run.go(HOUR)
    spoil(run.bank)
    took = run.go(2 * within, until=key)
    return took if (0, key, cells) in run.found else None, run
