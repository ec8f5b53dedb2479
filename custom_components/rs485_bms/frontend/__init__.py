"""Serving the card, and telling it which entity is which."""

from typing import Any

import voluptuous as vol

from homeassistant.components import frontend
from homeassistant.components.websocket_api import (
    ActiveConnection,
    async_register_command,
    websocket_command,
)
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr, entity_registry as er
from homeassistant.setup import async_when_setup

from ..const import CONF_BUSES, DOMAIN
from .files import CardFiles


async def async_setup_card(hass: HomeAssistant) -> None:
    """Put the card into every dashboard's card picker."""
    files = await hass.async_add_executor_job(CardFiles)
    hass.http.register_view(files)
    async_register_command(hass, _layout)

    async def load(hass: HomeAssistant, _: str) -> None:
        frontend.add_extra_js_url(hass, files.loader_url)

    async_when_setup(hass, "frontend", load)


def _describe_bus(hass: HomeAssistant, entry: ConfigEntry) -> dict[str, Any] | None:
    devices: dict[str, dict[str, Any]] = {
        owner_id: {"device_id": device.id, "entities": {}}
        for device in dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
        for _, owner_id in device.identifiers
        if not device.disabled
    }
    for entity in er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id):
        owner_id, _, key = entity.unique_id.partition("-")
        if owner_id in devices and not entity.disabled:
            devices[owner_id]["entities"][key] = entity.entity_id
    packs = [devices[pack_id] for pack_id in entry.subentries if pack_id in devices]
    bus = devices.get(entry.entry_id, {"device_id": None, "entities": {}})
    if CONF_BUSES in entry.data and bus["device_id"]:
        return {**bus, "packs": [], "buses": entry.data[CONF_BUSES]}
    return {**bus, "packs": packs, "entry_id": entry.entry_id} if packs else None


@websocket_command({vol.Required("type"): f"{DOMAIN}/layout"})
@callback
def _layout(hass: HomeAssistant, connection: ActiveConnection, msg: dict[str, Any]) -> None:
    """Send the entity ids by key. Only administrators may read the registries' unique ids."""
    entries = hass.config_entries.async_entries(DOMAIN)
    entries.sort(key=lambda entry: (CONF_BUSES not in entry.data, entry.title))
    buses = (_describe_bus(hass, entry) for entry in entries)
    connection.send_result(msg["id"], [bus for bus in buses if bus])
