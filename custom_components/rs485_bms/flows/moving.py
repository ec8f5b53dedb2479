"""Moving a bus to another port, which may be another bus's."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE, CONF_PROTOCOL
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.translation import async_load_integrations

from ..bms.discovery.relocation import is_other_pack, new_places, search_for
from ..bms.discovery.scan import ScanWatch
from ..bms.formats.row import PackAddress
from ..bms.formats.search import ScanResult, Search
from ..bms.framing.modbus import Framing
from ..bms.line import ports
from ..bms.protocols import PROTOCOLS
from ..const import CONF_FRAMING, DOMAIN
from ..runtime.entry_data import change_pack
from ..runtime.issues import report_damaged_store
from ..storage import Stores
from ..words import message, plain
from .chosen_port import Port, async_title, unloaded


@dataclass(slots=True)
class Move:
    """A bus, its new port, and the bus that has that port and gets the old one in exchange."""

    hass: HomeAssistant
    entry: ConfigEntry
    port: Port
    partner: ConfigEntry | None = None
    # A line for each pack that was not found as it should be. With any, nothing is saved unasked.
    remarks: list[str] = field(default_factory=list)

    @property
    def _entries(self) -> list[ConfigEntry]:
        return [self.entry, *filter(None, [self.partner])]

    @property
    def _places(self) -> dict[str, PackAddress]:
        return {
            key: PackAddress(pack.data[CONF_ADDRESS], PROTOCOLS[pack.data[CONF_PROTOCOL]])
            for key, pack in self.entry.subentries.items()
        }

    @property
    def search(self) -> Search:
        """Return the search for the bus's packs."""
        return replace(search_for(self._places), with_names=True)

    async def async_scan(self, search: Search, watch: ScanWatch) -> ScanResult:
        """Look for the packs on the new port, and move the bus if all are there."""
        # Also for another port: it may lead to the same wire.
        async with unloaded(self.hass, *self._entries):
            result = await self.port.scan(search, watch)
            self.remarks = await self._async_compare(result)
            if not self.remarks:
                await self._async_store(result)
        return result

    async def async_save(self, result: ScanResult) -> None:
        """Move the bus in spite of the remarks."""
        async with unloaded(self.hass, *self._entries):
            await self._async_store(result)

    async def _async_compare(self, result: ScanResult) -> list[str]:
        hass, entry, remarks = self.hass, self.entry, []
        # A bus that has never started has not loaded our messages.
        await async_load_integrations(hass, {DOMAIN})
        stores = Stores(hass, entry, partial(report_damaged_store, hass, entry))
        # Set-up reports a file that cannot be read. Without it, no pack is known to differ.
        with suppress(HomeAssistantError):
            await stores.async_load()
        for key, (address, protocol) in (self._places | new_places(self._places, result)).items():
            records, found = stores.registry.devices.get(key), result.packs.get(address)
            known = records.own.fingerprint if records else {}
            if found is None or is_other_pack(found, protocol, known):
                details = {"pack": plain(entry.subentries[key].title), "address": str(address)}
                note = "note_other_pack" if found else "note_no_answer"
                remarks.append(f"- {message(hass, note, details)}")
        return remarks

    async def _async_title(self, entry: ConfigEntry, device: str) -> str:
        """Return a bus's title on another port. One that its owner has given stays."""
        is_ours = entry.title == await async_title(self.hass, entry.data[CONF_DEVICE])
        return await async_title(self.hass, device) if is_ours else entry.title

    async def _async_store(self, result: ScanResult) -> None:
        entry, partner, old = self.entry, self.partner, self.entry.data[CONF_DEVICE]
        update = self.hass.config_entries.async_update_entry
        title = await self._async_title(entry, self.port.device)
        theirs = await self._async_title(partner, old) if partner else ""
        # Nothing is awaited from here on, so that closing the dialog cannot save just a part.
        if partner:
            framing = partner.data[CONF_FRAMING] if ports.may_be_modbus_tcp(old) else Framing.RTU
            data = {**partner.data, CONF_DEVICE: old, CONF_FRAMING: str(framing)}
            update(partner, title=theirs, data=data)
        for key, (address, protocol) in new_places(self._places, result).items():
            pack = entry.subentries[key]
            change_pack(self.hass, entry, pack, address=address, protocol=protocol.key)
        update(entry, title=title, data=self.port.data(result))
