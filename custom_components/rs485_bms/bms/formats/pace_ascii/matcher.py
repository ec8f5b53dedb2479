"""Matching PACE's ASCII frames to the pending requests."""

from collections.abc import Container
from typing import override

from ...framing.ascii import GOOD, AsciiFrame, AsciiFramer
from ...framing.foreign import ForeignFrames
from ...line.pending import LATE_LIMIT, Attempt, PendingRequests, Transaction
from ...line.timing import RoundTrips
from ...line.traffic import RegisterSpan, Traffic
from .requests import SERIALS, TEXT_SIZE, VERSION_TEXT, PaceRequest

_NOTHING_SECRET = RegisterSpan()
_OTHER_TEXT = {VERSION_TEXT: SERIALS, SERIALS: VERSION_TEXT}


def count_reply(
    traffic: Traffic, now: float, request: PaceRequest | None, raw: bytes, frame: AsciiFrame
) -> None:
    """Note a reply. Diagnostics hide one that is in doubt, or could be the serial numbers."""
    secret = request is None or request.command == SERIALS
    if request and request.command == VERSION_TEXT:
        secret = len(frame.info) > TEXT_SIZE
    traffic.answer(now, raw, None if secret else _NOTHING_SECRET, refusal=frame.code != GOOD)


class PaceMatcher(PendingRequests[PaceRequest, AsciiFrame, bytes]):
    """Tells replies by their shape. An attempt holds its own frame, which may come back as echo."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips, ignored: Container[int]) -> None:
        """Start with nothing pending. Binary frames with an ignored function are no master's."""
        super().__init__(traffic, round_trips)
        self._foreign = ForeignFrames(self.other_masters, ignored)
        # The last reply of another vendor, and how many good ones have fitted no request.
        self.look_alike: AsciiFrame | None = None
        self.unmatched = 0
        self._framer = AsciiFramer()
        self._texts: dict[int, bytes] = {}

    @property
    @override
    def held(self) -> int:
        return self._framer.held

    @override
    def flush(self, now: float) -> None:
        if data := self._framer.flush():
            self._traffic.junk(now, data)

    @override
    def receive(self, data: bytes, now: float) -> None:
        for raw, frame in self._framer.feed(data):
            self._expire(now)
            if any(raw == attempt.expected for attempt in self._attempts):
                continue
            if frame and not frame.is_request:
                self._settle(raw, frame, now)
                continue
            self._traffic.junk(now, raw)
            self._foreign.feed(raw, now)
            if frame and frame.is_pace:
                # Its reply will come to us too, and may look like one of ours.
                foreign = PaceRequest(frame.address, frame.code, frame.info)
                self.add(Attempt(Transaction(foreign, abandoned=True), b"", now + LATE_LIMIT))

    def _settle(self, raw: bytes, frame: AsciiFrame, now: float) -> None:
        attempts = [
            attempt
            for attempt in self._attempts
            if self._answers(frame, attempt.transaction.request)
        ]
        if not attempts:
            self._traffic.junk(now, raw)
            if frame.is_pace:
                self.unmatched += 1
            else:
                self.look_alike = frame
            return
        transaction = self._sole_transaction(attempts)
        count_reply(self._traffic, now, transaction.request if transaction else None, raw, frame)
        if (
            transaction
            and self._deliver(attempts, frame, len(raw), now)
            and transaction.request.command in _OTHER_TEXT
        ):
            self._texts[transaction.request.command] = frame.info

    def _answers(self, frame: AsciiFrame, request: PaceRequest) -> bool:
        if not frame.is_pace:
            return False
        if frame.code != GOOD:
            return True
        # Both texts come in both sizes, so only its contents tell a replay of the other.
        other = _OTHER_TEXT.get(request.command, 0)
        if frame.info == self._texts.get(other) and frame.info.strip(b" \0\xff"):
            return False
        return request.fits(frame.info)

    def forget_texts(self) -> None:
        """Stop telling the texts by what they were, which may have been a mistake."""
        self._texts.clear()
