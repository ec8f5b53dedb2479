"""What is learnt of a pack's timing: how long its replies take, and how long it needs to rest."""

from collections import deque
import math
from statistics import median

LONGEST_TIMEOUT = 2.0
LONGEST_GAP = 1.0
# So many requests in a row are ignored before a gap is widened: few where it never worked.
STRIKES_NEW = 2
STRIKES_PROVEN = 6
# A narrower gap is tried after so many seconds, and ever more rarely while that fails.
PROBE_SOON = 10.0
PROBE_RARELY = 3600.0
# A pack that has answered without a gap, and is not helped by the longest, gets none for so long.
LOSSY_FOR = 600.0
_SAME = 0.02


class RoundTrips:
    """The last waits for a reply, without its time on the wire."""

    def __init__(self) -> None:
        """Start with none."""
        self._last: deque[float] = deque(maxlen=16)
        self.longest: float | None = None

    def add(self, seconds: float) -> None:
        """Enter a wait that is known to belong to its request."""
        self._last.append(max(seconds, 0))
        self.longest = max(self._last)

    @property
    def usual(self) -> float | None:
        """Return the middle one."""
        return median(self._last) if self._last else None


def timeout_for(round_trip: float | None) -> float:
    """Return a timeout that leaves room for such a round trip."""
    return min(1.25 * (round_trip or 0) + 0.05, LONGEST_TIMEOUT)


class Gap:
    """A silence that a pack needs before it hears a request. A sound one needs none."""

    def __init__(self) -> None:
        """Start at none."""
        self.seconds = 0.0
        self._strikes = 0
        self._ignored_at = 0.0
        self._shortest_heard = math.inf
        self._probing = False
        self._probe_at = math.inf
        self._probe_pace = PROBE_SOON
        self._lossy_until = -math.inf

    @property
    def is_proven(self) -> bool:
        """Tell whether the pack has been heard to answer soon after this gap."""
        return self._shortest_heard < self.seconds + 0.15

    def next(self, now: float, *, may_probe: bool) -> float:
        """Return the gap for a request. One that can be repeated may try a narrower one."""
        self._probing = may_probe and now >= self._probe_at
        return 0.8 * self.seconds - _SAME if self._probing else self.seconds

    def heard(self, idle: float, now: float) -> None:
        """Note that a request was answered that came after so much silence."""
        if idle <= self._ignored_at + _SAME:
            self._strikes, self._ignored_at = 0, 0.0
        if self._probing and idle < self.seconds:
            self._set(max(0.8 * self.seconds - _SAME, 0), now)
        self._shortest_heard = min(self._shortest_heard, idle)

    def ignored(self, idle: float, then: float, now: float) -> None:
        """Note that a request was ignored after so much silence, and heard after more."""
        if now < self._lossy_until:
            return
        if idle < self.seconds - _SAME / 2:
            self._probe_pace = min(6 * self._probe_pace, PROBE_RARELY)
            self._probe_at = now + self._probe_pace
        elif idle < LONGEST_GAP - _SAME:
            self._strikes += 1
            self._ignored_at = max(self._ignored_at, idle)
            proven = self._shortest_heard <= idle + _SAME
            if self._strikes >= (STRIKES_PROVEN if proven else STRIKES_NEW):
                self._set(min(then, LONGEST_GAP), now)
        elif self.seconds >= LONGEST_GAP:
            # The longest gap is no help, so it is the line that loses requests.
            self._set(0, now)
            if self.is_proven:
                self._lossy_until = now + LOSSY_FOR

    def _set(self, seconds: float, now: float) -> None:
        self.seconds, self._strikes, self._ignored_at = seconds, 0, 0.0
        self._probe_at = now + self._probe_pace if seconds else math.inf


class Timing:
    """The timing of one pack."""

    def __init__(self) -> None:
        """Start with nothing learnt."""
        self.round_trips = RoundTrips()
        self.gap_after_own_reply = Gap()
        self.gap_after_other_reply = Gap()
        self.replied_at = -math.inf
