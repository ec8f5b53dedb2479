"""Moving a bus to another port, which may be another bus's."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError

from ..bms.discovery.relocation import is_other_pack, new_places, search_for, search_for_relatives
from ..bms.discovery.scan import ScanWatch
from ..bms.formats.row import PackAddress
from ..bms.formats.search import ScanResult, Search
from ..bms.framing.modbus import Framing
from ..bms.line import ports
from ..bms.line.other_master import FrameKind
from ..bms.model.errors import BmsError
from ..const import CONF_BAUDRATE, CONF_FRAMING
from ..runtime.devices import forget_nameplate, shown_name
from ..runtime.entry_data import change_pack, protocol_of, wire_format_of
from ..runtime.issues import report_damaged_store
from ..runtime.titles import free_title
from ..storage import Stores
from .chosen_port import Port, async_title, unloaded
from .notes import Notes

# The failures that a pack causes which now speaks another protocol.
_ASKED_IN_VAIN = ("no_reply", "foreign_map", "other_protocol_answers")
_HEARD_ANOTHER = (FrameKind.COMMANDS,)


def _places(entry: ConfigEntry) -> dict[str, PackAddress]:
    return {
        key: PackAddress(pack.data[CONF_ADDRESS], protocol_of(entry, pack.data))
        for key, pack in entry.subentries.items()
    }


def _search(entry: ConfigEntry) -> Search:
    return replace(search_for(_places(entry)), with_names=True)


def _has_its_packs(entry: ConfigEntry) -> bool:
    """Tell whether a bus is running, and each of its packs answers as it should."""
    packs = entry.runtime_data.bus.packs if entry.state is ConfigEntryState.LOADED else ()
    return bool(packs) and all(pack.reading and not pack.identity.records.visitor for pack in packs)


@dataclass(slots=True)
class Move:
    """A bus, its new port, and the bus that has that port and gets the old one in exchange."""

    hass: HomeAssistant
    entry: ConfigEntry
    port: Port
    partner: ConfigEntry | None = None
    # The packs that were not found as they should be. With any note, nothing is saved unasked.
    notes: Notes = field(default_factory=dict)

    @property
    def _entries(self) -> list[ConfigEntry]:
        return [self.entry, *filter(None, [self.partner])]

    @property
    def search(self) -> Search:
        """Return the search for the bus's packs."""
        return _search(self.entry)

    async def async_scan(self, search: Search, watch: ScanWatch) -> ScanResult:
        """Look for the packs on the new port, and move the bus if all are there."""
        both_work = self.partner and all(map(_has_its_packs, self._entries))
        # Also for another port: it may lead to the same wire.
        async with unloaded(self.hass, *self._entries):
            result = await self._async_find(search, watch)
            await self._async_compare(self.entry, result)
            if self.partner:
                await self._async_check_partner(self.partner, watch)
            if both_work:
                self.notes["both_work"] = ""
            if not self.notes:
                await self._async_store(result)
        return result

    async def _async_find(self, search: Search, watch: ScanWatch) -> ScanResult:
        """Scan the new port. If that fails, the packs may have been set to another protocol."""
        try:
            return await self.port.scan(search, watch, self.entry.data[CONF_BAUDRATE])
        except BmsError as err:
            relatives = search_for_relatives(_places(self.entry))
            may_speak_another = _HEARD_ANOTHER if self.port.listen_only else _ASKED_IN_VAIN
            if relatives and err.key in may_speak_another:
                with suppress(BmsError):
                    return await self.port.scan(replace(relatives, with_names=True), watch)
            raise

    def _partner_data(self, partner: ConfigEntry) -> dict[str, Any]:
        old = self.entry.data[CONF_DEVICE]
        framing = partner.data[CONF_FRAMING] if ports.may_be_modbus_tcp(old) else Framing.RTU
        return {**partner.data, CONF_DEVICE: old, CONF_FRAMING: str(framing)}

    async def _async_check_partner(self, partner: ConfigEntry, watch: ScanWatch) -> None:
        search = _search(partner).on_wire(wire_format_of(partner))
        result = ScanResult()
        with suppress(BmsError):
            result = await Port.of(self._partner_data(partner)).scan(search, watch)
        await self._async_compare(partner, result)

    async def async_save(self, result: ScanResult) -> None:
        """Move the bus in spite of the notes."""
        async with unloaded(self.hass, *self._entries):
            await self._async_store(result)

    async def _async_compare(self, entry: ConfigEntry, result: ScanResult) -> None:
        hass, places, notes = self.hass, _places(entry), self.notes
        old, places = places, places | (new_places(places, result) if result.packs else {})
        stores = Stores(hass, entry, partial(report_damaged_store, hass, entry))
        # Set-up reports a file that cannot be read. Without it, no pack is known to differ.
        with suppress(HomeAssistantError):
            await stores.async_load()
        for key, (address, protocol) in places.items():
            records, found = (
                stores.registry.devices.get(key),
                result.packs.get(protocol.slot(address)),
            )
            known = records.own.fingerprint if records else {}
            note = None
            if found is None:
                note = "not_overheard" if result.is_overheard else "no_answer"
            elif protocol.settings_map != old[key].protocol.settings_map:
                note = "other_protocol"
            elif is_other_pack(found, protocol, known):
                note = "other_pack"
            if note:
                pack = f"{shown_name(hass, entry, key)} ({address})"
                notes[note] = f"{notes[note]}, {pack}" if note in notes else pack
        slots = {protocol.slot(address) for address, protocol in places.values()}
        if notes and any(
            found.protocol.is_summary for slot, found in result.packs.items() if slot not in slots
        ):
            notes["add_summary"] = ""

    async def _async_title(self, entry: ConfigEntry, device: str) -> str:
        """Return a bus's title on another port. One that its owner has given stays."""
        if entry.title != await async_title(self.hass, entry.data[CONF_DEVICE]):
            return entry.title
        title = await async_title(self.hass, device)
        is_vacated = any(title == each.title for each in self._entries)
        return title if is_vacated else free_title(self.hass, title)

    async def _async_store(self, result: ScanResult) -> None:
        entry, partner, old = self.entry, self.partner, self.entry.data[CONF_DEVICE]
        update = self.hass.config_entries.async_update_entry
        title = await self._async_title(entry, self.port.device)
        theirs = await self._async_title(partner, old) if partner else ""
        # Nothing is awaited from here on, so that closing the dialog cannot save just a part.
        if partner:
            update(partner, title=theirs, data=self._partner_data(partner))
        for key, (address, protocol) in new_places(_places(entry), result).items():
            pack = entry.subentries[key]
            if protocol.settings_map != protocol_of(entry, pack.data).settings_map:
                forget_nameplate(self.hass, entry, key)
            change_pack(self.hass, entry, pack, address=address, protocol=protocol.key)
        update(entry, title=title, data=self.port.data(result))
