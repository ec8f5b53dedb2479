"""LFP cells with a capacity, a resistance, polarisation, hysteresis and a balancer.

The curves and resistances are read off others' measurements: an A123 cell by G. L. Plett's lab
at UCCS (MIT licence), and PyBaMM's Prada2013 model (BSD-3), whose top is steeper.
"""

from bisect import bisect
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
import math
import random
from typing import Literal

_SOC = (
    *(-9, 0, 0.5, 1, 2, 3, 5, 8, 10, 12, 15, 20, 30),
    *(40, 60, 70, 80, 93, 96, 98, 99, 99.5, 100, 103),
)
# In mV at rest after a discharge. The two ends are our own extensions.
_DISCHARGED = {
    "a123": (
        *(1000, 2000, 2562, 2691, 2824, 2907, 3013, 3115, 3163, 3188, 3198, 3222, 3251, 3283),
        *(3298, 3311, 3332, 3345, 3361, 3404, 3457, 3502, 3580, 4300),
    ),
    "prada": (
        *(1000, 2500, 2569, 2629, 2725, 2796, 2891, 2979, 3030, 3082, 3141, 3175, 3213, 3255),
        *(3268, 3274, 3309, 3314, 3319, 3350, 3415, 3482, 3598, 4300),
    ),
}
# By how many mV a cell is higher after a charge, and the part of its capacity that turns that.
_HYSTERESIS = (
    *(80, 80, 80, 66, 58, 52, 48, 44, 41, 42, 41, 46, 58, 37),
    *(38, 39, 27, 24, 26, 29, 31, 32, 20, 20),
)
_TURN = 0.03

# By temperature, the parts of the resistance as multiples of its instant part at 25 °C.
_CELSIUS = (-5, 5, 15, 25, 35)
_INSTANT = (3.03, 1.8, 1.26, 1, 0.86)
_DELAYED = {
    8: (0.69, 0.47, 0.4, 0.35, 0.35),
    60: (3.25, 2.25, 1.69, 1.36, 0.96),
    600: (7.92, 4.33, 2, 0.41, 0.41),
}
# That instant part in Ω·Ah, for the prismatic cells of home batteries.
OHM_AH = 0.051

# A passive balancer bleeds so many amperes from a cell above these volts and this lead.
_BLEED, _BLEED_FROM, _BLEED_LEAD = 0.05, 3.4, 0.03
# Seconds for which the voltages at rest stand, on the plateau and at a knee.
_PLATEAU_STEP, _KNEE_STEP = 30, 0


def _between(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    at = min(max(bisect(xs, x), 1), len(xs) - 1)
    return ys[at - 1] + (ys[at] - ys[at - 1]) * (x - xs[at - 1]) / (xs[at] - xs[at - 1])


_PER_POINT = 100
_POINTS = [n / _PER_POINT - 9 for n in range(112 * _PER_POINT)]
_TABLES = {
    name: [_between(x, _SOC, mv) / 1000 for x in _POINTS] for name, mv in _DISCHARGED.items()
}
_GAPS = [_between(x, _SOC, _HYSTERESIS) / 1000 for x in _POINTS]


@dataclass
class Cells:
    """Cells in series, in Ah and Ω. A resistance is the instant one at 25 °C, less any joint."""

    capacities: list[float]
    resistances: list[float]
    charges: list[float]
    # The amperes that each loses by itself.
    leaks: list[float]
    # Seconds by which the readings of the cells come after that of the current.
    lag: float = 2.5
    seed: int = 0
    curve: Literal["a123", "prada"] = "a123"
    # °C of the coldest cell, and by how much the one at the other end is warmer.
    temperature: float = 25.0
    gradient: float = 0.0
    # Volts by which a cell that is being bled reads low. Its neighbours read high by half that.
    bleed_error: float = 0.0
    # Ω that a bad joint adds, by the cell's index.
    joints: dict[int, float] = field(default_factory=dict)
    resting: list[float] = field(init=False)
    _time: float = 0.0
    _currents: deque[tuple[float, float]] = field(default_factory=lambda: deque([(-math.inf, 0)]))

    def __post_init__(self) -> None:
        """Work out the voltages."""
        self._random = random.Random(self.seed)
        self._delayed = dict.fromkeys(_DELAYED, 0.0)
        self._polarisation = self._amp_hours = self._settled_at = self._charged = 0.0
        self._bled: list[int] = []
        self.settle()

    @classmethod
    def sound(cls, count: int, capacity: float, soc: float, seed: int = 0, age: float = 0) -> Cells:
        """Return cells that differ as those of a good pack do, balanced at the top.

        At an age of 1 they have half as much resistance again, and differ more in capacity.
        """
        draw = random.Random(seed)
        capacities = [capacity * draw.gauss(1.01, 0.007 + 0.003 * age) for _ in range(count)]
        usual = OHM_AH * draw.uniform(0.85, 1.25) * (1 + age / 2) / capacity
        used = capacity * (1 - soc / 100)
        return cls(
            capacities,
            [usual * draw.gauss(1, 0.09) for _ in range(count)],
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

    def ohms_after(self, seconds: float) -> list[float]:
        """Return each cell's resistance as it shows so long after a step."""
        slow = sum(part * -math.expm1(-seconds / time) for time, part in self._parts.items())
        return [now + slow * own for now, own in zip(self._instant, self._scales, strict=True)]

    def settle(self) -> None:
        """Book the charge that has flowed, and work out all that changes slowly."""
        hours, count = (self._time - self._settled_at) / 3600, len(self.charges)
        self.charges = [
            charge + self._amp_hours - (leak + _BLEED * (n in self._bled)) * hours
            for n, (charge, leak) in enumerate(zip(self.charges, self.leaks, strict=True))
        ]
        turned = -math.expm1(-abs(self._amp_hours) / (_TURN * self.capacities[0]))
        self._charged += ((self._amp_hours > 0) - self._charged) * turned
        self._amp_hours, self._settled_at = 0, self._time
        socs = [100 * now / full for now, full in zip(self.charges, self.capacities, strict=True)]
        table, places = _TABLES[self.curve], [int((soc + 9) * _PER_POINT) for soc in socs]
        self.resting = [table[at] + self._charged * _GAPS[at] for at in places]
        self.at_rest, self.lowest, self.highest = (
            sum(self.resting),
            min(self.resting),
            max(self.resting),
        )
        self._slope = sum(table[at + 10] - table[at] for at in places) * 1000 / self.capacities[0]
        middle = self.temperature + self.gradient / 2
        self._parts = {time: _between(middle, _CELSIUS, row) for time, row in _DELAYED.items()}
        instant, per_cell = _between(middle, _CELSIUS, _INSTANT), self.gradient / count
        # It rises by 3 % for each degree colder, and doubles towards empty.
        self._scales = [
            ohms * (1 + 0.03 * per_cell * (count / 2 - n)) * (1 + math.exp(-max(soc, 0) / 6))
            for n, (ohms, soc) in enumerate(zip(self.resistances, socs, strict=True))
        ]
        self._instant = [
            instant * own + self.joints.get(n, 0) for n, own in enumerate(self._scales)
        ]
        self._sums = sum(self._instant), sum(self._scales)
        self._balance()

    def _balance(self) -> None:
        """Bleed the high cells while no load is on, the odd and the even ones by turns."""
        self._bled, self._read = [], self.resting
        current = self._currents[-1][1]
        if self.highest < _BLEED_FROM - 0.1 or current < 0:
            return
        volts, turn = self._under(self.resting, current), int(self._time / 120) % 2
        least = max(_BLEED_FROM, min(volts) + _BLEED_LEAD)
        self._bled = [n for n, each in enumerate(volts) if each > least and n % 2 == turn]
        self._read = list(self.resting)
        for n in self._bled:
            for at, part in ((n - 1, 0.5), (n, -1), (n + 1, 0.5)):
                if 0 <= at < len(volts):
                    self._read[at] += part * self.bleed_error

    def _under(self, volts: list[float], current: float) -> list[float]:
        slow = self._polarisation
        cells = zip(volts, self._instant, self._scales, strict=True)
        return [each + current * now + slow * own for each, now, own in cells]

    def source(self, seconds: float) -> tuple[float, float]:
        """Return the volts and the Ω that the pack shows to a current that flows so long."""
        instant, scales = self._sums
        kept = added = 0.0
        for time, part in self._parts.items():
            left = math.exp(-seconds / time)
            kept += part * left * self._delayed[time]
            added += part * (1 - left)
        return self.at_rest + kept * scales, instant + added * scales + self._slope * seconds / 3600

    def carry(self, current: float, seconds: float) -> None:
        """Let a current flow. A change of it came at some time within these seconds."""
        self._time += seconds
        self._currents.append((self._time - seconds * self._random.random(), current))
        while len(self._currents) > 1 and self._currents[1][0] <= self._time - self.lag:
            self._currents.popleft()
        delayed, self._polarisation = self._delayed, 0
        for time, part in self._parts.items():
            delayed[time] += (current - delayed[time]) * -math.expm1(-seconds / time)
            self._polarisation += part * delayed[time]
        self._amp_hours += current * seconds / 3600
        at_knee = (self.lowest < 3.1 or self.highest > 3.38) and abs(
            current
        ) > 0.002 * self.capacities[0]
        if self._time - self._settled_at >= (_KNEE_STEP if at_knee else _PLATEAU_STEP):
            self.settle()

    def volts(self) -> list[float]:
        """Return what the BMS reads."""
        return self._under(self._read, self._currents[0][1])
