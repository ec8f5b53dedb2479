"""Reading a bus's config entry, and keeping it in step with the packs' records."""

from collections.abc import Mapping
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL
from homeassistant.core import HomeAssistant, callback

from ..bms.derived.strings import UNKNOWN_STRING, PackWiring, assign_strings
from ..bms.identity.record import PackRecord
from ..bms.identity.registry import PackRegistry
from ..bms.model.wire_format import WireFormat
from ..bms.protocols import PROTOCOLS
from ..const import (
    AUTO,
    CONF_CHEMISTRY,
    CONF_CURRENT_SCALE,
    CONF_IN_BANK,
    CONF_PACKS_IN_SERIES,
    CONF_STRING,
    CONF_WIRE_FORMAT,
)
from .titles import changed_title


def wire_format_of(entry: ConfigEntry) -> WireFormat:
    """Return a bus's wire format. An entry that is not migrated yet has that of its packs."""
    if stored := entry.data.get(CONF_WIRE_FORMAT):
        return WireFormat(stored)
    protocols = (PROTOCOLS[pack.data[CONF_PROTOCOL]] for pack in entry.subentries.values())
    return next((protocol.wire_format for protocol in protocols), WireFormat.MODBUS)


def packs_in_series(options: Mapping[str, Any]) -> int:
    """Return how many packs make one string."""
    return int(options.get(CONF_PACKS_IN_SERIES, 1))


def wiring_of(entry: ConfigEntry) -> list[PackWiring]:
    """Return each pack's place on the bus and in the bank."""
    return [
        PackWiring(
            key, each.data[CONF_ADDRESS], each.data[CONF_IN_BANK], each.data.get(CONF_STRING)
        )
        for key, each in entry.subentries.items()
    ]


@callback
def change_pack(
    hass: HomeAssistant, entry: ConfigEntry, subentry: ConfigSubentry, **fields: object
) -> bool:
    """Change fields of a pack's subentry, and tell whether any differed. None removes one."""
    data = {key: value for key, value in {**subentry.data, **fields}.items() if value is not None}
    return hass.config_entries.async_update_subentry(
        entry, subentry, data=data, title=changed_title(subentry, data)
    )


def fields_of(record: PackRecord, subentry: ConfigSubentry) -> dict[str, object]:
    """Return the fields of a pack's form that belong to the pack, and not to its address."""
    fields: dict[str, object] = {CONF_CHEMISTRY: record.chemistry}
    if CONF_CURRENT_SCALE in subentry.data or record.current_scale:
        fields[CONF_CURRENT_SCALE] = record.current_scale or AUTO
    return fields


@callback
def reconcile(hass: HomeAssistant, entry: ConfigEntry, registry: PackRegistry) -> None:
    """Pass what the owner has changed on to the records, and give new packs their strings."""
    in_series = packs_in_series(entry.options)
    strings = assign_strings(wiring_of(entry), in_series) if in_series > 1 else {}
    for subentry in list(entry.subentries.values()):
        pack_id, scale = subentry.subentry_id, subentry.data.get(CONF_CURRENT_SCALE, AUTO)
        wanted = {
            CONF_CHEMISTRY: subentry.data[CONF_CHEMISTRY],
            CONF_CURRENT_SCALE: None if scale == AUTO else scale,
        }
        is_settled = registry.configure(pack_id, wanted)
        records = registry.devices[pack_id]
        # The form may have been changed for a visitor that has left since.
        fields = fields_of(records.own, subentry) if is_settled and not records.visitor else {}
        if pack_id in strings and subentry.data.get(CONF_STRING) != UNKNOWN_STRING:
            fields[CONF_STRING] = strings[pack_id]
        change_pack(hass, entry, subentry, **fields)
