"""Cells that reach an end of LFP's curve before the others. Between the ends it is flat."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from ..streaks import Streaks
from .findings import DAY, HOUR, Advice, Finding, Sample

# A cell must be off in so many of so many visits to an end.
QUORUM, KEPT_VISITS = 2, 3
# A visit is over once the pack has been away so long, or by so many points of charge.
AWAY, AWAY_SOC = HOUR / 2, 5
STALE = 60 * DAY
# In capacities an hour. Above it a bad joint can pass for a knee.
RESTING = 0.05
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

    def regulars(self) -> set[int]:
        """Return the cells that were off in enough visits."""
        counts = Counter(cell for visit in self.visits for cell in visit)
        return {cell for cell, count in counts.items() if count >= QUORUM}


def _at_top(sample: Sample) -> list[int]:
    is_near = sample.rate <= RESTING or (sample.rate <= 0.3 and (sample.soc or 0) >= 80)
    if sample.high < 3.42 or not is_near or (level := sample.median) < 3.33:
        return []
    # The further up the knee the others are, the less charge a lead stands for.
    ahead = max(3.55, level + sample.coarse_step + (0.15 if level <= 3.42 else 0.2))
    behind = 3.37 - sample.coarse_step / 2 if level - sample.coarse_step / 2 >= 3.5 else 0
    return [
        *(n for n, cell in enumerate(sample.cells, 1) if cell >= ahead),
        *(-n for n, cell in enumerate(sample.cells, 1) if cell <= behind),
        *[_THERE] * (level >= 3.42),
    ]


def _at_bottom(sample: Sample) -> list[int]:
    is_low = sample.soc is not None and sample.soc <= 35 and not sample.is_cold
    if sample.low > 3.1 or not (
        abs(sample.rate) <= RESTING or (is_low and -0.6 <= sample.rate < 0)
    ):
        return []
    level = sample.median
    lead = 0.18 if level >= 3.14 else 0.3
    ahead = min(3.0, level - sample.coarse_step - lead) if level >= 3.05 else 0
    return [
        *(n for n, cell in enumerate(sample.cells, 1) if cell <= ahead),
        *[_THERE] * (level <= 3.1),
    ]


class _KneeWatch:
    """Notes the visits to one end."""

    def __init__(
        self, end: KneeVisits, signs: Callable[[Sample], list[int]], seconds: float
    ) -> None:
        self.streaks = Streaks(seconds)
        self._end = end
        self._signs = signs

    def see(self, sample: Sample, excused: Collection[int]) -> bool:
        """Take in a reading, and tell whether the visits have changed."""
        end = self._end
        signs = [sign for sign in self._signs(sample) if abs(sign) not in excused]
        if lasting := self.streaks.lasting(signs, sample.age):
            before = end.visits[-1] if end.is_open and end.visits else None
            earlier = end.visits[:-1] if end.is_open else end.visits
            visit = sorted({*lasting, *(before or ())} - {_THERE})
            end.visits = [*earlier, visit][-KEPT_VISITS:]
            end.age, end.soc, end.is_open = sample.age, sample.soc, True
            return visit != before
        if end.is_open and not signs:
            moved = 0 if sample.soc is None or end.soc is None else abs(sample.soc - end.soc)
            end.is_open = sample.age - end.age < AWAY and moved < AWAY_SOC
        if end.visits and sample.age - end.age > STALE:
            end.visits, end.is_open = [], False
            return True
        return False


class Knees:
    """A cell that is first at both ends is small. One that is off in another way is unbalanced."""

    def __init__(self, top: KneeVisits, bottom: KneeVisits) -> None:
        """Go on from what was stored."""
        self._top, self._bottom = top, bottom
        self._watches = _KneeWatch(top, _at_top, 60), _KneeWatch(bottom, _at_bottom, 20)
        self.findings = self._judge()

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        for watch in self._watches:
            watch.streaks.interrupt()

    def see(self, sample: Sample, dead: Collection[int], resistive: Collection[int]) -> None:
        """Take in a reading. Cells that are off for a known reason are left out."""
        excused = dead if abs(sample.rate) <= RESTING else {*dead, *resistive}
        if sample.cells and sum(watch.see(sample, excused) for watch in self._watches):
            self.findings = self._judge()

    def _judge(self) -> list[Finding]:
        top, bottom = self._top, self._bottom
        # One visit to the other end is enough to withhold the wrong advice.
        first = [
            {cell for cell in end.regulars().union(*end.visits[-1:]) if cell > 0}
            for end in (top, bottom)
        ]
        off = {abs(cell) for cell in top.regulars() | bottom.regulars()}
        small = off & first[0] & first[1]
        kinds = ((Advice.CELL_LOW_CAPACITY, small), (Advice.CELL_IMBALANCE, off - small))
        return [Finding(key, sorted(cells)) for key, cells in kinds if cells]
