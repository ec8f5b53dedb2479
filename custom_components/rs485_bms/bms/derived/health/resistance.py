"""Each cell's resistance with its joint, from steps in the current."""

from collections import deque
from dataclasses import dataclass, field
import math
from statistics import fmean, median
from typing import NamedTuple

from .findings import DAY, Advice, Finding, Sample

# Seconds. The cells' readings lag the current's; later, the cells' chemistry adds to the step.
SETTLED = 4.5
LATEST = 12.0
LONGEST_STEP = 45.0
# Amperes. A current counts as steady within the first or 3 %, and a step needs the second.
STEADY = 1.5
SMALLEST_STEP = 10.0
# A larger step counts no more than one of this size, lest a single one decide.
FULL_WEIGHT = 40.0
# Near the ends the voltage moves by itself.
SOC_RANGE = (10, 95)
# In mΩ. No cell that works has more, so such a step was none.
MOST = 50.0
FEWEST_STEPS = 6
KEPT_STEPS = 20
STALE = 30 * DAY
# The uncertainty of the median, as a part of it, above which there is no value.
MOST_ERROR = 0.06
# Times the median at which a cell is named and is cleared, and the least excess in mΩ.
HIGH, SOUND, LEAST_EXCESS = 2.2, 1.8, 0.3
# The part of the steps in which a cell must stand out.
QUORUM = 0.75
# How far the median and a cell move, as parts of themselves, before that is news.
MEDIAN_NOISE, CELL_NOISE = 0.04, 0.2


@dataclass(slots=True)
class LoadStep:
    """A step of the current, and the mΩ that each cell showed in it."""

    age: float
    amperes: float
    by_cell: list[float]


@dataclass(slots=True)
class ResistanceRecord:
    """The last steps, and the cells that are named."""

    steps: list[LoadStep] = field(default_factory=list)
    named: list[int] = field(default_factory=list)


class _Plateau(NamedTuple):
    age: float
    current: float
    cells: list[float]


def _mean(samples: deque[Sample]) -> _Plateau:
    cells = [fmean(cell) for cell in zip(*(sample.cells for sample in samples), strict=True)]
    return _Plateau(samples[-1].age, fmean(sample.current for sample in samples), cells)


class StepFinder:
    """Compares settled readings on either side of each step."""

    def __init__(self) -> None:
        """Start with no past."""
        self._first: Sample | None = None
        self._settled: deque[Sample] = deque(maxlen=3)
        self._before: _Plateau | None = None

    def interrupt(self) -> None:
        """Forget the readings so far."""
        self._first = self._before = None
        self._settled.clear()

    def see(self, sample: Sample) -> LoadStep | None:
        """Take in a reading, and return the step that it completes."""
        step, first = None, self._first
        if first and abs(sample.current - first.current) <= max(STEADY, 0.03 * abs(first.current)):
            if self._before and self._settled and sample.age - first.age > LATEST:
                step = self._complete()
            if sample.age - first.age >= SETTLED:
                self._settled.append(sample)
            return step
        if self._settled:
            step = self._complete()
            self._before = _mean(self._settled)
            self._settled.clear()
        self._first = sample
        return step

    def _complete(self) -> LoadStep | None:
        before, self._before = self._before, None
        if before is None:
            return None
        after = _mean(self._settled)
        amperes = after.current - before.current
        if abs(amperes) < SMALLEST_STEP or after.age - before.age > LONGEST_STEP:
            return None
        by_cell = [
            round(1000 * (new - old) / amperes, 3)
            for old, new in zip(before.cells, after.cells, strict=True)
        ]
        is_step = 0 < median(by_cell) < MOST
        return LoadStep(round(after.age), round(abs(amperes), 1), by_cell) if is_step else None


class Resistance:
    """Fits the last steps by least squares."""

    def __init__(self, record: ResistanceRecord) -> None:
        """Go on from what was stored."""
        # In mΩ. They stay as they are while a new fit differs only by its noise.
        self.by_cell: list[float] = []
        self.median: float | None = None
        self.findings: list[Finding] = []
        self._record = record
        self._finder = StepFinder()
        self._count = 0
        self._fit()

    def interrupt(self) -> None:
        """Let no step span a gap."""
        self._finder.interrupt()

    def see(self, sample: Sample) -> None:
        """Take in a reading."""
        steps = self._record.steps
        count, self._count = self._count, len(sample.cells)
        in_range = sample.soc is None or SOC_RANGE[0] <= sample.soc <= SOC_RANGE[1]
        if sample.coarse_step or not (in_range and count and count == self._count):
            self.interrupt()
        elif step := self._finder.see(sample):
            steps[:] = [each for each in steps[1 - KEPT_STEPS :] if len(each.by_cell) == count]
            steps.append(step)
            self._fit()
        if steps and sample.age - steps[0].age > STALE:
            del steps[0]
            self._fit()

    def _fit(self) -> None:
        record = self._record
        steps = record.steps
        weights = [min(step.amperes, FULL_WEIGHT) ** 2 for step in steps]
        by_cell = [fmean(cell, weights) for cell in zip(*(s.by_cell for s in steps), strict=True)]
        if len(steps) < FEWEST_STEPS:
            self.by_cell, self.median, self.findings, record.named = [], None, [], []
            return
        middle, middles = median(by_cell), [median(step.by_cell) for step in steps]
        spread = math.sqrt(fmean([(each - middle) ** 2 for each in middles], weights))
        if spread / math.sqrt(len(steps)) > MOST_ERROR * middle:
            # The cells that were named have not been seen to be sound.
            self.by_cell, self.median = [], None
            self.findings = self.findings or self._describe(by_cell, middle)
            return

        def is_high(number: int, value: float) -> bool:
            if number in record.named:
                return value >= SOUND * middle
            excesses = [s.by_cell[number - 1] - m for s, m in zip(steps, middles, strict=True)]
            agreeing = sum(excess >= (HIGH - 1) * middle / 2 for excess in excesses)
            stands_out = value >= max(HIGH * middle, middle + LEAST_EXCESS)
            return stands_out and agreeing >= QUORUM * len(steps)

        named = [number for number, value in enumerate(by_cell, 1) if is_high(number, value)]
        if named != record.named or self._has_moved(by_cell, middle):
            record.named = named
            self.by_cell, self.median = [round(each, 2) for each in by_cell], round(middle, 2)
            self.findings = self._describe(by_cell, middle)

    def _has_moved(self, by_cell: list[float], middle: float) -> bool:
        if self.median is None or len(by_cell) != len(self.by_cell):
            return True
        return abs(middle - self.median) > max(MEDIAN_NOISE * middle, 0.01) or any(
            abs(new - old) > CELL_NOISE * max(new, middle)
            for old, new in zip(self.by_cell, by_cell, strict=True)
        )

    def _describe(self, by_cell: list[float], middle: float) -> list[Finding]:
        return [
            Finding(Advice.CELL_RESISTANCE_HIGH, [number], round(value, 2), round(middle, 2))
            for number, value in enumerate(by_cell, 1)
            if number in self._record.named
        ]
