"""Setting a bus up, moving it to another port, combining buses, and the options."""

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
from homeassistant.const import CONF_DEVICE, CONF_NAME
from homeassistant.core import callback
from homeassistant.helpers.selector import TextSelector

from .bms.formats import formats
from .bms.line import ports
from .bms.model.errors import BmsError, RejectedError
from .const import (
    AUTO,
    CONF_ADVANCED,
    CONF_BAUDRATE,
    CONF_BUSES,
    CONF_FRAMING,
    CONF_LISTEN_ONLY,
    CONF_SEARCH_ALL,
    DOMAIN,
    SUBENTRY_PACK,
)
from .flows.chosen_port import Port, async_entries_on, async_read_port, async_title
from .flows.combining import combine_fields, offer_id, read_buses
from .flows.forms import (
    LINE,
    LISTENING_OPTIONS,
    MAXIMA,
    OPTIONS,
    PORT,
    SEARCH,
    Fields,
    check_series,
    check_voltage,
    line_section,
    read_name,
    read_search,
)
from .flows.moving import Move
from .flows.notes import note_fields
from .flows.packs import PackFlow
from .flows.scanning import ScanningFlow
from .runtime.devices import shown_name
from .runtime.entry_data import change_pack, is_combined, packs_in_series
from .runtime.titles import free_title, pack_titles
from .words import message, plain


class BmsConfigFlow(
    ScanningFlow[ConfigFlowContext, ConfigFlowResult, str], ConfigFlow, domain=DOMAIN
):
    """The flow of a bus, or of a battery that is made of several."""

    VERSION = 1
    MINOR_VERSION = 3

    _port: Port
    _move: Move
    # The baud rate at which the last scan has heard another master.
    _master_baudrate: int | None = None
    # What has been typed as the new bus's name.
    _name = ""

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
        return {} if is_combined(config_entry) else {SUBENTRY_PACK: PackFlow}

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
        if user_input is None:
            return self._show_packs(None, self._name_field())
        self._name = user_input.get(CONF_NAME, "")
        if user_input.get(CONF_SEARCH_ALL):
            return await self._async_search_all(user_input)
        try:
            title = read_name(user_input) or await async_title(self.hass, self._port.device)
        except BmsError as err:
            return self._show_packs(err, self._name_field())
        if not (chosen := self._chosen(user_input)):
            return self._show_packs(RejectedError("no_pack_ticked"), self._name_field())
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

    def _name_field(self) -> Fields:
        return {
            vol.Optional(CONF_NAME, description={"suggested_value": self._name}): TextSelector()
        }

    @override
    async def async_step_integration_discovery(
        self, discovery_info: dict[str, Any]
    ) -> ConfigFlowResult:
        """Offer to combine the buses that belong to no combined battery."""
        if (offer := offer_id(self.hass)) is None:
            return self.async_abort(reason="nothing_to_combine")
        await self.async_set_unique_id(offer)
        self._abort_if_unique_id_configured()
        self.context["title_placeholders"] = {CONF_NAME: message(self.hass, "combine_offer", {})}
        return await self.async_step_combine()

    async def async_step_combine(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask for the name and the buses of a combined battery."""
        hass, failure = self.hass, None
        own = self._get_reconfigure_entry() if self.source == SOURCE_RECONFIGURE else None
        if user_input is not None:
            try:
                name, buses = read_name(user_input), read_buses(hass, user_input, own)
            except BmsError as err:
                failure = err
            else:
                return await self._async_combine(name, buses, own)
        elif own:
            kept = [bus for bus in own.data[CONF_BUSES] if hass.config_entries.async_get_entry(bus)]
            user_input = {CONF_NAME: own.title, CONF_BUSES: kept}
        return self.async_show_form(
            step_id="combine",
            data_schema=self.add_suggested_values_to_schema(
                vol.Schema(combine_fields(hass, own)), user_input
            ),
            errors={"base": failure.key} if failure else None,
            description_placeholders=failure.details if failure else None,
        )

    async def _async_combine(
        self, name: str, buses: list[str], own: ConfigEntry | None
    ) -> ConfigFlowResult:
        data = {CONF_BUSES: buses}
        if own:
            title = own.title if name in ("", own.title) else free_title(self.hass, name)
            self.hass.config_entries.async_update_entry(own, title=title, data=data)
            return self.async_abort(reason="reconfigure_successful")
        # The offer's id names buses, which the battery may later give up.
        await self.async_set_unique_id(None)
        title = free_title(self.hass, name or message(self.hass, "combined_name", {}))
        return self.async_create_entry(title=title, data=data)

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask for the bus's new port or manner."""
        entry = self._get_reconfigure_entry()
        if is_combined(entry):
            return await self.async_step_combine()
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
    """The options of a bus, or of a combined battery."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the options."""
        entry, failure = self.config_entry, None
        schema = LISTENING_OPTIONS if entry.data.get(CONF_LISTEN_ONLY) else OPTIONS
        schema = MAXIMA if is_combined(entry) else schema
        if user_input is not None:
            # Those that a listening bus is not asked for apply again once it polls.
            unasked = {key: each for key, each in entry.options.items() if key not in schema.schema}
            user_input = unasked | user_input
            try:
                check_series(user_input, entry)
                check_voltage(user_input, entry)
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
