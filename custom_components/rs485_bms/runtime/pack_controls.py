"""The ways to change one pack, as Home Assistant offers them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import TYPE_CHECKING, Any

from homeassistant.config_entries import ConfigSubentry
from homeassistant.const import (
    ATTR_DOMAIN,
    ATTR_ENTITY_ID,
    ATTR_NAME,
    CONF_ADDRESS,
    CONF_PROTOCOL,
    EVENT_LOGBOOK_ENTRY,
    Platform,
)
from homeassistant.core import Context, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util

from ..bms.bus.master_bus import PollingBus
from ..bms.control.channel import Channel
from ..bms.control.commands import Commands
from ..bms.control.editor import Editor
from ..bms.protocols import PROTOCOLS
from ..bms.settings.backups import Archive
from ..const import CONF_ALLOW_WRITES, DOMAIN
from ..words import message, translated_errors
from .pack_log import PackLog
from .pack_monitor import PackMonitor

if TYPE_CHECKING:
    from ..coordinator import BmsCoordinator

BUTTON_COMMANDS = ("factory_reset", "clear_history", "shutdown")

# Whose doing a write is, for the logbook.
_CONTEXT: ContextVar[Context | None] = ContextVar("context", default=None)


def pack_title(data: Mapping[str, Any]) -> str:
    """Return the name that a pack has until its owner gives it one."""
    return f"{PROTOCOLS[data[CONF_PROTOCOL]].name} {data[CONF_ADDRESS]}"


def changed_title(subentry: ConfigSubentry, data: Mapping[str, Any]) -> str:
    """Return a pack's name once it has this data. A name of its owner's stays."""
    return pack_title(data) if subentry.title == pack_title(subentry.data) else subentry.title


class PackControls:
    """A pack's editor, commands and LOG, and the host that they need."""

    def __init__(self, coordinator: BmsCoordinator, monitor: PackMonitor) -> None:
        """Open a channel to the pack."""
        self.allow_writes: bool = coordinator.config_entry.options.get(CONF_ALLOW_WRITES, False)
        self.monitor = monitor
        self._coordinator = coordinator
        self._hass = coordinator.hass
        protocol = monitor.pack.protocol
        channel = Channel(coordinator.bus, monitor.pack, self)
        self.editor = Editor(channel, coordinator.stores.archives.setdefault(monitor.id, Archive()))
        self.commands = Commands(channel, self.editor)
        self.log = PackLog(coordinator, channel, monitor.view)

        buttons = [key for key in BUTTON_COMMANDS if key in protocol.commands]
        buttons += ["sync_clock"] * bool(protocol.clock) + ["fetch_log"] * bool(protocol.log)
        can_send = isinstance(coordinator.bus, PollingBus)
        self._buttons = dict.fromkeys(buttons if can_send else (), True)
        self._present = False
        monitor.view.announce(self._buttons)

    @contextmanager
    def acting(self, context: Context | None) -> Iterator[None]:
        """Do something on a user's behalf, with translated errors."""
        token = _CONTEXT.set(context)
        try:
            with translated_errors(self._hass):
                yield
        finally:
            _CONTEXT.reset(token)

    @callback
    def show_presence(self) -> None:
        """Let the buttons follow the pack as it comes and goes."""
        present = self.monitor.pack.reading is not None
        if present != self._present:
            self._present = present
            self.monitor.view.publish("buttons", self._buttons if present else {})
            self.log.show()
            self.show_settings()

    @callback
    def show_settings(self) -> None:
        """Publish the settings, each with the range that it may be set to."""
        pack = self.monitor.pack
        if self.editor.note_first_values():
            self._coordinator.save_soon()
        limits, ranges = self.editor.limits, {}
        for key in pack.settings:
            low, high = limits.range(pack.protocol.settings[key])
            first = limits.first.get(key, low)
            ranges[key] = {"min": min(low, first), "max": max(high, first)}
        self.monitor.view.publish("settings", pack.settings, ranges)

    async def async_set_address(self, address: str) -> None:
        """Renumber the pack, and let its subentry follow it wherever it ends up."""
        try:
            await self.commands.set_address(address)
        finally:
            pack, entry = self.monitor.pack, self._coordinator.config_entry
            subentry = entry.subentries[self.monitor.id]
            data = {**subentry.data, CONF_ADDRESS: pack.station.address}
            self._hass.config_entries.async_update_subentry(
                entry, subentry, data=data, title=changed_title(subentry, data)
            )

    def now(self) -> datetime:
        """Return the local time."""
        return dt_util.now()

    def record(self, key: str, **details: str) -> None:
        """Leave a line in the logbook, under the entity concerned or else the pack's events."""
        subject = details.get("setting") or details["command"]
        find = er.async_get(self._hass).async_get_entity_id
        entity_id = (
            find(Platform.NUMBER, DOMAIN, f"{self.monitor.id}-{subject}")
            or find(Platform.BUTTON, DOMAIN, f"{self.monitor.id}-{subject}")
            or find(Platform.EVENT, DOMAIN, f"{self.monitor.id}-alarm")
        )
        self._hass.bus.async_fire(
            EVENT_LOGBOOK_ENTRY,
            {
                ATTR_NAME: self.monitor.pack.name,
                "message": message(self._hass, key, details),
                ATTR_DOMAIN: DOMAIN,
                ATTR_ENTITY_ID: entity_id,
            },
            context=_CONTEXT.get(),
        )

    async def save_archive(self) -> bool:
        """Store the settings archives, and tell whether that worked."""
        return await self._coordinator.stores.async_save_archives()
