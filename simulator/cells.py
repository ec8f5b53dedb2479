"""LFP cells that each have a capacity and a resistance, and whose readings lag the current."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
import math
import random

# A cell at rest: state of charge in %, and volts. It has two plateaus, and a knee at each end.
_CURVE = (
    *((-10, 1.5), (0, 2.6), (1, 2.8), (2.5, 2.97), (5, 3.1), (8, 3.19), (12, 3.21), (20, 3.245)),
    *((30, 3.28), (40, 3.289), (60, 3.296), (68, 3.325), (90, 3.333), (97, 3.345), (98.5, 3.38)),
    *((99.5, 3.46), (100, 3.6), (101, 3.9), (110, 4.5)),
)
_PER_POINT = 200
_TABLE = [
    low_volts + (high_volts - low_volts) * n / ((high - low) * _PER_POINT)
    for (low, low_volts), (high, high_volts) in pairwise(_CURVE)
    for n in range(round((high - low) * _PER_POINT))
]
_EMPTY = -_CURVE[0][0] * _PER_POINT
# Under load a cell sags on by this part of its first drop, within about so many seconds.
_CREEP, _CREEP_TIME = 0.3, 40.0
# A passive balancer bleeds so many amperes from a cell above these volts and this lead.
_BLEED, _BLEED_FROM, _BLEED_LEAD = 0.05, 3.42, 0.03


@dataclass
class Cells:
    """Cells in series, in Ah and Ω. A resistance includes the cell's joint."""

    capacities: list[float]
    resistances: list[float]
    charges: list[float]
    # The amperes that each loses by itself.
    leaks: list[float]
    # Seconds by which the readings of the cells come after that of the current.
    lag: float = 2.5
    seed: int = 0
    resting: list[float] = field(init=False)
    _creep: float = 0.0
    _time: float = 0.0
    _currents: deque[tuple[float, float]] = field(default_factory=lambda: deque([(-math.inf, 0)]))

    def __post_init__(self) -> None:
        """Work out the voltages."""
        self._random = random.Random(self.seed)
        self.resting = self._resting(0)

    @classmethod
    def sound(cls, count: int, capacity: float, soc: float, seed: int = 0) -> Cells:
        """Return cells that differ as those of a good pack do, balanced at the top."""
        draw = random.Random(seed)
        capacities = [capacity * draw.gauss(1.01, 0.007) for _ in range(count)]
        usual = draw.uniform(0.06, 0.1) / capacity
        used = capacity * (1 - soc / 100)
        return cls(
            capacities,
            [usual * draw.uniform(0.8, 1.25) for _ in range(count)],
            [each - used - capacity * abs(draw.gauss(0, 0.002)) for each in capacities],
            [capacity * draw.uniform(0.01, 0.013) / 720 for _ in range(count)],
            lag=draw.uniform(1, 3.5),
            seed=seed,
        )

    @property
    def usable(self) -> float:
        """Return the Ah between the first cell's being full and the first's being empty."""
        room = min(full - now for full, now in zip(self.capacities, self.charges, strict=True))
        return room + min(self.charges)

    def _resting(self, more: float) -> list[float]:
        return [
            _TABLE[int((charge + more) / capacity * 100 * _PER_POINT) + _EMPTY]
            for charge, capacity in zip(self.charges, self.capacities, strict=True)
        ]

    def source(self, seconds: float) -> tuple[float, float]:
        """Return the volts and the Ω that the pack shows to a current that flows so long."""
        volts, ohms = sum(self.resting), sum(self.resistances)
        filling = 0.0
        if max(self.resting) > 3.35 or min(self.resting) < 3.19:
            probe = self.capacities[0] / 1000
            filling = (sum(self._resting(probe)) - volts) / probe * seconds / 3600
        return volts + self._creep * ohms, ohms + filling

    def carry(self, current: float, seconds: float) -> None:
        """Let a current flow. A change of it came at some time within these seconds."""
        self._time += seconds
        self._currents.append((self._time - seconds * self._random.random(), current))
        while len(self._currents) > 1 and self._currents[1][0] <= self._time - self.lag:
            self._currents.popleft()
        self._creep += (_CREEP * current - self._creep) * -math.expm1(-seconds / _CREEP_TIME)
        hours, bleeds_from = seconds / 3600, max(_BLEED_FROM, min(self.resting) + _BLEED_LEAD)
        self.charges = [
            charge + (current - leak - _BLEED * (volts > bleeds_from)) * hours
            for charge, leak, volts in zip(self.charges, self.leaks, self.resting, strict=True)
        ]
        self.resting = self._resting(0)

    def volts(self) -> list[float]:
        """Return what the BMS reads."""
        current = self._currents[0][1] + self._creep
        return [v + current * ohms for v, ohms in zip(self.resting, self.resistances, strict=True)]
