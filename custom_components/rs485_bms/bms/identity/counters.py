"""Noticing packs that were replaced or have changed places, by their cycles, capacity and charge.

Some boards number themselves, so while pack 2 is off, pack 3 answers as number 2. Read
through their master they give no serial number, and only their counters tell them apart. The
same goes for nameless packs that have been given equal settings.
"""

from collections.abc import Callable, Iterable
import math
from typing import NamedTuple

from ..derived.streaks import Streaks
from ..model.reading import Reading
from .record import DeviceRecords, PackRecord

CYCLES = "cycles"
# One pack's cycles stay within so many of what they were, plus so many for each hour since.
_SAME_CYCLES, _CYCLES_AN_HOUR = 2, 1
# The part of its capacity by which a gauge steps, and the most that it moves in an hour.
_STEP, _FASTEST = 0.003, 1.5
# Older Pylontechs step by exactly this.
_COARSE_STEP = 0.01


class Counters(NamedTuple):
    """A pack's counters at one time. Those from a record have neither time nor charge."""

    cycles: float
    full: float
    remaining: float | None = None
    time: float | None = None

    @classmethod
    def of(cls, reading: Reading, now: float) -> Counters | None:
        """Return a reading's counters, if it has them."""
        cycles, remaining = map(reading.values.get, ("cycles", "remaining_capacity"))
        full = reading.capacity
        # Counts without a scale tell packs apart just as well.
        if full is None and (counts := reading.evidence.counts):
            full, remaining = counts.full, counts.remaining
        return None if cycles is None or full is None else cls(cycles, full, remaining, now)

    def follow_from(self, earlier: Counters | None) -> bool:
        """Tell whether these are what the earlier ones could have become."""
        if earlier is None or self[:2] != earlier[:2]:
            return False
        if self.remaining is None or earlier.remaining is None:
            return True
        hours = ((self.time or 0) - (earlier.time or 0)) / 3600
        moved = abs(self.remaining - earlier.remaining)
        is_one_step = math.isclose(moved, _COARSE_STEP * self.full)
        return is_one_step or moved <= (_STEP + _FASTEST * hours) * self.full

    def may_grow_from(self, earlier: Counters) -> bool:
        """Tell whether one pack can have gone from the earlier ones to these, by one more cycle."""
        same_capacity = self._replace(cycles=earlier.cycles, full=earlier.full)
        return 0 <= self.cycles - earlier.cycles <= 1 and same_capacity.follow_from(earlier)

    def cycles_follow_from(self, earlier: Counters) -> bool:
        """Tell whether one pack can have had both counts. Those in a record may be of any age."""
        gained = self.cycles - earlier.cycles
        hours = math.inf if earlier.time is None else earlier.age(self.time or 0) / 3600
        return -_SAME_CYCLES <= gained <= _SAME_CYCLES + _CYCLES_AN_HOUR * hours

    def age(self, now: float) -> float:
        """Return their age in seconds. Those from a record are as old as the clock."""
        return now - (self.time or 0)


def _stored(record: PackRecord) -> Counters | None:
    return Counters(*record.counters[:2]) if record.counters else None


class CounterMatcher:
    """Tells whose counters turn up at one address."""

    def __init__(
        self, records: DeviceRecords, neighbours: Callable[[], Iterable[CounterMatcher]]
    ) -> None:
        """Go on from a device's records. The neighbours come the next in the chain first."""
        self.own_id = records.own.id
        # The counters as they last were while the device's own pack answered.
        self.own = _stored(records.own)
        # The id of the record whose counters answer here, and that id once it is borne out.
        self.suspected = self.resembles = records.present.resembles
        self.is_absent = False
        self._neighbours = neighbours
        self._last = _stored(records.present)
        self._since = 0.0
        # Whether the cycles here cannot be the own pack's, and whether that has lasted.
        self._cycles_jumped = self.has_other_cycles = bool(
            self.own and self._last and abs(self._last.cycles - self.own.cycles) > _SAME_CYCLES
        )
        self._jump = Streaks()

    @property
    def raise_doubt(self) -> bool:
        """Tell whether the counters that answer seem to be another pack's."""
        return bool(self.suspected) or self._cycles_jumped

    @property
    def are_settled(self) -> bool:
        """Tell whether it is decided whose record the latest counters belong in."""
        return self.suspected == self.resembles and self._cycles_jumped == self.has_other_cycles

    def start_again(self) -> None:
        """Take the next counters as the own pack's, whatever they are."""
        self.own = self._last = None

    def see(self, counters: Counters, now: float) -> None:
        """Take in the counters of a new poll."""
        last, self._last, self.is_absent = self._last, counters, False
        if self.own and not counters.follow_from(last):
            if counters.follow_from(self.own):
                self.suspected = None
            elif other := self._holder_of(counters, now, self.own):
                self.suspected, self._since = other.own_id, now
        if self.own and abs(counters.cycles - self.own.cycles) <= _SAME_CYCLES:
            self._cycles_jumped = False
        elif self.own and last and not counters.cycles_follow_from(last):
            self._cycles_jumped = not counters.cycles_follow_from(self.own)
        self.review()
        # One reading can be junk. Counters that may be a neighbour's wait for that neighbour.
        is_decided = self._jump.lasts(self._cycles_jumped) and self.suspected == self.resembles
        self.has_other_cycles = self._cycles_jumped and (self.has_other_cycles or is_decided)
        if not self.raise_doubt:
            self.own = counters

    def _holder_of(self, counters: Counters, now: float, own: Counters) -> CounterMatcher | None:
        """Return the pack that had these counters."""
        # Our own pack may by now have reached the counters of one that left long ago.
        oldest = 3 * own.age(now) if counters.may_grow_from(own) else math.inf
        for each in self._neighbours():
            if each.own and counters.follow_from(each.own) and each.own.age(now) <= oldest:
                return each
        return None

    def review(self) -> None:
        """Believe a suspicion once that neighbour is missing, and drop it when it shows itself."""
        others = self._neighbours() if self.suspected else ()
        other = next((each for each in others if each.own_id == self.suspected), None)
        if other is None or (other.own and (other.own.time or 0) > self._since):
            self.suspected = self.resembles = None
        elif other.is_absent or other.suspected:
            self.resembles = self.suspected
