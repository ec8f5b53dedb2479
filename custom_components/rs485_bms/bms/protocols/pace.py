"""PACE V1.5, and ZTT V1.1, which is the same map with a few changes."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, batched
import re
from typing import override

from ..modbus.station import Dialect
from ..model.image import Words
from ..model.reading import Identity, Marks, Reading, Traits
from .base import Block, Clock, Fit, Label, Log, LogRecord, Protocol
from .pace_variants import (
    EXTREMES,
    PROBES,
    SECOND_MODEL,
    SECOND_SERIAL,
    SECOND_VERSION,
    VOLTAGE,
    adds_up,
    has_count,
    has_extremes,
    has_limits,
    is_second_layout,
    put_counters,
    put_limits,
    put_second_layout,
    repeats_probes,
)
from .registers import (
    CAPACITY,
    CELL,
    CHARGE,
    CYCLES,
    PERCENT,
    UNSET,
    WORKING_PACK,
    Bits,
    Bounds,
    Field,
    blind_to,
    put_bits,
    put_fields,
    set_bits,
    sift_probes,
    text,
    text_marks,
    within,
)
from .setting import Setting, Sign, table

MAX_CELLS = 16
MIN_CELLS = 4

BASICS = {
    # The ends of the range are what an overflow or an unset register gives.
    "current": Field(0, 100, (-327.66, 327.66), signed=True),
    "voltage": VOLTAGE,
    "soc": Field(2, 1, PERCENT),
    # Slaves can report 0.
    "soh": Field(3, 1, (1, 100)),
    "remaining_capacity": Field(4, 100, CHARGE),
    "full_capacity": Field(5, 100, CAPACITY),
    "design_capacity": Field(6, 100, CAPACITY),
    "cycles": Field(7, 1, CYCLES),
}
_WARNING, _PROTECTION, _STATUS, _BALANCE = 9, 10, 11, 12
_CELLS = Field(15, 1000, CELL)
_CLOCK = Block(56, 3)
_VERSION, _BMS_SERIAL, _PACK_SERIAL = Block(150, 10), Block(160, 10), Block(170, 10)
# What follows the board's type in its version.
_FIRMWARE = re.compile(r"-.*|[ _]*[Vv]?\d+\.\d.*")

_WARNINGS: Bits = {
    0: "cell_overvoltage_warning",
    1: "cell_undervoltage_warning",
    2: "pack_overvoltage_warning",
    3: "pack_undervoltage_warning",
    4: "charge_overcurrent_warning",
    5: "discharge_overcurrent_warning",
    8: "charge_overtemperature_warning",
    9: "discharge_overtemperature_warning",
    10: "charge_undertemperature_warning",
    11: "discharge_undertemperature_warning",
    12: "ambient_overtemperature_warning",
    13: "ambient_undertemperature_warning",
    14: "mosfet_overtemperature_warning",
    15: "low_soc_warning",
}
_PROTECTIONS: Bits = {
    0: "cell_overvoltage_tripped",
    1: "cell_undervoltage_tripped",
    2: "pack_overvoltage_tripped",
    3: "pack_undervoltage_tripped",
    4: "charge_overcurrent_tripped",
    5: "discharge_overcurrent_tripped",
    6: "short_circuit_tripped",
    7: "charger_overvoltage_tripped",
    8: "charge_overtemperature_tripped",
    9: "discharge_overtemperature_tripped",
    10: "charge_undertemperature_tripped",
    11: "discharge_undertemperature_tripped",
    12: "mosfet_overtemperature_tripped",
    13: "ambient_overtemperature_tripped",
    14: "ambient_undertemperature_tripped",
}
_FAULTS: Bits = {
    0: "charge_mosfet_fault",
    1: "discharge_mosfet_fault",
    2: "temperature_sensor_fault",
    4: "cell_fault",
    5: "sampling_fault",
    14: "charger_reversed_fault",
}
_STATES: Bits = {
    8: "charging",
    9: "discharging",
    10: "charge_mosfet",
    11: "discharge_mosfet",
    12: "charge_limiter",
    15: "heater",
}
# Reserved in the document, but real packs set it when full.
_FULL: Bits = {15: "fully_charged"}

_STAGES = ("alarm", "protection", "release")
_MILLIVOLTS: Bounds = (0.001, 65.534)
_TENTHS: Bounds = (0.1, 25.5)
_FORTIETHS: Bounds = (0.025, 6.375)
_HOT: Bounds = (20, 100)
_COLD: Bounds = (-35, 30)


def _voltages(name: str, register: int, bounds: Bounds) -> Iterator[Setting]:
    for offset, stage in enumerate(_STAGES):
        yield Setting(f"{name}_{stage}", register + offset, "V", 0.001, bounds)
    yield Setting(f"{name}_delay", register + 3, "s", 0.1, _TENTHS)


def _currents(way: str, register: int, fast: int, sign: Sign) -> Iterator[Setting]:
    name = f"{way}_overcurrent"
    yield Setting(f"{name}_alarm", register, "A", 1, (1, 220), sign)
    yield Setting(f"{name}_protection", register + 1, "A", 1, (1, 220), sign)
    yield Setting(f"{name}_delay", register + 2, "s", 0.1, _TENTHS)
    yield Setting(f"{name}_fast_protection", fast, "A", 1, (1, 300), sign)
    yield Setting(f"{name}_fast_delay", fast + 1, "s", 0.025, _FORTIETHS)


def _temperatures(name: str, register: int, bounds: Bounds) -> Iterator[Setting]:
    for offset, stage in enumerate(_STAGES):
        key = f"{name}temperature_{stage}"
        yield Setting(key, register + offset, "°C", 0.1, bounds, Sign.SIGNED)


# The bounds are those of the register or of the vendor's tool. The chemistry narrows them.
SETTINGS = table(
    *_voltages("pack_overvoltage", 60, _MILLIVOLTS),
    *_voltages("cell_overvoltage", 64, (2.5, 4.5)),
    *_voltages("pack_undervoltage", 68, _MILLIVOLTS),
    *_voltages("cell_undervoltage", 72, (2.0, 3.5)),
    *_currents("charge", 76, 113, Sign.UNSIGNED),
    *_currents("discharge", 79, 82, Sign.READS_NEGATIVE),
    *_temperatures("charge_over", 84, _HOT),
    *_temperatures("discharge_over", 87, _HOT),
    *_temperatures("charge_under", 90, _COLD),
    *_temperatures("discharge_under", 93, _COLD),
    *_temperatures("mosfet_over", 96, (30, 120)),
    *_temperatures("ambient_over", 99, _HOT),
    *_temperatures("ambient_under", 102, _COLD),
    Setting("balance_start_voltage", 105, "V", 0.001, (3.3, 4.5)),
    Setting("balance_start_delta", 106, "V", 0.001, (0.02, 0.5)),
    Setting("full_charge_voltage", 107, "V", 0.001, _MILLIVOLTS),
    Setting("full_charge_current", 108, "A", 0.001, (0.5, 5)),
    Setting("sleep_cell_voltage", 109, "V", 0.001, (2, 4)),
    Setting("sleep_delay", 110, "min", 1, (1, 120)),
    Setting("short_circuit_delay", 111, "μs", 25, (100, 500)),
    Setting("low_soc_alarm", 112, "%", 1, PERCENT),
)
_TEMPERATURE_TRIPLES = tuple(batched(range(84, 105), 3, strict=True))

_LIVE = Block(
    0,
    37,
    essential=True,
    fallback=(Block(0, 8, essential=True), Block(9, 4), Block(15, 22)),
)
_SECOND_LIVE = Block(0, 58, fallback=(Block(37, 21),), when=has_count)
_LIVE_WITH_LIMITS = Block(0, 40, fallback=(Block(37, 3),), when=has_limits)
_FIRST_NAMES = Block(
    150, 30, fallback=(_VERSION, _BMS_SERIAL, _PACK_SERIAL), when=lambda words: not has_count(words)
)


def _count_cells(cells: Sequence[float | None], voltage: float) -> int | None:
    """Return how many cells make up the pack voltage. Unused ones can hold anything."""
    known = [cell or 0 for cell in cells[: [*cells, None].index(None)]]
    for count, total in enumerate(accumulate(known), 1):
        if count >= MIN_CELLS and adds_up(total, voltage):
            # A last cell that is nearly flat hides within the tolerance.
            rest = known[count] if count < len(known) else 0
            hidden = rest >= 0.3 and abs(total + rest - voltage) < abs(total - voltage) / 2
            return count + hidden
    return None


def _has_second_names(words: Words) -> bool:
    return SECOND_MODEL[0] in words and has_count(words)


def _stamp(words: Sequence[int]) -> tuple[int, ...]:
    year, *rest = (byte for word in words[:3] for byte in word.to_bytes(2))
    return (2000 + year, *rest)


def _stamp_words(stamp: Sequence[int]) -> tuple[int, ...]:
    fields = ((stamp[0] - 2000) % 256, *stamp[1:6])
    return tuple(high << 8 | low for high, low in batched(fields, 2, strict=True))


def put_flags(reading: Reading, words: Words, warnings: Bits = _WARNINGS) -> None:
    """Enter the alarms and the states."""
    reading.blind = blind_to(words, problem=_PROTECTION, warning=_WARNING)
    put_bits(reading.alarms, words.get(_WARNING), warnings)
    put_bits(reading.alarms, words.get(_PROTECTION), _PROTECTIONS)
    put_bits(reading.flags, words.get(_PROTECTION), _FULL)
    put_bits(reading.alarms, words.get(_STATUS), _FAULTS)
    put_bits(reading.flags, words.get(_STATUS), _STATES)


def put_balancing(reading: Reading, words: Words, count: int) -> None:
    """Enter which of so many cells are being balanced."""
    if (balance := words.get(_BALANCE, UNSET)) != UNSET:
        balancing = set_bits(balance, count)
        reading.flags["balancing"] = bool(balancing)
        reading.details["balancing"] = {"cells": balancing}


def drop_odd_voltage(reading: Reading) -> None:
    """Hold the voltage against the cells. A broken sense wire explains one, not half the pack."""
    cells, voltage = reading.cells, reading.values.get("voltage")
    if voltage and cells and all(cells) and not 0.5 < voltage / sum(filter(None, cells)) < 1.5:
        del reading.values["voltage"]


def _put_temperatures(reading: Reading, words: Words, traits: Traits) -> None:
    # 0xFFFF is both -0.1 °C and the likely mark of a missing probe.
    row = dict(enumerate(PROBES.row(words, 6), PROBES.address))
    *cells, mosfet, ambient = sift_probes(row, -0.1, traits)
    reading.put_probes("cell_temperature", cells)
    reading.put("mosfet_temperature", mosfet)
    reading.put_probes("ambient_temperature", [ambient])


# The live register that each word of a LOG record repeats, after its three of time.
_LOG_LAYOUT = (0, 1, 4, 5, *range(15, 37), 7, _WARNING, _PROTECTION, _STATUS)


def _decode_record(record: Sequence[int], cell_count: int | None) -> LogRecord:
    words = dict(zip(_LOG_LAYOUT, record[3:], strict=True))
    reading, traits = Reading(), Traits()
    put_fields(reading, words, BASICS)
    put_flags(reading, words)
    reading.put_cells(_CELLS.row(words, cell_count or MAX_CELLS), 0.001)
    _put_temperatures(reading, words, traits)
    return LogRecord(_stamp(record), reading.finish(traits))


CLOCK = Clock(_CLOCK, _stamp, _stamp_words)
LOG = Log(selector=200, record=Block(201, 33), end_code=5, decode=_decode_record)


class PaceBoard(Protocol):
    """The names and settings of these boards, in any wire format."""

    secret = range(160, 190)
    settings = SETTINGS

    @override
    def identify(self, words: Words) -> Identity:
        version = text(words, _VERSION.addresses)
        bms_serial = text(words, _BMS_SERIAL.addresses)
        pack_serial = text(words, _PACK_SERIAL.addresses)
        return Identity(
            # The version begins with the board's type, as in P16S100A-1234-2.01.
            model=(version or "").partition("-")[0] or None,
            serial=pack_serial or bms_serial,
            firmware=version,
            extra={"bms_serial": bms_serial, "pack_serial": pack_serial},
        )

    @override
    def marks(self, words: Words) -> Marks:
        marks = text_marks(
            words,
            model=_VERSION.addresses,
            bms_serial=_BMS_SERIAL.addresses,
            pack_serial=_PACK_SERIAL.addresses,
        )
        if "model" in marks:
            marks["model"] = _FIRMWARE.sub("", str(marks["model"]))
        return marks

    @override
    def read_settings(self, words: Words) -> dict[str, float]:
        # One 0xFFFF is -0.1 °C. Three are a probe that this board does not have.
        missing = {
            address
            for triple in _TEMPERATURE_TRIPLES
            if all(words.get(address) == UNSET for address in triple)
            for address in triple
        }
        return super().read_settings({a: w for a, w in words.items() if a not in missing})


class _PaceMap(PaceBoard):
    """All that the two vendors share over Modbus."""

    dialect = Dialect(gap=0.1005)
    usual_addresses = range(17)
    likely_addresses = (1, 0, 2)
    special_addresses = (0,)
    never_zero = (range(1, 2), range(9, 13), range(15, 19), range(64, 66), range(150, 152))
    low_words = (41, 43, 57, 58)
    # No wider, since some packs are silent on reads of over seven registers.
    probe = Block(0, 7)
    closer_look = (
        Block(15, 24, fallback=(Block(15, 22),)),
        Block(39, 1, when=repeats_probes),
        replace(_VERSION, when=_FIRST_NAMES.when),
        Block(64, 3, when=_FIRST_NAMES.when),
        Block(SECOND_MODEL[0], len(SECOND_MODEL), when=has_count),
    )
    identity_blocks = (_FIRST_NAMES, Block(SECOND_VERSION[0], 30, when=has_count))
    # Each edition of the document added settings at the end.
    settings_blocks = (
        Block(
            60,
            55,
            fallback=(
                Block(
                    60,
                    53,
                    fallback=(Block(60, 36), Block(96, 9), Block(105, 2), Block(107, 6)),
                ),
                Block(113, 2),
            ),
        ),
    )
    labels = {"bms_serial": Label(_BMS_SERIAL), "pack_serial": Label(_PACK_SERIAL)}
    warnings = _WARNINGS

    @override
    def fit(self, words: Words) -> Fit:
        voltage = within(BASICS["voltage"].read(words), WORKING_PACK)
        if voltage is None or BASICS["soc"].contradicts(words) or words.get(3, 0) > 150:
            return Fit.NO
        return Fit.YES if BASICS["soc"].address in words else Fit.UNSURE

    @override
    def decode(self, words: Words, traits: Traits) -> Reading:
        reading = Reading()
        cells = self._check_map(reading, words, traits)
        if not reading.mapped and self.fit(words) is Fit.NO:
            return reading
        put_fields(reading, words, BASICS)
        put_flags(reading, words, self.warnings)
        if reading.named:
            put_second_layout(reading, words, traits)
        put_balancing(reading, words, len(cells) or reading.counted or MAX_CELLS)
        if reading.mapped:
            reading.put_cells(cells, 0.001)
            _put_temperatures(reading, words, traits)
            put_counters(reading, words)
            self._decode_own(reading, words)
            drop_odd_voltage(reading)
        return reading.finish(traits)

    def _check_map(self, reading: Reading, words: Words, traits: Traits) -> Sequence[float | None]:
        """Find out whether the registers from 15 on are this map's; return the cells."""
        cells = _CELLS.row(words, MAX_CELLS)
        voltage = BASICS["voltage"].read(words) or 0
        if is_second_layout(words, traits):
            reading.mapped, reading.named = False, True
            return ()
        count = _count_cells(cells, voltage) if voltage else None
        no_count_in_15 = not 1 <= words.get(_CELLS.address, 0) <= 32
        if count and (no_count_in_15 or traits.cell_count):
            reading.counted, traits.cell_count = count, traits.cell_count or count
            reading.verified = no_count_in_15 and count == traits.cell_count
            return cells[: traits.cell_count]
        # A pack that once passed keeps showing its cells while most of them are sane:
        # the moment at which they stop adding up is when its owner needs them.
        cells = cells[: traits.cell_count or 0]
        sane = sum(cell is not None and 2 <= cell <= 4.5 for cell in cells)
        reading.mapped = bool(cells) and 2 * sane >= len(cells)
        return cells if reading.mapped else ()

    @abstractmethod
    def _decode_own(self, reading: Reading, words: Words) -> None:
        """Add what only one of the two vendors has."""

    @override
    def identify(self, words: Words) -> Identity:
        if _has_second_names(words):
            serial = text(words, SECOND_SERIAL)
            return Identity(
                model=text(words, SECOND_MODEL),
                serial=serial,
                firmware=text(words, SECOND_VERSION),
                extra={"pack_serial": serial},
            )
        return super().identify(words)

    @override
    def marks(self, words: Words) -> Marks:
        if _has_second_names(words):
            return text_marks(words, model=SECOND_MODEL, pack_serial=SECOND_SERIAL)
        return super().marks(words)


class Pace(_PaceMap):
    """PACE has a clock and a LOG."""

    key = "pace"
    name = "PACE"
    # A poll skips a block that a wider one before it has covered.
    live_blocks = (_SECOND_LIVE, _LIVE_WITH_LIMITS, _LIVE)
    slow_blocks = (Block(40, 4), _CLOCK)
    rare_blocks = (Block(37, 3),)
    clock = CLOCK
    log = LOG

    @override
    def _decode_own(self, reading: Reading, words: Words) -> None:
        put_limits(reading, words)


class Ztt(_PaceMap):
    """ZTT has the temperature extremes and an imbalance alarm."""

    key = "ztt"
    name = "ZTT"
    live_blocks = (Block(0, 39, essential=True, fallback=(_LIVE, Block(37, 2))),)
    slow_blocks = (Block(40, 4),)
    warnings = {**_WARNINGS, 7: "cell_imbalance_warning"}

    @override
    def fit(self, words: Words) -> Fit:
        if (fit := super().fit(words)) < Fit.YES:
            return fit
        return Fit.DISTINCT if repeats_probes(words) and not has_limits(words) else Fit.POSSIBLE

    @override
    def _decode_own(self, reading: Reading, words: Words) -> None:
        if has_extremes(words):
            put_fields(reading, words, EXTREMES)
