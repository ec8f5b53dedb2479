"""Measures, from inside Home Assistant, for how long its event loop stalls."""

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
    watching = False

    def tick(due: float) -> None:
        now = hass.loop.time()
        if now - due > TICK:
            stalls.append(now - due)
        if watching:
            hass.loop.call_at(now + TICK, tick, now + TICK)

    @callback
    def watch(call: ServiceCall) -> ServiceResponse:
        nonlocal watching
        was_watching, watching = watching, call.data["on"]
        if watching and not was_watching:
            tick(hass.loop.time())
        longest = max(stalls, default=0)
        stalls.clear()
        return {"longest": longest}

    hass.services.async_register(DOMAIN, "watch", watch, supports_response=SupportsResponse.ONLY)
    return True
