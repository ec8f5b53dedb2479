"""Adding a pack to a bus, and changing one."""

from functools import partial
from types import MappingProxyType
from typing import Any, override

from homeassistant.config_entries import (
    ConfigEntryState,
    ConfigSubentry,
    ConfigSubentryFlow,
    SubentryFlowContext,
    SubentryFlowResult,
)
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL

from ..bms.discovery.scan import ScanWatch, scan_bus
from ..bms.formats.search import ScanResult, Search
from ..bms.identity.record import SCALES, PackRecord
from ..bms.identity.tracker import IdentityTracker
from ..bms.model.errors import BmsError, RejectedError
from ..bms.protocols import PROTOCOLS
from ..bms.protocols.base import Protocol
from ..const import (
    AUTO,
    CONF_EARLIER_PACK,
    CONF_IN_BANK,
    CONF_SEARCH_ALL,
    CONF_STRING,
    CONF_WIRE_FORMAT,
    SUBENTRY_PACK,
)
from ..runtime.devices import forget_nameplate
from ..runtime.entry_data import fields_of, packs_in_series, protocol_of, slot_of, wire_format_of
from ..runtime.titles import changed_title, pack_titles
from .chosen_port import Port, unloaded
from .forms import (
    SEARCH,
    Fields,
    check_address,
    check_wire_format,
    earlier_pack_field,
    pack_data,
    pack_fields,
    read_address,
    read_search,
)
from .scanning import ScanningFlow


class PackFlow(
    ScanningFlow[SubentryFlowContext, SubentryFlowResult, tuple[str, str]], ConfigSubentryFlow
):
    """The flow of a pack's subentry."""

    @override
    def _line_settings(self) -> dict[str, Any]:
        return dict(self._get_entry().data)

    @override
    def _protocols_in_bank(self) -> list[Protocol]:
        packs = self._get_entry().subentries.values()
        return [PROTOCOLS[each.data[CONF_PROTOCOL]] for each in packs if each.data[CONF_IN_BANK]]

    def _slots(self, but: str | None = None) -> set[int]:
        packs = self._get_entry().subentries
        return {slot_of(pack.data) for key, pack in packs.items() if key != but}

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> SubentryFlowResult:
        """Offer a scan, or typing the address."""
        return self.async_show_menu(step_id="user", menu_options=["search", "manual"])

    async def async_step_search(
        self, user_input: dict[str, Any] | None = None
    ) -> SubentryFlowResult:
        """Ask where to look."""
        if user_input is not None:
            self._typed = user_input
            try:
                search = read_search(user_input, self._slots())
            except BmsError as err:
                self._failure = err
            else:
                return await self._async_begin(self._async_scan, search)
        return self._show("search", SEARCH)

    async def _async_scan(self, search: Search, watch: ScanWatch) -> ScanResult:
        entry = self._get_entry()
        if not entry.subentries:
            # Its cable may be in another kind of jack by now.
            async with unloaded(self.hass, entry):
                return await Port.of(entry.data).scan(search, watch)
        search = search.on_wire(wire_format_of(entry))
        if not search.protocols:
            raise BmsError("mixed_formats")
        if entry.state is not ConfigEntryState.LOADED:
            return await Port.of(entry.data).scan(search, watch)
        return await scan_bus(entry.runtime_data.bus, search, watch)

    async def async_step_failed(
        self, user_input: dict[str, Any] | None = None
    ) -> SubentryFlowResult:
        """Return to the form."""
        self._link_report()
        return await self.async_step_search()

    async def async_step_found(
        self, user_input: dict[str, Any] | None = None
    ) -> SubentryFlowResult:
        """Add the packs that are ticked."""
        if user_input and user_input.get(CONF_SEARCH_ALL):
            return await self._async_search_all(user_input)
        if not (chosen := self._chosen(user_input)):
            return self._show_packs(None if user_input is None else RejectedError("no_pack_ticked"))
        if self._slots() & set(map(slot_of, chosen)):
            return self.async_abort(reason="already_configured")
        if not self._take_wire_format(self._result.wire_format):
            return self.async_abort(reason="already_configured")
        return self._create(chosen)

    def _create(self, packs: list[dict[str, Any]]) -> SubentryFlowResult:
        entry = self._get_entry()
        titles = pack_titles(self.hass, entry.title, packs, entry.subentries.values())
        # A flow creates one subentry, so the others are added beside it.
        for data, title in zip(packs[:-1], titles, strict=False):
            subentry = ConfigSubentry(
                data=MappingProxyType(data),
                subentry_type=SUBENTRY_PACK,
                title=title,
                unique_id=None,
            )
            self.hass.config_entries.async_add_subentry(entry, subentry)
        return self.async_create_entry(title=titles[-1], data=packs[-1])

    def _take_wire_format(self, wire_format: str) -> bool:
        """Give a bus the wire format of its first pack, and tell whether it has this pack's."""
        entry = self._get_entry()
        if not entry.subentries:
            data = {**entry.data, CONF_WIRE_FORMAT: wire_format}
            self.hass.config_entries.async_update_entry(entry, data=data)
        return wire_format == wire_format_of(entry)

    def _fields(self, protocol: Protocol | None) -> Fields:
        return pack_fields(protocol, has_strings=packs_in_series(self._get_entry().options) > 1)

    def _read_pack(self, typed: dict[str, Any], own: str | None = None) -> dict[str, Any] | None:
        """Return a pack's data, or keep the failure for the form."""
        self._typed = typed
        try:
            address = read_address(typed, self._slots(but=own))
            protocol = protocol_of(self._get_entry(), typed)
            check_wire_format(protocol, self._get_entry())
            check_address(protocol, address)
            return pack_data(PROTOCOLS[typed[CONF_PROTOCOL]], address, typed)
        except BmsError as err:
            self._failure = err
            return None

    async def async_step_manual(
        self, user_input: dict[str, Any] | None = None
    ) -> SubentryFlowResult:
        """Add a pack by its address. It may be off for now."""
        if user_input is not None and (pack := self._read_pack(user_input)):
            self._take_wire_format(protocol_of(self._get_entry(), pack).wire_format)
            return self._create([pack])
        return self._show("manual", self._fields(None))

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> SubentryFlowResult:
        """Change a pack. Its entities and their history stay."""
        subentry = self._get_reconfigure_subentry()
        protocol = PROTOCOLS[subentry.data[CONF_PROTOCOL]]
        if user_input is None:
            texts = subentry.data.keys() & {CONF_ADDRESS, *SCALES}
            self._typed = {**subentry.data, **{key: str(subentry.data[key]) for key in texts}}
            if not subentry.data.get(CONF_STRING):
                self._typed = {k: value for k, value in self._typed.items() if k != CONF_STRING}
        elif pack := self._read_pack(user_input, subentry.subentry_id):
            if pack[CONF_PROTOCOL] != protocol.key:
                # A scale that was left in the form is that of other replies.
                pack |= {n: AUTO for n in SCALES if n in pack and pack[n] == subentry.data.get(n)}
            try:
                if CONF_EARLIER_PACK in user_input:
                    pack |= await self._async_take_back(subentry, user_input[CONF_EARLIER_PACK])
            except BmsError as err:
                self._failure = err
            else:
                entry = self._get_entry()
                title = changed_title(self.hass, entry, subentry, pack)
                if PROTOCOLS[pack[CONF_PROTOCOL]].settings_map != protocol.settings_map:
                    forget_nameplate(self.hass, entry, subentry.subentry_id)
                return self.async_update_and_abort(entry, subentry, title=title, data=pack)
        earlier = earlier_pack_field([*self._earlier_packs(subentry)])
        return self._show("reconfigure", self._fields(protocol) | earlier)

    def _earlier_packs(self, subentry: ConfigSubentry) -> dict[PackRecord, IdentityTracker]:
        entry = self._get_entry()
        devices = entry.runtime_data.packs if entry.state is ConfigEntryState.LOADED else ()
        return {
            record: device.pack.identity
            for device in devices
            if device.id == subentry.subentry_id
            for record in entry.runtime_data.stores.registry.earlier_packs(device.pack.identity)
        }

    async def _async_take_back(self, subentry: ConfigSubentry, chosen: str) -> dict[str, object]:
        """Give a pack a record that was left behind, and return that record's fields."""
        for record, tracker in self._earlier_packs(subentry).items():
            stores = self._get_entry().runtime_data.stores
            accept = partial(stores.registry.accept_as_earlier, tracker, record)
            if record.id == chosen and await stores.async_change_records(accept):
                self.hass.config_entries.async_schedule_reload(self._get_entry().entry_id)
                return fields_of(record, subentry)
        raise BmsError("earlier_pack_gone")
