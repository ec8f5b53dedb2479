"""Checking the port that a form names."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant

from ..bms.discovery.scan import ScanWatch, scan_port
from ..bms.formats.search import ScanResult, Search
from ..bms.framing.modbus import Framing
from ..bms.line import ports
from ..bms.line.errors import LinkError
from ..bms.model.errors import RejectedError
from ..const import AUTO, CONF_BAUDRATE, CONF_FRAMING, CONF_LISTEN_ONLY, CONF_WIRE_FORMAT, DOMAIN
from ..runtime.entry_data import bus_entries
from ..runtime.titles import BUS_PREFIX
from .forms import read_baudrate


@dataclass(frozen=True, slots=True)
class Port:
    """A port, and how to use it. No baud rate or framing means that it is to be found."""

    device: str
    baudrate: int | None
    framing: Framing | None
    listen_only: bool

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> Port:
        """Read a config entry's data, or a form's."""
        framing = None if data[CONF_FRAMING] == AUTO else Framing(data[CONF_FRAMING])
        baudrate = None if data[CONF_BAUDRATE] == AUTO else int(data[CONF_BAUDRATE])
        return cls(data[CONF_DEVICE], baudrate, framing, data[CONF_LISTEN_ONLY])

    def data(self, result: ScanResult) -> dict[str, Any]:
        """Return a config entry's data."""
        return {
            CONF_DEVICE: self.device,
            CONF_BAUDRATE: result.baudrate,
            CONF_FRAMING: result.framing.value,
            CONF_LISTEN_ONLY: self.listen_only,
            CONF_WIRE_FORMAT: result.wire_format,
        }

    async def scan(
        self, search: Search, watch: ScanWatch, likeliest_baudrate: int | None = None
    ) -> ScanResult:
        """Open the port for one search."""
        after = search.after
        return await scan_port(
            self.device,
            search,
            watch,
            baudrate=after.baudrate if after else self.baudrate,
            likeliest_baudrate=likeliest_baudrate,
            framing=after.framing if after else self.framing,
            listen_only=self.listen_only,
        )


async def async_read_port(hass: HomeAssistant, typed: Mapping[str, Any]) -> Port:
    """Return the port in a form, under a name that survives replugging."""
    try:
        device = ports.normalize(typed[CONF_DEVICE])
    except LinkError as err:
        raise RejectedError(err.fault) from err
    if typed[CONF_FRAMING] == Framing.MODBUS_TCP:
        if typed[CONF_LISTEN_ONLY]:
            raise RejectedError("cannot_overhear_modbus_tcp")
        if not ports.may_be_modbus_tcp(device):
            raise RejectedError("modbus_tcp_needs_gateway")
    device = await hass.async_add_executor_job(ports.stable_path, device)
    return Port.of({**typed, CONF_DEVICE: device, CONF_BAUDRATE: read_baudrate(typed)})


def _sharing(device: str, entries: Iterable[ConfigEntry]) -> list[ConfigEntry]:
    names = ports.identities(device)
    return [entry for entry in entries if names & ports.identities(entry.data[CONF_DEVICE])]


async def async_entries_on(hass: HomeAssistant, port: Port) -> list[ConfigEntry]:
    """Return the buses that reach this port, by whatever path."""
    return await hass.async_add_executor_job(_sharing, port.device, bus_entries(hass))


async def _async_unload(hass: HomeAssistant, entry: ConfigEntry) -> None:
    # A bus that is being reloaded cannot be unloaded until that is over.
    async with entry.setup_lock:
        pass
    await hass.config_entries.async_unload(entry.entry_id)


@asynccontextmanager
async def unloaded(hass: HomeAssistant, *entries: ConfigEntry) -> AsyncIterator[None]:
    """Stop buses for as long as their wires are searched, or their ports changed."""
    try:
        for entry in entries:
            # An unload that is cancelled, as closing the dialog does, leaves the bus broken.
            await asyncio.shield(hass.async_create_task(_async_unload(hass, entry)))
        yield
    finally:
        for entry in hass.config_entries.async_entries(DOMAIN):
            if entry in entries:
                hass.config_entries.async_schedule_reload(entry.entry_id)


async def async_title(hass: HomeAssistant, device: str) -> str:
    """Return the name that a bus has until its owner gives it one."""
    owner = hass.config_entries.async_get_entry(ports.proxy_entry_id(device) or "")
    name = await hass.async_add_executor_job(
        ports.short_name, device, owner.title if owner else None
    )
    return BUS_PREFIX + name
