"""Sleeping through a reply. Being woken for each of its pieces costs more than decoding it."""

# Seconds. An adapter may take the first for one piece anyway, and its buffer lasts the second.
SHORTEST, LONGEST = 0.016, 2.0
# A nap that was long enough gets shorter, and one that was not gets longer, by so many seconds.
SHRINK, GROW = 0.0001, 0.001
# A first reply that began later than this may have been held up by chance.
LATENCY = 0.06
# A nap ends a little late, which would slow a bus whose requests follow more closely than this.
LEAST_GAP = 0.05
REQUESTS_KEPT = 512


class Naps:
    """Learns for how long the port can be left unread after each request."""

    def __init__(self) -> None:
        """Start by watching every reply come in."""
        # By a request's frame: the seconds, and the bytes that came in them.
        self._learnt: dict[bytes, tuple[float, int]] = {}

    def after(self, request: bytes) -> float:
        """Return the seconds in which its reply will just be whole, or 0 if that is not known."""
        return min(self._learnt[request][0], LONGEST) if request in self._learnt else 0

    def answered(
        self, request: bytes, took: float, wire_time: float, size: int, pieces: int
    ) -> None:
        """Learn from a reply. One of another size begins anew, since a nap may have hidden it."""
        nap, usual_size = self._learnt.pop(request, (min(took, wire_time + LATENCY), size))
        if size == usual_size and nap > SHORTEST and len(self._learnt) < REQUESTS_KEPT:
            change = GROW if pieces > 1 else -SHRINK
            self._learnt[request] = min(nap + change, took), size

    def unanswered(self, request: bytes) -> None:
        """Watch the next reply to this request come in."""
        self._learnt.pop(request, None)
