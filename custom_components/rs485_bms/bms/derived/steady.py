"""Keeping a limit steady. Inverters store each change in flash memory, which wears out."""

from collections import deque
import math

from .bound import Bound, LimitCause

DAY = 86400.0
# Seconds for which a higher limit must have held before the shown one rises. After so many
# changes within a day that is twice as long, and it grows with their square.
RISES_AFTER, CHANGES_TO_DOUBLE = 300.0, 8
# A rise by less than this factor is hardly worth a write, and waits so many times longer.
SMALL_RISE, SMALL_RISE_WAITS = 1.1, 6
# Each change within a day makes a current's next fall go at least this part further down.
FALLS_FURTHER = 1 / 80


class SteadyLimit:
    """Follows a limit down at once, and up in slow steps."""

    def __init__(self, *, is_current: bool) -> None:
        """Only a current may fall further than it has to. A voltage that is too low does harm."""
        self._is_current = is_current
        self._shown: Bound | None = None
        self._changes: deque[float] = deque()
        self._highest = self._wanted_at_change = 0.0
        # Since when the limit has been above the shown one, and the least that it was meanwhile.
        self._room: tuple[float, float] | None = None

    def interrupt(self) -> None:
        """Note that the limit is not known. That time does not count towards a rise."""
        self._room = None

    def _round(self, value: float) -> float:
        """Round down: a larger current to whole amperes, all else to tenths."""
        per_unit = 1 if self._is_current and value >= 10 else 10
        return math.floor(value * per_unit + 1e-6) / per_unit

    def follow(self, bound: Bound, now: float) -> Bound:
        """Return the limit to show."""
        wanted, changes = self._round(bound.value), self._changes
        self._highest = max(self._highest, wanted)
        while changes and now - changes[0] > DAY:
            changes.popleft()
        if self._shown is None:
            value = self._wanted_at_change = wanted
        elif (value := self._next(self._shown.value, wanted, now)) != self._shown.value:
            if value < self._shown.value:
                self._wanted_at_change = wanted
            changes.append(now)
            self._room = None
        if value < wanted > SMALL_RISE * max(self._wanted_at_change, value) and self._shown:
            self._shown = Bound(value, LimitCause.RECOVERING, self._shown.pack)
        else:
            self._shown = bound._replace(value=value)
        return self._shown

    def _next(self, shown: float, wanted: float, now: float) -> float:
        changes = len(self._changes)
        if wanted <= shown:
            self._room = None
            if wanted == shown or not self._is_current:
                return wanted
            return min(wanted, self._round(shown * max(1 - changes * FALLS_FURTHER, 0)))
        since, least = self._room or (now, wanted)
        wait = RISES_AFTER * (1 + (changes / CHANGES_TO_DOUBLE) ** 2)
        least = min(least, wanted)
        is_small = least < SMALL_RISE * shown
        # A small rise that is still waiting must not hold a large one back.
        self._room = (now, wanted) if is_small and wanted >= SMALL_RISE * shown else (since, least)
        if now - since < wait * (SMALL_RISE_WAITS if is_small else 1):
            return shown
        return min(least, self._round(max(2 * shown, self._highest / 4, 1)))
