"""Sorting ASCII frames into echoes, replies and other masters' requests."""

from abc import abstractmethod
from collections.abc import Container
from typing import override

from ..framing.ascii import AsciiFrame, AsciiFramer
from ..framing.foreign import ForeignFrames
from ..line.pending import PendingRequests, Request
from ..line.timing import RoundTrips
from ..line.traffic import Traffic
from .look_alikes import LookAlike, better, name_of


class AsciiPending[Q: Request](PendingRequests[Q, AsciiFrame, bytes]):
    """An attempt holds its own frame, which may come back as an echo."""

    def __init__(
        self,
        traffic: Traffic,
        round_trips: RoundTrips,
        ignored: Container[int],
        framer: AsciiFramer,
    ) -> None:
        """Start with nothing pending. Binary frames with an ignored function are no master's."""
        super().__init__(traffic, round_trips)
        # What has answered in another protocol, and the ADR of each reply in our own.
        self.look_alike: LookAlike | None = None
        self.senders: set[int] = set()
        self._foreign = ForeignFrames(self.other_masters, ignored)
        self._framer = framer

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
                self._traffic.echoes += 1
            elif frame and frame.family and not frame.is_request:
                self._settle(raw, frame, now)
            else:
                self._traffic.junk(now, raw)
                self._foreign.feed(raw, now)
                if frame and frame.is_request:
                    self._overhear(frame, now)

    def _note_look_alike(self, frame: AsciiFrame) -> None:
        self.look_alike = better(self.look_alike, name_of(frame))

    @abstractmethod
    def _settle(self, raw: bytes, frame: AsciiFrame, now: float) -> None:
        """Match a reply."""

    def _overhear(self, request: AsciiFrame, now: float) -> None:
        """Take note of another master's request."""
