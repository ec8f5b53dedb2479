"""The devices of a bus and of its packs, whether or not the bus is running."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from ..const import DOMAIN


def _device(hass: HomeAssistant, entry: ConfigEntry, pack_id: str | None) -> dr.DeviceEntry | None:
    identifier = DOMAIN, pack_id or entry.entry_id
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    return next((device for device in devices if identifier in device.identifiers), None)


def shown_name(hass: HomeAssistant, entry: ConfigEntry, pack_id: str | None = None) -> str:
    """Return the name by which the owner knows a pack, or else the bus."""
    device = _device(hass, entry, pack_id)
    title = entry.subentries[pack_id].title if pack_id else entry.title
    return (device and device.name_by_user) or title


@callback
def forget_nameplate(hass: HomeAssistant, entry: ConfigEntry, pack_id: str) -> None:
    """Clear a device's maker, model, serial number and versions, which another make gave it."""
    if device := _device(hass, entry, pack_id):
        dr.async_get(hass).async_update_device(
            device.id,
            manufacturer=None,
            model=None,
            serial_number=None,
            sw_version=None,
            hw_version=None,
        )
