"""Counting a pack's current against the change in its remaining charge."""

from collections.abc import Collection
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from ..model.profile import Counts

# A stretch ends when the charge has moved by this share of the capacity: 36 s at 0.3 C.
# It takes more to find a scale than to doubt one, since nobody is asked about it.
STRETCH, STRETCH_TO_FIND = 0.003, 0.007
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
# In this last part of a charge or a discharge, gauges catch up with the cells at their own pace.
GAUGE_CATCHES_UP = 0.1
# By what factor a stretch may miss the ratio that is in use, and any other.
_LOOSE, _TIGHT = (0.5, 2), (0.7, 1.4)


@dataclass(slots=True)
class _Stretch:
    began: float
    charge: float
    is_rising: bool
    counted: float = 0.0
    pauses: set[int] = field(default_factory=set)
    least: float = math.inf
    most: float = 0.0


class ChargeComparison(NamedTuple):
    """One stretch: the mean counts of the current, and those that the charge moved an hour."""

    read: float
    by_gauge: float
    # The one that fits, of the current's scale to the capacity's.
    ratio: float | None
    was_irregular: bool


class ChargeCounter:
    """Finds the ratio of a pack's two scales.

    Polls at a steady pace can miss every pulse of a load, or hit every one. So a mismatch
    is only a suspicion, until spot checks at random times or other currents bear it out.
    """

    def __init__(self) -> None:
        """Start with no verdict."""
        self.proof: ChargeComparison | None = None
        self.wants_spot_checks = False
        # Whether the charge has borne out the ratio that is in use.
        self.has_agreed = False
        self._stretch: _Stretch | None = None
        self._last: tuple[float, float, float] | None = None
        self._compared: list[ChargeComparison] = []
        self._rests_until = -math.inf
        self._spot_checked = 0

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self._stretch, self._last, self.wants_spot_checks = None, None, False

    def see(
        self,
        counts: Counts,
        now: float,
        ratios: Collection[float],
        in_use: float | None,
        *,
        is_overheard: bool,
    ) -> None:
        """Take in a reading's counts, the ratios that the pack can have, and the one in use."""
        current, charge, capacity = counts[:3]
        if current is None or charge is None or not capacity:
            self.interrupt()
            return
        if (capacity - charge if current > 0 else charge) < GAUGE_CATCHES_UP * capacity:
            self.interrupt()
            return
        last, self._last = self._last, (now, current, charge)
        if last is None:
            return
        # Some gauges move in steps of 1 %, so a stretch runs from one step to another.
        step = charge - last[2]
        if stretch := self._stretch:
            stretch.counted += (last[1] + current) / 2 * (now - last[0])
            stretch.pauses.add(round((now - last[0]) / PAUSE_STEP))
            size = abs(current)
            stretch.least, stretch.most = min(stretch.least, size), max(stretch.most, size)
            took, moved = now - stretch.began, charge - stretch.charge
            is_steady = stretch.most <= UNSTEADY * stretch.least
            is_irregular = len(stretch.pauses) >= IRREGULAR and (is_steady or took >= SAMPLED_FOR)
            share = STRETCH if in_use else STRETCH_TO_FIND
            is_enough = step and took >= SHORTEST and abs(moved) >= share * capacity
            if took > LONGEST:
                self.wants_spot_checks = False
            elif not is_enough or (self.wants_spot_checks and not is_irregular):
                return
            # Back across the step at which it began, such a gauge has moved for nothing.
            elif stretch.is_rising == (moved > 0):
                latest = _compare(stretch.counted / took, 3600 * moved / took, ratios, in_use)
                self._judge(latest._replace(was_irregular=is_irregular), in_use, is_overheard)
                if not is_overheard:
                    self._plan_spot_checks(latest, ratios, in_use, now)
        self._stretch = _Stretch(now, charge, step > 0) if step else None

    def has_lately_found(self, ratio: float) -> bool:
        """Tell whether the last stretches all fit this ratio, however they were sampled."""
        return [each.ratio for each in self._compared] == [ratio] * STRETCHES

    def _judge(self, latest: ChargeComparison, in_use: float | None, is_overheard: bool) -> None:
        last = self._compared = [*self._compared, latest][-STRETCHES:]
        self.has_agreed |= in_use is not None and latest.ratio == in_use
        levels = [abs(each.read) for each in last]
        is_fair = (
            all(each.was_irregular for each in last)
            or max(levels) >= LEVELS * min(levels)
            # A listener has only the master's pace, and with no scale it has nothing to show.
            or (is_overheard and in_use is None)
        )
        agree = latest.ratio and self.has_lately_found(latest.ratio)
        if agree and is_fair and not (self.proof and self.proof.ratio == latest.ratio):
            self.proof = latest

    def _plan_spot_checks(
        self, latest: ChargeComparison, ratios: Collection[float], in_use: float | None, now: float
    ) -> None:
        # A load that pulses blurs the factor, but leaves it nearer to the other ratio.
        seen = latest.by_gauge / latest.read if latest.read else 0
        nearest = seen > 0 and min(ratios, key=lambda ratio: abs(math.log(seen / ratio)))
        self._spot_checked = self._spot_checked + 1 if self.wants_spot_checks else 0
        believed = self.proof.ratio if self.proof else in_use
        is_suspect = nearest not in (False, believed) and self._spot_checked < MOST_SPOT_CHECKED
        if self.wants_spot_checks and not is_suspect:
            self._rests_until = now + REST
        self.wants_spot_checks = is_suspect and now >= self._rests_until


def _compare(
    read: float, by_gauge: float, ratios: Collection[float], in_use: float | None
) -> ChargeComparison:
    seen = by_gauge / read if read else 0
    margins = ((ratio, _LOOSE if ratio == in_use else _TIGHT) for ratio in ratios)
    fitting = (ratio for ratio, (low, high) in margins if low <= seen / ratio <= high)
    return ChargeComparison(read, by_gauge, next(fitting, None), was_irregular=False)
