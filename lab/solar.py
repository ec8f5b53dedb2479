"""A meter on a simulated home's panels, for the Energy dashboard."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
import time

import aiohttp

from simulator.showroom import Site

from .api import Api
from .series import WATT_SECONDS_PER_KWH, Past

# Seconds between readings.
PACE = 10.0

_KINDS = {"power": ("W", "measurement"), "energy": ("kWh", "total_increasing")}


class SolarMeter:
    """Two sensors, `power` and `energy`, which are set through the REST API."""

    def __init__(self, api: Api, name: str, site: Site, past: Past) -> None:
        """Go on from a home's past."""
        self.name = f"{name} panels (simulated)"
        self.entity_ids = {key: f"sensor.{name.lower()}_solar_{key}" for key in _KINDS}
        self.series = {self.entity_ids[key]: periods for key, periods in past.solar.items()}
        self._api, self._site = api, site
        self._total, self._read_at = past.solar_total, time.monotonic()

    async def _report(self) -> None:
        now, watts = time.monotonic(), self._site.solar_power()
        self._total += watts * (now - self._read_at) / WATT_SECONDS_PER_KWH
        self._read_at = now
        for key, state in (("power", round(watts)), ("energy", round(self._total, 3))):
            unit, state_class = _KINDS[key]
            attributes = {
                "friendly_name": f"{self.name} {key}",
                "device_class": key,
                "unit_of_measurement": unit,
                "state_class": state_class,
            }
            path = f"/api/states/{self.entity_ids[key]}"
            await self._api.post(path, {"state": state, "attributes": attributes})

    async def _keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(PACE)
            # Home Assistant may be stopping.
            with suppress(aiohttp.ClientError):
                await self._report()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Make the sensors, and keep them up to date."""
        await self._report()
        task = asyncio.create_task(self._keep_reporting())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
