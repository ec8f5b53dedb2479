"""One pack in Home Assistant: its device, and the parts that serve it."""

from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from ..bms.bus.base import Bus
from ..bms.bus.pack import Pack
from ..bms.identity.registry import PackRegistry
from ..bms.model.reading import Nameplate, Reading
from ..const import DEFAULT_SCAN_INTERVAL, DOMAIN
from ..storage import Stores
from .entity_queue import EntityQueue
from .entry_data import absent_members, counted_in_bank, protocol_of
from .pack_controls import PackControls
from .pack_incidents import BusSilence, PackIncidents
from .pack_issues import PackIssues
from .pack_log import PackLog
from .pack_monitor import PackMonitor
from .view import View


def build_pack(entry: ConfigEntry, subentry: ConfigSubentry, registry: PackRegistry) -> Pack:
    """Return the pack of a subentry, with what is known of it."""
    address, protocol = subentry.data[CONF_ADDRESS], protocol_of(entry, subentry.data)
    identity = registry.track(subentry.subentry_id, protocol.at(address), address)
    return Pack(subentry.title, address, protocol, identity)


class PackDevice:
    """Stands for one pack, and holds its parts."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        subentry: ConfigSubentry,
        stores: Stores,
        bus: Bus,
        pack: Pack,
        via_device_id: str,
        queue: EntityQueue,
        silence: BusSilence,
    ) -> None:
        """Register the device, and build the parts."""
        self.hass = hass
        self.id = subentry.subentry_id
        self.pack = pack
        self._registry = dr.async_get(hass)
        self.device_id = self._registry.async_get_or_create(
            config_entry_id=entry.entry_id,
            config_subentry_id=self.id,
            identifiers={(DOMAIN, self.id)},
            name=subentry.title,
            via_device_id=via_device_id,
        ).id
        self.view = view = View(self.id, self.id, self.device_id, self._async_refresh, queue)
        self.monitor = PackMonitor(
            hass,
            stores,
            pack,
            view,
            in_bank=self.id in counted_in_bank(entry),
            wiring=absent_members(entry)[self.id],
            interval=entry.options.get(CONF_SCAN_INTERVAL, DEFAULT_SCAN_INTERVAL),
        )
        self.controls = PackControls(hass, entry, stores, bus, pack, view)
        self.log = PackLog(hass, entry, stores, self.controls.writer, view)
        self.issues = PackIssues(hass, entry, self.id, pack)
        self.incidents = PackIncidents(hass, entry, stores, bus, pack, view, silence)
        self._bus = bus
        self._nameplate: Nameplate | None = None
        self._shown: Reading | None = None
        self._follow_name()

    async def _async_refresh(self, key: str) -> None:
        self.monitor.reset_dead_band()
        await self._bus.refresh([self.pack], details=not self.view.is_in("live", key))

    @callback
    def review(self) -> None:
        """Follow the name that the owner has given the pack, and what is known of it."""
        self._follow_name()
        self.issues.review()

    def _follow_name(self) -> None:
        if device := self._registry.async_get(self.device_id):
            self.pack.name = device.name_by_user or device.name or self.pack.name

    @callback
    def show_reading(self) -> None:
        """Publish the latest reading. As the pack comes or goes, all else follows."""
        was_shown = self.view.is_in("live", "alarm")
        self._shown = self.pack.reading
        self.monitor.show_reading(is_cached=self._bus.is_cached)
        if self._shown:
            self.incidents.see(self._shown, self.monitor.health.checks.protections.findings)
        elif self.pack.lost:
            self.incidents.lose()
        if was_shown != (self.pack.reading is not None):
            self.controls.show_buttons()
            self.log.show()
            self.show_details()

    @callback
    def show_details(self) -> None:
        """Publish the identity and the settings."""
        pack = self.pack
        # The names or the limits may have shown that it had to be polled again.
        if pack.reading is not self._shown and not pack.is_outdated:
            self.show_reading()
        self.incidents.attribute_readings()
        self.monitor.show_details()
        self.controls.show_settings()
        # The device describes its own pack, which may move to another address or be removed.
        if pack.nameplate != self._nameplate and pack.reading and not pack.identity.records.visitor:
            nameplate = self._nameplate = pack.nameplate
            fields: dict[str, Any] = {
                "manufacturer": nameplate.manufacturer or pack.protocol.name,
                "model": nameplate.model,
                "serial_number": nameplate.serial,
                "sw_version": nameplate.firmware,
                "hw_version": nameplate.hardware,
            }
            # What is not read at the moment stays as it was.
            named = bool(pack.protocol.fingerprint(pack.image.said) or nameplate.firmware)
            known = {name: text for name, text in fields.items() if text or named}
            self._registry.async_update_device(self.device_id, **known)
