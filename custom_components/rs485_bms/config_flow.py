"""Setting a bus up, moving it to another port, and its options."""

from dataclasses import asdict
from functools import partial
from typing import Any, override

import voluptuous as vol

from homeassistant.config_entries import (
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigFlow,
    ConfigFlowContext,
    ConfigFlowResult,
    ConfigSubentryData,
    ConfigSubentryFlow,
    OptionsFlow,
)
from homeassistant.const import CONF_DEVICE
from homeassistant.core import callback

from .bms.formats import formats
from .bms.line import ports
from .bms.model.errors import BmsError, RejectedError
from .const import (
    AUTO,
    CONF_ADVANCED,
    CONF_BAUDRATE,
    CONF_FRAMING,
    CONF_LISTEN_ONLY,
    CONF_SEARCH_ALL,
    DOMAIN,
    SUBENTRY_PACK,
)
from .flows.chosen_port import Port, async_entries_on, async_read_port, async_title
from .flows.forms import (
    LINE,
    LISTENING_OPTIONS,
    OPTIONS,
    PORT,
    SEARCH,
    check_series,
    line_section,
    read_search,
)
from .flows.moving import Move
from .flows.notes import note_fields
from .flows.packs import PackFlow
from .flows.scanning import ScanningFlow
from .runtime.devices import shown_name
from .runtime.entry_data import change_pack, packs_in_series
from .runtime.titles import free_title, pack_titles
from .words import plain


class BmsConfigFlow(
    ScanningFlow[ConfigFlowContext, ConfigFlowResult, str], ConfigFlow, domain=DOMAIN
):
    """The flow of a bus."""

    VERSION = 1
    MINOR_VERSION = 2

    _port: Port
    _move: Move
    # The baud rate at which the last scan has heard another master.
    _master_baudrate: int | None = None

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> OptionsFlow:
        return BmsOptionsFlow()

    @classmethod
    @callback
    @override
    def async_get_supported_subentry_types(
        cls, config_entry: ConfigEntry
    ) -> dict[str, type[ConfigSubentryFlow]]:
        return {SUBENTRY_PACK: PackFlow}

    @override
    def _line_settings(self) -> dict[str, Any]:
        return {key: AUTO if value is None else value for key, value in asdict(self._port).items()}

    @override
    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the port."""
        if user_input is not None:
            self._typed = user_input
            line = LINE(user_input.get(CONF_ADVANCED, {}))
            try:
                search = read_search(user_input)
                self._port = await async_read_port(self.hass, {**user_input, **line})
                for entry in await async_entries_on(self.hass, self._port):
                    raise RejectedError("port_configured", bus=shown_name(self.hass, entry))
            except BmsError as err:
                self._failure = err
            else:
                scan = partial(self._port.scan, likeliest_baudrate=self._master_baudrate)
                return await self._async_begin(scan, search)
        line = LINE((self._typed or {}).get(CONF_ADVANCED, {}))
        return self._show("user", PORT | SEARCH | line_section(collapsed=line == LINE({})))

    async def async_step_failed(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Return to the form. Where another master was heard, offer to listen."""
        assert self._typed is not None
        assert self._failure is not None
        can_listen = self._failure.key in [row.heard_as for row in formats().values()]
        self._is_offer = can_listen and not self._port.listen_only
        typed, offer = dict(self._typed), {CONF_LISTEN_ONLY: True} if self._is_offer else {}
        self._master_baudrate = self._task_step.baudrate if self._is_offer else None
        if not self._is_offer:
            self._link_report()
        if self.source == SOURCE_RECONFIGURE:
            self._typed = typed | offer
            return await self.async_step_reconfigure()
        self._typed = typed | {CONF_ADVANCED: typed.get(CONF_ADVANCED, {}) | offer}
        return await self.async_step_user()

    async def async_step_found(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Create the bus with the packs that are ticked."""
        if self.source == SOURCE_RECONFIGURE:
            return await self.async_step_confirm_move()
        if user_input and user_input.get(CONF_SEARCH_ALL):
            return await self._async_search_all(user_input)
        if not (chosen := self._chosen(user_input)):
            return self._show_packs(none_ticked=user_input is not None)
        title = await async_title(self.hass, self._port.device)
        # Another flow may have taken the port while this list was on the screen.
        if await async_entries_on(self.hass, self._port):
            return self.async_abort(reason="already_configured")
        title = free_title(self.hass, title)
        subentries = [
            ConfigSubentryData(data=data, subentry_type=SUBENTRY_PACK, title=name, unique_id=None)
            for data, name in zip(chosen, pack_titles(self.hass, title, chosen), strict=True)
        ]
        return self.async_create_entry(
            title=title, data=self._port.data(self._result), subentries=subentries
        )

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask for the bus's new port or manner."""
        entry = self._get_reconfigure_entry()
        if user_input is None:
            # The present baud rate is tried first. It may not be the new jack's, and a gateway
            # has never told its own.
            self._typed = self._typed or {**entry.data, CONF_BAUDRATE: AUTO, CONF_FRAMING: AUTO}
        else:
            self._typed = user_input
            try:
                self._port = await async_read_port(self.hass, user_input)
            except BmsError as err:
                self._failure = err
            else:
                self._move = Move(self.hass, entry, self._port, await self._async_holder())
                if self._move.partner:
                    return await self.async_step_exchange_ports()
                return await self._async_begin(self._move.async_scan, self._move.search)
        return self._show("reconfigure", PORT | LINE.schema)

    async def _async_holder(self) -> ConfigEntry | None:
        """Return the other bus that has the chosen port."""
        entries, own = await async_entries_on(self.hass, self._port), self._get_reconfigure_entry()
        return next((entry for entry in entries if entry is not own), None)

    async def async_step_exchange_ports(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Confirm that two buses exchange their ports."""
        move = self._move
        assert move.partner is not None
        if await self._async_holder() is not move.partner:
            return self.async_abort(reason="already_configured")
        if user_input is not None:
            return await self._async_begin(move.async_scan, move.search)
        return self.async_show_form(
            step_id="exchange_ports",
            description_placeholders={
                "bus": plain(shown_name(self.hass, move.entry)),
                "other": plain(shown_name(self.hass, move.partner)),
                "old_port": plain(ports.redact(move.entry.data[CONF_DEVICE])),
                "new_port": plain(ports.redact(move.port.device)),
            },
        )

    async def async_step_confirm_move(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Say which packs are not as they should be on the new port, before that is saved."""
        if notes := self._move.notes:
            if user_input is None:
                return self.async_show_form(
                    step_id="confirm_move",
                    data_schema=vol.Schema(note_fields(notes)),
                    description_placeholders=notes,
                )
            if await self._async_holder() is not self._move.partner:
                return self.async_abort(reason="already_configured")
            await self._move.async_save(self._result)
        return self.async_abort(reason="reconfigure_successful")


class BmsOptionsFlow(OptionsFlow):
    """The options of a bus."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the options."""
        entry, failure = self.config_entry, None
        schema = LISTENING_OPTIONS if entry.data[CONF_LISTEN_ONLY] else OPTIONS
        if user_input is not None:
            if schema is LISTENING_OPTIONS:
                # The others apply again once the bus polls.
                user_input = {**entry.options, **user_input}
            try:
                check_series(user_input, entry)
            except BmsError as err:
                failure = err
            else:
                if packs_in_series(user_input) != packs_in_series(entry.options):
                    self._regroup(user_input)
                return self.async_create_entry(data=user_input)
        return self.async_show_form(
            step_id="init",
            data_schema=self.add_suggested_values_to_schema(schema, user_input or entry.options),
            errors={"base": failure.key} if failure else None,
            description_placeholders=failure.details if failure else None,
        )

    def _regroup(self, options: dict[str, Any]) -> None:
        """Have the strings made anew, at the reload that follows, for another number in series."""
        entry = self.config_entry
        self.hass.config_entries.async_update_entry(entry, options=options)
        for pack in list(entry.subentries.values()):
            change_pack(self.hass, entry, pack, string=None)
