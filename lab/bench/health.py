"""The health checks, fed directly with a month of sound homes and with planted defects."""

from collections.abc import AsyncIterator
from concurrent.futures import ProcessPoolExecutor

from custom_components.rs485_bms.bms.derived.health.findings import DAY, HOUR
from simulator.homes import KINDS, home
from tests.derived.watched_homes import DEFECTS, Run, plant

from .speed import Row

DAYS = 30
# The thresholds were set with seeds below 100.
SOUND_SEED, SEEDS = 101, range(201, 204)


def _span(seconds: float) -> str:
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _errors(parts: list[float]) -> str:
    return f"{100 * min(parts) - 100:+.1f} to {100 * max(parts) - 100:+.1f} %" if parts else "none"


def watch_sound_home(name: str, seed: int = SOUND_SEED, days: int = DAYS) -> Row:
    """Return what the checks make of a month in one kind of home."""
    run = Run(home(KINDS[name], seed + list(KINDS).index(name)))
    run.go(days * DAY)
    found = ", ".join(sorted({key for _, key, _ in run.found})) or "none"
    text = (
        f"findings: {found}; resistance {_errors(run.resistances)}; "
        f"{len(run.capacities)} capacities, {_errors(run.capacities)}; "
        f"full from {run.lowest_full:.1f} %; {1e6 * run.seconds_in_checks / run.readings:.0f} µs"
    )
    return f"Sound, {days} days: {name}", text, ""


def watch_defect(name: str, seeds: range = SEEDS) -> Row:
    """Return how soon a defect is named, and what else is."""
    defect, outcomes = DEFECTS[name], [plant(name, seed) for seed in seeds]
    times = ", ".join("never" if took is None else _span(took) for took, _ in outcomes)
    right = (0, defect.key, defect.cells)
    others = sorted({each[1] for _, run in outcomes for each in run.found - {right}})
    besides = f"; besides: {', '.join(others)}" if others else ""
    return name, f"{times}, against {_span(defect.within)}{besides}", ""


async def month() -> AsyncIterator[Row]:
    """Watch sound homes, then homes with one defect each."""
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(watch_sound_home, KINDS), pool.map(watch_defect, DEFECTS):
            for row in rows:
                yield row
