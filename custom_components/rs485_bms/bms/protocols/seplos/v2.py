"""Seplos V2. It has Pylontech's header, but other scales, and answers any header as its own."""

from collections.abc import Iterator
import struct
from typing import override

from ...framing.ascii import BATTERY
from ...line.other_master import FrameKind
from ...model.image import Replies
from ...model.profile import Profile
from ...model.reading import Nameplate, Part, Reading
from ..base import Fit
from ..command import Query
from ..registers import (
    CAPACITY,
    CHARGE,
    CYCLES,
    KELVIN_AT_ZERO,
    PERCENT,
    TEMPERATURE_ALARMS,
    VOLTAGE_ALARMS,
    Bits,
    alarm_pairs,
    from_kelvin,
    named_bits,
    printable,
    put_cells_and_voltage,
    set_bits,
    signed,
    within,
)
from ..setting import Setting, Stage, Subject, table
from ..text import STATUS, VALUES, Rows, TextProtocol, rows
from ..thresholds import read_thresholds, threshold

MAKER = "Seplos"
THRESHOLDS, NAMES = 0x47, 0x51
_PROBES, _ITEMS, _STATUS_BYTES, _NAMES_SIZE, _THRESHOLDS_SIZE = 6, 10, 20, 32, 169
# Current, voltage, remaining capacity, a count, and then so many words: full capacity, charge,
# design capacity, cycles, health, three that we leave, and the energy charged and discharged.
_TAIL = struct.Struct(f">hHHB{_ITEMS}H")
# Every firmware sends this as its health, so that is no measurement.
_CONSTANT_HEALTH = 1000
# What the energy counters send for good once they have reached 65000.
_ENERGY_OVERFLOW = 6500
# With so many cells or fewer, probes 3 and 4 only repeat probe 2.
_FEW_CELLS = 8

SWITCHES: Bits = {0: "discharge_mosfet", 1: "charge_mosfet", 2: "charge_limiter", 3: "heater"}
# Over the status bytes, with bit 0 of byte n at 8 n.
_ALARMS: Bits = {
    0: "sampling_fault",
    1: "temperature_sensor_fault",
    2: "current_fault",
    **dict.fromkeys((3, 31, 104, 105), "system_fault"),
    4: "cell_imbalance_tripped",
    5: "charge_mosfet_fault",
    6: "discharge_mosfet_fault",
    7: "charge_limiter_fault",
    **alarm_pairs(8, VOLTAGE_ALARMS),
    **alarm_pairs(16, f"{TEMPERATURE_ALARMS} ambient_overtemperature ambient_undertemperature"),
    28: "mosfet_overtemperature_tripped",
    29: "mosfet_overtemperature_warning",
    **alarm_pairs(32, "charge_overcurrent discharge_overcurrent"),
    **dict.fromkeys((36, 38), "discharge_overcurrent_fast_tripped"),
    **dict.fromkeys((37, 39), "short_circuit_tripped"),
    40: "charger_overvoltage_tripped",
    **alarm_pairs(42, "low_soc"),
    44: "deep_discharge_tripped",
    45: "charger_reversed_fault",
    46: "discharge_start_fault",
    **dict.fromkeys((106, 107, 108), "calibration_warning"),
}


def _range(first: int, upper: Subject, lower: Subject, step: float) -> Iterator[Setting]:
    """Yield from eight words: high, back, low, back for the warning, and for the protection."""
    for at, subject in ((first, upper), (first + 2, lower)):
        yield threshold(subject, Stage.ALARM, at, step)
        yield threshold(subject, Stage.PROTECTION, at + 4, step)
        yield threshold(subject, Stage.RELEASE, at + 5, step)


# By their places among the 60 words and the 27 bytes of 47.
_SETTINGS = table(
    *_range(0, Subject.CELL_OVERVOLTAGE, Subject.CELL_UNDERVOLTAGE, 0.001),
    threshold(Subject.BALANCE_START_VOLTAGE, Stage.VALUE, 8, 0.001),
    *_range(10, Subject.PACK_OVERVOLTAGE, Subject.PACK_UNDERVOLTAGE, 0.01),
    *_range(20, Subject.CHARGE_OVERTEMPERATURE, Subject.CHARGE_UNDERTEMPERATURE, 0.1),
    *_range(28, Subject.DISCHARGE_OVERTEMPERATURE, Subject.DISCHARGE_UNDERTEMPERATURE, 0.1),
    *_range(38, Subject.AMBIENT_OVERTEMPERATURE, Subject.AMBIENT_UNDERTEMPERATURE, 0.1),
    threshold(Subject.MOSFET_OVERTEMPERATURE, Stage.ALARM, 46, 0.1),
    threshold(Subject.MOSFET_OVERTEMPERATURE, Stage.PROTECTION, 48, 0.1),
    threshold(Subject.MOSFET_OVERTEMPERATURE, Stage.RELEASE, 49, 0.1),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.ALARM, 50, 0.01),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.ALARM, 52, 0.01),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.PROTECTION, 54, 0.01),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.PROTECTION, 55, 0.01),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.FAST_PROTECTION, 56, 0.01),
    threshold(Subject.BALANCE_START_DELTA, Stage.VALUE, 62, 0.001),
    threshold(Subject.LOW_SOC, Stage.ALARM, 78, 1),
    threshold(Subject.LOW_SOC, Stage.PROTECTION, 79, 1),
)


def counts_of(setting: Setting, word: int) -> int:
    """Return a setting's steps. Temperatures are in 0.1 K, and discharge currents negative."""
    if setting.unit == "°C":
        return word - KELVIN_AT_ZERO
    return abs(signed(word)) if setting.unit == "A" else word


def _values(info: bytes) -> Rows | None:
    """Return a reply to 42, unless it is a relative's with other words behind the capacity."""
    found = rows(info, "H")
    if not found or len(found.probes) != _PROBES or len(found.rest) != _TAIL.size:
        return None
    _, _, remaining, items, full, soc, _, _, health, *_ = _TAIL.unpack(found.rest)
    has_soc = full and abs(1000 * remaining / full - soc) <= 30
    return found if items == _ITEMS and (health == _CONSTANT_HEALTH or has_soc) else None


def _status(info: bytes) -> bytes | None:
    """Return the status bytes of a reply to 44, which follow two codes and their own count."""
    found = rows(info, "B")
    is_whole = found and len(found.rest) == 3 + _STATUS_BYTES and found.rest[2] == _STATUS_BYTES
    return found.rest[3:] if found and is_whole else None


class SeplosV2(TextProtocol):
    """PACE's reads A0, A1 and A6 would calibrate or reconfigure it."""

    key = wire_format = "seplos_v2"
    name = "Seplos V2"
    family = BATTERY
    also_speaks = ("voltronic", "pylontech_system")
    speaks_all_at_once = True
    baudrates = (19200, 9600)
    likely_addresses = (0,)
    # On the CAN jack a frame ends only after 104 ms, and the next pack misses an earlier request.
    gap = 0.2005
    longest_reply = 168
    # Its requests are the very same as Pylontech's.
    heard_as = FrameKind.PYLONTECH
    probe = Query(VALUES, essential=True)
    live_blocks = (probe, Query(STATUS))
    parts = {Part.MOSFETS: STATUS}
    identity_blocks = scan_blocks = (Query(NAMES),)
    settings_blocks = (Query(THRESHOLDS),)
    settings = read_only = _SETTINGS

    @override
    def encode(self, address: int, command: int) -> bytes:
        return self.request(address, command, b"" if command == NAMES else bytes([address]))

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        if command in (VALUES, STATUS):
            return (_values if command == VALUES else _status)(payload) is not None
        return len(payload) == (_NAMES_SIZE if command == NAMES else _THRESHOLDS_SIZE)

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if self.decode(said, Profile()).verified else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading = Reading()
        if (found := _values(said.get(VALUES, b""))) is None:
            return reading
        current, voltage, remaining, _, full, soc, design, cycles, *rest = _TAIL.unpack(found.rest)
        put_cells_and_voltage(reading, found.cells, voltage / 100)
        if "voltage" not in reading.values:
            return Reading()
        reading.state_cell_count(count := len(found.cells))
        *probes, ambient, mosfet = map(from_kelvin, found.probes)
        reading.put_probes("cell_temperature", probes[:2] if count <= _FEW_CELLS else probes)
        reading.put_probes("ambient_temperature", [ambient])
        reading.put("mosfet_temperature", mosfet)
        reading.values["current"] = current / 100
        reading.put("remaining_capacity", within(remaining / 100, CHARGE))
        reading.put("full_capacity", within(full / 100, CAPACITY))
        reading.put("design_capacity", within(design / 100, CAPACITY))
        reading.put("soc", within(soc / 10, PERCENT))
        reading.put("cycles", within(cycles, CYCLES))
        # Firmware 2 has zeros there.
        if any(rest[-4:]) and rest[-1] != _ENERGY_OVERFLOW:
            reading.values["lifetime_discharged_energy"] = rest[-1] / 10
        if status := _status(said.get(STATUS, b"")):
            reading.alarms = named_bits(int.from_bytes(status, "little"), _ALARMS)
            reading.flags = named_bits(status[6], SWITCHES)
            reading.put_balancing(set_bits(int.from_bytes(status[7:9], "little"), count))
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        if not (names := said.get(NAMES)):
            return Nameplate(MAKER)
        # The rest names the profile for an inverter, and no maker.
        return Nameplate(MAKER, printable(names[:10]), firmware=f"{names[10]}.{names[11]:02}")

    @override
    def read_settings(self, said: Replies, /) -> dict[str, float]:
        if THRESHOLDS not in said:
            return {}
        words = struct.unpack_from(">2x60Hx27B", said[THRESHOLDS])
        counts = {e.register: counts_of(e, words[e.register]) for e in _SETTINGS.values()}
        return read_thresholds(_SETTINGS, counts)
