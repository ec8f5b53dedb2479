"""The lock that decides whose request is sent next."""

import asyncio
from enum import IntEnum
from typing import NamedTuple

# On a bus that polling fills, background work still gets this share of the time:
# enough to read the settings of 16 packs in about six minutes.
BACKGROUND_SHARE = 0.024
LEAST_PATIENCE = 4.0
# What a user is waiting for gets this share, in which a round stays within 1.6 times its time.
FETCH_SHARE = 0.29


class Priority(IntEnum):
    """Lower goes first."""

    COMMAND = 0
    POLL = 1
    FETCH = 2
    BACKGROUND = 3


class _Waiter(NamedTuple):
    priority: Priority
    since: float
    is_retry: bool
    granted: asyncio.Future[None]


class PriorityLock:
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
        self._granted: tuple[Priority, float] | None = None
        self._fetch_due = 0.0
        self._timer: asyncio.TimerHandle | None = None

    async def take(self, priority: Priority, *, is_retry: bool = False) -> None:
        """Wait for the wire."""
        now = self._loop.time()
        if not self._held and not self._waiters and now >= self._free_at:
            self._held = True
            return
        waiter = _Waiter(priority, now, is_retry, self._loop.create_future())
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
        if self._granted:
            (priority, since), self._granted = self._granted, None
            # A request that got no reply has held the wire for all of its timeout.
            took = max(free_at, self._loop.time()) - since
            if priority is Priority.BACKGROUND:
                self._patience = max(took / BACKGROUND_SHARE, LEAST_PATIENCE)
            elif priority is Priority.FETCH:
                # A turn that came late is made up for, but no more than that.
                due = min(max(self._fetch_due, since - 2 * took), since)
                self._fetch_due = due + took / FETCH_SHARE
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
        now = self._loop.time()

        def rank(waiter: _Waiter) -> tuple[Priority, float]:
            # On a line that ruins every other reply, a turn in between would take the good ones.
            if waiter.priority is Priority.POLL and waiter.is_retry:
                return Priority.POLL, -1
            if waiter.priority is Priority.FETCH and now >= self._fetch_due:
                return Priority.POLL, 0
            if waiter.priority is Priority.BACKGROUND and now - waiter.since > self._patience:
                return Priority.POLL, waiter.since
            return waiter.priority, waiter.since

        waiter = min(self._waiters, key=rank)
        self._waiters.remove(waiter)
        self._held = True
        self._granted = waiter.priority, now
        waiter.granted.set_result(None)
