"""Each cell's resistance with its joint, from steps in the current."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
import math
from statistics import fmean, median
from typing import NamedTuple

from .findings import DAY, Advice, Finding, Sample

# Seconds. The cells' readings lag the current's; later, the cells' chemistry adds to the step.
SETTLED = 4.5
LATEST = 12.0
LONGEST_STEP = 45.0
# Amperes. A current counts as steady within the first, 3 % or its ripple. A step needs the
# second, and so many times what the ripple leaves of uncertainty.
STEADY, SMALLEST_STEP, SURE = 1.5, 5.5, 4
# The readings that are averaged on each side of a step.
AVERAGED = 6
# A larger step counts no more than one of this size, lest a single one decide.
FULL_WEIGHT = 40.0
# Near the ends the voltage moves by itself.
SOC_RANGE = (10, 95)
# In mΩ. No cell that works has more, so such a step was none.
MOST = 50.0
FEWEST_STEPS = 6
# Small steps are kept in larger numbers: until the squares of their mV add up to the third.
KEPT_STEPS, MOST_STEPS, ENOUGH = 20, 100, 200
STALE = 30 * DAY
# The uncertainty of the median, as a part of it, above which there is no value.
MOST_ERROR = 0.08
# Times the median at which a cell is named and is cleared, and the least excess in mΩ.
HIGH, SOUND, LEAST_EXCESS = 1.9, 1.6, 0.1
# By how many times its own scatter from step to step a cell must stand out.
SIGNIFICANT = 5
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
    # The uncertainty that the ripple leaves in the current, squared.
    variance: float


def _plateau(for_current: Sequence[Sample], for_cells: Sequence[Sample]) -> _Plateau:
    cells = [fmean(cell) for cell in zip(*(sample.cells for sample in for_cells), strict=True)]
    current = fmean(sample.current for sample in for_current)
    return _Plateau(
        for_cells[-1].age, current, cells, for_cells[-1].ripple ** 2 / 3 / len(for_current)
    )


class StepFinder:
    """Compares settled readings on either side of each step."""

    def __init__(self) -> None:
        """Start with no past."""
        # The readings since the current last changed, when that was, and their mean current.
        self._steady: deque[Sample] = deque(maxlen=AVERAGED + 1)
        self._began = self._current = 0.0
        self._before: Sequence[Sample] = ()

    def interrupt(self) -> None:
        """Forget the readings so far."""
        self._before = ()
        self._steady.clear()

    def see(self, sample: Sample) -> LoadStep | None:
        """Take in a reading, and return the step that it completes."""
        steady, step = self._steady, None
        count = len(steady)
        band = max(STEADY, 0.03 * abs(self._current), sample.ripple * (1 + (count or 1) ** -0.5))
        if count and abs(sample.current - self._current) <= band:
            self._current += (sample.current - self._current) / (count + 1)
            steady.append(sample)
            is_enough = sample.age - self._began > LATEST and (
                sample.ripple < STEADY / 2 or count >= AVERAGED - 1
            )
            return self._complete() if self._before and (is_enough or count >= AVERAGED) else None
        if settled := [each for each in steady if each.age - self._began >= SETTLED]:
            step = self._complete()
            # Under ripple, the last reading may already be of the step.
            self._before = settled[:-1] if sample.ripple > STEADY and settled[1:] else settled
        steady.clear()
        steady.append(sample)
        self._began, self._current = sample.age, sample.current
        return step

    def _complete(self) -> LoadStep | None:
        earlier, self._before = self._before, ()
        settled = [each for each in self._steady if each.age - self._began >= SETTLED]
        if not (earlier and settled):
            return None
        if abs(self._current - earlier[-1].current) < SMALLEST_STEP - earlier[-1].ripple:
            return None
        early = [each for each in settled if each.age - self._began <= LATEST] or settled[:1]
        before, after = _plateau(earlier, earlier), _plateau(self._steady, early)
        amperes = after.current - before.current
        smallest = max(SMALLEST_STEP, SURE * math.sqrt(before.variance + after.variance))
        if abs(amperes) < smallest or after.age - before.age > LONGEST_STEP:
            return None
        by_cell = [
            round(1000 * (new - old) / amperes, 3)
            for old, new in zip(before.cells, after.cells, strict=True)
        ]
        is_step = 0 < median(by_cell) < MOST
        return LoadStep(round(after.age), round(abs(amperes), 1), by_cell) if is_step else None


def _needed(steps: list[LoadStep]) -> list[LoadStep]:
    """Return as many of the last steps as it takes to average the cells' noise away."""
    ohms, total = median(median(step.by_cell) for step in steps), 0.0
    for count, step in enumerate(reversed(steps), 1):
        total += (step.amperes * ohms) ** 2
        if count >= MOST_STEPS or (count >= KEPT_STEPS and total >= ENOUGH):
            return steps[-count:]
    return steps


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

    def see(self, sample: Sample, *, is_balancing: bool) -> None:
        """Take in a reading, and whether a balancer may be spoiling it."""
        steps = self._record.steps
        count, self._count = self._count, len(sample.cells)
        in_range = sample.soc is None or SOC_RANGE[0] <= sample.soc <= SOC_RANGE[1]
        if sample.coarse_step or is_balancing or not (in_range and count and count == self._count):
            self.interrupt()
        elif step := self._finder.see(sample):
            steps[:] = _needed([*(each for each in steps if len(each.by_cell) == count), step])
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
        # So many steps of equal weight would say as much.
        counted = sum(weights) ** 2 / sum(weight**2 for weight in weights)
        if spread / math.sqrt(counted) > MOST_ERROR * middle:
            # The cells that were named have not been seen to be sound.
            self.by_cell, self.median = [], None
            self.findings = self.findings or self._describe(by_cell, middle)
            return

        def is_high(number: int, value: float) -> bool:
            if number in record.named:
                return value >= SOUND * middle
            if value < max(HIGH * middle, middle + LEAST_EXCESS):
                return False
            excesses = [s.by_cell[number - 1] - m for s, m in zip(steps, middles, strict=True)]
            scatter = math.sqrt(fmean([(each - value + middle) ** 2 for each in excesses], weights))
            return value - middle >= SIGNIFICANT * scatter / math.sqrt(counted)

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
