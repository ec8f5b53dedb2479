"""Noticing writes that come often enough to wear a pack's memory out."""

from collections import deque
from collections.abc import Collection
import math

HOUR = 3600.0
DAY = 24 * HOUR
# At the daily rate, a memory that lasts 100,000 writes is worn out in five years.
MOST_REPEATS = {HOUR: 10, DAY: 50}


class WriteCounter:
    """Counts the changes that write a setting again. A scene or a restore is one change."""

    def __init__(self) -> None:
        """Start with nothing written."""
        self.last_key: str | None = None
        self._written: dict[str, float] = {}
        self._repeats = {span: deque[float](maxlen=most + 1) for span, most in MOST_REPEATS.items()}

    def note(self, keys: Collection[str], now: float) -> None:
        """Count one change of these settings."""
        for span, repeats in self._repeats.items():
            if again := [key for key in keys if self._written.get(key, -math.inf) > now - span]:
                repeats.append(now)
                self.last_key = again[0]
        self._written |= dict.fromkeys(keys, now)

    def is_high(self, now: float) -> bool:
        """Tell whether there were too many of late."""
        return any(
            len(repeats) == repeats.maxlen and now - repeats[0] < span
            for span, repeats in self._repeats.items()
        )
