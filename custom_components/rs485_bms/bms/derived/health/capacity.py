"""Counting the charge from full to LFP's lower knee."""

from ..streaks import Streaks
from .evidence import HOUR, Look

# The lowest cell's volts at the knee, and the part of the capacity that is above it.
KNEE, ABOVE_KNEE = 3.0, 0.965
# In capacities an hour. More than this pulls the cell to the knee too early.
MOST_LOAD = 0.6
# Seconds. Between slower readings too much goes unseen, and the current's offset adds up.
LONGEST_PAUSE, LONGEST_COUNT = 65.0, 48 * HOUR
# Of the capacity that the pack states. Beyond it, the current or a cell is misread.
PLAUSIBLE = (0.3, 1.5)


class CapacityCounter:
    """A count ends without a value at any gap."""

    def __init__(self) -> None:
        """Wait for the pack to be full."""
        self._last: Look | None = None
        self._began = self._amp_hours = self._capacities = 0.0
        self._at_knee = Streaks[bool](0)

    def interrupt(self) -> None:
        """Give the count up."""
        self._last = None

    def see(self, look: Look, *, is_full: bool) -> float | None:
        """Take in a reading, and return the capacity in Ah if it ends a count."""
        last, self._last = self._last, None
        if look.blur or not look.cells:
            return None
        if is_full and (last is None or look.current >= 0):
            self._last, self._began, self._amp_hours, self._capacities = look, look.age, 0, 0
            return None
        if last is None or look.elapsed > LONGEST_PAUSE or look.age - self._began > LONGEST_COUNT:
            return None
        self._amp_hours -= (last.current + look.current) / 2 * look.elapsed / HOUR
        self._capacities -= (last.rate + look.rate) / 2 * look.elapsed / HOUR
        # A single cell that collapses on the plateau is no knee.
        at_knee = look.low <= KNEE and look.level <= 3.25 and -MOST_LOAD <= look.rate <= 0
        if not self._at_knee.lasting([True] * at_knee, look.age):
            self._last = look
            return None
        is_sound = not look.is_cold and PLAUSIBLE[0] <= self._capacities <= PLAUSIBLE[1]
        return round(self._amp_hours / ABOVE_KNEE, 1) if is_sound else None
