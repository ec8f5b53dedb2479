"""The files of incidents. Each device has its own, so that damage to one costs nothing else."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict

from homeassistant.core import HomeAssistant, callback

from ..bms.derived.incidents.incident import Incident, add_incident, make_room
from ..bms.derived.incidents.watcher import AFTER
from ..bms.identity.record import DeviceRecords
from .file import StoredFile
from .schemas import parse_incidents


class IncidentFiles:
    """The incidents of a bus's devices, and the traces of those whose pack is in danger."""

    def __init__(self, hass: HomeAssistant, name_file: Callable[[str], StoredFile]) -> None:
        """Start with nothing read."""
        self._hass = hass
        self._name_file = name_file
        self._files: dict[str, StoredFile] = {}
        self._incidents: dict[str, list[Incident]] = {}

    def _file(self, kind: str, device: str) -> StoredFile:
        if (name := f"{kind}.{device}") not in self._files:
            self._files[name] = self._name_file(name)
        return self._files[name]

    def of(self, device: str) -> list[Incident]:
        """Return a device's incidents, the oldest first, to be changed in place."""
        return self._incidents.setdefault(device, [])

    @property
    def is_failing(self) -> bool:
        """Tell whether incidents could not be stored when that was last tried."""
        return any(self._file("incidents", device).is_failing for device in self._incidents)

    async def async_load(
        self, devices: Iterable[str], records: Mapping[str, DeviceRecords]
    ) -> None:
        """Read the files, and give each incident to the device that now has its pack's record."""
        traced, interruptions = [], []
        for device in devices:
            kept = self.of(device)
            kept += await self._file("incidents", device).async_read(parse_incidents) or []
            # Only an unclean stop leaves a trace. An incident of the same minutes says more.
            for trace in await self._file("trace", device).async_read(parse_incidents) or []:
                traced.append(device)
                if not any(each.time >= trace.time - AFTER for each in kept[-1:]):
                    add_incident(kept, trace)
                    interruptions.append(trace)
        # One power cut makes one message: that of the pack with the lowest cell, if any was low.
        interruptions.sort(key=lambda each: (not each.facts.cells, each.facts.value or 0))
        for trace in interruptions[1:]:
            trace.is_told = trace.is_dismissed = True
        if await self._async_save_gainers_first(self._hand_over(records)):
            for device in traced:
                await self._file("trace", device).async_remove()

    @callback
    def hand_over_soon(self, records: Mapping[str, DeviceRecords]) -> None:
        """Move the incidents of packs that have visited another device, and begin to store that."""
        if gainers := self._hand_over(records):
            self._hass.async_create_task(self._async_save_gainers_first(gainers))

    def _hand_over(self, records: Mapping[str, DeviceRecords]) -> set[str]:
        """Move each incident to the device with its pack's record, and return those devices."""
        # A visitor that was left behind for its backups shares its id with the pack's own record.
        holders = {key: at for at, each in records.items() for r in each.all for key in r.ids}
        holders |= {key: at for at, each in records.items() for key in each.own.ids}
        gainers = set()
        for device, kept in list(self._incidents.items()):
            for incident in [each for each in kept if holders.get(each.pack, device) != device]:
                kept.remove(incident)
                gainers.add(holder := holders[incident.pack])
                if not any(each.id == incident.id for each in self.of(holder)):
                    self.of(holder).append(incident)
        for device in gainers:
            self.of(device).sort(key=lambda each: each.time)
            make_room(self.of(device))
        return gainers

    async def _async_save_gainers_first(self, gainers: Collection[str]) -> bool:
        """Store all devices. An incident leaves its old file only once it is in the new one."""
        for device in sorted(self._incidents, key=lambda each: each not in gainers):
            if not await self.async_save(device):
                return False
        return True

    async def async_save(self, device: str) -> bool:
        """Store a device's incidents if they have changed, and tell whether that worked."""
        incidents = [asdict(each) for each in self.of(device)]
        return await self._file("incidents", device).async_write(
            {"incidents": incidents} if incidents else {}
        )

    async def async_save_all(self) -> None:
        """Try again after a failure."""
        for device in list(self._incidents):
            await self.async_save(device)

    @callback
    def save_soon(self, device: str) -> None:
        """Begin to store a device's incidents now."""
        self._hass.async_create_task(self.async_save(device))

    @callback
    def save_trace_soon(self, device: str, trace: Incident | None) -> None:
        """Begin to store a device's trace, or to delete it."""
        file = self._file("trace", device)
        self._hass.async_create_task(
            file.async_write({"incidents": [asdict(trace)]}) if trace else file.async_remove()
        )

    async def async_close(self, device: str) -> None:
        """Store a device's incidents, and delete its trace."""
        await self.async_save(device)
        await self._file("trace", device).async_remove()

    async def async_remove(self, device: str) -> None:
        """Delete a device's files."""
        self._incidents.pop(device, None)
        for kind in ("incidents", "trace"):
            await self._file(kind, device).async_remove()
