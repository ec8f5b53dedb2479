"""Overhearing an inverter: pairing each reply with the request before it."""

from collections.abc import Callable
from typing import NamedTuple

from ...framing.ascii import GOOD, AsciiFrame, AsciiFramer
from ...line.traffic import RegisterSpan, Traffic
from ...model.image import OverheardReply
from ...protocols import pylontech_replies as layouts
from ...protocols.pylontech import place_of
from ..look_alikes import LookAlike, name_of
from .frames import UncheckedCapacities, count_reply, parse_reply
from .requests import ALLOWED, bears_number

# A reply begins within so many seconds of its request, and comes at least this fast.
LATEST, BYTES_A_SECOND = 2.0, 960
# So many bytes that make no frame could have been a request that reached us damaged.
_LOST_REQUEST = 12
_SHORT_INFO = 2


class _Overheard(NamedTuple):
    request: AsciiFrame
    time: float


class PylontechListener:
    """Reads a line that an inverter polls. It has no means of sending."""

    def __init__(self, on_reply: Callable[[OverheardReply], None]) -> None:
        """Start in the middle of whatever is going on."""
        self.traffic = Traffic()
        self.look_alike: LookAlike | None = None
        self._on_reply = on_reply
        self._framer = AsciiFramer(parse_reply)
        self._capacities = UncheckedCapacities()
        self._pending: _Overheard | None = None
        self._skipped = 0
        # By the address that is asked, the other one that its last reply bore.
        self._answers_as: dict[int, int] = {}

    def forget(self, address: int) -> None:
        """Do nothing, since what is learnt of a pack is checked with each reply."""

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on, so that no reply has a known request."""
        self._framer.flush()
        self._pending = None

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""
        for raw, frame in self._framer.feed(data):
            if frame and frame.is_for_pylontech and frame.is_request:
                self._end_request(now, answered=False)
                span = RegisterSpan() if len(frame.info) <= _SHORT_INFO else None
                self.traffic.request(now, raw, span)
                self._pending, self._skipped = _Overheard(frame, now), 0
            elif frame is None or not self._reply(raw, frame, now):
                self.traffic.junk(now, raw)
                self._skipped += len(raw) * (frame is None)

    def _end_request(self, now: float, *, answered: bool) -> None:
        if self._pending:
            # A command that a pack always ignores says no more of the link than an empty address.
            asked, garbled = self._pending.request[:2], self._skipped >= _LOST_REQUEST
            self.traffic.outcome(now, asked, answered=answered, garbled=garbled)
        self._pending = None

    def _reply(self, raw: bytes, frame: AsciiFrame, now: float) -> bool:
        """Pass a reply on, and tell whether it answers the last request."""
        if self._pending is None or not frame.family:
            return False
        request, asked_at = self._pending
        if not frame.is_pylontech or (request.code == layouts.ANALOG and frame.info):
            named = name_of(frame)
            if named.is_sure and not named.wire_format and not frame.is_request:
                self.look_alike = named
        is_late = now - asked_at > LATEST + len(raw) / BYTES_A_SECOND
        if is_late or self._skipped >= _LOST_REQUEST or not frame.is_pylontech:
            return False
        frame = self._capacities.vouch(frame, now)
        is_declined = frame.code != GOOD or layouts.is_empty(frame.info)
        is_read = request.code in ALLOWED and not is_declined
        packs = _by_address(request, frame) if is_read else {}
        if is_read and not packs:
            return False
        if not self._is_usual_sender(request.address, frame.address):
            return False
        self._end_request(now, answered=True)
        count_reply(self.traffic, now, raw, frame, (request, request.code) if packs else None)
        for address, info in packs.items():
            self._on_reply(OverheardReply(address, request.code, (info,), now))
        return True

    def _is_usual_sender(self, asked: int, sender: int) -> bool:
        """Tell a make that answers every address as 02 from another pack's late reply."""
        last, self._answers_as[asked] = self._answers_as.get(asked), sender
        return sender in (asked, last)


def _by_address(request: AsciiFrame, frame: AsciiFrame) -> dict[int, bytes]:
    """Return each pack's INFO in a good reply, if that has the layout of this request's."""
    command, info, number = request.code, frame.info, request.info[:1]
    if command in (layouts.ANALOG, layouts.STATUS) and number in (b"", b"\xff"):
        records = enumerate(layouts.of_stack(command, info), frame.address)
        packs = {at & 0xFF: bytes([info[0], at & 0xFF]) + record for at, record in records}
        return packs if all(layouts.fits(command, each) for each in packs.values()) else {}
    if not layouts.fits(command, info):
        return {}
    at = layouts.NUMBER_AT.get(command)
    if at is not None and number and info[at] == number[0] != request.address:
        # The master was asked for another pack of its stack.
        return {frame.address - place_of(frame.address) + place_of(number[0]): info}
    return {frame.address: info} if bears_number(command, frame) else {}
