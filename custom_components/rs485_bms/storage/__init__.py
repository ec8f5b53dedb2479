"""All that a bus keeps on disk."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError

from ..bms.control.log_fetch import Journal
from ..bms.derived.energy import Totals
from ..bms.protocols.base import Log
from ..bms.settings.backups import Archive
from ..const import DOMAIN
from . import formats
from .file import StoredFile
from .formats import BANK, Memory

__all__ = ["BANK", "Memory", "Stores"]


class Stores:
    """The files of one bus. Their contents are keyed by subentry id."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, on_damaged: Callable[[str], None]
    ) -> None:
        """Name the files without reading them."""
        self.energy: dict[str, Totals] = {}
        # The totals that are on the disk, and the only ones that may be shown.
        self.stored_energy: dict[str, Totals] = {}
        self.memories: dict[str, Memory] = {}
        self.archives: dict[str, Archive] = {}
        self._hass = hass
        self._on_damaged = on_damaged
        self._save_wanted = False
        self._entry = entry
        self._energy = self._file("energy")
        self._memories = self._file("packs")
        self._archives = self._file("settings")

    def _file(self, name: str) -> StoredFile:
        return StoredFile(self._hass, f"{DOMAIN}.{self._entry.entry_id}.{name}", self._on_damaged)

    async def async_load(self) -> None:
        """Read the files, and drop what belongs to packs that were removed."""
        self.energy = await self._energy.async_read(formats.parse_energy) or {}
        await self._async_read_memories()
        self.archives = (
            await self._archives.async_read(formats.parse_archives, formats.upgrade_archives) or {}
        )
        stored = {*self.energy, *self.memories, *self.archives}
        for gone in stored - {BANK, *self._entry.subentries}:
            for kept in (self.energy, self.memories, self.archives):
                kept.pop(gone, None)
            await self._log(gone).async_remove()
        self.stored_energy = deepcopy(self.energy)

    async def _async_read_memories(self) -> None:
        read = self._memories.async_read
        self.memories = await read(formats.parse_memories, formats.upgrade_memories) or {}

    async def async_save_energy(self) -> None:
        """Store the totals, if they have changed."""
        data = formats.dump_each(self.energy)
        if await self._energy.async_write(data):
            self.stored_energy = {key: Totals(**value) for key, value in data.items()}

    @callback
    def save_soon(self) -> None:
        """Have what is remembered of the packs stored at the end of this round."""
        self._save_wanted = True

    @callback
    def save_if_wanted(self) -> None:
        """End a round."""
        if self._save_wanted:
            self._save_wanted = False
            self._entry.async_create_task(self._hass, self.async_save_packs())

    async def async_save_packs(self) -> None:
        """Store what is remembered of the packs, if it has changed."""
        await self._memories.async_write(formats.dump_each(self.memories))
        await self.async_save_archives()

    async def async_save_archives(self) -> bool:
        """Store the settings archives, and tell whether that worked."""
        return await self._archives.async_write(formats.dump_each(self.archives))

    def _log(self, pack_id: str) -> StoredFile:
        return self._file(f"log.{pack_id}")

    async def async_load_journal(self, pack_id: str, log: Log) -> Journal:
        """Read a pack's LOG. It is too large to keep in memory."""
        parse = partial(formats.parse_journal, log.record.count)
        return await self._log(pack_id).async_read(parse) or Journal()

    async def async_save_journal(self, pack_id: str, journal: Journal) -> bool:
        """Store a pack's LOG, and tell whether that worked."""
        data = await self._hass.async_add_executor_job(formats.dump_journal, journal)
        return await self._log(pack_id).async_write(data)

    async def async_remove(self) -> None:
        """Delete the files."""
        # It names packs that were removed while the bus was not loaded.
        with suppress(HomeAssistantError):
            await self._async_read_memories()
        logs = [self._log(pack_id) for pack_id in {*self.memories, *self._entry.subentries}]
        for file in (self._energy, self._memories, self._archives, *logs):
            await file.async_remove()
