"""Reading a bus's config entry, and keeping it in step with the packs' records."""

from collections.abc import Mapping
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL
from homeassistant.core import HomeAssistant, callback

from ..bms.derived.bound import Maxima
from ..bms.derived.member import Member
from ..bms.derived.strings import UNKNOWN_STRING, PackWiring, assign_strings
from ..bms.identity.record import SCALES, PackRecord
from ..bms.identity.registry import PackRegistry
from ..bms.protocols import PROTOCOLS
from ..bms.protocols.base import Protocol
from ..bms.protocols.modbus import MODBUS
from ..const import (
    AUTO,
    CONF_BUSES,
    CONF_CHEMISTRY,
    CONF_IN_BANK,
    CONF_LISTEN_ONLY,
    CONF_MAX_CHARGE_CURRENT,
    CONF_MAX_CHARGE_VOLTAGE,
    CONF_MAX_DISCHARGE_CURRENT,
    CONF_PACKS_IN_SERIES,
    CONF_STRING,
    CONF_WIRE_FORMAT,
    DOMAIN,
)
from .titles import changed_title


def is_combined(entry: ConfigEntry) -> bool:
    """Tell whether an entry is a battery that is made of several buses."""
    return CONF_BUSES in entry.data


def bus_entries(hass: HomeAssistant) -> list[ConfigEntry]:
    """Return the entries of all buses, also of those that do not run."""
    entries = hass.config_entries.async_entries(DOMAIN, include_ignore=False)
    return [entry for entry in entries if not is_combined(entry)]


def combined_entries(hass: HomeAssistant) -> list[ConfigEntry]:
    """Return the entries of all combined batteries."""
    return [entry for entry in hass.config_entries.async_entries(DOMAIN) if is_combined(entry)]


def maxima_of(options: Mapping[str, Any]) -> Maxima:
    """Return the most that the owner allows an inverter."""
    names = (CONF_MAX_CHARGE_CURRENT, CONF_MAX_DISCHARGE_CURRENT, CONF_MAX_CHARGE_VOLTAGE)
    return Maxima(*map(options.get, names))


def wire_format_of(entry: ConfigEntry) -> str:
    """Return a bus's wire format. An entry that is not migrated yet has that of its packs."""
    if stored := entry.data.get(CONF_WIRE_FORMAT):
        return str(stored)
    protocols = (PROTOCOLS[pack.data[CONF_PROTOCOL]] for pack in entry.subentries.values())
    return next((protocol.wire_format for protocol in protocols), MODBUS)


def protocol_of(entry: ConfigEntry, pack: Mapping[str, Any]) -> Protocol:
    """Return the protocol of a subentry's data, as it is spoken on this bus's jack."""
    protocol = PROTOCOLS[pack[CONF_PROTOCOL]]
    return protocol.on_wire(wire_format_of(entry)) or protocol


def slot_of(pack: Mapping[str, Any]) -> int:
    """Return what no two packs of a bus share, for a subentry's data."""
    return PROTOCOLS[pack[CONF_PROTOCOL]].slot(pack[CONF_ADDRESS])


def counted_in_bank(entry: ConfigEntry) -> set[str]:
    """Return the ids of the devices that make the bank: the packs, or else their summaries.

    An inverter may ask for the master pack alone, so a single pack that is overheard beside a
    summary is not taken for the whole stack.
    """
    ticked = {
        key: PROTOCOLS[pack.data[CONF_PROTOCOL]].is_summary
        for key, pack in entry.subentries.items()
        if pack.data[CONF_IN_BANK]
    }
    packs = {key for key, is_summary in ticked.items() if not is_summary}
    summaries = ticked.keys() - packs
    is_lone_overheard = len(packs) == 1 and entry.data[CONF_LISTEN_ONLY]
    return summaries if summaries and (is_lone_overheard or not packs) else packs


def packs_in_series(options: Mapping[str, Any]) -> int:
    """Return how many packs make one string."""
    return int(options.get(CONF_PACKS_IN_SERIES, 1))


def wiring_of(entry: ConfigEntry) -> list[PackWiring]:
    """Return each pack's place on the bus and in the bank."""
    in_bank = counted_in_bank(entry)
    return [
        PackWiring(key, each.data[CONF_ADDRESS], key in in_bank, each.data.get(CONF_STRING))
        for key, each in entry.subentries.items()
    ]


def absent_members(entry: ConfigEntry) -> dict[str, Member]:
    """Return each pack of a bus as it is wired, before anything is read of it."""
    in_series, maxima = packs_in_series(entry.options), maxima_of(entry.options)
    return {
        key: Member(
            key,
            pack.title,
            bus=entry.entry_id,
            maxima=maxima,
            # Without strings, each pack is one.
            string=(pack.data.get(CONF_STRING) or None) if in_series > 1 else number,
            in_series=in_series,
        )
        for number, (key, pack) in enumerate(entry.subentries.items())
    }


@callback
def change_pack(
    hass: HomeAssistant, entry: ConfigEntry, subentry: ConfigSubentry, **fields: object
) -> bool:
    """Change fields of a pack's subentry, and tell whether any differed. None removes one."""
    data = {key: value for key, value in {**subentry.data, **fields}.items() if value is not None}
    return hass.config_entries.async_update_subentry(
        entry, subentry, data=data, title=changed_title(hass, entry, subentry, data)
    )


@callback
def move_pack(
    hass: HomeAssistant, entry: ConfigEntry, subentry: ConfigSubentry, address: int
) -> None:
    """Let a device follow its pack. It keeps its name, after which its entities are named."""
    data = {**subentry.data, CONF_ADDRESS: address}
    hass.config_entries.async_update_subentry(entry, subentry, data=data)


def fields_of(record: PackRecord, subentry: ConfigSubentry) -> dict[str, object]:
    """Return the fields of a pack's form that belong to the pack, and not to its address."""
    fields: dict[str, object] = {CONF_CHEMISTRY: record.chemistry}
    for name in SCALES:
        if (scale := getattr(record, name)) or name in subentry.data:
            fields[name] = scale or AUTO
    return fields


@callback
def reconcile(hass: HomeAssistant, entry: ConfigEntry, registry: PackRegistry) -> None:
    """Pass what the owner has changed on to the records, and give new packs their strings."""
    in_series = packs_in_series(entry.options)
    strings = assign_strings(wiring_of(entry), in_series) if in_series > 1 else {}
    for subentry in list(entry.subentries.values()):
        pack_id, data = subentry.subentry_id, subentry.data
        wanted = {name: None if data.get(name) == AUTO else data.get(name) for name in SCALES}
        wanted[CONF_CHEMISTRY] = data[CONF_CHEMISTRY]
        is_settled = registry.configure(pack_id, wanted)
        records = registry.devices[pack_id]
        # The form may have been changed for a visitor that has left since.
        fields = fields_of(records.own, subentry) if is_settled and not records.visitor else {}
        if pack_id in strings and subentry.data.get(CONF_STRING) != UNKNOWN_STRING:
            fields[CONF_STRING] = strings[pack_id]
        change_pack(hass, entry, subentry, **fields)
