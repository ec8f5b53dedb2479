"""Judging which pack answers at one address, from what is read there."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
import math
from typing import NamedTuple

from ..derived.streaks import Streaks
from ..model.profile import Fingerprint, Scales
from ..model.reading import Reading
from ..protocols.base import Protocol
from .cell_count import implied_cell_count
from .counters import CYCLES, CounterMatcher, Counters
from .fingerprint import (
    CAPACITY,
    CELL_COUNT,
    MODEL,
    PLACE,
    RATINGS,
    SERIALS,
    differences,
    have_equal_serials,
    is_same,
    ratings,
    serials,
)
from .profiler import Profiler
from .record import Configuration, DeviceRecords, PackRecord
from .verdict import Comparison, Neighbour, Verdict, is_anonymous

# Between two polls, one pack's values move less than this.
_STEADY = {"cycles": 1, "soc": 10, CAPACITY: 0}
_STEADY_CAPACITY = 0.02
# Seconds after which names that do not come are taken to be those in the record.
WAIT_FOR_NAMES = 60.0


class SlowValues(NamedTuple):
    """A pack's names and settings, and when each was read. None stands for not read yet."""

    names: Fingerprint
    settings: Mapping[str, float] | None
    names_at: float
    settings_at: float
    maker: str | None = None


_NOTHING_READ = SlowValues({}, None, -math.inf, -math.inf)


def looks_like_two_packs(last: Reading, reading: Reading) -> bool:
    """Tell whether more has changed between two readings in a row than does in one pack."""
    before, now = last.evidence, reading.evidence
    if now.cell_count not in (None, before.cell_count) or now.fingerprint != before.fingerprint:
        return True
    most = _STEADY | {"full_capacity": _STEADY_CAPACITY * (last.values.get("full_capacity") or 0)}
    return any(
        abs(new - old) > limit
        for key, limit in most.items()
        if (old := last.values.get(key)) is not None
        and (new := reading.values.get(key)) is not None
    )


def _has_plausible_capacity(reading: Reading) -> bool:
    design, full = map(reading.values.get, (CAPACITY, "full_capacity"))
    return bool(design and full and 0.5 <= full / design <= 1.5)


class IdentityTracker:
    """Takes observations at one address, and gives a verdict and the profile to decode with.

    What it learns goes into the record of the pack that answers. When another pack answers, or the
    owner gives this one another chemistry or scale, it starts a new `profiler`.
    """

    def __init__(
        self,
        records: DeviceRecords,
        protocol: Protocol,
        address: int,
        bus: Sequence[IdentityTracker] = (),
        save_soon: Callable[[], None] = lambda: None,
    ) -> None:
        """Go on from a device's records. `bus` holds the trackers of all packs on its bus."""
        self.records = records
        self.protocol = protocol
        self.address = address
        self.save_soon = save_soon
        # Whether the pack may have answered at another address before its latest reading.
        self.was_elsewhere = False
        # A change in the device's form, until it is known which pack it is for.
        self.pending_configuration: Configuration | None = None
        # Set where the pack is only listened to, and so cannot be polled at other times.
        self.is_overheard = False
        self._bus = bus
        self._is_elsewhere = self._has_just_switched = False
        self._last: Reading | None = None
        self._now = 0.0
        self._details = _NOTHING_READ
        self._live: Fingerprint = {}
        self._read_again_from = 0.0
        self._unidentified_since: float | None = None
        self._changing: Collection[str] = ()
        self._counters = CounterMatcher(records, self._later_in_chain_first)
        self._begin()

    def _begin(self) -> None:
        """Start on the record of the pack that answers now."""
        self._new_values = Streaks()
        self._is_wavering = False
        self.profiler = Profiler(self.record, self.protocol, self.save_soon, self._must_withhold)

    def _must_withhold(self, scales: Scales) -> bool:
        """Tell whether the own pack needs a scale of its own, and this may be that pack or not."""
        if self.pending_configuration is not None:
            return True
        lacks_own = self.records.own.current_scale is not None and scales.current is None
        return lacks_own and self.verdict is Verdict.IN_DOUBT

    @property
    def record(self) -> PackRecord:
        """Return the record of the pack that answers."""
        return self.records.present

    @property
    def neighbours(self) -> list[IdentityTracker]:
        """Return the trackers of the other packs on the bus."""
        return [each for each in self._bus if each is not self]

    @property
    def verdict(self) -> Verdict:
        """Tell whether the pack that answers is the device's own."""
        if self.records.visitor:
            return Verdict.ANOTHER if self.comparison.proves_another else Verdict.IN_DOUBT
        if self._counters.raise_doubt:
            return Verdict.IN_DOUBT
        return Verdict.CONFIRMED if self.is_confirmed else Verdict.UNKNOWN

    @property
    def comparison(self) -> Comparison:
        """Return the evidence for the verdict."""
        own, names = self.records.own, self._details.names
        # A visitor starts with the own pack's serial numbers, which show nothing until read.
        unread = serials(own.fingerprint).items() - names.items()
        return self.compare(
            dict(each for each in self.record.fingerprint.items() if each not in unread), own
        )

    def compare(self, seen: Fingerprint, record: PackRecord) -> Comparison:
        """Hold a fingerprint against one of this device's records."""
        return Comparison(
            seen,
            record,
            [Neighbour(e.records.own.fingerprint, e.is_confirmed) for e in self.neighbours],
        )

    @property
    def is_confirmed(self) -> bool:
        """Tell whether all that can be read here has been, and is the own pack's."""
        return self._is_identified and not (self.records.visitor or self._counters.raise_doubt)

    @property
    def _is_identified(self) -> bool:
        """Tell whether the whole fingerprint has been read since there was a reason to."""
        known, details, since = self.record.fingerprint, self._details, self._read_again_from
        needs_names = serials(known) and self.protocol.identity_blocks
        needs_settings = ratings(known) and self.protocol.settings
        return (
            self.is_present
            and not self._is_wavering
            and not (needs_names and details.names_at < since)
            and not (needs_settings and details.settings_at < since)
        )

    @property
    def may_be_another_pack(self) -> bool:
        """Tell whether the latest readings may yet turn out to belong in another record."""
        since = self._unidentified_since
        has_waited = since is not None and self._now - since >= WAIT_FOR_NAMES
        return not (self._counters.are_settled and (self._is_identified or has_waited))

    @property
    def has_lost_own_pack(self) -> bool:
        """Tell whether another pack has taken the address, and the own has not turned up again."""
        if not self.records.visitor or self.comparison.serials_agree:
            return False
        return not any(self.is_visiting(each) for each in self.neighbours if each.records.visitor)

    def is_visiting(self, place: IdentityTracker) -> bool:
        """Tell whether this device's own pack is the visitor at another address."""
        own, visitor = self.records.own, place.record
        if place is self or visitor.resembles:
            return visitor.resembles == own.id
        comparison = self.compare(visitor.fingerprint, own)
        if comparison.serials_agree:
            return not differences(serials(visitor.fingerprint), own.fingerprint)
        # Its place is where it answers, and so no part of what is looked for.
        seen = {name: value for name, value in visitor.fingerprint.items() if name != PLACE}
        return is_same(seen, own.fingerprint)

    @property
    def resembled(self) -> IdentityTracker | None:
        """Return the neighbour whose counters the pack that answers has."""
        record_id = self.record.resembles
        return next((each for each in self.neighbours if each.records.own.id == record_id), None)

    @property
    def is_present(self) -> bool:
        """Tell whether any pack answers."""
        return self._last is not None

    @property
    def is_settling(self) -> bool:
        """Tell whether the capacity or the cell count has a new value that may still be junk."""
        last, settings = self._last, self._details.settings or {}
        return self._is_wavering or bool(
            last and not self.profiler.cells.is_settled(last, settings)
        )

    @property
    def is_anonymous(self) -> bool:
        """Tell whether the serial numbers of the pack that answers prove nothing."""
        neighbours = (Neighbour(each.records.own.fingerprint, False) for each in self.neighbours)
        return is_anonymous(self.record, neighbours)

    @property
    def identifying_fields(self) -> Fingerprint:
        """Return those values of the fingerprint by which the pack is known."""
        ignored = () if self.is_anonymous else RATINGS
        return {n: value for n, value in self.record.fingerprint.items() if n not in ignored}

    @property
    def fingerprint_as_read(self) -> Fingerprint:
        """Return the fingerprint without the values that only an earlier pack has given."""
        read = {*self._live, *self._details.names, *(self._details.settings or ())}
        return {name: value for name, value in self.record.fingerprint.items() if name in read}

    @property
    def settings_are_attributed(self) -> bool:
        """Tell whether the settings are known to be this pack's: its names were read after them."""
        details = self._details
        nameless = not (details.names or serials(self.record.fingerprint))
        return nameless or details.names_at >= details.settings_at

    def see_reading(self, reading: Reading, now: float) -> bool:
        """Take in a new poll, and tell whether it hints at another pack than the last one."""
        last, self._last, self._now = self._last, reading, now
        self.was_elsewhere, self._is_elsewhere = self._is_elsewhere, False
        is_suspect = looks_like_two_packs(last, reading) if last else self._may_mislead(reading)
        settings = self._details.settings or {}
        self.profiler.see_reading(reading, now, settings, is_overheard=self.is_overheard)
        sure = [*reading.evidence.fingerprint]
        if self._has_just_switched:
            # The record of a pack that has just turned up begins with this reading.
            self._has_just_switched, sure = False, [PLACE, CAPACITY, CELL_COUNT]
        elif CAPACITY not in self.record.fingerprint and _has_plausible_capacity(reading):
            sure.append(CAPACITY)
        self._see_live(reading, sure)
        own = self.records.own
        has_no_name = (
            self.protocol.may_move_up or own.serials_in_doubt or not serials(own.fingerprint)
        )
        if has_no_name and (counters := Counters.of(reading, now)):
            self._see_counters(counters)
        if not (self.protocol.settings and reading.mapped):
            self._take_configuration()
        if self._is_identified or self._unidentified_since is None or last is None:
            self._unidentified_since = None if self._is_identified else now
        return is_suspect

    def see_names(self, names: Fingerprint) -> None:
        """Take in the names. They come first, since they say whose the settings are."""
        self._see(names)

    def see_details(self, details: SlowValues) -> None:
        """Take in the names and the settings, as they were last read."""
        self._details = details
        has_own_serial = serials(details.names) and not self.is_anonymous
        if has_own_serial and self.profiler.scale.see_own_serial(details.names_at):
            self.save_soon()
        if self.profiler.scale.see_maker(details.maker, is_overheard=self.is_overheard):
            self.save_soon()
        self.profiler.revise()
        if (settings := details.settings) is None or (reading := self._last) is None:
            return
        is_attributed = self.is_anonymous or self.settings_are_attributed or self._changing
        if is_attributed and not self.protocol.is_set_up_by_owner:
            self._see(ratings(settings))
        self.profiler.cells.revise(reading, settings)
        if (count := reading.evidence.cell_count) and count == implied_cell_count(settings):
            self._live[CELL_COUNT] = count
            self._see({CELL_COUNT: count})
        # These settings have shown any change of pack, so they are the present one's.
        self._details = details
        self._take_configuration()
        self._note_equal_serials()
        self.profiler.chemistry.see_settings(settings)
        self.profiler.revise()

    def _take_configuration(self) -> None:
        if wanted := self.pending_configuration:
            self.pending_configuration = None
            self.records.configure(wanted)
            self._begin_again()

    def _note_equal_serials(self) -> None:
        """Remember serial numbers that two packs have at once, even when one of them has left."""
        own = self.records.own
        if own.serials_in_doubt or not serials(own.fingerprint):
            return
        if not (self.is_anonymous and self.is_confirmed):
            return
        for each in self.neighbours:
            theirs = each.records.own
            if each.is_confirmed and have_equal_serials(own.fingerprint, theirs.fingerprint):
                own.serials_in_doubt = theirs.serials_in_doubt = True
                self.save_soon()

    def see_absence(self) -> None:
        """Note that no pack answers."""
        self._last, self._counters.is_absent = None, True
        self._details = _NOTHING_READ
        self.profiler.see_absence()
        for each in self.neighbours:
            each._follow_counters()  # noqa: SLF001

    def see_empty_place(self) -> None:
        """Note that the pack is gone from here, though it may answer at another address."""
        self._is_elsewhere = True

    def expect(self, name: str, value: str | float) -> None:
        """Note a change that is about to be sent. A visitor may yet turn out to be the own pack."""
        own, record = self.records.own, self.record
        was = record.fingerprint[name]
        if was == own.fingerprint.get(name) or was in own.expected.get(name, ()):
            own.expect(name, value)
        record.expect(name, value)

    def expect_cleared_cycles(self) -> None:
        """Note that a command is about to be sent which may set the pack's cycles to 0."""
        if self.records.own.counters:
            self.records.own.expect(CYCLES, 0)

    @property
    def other_cycles(self) -> tuple[float, float] | None:
        """Return the own pack's cycles and the visitor's, if they are what tells the two apart."""
        own, seen = self.records.own.counters, self.record.counters
        return (own[0], seen[0]) if self._counters.has_other_cycles and own and seen else None

    @contextmanager
    def changing(self, names: Collection[str]) -> Iterator[None]:
        """Take whatever these values are read to be meanwhile as our own doing."""
        self._changing = names
        try:
            yield
        finally:
            self._changing = ()

    def _may_mislead(self, reading: Reading) -> bool:
        """Tell whether the first reading after an absence must wait for the names and limits."""
        record, counted = self.record, reading.evidence.cell_count
        return (
            (bool(self.profiler.cells.count) and counted not in (None, self.profiler.cells.count))
            or bool(differences(self._live_values(reading), record.fingerprint))
            or self.records.own.current_scale is not None
            or self.records.own.scales.full is not None
            or self.pending_configuration is not None
        )

    def _live_values(self, reading: Reading) -> Fingerprint:
        values = dict(reading.evidence.fingerprint)
        # The owner types it in, and it says nothing beside a serial number.
        is_setting = self.protocol.is_set_up_by_owner and serials(self.record.fingerprint)
        if (capacity := reading.values.get(CAPACITY)) and not is_setting:
            values[CAPACITY] = capacity
        if (counted := reading.evidence.cell_count) and counted == self.profiler.cells.count:
            values[CELL_COUNT] = counted
        return values

    def _see_live(self, reading: Reading, sure: Collection[str]) -> None:
        """Take in a reading's part of the fingerprint. Unless sure, a new value has to last."""
        known, self._live = self.record.fingerprint, self._live_values(reading)
        new = [each for each in self._live.items() if known.get(each[0]) != each[1]]
        lasting = self._new_values.lasting(new)
        taken = {name: value for name, value in new if name in sure or (name, value) in lasting}
        self._is_wavering = any(name in known and name not in taken for name, _ in new)
        if taken:
            self._see(taken)
            self.profiler.revise()

    def _see(self, seen: Fingerprint) -> None:
        record = self.record
        if seen.items() <= record.fingerprint.items():
            return
        self.save_soon()
        for name, value in seen.items():
            if name in self._changing or value in record.expected.get(name, ()):
                record.amend(name, value)
        if news := self.compare(seen, record).differences:
            self._switch_record(record.fingerprint | seen, news)
        else:
            record.fingerprint |= seen

    def _switch_record(self, seen: Fingerprint, news: Collection[str]) -> None:
        """Go over to the record of the pack with this fingerprint: the own, or a new one."""
        records, own = self.records, self.records.own
        self._end_visit()
        resembles = self._counters.resembles
        ours = {name: value for name, value in seen.items() if value in own.expected.get(name, ())}
        has_other_counters = resembles or self._counters.has_other_cycles
        if not (has_other_counters or self.compare(seen, own).differences - ours.keys()):
            for name, value in ours.items():
                own.amend(name, value)
        else:
            # Other names are another pack, whose cells are counted afresh.
            count = None if {*SERIALS, MODEL, PLACE} & {*news} else self.profiler.cells.count
            records.visitor = PackRecord(fingerprint=seen, cell_count=count, resembles=resembles)
            # Until a visitor's serial numbers are read, it has those of the pack before.
            is_named = serials(seen).items() <= self._details.names.items()
            self._borrow_configuration(
                records.visitor, is_named=is_named or bool({*SERIALS} & {*news})
            )
        self._details = self._details._replace(settings=None, settings_at=-math.inf)
        self._has_just_switched = True
        # Packs are seldom moved alone.
        for each in self._bus:
            each._read_again_from = max(self._now, self._details.names_at)  # noqa: SLF001
        self._begin_again()

    def _end_visit(self) -> None:
        """Dismiss the visitor. If it is a known pack, its record gets what has happened here."""
        visitor = self.records.visitor
        known = visitor and self._record_with_serials_of(visitor)
        if visitor and known and not known.serials_in_doubt:
            joined = known.after_visit(visitor)
            known.lifetime, known.other_ids = joined.lifetime, joined.other_ids
        self.records.dismiss_visitor()

    def _record_with_serials_of(self, visitor: PackRecord) -> PackRecord | None:
        """Return the bus's record with a visitor's serial numbers and model, if only one has."""
        same = [
            record
            for each in (self, *self.neighbours)
            for record in (*each.records.past, each.records.own)
            if have_equal_serials(record.fingerprint, visitor.fingerprint)
            and record.fingerprint.get(MODEL) == visitor.fingerprint.get(MODEL)
        ]
        return same[0] if len(same) == 1 else None

    def _begin_again(self) -> None:
        self._begin()
        if self._last:
            self.profiler.scale.see_counts(self._last)
            self.profiler.revise()
        self.save_soon()

    def _borrow_configuration(self, visitor: PackRecord, *, is_named: bool) -> None:
        """Give a visitor the chemistry, scale and alarms of the pack that it appears to be."""
        same = self._record_with_serials_of(visitor)
        visitor.chemistry = (same or self.records.own).chemistry
        # Where no scale is the usual one, serial numbers that are only inherited won't do.
        if same and (is_named or not self.protocol.needs_scales):
            visitor.current_scale = same.current_scale
            visitor.capacity_scale, visitor.scales = same.capacity_scale, same.scales
            visitor.lifetime.standing = same.lifetime.standing

    def _later_in_chain_first(self) -> list[CounterMatcher]:
        order = sorted(self.neighbours, key=lambda e: (e.address < self.address, e.address))
        return [each._counters for each in order]  # noqa: SLF001

    def _see_counters(self, counters: Counters) -> None:
        matcher, own = self._counters, self.records.own
        if CYCLES in own.expected and own.counters and counters.cycles != own.counters[0]:
            if counters.cycles in own.expected.pop(CYCLES):
                matcher.start_again()
            self.save_soon()
        had_other_cycles = matcher.has_other_cycles
        matcher.see(counters, self._now)
        self._follow_counters()
        # A visit that is under way goes on, with the cycles as one more difference.
        if had_other_cycles != matcher.has_other_cycles != bool(self.records.visitor):
            self._switch_record(dict(self.record.fingerprint), ())
        record = self.record
        if matcher.are_settled and record.counters != list(counters[:2]):
            record.counters = list(counters[:2])
            self.save_soon()

    def _follow_counters(self) -> None:
        self._counters.review()
        if self._counters.resembles != self.record.resembles:
            self._switch_record(dict(self.record.fingerprint), ())
        if other := self.record.resembles and self.resembled:
            other.see_empty_place()
