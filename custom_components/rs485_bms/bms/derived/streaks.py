"""Telling a sign that lasts from one that passes."""

from collections.abc import Hashable, Iterable

# Fewer readings than this can be junk, however far apart they are.
READINGS = 3


class Streaks[T: Hashable]:
    """Tells which signs have been there without a break, for some time and some readings."""

    def __init__(self, seconds: float) -> None:
        """Set the time."""
        self._seconds = seconds
        self._running: dict[T, tuple[float, int]] = {}

    def lasting(self, signs: Iterable[T], now: float) -> list[T]:
        """Take in the signs of a reading, and return those that have lasted."""
        before, self._running, lasting = self._running, {}, []
        for sign in signs:
            since, readings = before.get(sign, (now, 0))
            self._running[sign] = since, readings + 1
            if readings + 1 >= READINGS and now - since >= self._seconds:
                lasting.append(sign)
        return lasting

    def interrupt(self) -> None:
        """Let every streak start again."""
        self._running = {}

    def forget(self, sign: T) -> None:
        """Let one streak start again."""
        self._running.pop(sign, None)
