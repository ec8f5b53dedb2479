"""Creating entities a few at a time. A pack has about 150, and each takes up to a millisecond."""

import asyncio
from collections import deque
from collections.abc import Callable

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN

# The keys that get their entities in one turn of the event loop.
BATCH = 8

type _Job = tuple[EntityQueue, str | None, Callable[[], None]]

_JOBS: HassKey[deque[_Job]] = HassKey(f"{DOMAIN}_entity_jobs")


class EntityQueue:
    """One bus's share of a queue that all buses have, since they share the event loop."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Join the queue."""
        self._jobs = hass.data.setdefault(_JOBS, deque())
        self._entry = entry
        self._is_closed = False

    @callback
    def put(self, subentry_id: str | None, create: Callable[[], None]) -> None:
        """Have a batch created in a turn of its own."""
        if not self._jobs:
            asyncio.get_running_loop().call_soon(self._run_next)
        self._jobs.append((self, subentry_id, create))

    @callback
    def close(self) -> None:
        """Create no more for this bus, whose platforms are about to be unloaded."""
        self._is_closed = True

    def is_wanted(self, subentry_id: str | None) -> bool:
        """Tell whether the bus, and its pack, are still there."""
        return not self._is_closed and subentry_id in (None, *self._entry.subentries)

    def _run_next(self) -> None:
        queue, subentry_id, create = self._jobs.popleft()
        if self._jobs:
            asyncio.get_running_loop().call_soon(self._run_next)
        if queue.is_wanted(subentry_id):
            create()
