"""PACE V1.5, and ZTT V1.1, which is the same map with a few changes."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, batched
import re
from typing import override

from ...framing.modbus import Dialect
from ...model.image import Words
from ...model.profile import Fingerprint, Profile
from ...model.reading import Nameplate, Part, Reading
from ..base import Block, Clock, Fit, IdentityField, Log, LogRecord, Protocol
from ..modbus import ModbusProtocol
from ..registers import (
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
    text_fingerprint,
    within,
)
from ..setting import THRESHOLDS, SafeDirection, Setting, Sign, Stage, Subject, table
from .variants import (
    EXTREMES,
    MOST_MISSED,
    PROBES,
    SECOND_MODEL,
    SECOND_SERIAL,
    SECOND_VERSION,
    VOLTAGE,
    adds_up,
    cells_add_up,
    has_count,
    has_extremes,
    has_limits,
    is_second_layout,
    put_counters,
    put_limits,
    put_second_layout,
    repeats_probes,
)

MAX_CELLS = 16
MIN_CELLS = 4
# Other maps have a count of up to so many cells where this one has its first cell.
_MOST_STATED = 32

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
# Some have the date of their firmware in place of the pack's serial number.
FIRMWARE_DATE = re.compile(r"[A-Z][a-z]{2} +\d+ \d{4}.*")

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

_MILLIVOLTS: Bounds = (0.001, 65.534)
_TENTHS: Bounds = (0.1, 25.5)
_FORTIETHS: Bounds = (0.025, 6.375)
_HOT: Bounds = (20, 100)
_COLD: Bounds = (-35, 30)


def _voltages(
    subject: Subject, safe: SafeDirection, register: int, bounds: Bounds
) -> Iterator[Setting]:
    for offset, stage in enumerate(THRESHOLDS):
        yield Setting(subject, stage, safe, register + offset, "V", 0.001, bounds)
    yield Setting(subject, Stage.DELAY, SafeDirection.LOWER, register + 3, "s", 0.1, _TENTHS)


def _currents(subject: Subject, register: int, fast: int, sign: Sign) -> Iterator[Setting]:
    yield Setting(subject, Stage.ALARM, SafeDirection.LOWER, register, "A", 1, (1, 220), sign)
    yield Setting(
        subject, Stage.PROTECTION, SafeDirection.LOWER, register + 1, "A", 1, (1, 220), sign
    )
    yield Setting(subject, Stage.DELAY, SafeDirection.LOWER, register + 2, "s", 0.1, _TENTHS)
    yield Setting(subject, Stage.FAST_PROTECTION, SafeDirection.LOWER, fast, "A", 1, (1, 300), sign)
    yield Setting(subject, Stage.FAST_DELAY, SafeDirection.LOWER, fast + 1, "s", 0.025, _FORTIETHS)


def _temperatures(
    subject: Subject, safe: SafeDirection, register: int, bounds: Bounds
) -> Iterator[Setting]:
    for offset, stage in enumerate(THRESHOLDS):
        yield Setting(subject, stage, safe, register + offset, "°C", 0.1, bounds, Sign.SIGNED)


def _value(subject: Subject, register: int, unit: str, bounds: Bounds) -> Setting:
    return Setting(subject, Stage.VALUE, SafeDirection.NEITHER, register, unit, 0.001, bounds)


# The bounds are those of the register or of the vendor's tool. The chemistry narrows them.
SETTINGS = table(
    *_voltages(Subject.PACK_OVERVOLTAGE, SafeDirection.LOWER, 60, _MILLIVOLTS),
    *_voltages(Subject.CELL_OVERVOLTAGE, SafeDirection.LOWER, 64, (2.5, 4.5)),
    *_voltages(Subject.PACK_UNDERVOLTAGE, SafeDirection.HIGHER, 68, _MILLIVOLTS),
    *_voltages(Subject.CELL_UNDERVOLTAGE, SafeDirection.HIGHER, 72, (2.0, 3.5)),
    *_currents(Subject.CHARGE_OVERCURRENT, 76, 113, Sign.UNSIGNED),
    *_currents(Subject.DISCHARGE_OVERCURRENT, 79, 82, Sign.READS_NEGATIVE),
    *_temperatures(Subject.CHARGE_OVERTEMPERATURE, SafeDirection.LOWER, 84, _HOT),
    *_temperatures(Subject.DISCHARGE_OVERTEMPERATURE, SafeDirection.LOWER, 87, _HOT),
    *_temperatures(Subject.CHARGE_UNDERTEMPERATURE, SafeDirection.HIGHER, 90, _COLD),
    *_temperatures(Subject.DISCHARGE_UNDERTEMPERATURE, SafeDirection.HIGHER, 93, _COLD),
    *_temperatures(Subject.MOSFET_OVERTEMPERATURE, SafeDirection.LOWER, 96, (30, 120)),
    *_temperatures(Subject.AMBIENT_OVERTEMPERATURE, SafeDirection.LOWER, 99, _HOT),
    *_temperatures(Subject.AMBIENT_UNDERTEMPERATURE, SafeDirection.HIGHER, 102, _COLD),
    _value(Subject.BALANCE_START_VOLTAGE, 105, "V", (3.3, 4.5)),
    _value(Subject.BALANCE_START_DELTA, 106, "V", (0.02, 0.5)),
    _value(Subject.FULL_CHARGE_VOLTAGE, 107, "V", _MILLIVOLTS),
    _value(Subject.FULL_CHARGE_CURRENT, 108, "A", (0.5, 5)),
    _value(Subject.SLEEP_CELL_VOLTAGE, 109, "V", (2, 4)),
    Setting(Subject.SLEEP, Stage.DELAY, SafeDirection.NEITHER, 110, "min", 1, (1, 120)),
    Setting(Subject.SHORT_CIRCUIT, Stage.DELAY, SafeDirection.LOWER, 111, "μs", 25, (100, 500)),
    Setting(Subject.LOW_SOC, Stage.ALARM, SafeDirection.HIGHER, 112, "%", 1, PERCENT),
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


def count_cells(cells: Sequence[float | None], voltage: float) -> int | None:
    """Return how many cells make up the pack voltage. Unused ones can hold anything."""
    known = [cell or 0 for cell in cells[: [*cells, None].index(None)]]
    for count, total in enumerate(accumulate(known), 1):
        if total + MOST_MISSED >= voltage and count >= MIN_CELLS and adds_up(total, voltage):
            # A last cell that is nearly flat hides within the tolerance.
            rest = known[count] if count < len(known) else 0
            hidden = rest >= 0.3 and abs(total + rest - voltage) < abs(total - voltage) / 2
            return count + hidden
    return None


def _count_with_broken_wire(cells: Sequence[float | None], voltage: float) -> int | None:
    """Count the cells of a pack that is first seen with one of them misread."""
    counts = range(MIN_CELLS, len(cells) + 1)
    return next((count for count in counts if cells_add_up(cells[:count], voltage)), None)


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
        reading.put_balancing(set_bits(balance, count))


def drop_odd_voltage(reading: Reading) -> None:
    """Hold the voltage against the cells. A broken sense wire explains one, not half the pack."""
    cells, voltage = reading.cells, reading.values.get("voltage")
    if voltage and cells and all(cells) and not 0.5 < voltage / sum(filter(None, cells)) < 1.5:
        del reading.values["voltage"]


def _put_temperatures(reading: Reading, words: Words, profile: Profile) -> None:
    # 0xFFFF is both -0.1 °C and the likely mark of a missing probe.
    row = dict(enumerate(PROBES.row(words, 6), PROBES.address))
    *cells, mosfet, ambient = sift_probes(reading, row, -0.1, profile)
    reading.put_probes("cell_temperature", cells)
    reading.put("mosfet_temperature", mosfet)
    reading.put_probes("ambient_temperature", [ambient])


_LOG_RECORD = Block(201, 33)
# The live register that each word of a LOG record repeats, after its three of time.
# Any further words are the cells from the 17th on.
_LOG_LAYOUT = (0, 1, 4, 5, *range(15, 37), 7, _WARNING, _PROTECTION, _STATUS)


def _log_words(record: Sequence[int]) -> dict[int, int]:
    return dict(zip(_LOG_LAYOUT, record[3:], strict=False))


def _decode_record(record: Sequence[int], cell_count: int) -> LogRecord:
    words, reading, profile = _log_words(record), Reading(), Profile()
    put_fields(reading, words, BASICS)
    put_flags(reading, words)
    further = dict(enumerate(record[_LOG_RECORD.count :], _CELLS.address))
    cells = _CELLS.row(words, MAX_CELLS) + _CELLS.row(further, cell_count - MAX_CELLS)
    reading.put_cells(cells[:cell_count], 0.001)
    _put_temperatures(reading, words, profile)
    return LogRecord(_stamp(record), reading.finish(profile))


def _count_in_record(record: Sequence[int]) -> int | None:
    words = _log_words(record)
    return count_cells(_CELLS.row(words, MAX_CELLS), VOLTAGE.read(words) or 0)


def _event_of(record: Sequence[int]) -> tuple[int, ...]:
    """Leave out what the two wire formats pad or round differently."""
    words = _log_words(record)
    return (*record[:3], *(words[at] for at in (0, 4, 5, 7, 15, _WARNING, _PROTECTION)))


CLOCK = Clock(_CLOCK, _stamp, _stamp_words)
LOG = Log(200, _LOG_RECORD, 5, _decode_record, _count_in_record, _event_of)


class PaceBoard(Protocol[int, Block]):
    """The names and settings of these boards, in any wire format."""

    board = "pace"
    settings = SETTINGS

    @override
    def identify(self, words: Words) -> Nameplate:
        version = text(words, _VERSION.addresses)
        bms_serial = text(words, _BMS_SERIAL.addresses)
        pack_serial = text(words, _PACK_SERIAL.addresses)
        return Nameplate(
            # The version begins with the board's type, as in P16S100A-1234-2.01.
            model=(version or "").partition("-")[0] or None,
            serial=pack_serial
            if pack_serial and not FIRMWARE_DATE.fullmatch(pack_serial)
            else bms_serial,
            firmware=version,
            extra={"bms_serial": bms_serial, "pack_serial": pack_serial},
        )

    @override
    def fingerprint(self, words: Words) -> Fingerprint:
        fingerprint = text_fingerprint(
            words,
            model=_VERSION.addresses,
            bms_serial=_BMS_SERIAL.addresses,
            pack_serial=_PACK_SERIAL.addresses,
        )
        if "model" in fingerprint:
            fingerprint["model"] = _FIRMWARE.sub("", str(fingerprint["model"]))
        if FIRMWARE_DATE.fullmatch(str(fingerprint.get("pack_serial"))):
            fingerprint["pack_serial"] = ""
        return fingerprint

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


class _PaceMap(PaceBoard, ModbusProtocol):
    """All that the two vendors share over Modbus."""

    dialect = Dialect(gap=0.1002)
    usual_addresses = range(17)
    likely_addresses = (1, 0, 2)
    special_addresses = (0,)
    never_zero = (range(1, 2), range(9, 13), range(15, 19), range(64, 66), range(150, 152))
    secret = range(160, 190)
    low_words = (41, 43, 57, 58)
    # No wider, since some packs are silent on reads of over seven registers.
    probe = Block(0, 7)
    # Register 16 is a cell in both layouts.
    parts = {Part.CELLS: 16, Part.PROBES: PROBES.address, Part.MOSFETS: _STATUS}
    scan_blocks = (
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
    labels = {"bms_serial": IdentityField(_BMS_SERIAL), "pack_serial": IdentityField(_PACK_SERIAL)}
    warnings = _WARNINGS

    @override
    def fit(self, words: Words) -> Fit:
        voltage = within(BASICS["voltage"].read(words), WORKING_PACK)
        if voltage is None or BASICS["soc"].contradicts(words) or words.get(3, 0) > 150:
            return Fit.NO
        return Fit.YES if BASICS["soc"].address in words else Fit.UNSURE

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading = Reading()
        cells = self._check_map(reading, words, profile)
        if not reading.mapped and self.fit(words) is Fit.NO:
            return reading
        put_fields(reading, words, BASICS)
        put_flags(reading, words, self.warnings)
        if reading.named:
            put_second_layout(reading, words, profile)
        put_balancing(reading, words, len(cells or reading.cells) or MAX_CELLS)
        if reading.mapped:
            reading.put_cells(cells, 0.001)
            _put_temperatures(reading, words, profile)
            put_counters(reading, words)
            self._decode_own(reading, words)
            drop_odd_voltage(reading)
        return reading.finish(profile)

    def _check_map(
        self, reading: Reading, words: Words, profile: Profile
    ) -> Sequence[float | None]:
        """Find out whether the registers from 15 on are this map's; return the cells."""
        cells = _CELLS.row(words, MAX_CELLS)
        voltage = BASICS["voltage"].read(words) or 0
        if is_second_layout(words, profile):
            reading.mapped, reading.named = False, True
            return ()
        count = count_cells(cells, voltage) if voltage else None
        if not profile.cell_count:
            if 1 <= words.get(_CELLS.address, 0) <= _MOST_STATED:
                count = None
            elif voltage and not count:
                count = _count_with_broken_wire(cells, voltage)
        reading.evidence.cell_count = count
        cells = cells[: profile.cell_count or count or 0]
        reading.verified = cells_add_up(cells, voltage)
        if count:
            return cells
        # A pack that once passed keeps showing its cells while most of them are sane:
        # the moment at which they stop adding up is when its owner needs them.
        sane = sum(cell is not None and 2 <= cell <= 4.5 for cell in cells)
        reading.mapped = bool(cells) and 2 * sane >= len(cells)
        return cells if reading.mapped else ()

    @abstractmethod
    def _decode_own(self, reading: Reading, words: Words) -> None:
        """Add what only one of the two vendors has."""

    @override
    def identify(self, words: Words) -> Nameplate:
        if _has_second_names(words):
            serial = text(words, SECOND_SERIAL)
            return Nameplate(
                model=text(words, SECOND_MODEL),
                serial=serial,
                firmware=text(words, SECOND_VERSION),
                extra={"pack_serial": serial},
            )
        return super().identify(words)

    @override
    def fingerprint(self, words: Words) -> Fingerprint:
        if _has_second_names(words):
            return text_fingerprint(words, model=SECOND_MODEL, pack_serial=SECOND_SERIAL)
        return super().fingerprint(words)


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
