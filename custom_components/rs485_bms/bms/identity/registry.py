"""The records of all packs on a bus, and the owner's answers on which pack is which."""

from collections.abc import Callable
from dataclasses import replace

from ..derived.health.pack_health import HealthRecord
from ..model.profile import Fingerprint
from ..protocols.base import Protocol
from .fingerprint import PLACE, differences, have_equal_serials, is_same, ratings, serials
from .record import DeviceRecords, PackRecord
from .tracker import COUNTED_CHARGE, IdentityTracker
from .verdict import Verdict


def set_chemistry(record: PackRecord, chemistry: str) -> None:
    """Correct a pack's chemistry. Its health was judged by the wrong curve, and starts again."""
    if record.chemistry != chemistry:
        record.chemistry, record.guessed_cell_count = chemistry, None
        record.overruled, record.health = [], HealthRecord()


class PackRegistry:
    """Owns the records of a bus. `save_soon` is the one way in which they get stored."""

    def __init__(
        self, devices: dict[str, DeviceRecords], save_soon: Callable[[], None] = lambda: None
    ) -> None:
        """Take over the records that were stored, by the ids of their devices."""
        self.devices = devices
        self.save_soon = save_soon
        self._trackers: list[IdentityTracker] = []

    def configure(self, device_id: str, chemistry: str, current_scale: float | None) -> None:
        """Give what the owner has changed in a device's form to the pack that answers there."""
        records = self.devices.setdefault(device_id, DeviceRecords())
        record, before = records.present, records.configured
        if before.get("chemistry") != chemistry:
            set_chemistry(record, chemistry)
        if current_scale not in (
            before.get("current_scale", record.current_scale),
            record.current_scale,
        ):
            record.current_scale = current_scale
            record.overruled = [each for each in record.overruled if each != COUNTED_CHARGE]
        records.configured = {"chemistry": chemistry, "current_scale": current_scale}

    def track(self, device_id: str, protocol: Protocol, address: int) -> IdentityTracker:
        """Return the tracker for a device's address."""
        records = self.devices.setdefault(device_id, DeviceRecords())
        tracker = IdentityTracker(records, protocol, address, self._trackers, self.save_soon)
        self._trackers.append(tracker)
        return tracker

    def checkpoint(self) -> Callable[[], None]:
        """Return a function that takes later answers back. No answer changes a record in place."""
        before = [(each, replace(each)) for each in self.devices.values()]

        def undo() -> None:
            for each, kept in before:
                each.own, each.visitor = kept.own, kept.visitor
                each.past, each.configured = kept.past, kept.configured

        return undo

    def accept_as_same(self, tracker: IdentityTracker) -> None:
        """Let the own pack's record go on with the fingerprint that it has now."""
        records = tracker.records
        own, visitor = records.own, records.present
        record = replace(
            own,
            fingerprint=dict(own.fingerprint),
            expected=dict(visitor.expected),
            former=dict(own.former),
            serials_in_doubt=False,
            counters=visitor.counters,
            cell_count=visitor.cell_count,
            # What it was first seen with stays its default, and its ceilings.
            backups=[*visitor.backups, *own.backups],
        )
        for name, value in tracker.fingerprint_as_read.items():
            record.amend(name, value)
        # What was changed in the device's form meanwhile was meant for this pack.
        records.own, records.visitor, records.configured = record, None, {}

    def accept_as_new(self, tracker: IdentityTracker) -> None:
        """Let the device stand for the pack that answers. The old record is left behind whole."""
        records, seen = tracker.records, tracker.fingerprint_as_read
        visitor, old = records.present, records.own
        if known := self._take_known(tracker, seen):
            records.dismiss_visitor()
        records.own = known or replace(visitor, fingerprint=seen, resembles=None)
        records.visitor = None
        if old.first or old.backups or old.health.age:
            records.past = [*records.past, old]

    def _take_known(self, tracker: IdentityTracker, seen: Fingerprint) -> PackRecord | None:
        """Take over the record of a pack that has been on the bus, if it surely is that pack."""
        others = tracker.neighbours
        # Where serial numbers repeat, that record may as well be another pack's.
        if any(have_equal_serials(seen, each.record.fingerprint) for each in others):
            return None

        def fits(record: PackRecord) -> bool:
            return have_equal_serials(seen, record.fingerprint) and is_same(
                seen, record.fingerprint
            )

        for each in others:
            if fits(record := each.records.own) and each.verdict is Verdict.ANOTHER:
                # That device still has to know that its own pack has left.
                each.records.own = PackRecord(
                    fingerprint=dict(record.fingerprint), chemistry=record.chemistry
                )
                return record
        for each in (tracker, *others):
            for record in filter(fits, reversed(each.records.past)):
                each.records.past = [kept for kept in each.records.past if kept is not record]
                return record
        return None

    def moves(self) -> dict[IdentityTracker, int]:
        """Return the address to which each device has to move so as to follow its pack.

        One whose pack is nowhere, and whose address is claimed, gets one that has become free.
        """
        visited = [each for each in self._trackers if each.records.visitor and each.is_present]
        for each in visited:
            if PLACE in each.comparison.differences and (moves := self._after_moved_cable(each)):
                return moves
        found: dict[IdentityTracker, IdentityTracker] = {}
        for tracker in self._trackers:
            if tracker.records.visitor or not tracker.is_present:
                places = [each for each in visited if _is_at(tracker, each)]
                if len(places) == 1:
                    found[tracker] = places[0]
        claimed = list(found.values())
        found = {each: place for each, place in found.items() if claimed.count(place) == 1}
        free = [each for each in found if each not in found.values()]
        displaced = [place for place in found.values() if place not in found]
        found |= zip(displaced, free, strict=True)
        return {each: place.address for each, place in found.items()}

    def _after_moved_cable(self, cabled: IdentityTracker) -> dict[IdentityTracker, int]:
        """Give the cable's address to the device of the pack that it is in; send others home."""
        if cabled.comparison.serials_agree:
            return {}
        homes = {
            each: int(each.records.own.fingerprint.get(PLACE, each.address))
            for each in self._trackers
        }
        place = int(cabled.record.fingerprint[PLACE])
        exchanged = {place: cabled.address, cabled.address: place}
        wanted = {each: exchanged.get(home, home) for each, home in homes.items()}
        if place not in homes.values() or len(set(wanted.values())) < len(wanted):
            return {}
        return {each: to for each, to in wanted.items() if to != each.address}

    def follow(self, moves: dict[IdentityTracker, int]) -> None:
        """End the visits at the addresses that these devices are about to exchange."""
        seen = {each.address: each.record.fingerprint for each in moves if each.records.visitor}
        for tracker, address in moves.items():
            own, there = tracker.records.own, seen.get(address, {})
            # Two packs can have one serial number, so other ratings remain a question.
            if have_equal_serials(there, own.fingerprint) and differences(
                ratings(there), own.fingerprint
            ):
                tracker.records.own = replace(own, serials_in_doubt=True)
            tracker.records.dismiss_visitor()


def _is_at(tracker: IdentityTracker, place: IdentityTracker) -> bool:
    """Tell whether a device's own pack is the visitor at another address."""
    own, visitor = tracker.records.own, place.record
    if place is tracker or visitor.resembles:
        return visitor.resembles == own.id
    comparison = tracker.compare(visitor.fingerprint, own)
    if comparison.serials_agree:
        return not differences(serials(visitor.fingerprint), own.fingerprint)
    # Its place is where it answers, and so no part of what is looked for.
    seen = {name: value for name, value in visitor.fingerprint.items() if name != PLACE}
    return is_same(seen, own.fingerprint)
