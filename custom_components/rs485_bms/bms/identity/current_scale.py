"""Checking the scale of a pack's current against the change in its remaining charge."""

from collections.abc import Collection
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from ..model.reading import Reading

# A stretch ends when the charge has moved by this share of the capacity: 36 s at 0.3 C.
STRETCH = 0.003
STRETCHES = 3
SHORTEST = 10.0
# Slower than this, the pack's own consumption and the offset of its sensor matter.
LONGEST = 1800.0
# Readings with so many different pauses between them cannot all miss a load that pulses.
IRREGULAR, PAUSE_STEP = 6, 0.2
# A current that varies by this factor has to be sampled for so many seconds to give its mean.
UNSTEADY, SAMPLED_FOR = 1.5, 120.0
# Nor can a pulse be the same multiple of currents that differ by this factor.
LEVELS = 3
# Spot checks end after so many stretches, or with one that clears the pack, and then pause.
MOST_SPOT_CHECKED, REST = 6, 3600.0
# How many times the counted charge the gauge has moved, if the current's scale is off by ten.
_FACTORS = {0.1: (0.07, 0.14), 1.0: (0.5, 2), 10.0: (7, 14)}


@dataclass(slots=True)
class _Count:
    began: float
    charge: float
    counted: float = 0.0
    pauses: set[int] = field(default_factory=set)
    least: float = math.inf
    most: float = 0.0


class ChargeComparison(NamedTuple):
    """One stretch: the mean amperes as they were read and by the gauge, and the scale that fits."""

    read: float
    by_gauge: float
    scale: float | None
    was_irregular: bool


class ScaleCheck:
    """Finds the scale that the counted charge proves.

    Polls at a steady pace can miss every pulse of a load, or hit every one. So a mismatch
    is only a suspicion, until spot checks at random times or other currents bear it out.
    """

    def __init__(self, scales: Collection[float]) -> None:
        """Start with no verdict. `scales` are those that the protocol's packs can have."""
        self.proof: ChargeComparison | None = None
        self.wants_spot_checks = False
        # Whether the charge has borne out the scale that is in use.
        self.has_agreed = False
        self._scales = scales
        self._count: _Count | None = None
        self._last = (0.0, 0.0)
        self._stretches: list[ChargeComparison] = []
        self._rests_until = -math.inf
        self._spot_checked = 0

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self._count, self.wants_spot_checks = None, False

    def see(self, reading: Reading, now: float) -> None:
        """Take note of a new reading."""
        keys = ("current", "remaining_capacity", "full_capacity")
        current, charge, capacity = map(reading.values.get, keys)
        in_use = reading.evidence.current_scale
        if current is None or charge is None or not (capacity and in_use):
            self.interrupt()
            return
        (time, last), self._last = self._last, (now, current)
        if count := self._count:
            count.counted += (last + current) / 2 * (now - time)
            count.pauses.add(round((now - time) / PAUSE_STEP))
            took, moved = now - count.began, charge - count.charge
            count.least, count.most = min(count.least, abs(current)), max(count.most, abs(current))
            is_steady = count.most <= UNSTEADY * count.least
            is_irregular = len(count.pauses) >= IRREGULAR and (is_steady or took >= SAMPLED_FOR)
            is_enough = took >= SHORTEST and abs(moved) >= STRETCH * capacity
            if took > LONGEST:
                self.wants_spot_checks = False
            elif not is_enough or (self.wants_spot_checks and not is_irregular):
                return
            else:
                read, by_gauge = count.counted / took, 3600 * moved / took
                scale = self._fitting_scale(in_use, by_gauge / read if read else 0)
                self._judge(ChargeComparison(read, by_gauge, scale, is_irregular), in_use, now)
        self._count = _Count(now, charge)

    def _fitting_scale(self, in_use: float, ratio: float) -> float | None:
        fitting = (
            round(in_use * f, 3) for f, (low, high) in _FACTORS.items() if low <= ratio <= high
        )
        return next((scale for scale in fitting if scale in self._scales), None)

    def _judge(self, latest: ChargeComparison, in_use: float, now: float) -> None:
        last = self._stretches = [*self._stretches, latest][-STRETCHES:]
        self.has_agreed |= latest.scale == in_use
        levels = [abs(each.read) for each in last]
        is_fair = all(each.was_irregular for each in last) or max(levels) >= LEVELS * min(levels)
        agree = latest.scale and [each.scale for each in last] == [latest.scale] * STRETCHES
        proven = self.proof.scale if self.proof else None
        if agree and is_fair and latest.scale != proven:
            self.proof, proven = latest, latest.scale
        # A load that pulses blurs the factor, but leaves it nearer to the other scale.
        ratio = latest.by_gauge / latest.read if latest.read else 0
        nearest = ratio > 0 and min(self._scales, key=lambda s: abs(math.log(in_use * ratio / s)))
        self._spot_checked = self._spot_checked + 1 if self.wants_spot_checks else 0
        is_open = proven is None and self._spot_checked < MOST_SPOT_CHECKED
        is_suspect = bool(nearest) and nearest != in_use and is_open
        if self.wants_spot_checks and not is_suspect:
            self._rests_until = now + REST
        self.wants_spot_checks = is_suspect and now >= self._rests_until
