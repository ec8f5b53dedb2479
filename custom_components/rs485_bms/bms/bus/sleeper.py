"""Sleeping until a time, or until woken."""

import asyncio
import math


class Sleeper:
    """Lets one task sleep. A wake-up that comes before the sleep is not lost."""

    def __init__(self) -> None:
        """Start with no news."""
        self._news = asyncio.Event()

    def wake(self) -> None:
        """End the sleep, or else the next one."""
        self._news.set()

    async def sleep_until(self, time: float) -> None:
        """Wait for a time on the loop's clock, which may be infinite."""
        loop = asyncio.get_running_loop()
        timer = loop.call_at(time, self.wake) if time < math.inf else None
        try:
            await self._news.wait()
        finally:
            self._news.clear()
            if timer:
                timer.cancel()
