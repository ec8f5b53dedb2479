"""The devices of a bus and of its packs, whether or not the bus is running."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from ..const import DOMAIN


def find_device(
    hass: HomeAssistant, entry: ConfigEntry, pack_id: str | None = None
) -> dr.DeviceEntry | None:
    """Return the device of a pack, or else that of the entry itself."""
    identifier = DOMAIN, pack_id or entry.entry_id
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    return next((device for device in devices if identifier in device.identifiers), None)


@callback
def register_own_device(hass: HomeAssistant, entry: ConfigEntry, model: str) -> str:
    """Register the device of a bus or of a combined battery, and return its id."""
    device = dr.async_get(hass).async_get_or_create(
        config_entry_id=entry.entry_id,
        identifiers={(DOMAIN, entry.entry_id)},
        name=entry.title,
        model=model,
    )
    return device.id


def shown_name(hass: HomeAssistant, entry: ConfigEntry, pack_id: str | None = None) -> str:
    """Return the name by which the owner knows a pack, or else the bus."""
    device = find_device(hass, entry, pack_id)
    title = entry.subentries[pack_id].title if pack_id else entry.title
    return (device and device.name_by_user) or title


@callback
def forget_nameplate(hass: HomeAssistant, entry: ConfigEntry, pack_id: str) -> None:
    """Clear a device's maker, model, serial number and versions, which another make gave it."""
    if device := find_device(hass, entry, pack_id):
        dr.async_get(hass).async_update_device(
            device.id,
            manufacturer=None,
            model=None,
            serial_number=None,
            sw_version=None,
            hw_version=None,
        )
