"""One pack in Home Assistant: its device, and the parts that serve it."""

from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL, CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from ..bms.bus.base import Bus
from ..bms.bus.pack import Pack
from ..bms.model.chemistry import CHEMISTRIES
from ..bms.model.reading import Identity, Reading, Traits
from ..bms.protocols import PROTOCOLS
from ..bms.settings.backups import Archive
from ..const import (
    AUTO,
    CONF_CHEMISTRY,
    CONF_CURRENT_SCALE,
    CONF_IN_BANK,
    DEFAULT_SCAN_INTERVAL,
    DOMAIN,
)
from ..storage import Memory, Stores
from .pack_controls import PackControls
from .pack_issues import PackIssues
from .pack_log import PackLog
from .pack_monitor import PackMonitor
from .view import View


def build_pack(subentry: ConfigSubentry, stores: Stores) -> Pack:
    """Return the pack of a subentry, with what is remembered of it."""
    data = subentry.data
    kind = f"{data[CONF_PROTOCOL]}/{data[CONF_CHEMISTRY]}"
    memory = stores.memories.get(subentry.subentry_id)
    if memory is None or memory.kind != kind:
        memory = stores.memories[subentry.subentry_id] = Memory(kind)
    history = stores.archives.setdefault(subentry.subentry_id, Archive()).packs[-1]
    cell_count = int(history.marks.get("cell_count", 0)) or memory.cell_count
    scale = data.get(CONF_CURRENT_SCALE, AUTO)
    return Pack(
        subentry.title,
        data[CONF_ADDRESS],
        PROTOCOLS[data[CONF_PROTOCOL]],
        CHEMISTRIES[data[CONF_CHEMISTRY]],
        Traits(current_scale=None if scale == AUTO else scale, cell_count=cell_count),
        history.marks,
        history.overruled,
    )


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
    ) -> None:
        """Register the device, and build the parts."""
        self.id = subentry.subentry_id
        self.pack = pack
        self.view = view = View(self.id, self.id, self._async_refresh)
        self.monitor = PackMonitor(
            hass,
            stores,
            pack,
            view,
            in_bank=subentry.data[CONF_IN_BANK],
            interval=entry.options.get(CONF_SCAN_INTERVAL, DEFAULT_SCAN_INTERVAL),
        )
        self.controls = PackControls(hass, entry, stores, bus, pack, view)
        self.log = PackLog(hass, entry, stores, self.controls.channel, view)
        self.issues = PackIssues(hass, entry, self.id, pack, self.controls.editor.wear)
        self._bus = bus
        self._stores = stores
        self._arrivals = pack.arrivals
        self._marks = dict(pack.recognition.known)
        self._registry = dr.async_get(hass)
        self._identity: Identity | None = None
        self._shown: Reading | None = None
        self.device_id = self._registry.async_get_or_create(
            config_entry_id=entry.entry_id,
            config_subentry_id=self.id,
            identifiers={(DOMAIN, self.id)},
            name=subentry.title,
            via_device_id=via_device_id,
        ).id

    async def _async_refresh(self, key: str) -> None:
        self.monitor.skip_quiet()
        await self._bus.refresh([self.pack], details=not self.view.is_in("live", key))

    @callback
    def review(self) -> None:
        """Follow the name that the owner has given the pack, and what is known of it."""
        if device := self._registry.async_get(self.device_id):
            self.pack.name = device.name_by_user or device.name or self.pack.name
        if self._marks != self.pack.recognition.known:
            self._marks = dict(self.pack.recognition.known)
            self._stores.save_soon()
        self.issues.review()

    @callback
    def show_reading(self) -> None:
        """Publish the latest reading. As the pack comes or goes, all else follows."""
        was_shown = self.view.is_in("live", "alarm")
        if self._arrivals != self.pack.arrivals:
            self._arrivals = self.pack.arrivals
            self.monitor.start_afresh()
        self._shown = self.pack.reading
        self.monitor.show_reading()
        if was_shown != (self.pack.reading is not None):
            self.controls.show_buttons()
            self.log.show()
            self.show_details()

    @callback
    def show_details(self) -> None:
        """Publish the identity and the settings."""
        pack = self.pack
        # The names or the limits may have shown that its cells are others.
        if pack.reading is not self._shown:
            self.show_reading()
        self.monitor.show_details()
        self.controls.show_settings()
        if pack.identity != self._identity and pack.reading:
            identity = self._identity = pack.identity
            fields: dict[str, Any] = {
                "manufacturer": identity.manufacturer or pack.protocol.name,
                "model": identity.model,
                "serial_number": identity.serial,
                "sw_version": identity.firmware,
                "hw_version": identity.hardware,
            }
            # What is not read at the moment stays as it was.
            named = bool(pack.protocol.marks(pack.image.words))
            known = {name: text for name, text in fields.items() if text or named}
            self._registry.async_update_device(self.device_id, **known)
