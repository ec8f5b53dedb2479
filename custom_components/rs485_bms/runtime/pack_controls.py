"""The ways to change one pack, as Home Assistant offers them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import (
    ATTR_DOMAIN,
    ATTR_ENTITY_ID,
    ATTR_NAME,
    EVENT_LOGBOOK_ENTRY,
    Platform,
)
from homeassistant.core import Context, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util

from ..bms.bus.base import Bus
from ..bms.bus.master_bus import MasterBus
from ..bms.bus.pack import Pack
from ..bms.control.commands import Commands
from ..bms.control.editor import Editor
from ..bms.control.writer import Writer
from ..bms.protocols.setting import Stage
from ..const import CONF_ALLOW_WRITES, DOMAIN
from ..storage import Stores
from ..words import message, translated_errors
from .entry_data import change_pack
from .view import View

BUTTON_COMMANDS = ("factory_reset", "clear_history", "shutdown")

# Whose doing a write is, for the logbook.
_CONTEXT: ContextVar[Context | None] = ContextVar("context", default=None)


@contextmanager
def on_behalf_of(context: Context | None) -> Iterator[None]:
    """Have the logbook name a user for what is written meanwhile."""
    token = _CONTEXT.set(context)
    try:
        yield
    finally:
        _CONTEXT.reset(token)


class PackControls:
    """A pack's editor and commands, and the host that they need."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        stores: Stores,
        bus: Bus,
        pack: Pack,
        view: View,
    ) -> None:
        """Set up the pack's writer."""
        self.allow_writes: bool = entry.options.get(CONF_ALLOW_WRITES, False)
        self._hass = hass
        self._entry = entry
        self._stores = stores
        self._pack = pack
        self._view = view
        self.writer = Writer(bus, pack, self)
        self.editor = Editor(self.writer)
        self.commands = Commands(self.writer, self.editor)

        protocol = pack.protocol
        buttons = [key for key in BUTTON_COMMANDS if key in protocol.commands]
        buttons += ["sync_clock"] * bool(protocol.clock) + ["fetch_log"] * bool(protocol.log)
        self._buttons = dict.fromkeys(buttons if isinstance(bus, MasterBus) else (), True)
        view.announce(self._buttons)

    @contextmanager
    def acting(self, context: Context | None) -> Iterator[None]:
        """Do something on a user's behalf, with translated errors."""
        with on_behalf_of(context), translated_errors(self._hass):
            yield

    @callback
    def show_buttons(self) -> None:
        """Let the buttons follow the pack as it comes and goes."""
        self._view.publish("buttons", self._buttons if self._pack.reading else {})

    @callback
    def show_settings(self) -> None:
        """Publish the settings, each with the range that it may be set to."""
        pack, policy = self._pack, self.editor.policy
        ranges = {}
        if not pack.protocol.only_reads:
            policy.note()
            self.editor.review_unconfirmed()
            ranges = policy.ranges()
        off = [subject for subject, on in pack.state.protections.items() if not on]
        details: dict[str, dict[str, object]] = {
            key: {"min": low, "max": high, "enabled": self._is_enabled(key)}
            for key, (low, high) in ranges.items()
        }
        values: dict[str, object] = {**pack.settings}
        if pack.state.protections:
            values["protection_disabled"] = bool(off)
            details["protection_disabled"] = {"active": [subject.value for subject in off]}
        self._view.publish("settings", values, details)

    def _is_enabled(self, key: str) -> bool:
        """Tell whether a setting's protection is on. The fast ones have no switch."""
        setting = self._pack.protocol.settings[key]
        is_fast = setting.stage in (Stage.FAST_PROTECTION, Stage.FAST_DELAY)
        return is_fast or self._pack.state.protections.get(setting.subject, True)

    async def async_set_address(self, address: str) -> None:
        """Renumber the pack, and let its subentry follow it wherever it ends up."""
        try:
            await self.commands.set_address(address)
        finally:
            subentry = self._entry.subentries[self._view.owner_id]
            change_pack(self._hass, self._entry, subentry, address=self._pack.address)

    def now(self) -> datetime:
        """Return the local time."""
        return dt_util.now()

    def record(self, key: str, **details: str) -> None:
        """Leave a line in the logbook, under the entity concerned or else the pack's events."""
        subject = details.get("setting") or details["command"]
        find = er.async_get(self._hass).async_get_entity_id
        entity_id = (
            find(Platform.NUMBER, DOMAIN, f"{self._view.owner_id}-{subject}")
            or find(Platform.BUTTON, DOMAIN, f"{self._view.owner_id}-{subject}")
            or find(Platform.SWITCH, DOMAIN, f"{self._view.owner_id}-{subject}")
            or find(Platform.EVENT, DOMAIN, f"{self._view.owner_id}-alarm")
        )
        self._hass.bus.async_fire(
            EVENT_LOGBOOK_ENTRY,
            {
                ATTR_NAME: self._pack.name,
                "message": message(self._hass, key, details),
                ATTR_DOMAIN: DOMAIN,
                ATTR_ENTITY_ID: entity_id,
            },
            context=_CONTEXT.get(),
        )

    async def save_records(self) -> bool:
        """Store the packs' records now, and tell whether that worked."""
        return await self._stores.async_save_records()
