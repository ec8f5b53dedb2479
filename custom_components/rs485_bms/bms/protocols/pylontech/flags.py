"""What Pylontech's replies say of alarms, switches and the limits for an inverter."""

from collections.abc import Mapping
import struct

from ...model.reading import MOST_PACK_AMPERES, Reading
from ..registers import AMPERES, CHARGER_BITS, WORKING_PACK, Bits, put_bits, set_bits, within
from .replies import STATUS_SIZES, UNSET, StatusRecord, status

_LOW, _HIGH, _OTHER = 1, 2, 0xF0
# In °C: a pack with a probe below the first and none above the second is too cold, not too hot.
_COLD, _WARM = 15, 40
_CELL_UNDER = "cell_undervoltage_tripped"
_PROTECTIONS: Bits = {
    0: "pack_overvoltage_tripped",
    1: _CELL_UNDER,
    2: "charge_overcurrent_tripped",
    4: "discharge_overcurrent_tripped",
    7: "pack_undervoltage_tripped",
}
# One bit for too hot and too cold.
_TEMPERATURE_BITS = {"discharge": 5, "charge": 6}
_SWITCHES: Bits = {1: "charge_mosfet", 2: "discharge_mosfet"}
_STATES: Bits = {0: "buzzer", 3: "fully_charged", 5: "heater"}
_DISCHARGING = 6
_SYSTEM_CHARGER_BITS: Bits = {
    7: "charge_allowed",
    6: "discharge_allowed",
    5: "charge_requested_urgently",
    4: "full_charge_requested",
}
_SYSTEM_ALARMS: tuple[Bits, ...] = (
    {
        7: "pack_overvoltage_warning",
        6: "pack_undervoltage_warning",
        5: "cell_overvoltage_warning",
        4: "cell_undervoltage_warning",
        3: "cell_overtemperature_warning",
        2: "cell_undertemperature_warning",
        1: "mosfet_overtemperature_warning",
        0: "cell_imbalance_warning",
    },
    {
        7: "temperature_imbalance_warning",
        6: "charge_overcurrent_warning",
        5: "discharge_overcurrent_warning",
        4: "communication_warning",
    },
    {
        7: "pack_overvoltage_tripped",
        6: "pack_undervoltage_tripped",
        5: "cell_overvoltage_tripped",
        4: "cell_undervoltage_tripped",
        3: "cell_overtemperature_tripped",
        2: "cell_undertemperature_tripped",
        1: "mosfet_overtemperature_tripped",
    },
    {6: "charge_overcurrent_tripped", 5: "discharge_overcurrent_tripped", 3: "system_fault"},
)
# No BMS trips for overvoltage below these volts.
_FULL_CELL = 3.55
_LIMITS = struct.Struct(">HHhhB")


def _put_named(reading: Reading, key: str, attribute: str, numbers: list[int]) -> None:
    reading.alarms[key] = bool(numbers)
    if numbers:
        reading.details[key] = {attribute: numbers}


def _having(codes: bytes, wanted: int) -> list[int]:
    return [number for number, code in enumerate(codes, 1) if code == wanted]


def _put_codes(reading: Reading, record: StatusRecord) -> None:
    board, probes, mosfet = record.probes[:1], record.probes[1:5], record.probes[5:]
    charge, voltage, discharge = record.rest[:3]
    for way, code in (("under", _LOW), ("over", _HIGH)):
        _put_named(reading, f"cell_{way}voltage_warning", "cells", _having(record.cells, code))
        _put_named(reading, f"cell_{way}temperature_warning", "probes", _having(probes, code))
        reading.alarms[f"board_{way}temperature_warning"] = code in board
        reading.alarms[f"pack_{way}voltage_warning"] = voltage == code
    reading.alarms |= {
        "charge_overcurrent_warning": charge == _HIGH,
        "discharge_overcurrent_warning": discharge == _HIGH,
        "temperature_sensor_fault": _OTHER in record.probes,
    }
    if mosfet:
        reading.alarms["mosfet_overtemperature_warning"] = _HIGH in mosfet


def put_status(reading: Reading, info: bytes, *, trusts_codes: bool) -> None:
    """Enter a reply to 44. Clones mark sound probes, so their codes alone raise nothing."""
    record = status(info)
    # All zeros is a master's reply for a pack that has just left.
    if record is None or len(record.rest) not in STATUS_SIZES or not any(record.rest[3:]):
        return
    tripped, switches, state, first, second = record.rest[3:8]
    reading.blind = () if trusts_codes else ("warning",)
    alarms, is_cold = reading.alarms, _is_cold(reading.values)
    full_cells = [n for n, volts in enumerate(reading.cells, 1) if (volts or 0) >= _FULL_CELL]
    put_bits(alarms, tripped, _PROTECTIONS)
    for way, bit in _TEMPERATURE_BITS.items():
        alarms[f"{way}_overtemperature_tripped"] = bool(tripped >> bit & 1) and not is_cold
        alarms[f"{way}_undertemperature_tripped"] = bool(tripped >> bit & 1) and is_cold
    put_bits(reading.flags, switches, _SWITCHES)
    put_bits(reading.flags, state, _STATES)
    faulty = set_bits(second << 8 | first)
    if trusts_codes:
        _put_codes(reading, record)
        faulty = sorted({*faulty, *_having(record.cells, _OTHER)})
    _put_named(reading, "cell_fault", "cells", faulty)
    # No bit stands for this protection. The pack marks the cell, and stops charging.
    high = [] if reading.flags["charge_mosfet"] else _having(record.cells, _HIGH)
    high = [cell for cell in high if trusts_codes or cell in full_cells]
    _put_named(reading, "cell_overvoltage_tripped", "cells", high)
    # On older firmware that bit only says "low", and the pack works on.
    works_on = reading.flags["discharge_mosfet"] and state >> _DISCHARGING & 1
    if alarms[_CELL_UNDER] and works_on and (low := _having(record.cells, _LOW)):
        alarms[_CELL_UNDER] = False
        _put_named(reading, "cell_undervoltage_warning", "cells", low)
    alarms.setdefault("cell_undervoltage_warning", False)


def _is_cold(values: Mapping[str, float | None]) -> bool:
    coldest, hottest = values.get("cell_temperature_min"), values.get("cell_temperature_max")
    return coldest is not None and coldest < _COLD and (hottest or 0) < _WARM


def put_system_alarms(reading: Reading, info: bytes) -> None:
    """Enter a reply to 62, in which FF means "not supported"."""
    for byte, bits in zip(info, _SYSTEM_ALARMS, strict=True):
        put_bits(reading.alarms, None if byte == 0xFF else byte, bits)
    reading.blind = [key for key, at in (("warning", 0), ("problem", 2)) if info[at] == 0xFF]


def put_limits(reading: Reading, info: bytes, *, of_system: bool) -> None:
    """Enter a reply to 63, or one to 92 without its first byte."""
    if not any(info):
        return
    highest, lowest, charge, discharge, flags = _LIMITS.unpack(info)
    # A voltage above 65.535 V wraps, and so falls below the other.
    if highest != UNSET and (highest > lowest or lowest == UNSET):
        reading.put("charge_voltage_limit", within(highest / 1000, WORKING_PACK))
    if lowest != UNSET:
        reading.put("discharge_voltage_limit", within(lowest / 1000, WORKING_PACK))
    amperes = AMPERES if of_system else (0, MOST_PACK_AMPERES)
    for key, counts in (("charge_current_limit", charge), ("discharge_current_limit", discharge)):
        if counts != -1:
            reading.put(key, within(abs(counts) / 10, amperes))
    bits = _SYSTEM_CHARGER_BITS if of_system else CHARGER_BITS
    put_bits(reading.flags, None if flags == 0xFF else flags, bits)
