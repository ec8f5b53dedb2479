"""The counter for "several readings in a row"."""

from collections.abc import Hashable, Iterable

# Fewer readings than this can be junk, however far apart they are.
READINGS = 3


class Streaks:
    """Tells which conditions have held without a break, for some time and some readings."""

    def __init__(self, seconds: float = 0, readings: int = READINGS) -> None:
        """Set how long a condition has to hold."""
        self.seconds = seconds
        self._readings = readings
        self._running: dict[Hashable, tuple[float, int]] = {}

    def lasting[C: Hashable](self, conditions: Iterable[C], now: float = 0) -> list[C]:
        """Take in the conditions that hold in a reading, and return those that have lasted."""
        before, self._running, lasting = self._running, {}, []
        for condition in conditions:
            since, readings = before.get(condition, (now, 0))
            self._running[condition] = since, readings + 1
            if readings + 1 >= self._readings and now - since >= self.seconds:
                lasting.append(condition)
        return lasting

    def lasts(self, holds: bool, now: float = 0) -> bool:
        """Take in whether a single condition holds, and tell whether it has lasted."""
        return bool(self.lasting([True] if holds else (), now))

    def interrupt(self) -> None:
        """Let every streak start again."""
        self._running = {}

    def forget(self, condition: Hashable) -> None:
        """Let one streak start again."""
        self._running.pop(condition, None)
