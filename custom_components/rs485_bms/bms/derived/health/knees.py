"""Cells that reach an end of LFP's curve before the others. Between the ends it is flat."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from ..streaks import Streaks
from .curve import usual_soc
from .findings import DAY, HOUR, Advice, Finding, Sample, Wait

# A cell must be off in so many of so many visits to an end.
QUORUM, KEPT_VISITS = 2, 3
# A visit is over once the pack has been away so long, or by so many points of charge.
AWAY, AWAY_SOC = HOUR / 2, 5
STALE = 60 * DAY
# In capacities an hour. Above it a bad joint can pass for a knee.
RESTING = 0.05
# Median volts without the load's sag. From the first, the cells are nearly full, and from the
# second a balancer works on them. Below the third, a few % of charge show in a cell's voltage.
NEARLY_FULL, BLED, DEEP = 3.38, 3.45, 3.13
# In mV from the median. Above these a cell is as full as the others, without a balancer and with.
AS_FULL, AS_FULL_IF_BLED = -12, -80
# At the bottom, a cell above the first has more left, and one below the second has no more.
MORE_LEFT, NO_MORE_LEFT = 35, 10
# At the top, a cell above this is still ahead when the balancer has had its time.
STILL_AHEAD = 100

# The sign that a pack is far enough into an end to show its cells' differences.
_THERE = 0


@dataclass(slots=True)
class KneeVisits:
    """The last visits to an end. Each lists the cells ahead, and as negatives those behind."""

    visits: list[list[int]] = field(default_factory=list)
    # When the pack was last there and with what charge, and whether that visit goes on.
    age: float = 0.0
    soc: float | None = None
    is_open: bool = False
    # The last visit's clearest view: the median cell's volts without the load's sag, each
    # cell's mV from the median, and whether the pack was near rest.
    level: float = 0.0
    margins: list[int] = field(default_factory=list)
    is_rested: bool = False

    @property
    def latest(self) -> set[int]:
        """Return the cells that stood out in the last visit."""
        return set(*self.visits[-1:])

    def regulars(self) -> set[int]:
        """Return the cells that stood out in enough visits."""
        counts = Counter(cell for visit in self.visits for cell in visit)
        return {cell for cell, count in counts.items() if count >= QUORUM}

    def margin(self, number: int) -> int | None:
        """Return a cell's mV from the median at the last visit, if there was one."""
        return self.margins[number - 1] if self.visits and number <= len(self.margins) else None


@dataclass(slots=True)
class KneeVerdicts:
    """The cells that are named. Each stays so until the two ends say otherwise."""

    small: list[int] = field(default_factory=list)
    unbalanced: list[int] = field(default_factory=list)


def _at_top(sample: Sample) -> list[int]:
    """Return the cells ahead and behind.

    A balancer makes a cell read up to 60 mV off. So a smaller difference counts only on
    the way down from full, once all cells are too low to be bled.
    """
    level, step = sample.median, sample.coarse_step
    if sample.high < 3.37 or level < 3.33:
        return []
    cells = list(enumerate(sample.cells, 1))
    if sample.high < 3.41:
        is_clear = sample.rate >= -0.15 and sample.sag <= 0 and level >= 3.37 and not step
        behind = min(3.35, level - 0.03)
        signs = [*(-n for n, cell in cells if cell <= behind), *[_THERE] * (level >= NEARLY_FULL)]
        return signs if is_clear else []
    if not (sample.rate <= RESTING or (sample.rate <= 0.3 and (sample.soc or 0) >= 80)):
        return []
    # The further up the knee the others are, the less charge a lead stands for.
    ahead = max(3.5 + step / 2, level + step + (0.15 if level <= 3.42 else 0.2))
    is_high = sample.level - max(sample.sag, 0) >= 3.5
    behind = 3.385 - step / 2 if is_high else 0
    return [
        *(n for n, cell in cells if cell >= ahead),
        *(-n for n, cell in cells if cell <= behind),
        *[_THERE] * is_high,
    ]


def _at_bottom(sample: Sample) -> list[int]:
    """Return the cells that have several points of charge less than the others."""
    level, step = sample.median - sample.sag, sample.coarse_step
    if sample.low > 3.25 or sample.rate > RESTING or not -0.08 <= sample.sag <= 0.005:
        return []
    if sample.rate < -RESTING and (sample.soc is None or sample.soc > 35):
        return []
    low = [
        number
        for number, cell in enumerate(sample.cells, 1)
        if (volts := cell - sample.sag + step) <= min(3.05, level - 0.12)
        and usual_soc(level) - usual_soc(volts) >= 6
    ]
    return [*low, *[_THERE] * (level <= 3.23)]


class _KneeWatch:
    """Notes the visits to one end."""

    def __init__(
        self, end: KneeVisits, signs: Callable[[Sample], list[int]], seconds: float, way: int
    ) -> None:
        self._way = way
        self.streaks = Streaks(seconds)
        self._end = end
        self._signs = signs

    def see(self, sample: Sample, excused: Collection[int]) -> bool:
        """Take in a reading, and tell whether the visits have changed."""
        end = self._end
        if (signs := self._signs(sample)) and excused:
            signs = [sign for sign in signs if abs(sign) not in excused]
        if lasting := self.streaks.lasting(signs, sample.age):
            before = end.visits[-1] if end.is_open and end.visits else None
            earlier = end.visits[:-1] if end.is_open else end.visits
            visit = sorted({*lasting, *(before or ())} - {_THERE})
            end.visits = [*earlier, visit][-KEPT_VISITS:]
            end.age, end.soc, end.is_open = sample.age, sample.soc, True
            # The view counts in which the pack was furthest into the end.
            level = sample.median - sample.sag
            if visit == before and self._way * (level - end.level) < 0.005:
                return False
            end.level, end.is_rested = round(level, 3), abs(sample.rate) <= RESTING
            end.margins = [round(1000 * (cell - sample.median)) for cell in sample.cells]
            return True
        if end.is_open and not signs:
            moved = 0 if sample.soc is None or end.soc is None else abs(sample.soc - end.soc)
            end.is_open = sample.age - end.age < AWAY and moved < AWAY_SOC
        if end.visits and sample.age - end.age > STALE:
            end.visits, end.is_open = [], False
            return True
        return False


class Knees:
    """Tells a small cell from an unbalanced one. Either takes a view of both ends."""

    def __init__(self, top: KneeVisits, bottom: KneeVisits, verdicts: KneeVerdicts) -> None:
        """Go on from what was stored."""
        self._top, self._bottom, self._verdicts = top, bottom, verdicts
        self._watches = _KneeWatch(top, _at_top, 60, 1), _KneeWatch(bottom, _at_bottom, 20, -1)
        self.findings: list[Finding] = []
        # The end that has yet to show what is wrong with a cell that stands out at the other.
        self._undecided: Wait | None = None
        self._judge()

    @property
    def waiting(self) -> dict[Advice, Wait | None]:
        """Return what keeps each of the two checks from passing the pack."""
        top = None if self._top.visits else Wait.NOT_SEEN_FULL
        bottom = None if self._bottom.visits else Wait.NOT_SEEN_LOW
        return {
            Advice.CELL_LOW_CAPACITY: top or bottom or self._undecided,
            Advice.CELL_IMBALANCE: top or self._undecided,
        }

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        for watch in self._watches:
            watch.streaks.interrupt()

    def see(self, sample: Sample, dead: Collection[int], resistive: Collection[int]) -> None:
        """Take in a reading. Cells that are off for a known reason are left out."""
        excused = dead if abs(sample.rate) <= RESTING else {*dead, *resistive}
        if sample.cells and sum(watch.see(sample, excused) for watch in self._watches):
            self._judge()

    def _is_as_full(self, number: int) -> bool:
        top = self._top
        margin, least = top.margin(number), AS_FULL_IF_BLED if top.level >= BLED else AS_FULL
        is_level = margin is not None and margin >= least and top.level >= NEARLY_FULL
        return is_level or number in top.latest

    def _kind(self, number: int) -> Advice | None:
        """Return what the two ends show of a cell that stands out, if they show it."""
        top, bottom = self._top, self._bottom
        if -number in top.latest | top.regulars():
            return Advice.CELL_IMBALANCE
        # Balancing at the top can mend what the bottom has shown before.
        is_in_order = bottom.age > top.age
        if number in bottom.latest | bottom.regulars():
            is_small = number in bottom.latest and self._is_as_full(number)
            is_sure = is_in_order or number in top.latest
            return Advice.CELL_LOW_CAPACITY if is_small and is_sure else None
        # It is ahead at the top. A small cell can be that without being first at the bottom.
        if (margin := bottom.margin(number)) is None:
            return None
        if margin >= MORE_LEFT or (top.level >= NEARLY_FULL and margin > -MORE_LEFT):
            return Advice.CELL_IMBALANCE
        is_small = margin <= -MORE_LEFT or (margin <= NO_MORE_LEFT and bottom.level <= DEEP)
        is_sure = is_in_order and (top.margin(number) or 0) >= STILL_AHEAD
        return Advice.CELL_LOW_CAPACITY if is_small and is_sure else None

    def _earlier_kind(self, number: int) -> Advice | None:
        if number in self._verdicts.small:
            return Advice.CELL_LOW_CAPACITY
        is_balanced = self._is_as_full(number) and number not in self._top.regulars()
        is_named = number in self._verdicts.unbalanced and not is_balanced
        return Advice.CELL_IMBALANCE if is_named else None

    def _judge(self) -> None:
        top, bottom, verdicts = self._top, self._bottom, self._verdicts
        # One visit to each end is as good as two to one. At rest, no joint can be the cause.
        suspects = bottom.latest
        if not bottom.is_rested:
            suspects &= {abs(cell) for cell in top.latest} | {*verdicts.small, *verdicts.unbalanced}
        suspects |= {abs(cell) for cell in top.regulars() | bottom.regulars()}
        kinds = {n: self._kind(n) or self._earlier_kind(n) for n in sorted(suspects)}
        verdicts.small, verdicts.unbalanced, unclear = (
            [number for number, kind in kinds.items() if kind is key]
            for key in (Advice.CELL_LOW_CAPACITY, Advice.CELL_IMBALANCE, None)
        )
        low = bottom.latest | bottom.regulars()
        lacks_top = any(number in low and not self._is_as_full(number) for number in unclear)
        wait = Wait.NOT_SEEN_FULL if lacks_top else Wait.NOT_SEEN_LOW
        self._undecided = wait if unclear else None
        named = {
            Advice.CELL_LOW_CAPACITY: verdicts.small,
            Advice.CELL_IMBALANCE: verdicts.unbalanced,
        }
        self.findings = [Finding(key, cells) for key, cells in named.items() if cells]
