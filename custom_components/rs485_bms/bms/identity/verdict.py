"""Weighing the evidence on whether a visitor is the device's own pack."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from ..model.profile import Fingerprint
from .fingerprint import (
    CELL_COUNT,
    PLACE,
    RATINGS,
    differences,
    have_equal_serials,
    is_same,
    ratings,
    serials,
    share_a_serial,
)
from .record import PackRecord


class Verdict(StrEnum):
    """Whether the pack that answers is the device's own."""

    CONFIRMED = "confirmed"
    # Nothing differs, but not all has been read since there was a reason to.
    UNKNOWN = "not_yet_known"
    # Something differs that an owner can change, or that is only a sign.
    IN_DOUBT = "in_doubt"
    ANOTHER = "another_pack"


class Neighbour(NamedTuple):
    """Another device's own pack, and whether that is confirmed at its address."""

    fingerprint: Fingerprint
    is_confirmed: bool


def is_anonymous(record: PackRecord, neighbours: Iterable[Neighbour]) -> bool:
    """Tell whether a pack's serial numbers are blank, or may be another pack's too."""
    if record.serials_in_doubt or not serials(record.fingerprint):
        return True
    return any(have_equal_serials(record.fingerprint, each.fingerprint) for each in neighbours)


class Comparison(NamedTuple):
    """A fingerprint that was read, held against a record."""

    seen: Fingerprint
    record: PackRecord
    neighbours: list[Neighbour]

    @property
    def differences(self) -> list[str]:
        """Name what differs. The ratings count only where serial numbers cannot."""
        names = differences(self.seen, self.record.fingerprint)
        if is_anonymous(self.record, self.neighbours):
            return names
        return [name for name in names if name not in RATINGS]

    @property
    def serials_agree(self) -> bool:
        """Tell whether it has a serial number that only the recorded pack is known to have."""
        shared = share_a_serial(self.seen, self.record.fingerprint)
        return shared and not is_anonymous(self.record, self.neighbours)

    @property
    def serials_differ(self) -> bool:
        """Tell whether serial numbers prove another pack. An owner may have rewritten one."""
        seen, known = self.seen, self.record.fingerprint
        return bool(differences(serials(seen), serials(known))) and not share_a_serial(seen, known)

    @property
    def proves_another(self) -> bool:
        """Tell whether something differs that no owner changes with the vendor's tool."""
        if self.serials_differ or self.serials_agree:
            return self.serials_differ
        if {CELL_COUNT, PLACE} & {*self.differences}:
            return True
        # It holds the very settings of a neighbour that has not shown itself since.
        return bool(self.differences) and any(
            is_same(ratings(self.seen), ratings(theirs))
            and is_same(self.seen, theirs)
            and not is_confirmed
            for theirs, is_confirmed in self.neighbours
        )
