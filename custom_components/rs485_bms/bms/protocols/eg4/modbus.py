"""The Modbus map of EG4's LL, LL-S, LifePower4 V2 and 12 V packs."""

from collections.abc import Iterator, Mapping
import struct
from typing import override

from ...framing.modbus import Dialect
from ...model.errors import BmsError
from ...model.image import Words
from ...model.profile import Counts, Profile, Scales
from ...model.reading import MOST_PACK_AMPERES, Nameplate, Reading
from ..base import Block, Fit
from ..modbus import ModbusProtocol
from ..registers import (
    CAPACITY,
    CHARGE,
    CYCLES,
    PERCENT,
    TEMPERATURE,
    WORKING_PACK,
    Bits,
    Field,
    named_bits,
    put_cells_and_voltage,
    put_fields,
    set_bits,
    sift_zeros,
    signed,
    span,
    text,
    within,
)
from ..setting import Setting, Stage, Subject, table
from ..thresholds import read_thresholds, threshold

MAKER = "EG4"
_LIVE = 39
_VOLTAGE, _CURRENT, _FIRST_CELL, _STATE, _PROBES, _CELL_COUNT, _BALANCING = 0, 1, 2, 25, 33, 36, 38
_WARNINGS, _PROTECTIONS, _FAULTS = 26, 27, 28
_SLOTS = 16
# Programs disagree on the step of these packs' current, and on how they code some limits.
_CELLS_OF_12_V = 4
_USUAL_STEP = 0.01
_DIRECTIONS, _LIMITING, _HEATER = {1: 1, 2: -1}, 8, 1 << 15
_DEGREES_AT_ZERO = 50
# The address that LifePower4 V2 has where addresses are automatic.
_AUTOMATIC = 0x40

_FIELDS: Mapping[str, Field] = {
    "board_temperature": Field(18, 1, TEMPERATURE, signed=True),
    "soh": Field(23, 1, (1, 100)),
    "soc": Field(24, 1, PERCENT),
    "design_capacity": Field(37, 10, CAPACITY),
}
# A pack that leaves its full capacity at 0 does the same with these.
_GAUGE: Mapping[str, Field] = {
    "remaining_capacity": Field(21, 1, CHARGE),
    "cycles": Field(29, 1, CYCLES, wide=True),
}
_FULL_CAPACITY = Field(31, 3_600_000, CAPACITY, wide=True)
_CHARGE_LIMIT = Field(22, 1, (0, MOST_PACK_AMPERES))
# In the block that the master keeps for the inverter.
_BANK_SOC, _BANK_VOLTAGE = Field(21, 1, PERCENT), Field(22, 100, WORKING_PACK)

# Bit 13 of the warnings says that the float charge has stopped, which is no alarm.
_SUBJECTS = (
    "pack_overvoltage",
    "cell_overvoltage",
    "pack_undervoltage",
    "cell_undervoltage",
    "charge_overcurrent",
    "discharge_overcurrent",
    "other_temperature",
    "mosfet_overtemperature",
    "charge_overtemperature",
    "discharge_overtemperature",
    "charge_undertemperature",
    "discharge_undertemperature",
    "low_soc",
)
_ALARMS: Mapping[int, Bits] = {
    _WARNINGS: {bit: f"{each}_warning" for bit, each in enumerate(_SUBJECTS)},
    _PROTECTIONS: {bit: f"{e}_tripped" for bit, e in enumerate((*_SUBJECTS, "short_circuit"))},
    _FAULTS: {
        0: "sampling_fault",
        1: "temperature_sensor_fault",
        2: "current_fault",
        4: "cell_imbalance_warning",
    },
}


def _triple(first: int, subject: Subject, step: float) -> Iterator[Setting]:
    stages = enumerate((Stage.ALARM, Stage.PROTECTION, Stage.RELEASE), first)
    return (threshold(subject, stage, at, step) for at, stage in stages)


_SETTINGS = table(
    threshold(Subject.BALANCE_START_VOLTAGE, Stage.VALUE, 56, 0.001),
    threshold(Subject.BALANCE_START_DELTA, Stage.VALUE, 57, 0.001),
    threshold(Subject.LOW_SOC, Stage.ALARM, 58, 1),
    *_triple(61, Subject.CELL_UNDERVOLTAGE, 0.001),
    *_triple(64, Subject.PACK_UNDERVOLTAGE, 0.01),
    *_triple(67, Subject.CELL_OVERVOLTAGE, 0.001),
    *_triple(70, Subject.PACK_OVERVOLTAGE, 0.01),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.PROTECTION, 80, 0.01),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.PROTECTION, 81, 0.01),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.FAST_PROTECTION, 83, 0.01),
    *_triple(90, Subject.CHARGE_UNDERTEMPERATURE, 1),
    *_triple(93, Subject.CHARGE_OVERTEMPERATURE, 1),
    *_triple(96, Subject.DISCHARGE_UNDERTEMPERATURE, 1),
    *_triple(99, Subject.DISCHARGE_OVERTEMPERATURE, 1),
    *_triple(102, Subject.MOSFET_OVERTEMPERATURE, 1),
)


def _put_current(reading: Reading, words: Words, profile: Profile) -> None:
    """Enter the current. One program has its sign the other way, so the state gives that."""
    counts = signed(words[_CURRENT])
    if direction := _DIRECTIONS.get(words[_STATE] & 0xFF):
        counts = direction * abs(counts)
    step: float | None = profile.current_scale or _USUAL_STEP
    if words[_CELL_COUNT] == _CELLS_OF_12_V:
        remaining, full = map(reading.values.get, ("remaining_capacity", "full_capacity"))
        step = None if profile.scale_is_unknown else profile.current_scale
        reading.evidence.counts = Counts(counts, remaining, full, (1,) if full else ())
        reading.evidence.scales = Scales(step, 1 if full else None)
    else:
        reading.put("charge_current_limit", _CHARGE_LIMIT.read(words))
    reading.put("current", step and round(counts * step, 2))


class Eg4(ModbusProtocol):
    """No register has the MOSFETs' states, and its serial number is often a date."""

    key = "eg4"
    name = MAKER
    only_reads = needs_scales = errs_with_zeros = True
    current_scales = (0.1, _USUAL_STEP)
    # It answers PACE's probe, and so is found at the rates at which that is tried.
    rare_baudrates = ()
    dialect = Dialect(gap=0.1002)
    likely_addresses, usual_addresses = (2, 1, _AUTOMATIC), (*range(1, 17), _AUTOMATIC)
    never_zero = (range(_LIVE), range(61, 73), range(105, 117))
    low_words = (30, 32)
    secret = range(120, 128)
    probe = Block(0, _LIVE, essential=True)
    live_blocks = (probe,)
    identity_blocks = scan_blocks = (Block(105, 23),)
    settings_blocks = (Block(56, 49),)
    settings = read_only = _SETTINGS

    @override
    def fit(self, words: Words) -> Fit:
        return Fit.DISTINCT if self.decode(words, Profile()).verified else Fit.NO

    @override
    def unreadable_variant(self, words: Words) -> BmsError | None:
        is_bank = _BANK_VOLTAGE.read(words) and _BANK_SOC.read(words) is not None
        has_no_pack = not any(words.get(at) for at in range(_FIRST_CELL + _SLOTS))
        return BmsError("eg4_master") if is_bank and has_no_pack else None

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading, row = Reading(), span(words, range(_LIVE))
        if not (row and row[_VOLTAGE] and 0 < (count := row[_CELL_COUNT]) <= _SLOTS):
            return reading
        cells, unused = row[_FIRST_CELL:][:count], row[_FIRST_CELL + count : _FIRST_CELL + _SLOTS]
        put_cells_and_voltage(reading, cells, row[_VOLTAGE] / 100)
        if any(unused) or "voltage" not in reading.values:
            return Reading()
        reading.state_cell_count(count)
        put_fields(reading, words, _FIELDS)
        if full := _FULL_CAPACITY.read(words):
            reading.values["full_capacity"] = round(full, 2)
            put_fields(reading, words, _GAUGE)
        _put_current(reading, words, profile)
        bytes_ = struct.unpack("6b", struct.pack(">3H", *row[_PROBES : _PROBES + 3]))
        probes = {number: within(each, TEMPERATURE) for number, each in enumerate(bytes_, 1)}
        reading.put_probes("cell_temperature", [*sift_zeros(reading, probes, profile).values()])
        reading.flags["heater"] = bool(row[_STATE] & _HEATER)
        reading.flags["charge_limiter"] = bool(row[_STATE] & _LIMITING)
        reading.put_balancing(set_bits(row[_BALANCING], count))
        for register, bits in _ALARMS.items():
            reading.alarms |= named_bits(row[register], bits)
        return reading.finish(profile)

    @override
    def identify(self, words: Words) -> Nameplate:
        return Nameplate(MAKER, text(words, range(105, 117)), firmware=text(words, range(117, 120)))

    @override
    def read_settings(self, words: Words) -> dict[str, float]:
        is_12_v = words.get(_CELL_COUNT, _CELLS_OF_12_V) == _CELLS_OF_12_V
        counts = {
            each.register: word - _DEGREES_AT_ZERO * (each.unit == "°C")
            for each in _SETTINGS.values()
            if (word := words.get(each.register)) and not (is_12_v and each.unit in ("A", "°C"))
        }
        return read_thresholds(_SETTINGS, counts)
