"""All checks of one pack, and what they have learnt."""

from dataclasses import dataclass, field

from ...model.chemistry import LFP, Chemistry
from ...model.reading import Reading
from .capacity import CapacityCounter
from .dead_cells import DeadCells
from .findings import Advice, Finding, Sample, Wait
from .gauge import Gauge, GaugeRecord
from .knees import Knees, KneeVerdicts, KneeVisits
from .load import Load
from .protection import Protections
from .resistance import Resistance, ResistanceRecord
from .share import ParallelPack, Share, ShareRecord

# Seconds between two readings, of which a longer time is no longer watched.
LONGEST_PAUSE = 1800.0
# From these volts on, an LFP pack may be balancing without saying so.
BALANCING = 3.39


@dataclass(slots=True)
class HealthRecord:
    """What takes days to learn."""

    # Counted in seconds that the pack was watched, so that no wrong clock or outage can age it.
    age: float = 0.0
    resistance: ResistanceRecord = field(default_factory=ResistanceRecord)
    top: KneeVisits = field(default_factory=KneeVisits)
    bottom: KneeVisits = field(default_factory=KneeVisits)
    verdicts: KneeVerdicts = field(default_factory=KneeVerdicts)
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
        self.protections = Protections()
        # Set while a gateway repeats old replies, which makes a brief peak look lasting.
        self.is_cached = False
        self._load = Load()
        self._dead = DeadCells()
        self._knees = Knees(record.top, record.bottom, record.verdicts)
        self._gauge = Gauge(record.gauge, lfp=self.is_lfp)
        self._counter = CapacityCounter()
        self._reading: Reading | None = None
        self._seen_at: float | None = None
        self._is_in_doubt = False

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self.protections.interrupt()
        self._interrupt_samples()

    def _interrupt_samples(self) -> None:
        self.sample = self._seen_at = None
        for check in (self.resistance, self._dead, self._knees, self._gauge, self._counter):
            check.interrupt()

    def see(self, reading: Reading, now: float, date: float) -> None:
        """Take in a new reading, with its time on a monotonic clock and its Unix time."""
        record, self._is_in_doubt = self.record, False
        if self._seen_at is not None and now - self._seen_at > LONGEST_PAUSE:
            self.interrupt()
        self._see_protections(reading, now)
        self._dead.see(reading)
        elapsed = 0 if self._seen_at is None else now - self._seen_at
        self.sample = sample = Sample.at(reading, record.age + elapsed, elapsed, self._load)
        if sample is None:
            return
        self._reading, self._seen_at, record.age = reading, now, sample.age
        is_balancing = reading.flags.get("balancing") or (
            self.is_lfp and sample.median >= BALANCING
        )
        self.resistance.see(sample, is_balancing=bool(is_balancing))
        self._gauge.see(sample, date)
        if self.is_lfp:
            self._knees.see(sample, self._dead.down, record.resistance.named)
            if self._dead.down:
                self._counter.interrupt()
            elif capacity := self._counter.see(sample, is_full=self._gauge.is_full):
                record.capacity = capacity

    def see_protections_only(self, reading: Reading, now: float) -> None:
        """Take in a reading that the other checks cannot use, since the chemistry is in doubt."""
        self._interrupt_samples()
        self._is_in_doubt = True
        self._see_protections(reading, now)

    def _see_protections(self, reading: Reading, now: float) -> None:
        if self.is_cached:
            self.protections.interrupt()
        self.protections.see(reading, self._load.ripple, now)

    def waiting(self, reading: Reading) -> dict[Advice, Wait]:
        """Return what each check waits for that has not had enough evidence to pass a pack."""
        record, share = self.record, self.share
        cells = None if reading.cells and reading.cell_step else Wait.NO_CELLS
        unknown = Wait.CHEMISTRY if self._is_in_doubt else Wait.NO_CURRENT
        current = None if self.sample else unknown
        lfp = cells or current or (None if self.is_lfp else Wait.NOT_LFP)
        is_measured, has_shared = self.resistance.median, share.has_worked and share.is_parallel
        steps = Wait.COARSE_CELLS if self.sample and self.sample.coarse_step else Wait.LOAD_STEPS
        load = Wait.NO_LOAD if share.is_parallel else Wait.NO_PARALLEL_PACK
        limits = None if self.protections.can_judge else Wait.NO_LIMITS
        reasons = {
            Advice.PROTECTION_FAILED: Wait.CACHED if self.is_cached else limits,
            Advice.CELL_DEAD: (not reading.cells and cells)
            or (Wait.CHEMISTRY if self._is_in_doubt else None),
            Advice.CELL_RESISTANCE_HIGH: cells or current or (None if is_measured else steps),
            Advice.CURRENT_SHARE_LOW: current or (None if has_shared else load),
            **{key: lfp or wait for key, wait in self._knees.waiting.items()},
            Advice.GAUGE_ERROR: lfp or (None if record.gauge.full_at else Wait.NOT_SEEN_FULL),
        }
        return {key: reason for key, reason in reasons.items() if reason}

    def as_parallel_pack(self) -> ParallelPack | None:
        """Return the pack as its parallel ones see it, if it has answered."""
        if self.sample is None or self._reading is None:
            return None
        return ParallelPack(self.share, self.sample, self._reading, self._ends)

    def findings(self) -> list[Finding]:
        """Return all that stands, the most urgent first."""
        return [
            *self.protections.findings,
            *self._dead.findings,
            *self.resistance.findings,
            *self.share.findings,
            *self._knees.findings,
            *self._gauge.findings(self.record.age),
        ]
