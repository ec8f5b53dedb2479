"""The fields of the forms, and reading what was typed into them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, override

import voluptuous as vol

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import (
    CONF_ADDRESS,
    CONF_DEVICE,
    CONF_NAME,
    CONF_PROTOCOL,
    CONF_SCAN_INTERVAL,
    CONF_TIMEOUT,
    UnitOfElectricCurrent,
    UnitOfElectricPotential,
    UnitOfTime,
)
from homeassistant.data_entry_flow import section
from homeassistant.helpers.selector import (
    BooleanSelector,
    NumberSelector,
    NumberSelectorConfig,
    NumberSelectorMode,
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
    SerialPortSelector,
    TextSelector,
)

from ..bms.derived.battery_limits import nominal_voltages
from ..bms.discovery.schedule import BAUDRATES
from ..bms.formats import formats
from ..bms.formats.search import Search
from ..bms.framing.modbus import Framing
from ..bms.identity.fingerprint import CAPACITY, MODEL, ratings, serials
from ..bms.identity.record import SCALES, PackRecord
from ..bms.model.addresses import parse_addresses, show_address, show_addresses
from ..bms.model.chemistry import CHEMISTRIES
from ..bms.model.errors import RejectedError
from ..bms.protocols import PROTOCOLS
from ..bms.protocols.base import Protocol
from ..bms.settings.typed import parse_whole
from ..const import (
    AUTO,
    CONF_ADDRESSES,
    CONF_ADVANCED,
    CONF_ALLOW_WRITES,
    CONF_BAUDRATE,
    CONF_CAPACITY_SCALE,
    CONF_CHEMISTRY,
    CONF_CURRENT_SCALE,
    CONF_EARLIER_PACK,
    CONF_FRAMING,
    CONF_IN_BANK,
    CONF_LISTEN_ONLY,
    CONF_MAX_CHARGE_CURRENT,
    CONF_MAX_CHARGE_VOLTAGE,
    CONF_MAX_DISCHARGE_CURRENT,
    CONF_PACKS_IN_SERIES,
    CONF_REQUEST_GAP,
    CONF_STRING,
    DEFAULT_CHEMISTRY,
    DEFAULT_SCAN_INTERVAL,
)
from ..runtime.entry_data import packs_in_series, wire_format_of

type Fields = dict[vol.Marker, Any]


LOWEST_BAUDRATE = 1200
HIGHEST_BAUDRATE = 115200
MOST_STRINGS = 247
LONGEST_NAME = 80


class NumberChoice(SelectSelector):
    """A list whose numbers can also be given as numbers, as scripts do."""

    @override
    def __call__(self, data: Any) -> Any:
        return super().__call__(f"{data:g}" if isinstance(data, int | float) else data)


def choice(name: str, options: Collection[str]) -> SelectSelector:
    """Return a drop-down list with translated options."""
    return SelectSelector(
        SelectSelectorConfig(
            options=list(options), translation_key=name, mode=SelectSelectorMode.DROPDOWN
        )
    )


def _number(lowest: int, highest: int, unit: str) -> NumberSelector:
    return NumberSelector(
        NumberSelectorConfig(
            min=lowest, max=highest, mode=NumberSelectorMode.BOX, unit_of_measurement=unit
        )
    )


PORT: Fields = {vol.Required(CONF_DEVICE): SerialPortSelector()}
SEARCH: Fields = {
    vol.Optional(CONF_PROTOCOL, default=AUTO): choice(CONF_PROTOCOL, [AUTO, *PROTOCOLS]),
    vol.Optional(CONF_ADDRESSES): TextSelector(),
}
LINE = vol.Schema(
    {
        vol.Optional(CONF_BAUDRATE, default=AUTO): NumberChoice(
            SelectSelectorConfig(
                options=[AUTO, *map(str, sorted(BAUDRATES))],
                translation_key=CONF_BAUDRATE,
                mode=SelectSelectorMode.DROPDOWN,
                custom_value=True,
            )
        ),
        vol.Optional(CONF_FRAMING, default=AUTO): choice(CONF_FRAMING, [AUTO, *map(str, Framing)]),
        vol.Optional(CONF_LISTEN_ONLY, default=False): BooleanSelector(),
    }
)
MAXIMA = vol.Schema(
    {
        vol.Optional(name): NumberSelector(
            NumberSelectorConfig(
                min=least, max=most, step=0.1, mode=NumberSelectorMode.BOX, unit_of_measurement=unit
            )
        )
        for name, least, most, unit in (
            (CONF_MAX_CHARGE_CURRENT, 1, 5000, UnitOfElectricCurrent.AMPERE),
            (CONF_MAX_DISCHARGE_CURRENT, 1, 5000, UnitOfElectricCurrent.AMPERE),
            (CONF_MAX_CHARGE_VOLTAGE, 6, 1000, UnitOfElectricPotential.VOLT),
        )
    }
)
LISTENING_OPTIONS = vol.Schema(
    {
        vol.Required(CONF_PACKS_IN_SERIES, default=1): NumberSelector(
            NumberSelectorConfig(min=1, max=16, mode=NumberSelectorMode.BOX)
        ),
        **MAXIMA.schema,
    }
)
OPTIONS = vol.Schema(
    {
        vol.Required(CONF_SCAN_INTERVAL, default=DEFAULT_SCAN_INTERVAL): _number(
            1, 600, UnitOfTime.SECONDS
        ),
        vol.Required(CONF_ALLOW_WRITES, default=False): BooleanSelector(),
        **LISTENING_OPTIONS.schema,
        vol.Optional(CONF_TIMEOUT): _number(50, 5000, UnitOfTime.MILLISECONDS),
        vol.Optional(CONF_REQUEST_GAP): _number(0, 5000, UnitOfTime.MILLISECONDS),
    }
)


def line_section(*, collapsed: bool) -> Fields:
    """Return the section that few users need to open."""
    return {vol.Optional(CONF_ADVANCED): section(LINE, {"collapsed": collapsed})}


def scale_choice(options: list[str]) -> SelectSelector:
    """Return the list of a current's or a capacity's steps."""
    return NumberChoice(
        SelectSelectorConfig(
            options=options, translation_key=CONF_CURRENT_SCALE, mode=SelectSelectorMode.DROPDOWN
        )
    )


def _scales_of(protocol: Protocol) -> dict[str, Sequence[float]]:
    return {
        CONF_CURRENT_SCALE: protocol.current_scales,
        CONF_CAPACITY_SCALE: protocol.capacity_scales,
    }


def pack_fields(protocol: Protocol | None, *, has_strings: bool = False) -> Fields:
    """Return the fields of a pack: all of them while its protocol is not known."""
    fields: Fields = {
        vol.Required(CONF_ADDRESS): TextSelector(),
        vol.Required(CONF_PROTOCOL): choice(CONF_PROTOCOL, PROTOCOLS),
        vol.Required(CONF_IN_BANK, default=True): BooleanSelector(),
        vol.Required(CONF_CHEMISTRY, default=DEFAULT_CHEMISTRY): choice(
            CONF_CHEMISTRY, CHEMISTRIES
        ),
    }
    protocols = [protocol] if protocol else PROTOCOLS.values()
    for name in SCALES:
        if scales := sorted({scale for each in protocols for scale in _scales_of(each)[name]}):
            fields[vol.Optional(name, default=AUTO)] = scale_choice([AUTO, *map(str, scales)])
    if has_strings:
        fields[vol.Optional(CONF_STRING)] = NumberSelector(
            NumberSelectorConfig(min=1, max=MOST_STRINGS, mode=NumberSelectorMode.BOX)
        )
    return fields


def _describe(record: PackRecord) -> str:
    """Return what an owner can know a record by: names, size, first rating and last backup."""
    known = record.fingerprint
    first = [amperes for each in record.first.values() for amperes in ratings(each).values()]
    parts = (
        known.get(MODEL),
        *serials(known).values(),
        CAPACITY in known and f"{known[CAPACITY]:g} Ah",
        first and f"{min(map(float, first)):g} A",
        record.backups and record.backups[-1].created[:10],
    )
    return " · ".join(str(part) for part in parts if part)


def earlier_pack_field(records: Sequence[PackRecord]) -> Fields:
    """Return the choice among records that were left behind, if there are any."""
    options = [SelectOptionDict(value=each.id, label=_describe(each)) for each in records]
    config = SelectSelectorConfig(options=options, mode=SelectSelectorMode.DROPDOWN)
    return {vol.Optional(CONF_EARLIER_PACK): SelectSelector(config)} if records else {}


def pack_data(protocol: Protocol, address: int, typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return a pack's subentry data, with defaults for what was not typed."""
    data = {
        CONF_ADDRESS: address,
        CONF_PROTOCOL: protocol.key,
        CONF_IN_BANK: typed.get(CONF_IN_BANK, True),
        CONF_CHEMISTRY: typed.get(CONF_CHEMISTRY, DEFAULT_CHEMISTRY),
    }
    for name, scales in _scales_of(protocol).items():
        if scales:
            scale = data[name] = AUTO if typed.get(name, AUTO) == AUTO else float(typed[name])
            if scale not in (AUTO, *scales):
                raise RejectedError("scale_not_possible", protocol=protocol.name, scale=scale)
    if CONF_STRING in typed:
        data[CONF_STRING] = round(typed[CONF_STRING])
    return data


def read_baudrate(typed: Mapping[str, Any]) -> int | str:
    """Return the baud rate in a form."""
    text = typed[CONF_BAUDRATE].strip().lower()
    if text in ("", AUTO):
        return AUTO
    try:
        return parse_whole(CONF_BAUDRATE, text, range(LOWEST_BAUDRATE, HIGHEST_BAUDRATE + 1))
    except RejectedError as err:
        raise RejectedError(
            "baudrate_invalid", lowest=LOWEST_BAUDRATE, highest=HIGHEST_BAUDRATE
        ) from err


def read_name(typed: Mapping[str, Any]) -> str:
    """Return the name in a form, on one line. It is empty if none was typed."""
    name = " ".join(typed.get(CONF_NAME, "").split())
    if len(name) > LONGEST_NAME:
        raise RejectedError("name_too_long", most=LONGEST_NAME)
    return name


def read_search(typed: Mapping[str, Any], known: Collection[int] = ()) -> Search:
    """Return the search that a form asks for."""
    chosen = typed[CONF_PROTOCOL]
    protocols = list(PROTOCOLS.values()) if chosen == AUTO else [PROTOCOLS[chosen]]
    addresses = parse_addresses(typed.get(CONF_ADDRESSES, ""))
    if wrong := [a for a in addresses if not any(each.accepts(a) for each in protocols)]:
        raise RejectedError("address_out_of_range", text=show_addresses(wrong))
    return Search(protocols, addresses, known, is_named=chosen != AUTO)


def read_address(typed: Mapping[str, Any], taken: Collection[int]) -> int:
    """Return the one address that a pack's form names, unless its slot is taken."""
    addresses = read_search({**typed, CONF_ADDRESSES: typed[CONF_ADDRESS]}).addresses
    if len(addresses) != 1:
        raise RejectedError("one_address")
    if PROTOCOLS[typed[CONF_PROTOCOL]].slot(addresses[0]) in taken:
        raise RejectedError("address_in_use", address=show_address(addresses[0]))
    return addresses[0]


def check_address(protocol: Protocol, address: int) -> None:
    """Refuse an address that a protocol has on another jack only."""
    if not protocol.accepts(address):
        raise RejectedError("address_out_of_range", text=str(address))


def check_wire_format(protocol: Protocol, bus: ConfigEntry) -> None:
    """Refuse a pack's protocol if the bus cannot carry it. One without packs can change."""
    if protocol.wire_format != wire_format_of(bus) and bus.subentries:
        raise RejectedError("mixed_formats")
    if bus.data[CONF_FRAMING] not in formats()[protocol.wire_format].framings:
        raise RejectedError("ascii_needs_transparent")


def check_series(typed: Mapping[str, Any], bus: ConfigEntry) -> None:
    """Refuse a new number of packs in series that does not make whole strings."""
    series, packs = typed.get(CONF_PACKS_IN_SERIES, 1), bus.subentries.values()
    in_bank = sum(pack.data[CONF_IN_BANK] for pack in packs)
    is_uneven = series % 1 or (in_bank % series and len(packs) % series)
    if is_uneven and series != packs_in_series(bus.options):
        raise RejectedError("uneven_strings", packs=in_bank, series=f"{series:g}")


def check_voltage(typed: Mapping[str, Any], entry: ConfigEntry) -> None:
    """Refuse a highest charging voltage at which the battery would not be charged at all."""
    members = entry.runtime_data.members if entry.state is ConfigEntryState.LOADED else None
    is_regrouped = packs_in_series(typed) != packs_in_series(entry.options)
    nominal = max(nominal_voltages(members or ()).values(), default=0)
    if typed.get(CONF_MAX_CHARGE_VOLTAGE, nominal) < nominal and not is_regrouped:
        raise RejectedError("voltage_too_low", nominal=f"{nominal:.1f}")
