"""Limiting the bytes that are written to a file, since SD cards wear out."""

import math

_DAY = 86400.0
# What the records of each pack may cost a day. The energy totals come on top.
BYTES_A_PACK_A_DAY = 2_000_000
# News is stored at once, as long as that spends no more than so many seconds' bytes in advance.
ADVANCE = 4 * 3600.0
# The seconds between two saves with no news, which keep what the checks learn meanwhile.
ROUTINE_PACE = 900.0


class WriteBudget:
    """Says when a file that holds all packs of a bus may be written again.

    Each write costs the whole file. So if each pack could have it written whenever it liked,
    the bytes would grow with the square of the packs.
    """

    def __init__(self, packs: int, now: float) -> None:
        """Start with nothing spent."""
        self._bytes_a_second = max(packs, 1) * BYTES_A_PACK_A_DAY / _DAY
        self._spent_until = -math.inf
        self._saved_at = now

    def allows_save(self, now: float, *, has_news: bool) -> bool:
        """Tell whether the file is to be written now."""
        if has_news:
            return self._spent_until <= now + ADVANCE
        return self._spent_until <= now and now - self._saved_at >= ROUTINE_PACE

    def spend(self, size: int, now: float) -> None:
        """Note a save that has written so many bytes. That is 0 if nothing had changed."""
        self._spent_until = max(self._spent_until, now) + size / self._bytes_a_second
        self._saved_at = now
