"""The bytes that a bus writes to the disk in a day, in an ordinary home on a virtual clock."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Any
from unittest.mock import patch

from custom_components.rs485_bms.bms.line.link import Link
from custom_components.rs485_bms.const import DOMAIN
from custom_components.rs485_bms.coordinator import BmsCoordinator
from custom_components.rs485_bms.storage import Stores
from custom_components.rs485_bms.words import async_load_words
from homeassistant import bootstrap, loader
from homeassistant.config_entries import (
    ConfigEntries,
    ConfigEntry,
    ConfigSubentryData,
)
from homeassistant.core import HomeAssistant
from homeassistant.helpers import storage
from simulator.homes import DAY, KINDS, home
from simulator.packs import Pace
from simulator.virtual import MemoryPort, memory_ports, virtual_clock
from simulator.wire import Wire

from .speed import Row

PORT = "/dev/ttyBMS"
INTERVAL = 10
PACK_COUNTS = (1, 4, 12)


@contextmanager
def _counting_writes() -> Iterator[Counter[str]]:
    """Count the bytes of each of our files, by its kind, such as "energy"."""
    written, write = Counter[str](), storage.write_utf8_file_atomic

    def count(path: str, *args: Any, **options: Any) -> None:
        write(path, *args, **options)
        if DOMAIN in path:
            written[Path(path).name.split(".")[2]] += Path(path).stat().st_size

    with patch.object(storage, "write_utf8_file_atomic", count):
        yield written


def _entry(packs: int) -> ConfigEntry:
    data = {"protocol": "pace", "in_bank": True, "chemistry": "lfp"}
    return ConfigEntry(
        data={"device": PORT, "baudrate": 9600, "framing": "rtu", "listen_only": False},
        discovery_keys=MappingProxyType({}),
        domain=DOMAIN,
        minor_version=2,
        options={"scan_interval": INTERVAL},
        source="user",
        subentries_data=[
            ConfigSubentryData(
                data=data | {"address": n}, subentry_type="pack", title=str(n), unique_id=None
            )
            for n in range(1, packs + 1)
        ],
        title="Bus",
        unique_id=None,
        version=1,
    )


async def _second_day(packs: int, folder: str) -> Counter[str]:
    """Return the bytes of the second day, by which the checks have learnt something to store."""
    hass = HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config_entries = ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    await async_load_words(hass)
    # Its coordinator is started by hand, with no entities and no web server.
    with patch.object(hass.config_entries, "async_setup"):
        await hass.config_entries.async_add(entry := _entry(packs))
    bank = home(replace(KINDS["one of 100 Ah"], packs=((100, 0.002, 0),) * packs), 101)
    devices = [Pace(n, branch.battery) for n, branch in enumerate(bank.branches, 1)]
    with memory_ports() as ports, closing(Wire(devices)) as wire, _counting_writes() as written:
        ports[PORT] = MemoryPort(wire)
        stores = Stores(hass, entry, print)
        coordinator = BmsCoordinator(hass, entry, Link(PORT, 9600), stores)
        coordinator.start()
        await asyncio.sleep(DAY)
        written.clear()
        await asyncio.sleep(DAY)
        day = written.copy()
        await coordinator.async_shutdown()
    await hass.async_stop(force=True)
    return day


async def wear() -> AsyncIterator[Row]:
    """Measure buses of several sizes."""
    logging.getLogger().setLevel(logging.ERROR)
    for packs in PACK_COUNTS:
        with TemporaryDirectory() as folder, virtual_clock(asyncio.get_running_loop()):
            written = await _second_day(packs, folder)
        parts = ", ".join(f"{name} {size / 1e6:.2f}" for name, size in sorted(written.items()))
        yield (
            f"Written in a day, {packs} PACE packs",
            f"{written.total() / packs / 1e6:.2f} MB a pack; in all: {parts} MB",
            "",
        )
