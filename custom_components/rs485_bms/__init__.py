"""RS485 BMS: lithium battery packs on a Modbus RTU bus."""

from homeassistant.const import EVENT_HOMEASSISTANT_STOP, Platform
from homeassistant.core import Event, HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .const import DOMAIN
from .coordinator import BmsConfigEntry, BmsCoordinator
from .frontend import async_setup_card
from .runtime.connect import async_connect, forget_failures
from .runtime.issues import delete_all_issues, delete_link_issues
from .services import async_setup_services
from .storage import Stores

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)
PLATFORMS = (
    Platform.BINARY_SENSOR,
    Platform.BUTTON,
    Platform.EVENT,
    Platform.NUMBER,
    Platform.SENSOR,
)


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    """Register the actions and the card."""
    async_setup_services(hass)
    await async_setup_card(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: BmsConfigEntry) -> bool:
    """Open the port, and start reading in the background."""
    entry.async_on_unload(entry.add_update_listener(_async_reload))
    stores = Stores(hass, entry)
    await stores.async_load()
    link = await async_connect(hass, entry)
    entry.async_on_unload(link.close)
    coordinator = entry.runtime_data = BmsCoordinator(hass, entry, link, stores)

    async def stop(_: Event) -> None:
        await coordinator.async_shutdown()

    entry.async_on_unload(hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, stop))
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    coordinator.start()
    return True


async def async_unload_entry(hass: HomeAssistant, entry: BmsConfigEntry) -> bool:
    """Store what is pending, and free the port."""
    await entry.runtime_data.async_shutdown()
    delete_link_issues(hass, entry)
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: BmsConfigEntry) -> None:
    """Delete all that was stored for a bus."""
    forget_failures(hass, entry)
    await Stores(hass, entry).async_remove()
    delete_all_issues(hass, entry)


async def _async_reload(hass: HomeAssistant, entry: BmsConfigEntry) -> None:
    hass.config_entries.async_schedule_reload(entry.entry_id)
