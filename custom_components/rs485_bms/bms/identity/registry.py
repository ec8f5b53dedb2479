"""The records of all packs on a bus, and the owner's answers on which pack is which."""

from collections.abc import Callable
from dataclasses import replace

from ..model.profile import Fingerprint
from ..protocols.base import Protocol
from .fingerprint import PLACE, differences, have_equal_serials, is_same, ratings
from .record import Configuration, DeviceRecords, PackRecord
from .tracker import IdentityTracker
from .verdict import Verdict


class PackRegistry:
    """Owns the records of a bus. `save_soon` is the one way in which they get stored."""

    def __init__(
        self, devices: dict[str, DeviceRecords], save_soon: Callable[[], None] = lambda: None
    ) -> None:
        """Take over the records that were stored, by the ids of their devices."""
        self.devices = devices
        self.save_soon = save_soon
        self._trackers: list[IdentityTracker] = []
        self._pending: dict[str, Configuration] = {}

    def configure(self, device_id: str, wanted: Configuration) -> bool:
        """Take in a device's form, and tell whether that is settled.

        An owner may fill it in before connecting a new pack, so a change waits for the
        pack that answers next.
        """
        records = self.devices.setdefault(device_id, DeviceRecords())
        if records.configured and wanted not in (records.configured, records.present.configuration):
            self._pending[device_id] = wanted
            return False
        records.configure(wanted)
        return True

    def track(self, device_id: str, protocol: Protocol, address: int) -> IdentityTracker:
        """Return the tracker for a device's address."""
        records = self.devices.setdefault(device_id, DeviceRecords())
        tracker = IdentityTracker(records, protocol, address, self._trackers, self.save_soon)
        tracker.pending_configuration = self._pending.pop(device_id, None)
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
        _continue(tracker.records.own, tracker)
        # What was changed in the device's form meanwhile was meant for this pack.
        tracker.records.configured = {}

    def earlier_packs(self, tracker: IdentityTracker) -> list[PackRecord]:
        """Return the records that have been left behind, and that may be this very pack's."""
        if tracker.verdict is not Verdict.CONFIRMED:
            return []
        seen = tracker.record.fingerprint
        left = [record for each in self._trackers for record in each.records.past]
        left += (each.records.own for each in tracker.neighbours if not each.is_present)
        return [
            record
            for record in left
            if record.first
            and record.cell_count == tracker.record.cell_count
            and not tracker.compare(seen, record).serials_differ
        ]

    def accept_as_earlier(self, tracker: IdentityTracker, record: PackRecord) -> None:
        """Let a pack that was taken for a new one go on with the record that it had."""
        self._release(record)
        _continue(record, tracker)

    def _release(self, record: PackRecord) -> None:
        """Take a record from the device that holds it."""
        for each in self.devices.values():
            each.past = [kept for kept in each.past if kept is not record]
            if each.own is record:
                # That device still has to know that its own pack has left.
                each.own = PackRecord(
                    fingerprint=dict(record.fingerprint), chemistry=record.chemistry
                )

    def accept_as_new(self, tracker: IdentityTracker) -> None:
        """Let the device stand for the pack that answers. The old record is left behind whole."""
        records, seen = tracker.records, tracker.fingerprint_as_read
        visitor, old = records.present, records.own
        if known := self._take_known(tracker, seen):
            known = known.after_visit(visitor)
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

        left = [each.records.own for each in others if each.verdict is Verdict.ANOTHER]
        left += (record for each in (tracker, *others) for record in reversed(each.records.past))
        if known := next(filter(fits, left), None):
            self._release(known)
        return known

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
                places = [each for each in visited if tracker.is_visiting(each)]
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
        places = {each.address: each for each in moves if each.records.visitor}
        # A device whose pack is nowhere gets a free address, at which a stranger may answer.
        found = {
            tracker: place.record
            for tracker, address in moves.items()
            if (place := places.get(address)) and tracker.is_visiting(place)
        }
        for tracker in moves:
            own, visitor = tracker.records.own, found.get(tracker)
            there = visitor.fingerprint if visitor else {}
            if visitor:
                own = tracker.records.own = own.after_visit(visitor)
            # Two packs can have one serial number, so other ratings remain a question.
            if have_equal_serials(there, own.fingerprint) and differences(
                ratings(there), own.fingerprint
            ):
                tracker.records.own = replace(own, serials_in_doubt=True)
            tracker.records.dismiss_visitor()


def _continue(earlier: PackRecord, tracker: IdentityTracker) -> None:
    """Make an earlier record the device's own, with what has been learnt of the pack since."""
    since = tracker.record
    record = replace(
        earlier.after_visit(since),
        fingerprint=dict(earlier.fingerprint),
        expected=dict(since.expected),
        former=dict(earlier.former),
        counters=since.counters,
        cell_count=since.cell_count,
        # What it was first seen with stays its default, and its ceilings.
        backups=[*since.backups, *earlier.backups],
    )
    for name, value in tracker.fingerprint_as_read.items():
        record.amend(name, value)
    tracker.records.own, tracker.records.visitor = record, None
