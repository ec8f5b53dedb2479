"""Whom an arriving frame of text belongs to."""

from typing import override

from ..line.debts import LATE_LIMIT, Call, Debt, Debts
from ..line.rivals import RivalWatch
from ..line.timing import RoundTrips
from ..line.traffic import Carried, Traffic
from .frames import GOOD, Frame, Framer
from .requests import SERIALS, TEXT_SIZE, VERSION_TEXT, Request

_NOTHING_SECRET = Carried()
_OTHER_TEXT = {VERSION_TEXT: SERIALS, SERIALS: VERSION_TEXT}


def tally_reply(
    traffic: Traffic, now: float, request: Request | None, raw: bytes, frame: Frame
) -> None:
    """Note a reply. Diagnostics hide one that is in doubt, or could be the serial numbers."""
    secret = request is None or request.command == SERIALS
    if request and request.command == VERSION_TEXT:
        secret = len(frame.info) > TEXT_SIZE
    traffic.answer(now, raw, None if secret else _NOTHING_SECRET, refusal=frame.code != GOOD)


class Ledger(Debts[Request, Frame, bytes]):
    """Finds the replies that are owed by their shape. A debt holds the frame that may echo."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips, rivals: RivalWatch) -> None:
        """Start with nothing owed."""
        super().__init__(traffic, round_trips, rivals)
        # The last reply of another vendor, and how many good ones have fitted no request.
        self.look_alike: Frame | None = None
        self.misfits = 0
        self._framer = Framer()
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
            if any(raw == debt.expected for debt in self._debts):
                continue
            if frame and not frame.is_request:
                self._settle(raw, frame, now)
                continue
            self._traffic.junk(now, raw)
            self.rivals.feed(raw, now)
            if frame and frame.is_pace:
                # Its reply will come to us too, and may look like one of ours.
                foreign = Request(frame.address, frame.code, frame.info)
                self.owe(Debt(Call(foreign, abandoned=True), b"", now + LATE_LIMIT))

    def _settle(self, raw: bytes, frame: Frame, now: float) -> None:
        debts = [debt for debt in self._debts if self._answers(frame, debt.call.request)]
        if not debts:
            self._traffic.junk(now, raw)
            if frame.is_pace:
                self.misfits += 1
            else:
                self.look_alike = frame
            return
        call = self._sole_call(debts)
        tally_reply(self._traffic, now, call.request if call else None, raw, frame)
        if call and self._pay(debts, frame, len(raw), now) and call.request.command in _OTHER_TEXT:
            self._texts[call.request.command] = frame.info

    def _answers(self, frame: Frame, request: Request) -> bool:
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
