"""Ordinary homes: their packs, inverter, weather and habits, drawn from a seed."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
import math
import random
from typing import NamedTuple

from .battery import Battery, Noise
from .cells import Cells
from .parallel import Branch, Parallel

DAY = 86400.0
POLL = 5.0
KETTLE = 42.0


@dataclass(frozen=True)
class Kind:
    """A kind of home. Each pack is its Ah, the Ω of its cables, and its age from 0 to 1."""

    packs: tuple[tuple[float, float, float], ...]
    absorption: float = 3.55
    floor: float = 10
    celsius: float = 20
    # The sun at noon on a clear day, and the night's load, in capacities an hour.
    sun: float = 0.25
    night: float = 0.02
    # Amperes that are drawn at all times, such as an inverter's own.
    standby: float = 0
    cells: int = 16


def _like(count: int, capacity: float) -> tuple[tuple[float, float, float], ...]:
    return tuple((capacity, 0.002 + 0.0004 * n, 0) for n in range(count))


KINDS = {
    "one of 100 Ah": Kind(_like(1, 100)),
    "one of 314 Ah at 3.45 V": Kind(_like(1, 314), absorption=3.45, floor=15),
    "two of 280 Ah": Kind(_like(2, 280), floor=20),
    "six of 100 Ah at 3.45 V": Kind(_like(6, 100), absorption=3.45),
    "aged beside new": Kind(((85, 0.002, 1), (100, 0.002, 0)), absorption=3.45),
    "small on a long cable": Kind(((314, 0.001, 0), (100, 0.015, 0.3)), floor=15),
    "emptied at night": Kind(_like(1, 100), floor=0, sun=0.34, night=0.08),
    "winter": Kind(_like(2, 200), floor=20, celsius=5, sun=0.11),
}


class _Day(NamedTuple):
    """The amperes of one day by the hour: the sun's, and what the loads leave of them."""

    sun: Callable[[float], float]
    demand: Callable[[float], float]


def _day(kind: Kind, capacity: float, seed: int) -> _Day:
    draw = random.Random(seed)
    peak = kind.sun * capacity * draw.choice((0.25, 0.7, 1, 1, 1.1))
    broken = draw.choice((0.03, 0.1, 0.3))
    loads = [(draw.uniform(6, 23), draw.uniform(0.03, 0.07), KETTLE) for _ in range(8)]
    loads += (
        (draw.uniform(7, 22), draw.uniform(0.2, 1), draw.uniform(0.03, 0.16) * capacity)
        for _ in range(draw.randrange(3, 10))
    )
    changes = sorted(
        each for at, hours, size in loads for each in ((at, size), (at + hours, -size))
    )
    times, sums = (
        [at for at, _ in changes],
        list(accumulate((size for _, size in changes), initial=0)),
    )

    def solar(hour: float) -> float:
        sun = math.sin((hour - 6) / 12 * math.pi)
        if sun > 0:
            sun *= 1 - broken + broken * math.tanh(3 * math.sin(hour * 61) * math.sin(hour * 17))
        return peak * max(sun, 0)

    def amperes(hour: float) -> float:
        fridge = 2 * (hour * 1.7 % 1 < 0.4) * bool(kind.night)
        return (
            solar(hour)
            - kind.night * capacity
            - fridge
            - sums[bisect(times, hour)] * bool(kind.night)
        )

    return _Day(solar, amperes)


def home(kind: Kind, seed: int, soc: float = 60) -> Parallel:
    """Return a home at midnight."""
    draw = random.Random(seed)
    noise = Noise(0.002, ripple=draw.choice((0.5, 2, 3)), dead_band=draw.uniform(0.5, 1))
    if kind.standby:
        noise = replace(noise, dead_band=1)
    branches = []
    for capacity, ohms, age in kind.packs:
        cells = Cells.sound(kind.cells, capacity, soc, draw.randrange(10**9), age)
        cells.curve = "prada" if seed % 3 == 0 else "a123"
        cells.temperature, cells.gradient, cells.bleed_error = (
            kind.celsius,
            8,
            draw.uniform(0.03, 0.06),
        )
        cells.settle()
        battery = Battery(
            kind.cells, capacity=capacity, soc=soc, noise=noise, cells=cells, seed=cells.seed
        )
        battery.gauge_gain = draw.uniform(0.99, 1.01)
        branches.append(Branch(battery, ohms))
    total = sum(capacity for capacity, _, _ in kind.packs)
    day = cache(lambda number: _day(kind, total, 1000 * seed + number))

    def demand(now: float) -> float:
        return day(int(now / DAY)).demand(now % DAY / 3600)

    def sun(now: float) -> float:
        return day(int(now / DAY)).sun(now % DAY / 3600)

    return Parallel(branches, demand, kind.absorption, 2.9, POLL, kind.floor, kind.standby, sun)
