"""One bus in Home Assistant."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
import logging
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_SCAN_INTERVAL, CONF_TIMEOUT
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator

from .bms.bus.base import Bus
from .bms.bus.master_bus import MasterBus
from .bms.bus.pack import Pack
from .bms.bus.passive_bus import PassiveBus
from .bms.derived.dead_band import DeadBand
from .bms.derived.energy import Totals
from .bms.derived.member import Member
from .bms.formats.row import LineOptions
from .bms.framing.modbus import Framing
from .bms.line.link import Link
from .bms.model.reading import Reading
from .const import CONF_FRAMING, CONF_LISTEN_ONLY, CONF_REQUEST_GAP, DEFAULT_SCAN_INTERVAL
from .runtime.bank_monitor import BankMonitor
from .runtime.devices import register_own_device
from .runtime.entity_queue import EntityQueue
from .runtime.entry_data import counted_in_bank, packs_in_series, wire_format_of
from .runtime.issues import (
    LinkIssues,
    delete_issues_of_removed_packs,
    report_empty_bank,
    report_settings,
    report_storage,
    report_strings,
)
from .runtime.pack_device import PackDevice, build_pack
from .runtime.pack_incidents import BusSilence
from .runtime.signals import ROUND_DONE
from .runtime.view import View
from .storage import BANK, SAVE_PACE, Stores

_LOGGER = logging.getLogger(__name__)

RESTART_AFTER = 60

type BmsConfigEntry = ConfigEntry[BmsCoordinator]


@contextmanager
def _logged(what: str) -> Iterator[None]:
    """Keep one step's failure from ending the steps after it."""
    try:
        yield
    except Exception:
        _LOGGER.exception("%s failed", what)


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
        self.stores = stores
        self._entity_queue = queue = EntityQueue(hass, entry)
        self.device_id = register_own_device(hass, entry, "RS485 bus")
        self.view = View(entry.entry_id, None, self.device_id, self._async_read_now, queue)
        packs = {
            build_pack(entry, each, stores.registry): each for each in entry.subentries.values()
        }
        self.bus = self._build_bus(link, list(packs))
        silence = BusSilence()
        self._devices = {
            pack: PackDevice(
                hass, entry, subentry, stores, self.bus, pack, self.device_id, queue, silence
            )
            for pack, subentry in packs.items()
        }
        self.packs = list(self._devices.values())
        self.views = [self.view, *(device.view for device in self.packs)]
        # Once there, the bank stays: the Energy dashboard may be built on it.
        if len(packs) > 1:
            stores.energy.setdefault(BANK, Totals())
        self._bank = BankMonitor(
            hass,
            self.view,
            (device.monitor for device in self.packs),
            packs_in_series(entry.options),
        )
        delete_issues_of_removed_packs(hass, entry)
        report_strings(hass, entry, self._bank.loose_packs)
        has_counted = stores.energy.get(BANK, Totals()) != Totals()
        report_empty_bank(hass, entry, is_empty=has_counted and not counted_in_bank(entry))
        self._link_dead_band = DeadBand()
        self._link_issues = LinkIssues(hass, entry, self.bus)
        self._compare_settings = True
        self._task: asyncio.Task[None] | None = None
        self._shut_down = False

    def _build_bus(self, link: Link, packs: list[Pack]) -> Bus:
        entry = self.config_entry
        if entry.data[CONF_LISTEN_ONLY]:
            return PassiveBus(link, wire_format_of(entry), packs, self)
        interval = entry.options.get(CONF_SCAN_INTERVAL, DEFAULT_SCAN_INTERVAL)
        return MasterBus(
            link,
            wire_format_of(entry),
            packs,
            self,
            None if entry.pref_disable_polling else interval,
            LineOptions(
                Framing(entry.data[CONF_FRAMING]),
                timeout=_seconds(entry.options.get(CONF_TIMEOUT)),
                gap=_seconds(entry.options.get(CONF_REQUEST_GAP)),
            ),
        )

    @callback
    def start(self) -> None:
        """Begin to read. Nothing waits for the first values."""
        entry = self.config_entry
        self._task = entry.async_create_background_task(
            self.hass, self._async_run(), entry.title, eager_start=False
        )
        entry.async_on_unload(
            async_track_time_interval(
                self.hass, self._async_save_energy, SAVE_PACE, cancel_on_shutdown=True
            )
        )
        self._show_energy()
        told: set[str] = set()
        for device in self.packs:
            device.incidents.start(told)

    async def _async_run(self) -> None:
        while True:
            try:
                with _logged(f"Reading {self.name}"):
                    await self.bus.run()
                for pack in self.bus.packs:
                    with _logged(f"Blanking {pack.name}"):
                        self.bus.lose([pack], "an internal error; reading starts again in a minute")
            finally:
                # However reading has ended, the last values must not pass for live ones.
                if self._task:
                    self._clear_views()
            with _logged(f"Showing the loss of {self.name}"):
                self.round_done()
            await asyncio.sleep(RESTART_AFTER)

    def _clear_views(self) -> None:
        for view in self.views:
            view.clear()

    async def async_stop_reading(self) -> None:
        """End the bus's loop. Nothing is published from here on."""
        self._entity_queue.close()
        if task := self._task:
            self._task = None
            task.cancel()
            await asyncio.wait([task])

    @override
    async def async_shutdown(self) -> None:
        await super().async_shutdown()
        if self._shut_down:
            return
        self._shut_down = True
        await self.async_stop_reading()
        self._clear_views()
        for step in (
            *(device.log.async_stop for device in self.packs),
            *(device.incidents.async_stop for device in self.packs),
            self.bus.close,
            self.stores.async_save_energy,
            self.stores.async_save_records,
        ):
            with _logged(f"A step of stopping {self.name}"):
                await step()

    @override
    async def _async_update_data(self) -> dict[str, Reading | None]:
        return self._readings()

    async def _async_read_now(self, _: str) -> None:
        self._bank.reset_dead_band()
        self._link_dead_band = DeadBand()
        await self.bus.refresh(self.bus.packs)

    @property
    def members(self) -> list[Member] | None:
        """Return the packs of the bank, once each has answered or failed to."""
        return self._bank.members

    def _readings(self) -> dict[str, Reading | None]:
        return {device.id: device.pack.reading for device in self.packs}

    @callback
    def pack_changed(self, pack: Pack) -> None:
        """Publish a pack's new reading, or its loss."""
        if self._task:
            self._devices[pack].show_reading()
            self._compare_settings |= pack.lost

    @callback
    def details_changed(self, pack: Pack) -> None:
        """Publish a pack's identity and settings."""
        if self._task:
            device = self._devices[pack]
            device.show_details()
            device.review()
            self.stores.save_if_due()
            self._compare_settings = True

    @callback
    def round_done(self) -> None:
        """Publish what concerns the whole bus."""
        hass, entry, bus = self.hass, self.config_entry, self.bus
        now = hass.loop.time()
        for device in self.packs:
            device.review()
        if BANK in self.stores.energy:
            self._bank.show(now)
        async_dispatcher_send(hass, ROUND_DONE, entry.entry_id)
        statistics = bus.traffic.counters()
        if bus.round_time is not None:
            statistics["poll_duration"] = round(bus.round_time, 2)
        self.view.publish("link", self._link_dead_band.filter(statistics, now))

        self._link_issues.review()
        if self._compare_settings:
            self._compare_settings = False
            report_settings(hass, entry, bus.packs)
        self.stores.save_if_due()
        self.async_set_updated_data(self._readings())

    async def _async_save_energy(self, _: datetime) -> None:
        await self.stores.async_save_energy()
        if self.stores.is_failing:
            await self.stores.async_save_records()
            await self.stores.incidents.async_save_all()
        report_storage(self.hass, self.config_entry, is_failing=self.stores.is_failing)
        self._show_energy()

    def _show_energy(self) -> None:
        if self._task is None:
            return
        for device in self.packs:
            device.monitor.show_energy()
        if BANK in self.stores.energy:
            self._bank.show_energy(self.stores.stored_energy.get(BANK, Totals()))
