"""A month of sun and household load, fed straight to the checks of a pack's health."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from functools import cache
import random
import time

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR, Advice
from custom_components.rs485_bms.bms.derived.health.pack_health import HealthRecord, PackHealth
from custom_components.rs485_bms.bms.derived.health.share import share_out
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from simulator.battery import Battery, Noise, household
from simulator.cells import Cells
from simulator.parallel import Branch, Parallel

from .speed import Row

POLL = 10.0
DAYS = 30
# The thresholds were set with seeds below 100.
SEEDS = range(101, 111)
# The cell that is given a defect, in the first pack.
CELL = 3


def sound_bank(seed: int) -> Parallel:
    """Return two or three packs of one make, with weather and habits that change by the day."""
    draw = random.Random(seed)
    count, capacity = draw.choice((8, 15, 16, 16)), draw.choice((100, 100, 200, 280))
    branches = []
    for _ in range(draw.choice((2, 2, 3))):
        size, soc, own = capacity * draw.uniform(0.95, 1.03), draw.uniform(55, 60), draw.random()
        battery = Battery(count, capacity=size, soc=soc, noise=Noise(0.003, 0.15), seed=seed)
        battery.gauge_gain = draw.uniform(0.98, 1.02)
        battery.cells = Cells.sound(count, size, soc, int(own * 1e9))
        branches.append(Branch(battery, draw.uniform(0.002, 0.008)))
    peak = draw.uniform(0.2, 0.4) * capacity * len(branches)

    @cache
    def day(number: int) -> Callable[[float], float]:
        weather = random.Random(1000 * seed + number).choice((0.3, 0.7, 1.1, 1.3, 1.5))
        return household(peak, seed=1000 * seed + number, sunny=weather)

    absorption, cut_off = draw.uniform(3.45, 3.55), draw.uniform(2.9, 3.0)
    return Parallel(branches, lambda now: day(int(now / DAY))(now), absorption, cut_off, POLL)


def _read(branch: Branch, now: float) -> Reading:
    sample = branch.battery.measure(now)
    cells = [round(cell, 3) for cell in sample.cells]
    return Reading(
        {
            "current": round(sample.current, 2),
            "voltage": round(sample.voltage, 2),
            "soc": round(sample.soc),
            "full_capacity": branch.battery.capacity,
        },
        {"charge_mosfet": branch.may_charge, "discharge_mosfet": branch.may_discharge},
        details={"cell_voltage_delta": {"resolution": 0.001}},
        cells=cells,
    )


@dataclass
class Run:
    """A bank under watch."""

    bank: Parallel
    now: float = 0.0
    # Each finding that has stood: its pack, key and cells.
    found: set[tuple[int, Advice, tuple[int, ...]]] = field(default_factory=set)
    # Each measured capacity, as a part of the true one.
    capacities: list[float] = field(default_factory=list)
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
            if until and any(each.key is until for each in self.checks[0].findings()):
                return self.now - began
        return None

    def _poll(self) -> None:
        self.now += self.bank.step
        readings = [_read(branch, self.now) for branch in self.bank.branches]
        before = [each.record.capacity for each in self.checks]
        began = time.process_time()
        for checks, reading in zip(self.checks, readings, strict=True):
            checks.see(reading, self.now, self.now)
        share_out(
            [peer for each in self.checks if (peer := each.as_parallel_pack())], self.bank.step
        )
        findings = [each.findings() for each in self.checks]
        self.seconds_in_checks += time.process_time() - began
        self.readings += len(readings)
        for n, checks in enumerate(self.checks):
            for finding in findings[n]:
                self.found.add((n, finding.key, tuple(finding.cells)))
            if (capacity := checks.record.capacity) and capacity != before[n]:
                self.capacities.append(capacity / self.bank.branches[n].cells.usable)


def _loose_joint(bank: Parallel) -> None:
    resistances = bank.branches[0].cells.resistances
    resistances[CELL - 1] = 3 * sorted(resistances)[len(resistances) // 2]


def _small_cell(bank: Parallel) -> None:
    cells = bank.branches[0].cells
    lost = 0.12 * cells.capacities[CELL - 1]
    cells.capacities[CELL - 1] -= lost
    cells.charges[CELL - 1] -= 0.75 * lost


def _cell_ahead(bank: Parallel) -> None:
    cells = bank.branches[0].cells
    ahead = 0.03 * cells.capacities[CELL - 1]
    cells.charges = [each - ahead * (n != CELL) for n, each in enumerate(cells.charges, 1)]


def _dead_cell(bank: Parallel) -> None:
    bank.branches[0].battery.forced[CELL] = 1.9


def _breaker_off(bank: Parallel) -> None:
    bank.branches[0].breaker_on = False


def _drifting_gauge(bank: Parallel) -> None:
    battery = bank.branches[0].battery
    battery.gauge_resets, battery.gauge_gain = False, 0.6


def _no_sun(bank: Parallel) -> None:
    bank.absorption = 3.33


DEFECTS = {
    "A joint at three times the others": (_loose_joint, Advice.CELL_RESISTANCE_HIGH, (CELL,)),
    "A cell with 12 % less capacity": (_small_cell, Advice.CELL_LOW_CAPACITY, (CELL,)),
    "A cell 3 % ahead": (_cell_ahead, Advice.CELL_IMBALANCE, (CELL,)),
    "A cell at 1.9 V": (_dead_cell, Advice.CELL_DEAD, (CELL,)),
    "A breaker off": (_breaker_off, Advice.CURRENT_SHARE_LOW, ()),
    "A gauge that counts 60 % and never resets": (_drifting_gauge, Advice.GAUGE_ERROR, ()),
    "A charger that stops at 3.33 V": (_no_sun, Advice.NOT_FULL_LATELY, ()),
}


def plant(name: str, seed: int) -> tuple[float | None, Run]:
    """Plant a defect in a half-full pack after a day, and return the time until it was named."""
    spoil, key, cells = DEFECTS[name]
    run = Run(sound_bank(seed))
    run.go(DAY)
    while not 40 <= run.bank.branches[0].battery.soc <= 80:
        run.go(HOUR / 4)
    spoil(run.bank)
    took = run.go(DAYS * DAY, until=key)
    return took if (0, key, cells) in run.found else None, run


def _span(seconds: float) -> str:
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


async def month() -> AsyncIterator[Row]:
    """Watch sound banks, then banks with one defect each."""
    runs = [Run(sound_bank(seed)) for seed in SEEDS]
    for run in runs:
        run.go(DAYS * DAY)
    packs = sum(len(run.checks) for run in runs)
    name = f"Findings in {DAYS} days of {len(runs)} sound banks, {packs} packs"
    yield name, str(sum(len(run.found) for run in runs)), ""
    errors = [100 * (each - 1) for run in runs for each in run.capacities]
    yield (
        f"Error of {len(errors)} measured capacities",
        f"{min(errors):+.1f} to {max(errors):+.1f} %",
        "",
    )
    cpu = sum(run.seconds_in_checks for run in runs) / sum(run.readings for run in runs)
    yield "CPU of the checks, a reading", f"{1e6 * cpu:.0f} µs", ""
    for name, (_, key, _) in DEFECTS.items():
        outcomes = [plant(name, seed) for seed in SEEDS]
        times = sorted(took for took, _ in outcomes if took is not None)
        text = f"named in {len(times)} of {len(outcomes)}"
        if times:
            text += f", after {_span(times[len(times) // 2])} (median), {_span(times[-1])} at most"
        # A charger keeps all packs from getting full.
        right = [(n, key) for n in range(3 if key is Advice.NOT_FULL_LATELY else 1)]
        others = [each for _, run in outcomes for each in run.found if each[:2] not in right]
        if others:
            text += f"; {len(others)} besides: " + ", ".join(sorted({each[1] for each in others}))
        yield name, text, ""
