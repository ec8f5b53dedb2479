"""Matching PACE's ASCII frames to the pending requests."""

import math
from typing import override

from ...derived.streaks import Streaks
from ...framing.ascii import GOOD, AsciiFrame, AsciiFramer
from ...line.pending import LATE_LIMIT, Attempt, Transaction
from ...line.timing import RoundTrips
from ...line.traffic import NOTHING_SECRET, Traffic
from ...protocols.pace.records import NO_NUMBER
from ..framed_pending import FramedPending
from .requests import HISTORY, SERIALS, TEXT_SIZE, VERSION_TEXT, PaceRequest

_OTHER_TEXT = {VERSION_TEXT: SERIALS, SERIALS: VERSION_TEXT}


def count_reply(
    traffic: Traffic, now: float, request: PaceRequest | None, raw: bytes, frame: AsciiFrame
) -> None:
    """Note a reply. Diagnostics hide one that is in doubt, or could be the serial numbers."""
    command = request and request.command
    # What follows a version can be a Bluetooth name, which holds a serial number.
    shown = {SERIALS: 0, VERSION_TEXT: TEXT_SIZE}.get(command or 0, len(frame.info))
    is_secret = request is None or shown < len(frame.info)
    traffic.answer(now, raw, None if is_secret else NOTHING_SECRET, refusal=frame.code != GOOD)
    if request and request.is_read and command != HISTORY:
        blanked = frame._replace(info=frame.info[:shown].ljust(len(frame.info)))
        traffic.keep(request.encode(), blanked.encode() if is_secret else raw)


class PaceMatcher(FramedPending[PaceRequest, AsciiFrame, None]):
    """Tells replies by their shape."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips, *, in_scan: bool) -> None:
        """Read the stream as ASCII frames."""
        super().__init__(traffic, round_trips, AsciiFramer(), in_scan=in_scan)
        # How many good replies have fitted no request.
        self.unmatched = 0
        # What a board has been seen to put in the place of every pack's number.
        self.count_for_number: int | None = None
        self._wrong_numbers = Streaks(readings=2)
        self._texts: dict[int, bytes] = {}
        # When the last reply came, unless that bore another header than PACE's.
        self.pace_heard_at = -math.inf

    @override
    def _overhear(self, request: AsciiFrame, now: float) -> None:
        # Its reply will come to us too, and may look like one of ours.
        if request.is_pace:
            foreign = PaceRequest(request.address, request.code, request.info)
            self.add(Attempt(Transaction(foreign, abandoned=True), None, now + LATE_LIMIT))

    @override
    def _settle(self, raw: bytes, frame: AsciiFrame, now: float) -> None:
        self.pace_heard_at = now if frame.is_pace else -math.inf
        if frame.is_pace:
            self.senders.add(frame.address)
            self._learn_numbering(frame.info)
        attempts = [
            attempt
            for attempt in self._attempts
            if self._answers(frame, attempt.transaction.request)
        ]
        if not attempts:
            self._traffic.junk(now, raw)
            self.unmatched += frame.is_pace
            return
        transaction = self._sole_transaction(attempts)
        count_reply(self._traffic, now, transaction.request if transaction else None, raw, frame)
        if (
            transaction
            and self._deliver(attempts, frame, len(raw), now)
            and transaction.request.command in _OTHER_TEXT
        ):
            self._texts[transaction.request.command] = frame.info

    def _learn_numbering(self, info: bytes) -> None:
        """Notice a board that gives the count of packs for a pack's number, as TDT's do.

        A count looks just like a gateway's replay of the last pack's reply, so it is believed
        only when it repeats.
        """
        requests = (attempt.transaction.request for attempt in self._attempts)
        asked = [each.number for each in requests if info[2:] and each.fits(info, count=info[1])]
        if not asked or None in asked or (stated := info[1]) == self.count_for_number:
            return
        if stated not in NO_NUMBER:
            is_count = self._wrong_numbers.lasting([] if stated in asked else [stated])
            self.count_for_number = stated if is_count else None

    def _answers(self, frame: AsciiFrame, request: PaceRequest) -> bool:
        if not frame.is_pace:
            return False
        if frame.code != GOOD:
            return True
        # Both texts come in both sizes, so only its contents tell a replay of the other.
        other = _OTHER_TEXT.get(request.command, 0)
        if frame.info == self._texts.get(other) and frame.info.strip(b" \0\xff"):
            return False
        return request.fits(frame.info, self.count_for_number)

    def forget_texts(self) -> None:
        """Stop telling the texts by what they were, which may have been a mistake."""
        self._texts.clear()
