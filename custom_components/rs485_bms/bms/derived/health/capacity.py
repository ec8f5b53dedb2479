"""Counting the charge from full to LFP's lower knee."""

from ..streaks import Streaks
from .curve import usual_soc
from .findings import HOUR, Sample

# The lowest cell's volts at rest. The count gives a value at each, the deeper the surer.
KNEES: tuple[float, ...] = (3.0, 2.85)
# In capacities an hour. More than this pulls the cell to the knee too early.
MOST_LOAD = 0.6
# Seconds. Between slower readings too much goes unseen, and the current's offset adds up.
LONGEST_PAUSE, LONGEST_COUNT = 65.0, 48 * HOUR
# A current that reads 0 can be so many amperes, which may hide this part of the capacity.
DEAD_BAND, MOST_UNSEEN = 1.0, 0.02
# Of the capacity that the pack states. Beyond it, the current or a cell is misread.
PLAUSIBLE = (0.3, 1.5)


class CapacityCounter:
    """Counts the Ah of one discharge. Any gap in the readings ends the count without a value."""

    def __init__(self) -> None:
        """Wait for the pack to be full."""
        self._last: Sample | None = None
        self._began = self._amp_hours = self._unseen = 0.0
        self._knees = KNEES
        self._at_knee = Streaks()

    def interrupt(self) -> None:
        """Give the count up."""
        self._last = None

    def see(self, sample: Sample, *, is_full: bool) -> float | None:
        """Take in a reading, and return the capacity in Ah if the pack has reached a knee."""
        last, self._last = self._last, None
        if sample.coarse_step or not sample.cells:
            return None
        if is_full and (last is None or sample.current >= 0):
            self._last, self._began, self._knees = sample, sample.age, KNEES
            self._amp_hours = self._unseen = 0
            return None
        is_over = sample.elapsed > LONGEST_PAUSE or sample.age - self._began > LONGEST_COUNT
        if last is None or is_over or not self._knees:
            return None
        self._last, hours = sample, sample.elapsed / HOUR
        self._amp_hours -= (last.current + sample.current) / 2 * hours
        self._unseen += DEAD_BAND * hours * (not sample.current)
        low = sample.low - sample.sag
        # A single cell that collapses on the plateau is no knee.
        at_knee = low <= self._knees[0] and sample.level <= 3.25 and -MOST_LOAD <= sample.rate <= 0
        if not self._at_knee.lasts(at_knee):
            return None
        self._knees = tuple(knee for knee in self._knees if knee < low)
        self._at_knee.interrupt()
        is_plausible = PLAUSIBLE[0] <= self._amp_hours / sample.capacity <= PLAUSIBLE[1]
        if sample.is_cold or self._unseen > MOST_UNSEEN * sample.capacity or not is_plausible:
            return None
        # The sag is reckoned on the high side.
        left = usual_soc(sample.low - sample.sag / 2)
        return round(self._amp_hours / (1 - left / 100), 1)
