"""Setting a bus up, moving it to another port, and its options."""

from typing import Any, override

import voluptuous as vol

from homeassistant.config_entries import (
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigFlow,
    ConfigFlowContext,
    ConfigFlowResult,
    ConfigSubentryFlow,
    OptionsFlow,
)
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE, CONF_PROTOCOL
from homeassistant.core import callback

from .bms.discovery.relocation import new_places, search_for
from .bms.discovery.scan import Progress
from .bms.formats import FORMATS
from .bms.formats.row import PackAddress
from .bms.formats.search import ScanResult, Search
from .bms.model.errors import BmsError, RejectedError
from .bms.protocols import PROTOCOLS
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
from .flows.chosen_port import Port, async_entries_on, async_read_port, async_title, unloaded
from .flows.forms import LINE, OPTIONS, PORT, SEARCH, check_series, line_section, read_search
from .flows.packs import PackFlow
from .flows.scanning import ScanningFlow
from .runtime.entry_data import change_pack, packs_in_series


def _places(entry: ConfigEntry) -> dict[str, PackAddress]:
    return {
        key: PackAddress(pack.data[CONF_ADDRESS], PROTOCOLS[pack.data[CONF_PROTOCOL]])
        for key, pack in entry.subentries.items()
    }


class BmsConfigFlow(
    ScanningFlow[ConfigFlowContext, ConfigFlowResult, str], ConfigFlow, domain=DOMAIN
):
    """The flow of a bus."""

    VERSION = 1
    MINOR_VERSION = 2

    _port: Port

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

    async def _async_require_free(self, own: ConfigEntry | None = None) -> None:
        """Refuse a port that another bus has."""
        for entry in await async_entries_on(self.hass, self._port):
            if entry is not own:
                raise RejectedError("port_configured", bus=entry.title)

    @override
    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the port."""
        if user_input is not None:
            self._typed = user_input
            line = LINE(user_input.get(CONF_ADVANCED, {}))
            try:
                search = read_search(user_input)
                self._port = await async_read_port(self.hass, {**user_input, **line})
                await self._async_require_free()
            except BmsError as err:
                self._failure = err
            else:
                return await self._async_begin(self._port.scan, search)
        line = LINE((self._typed or {}).get(CONF_ADVANCED, {}))
        return self._show("user", PORT | SEARCH | line_section(collapsed=line == LINE({})))

    async def async_step_failed(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Return to the form. Where another master was heard, offer to listen."""
        assert self._typed is not None
        assert self._failure is not None
        typed, offer = dict(self._typed), {}
        if self._failure.key in [row.heard_as for row in FORMATS.values()]:
            offer = {CONF_LISTEN_ONLY: True}
        if self.source == SOURCE_RECONFIGURE:
            self._typed = typed | offer
            return await self.async_step_reconfigure()
        self._typed = typed | {CONF_ADVANCED: typed.get(CONF_ADVANCED, {}) | offer}
        return await self.async_step_user()

    async def async_step_found(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Create the bus with the packs that are ticked."""
        if self.source == SOURCE_RECONFIGURE:
            return self.async_abort(reason="reconfigure_successful")
        if user_input and user_input.get(CONF_SEARCH_ALL):
            return await self._async_search_all(user_input)
        if not (chosen := self._chosen(user_input)):
            return await self._async_show_packs(none_ticked=user_input is not None)
        # Another flow may have taken the port while this list was on the screen.
        if await async_entries_on(self.hass, self._port):
            return self.async_abort(reason="already_configured")
        return self.async_create_entry(
            title=await async_title(self.hass, self._port.device),
            data=self._port.data(self._result),
            subentries=chosen,
        )

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask for the bus's new port or manner."""
        entry = self._get_reconfigure_entry()
        if user_input is None:
            self._typed = self._typed or {
                **entry.data,
                CONF_BAUDRATE: str(entry.data[CONF_BAUDRATE]),
                CONF_FRAMING: AUTO,
            }
        else:
            self._typed = user_input
            try:
                self._port = await async_read_port(self.hass, user_input)
                await self._async_require_free(entry)
            except BmsError as err:
                self._failure = err
            else:
                return await self._async_begin(self._async_move, search_for(_places(entry)))
        return self._show("reconfigure", vol.Schema(PORT).extend(LINE.schema))

    async def _async_move(self, search: Search, progress: Progress) -> ScanResult:
        """Look for the bus's packs on the new port, and move the bus if one is there."""
        entries, port, entry = self.hass.config_entries, self._port, self._get_reconfigure_entry()
        unnamed = entry.title == await async_title(self.hass, entry.data[CONF_DEVICE])
        title = await async_title(self.hass, port.device) if unnamed else entry.title
        # Also for another port: it may lead to the same wire.
        async with unloaded(self.hass, entry):
            result = await port.scan(search, progress)
            for key, (address, protocol) in new_places(_places(entry), result).items():
                pack = entry.subentries[key]
                change_pack(self.hass, entry, pack, address=address, protocol=protocol.key)
            entries.async_update_entry(entry, title=title, data=port.data(result))
        return result


class BmsOptionsFlow(OptionsFlow):
    """The options of a bus."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the options."""
        entry, failure = self.config_entry, None
        if user_input is not None:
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
            data_schema=self.add_suggested_values_to_schema(OPTIONS, user_input or entry.options),
            errors={"base": failure.key} if failure else None,
            description_placeholders=failure.details if failure else None,
        )

    def _regroup(self, options: dict[str, Any]) -> None:
        """Have the strings made anew, at the reload that follows, for another number in series."""
        entry = self.config_entry
        self.hass.config_entries.async_update_entry(entry, options=options)
        for pack in list(entry.subentries.values()):
            change_pack(self.hass, entry, pack, string=None)
