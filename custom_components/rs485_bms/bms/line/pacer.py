"""Spacing requests and waiting for their replies, as each pack and the link have shown to need."""

import asyncio
import math
from typing import NamedTuple

from .link import Link
from .timing import LONGEST_GAP, Gap, RoundTrips, Timing, timeout_for

NETWORK_ALLOWANCE = 0.25
# USB adapters hand bytes over in batches, 16 ms apart.
ADAPTER_ALLOWANCE = 0.02
# On a line that never falls quiet, we send after this long regardless.
QUIET_PATIENCE = 0.5


class Silence(NamedTuple):
    """For how long nothing had been answered when a request went out: by its pack, and by any."""

    own: float
    line: float


class Pacer:
    """The timing of one master. A timeout or gap that the user has set replaces all learning."""

    def __init__(self, link: Link, timeout: float | None, gap: float | None) -> None:
        """Start with nothing learnt."""
        self.round_trips = RoundTrips()
        self.sent_until = 0.0
        self._link = link
        self._timeout = timeout
        self._gap = gap
        self._now = asyncio.get_running_loop().time
        self._last_gap = 0.0
        self._replied_at = -math.inf

    @property
    def free_at(self) -> float:
        """Return when the gap after the last frame ends."""
        return max(self._link.last_received, self.sent_until) + self._last_gap

    def timeout(self, timing: Timing, usual: float, *, ignores_slow_links: bool = False) -> float:
        """Return how long to wait for a reply to begin, or to go on."""
        allowance = (
            NETWORK_ALLOWANCE if self._link.remote and not ignores_slow_links else ADAPTER_ALLOWANCE
        )
        if self._timeout or ignores_slow_links:
            return (self._timeout or usual) + allowance
        # A pack that has not answered yet is taken to be like the others.
        longest = timing.round_trips.longest
        learnt = timeout_for(self.round_trips.usual if longest is None else longest)
        return max(usual + allowance, learnt)

    def longer(self, usual: float, times: float) -> float:
        """Return by how much a try that waits so many times as long exceeds the timeout."""
        return (times - 1) * (self._timeout or usual)

    async def wait(
        self, timing: Timing, usual: float, *, may_probe: bool, last_try: bool
    ) -> Silence:
        """Wait until a pack will hear a request."""
        gap, now = usual if self._gap is None else self._gap, self._now()
        ready = 0.0
        if self._gap is None:
            own = timing.gap_after_own_reply.next(now, may_probe=may_probe)
            other = timing.gap_after_other_reply.next(now, may_probe=may_probe)
            ready = max(timing.replied_at + own, self._replied_at + other)
            if last_try:
                since = (
                    timing.replied_at
                    if timing.gap_after_other_reply.is_proven
                    else self._replied_at
                )
                ready = max(ready, since + LONGEST_GAP)
        self._last_gap = max(gap, self._last_gap)
        limit = now + self._last_gap + QUIET_PATIENCE
        while (left := max(min(self.free_at, limit), ready) - self._now()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)
        self._last_gap, now = gap, self._now()
        return Silence(now - timing.replied_at, now - self._replied_at)

    def answered(self, timing: Timing, idle: Silence, ignored: Silence | None) -> None:
        """Learn from a request that was answered, perhaps after one that was not."""
        now = timing.replied_at = self._replied_at = self._now()
        if self._gap is not None:
            return
        if ignored:
            # Its own reply is the likelier cause, until resting after that has not helped.
            own_gap = timing.gap_after_own_reply.seconds
            rested = own_gap and ignored.own >= own_gap
            others = ignored.line < ignored.own and (rested or ignored.own > LONGEST_GAP / 2)
            gap: Gap = timing.gap_after_other_reply if others else timing.gap_after_own_reply
            gap.ignored(ignored[bool(others)], idle[bool(others)], now)
        else:
            timing.gap_after_own_reply.heard(idle.own, now)
            timing.gap_after_other_reply.heard(idle.line, now)

    def learnt(self, timing: Timing, timeout: float, gap: float) -> dict[str, float | None]:
        """Return a pack's timing in seconds, for diagnostics."""
        gaps = (gap, timing.gap_after_own_reply.seconds, timing.gap_after_other_reply.seconds)
        trip = timing.round_trips.usual
        return {
            "round_trip": trip and round(trip, 3),
            "timeout": round(self.timeout(timing, timeout), 3),
            "gap": round(max(gaps) if self._gap is None else self._gap, 3),
        }
