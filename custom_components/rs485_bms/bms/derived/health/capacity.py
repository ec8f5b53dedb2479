"""Counting the charge from full to LFP's lower knee."""

from dataclasses import dataclass, field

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
# The gauge may stand in for a restart of so many seconds, and for this part of the capacity.
LONGEST_RESTART, MOST_BRIDGED = 2 * HOUR, 0.15
# The part of the capacity by which a coarse gauge can move at once.
GAUGE_STEP = 0.02


@dataclass(slots=True)
class CapacityCount:
    """A count that is under way. It is stored, so that a restart does not end it."""

    # The pack's age when it was full.
    began: float
    amp_hours: float = 0.0
    unseen: float = 0.0
    knees: list[float] = field(default_factory=lambda: [*KNEES])
    # Of the last reading: its Unix time, its current, and the Ah that the gauge showed.
    date: float = 0.0
    current: float = 0.0
    remaining: float | None = None


class CapacityCounter:
    """Counts the Ah of one discharge. Any gap but a restart ends the count without a value."""

    def __init__(self, count: CapacityCount | None) -> None:
        """Go on with a stored count, or else wait for the pack to be full."""
        self.count = count
        self._has_restarted = True
        self._at_knee = Streaks()

    def interrupt(self) -> None:
        """Give the count up, unless the pack has yet to answer after a restart."""
        if not self._has_restarted:
            self.count = None

    def _since_restart(self, sample: Sample, date: float, remaining: float | None) -> float | None:
        """Return the Ah that were drawn during a restart, by the gauge if that is believable."""
        count = self.count
        if (
            count is None
            or not (remaining and count.remaining)
            or date - count.date > LONGEST_RESTART
        ):
            return None
        drawn, hours = count.remaining - remaining, max(date - count.date, 0) / HOUR
        amperes = 2 * max(abs(count.current), abs(sample.current), 0.1 * sample.capacity)
        most = min(amperes * hours + GAUGE_STEP * sample.capacity, MOST_BRIDGED * sample.capacity)
        return drawn if abs(drawn) <= most else None

    def see(
        self, sample: Sample, date: float, remaining: float | None, *, is_full: bool
    ) -> float | None:
        """Take in a reading with its gauge's Ah. Return the capacity if it has reached a knee."""
        count, has_restarted, self._has_restarted = self.count, self._has_restarted, False
        hours, drawn = sample.elapsed / HOUR, None
        if has_restarted:
            drawn = self._since_restart(sample, date, remaining)
        elif count and sample.elapsed <= LONGEST_PAUSE:
            drawn = -(count.current + sample.current) / 2 * hours
        self.count = None
        if sample.coarse_step or not sample.cells:
            return None
        if is_full and (count is None or sample.current >= 0):
            count, drawn, hours = CapacityCount(sample.age), 0, 0
        if not (count and count.knees) or drawn is None or sample.age - count.began > LONGEST_COUNT:
            return None
        self.count = count
        count.date, count.current, count.remaining = round(date), sample.current, remaining
        count.amp_hours += drawn
        count.unseen += DEAD_BAND * hours * (not sample.current)
        low = sample.low - sample.sag
        # A single cell that collapses on the plateau is no knee.
        at_knee = low <= count.knees[0] and sample.level <= 3.25 and -MOST_LOAD <= sample.rate <= 0
        if not self._at_knee.lasts(at_knee):
            return None
        count.knees = [knee for knee in count.knees if knee < low]
        self._at_knee.interrupt()
        is_plausible = PLAUSIBLE[0] <= count.amp_hours / sample.capacity <= PLAUSIBLE[1]
        if sample.is_cold or count.unseen > MOST_UNSEEN * sample.capacity or not is_plausible:
            return None
        # The sag is reckoned on the high side.
        left = usual_soc(sample.low - sample.sag / 2)
        return round(count.amp_hours / (1 - left / 100), 1)
