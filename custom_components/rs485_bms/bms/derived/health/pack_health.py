"""All checks of one pack, and what they have learnt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from ...model.chemistry import LFP, Chemistry
from ...model.reading import Part, Reading
from .capacity import CapacityCount, CapacityCounter
from .dead_cells import DeadCells
from .findings import Advice, Finding, Sample, Wait
from .gauge import Gauge, GaugeRecord
from .knees import Knees, KneeVerdicts, KneeVisits
from .load import Load
from .protection import Cause, Protections, lacking_cells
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
    count: CapacityCount | None = None


class Circumstances(NamedTuple):
    """What limits the conclusions that can be drawn from a reading."""

    # A gateway repeats old replies, which makes a brief peak look lasting.
    is_cached: bool = False
    # In a stack's summary, the extreme cell may be in a pack that carries none of the current.
    is_summary: bool = False
    is_chemistry_in_doubt: bool = False
    # When the parts were sent that may be older than the current.
    sent_at: Mapping[Part, float] = MappingProxyType({})

    @property
    def hide_protections(self) -> Wait | None:
        """Return why no protection can be judged, if so."""
        return Wait.SUMMARY if self.is_summary else Wait.CACHED if self.is_cached else None


_PLAIN = Circumstances()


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
        self.protections = Protections(chemistry)
        self._load = Load()
        self._dead = DeadCells()
        self._knees = Knees(record.top, record.bottom, record.verdicts)
        self._gauge = Gauge(record.gauge, lfp=self.is_lfp)
        self._counter = CapacityCounter(record.count)
        # Set by the reading that has ended a count.
        self.new_capacity: float | None = None
        self._reading: Reading | None = None
        self._seen_at: float | None = None
        self._circumstances = _PLAIN

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self.protections.interrupt()
        self._interrupt_samples()

    def _interrupt_samples(self) -> None:
        self.sample = self._seen_at = None
        for check in (self.resistance, self._dead, self._knees, self._gauge, self._counter):
            check.interrupt()
        self.record.count = self._counter.count

    def see(
        self, reading: Reading, now: float, date: float, circumstances: Circumstances = _PLAIN
    ) -> bool:
        """Take in a new reading, with its time on a monotonic clock and its Unix time.

        Tell whether the pack's settings should be read again, since it has just passed a limit.
        """
        self._circumstances, self.new_capacity = circumstances, None
        if self._seen_at is not None and now - self._seen_at > LONGEST_PAUSE:
            self.interrupt()
        if circumstances.hide_protections:
            self.protections.interrupt()
        is_in_doubt, ripple = circumstances.is_chemistry_in_doubt, self._load.ripple
        has_passed_limit = self.protections.see(
            reading, ripple, now, circumstances.sent_at, knows_chemistry=not is_in_doubt
        )
        if is_in_doubt:
            self._interrupt_samples()
        else:
            self._see_sample(reading, now, date)
        return has_passed_limit

    def _see_sample(self, reading: Reading, now: float, date: float) -> None:
        record = self.record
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
            remaining = reading.values.get("remaining_capacity")
            if remaining is None and sample.soc is not None:
                remaining = sample.soc / 100 * sample.capacity
            if self._dead.down:
                self._counter.count = None
            elif capacity := self._counter.see(
                sample, date, remaining, is_full=self._gauge.is_full
            ):
                record.capacity = self.new_capacity = capacity
            record.count = self._counter.count

    def _blind_causes(self, reading: Reading) -> dict[Cause, Wait]:
        """Return each cause of a failed protection that cannot be judged, with the reason."""
        if reason := self._circumstances.hide_protections:
            return dict.fromkeys(Cause, reason)
        return self.protections.waiting(reading)

    def waiting(self, reading: Reading) -> dict[str, Wait]:
        """Return what each check waits for that has not had enough evidence to pass a pack.

        A failed protection has several causes. Unless all wait for the same, each is named.
        """
        record, share, is_in_doubt = (
            self.record,
            self.share,
            self._circumstances.is_chemistry_in_doubt,
        )
        cells, blind = lacking_cells(reading), self._blind_causes(reading)
        unknown = Wait.CHEMISTRY if is_in_doubt else Wait.NO_CURRENT
        current = None if self.sample else unknown
        lfp = cells or current or (None if self.is_lfp else Wait.NOT_LFP)
        is_measured, has_shared = self.resistance.median, share.has_worked and share.is_parallel
        steps = Wait.COARSE_CELLS if self.sample and self.sample.coarse_step else Wait.LOAD_STEPS
        load = Wait.NO_LOAD if share.is_parallel else Wait.NO_PARALLEL_PACK
        protections = {f"{Advice.PROTECTION_FAILED}_{cause}": why for cause, why in blind.items()}
        if blind.keys() == set(Cause):
            protections = protections if len(set(blind.values())) > 1 else {}
            protections[Advice.PROTECTION_FAILED] = blind[Cause.OVERVOLTAGE]
        elif blind:
            protections[Advice.PROTECTION_FAILED] = Wait.IN_PART
        reasons: dict[str, Wait | None] = {
            **protections,
            Advice.CELL_DEAD: cells or (Wait.CHEMISTRY if is_in_doubt else None),
            Advice.CELL_RESISTANCE_HIGH: cells or current or (None if is_measured else steps),
            Advice.CURRENT_SHARE_LOW: current or (None if has_shared else load),
            **{key: lfp or wait for key, wait in self._knees.waiting.items()},
            Advice.GAUGE_ERROR: lfp or (None if record.gauge.full_at else Wait.NOT_SEEN_FULL),
        }
        return {str(key): reason for key, reason in reasons.items() if reason}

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
