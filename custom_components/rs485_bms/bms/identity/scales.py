"""What a count of a pack's current and capacity is worth: by its owner, its maker or its gauge."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from ..model.profile import Counts, Scales
from ..model.reading import Reading
from ..protocols.base import Protocol
from .counted_charge import ChargeCounter
from .fingerprint import serials
from .record import COUNTED_CHARGE, PackRecord, ScaleRecord

# By what share a pack's full capacity changes at the most, from one count to the next.
SAME_CAPACITY = 0.25


class Mismatch(NamedTuple):
    """The amperes as they were read and as the gauge has moved, and the scale that would fit."""

    read: float
    counted: float
    scale: float


def _pairs(currents: tuple[float, ...], capacities: tuple[float, ...]) -> list[Scales]:
    return [Scales(*pair) for pair in product(currents, capacities or [None])]


def _ratios(currents: tuple[float, ...], capacities: tuple[float, ...]) -> set[float]:
    return {ratio for pair in _pairs(currents, capacities) if (ratio := pair.ratio)}


def _narrow(
    possible: tuple[tuple[float, ...], tuple[float, ...]],
    given: Scales,
    makers: Scales | None,
    ratio: float | None,
) -> Scales:
    """Return each scale that the evidence leaves no doubt of."""
    pairs = _pairs(*((own,) if own else all_ for own, all_ in zip(given, possible, strict=True)))
    if makers and len(possible[1]) == 1:
        makers = makers._replace(capacity=possible[1][0])
    if makers and ratio in (None, makers.ratio):
        return Scales(given.current or makers.current, given.capacity or makers.capacity)
    # Against a maker's name, which emulators borrow, the count is only a reason to ask.
    if ratio and (given.current or given.capacity or not makers):
        pairs = [pair for pair in pairs if pair.ratio == ratio] or pairs
    current, capacity = (
        each[0] if len(set(each)) == 1 else None for each in zip(*pairs, strict=True)
    )
    return Scales(current, capacity if current else given.capacity)


class ScaleJudge:
    """Keeps what is learnt of one pack's scales in its record, and says which ones to use."""

    def __init__(self, record: PackRecord, protocol: Protocol) -> None:
        """Go on from the record."""
        self.counter = ChargeCounter()
        # Those of the last reading.
        self.counts: Counts | None = None
        self._in_use = Scales()
        # When the full capacity stopped being that of the pack whose scales were learnt.
        self._resized_at: float | None = None
        # Whether that pack has a serial number, which will show if this is still the same one.
        self._awaits_serial = False
        # Set while a pack that is asked for its maker names none.
        self._is_nameless = False
        self._record = record
        self._protocol = protocol

    @property
    def is_checked(self) -> bool:
        """Tell whether the scales are held against the counted charge."""
        return bool(self._protocol.current_scales) and COUNTED_CHARGE not in self._record.overruled

    @property
    def _learnt(self) -> ScaleRecord | None:
        """Return what has been learnt, unless a pack of another size has taken the place."""
        learnt, full = self._record.scales, self.counts and self.counts.full
        is_other = full and learnt.full and abs(full / learnt.full - 1) > SAME_CAPACITY
        return None if is_other else learnt

    def _narrowed(self, *, by_maker: bool = True, by_counting: bool = True) -> Scales:
        """Return the scales that follow from the owner's word and from this further evidence."""
        record, protocol, counts = self._record, self._protocol, self.counts
        given = Scales(record.current_scale, record.capacity_scale)
        if not (protocol.needs_scales and counts):
            return given
        if (learnt := self._learnt) is None:
            learnt, given = ScaleRecord(), Scales()
        has_maker = by_maker and not self._is_nameless
        return _narrow(
            (protocol.current_scales, counts.capacity_scales),
            given,
            protocol.scales_by_maker.get(learnt.maker or "") if has_maker else None,
            learnt.ratio if by_counting and self.is_checked else None,
        )

    @property
    def _by_owner(self) -> Scales:
        return self._narrowed(by_maker=False, by_counting=False)

    @property
    def _is_contradicted(self) -> bool:
        """Tell whether the charge now counts another ratio than the one that it had proven."""
        proof, learnt = self.counter.proof, self._learnt
        proven = learnt.ratio if learnt and self.is_checked else None
        return proof is not None and proven not in (None, proof.ratio)

    @property
    def known(self) -> Scales:
        """Return the scales to decode with. Of two counts that disagree, neither is believed."""
        return self._by_owner if self._is_contradicted else self._narrowed()

    @property
    def _assumed(self) -> Scales:
        """Return the scales that the charge is held against, also while they are withheld."""
        return self._narrowed() if self._is_contradicted else self._in_use

    @property
    def is_withheld(self) -> bool:
        """Tell whether the last reading lacks values for want of a scale."""
        if not (self._protocol.needs_scales and self.counts):
            return False
        current, capacity = self.known
        return not current or bool(self.counts.capacity_scales and not capacity)

    @property
    def needs_no_repair_issue(self) -> bool:
        """Tell whether enough has been seen to say that the owner need not be asked."""
        if self.counter.has_agreed or not self._protocol.current_scales:
            return True
        if not self._protocol.needs_scales:
            return not self.is_checked
        is_owners = self._record.current_scale and self._record.scales.ratio
        return bool(self.counts) and not (is_owners and self.is_checked and self._disagrees)

    @property
    def _disagrees(self) -> bool:
        return self._in_use.ratio != self._record.scales.ratio

    @property
    def mismatch(self) -> Mismatch | None:
        """Return the proof that the scales in use do not fit the gauge, if there is one."""
        proof, (current, capacity) = self.counter.proof, self._assumed
        if not (proof and proof.ratio and current and capacity and self.is_checked):
            return None
        if proof.ratio == self._assumed.ratio:
            return None
        scale = round(proof.ratio * capacity, 6)
        return Mismatch(proof.read * current, proof.by_gauge * capacity, scale)

    def _learn(self, **news: str | float | None) -> bool:
        """Enter something in the record, and tell whether it was new."""
        record, old = self._record, self._learnt
        if old is None or (old.maker and news.get("maker", old.maker) != old.maker):
            # What the owner has said was of the pack before.
            old, record.current_scale, record.capacity_scale = ScaleRecord(), None, None
        elif all(getattr(old, name) == value for name, value in news.items()):
            return False
        news = {"full": (self.counts and self.counts.full) or old.full, **news}
        record.scales = replace(old, **news)  # type: ignore[arg-type]
        return True

    def see_counts(self, reading: Reading) -> None:
        """Take in the counts of a reading, and the scales with which it was decoded."""
        self.counts, self._in_use = reading.evidence.counts, reading.evidence.scales

    def see_reading(self, reading: Reading, now: float, *, is_overheard: bool) -> bool:
        """Take in a new reading, and tell whether the record has changed."""
        self.see_counts(reading)
        if self._learnt is not None:
            self._resized_at, self._awaits_serial = None, False
        elif self._resized_at is None:
            self._resized_at, self.counter = now, ChargeCounter()
            self._awaits_serial = bool(serials(self._record.fingerprint))
        counter, counts, protocol, record = self.counter, self.counts, self._protocol, self._record
        is_answered = protocol.needs_scales and (record.current_scale or record.capacity_scale)
        if is_answered and counts and counts.full and record.scales.full is None:
            return self._learn(full=counts.full)
        if not (counts and self.is_checked):
            counter.interrupt()
            return False
        own = record.capacity_scale
        capacities = (*counts.capacity_scales, own) if own else counts.capacity_scales
        ratios = _ratios(protocol.current_scales, capacities)
        counter.see(counts, now, ratios, self._assumed.ratio, is_overheard=is_overheard)
        return protocol.needs_scales and self._learn_ratio()

    def _learn_ratio(self) -> bool:
        """Keep the ratio that was counted. One that was proven before yields only to the owner."""
        counter, proven = self.counter, self._record.scales.ratio
        if proven and self._is_contradicted and counter.has_lately_found(proven):
            counter.proof = None
        if (proof := counter.proof) is None:
            return False
        is_believed = not self._is_contradicted or proof.ratio == self._by_owner.ratio
        return is_believed and self._learn(ratio=proof.ratio)

    def see_own_serial(self, read_at: float) -> bool:
        """Take in that the pack gave its own serial number, and tell whether the record changed.

        If that was after its capacity jumped, it has only relearnt it, and keeps its scales.
        """
        if not (self._awaits_serial and self.counts and read_at >= (self._resized_at or 0)):
            return False
        self._resized_at, self._awaits_serial = None, False
        self._record.scales = replace(self._record.scales, full=self.counts.full)
        return True

    def see_maker(self, maker: str | None, *, is_overheard: bool) -> bool:
        """Take in the maker that the pack names, and tell whether the record has changed."""
        self._is_nameless = not (maker or is_overheard)
        if self._awaits_serial and maker == self._record.scales.maker:
            return False
        return bool(maker and self._protocol.scales_by_maker) and self._learn(maker=maker)

    def answer(self, given: Scales) -> None:
        """Take the owner's word, even against the counted charge."""
        record, proof = self._record, self.counter.proof
        self._learn()
        record.current_scale = given.current or record.current_scale
        record.capacity_scale = given.capacity or record.capacity_scale
        current, capacity = self._narrowed(by_counting=not self._is_contradicted)
        chosen = Scales(current, capacity or self._in_use.capacity).ratio
        if proof and chosen not in (None, proof.ratio) and self.is_checked:
            record.overruled.append(COUNTED_CHARGE)
