"""All that a bus or a combined battery keeps on disk."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import deepcopy
from datetime import timedelta
from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError

from ..bms.control.log_fetch import StoredLog
from ..bms.derived.energy import Totals
from ..bms.derived.member import Member
from ..bms.identity.registry import PackRegistry
from ..bms.protocols.base import Log
from ..const import DOMAIN
from . import migrations, schemas
from .budget import WriteBudget
from .file import StoredFile
from .incidents import IncidentFiles
from .schemas import BANK

__all__ = ["BANK", "SAVE_PACE", "Stores"]

SAVE_PACE = timedelta(minutes=1)


class Stores:
    """The files of one entry. Their contents are keyed by subentry id."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, on_damaged: Callable[[str], None]
    ) -> None:
        """Name the files without reading them."""
        self.energy: dict[str, Totals] = {}
        # The totals that are on the disk, and the only ones that may be shown.
        self.stored_energy: dict[str, Totals] = {}
        self.registry = PackRegistry({}, self.save_soon)
        self._hass = hass
        self._on_damaged = on_damaged
        self._has_news = self._is_saving = False
        self._budget = WriteBudget(len(entry.subentries), hass.loop.time())
        self._entry = entry
        self._energy = self._file("energy")
        self._packs = self._file("packs")
        self.incidents = IncidentFiles(hass, self._file)
        self._members = self._file("members")
        self._old_settings = self._file("settings")
        self._has_old_settings = False

    @property
    def is_failing(self) -> bool:
        """Tell whether totals, records or incidents could not be stored at the last try."""
        return self._energy.is_failing or self._packs.is_failing or self.incidents.is_failing

    def _file(self, name: str) -> StoredFile:
        return StoredFile(self._hass, f"{DOMAIN}.{self._entry.entry_id}.{name}", self._on_damaged)

    async def async_load(self) -> None:
        """Read the files, and drop what belongs to packs that were removed."""
        self.energy = await self._energy.async_read(schemas.parse_energy) or {}
        await self._async_read_records()
        devices = self.registry.devices
        removed = {*self.energy, *devices} - {BANK, *self._entry.subentries}
        for gone in removed:
            self.energy.pop(gone, None)
            devices.pop(gone, None)
            await self._log(gone).async_remove()
        # The record of a pack may have moved to another device just before its old one was removed.
        await self.incidents.async_load([*self._entry.subentries, *removed], devices)
        for gone in removed:
            await self.incidents.async_remove(gone)
        migrations.add_earlier_energy(devices, self.energy)
        self.stored_energy = deepcopy(self.energy)

    async def _async_read_records(self) -> None:
        devices = await self._packs.async_read(schemas.parse_records, migrations.upgrade_packs)
        self.registry.devices = devices or {}
        read_old = self._old_settings.async_read
        settings = await read_old(migrations.parse_settings, migrations.upgrade_settings)
        if settings is not None:
            migrations.add_settings(self.registry.devices, settings)
            self._has_old_settings = True

    async def async_save_energy(self) -> None:
        """Store the totals, if they have changed."""
        data = schemas.dump_each(self.energy)
        if await self._energy.async_write(data):
            self.stored_energy = {key: Totals(**value) for key, value in data.items()}

    @callback
    def save_soon(self) -> None:
        """Note news in the packs' records, which is stored at the end of this round."""
        self._has_news = True

    @callback
    def save_if_due(self) -> None:
        """Store the packs' records if there is news or it is time to, and the budget allows."""
        now = self._hass.loop.time()
        if not self._is_saving and self._budget.allows_save(now, has_news=self._has_news):
            self._has_news, self._is_saving = False, True
            self._entry.async_create_task(self._hass, self._async_save_within_budget())

    async def _async_save_within_budget(self) -> None:
        before = self._packs.bytes_written
        try:
            await self.async_save_records()
        finally:
            self._is_saving = False
            self._budget.spend(self._packs.bytes_written - before, self._hass.loop.time())
        # What has come up meanwhile must not wait for the next round, which may be minutes away.
        self.save_if_due()

    async def async_save_records(self) -> bool:
        """Store the packs' records if they have changed, and tell whether they are on the disk."""
        is_stored = await self._packs.async_write(schemas.dump_each(self.registry.devices))
        if is_stored and self._has_old_settings:
            self._has_old_settings = False
            await self._old_settings.async_remove()
        return is_stored

    async def async_change_records(self, change: Callable[[], None]) -> bool:
        """Apply an owner's answer, and take it back unless it can be stored."""
        undo = self.registry.checkpoint()
        change()
        if not (is_stored := await self.async_save_records()):
            undo()
        return is_stored

    async def async_load_members(self) -> list[Member]:
        """Read the packs that a combined battery has last had."""
        return await self._members.async_read(schemas.parse_members) or []

    async def async_save_members(self, members: Iterable[Member]) -> None:
        """Store the packs of a combined battery, if they have changed."""
        await self._members.async_write(schemas.dump_members(members))

    def _log(self, pack_id: str) -> StoredFile:
        return self._file(f"log.{pack_id}")

    async def async_load_log(self, pack_id: str, log: Log) -> StoredLog:
        """Read a pack's LOG. It is too large to keep in memory."""
        parse = partial(schemas.parse_log, log.record.count)
        upgrade = partial(migrations.upgrade_log, log, self.registry.devices[pack_id])
        return await self._log(pack_id).async_read(parse, upgrade) or StoredLog()

    async def async_save_log(self, pack_id: str, stored_log: StoredLog) -> bool:
        """Store a pack's LOG, and tell whether that worked."""
        data = await self._hass.async_add_executor_job(schemas.dump_log, stored_log)
        return await self._log(pack_id).async_write(data)

    async def async_remove(self) -> None:
        """Delete the files."""
        # It names packs that were removed while the bus was not loaded.
        with suppress(HomeAssistantError):
            await self._async_read_records()
        devices = {*self.registry.devices, *self._entry.subentries}
        for device in devices:
            await self.incidents.async_remove(device)
        logs = [self._log(each) for each in devices]
        for file in (self._energy, self._packs, self._members, self._old_settings, *logs):
            await file.async_remove()
