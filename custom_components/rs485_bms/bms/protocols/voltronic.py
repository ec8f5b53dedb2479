"""Voltronic's inverter-to-BMS protocol, also as Felicity's packs speak it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_high
from typing import override

from ..framing.modbus import ALL_FORMS, Dialect
from ..model.chemistry import WORKING_CELL
from ..model.image import Words
from ..model.profile import Profile
from ..model.reading import Nameplate, Part, Reading
from .base import Block, Fit
from .modbus import ModbusProtocol
from .registers import (
    AMPERES,
    CAPACITY,
    CELL,
    CHARGER_BITS,
    PERCENT,
    TEMPERATURE,
    UNSET,
    Bounds,
    Field,
    net_current,
    put_bits,
    put_fields,
    span,
    within,
)

PAGES = 16
PAGE = 0x100

_VOLTS: Bounds = (2, 1000)
_CHARGE, _DISCHARGE = Field(0x30, 10, AMPERES), Field(0x31, 10, AMPERES)
# The document has the voltage and the cells in 0.1 V. Felicity sends both in mV, which shows in
# their size: no cell has 100 V, and no battery 1000 V.
_VOLTAGE, _VOLTAGE_IN_MILLIVOLTS = Field(0x32, 10, _VOLTS), Field(0x32, 1000, (10.001, 65.534))
_LEAST_CELL_MILLIVOLTS = 1000
_FIELDS = {
    "soc": Field(0x33, 1, PERCENT),
    "full_capacity": Field(0x34, 1000, CAPACITY, wide=True),
}
_LIMITS = {
    "charge_voltage_limit": Field(0x70, 10, _VOLTS),
    "discharge_voltage_limit": Field(0x71, 10, _VOLTS),
    "charge_current_limit": Field(0x72, 10, AMPERES),
    "discharge_current_limit": Field(0x73, 10, AMPERES),
}
_CHARGER = 0x74
_LOW_WORDS = (0x35, 0x76)
_RUN_TIME = Field(0x75, 1, (1, 90 * 86400), wide=True)

_BELOW, _ABOVE, _ERROR = 0x01, 0x02, 0xF0


def _alarms(subject: str, quantity: str, fault: str) -> dict[int, str]:
    return {
        _BELOW: f"{subject}_under{quantity}_warning",
        _ABOVE: f"{subject}_over{quantity}_warning",
        _ERROR: f"{fault}_fault",
    }


_MODULE_STATES = {
    0x60: _alarms("pack", "voltage", "pack_voltage"),
    0x61: _alarms("pack", "voltage", "pack_voltage"),
    0x62: _alarms("cell", "voltage", "cell"),
    0x63: _alarms("cell", "voltage", "cell"),
    0x64: _alarms("charge", "current", "current"),
    0x65: _alarms("discharge", "current", "current"),
    0x66: _alarms("charge", "temperature", "temperature_sensor"),
    0x67: _alarms("discharge", "temperature", "temperature_sensor"),
    0x68: _alarms("charge", "temperature", "temperature_sensor"),
    0x69: _alarms("discharge", "temperature", "temperature_sensor"),
}


@dataclass(frozen=True, slots=True)
class _Series:
    """Cells or probes: a count, then values and paired states, page after page."""

    attribute: str
    count_register: int
    per_page: int
    first: Field
    first_state: int
    alarms: dict[int, str]

    def count(self, words: Words) -> int:
        # The states are headed by a second copy of the count.
        count = words.get(self.count_register) or words.get(self.first_state - 1, 0)
        return count if count <= PAGES * self.per_page else 0

    def offset(self, index: int, per_register: int = 1) -> int:
        page, slot = divmod(index, self.per_page)
        return page * PAGE + slot // per_register

    def values(self, words: Words) -> list[float | None]:
        return [self.first.read(words, self.offset(n)) for n in range(self.count(words))]

    def reaches(self, index: int, words: Words) -> bool:
        """Tell whether this one exists. Some packs state a count, and no values."""
        if index >= self.count(words):
            return False
        start = self.first.address
        return index < 3 or any(words.get(start + n) for n in range(3))

    def singles(self, page: int, *, states: bool) -> Iterator[Block]:
        start, step = (self.first_state, 2) if states else (self.first.address, 1)
        for index in range(page * self.per_page, (page + 1) * self.per_page, step):
            address = start + self.offset(index, step)
            yield Block(address, 1, when=partial(self.reaches, index))

    def later_pages(self) -> Iterator[Block]:
        for page in range(1, PAGES):
            when: Callable[[Words], bool] = partial(self.reaches, page * self.per_page)
            for states in (False, True):
                singles = tuple(self.singles(page, states=states))
                yield Block(singles[0].start, len(singles), fallback=singles, when=when)

    def put_states(self, reading: Reading, words: Words) -> None:
        """Raise the paired states. Which byte is which is unknown, so both are named."""
        count = self.count(words)
        flagged: dict[str, list[int]] = {}
        for index in range(0, count, 2):
            word = words.get(self.first_state + self.offset(index, 2))
            if word is None or word == UNSET:
                continue
            for code, key in self.alarms.items():
                numbers = flagged.setdefault(key, [])
                if code in word.to_bytes(2):
                    numbers += range(index + 1, min(index + 2, count) + 1)
        for key, numbers in flagged.items():
            reading.alarms[key] = reading.alarms.get(key, False) or bool(numbers)
            reading.details[key] = {self.attribute: numbers}


_CELLS = _Series("cells", 0x10, 20, Field(0x11, 10, CELL), 0x41, _alarms("cell", "voltage", "cell"))
_PROBES = _Series(
    "probes",
    0x25,
    10,
    Field(0x26, 10, TEMPERATURE, zero=2731),
    0x51,
    _alarms("cell", "temperature", "temperature_sensor"),
)


_CELLS_IN_MILLIVOLTS = replace(_CELLS, first=replace(_CELLS.first, per_unit=1000))


def _cells_of(words: Words) -> _Series | None:
    """Return the cells in the unit that most of them have, if any has a value."""
    start, count = _CELLS.first.address, _CELLS.count(words)
    sent = [words.get(start + _CELLS.offset(index), 0) for index in range(count)]
    if not (live := [word for word in sent if word not in (0, UNSET)]):
        return None
    return _CELLS_IN_MILLIVOLTS if median_high(live) > _LEAST_CELL_MILLIVOLTS else _CELLS


def _voltage(words: Words) -> float | None:
    """Return the pack's voltage. Beside cells in 0.1 V, one that looks like mV is junk."""
    if (voltage := _VOLTAGE.read(words)) is not None or _cells_of(words) is _CELLS:
        return voltage
    return _VOLTAGE_IN_MILLIVOLTS.read(words)


def _is_another_map(words: Words) -> bool:
    """Tell whether the charge and a voltage limit both hold junk, as an EG4's registers do."""

    def is_junk(field: Field) -> bool:
        return field.contradicts(words) and words[field.address] not in (0, UNSET)

    return is_junk(_FIELDS["soc"]) and is_junk(_LIMITS["charge_voltage_limit"])


def _singly(start: int, count: int, essential: int = 0) -> Block:
    """Return a block that falls back to single values, the first few essential."""
    singles = (
        Block(at, 1 + (at + 1 in _LOW_WORDS), essential=at - start < essential)
        for at in range(start, start + count)
        if at not in _LOW_WORDS
    )
    return Block(start, count, fallback=tuple(singles), essential=essential > 0)


def _first_page(start: int, count: int, *, states: bool) -> Block:
    singles: list[Block] = []
    for series in (_CELLS, _PROBES):
        if not states:
            singles.append(Block(series.count_register, 1))
        singles += series.singles(0, states=states)
    return Block(start, count, fallback=tuple(singles))


def _run_time(reading: Reading, words: Words) -> float | None:
    """Return the pack's estimate in minutes, unless charge and current contradict it.

    Another edition of the protocol puts 16 bits of minutes into the same register.
    """
    seconds = _RUN_TIME.read(words)
    soc, full, current = map(reading.values.get, ("soc", "full_capacity", "current"))
    if not (seconds and soc and full and current) or current > 0:
        return None
    expected = soc / 100 * full / -current * 3600
    return round(seconds / 60, 1) if expected / 3 <= seconds <= expected * 3 else None


def _version(words: Words, start: int, count: int) -> str | None:
    """Return a version in hex, since the document does not say how it is coded."""
    version = span(words, range(start, start + count))
    if not version or not any(version):
        return None
    return "0x" + "".join(f"{word:04X}" for word in version)


class Voltronic(ModbusProtocol):
    """Packs that talk to Voltronic inverters."""

    key = "voltronic"
    name = "Voltronic"
    dialect = Dialect(forms=ALL_FORMS, bad_crc_code=3)
    usual_addresses = range(1, 17)
    wrong_address_code = 1
    never_zero = (range(0x32, 0x33),)
    low_words = _LOW_WORDS

    # Single registers, because some packs answer nothing wider.
    probe = Block(0x32, 1)
    parts = {Part.CELLS: _CELLS.first.address, Part.PROBES: _PROBES.first.address}
    scan_blocks = (Block(0x33, 1), Block(0x70, 1), Block(0x10, 1))
    live_blocks = (
        _singly(0x30, 6, essential=4),
        Block(0x70, 7, fallback=(_singly(0x70, 5), Block(0x75, 2))),
        _singly(0x60, 10),
        _first_page(0x10, 32, states=False),
        _first_page(0x40, 22, states=True),
        *_CELLS.later_pages(),
        *_PROBES.later_pages(),
    )
    identity_blocks = (_singly(0x01, 2), _singly(0x03, 4))

    @override
    def fit(self, words: Words) -> Fit:
        voltage = within(_voltage(words), (8, 1000))
        limit = within(_LIMITS["charge_voltage_limit"].read(words), (8, 1000))
        has_soc = _FIELDS["soc"].read(words) is not None
        # An inverter needs only the charge and the limits, and may ask for no more.
        if _VOLTAGE.address not in words:
            return Fit.POSSIBLE if limit and has_soc else Fit.NO
        if voltage is None or _FIELDS["soc"].contradicts(words):
            return Fit.NO
        if limit and not 0.7 <= limit / voltage <= 1.6:
            return Fit.NO
        return Fit.YES if has_soc else Fit.UNSURE

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading = Reading()
        # Every pack has a voltage, and a register that does not exist reads 0.
        if words.get(_VOLTAGE.address) == 0 or _is_another_map(words):
            return reading
        reading.put("voltage", _voltage(words))
        put_fields(reading, words, _FIELDS)
        reading.put("current", net_current(_CHARGE.read(words), _DISCHARGE.read(words)))
        if span(words, range(0x70, _CHARGER + 1)) != [0] * 5:
            put_fields(reading, words, _LIMITS)
            put_bits(reading.flags, words.get(_CHARGER), CHARGER_BITS)
        # The register has room for any voltage, but the pack's own limit has not.
        limit = reading.values.get("charge_voltage_limit")
        if limit and (reading.values.get("voltage") or 0) > 2 * limit:
            del reading.values["voltage"]
        if _RUN_TIME.address in words:
            reading.values["reported_time_to_empty"] = _run_time(reading, words)

        series = _cells_of(words) or _CELLS
        cells = series.values(words)
        live = sum(map(bool, cells))
        # Among live cells a zero is a dead one. Among zeros it is a slot with no value.
        shown = live and (profile.has_cells or 2 * live >= sum(c is not None for c in cells))
        if shown:
            reading.put_cells(cells, 1 / series.first.per_unit)
        voltage = reading.values.get("voltage") or limit or 0
        if shown or (cells and within(voltage / len(cells), WORKING_CELL)):
            reading.state_cell_count(len(cells))
        reading.put_probes("cell_temperature", _PROBES.values(words))

        for address, alarms in _MODULE_STATES.items():
            if (word := words.get(address, UNSET)) != UNSET:
                for code, key in alarms.items():
                    raised = code in word.to_bytes(2)
                    reading.alarms[key] = reading.alarms.get(key, False) or raised
        _CELLS.put_states(reading, words)
        _PROBES.put_states(reading, words)
        return reading.finish(profile)

    @override
    def identify(self, words: Words) -> Nameplate:
        return Nameplate(
            firmware=_version(words, 0x03, 2),
            hardware=_version(words, 0x05, 2),
            extra={
                "protocol_type": _version(words, 0x01, 1),
                "protocol_version": _version(words, 0x02, 1),
            },
        )
