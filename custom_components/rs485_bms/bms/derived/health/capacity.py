"""Counting the charge from full to LFP's lower knee."""

from ..streaks import Streaks
from .findings import HOUR, Sample

# The lowest cell's volts at the knee, and the part of the capacity that is above it.
KNEE, ABOVE_KNEE = 3.0, 0.965
# In capacities an hour. More than this pulls the cell to the knee too early.
MOST_LOAD = 0.6
# Seconds. Between slower readings too much goes unseen, and the current's offset adds up.
LONGEST_PAUSE, LONGEST_COUNT = 65.0, 48 * HOUR
# Of the capacity that the pack states. Beyond it, the current or a cell is misread.
PLAUSIBLE = (0.3, 1.5)


class CapacityCounter:
    """Counts the Ah of one discharge. Any gap in the readings ends the count without a value."""

    def __init__(self) -> None:
        """Wait for the pack to be full."""
        self._last: Sample | None = None
        self._began = self._amp_hours = self._capacities = 0.0
        self._at_knee = Streaks()

    def interrupt(self) -> None:
        """Give the count up."""
        self._last = None

    def see(self, sample: Sample, *, is_full: bool) -> float | None:
        """Take in a reading, and return the capacity in Ah if it ends a count."""
        last, self._last = self._last, None
        if sample.coarse_step or not sample.cells:
            return None
        if is_full and (last is None or sample.current >= 0):
            self._last, self._began, self._amp_hours, self._capacities = sample, sample.age, 0, 0
            return None
        if (
            last is None
            or sample.elapsed > LONGEST_PAUSE
            or sample.age - self._began > LONGEST_COUNT
        ):
            return None
        self._amp_hours -= (last.current + sample.current) / 2 * sample.elapsed / HOUR
        self._capacities -= (last.rate + sample.rate) / 2 * sample.elapsed / HOUR
        # A single cell that collapses on the plateau is no knee.
        at_knee = sample.low <= KNEE and sample.level <= 3.25 and -MOST_LOAD <= sample.rate <= 0
        if not self._at_knee.lasts(at_knee, sample.age):
            self._last = sample
            return None
        is_sound = not sample.is_cold and PLAUSIBLE[0] <= self._capacities <= PLAUSIBLE[1]
        return round(self._amp_hours / ABOVE_KNEE, 1) if is_sound else None
