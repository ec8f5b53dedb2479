"""Seplos V3, made by XZH: input registers and coils, in five blocks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import override

from ...framing.modbus import COILS, INPUTS, Dialect
from ...model.chemistry import WORKING_CELL
from ...model.image import Words
from ...model.profile import Fingerprint, Profile
from ...model.reading import MOST_PACK_AMPERES, Nameplate, Part, Reading
from ..base import Block, Fit
from ..modbus import ModbusProtocol
from ..registers import (
    CAPACITY,
    CHARGE,
    CYCLES,
    PACK,
    PERCENT,
    TEMPERATURE_ALARMS,
    VOLTAGE_ALARMS,
    Bits,
    Field,
    alarm_pairs,
    from_kelvin,
    named_bits,
    put_cells_and_voltage,
    put_fields,
    set_bits,
    span,
    text,
    text_fingerprint,
    within,
)
from ..setting import Setting, Stage, Subject, table
from ..thresholds import read_thresholds, threshold
from .v2 import MAKER, SWITCHES, counts_of

# The blocks that Seplos's document calls PIA, PIB, PIC, SPA and VIA.
BASICS, CELLS, STATES = INPUTS + 0x1000, INPUTS + 0x1100, COILS + 0x1200
SETTINGS, NAMES = INPUTS + 0x1300, INPUTS + 0x1700
_SLOTS, _STATE_BITS = 16, 144
_VOLTAGE, _MEAN_CELL = Field(BASICS, 100, PACK), Field(BASICS + 8, 1000, (0.1, 5))
_PROBE_COUNT, _CELL_COUNT = SETTINGS, SETTINGS + 1
# The four slots behind the cells' probes are unused, and read 0 °C.
_PROBES, _AMBIENT, _MOSFET = range(CELLS + 0x10, CELLS + 0x14), CELLS + 0x18, CELLS + 0x19
_MODEL, _FIRMWARE = range(NAMES + 10, NAMES + 20), range(NAMES + 20, NAMES + 21)
_BMS_SERIAL, _PACK_SERIAL = range(NAMES + 21, NAMES + 36), range(NAMES + 36, NAMES + 51)

_FIELDS: Mapping[str, Field] = {
    "current": Field(BASICS + 1, 100, (-328, 328), signed=True),
    "remaining_capacity": Field(BASICS + 2, 100, CHARGE),
    "full_capacity": Field(BASICS + 3, 100, CAPACITY),
    "soc": Field(BASICS + 5, 10, PERCENT),
    "soh": Field(BASICS + 6, 10, (0.1, 100)),
    "cycles": Field(BASICS + 7, 1, CYCLES),
    "discharge_current_limit": Field(BASICS + 0xF, 1, (0, MOST_PACK_AMPERES)),
    "charge_current_limit": Field(BASICS + 0x10, 1, (0, MOST_PACK_AMPERES)),
    "design_capacity": Field(SETTINGS + 0x58, 100, CAPACITY),
    "charge_voltage_limit": Field(SETTINGS + 0x65, 100, PACK),
}
_DISCHARGED_10_AH = Field(BASICS + 4, 1, (0, 0xFFFE))

# By the number of the coil. Byte 16 is left out, since its title and its bits disagree.
_ALARMS: Bits = {
    **alarm_pairs(72, VOLTAGE_ALARMS),
    **alarm_pairs(80, TEMPERATURE_ALARMS),
    **alarm_pairs(88, "ambient_overtemperature ambient_undertemperature mosfet_overtemperature"),
    96: "charge_overcurrent_warning",
    **dict.fromkeys((97, 106), "charge_overcurrent_tripped"),
    98: "charge_overcurrent_fast_tripped",
    99: "discharge_overcurrent_warning",
    **dict.fromkeys((100, 107), "discharge_overcurrent_tripped"),
    101: "discharge_overcurrent_fast_tripped",
    **dict.fromkeys((102, 104), "short_circuit_tripped"),
    **alarm_pairs(114, "low_soc"),
    116: "cell_imbalance_warning",
    136: "temperature_sensor_fault",
    137: "sampling_fault",
    138: "charge_mosfet_fault",
    139: "discharge_mosfet_fault",
    **dict.fromkeys((140, 141), "cell_fault"),
    **dict.fromkeys((142, 143), "system_fault"),
}
_BALANCING, _FULL, _SWITCHES = 48, 67, 120


def _pairs(first: int, step: float, *subjects: Subject) -> Iterator[Setting]:
    """Yield from four words a subject: the warning's release and level, then the protection's."""
    for at, subject in zip(range(SETTINGS + first, NAMES, 4), subjects, strict=False):
        yield threshold(subject, Stage.ALARM, at + 1, step)
        yield threshold(subject, Stage.RELEASE, at + 2, step)
        yield threshold(subject, Stage.PROTECTION, at + 3, step)


_SETTINGS = table(
    *_pairs(0x02, 0.01, Subject.PACK_OVERVOLTAGE, Subject.PACK_UNDERVOLTAGE),
    *_pairs(0x0A, 0.001, Subject.CELL_OVERVOLTAGE, Subject.CELL_UNDERVOLTAGE),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.ALARM, SETTINGS + 0x16, 1),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.PROTECTION, SETTINGS + 0x17, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.ALARM, SETTINGS + 0x1C, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.PROTECTION, SETTINGS + 0x1D, 1),
    *_pairs(0x2F, 0.1, Subject.CHARGE_OVERTEMPERATURE, Subject.CHARGE_UNDERTEMPERATURE),
    *_pairs(0x37, 0.1, Subject.DISCHARGE_OVERTEMPERATURE, Subject.DISCHARGE_UNDERTEMPERATURE),
    *_pairs(0x3F, 0.1, Subject.AMBIENT_OVERTEMPERATURE, Subject.AMBIENT_UNDERTEMPERATURE),
    *_pairs(0x47, 0.1, Subject.MOSFET_OVERTEMPERATURE),
    threshold(Subject.BALANCE_START_VOLTAGE, Stage.VALUE, SETTINGS + 0x50, 0.001),
)


def _cell_count(words: Words) -> int | None:
    """Return the cells in series: how often the mean cell goes into the voltage, if evenly."""
    voltage, mean = _VOLTAGE.read(words), _MEAN_CELL.read(words)
    if not (voltage and mean) or abs(voltage / mean - (count := round(voltage / mean))) > 0.2:
        return None
    stated = words.get(_CELL_COUNT, 0)
    # A board may leave a cell that it has lost out of the mean.
    return stated if count < stated <= _SLOTS else count if 0 < count <= _SLOTS else None


def _put_states(reading: Reading, coils: Sequence[int], count: int) -> None:
    bits = sum(coil << number for number, coil in enumerate(coils))
    reading.alarms = named_bits(bits, _ALARMS)
    reading.flags = named_bits(bits >> _SWITCHES, SWITCHES)
    reading.flags["fully_charged"] = bool(coils[_FULL])
    reading.put_balancing(set_bits(bits >> _BALANCING, count))


class SeplosV3(ModbusProtocol):
    """A lone pack has address 0, and answers there."""

    key = "seplos_v3"
    name = "Seplos V3"
    only_reads = True
    baudrates, rare_baudrates = (19200,), ()
    dialect = Dialect(gap=0.0505, timeout=0.3)
    likely_addresses, usual_addresses, special_addresses = (0, 1), range(17), (0,)
    never_zero = (range(BASICS, BASICS + 1), range(CELLS, CELLS + _SLOTS))
    secret = (*_BMS_SERIAL, *_PACK_SERIAL)
    probe = Block(BASICS, 18, essential=True, fallback=(Block(BASICS, 17, essential=True),))
    live_blocks = (
        probe,
        Block(CELLS, 26, fallback=(Block(CELLS, _SLOTS),)),
        Block(STATES, _STATE_BITS),
    )
    parts = {Part.CELLS: CELLS, Part.PROBES: _PROBES[0], Part.MOSFETS: STATES}
    identity_blocks = (Block(NAMES, 51),)
    settings_blocks = (Block(SETTINGS, 106, fallback=(Block(SETTINGS, 53),)),)
    scan_blocks = (live_blocks[1], *identity_blocks)
    settings = read_only = _SETTINGS

    @override
    def fit(self, words: Words) -> Fit:
        is_pack = _cell_count(words) and within(_MEAN_CELL.read(words), WORKING_CELL)
        return Fit.YES if is_pack and not _FIELDS["soc"].contradicts(words) else Fit.NO

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading, voltage = Reading(), _VOLTAGE.read(words)
        if not (voltage and (count := _cell_count(words) or profile.cell_count)):
            return reading
        put_cells_and_voltage(reading, span(words, range(CELLS, CELLS + count)) or (), voltage)
        reading.state_cell_count(count)
        put_fields(reading, words, _FIELDS)
        if (discharged := _DISCHARGED_10_AH.read(words)) is not None:
            reading.values["lifetime_discharged_capacity"] = 10 * discharged
        probes = _PROBES[: words.get(_PROBE_COUNT)]
        reading.put_probes("cell_temperature", [from_kelvin(words.get(at)) for at in probes])
        reading.put_probes("ambient_temperature", [from_kelvin(words.get(_AMBIENT))])
        reading.put("mosfet_temperature", from_kelvin(words.get(_MOSFET)))
        if coils := span(words, range(STATES, STATES + _STATE_BITS)):
            _put_states(reading, coils, count)
        return reading.finish(profile)

    @override
    def identify(self, words: Words) -> Nameplate:
        serials = {"bms_serial": text(words, _BMS_SERIAL), "pack_serial": text(words, _PACK_SERIAL)}
        return Nameplate(
            MAKER,
            model=text(words, _MODEL),
            serial=serials["pack_serial"] or serials["bms_serial"],
            firmware=".".join(text(words, _FIRMWARE) or "") or None,
            extra=serials,
        )

    @override
    def fingerprint(self, words: Words) -> Fingerprint:
        return text_fingerprint(words, bms_serial=_BMS_SERIAL, pack_serial=_PACK_SERIAL)

    @override
    def read_settings(self, words: Words) -> dict[str, float]:
        held = (each for each in _SETTINGS.values() if words.get(each.register))
        counts = {each.register: counts_of(each, words[each.register]) for each in held}
        return read_thresholds(_SETTINGS, counts)
