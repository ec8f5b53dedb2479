"""Sorting frames that end by themselves into echoes, replies and other masters' requests."""

from abc import abstractmethod
from typing import Protocol, override

from ..framing.stream import Framer
from ..line.pending import PendingRequests, Request
from ..line.timing import RoundTrips
from ..line.traffic import Traffic
from .foreign import ForeignFrames


class _Sortable(Protocol):
    @property
    def is_request(self) -> bool: ...


class FramedPending[RequestT: Request, FrameT: _Sortable, ExpectedT](
    PendingRequests[RequestT, FrameT, ExpectedT]
):
    """The pending requests of every wire format but Modbus, whose frames do not state their end."""

    def __init__(
        self,
        traffic: Traffic,
        round_trips: RoundTrips,
        framer: Framer[FrameT] | Framer[FrameT | None],
        *,
        in_scan: bool,
    ) -> None:
        """In a scan, a Modbus frame may be a late reply to the scan itself."""
        super().__init__(traffic, round_trips)
        # The address of each reply in our own protocol, whether or not it was still expected.
        self.senders: set[int] = set()
        ignored = range(256) if in_scan else ()
        self._foreign = ForeignFrames(self.other_masters, ignored, counts_replies=False)
        self._framer = framer

    @property
    @override
    def held(self) -> int:
        return self._framer.held

    @override
    def flush(self, now: float) -> None:
        if data := self._framer.flush():
            self._skip(data, now)

    @override
    def receive(self, data: bytes, now: float) -> None:
        for raw, frame in self._framer.feed(data):
            self._expire(now)
            if frame and not frame.is_request:
                self._settle(raw, frame, now)
            elif frame and any(raw == attempt.frame for attempt in self._attempts):
                self._traffic.echoes += 1
            else:
                self._skip(raw, now)
                if frame:
                    self._overhear(frame, now)

    def _skip(self, data: bytes, now: float) -> None:
        self._traffic.junk(now, data)
        self._foreign.feed(data, now)

    @abstractmethod
    def _settle(self, raw: bytes, frame: FrameT, now: float) -> None:
        """Match a reply."""

    def _overhear(self, request: FrameT, now: float) -> None:
        """Take note of another master's request."""
