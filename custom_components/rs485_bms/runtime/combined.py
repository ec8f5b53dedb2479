"""One battery that is made of several buses."""

import asyncio
from collections.abc import Sequence
from datetime import datetime

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    ConfigEntry,
    ConfigEntryChange,
    ConfigEntryState,
)
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.event import async_track_time_interval

from ..bms.derived.energy import Totals
from ..bms.derived.member import Member
from ..bms.derived.outlook import Outlook
from ..const import CONF_BUSES
from ..storage import BANK, SAVE_PACE, Stores
from .bank_view import BankView
from .devices import register_own_device, shown_name
from .entity_queue import EntityQueue
from .entry_data import absent_members, counted_in_bank, maxima_of
from .issues import report_deleted_bus, report_storage
from .pack_device import PackDevice
from .running import RunningEntry
from .signals import ENERGY_COUNTED, ROUND_DONE
from .view import View

# Seconds for which a bus that is starting or reloading does not count as missing yet.
PATIENCE = 30.0


def _is_starting(hass: HomeAssistant, bus: ConfigEntry) -> bool:
    if bus.disabled_by:
        return False
    is_next = bus.state is ConfigEntryState.NOT_LOADED and not hass.is_running
    return is_next or bus.setup_lock.locked() or bus.state is ConfigEntryState.LOADED


class CombinedBattery:
    """Shows the banks of its buses as one, and keeps energy totals of its own."""

    packs: Sequence[PackDevice] = ()

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, stores: Stores, known: Sequence[Member]
    ) -> None:
        """Register the device. `known` are the packs as they were last stored."""
        self._hass = hass
        self._entry = entry
        self._stores = stores
        self._queue = EntityQueue(hass, entry)
        device_id = register_own_device(hass, entry, "Combined battery")
        self.views = [View(entry.entry_id, None, device_id, self._async_read_now, self._queue)]
        self._bank = BankView(hass, self.views[0], Outlook(maxima_of(entry.options)))
        self._known = {bus: [e for e in known if e.bus == bus] for bus in entry.data[CONF_BUSES]}
        # The buses that have run, with their packs at the end of their last round.
        self._latest: dict[str, Sequence[Member]] = {}
        self._starting_since: dict[str, float] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._is_running = False
        self.members: list[Member] | None = None
        stores.energy.setdefault(BANK, Totals())

    @callback
    def start(self) -> None:
        """Follow the buses."""
        hass, self._is_running = self._hass, True
        for stop in (
            async_dispatcher_connect(hass, ROUND_DONE, self._round_done),
            async_dispatcher_connect(hass, ENERGY_COUNTED, self._count),
            async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, self._entry_changed),
            async_track_time_interval(hass, self._async_tick, SAVE_PACE, cancel_on_shutdown=True),
        ):
            self._entry.async_on_unload(stop)
        for bus_id in self._known:
            self._take_members(bus_id)
        self._show()
        self._show_energy()

    async def async_stop_reading(self) -> None:
        """Publish nothing from here on."""
        self._is_running = False
        self._queue.close()
        if self._timer:
            self._timer.cancel()

    async def async_shutdown(self) -> None:
        """Store what is pending."""
        await self.async_stop_reading()
        self.views[0].clear()
        await self._async_save()

    def _bus(self, bus_id: str) -> RunningEntry | None:
        return self._hass.config_entries.async_get_entry(bus_id)

    async def _async_read_now(self, key: str) -> None:
        self._bank.reset_dead_band()
        for bus in map(self._bus, self._known):
            if bus and bus.state is ConfigEntryState.LOADED:
                await bus.runtime_data.views[0].async_refresh(key)

    @callback
    def _count(self, bus_id: str, increment: Totals) -> None:
        if bus_id in self._known:
            self._stores.energy[BANK].add(increment)

    @callback
    def _round_done(self, bus_id: str) -> None:
        if bus_id in self._known:
            self._take_members(bus_id)
            self._show()

    @callback
    def _entry_changed(self, _: ConfigEntryChange, entry: ConfigEntry) -> None:
        # Whether an unload is part of a reload shows only once it has ended.
        if entry.entry_id in self._known:
            self._show_after(1)

    def _show_after(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        if self._is_running:
            self._timer = self._hass.loop.call_later(seconds, self._show)

    def _take_members(self, bus_id: str) -> None:
        bus = self._bus(bus_id)
        is_loaded = bus is not None and bus.state is ConfigEntryState.LOADED
        if bus and is_loaded and (members := bus.runtime_data.members) is not None:
            self._latest[bus_id] = members
            self._starting_since.pop(bus_id, None)

    def _members_of(self, bus_id: str, now: float) -> Sequence[Member] | None:
        """Return a bus's packs, or None while it is about to give them."""
        if (bus := self._bus(bus_id)) is None:
            return self._known[bus_id] or [Member(bus_id, "?", bus=bus_id)]
        is_loaded = bus.state is ConfigEntryState.LOADED
        if is_loaded and bus_id in self._latest and bus.runtime_data.members is not None:
            return self._latest[bus_id]
        self._latest.pop(bus_id, None)
        since = self._starting_since.setdefault(bus_id, now)
        if _is_starting(self._hass, bus) and now - since < PATIENCE:
            return None
        in_bank = counted_in_bank(bus)
        stopping = {each.id for each in self._known[bus_id] if each.stops_charge}
        return [
            member._replace(name=shown_name(self._hass, bus, key), stops_charge=key in stopping)
            for key, member in absent_members(bus).items()
            if key in in_bank
        ]

    def _remember(self, bus_id: str, members: Sequence[Member]) -> list[Member]:
        """Keep the packs for when their bus is gone, and give each its last known capacity."""
        capacities = {each.id: each.capacity for each in self._known[bus_id]}
        members = [e._replace(capacity=e.capacity or capacities.get(e.id)) for e in members]
        self._known[bus_id] = [each.as_missing() for each in members]
        return members

    @callback
    def _show(self) -> None:
        if not self._is_running:
            return
        now = self._hass.loop.time()
        report_deleted_bus(self._hass, self._entry, is_deleted=not all(map(self._bus, self._known)))
        members: list[Member] = []
        for bus_id, of_bus in [(each, self._members_of(each, now)) for each in self._known]:
            if of_bus is None:
                self._show_after(1)
                return
            members += self._remember(bus_id, of_bus)
        self.members = members
        self._bank.show(members, now)

    async def _async_tick(self, _: datetime) -> None:
        await self._async_save()
        report_storage(self._hass, self._entry, is_failing=self._stores.is_failing)
        self._show_energy()

    async def _async_save(self) -> None:
        await self._stores.async_save_energy()
        await self._stores.async_save_members(e for bus in self._known.values() for e in bus)

    def _show_energy(self) -> None:
        if self._is_running:
            self._bank.show_energy(self._stores.stored_energy.get(BANK, Totals()))
