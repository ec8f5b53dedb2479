"""Noticing that another master polls the bus."""

from collections import deque
import math

from .frames import Request
from .stream import Partial, could_be_reply, match_request

# One request can be a gateway's leftover; so many within the window are a master.
REPEATS = 3
WINDOW = 60.0
QUIET = 60.0


class RivalWatch:
    """Looks for requests among the bytes that were no answer to ours."""

    def __init__(self) -> None:
        """Start with a bus of our own."""
        self._buffer = bytearray()
        self._recent: deque[float] = deque(maxlen=REPEATS)
        self._yield_until = -math.inf
        self.requests = 0

    def active(self, now: float) -> bool:
        """Tell whether we must keep silent."""
        return now < self._yield_until

    def feed(self, data: bytes, now: float) -> list[Request]:
        """Return the requests that these bytes complete."""
        buffer = self._buffer
        buffer += data
        heard = []
        at = 0
        while at < len(buffer):
            found = match_request(buffer, at)
            if found is Partial.WAIT:
                break
            if found is None:
                at += 1
                continue
            request, size = found
            at += size
            heard.append(request)
            if not could_be_reply(request):
                self._count(now)
        del buffer[:at]
        return heard

    def _count(self, now: float) -> None:
        self.requests += 1
        self._recent.append(now)
        repeated = len(self._recent) == REPEATS and now - self._recent[0] <= WINDOW
        if repeated or self.active(now):
            self._yield_until = now + QUIET
