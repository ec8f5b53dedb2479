"""Whose request goes onto the wire next."""

import asyncio
from enum import IntEnum
from typing import NamedTuple

# On a bus that polling fills, background work still gets this share of the time:
# enough to read the settings of 16 packs in about six minutes.
BACKGROUND_SHARE = 0.024
LEAST_PATIENCE = 4.0


class Priority(IntEnum):
    """Lower goes first."""

    COMMAND = 0
    POLL = 1
    BACKGROUND = 2


class _Waiter(NamedTuple):
    priority: Priority
    since: float
    granted: asyncio.Future[None]


class Turns:
    """A lock that is handed on by priority, once the gap after a frame is over.

    Choosing that late lets the last holder queue its next request, so the steps
    of a command or a poll follow each other with nothing of less weight between.
    """

    def __init__(self) -> None:
        """Start free."""
        self._loop = asyncio.get_running_loop()
        self._waiters: list[_Waiter] = []
        self._held = False
        self._free_at = 0.0
        self._patience = LEAST_PATIENCE
        self._background_from: float | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def take(self, priority: Priority) -> None:
        """Wait for the wire."""
        now = self._loop.time()
        if not self._held and not self._waiters and now >= self._free_at:
            self._held = True
            return
        waiter = _Waiter(priority, now, self._loop.create_future())
        self._waiters.append(waiter)
        self._schedule()
        try:
            await waiter.granted
        except asyncio.CancelledError:
            if waiter in self._waiters:
                self._waiters.remove(waiter)
                self._schedule()
            elif not waiter.granted.cancelled():
                self.release(self._free_at)
            raise

    def release(self, free_at: float) -> None:
        """Give the wire up; the next turn starts no sooner than `free_at`."""
        if self._background_from is not None:
            took, self._background_from = free_at - self._background_from, None
            self._patience = max(took / BACKGROUND_SHARE, LEAST_PATIENCE)
        self._held = False
        self._free_at = free_at
        self._schedule()

    def _schedule(self) -> None:
        if self._timer and not self._waiters:
            self._timer.cancel()
            self._timer = None
        elif self._waiters and not self._held and not self._timer:
            self._timer = self._loop.call_at(self._free_at, self._grant)

    def _grant(self) -> None:
        self._timer = None
        self._waiters = [w for w in self._waiters if not w.granted.cancelled()]
        if not self._waiters:
            return
        overdue = self._loop.time() - self._patience
        waiter = min(
            self._waiters,
            key=lambda w: (
                min(w.priority, Priority.POLL) if w.since < overdue else w.priority,
                w.since,
            ),
        )
        self._waiters.remove(waiter)
        self._held = True
        if waiter.priority is Priority.BACKGROUND:
            self._background_from = self._loop.time()
        waiter.granted.set_result(None)
