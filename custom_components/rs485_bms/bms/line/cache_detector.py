"""Noticing a gateway that answers from its memory."""

from collections.abc import Hashable
from dataclasses import dataclass

# A share of the time on the wire that not even twice the baud rate gets below.
TOO_FAST = 0.45
# Such a gateway repeats a reply about ten times, lets one request time out, and starts again.
RUN = range(6, 15)
RUNS_NEEDED = 2
HONEST_REPLIES = 30
# Enough requests in a row to see that many runs.
TEST_READS = (RUNS_NEEDED + 1) * (RUN[-1] + 2)
REQUESTS_KEPT = 1024


@dataclass(slots=True)
class _Run:
    reply: bytes | None = None
    repeats: int = 0


class CacheDetector:
    """Speed alone proves nothing, since a gateway's baud rate is unknown, and a pack may rest."""

    def __init__(self) -> None:
        """Start by trusting the gateway."""
        self.caching = False
        # Whether any reply has come faster than the wire could have carried it.
        self.suspect = False
        self._runs: dict[Hashable, _Run] = {}
        self._whole_runs = 0
        self._since_run = 0

    def replied(self, request: Hashable, reply: bytes, share_of_wire_time: float) -> None:
        """Note a reply to a read."""
        fast = share_of_wire_time < TOO_FAST
        self.suspect |= fast
        if not self.suspect:
            return
        if len(self._runs) > REQUESTS_KEPT:
            self._runs.clear()
        run = self._runs.setdefault(request, _Run())
        run.repeats = run.repeats + 1 if fast and reply == run.reply else 0
        run.reply = reply
        self._since_run += run.repeats not in range(1, RUN[-1] + 1)
        if self._since_run > HONEST_REPLIES + 2 * len(self._runs):
            self.caching, self._whole_runs, self._since_run = False, 0, 0

    def timed_out(self, request: Hashable) -> None:
        """Note a read that got no reply."""
        if (run := self._runs.get(request)) is None or not run.repeats:
            return
        if run.repeats in RUN:
            self._whole_runs, self._since_run = self._whole_runs + 1, 0
            self.caching |= self._whole_runs >= RUNS_NEEDED
        else:
            self._whole_runs = 0
        run.reply, run.repeats = None, 0
