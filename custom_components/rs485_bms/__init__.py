"""RS485 BMS: lithium battery packs on a serial bus."""

from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import EVENT_HOMEASSISTANT_STOP, Platform
from homeassistant.core import Event, HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .const import CONF_WIRE_FORMAT, DOMAIN
from .coordinator import BmsCoordinator
from .flows.combining import keep_offering
from .frontend import async_setup_card
from .runtime.combined import CombinedBattery
from .runtime.connect import async_connect, forget_failures
from .runtime.entry_data import is_combined, reconcile, wire_format_of
from .runtime.issues import delete_all_issues, delete_link_issues, report_damaged_store
from .runtime.quiet import hide_alarms
from .services import async_setup_services
from .storage import Stores
from .websocket_api import async_setup_commands
from .words import async_load_words

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)
PLATFORMS = (
    Platform.BINARY_SENSOR,
    Platform.BUTTON,
    Platform.EVENT,
    Platform.NUMBER,
    Platform.SENSOR,
    Platform.SWITCH,
)
COMBINED_PLATFORMS = (Platform.BINARY_SENSOR, Platform.SENSOR)

type _Entry = ConfigEntry[BmsCoordinator | CombinedBattery]


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    """Load our words, and register the actions and the card."""
    await async_load_words(hass)
    async_setup_services(hass)
    async_setup_commands(hass)
    await async_setup_card(hass)
    keep_offering(hass)
    return True


async def async_migrate_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    """Store the wire format, which earlier releases took from the packs, and hide single alarms."""
    if entry.version > 1:
        return False
    if entry.minor_version < 2:
        data = {**entry.data, CONF_WIRE_FORMAT: wire_format_of(entry)}
        hass.config_entries.async_update_entry(entry, data=data, minor_version=2)
    if entry.minor_version < 3:
        hide_alarms(hass, entry)
        hass.config_entries.async_update_entry(entry, minor_version=3)
    return True


async def _async_open_bus(
    hass: HomeAssistant, entry: ConfigEntry, stores: Stores
) -> BmsCoordinator:
    link = await async_connect(hass, entry)
    entry.async_on_unload(link.close)
    return BmsCoordinator(hass, entry, link, stores)


def _platforms(entry: ConfigEntry) -> tuple[Platform, ...]:
    return COMBINED_PLATFORMS if is_combined(entry) else PLATFORMS


async def async_setup_entry(hass: HomeAssistant, entry: _Entry) -> bool:
    """Open a bus's port and start reading in the background, or follow the combined buses."""
    stores = _stores(hass, entry)
    await stores.async_load()
    reconcile(hass, entry, stores.registry)
    entry.async_on_unload(entry.add_update_listener(_async_reload))
    running = entry.runtime_data = (
        CombinedBattery(hass, entry, stores, await stores.async_load_members())
        if is_combined(entry)
        else await _async_open_bus(hass, entry, stores)
    )

    async def stop(_: Event) -> None:
        await running.async_shutdown()

    entry.async_on_unload(hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, stop))
    await hass.config_entries.async_forward_entry_setups(entry, _platforms(entry))
    running.start()
    return True


async def async_unload_entry(hass: HomeAssistant, entry: _Entry) -> bool:
    """Store what is pending, and free the port."""
    running = entry.runtime_data
    await running.async_stop_reading()
    try:
        # First, since events and buttons that go as unavailable forget their last time.
        return await hass.config_entries.async_unload_platforms(entry, _platforms(entry))
    finally:
        await running.async_shutdown()
        if entry.disabled_by:
            delete_link_issues(hass, entry)


async def async_remove_entry(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete all that was stored for an entry."""
    forget_failures(hass, entry)
    await _stores(hass, entry).async_remove()
    delete_all_issues(hass, entry)


def _stores(hass: HomeAssistant, entry: ConfigEntry) -> Stores:
    return Stores(hass, entry, partial(report_damaged_store, hass, entry))


async def _async_reload(hass: HomeAssistant, entry: ConfigEntry) -> None:
    hass.config_entries.async_schedule_reload(entry.entry_id)
