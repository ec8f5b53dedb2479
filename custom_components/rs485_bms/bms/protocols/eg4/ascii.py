"""The ASCII protocol of EG4's LifePower4 V1, whose CID1 is 4A."""

import struct
from typing import override

from ...model.image import Replies
from ...model.profile import Profile
from ...model.reading import Nameplate, Part, Reading
from ..base import Fit
from ..command import Query
from ..registers import (
    CAPACITY,
    CHARGE,
    CYCLES,
    PERCENT,
    TEMPERATURE_ALARMS,
    VOLTAGE_ALARMS,
    Bits,
    alarm_pairs,
    from_kelvin,
    named_bits,
    put_cells_and_voltage,
    set_bits,
    within,
)
from ..text import STATUS, VALUES, Rows, TextProtocol, rows
from .modbus import MAKER

# The two probes that the count leaves out: ambient and MOSFET. Then current, voltage, remaining
# and full capacity, cycles, a count, charge, health and, of the totals, what was discharged.
_TAIL = struct.Struct(">HHhHHHHBHH10x4xI4xI12x")
_ITEMS = 15
# Four codes and a count. Then faults, voltage, temperature, current, charge, switches, state,
# and the balancing.
_STATUS = struct.Struct(">4xBBBHBBBxIx")
_STATUS_ITEMS = 9

_FAULTS: Bits = {4: "cell_imbalance_warning", 5: "charge_mosfet_fault", 6: "discharge_mosfet_fault"}
_TEMPERATURES: Bits = {
    **alarm_pairs(0, f"{TEMPERATURE_ALARMS} ambient_overtemperature ambient_undertemperature"),
    12: "mosfet_overtemperature_tripped",
    13: "fire_fault",
}
_CURRENTS: Bits = {
    **alarm_pairs(0, "charge_overcurrent discharge_overcurrent"),
    **dict.fromkeys((4, 6), "discharge_overcurrent_fast_tripped"),
    **dict.fromkeys((5, 7), "short_circuit_tripped"),
}
_ALARMS = (
    _FAULTS,
    alarm_pairs(0, VOLTAGE_ALARMS),
    _TEMPERATURES,
    _CURRENTS,
    {0: "low_soc_warning"},
)
# The limiter's bit stays off while it limits, and so says nothing.
_SWITCHES: Bits = {0: "discharge_mosfet", 1: "charge_mosfet", 3: "heater"}


def _values(info: bytes) -> Rows | None:
    found = rows(info, "H")
    is_whole = found and len(found.rest) == _TAIL.size and _TAIL.unpack(found.rest)[7] == _ITEMS
    return found if is_whole else None


def _status(info: bytes) -> tuple[int, ...] | None:
    found = rows(info, "B")
    fields = _STATUS.unpack(found.rest) if found and len(found.rest) == _STATUS.size else ()
    return fields[1:] if fields and fields[0] == _STATUS_ITEMS else None


class Eg4Ascii(TextProtocol):
    """It has no names, and the layout of its thresholds is not known."""

    key = wire_format = "eg4_ascii"
    name = "EG4 ASCII"
    family = 0x4A
    gap = 0.1005
    longest_reply = 220
    probe = Query(VALUES, essential=True)
    live_blocks = (probe, Query(STATUS))
    parts = {Part.MOSFETS: STATUS}

    @override
    def encode(self, address: int, command: int) -> bytes:
        return self.request(address, command)

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        return (_values if command == VALUES else _status)(payload) is not None

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if self.decode(said, Profile()).verified else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading = Reading()
        if (found := _values(said.get(VALUES, b""))) is None:
            return reading
        ambient, mosfet, current, voltage, remaining, full, *rest = _TAIL.unpack(found.rest)
        cycles, _, soc, health, discharged, watt_hours = rest
        put_cells_and_voltage(reading, found.cells, voltage / 100)
        if "voltage" not in reading.values:
            return Reading()
        reading.state_cell_count(len(found.cells))
        reading.put_probes("cell_temperature", [*map(from_kelvin, found.probes)])
        reading.put_probes("ambient_temperature", [from_kelvin(ambient)])
        reading.put("mosfet_temperature", from_kelvin(mosfet))
        reading.put("remaining_capacity", within(remaining / 100, CHARGE))
        reading.put("full_capacity", within(full / 100, CAPACITY))
        reading.put("cycles", within(cycles, CYCLES))
        reading.put("soc", within(soc, PERCENT))
        reading.put("soh", within(health or None, PERCENT))
        reading.values |= {
            "current": current / 100,
            "lifetime_discharged_capacity": discharged / 100,
            "lifetime_discharged_energy": watt_hours / 1000,
        }
        if status := _status(said.get(STATUS, b"")):
            *alarms, switches, balanced = status
            for word, bits in zip(alarms, _ALARMS, strict=True):
                reading.alarms |= named_bits(word, bits)
            reading.flags = named_bits(switches, _SWITCHES)
            reading.put_balancing(set_bits(balanced, len(found.cells)))
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        return Nameplate(MAKER)
