"""One bus in Home Assistant."""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta
import logging
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_SCAN_INTERVAL, CONF_TIMEOUT
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from .bms.bus.base import Bus
from .bms.bus.master_bus import PollingBus
from .bms.bus.pack import Pack
from .bms.bus.passive_bus import ListeningBus
from .bms.derived.energy import Totals
from .bms.derived.quiet import Quiet
from .bms.line.link import Link
from .bms.modbus.client import Client
from .bms.modbus.frames import Framing
from .bms.model.reading import Reading
from .const import CONF_FRAMING, CONF_LISTEN_ONLY, CONF_REQUEST_GAP, DEFAULT_SCAN_INTERVAL, DOMAIN
from .runtime.bank_monitor import BankMonitor
from .runtime.issues import report_link, report_settings
from .runtime.pack_controls import PackControls
from .runtime.pack_monitor import PackMonitor
from .runtime.view import View
from .storage import BANK, Stores

_LOGGER = logging.getLogger(__name__)

SAVE_PACE = timedelta(minutes=1)
RESTART_AFTER = 60

type BmsConfigEntry = ConfigEntry[BmsCoordinator]


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000


class BmsCoordinator(DataUpdateCoordinator[dict[str, Reading | None]]):
    """Runs a bus, and hands each reading to the entities whose value it changes.

    The bus keeps its own pace and feeds the coordinator, whose timer would count
    from the end of a poll. Entities listen to a view instead of to the coordinator,
    since calling them all for every poll costs more than the polling.
    """

    config_entry: BmsConfigEntry

    def __init__(
        self, hass: HomeAssistant, entry: BmsConfigEntry, link: Link, stores: Stores
    ) -> None:
        """Register the devices, and build the bus on an open link."""
        super().__init__(hass, _LOGGER, config_entry=entry, name=entry.title)
        self.interval: float = entry.options.get(CONF_SCAN_INTERVAL, DEFAULT_SCAN_INTERVAL)
        self.stores = stores
        self.view = View(entry.entry_id, None)
        self.device_id = (
            dr.async_get(hass)
            .async_get_or_create(
                config_entry_id=entry.entry_id,
                identifiers={(DOMAIN, entry.entry_id)},
                name=entry.title,
                model="RS485 bus",
            )
            .id
        )
        monitors = [PackMonitor(self, subentry) for subentry in entry.subentries.values()]
        self.bus = self._build_bus(link, [monitor.pack for monitor in monitors])
        self.packs = {monitor.pack: PackControls(self, monitor) for monitor in monitors}
        self.views = [self.view, *(monitor.view for monitor in monitors)]
        # Once there, the bank stays: the Energy dashboard may be built on it.
        if len(monitors) > 1:
            stores.energy.setdefault(BANK, Totals())
        self._bank = BankMonitor(self.view, monitors)
        self._link_quiet = Quiet()
        self._compare_settings = True
        self._save_wanted = False
        self._task: asyncio.Task[None] | None = None

    def _build_bus(self, link: Link, packs: list[Pack]) -> Bus:
        entry = self.config_entry
        if entry.data[CONF_LISTEN_ONLY]:
            return ListeningBus(link, packs, self)
        client = Client(
            link,
            Framing(entry.data[CONF_FRAMING]),
            timeout=_seconds(entry.options.get(CONF_TIMEOUT)),
            gap=_seconds(entry.options.get(CONF_REQUEST_GAP)),
        )
        return PollingBus(client, packs, self, self.interval)

    @callback
    def start(self) -> None:
        """Begin to read. Nothing waits for the first values."""
        entry = self.config_entry
        self._task = entry.async_create_background_task(self.hass, self._async_run(), entry.title)
        entry.async_on_unload(
            async_track_time_interval(
                self.hass, self._async_save_energy, SAVE_PACE, cancel_on_shutdown=True
            )
        )
        self._show_energy()

    async def _async_run(self) -> None:
        while True:
            try:
                await self.bus.run()
            # A fault of ours must not leave the last values standing as if they were live.
            except Exception:
                _LOGGER.exception("Reading %s failed, and starts again in a minute", self.name)
                self.bus.lose(self.bus.packs, "an internal error")
                self.round_done()
                await asyncio.sleep(RESTART_AFTER)

    @override
    async def async_shutdown(self) -> None:
        await super().async_shutdown()
        if (task := self._task) is None:
            return
        self._task = None
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        for controls in self.packs.values():
            await controls.log.async_stop()
        await self.bus.close()
        await self.stores.async_save_energy()
        await self._async_save_packs()

    @override
    async def _async_update_data(self) -> dict[str, Reading | None]:
        return self._readings()

    def _readings(self) -> dict[str, Reading | None]:
        return {controls.monitor.id: pack.reading for pack, controls in self.packs.items()}

    @callback
    def pack_changed(self, pack: Pack) -> None:
        """Publish a pack's new reading, or its loss."""
        controls = self.packs[pack]
        controls.monitor.show_reading()
        controls.show_presence()
        self._compare_settings |= pack.lost

    @callback
    def details_changed(self, pack: Pack) -> None:
        """Publish a pack's identity and settings."""
        controls = self.packs[pack]
        controls.monitor.show_details()
        controls.show_settings()
        self._compare_settings = True

    @callback
    def round_done(self) -> None:
        """Publish what concerns the whole bus."""
        hass, entry, bus = self.hass, self.config_entry, self.bus
        now = hass.loop.time()
        for controls in self.packs.values():
            controls.monitor.refresh_name()
        if BANK in self.stores.energy:
            self._bank.show(now)
        statistics = bus.traffic.counters()
        if bus.round_time is not None:
            statistics["poll_duration"] = round(bus.round_time, 2)
        self.view.publish("link", self._link_quiet.filter(statistics, now))

        report_link(hass, entry, bus)
        if self._compare_settings:
            self._compare_settings = False
            report_settings(hass, entry, bus.packs)
        if self._save_wanted:
            self._save_wanted = False
            entry.async_create_task(hass, self._async_save_packs())
        self.async_set_updated_data(self._readings())

    @callback
    def save_soon(self) -> None:
        """Store what is remembered of the packs, at the end of this round."""
        self._save_wanted = True

    async def _async_save_packs(self) -> None:
        await self.stores.async_save_packs()
        await self.stores.async_save_archives()

    async def _async_save_energy(self, _: datetime) -> None:
        await self.stores.async_save_energy()
        self._show_energy()

    def _show_energy(self) -> None:
        for controls in self.packs.values():
            controls.monitor.show_energy()
        if BANK in self.stores.energy:
            self.view.publish_energy(self.stores.stored_energy.get(BANK, Totals()))
