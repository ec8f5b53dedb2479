"""All checks of one pack, and what they have learnt."""

from dataclasses import dataclass, field

from ...model.chemistry import LFP, Chemistry
from ...model.reading import Reading
from .capacity import CapacityCounter
from .dead_cells import DeadCells
from .findings import Finding, Sample
from .gauge import Gauge, GaugeRecord
from .knees import Knees, KneeVisits
from .resistance import Resistance, ResistanceRecord
from .share import ParallelPack, Share, ShareRecord

# Seconds between two readings, of which a longer time is no longer watched.
LONGEST_PAUSE = 1800.0


@dataclass(slots=True)
class HealthRecord:
    """What takes days to learn."""

    # Counted in seconds that the pack was watched, so that no wrong clock or outage can age it.
    age: float = 0.0
    resistance: ResistanceRecord = field(default_factory=ResistanceRecord)
    top: KneeVisits = field(default_factory=KneeVisits)
    bottom: KneeVisits = field(default_factory=KneeVisits)
    gauge: GaugeRecord = field(default_factory=GaugeRecord)
    share: ShareRecord = field(default_factory=ShareRecord)
    capacity: float | None = None


class PackHealth:
    """Keeps a record up to date in place."""

    def __init__(self, record: HealthRecord, chemistry: Chemistry) -> None:
        """Go on from what was stored."""
        self.record = record
        self.is_lfp = chemistry is LFP
        self.resistance = Resistance(record.resistance)
        self.share = Share(record.share)
        self.sample: Sample | None = None
        self._ends = (3.45, 3.1) if self.is_lfp else (4.1, 3.4)
        self._dead = DeadCells()
        self._knees = Knees(record.top, record.bottom)
        self._gauge = Gauge(record.gauge, lfp=self.is_lfp)
        self._counter = CapacityCounter()
        self._reading: Reading | None = None
        self._seen_at: float | None = None

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self.sample = self._seen_at = None
        for check in (self.resistance, self._dead, self._knees, self._gauge, self._counter):
            check.interrupt()

    def see(self, reading: Reading, now: float, date: float) -> None:
        """Take in a new reading, with its time on a monotonic clock and its Unix time."""
        record = self.record
        if self._seen_at is not None and now - self._seen_at > LONGEST_PAUSE:
            self.interrupt()
        self._dead.see(reading)
        elapsed = 0 if self._seen_at is None else now - self._seen_at
        self.sample = sample = Sample.at(reading, record.age + elapsed, elapsed)
        if sample is None:
            return
        self._reading, self._seen_at, record.age = reading, now, sample.age
        self.resistance.see(sample)
        self._gauge.see(sample, date)
        if self.is_lfp:
            self._knees.see(sample, self._dead.down, record.resistance.named)
            if self._dead.down:
                self._counter.interrupt()
            elif capacity := self._counter.see(sample, is_full=self._gauge.is_full):
                record.capacity = capacity

    def as_parallel_pack(self) -> ParallelPack | None:
        """Return the pack as its parallel ones see it, if it has answered."""
        if self.sample is None or self._reading is None:
            return None
        return ParallelPack(self.share, self.sample, self._reading, self._ends)

    def findings(self) -> list[Finding]:
        """Return all that stands, the most urgent first."""
        return [
            *self._dead.findings,
            *self.resistance.findings,
            *self.share.findings,
            *self._knees.findings,
            *self._gauge.findings(self.record.age),
        ]
