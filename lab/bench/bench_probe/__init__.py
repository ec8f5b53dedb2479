"""Measures, from inside Home Assistant, for how long its event loop stalls."""

import gc

from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

DOMAIN = "bench_probe"
CONFIG_SCHEMA = cv.empty_config_schema(DOMAIN)
TICK = 0.005


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    """Offer an action that starts the watch, and returns the stalls since its last call."""
    stalls: list[float] = []
    collections: list[float] = []
    watching = False
    full_passes = 0

    def tick(due: float) -> None:
        nonlocal full_passes
        now = hass.loop.time()
        if now - due > TICK:
            passes = gc.get_stats()[2]["collections"]
            (stalls if passes == full_passes else collections).append(now - due)
            full_passes = passes
        if watching:
            hass.loop.call_at(now + TICK, tick, now + TICK)

    @callback
    def watch(call: ServiceCall) -> ServiceResponse:
        nonlocal watching, full_passes
        full_passes = gc.get_stats()[2]["collections"]
        was_watching, watching = watching, call.data["on"]
        if watching and not was_watching:
            tick(hass.loop.time())
        longest: ServiceResponse = {"plain": max(stalls, default=0), "collector": [*collections]}
        stalls.clear()
        collections.clear()
        return longest

    hass.services.async_register(DOMAIN, "watch", watch, supports_response=SupportsResponse.ONLY)
    return True
