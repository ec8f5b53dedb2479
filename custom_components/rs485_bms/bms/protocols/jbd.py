"""JBD's plain frames (Jiabaida, Xiaoxiang, Overkill), which have no address."""

import struct
from typing import override

from ..framing.stream import Partial
from ..model.image import Replies
from ..model.profile import Profile
from ..model.reading import Nameplate, Part, Reading
from .base import Fit
from .command import NO_COMMAND, CommandProtocol, Frame, Query
from .registers import (
    CAPACITY,
    CHARGE,
    CYCLES,
    PERCENT,
    Bits,
    from_kelvin,
    named_bits,
    printable,
    put_cells_and_voltage,
    set_bits,
    sift_probes,
    within,
)

BASICS, CELLS, NAME = 0x03, 0x04, 0x05
_START, _READ, _WRITE, _END = 0xDD, 0xA5, 0x5A, 0x77
_BAD_CHECKSUM = 0x82
_STATUSES = (0, 0x80, 0x81, _BAD_CHECKSUM, 0x83)
_OVERHEAD = 7
_HIGH_BYTE_OF_5_V = 5000 >> 8

# Voltage, current, remaining and nominal capacity, cycles, the date, two words of balancing,
# protections, firmware, charge, switches, and the counts of cells and of probes.
_BASICS = struct.Struct(">HhHHHHHHHBBBBB")
# Newer firmware adds humidity, warnings, full and remaining capacity, and the balancing current.
_EXTENSION = struct.Struct(">BHHHH")
_MOST_CELLS, _MOST_PROBES = 32, 8
# In the switches, or on some packs in the humidity: current and capacities count tenths.
_LARGE_UNITS = 0x80
# What boards report for a probe that is unplugged, and for one that is not fitted.
_UNPLUGGED, _NOT_FITTED = -30.0, 150.0

# Bit 12 says that a MOSFET was switched off by command, which is a state and no fault.
_PROTECTIONS: Bits = {
    0: "cell_overvoltage_tripped",
    1: "cell_undervoltage_tripped",
    2: "pack_overvoltage_tripped",
    3: "pack_undervoltage_tripped",
    4: "charge_overtemperature_tripped",
    5: "charge_undertemperature_tripped",
    6: "discharge_overtemperature_tripped",
    7: "discharge_undertemperature_tripped",
    8: "charge_overcurrent_tripped",
    9: "discharge_overcurrent_tripped",
    10: "short_circuit_tripped",
    11: "sampling_fault",
    13: "charge_mosfet_fault",
    14: "discharge_mosfet_fault",
}
_WARNINGS: Bits = {
    **{bit: key.replace("tripped", "warning") for bit, key in _PROTECTIONS.items() if bit < 10},
    10: "cell_imbalance_warning",
    11: "low_soc_warning",
}
_MOSFETS: Bits = {0: "charge_mosfet", 1: "discharge_mosfet"}
_NEWER_SWITCHES: Bits = {2: "charge_limiter", 3: "heater"}


def _checksum(covered: bytes) -> bytes:
    return (-sum(covered) & 0xFFFF).to_bytes(2)


def _has_basics(payload: bytes) -> bool:
    if len(payload) < _BASICS.size:
        return False
    cells, probes = payload[_BASICS.size - 2 : _BASICS.size]
    is_possible = 0 < cells <= _MOST_CELLS and probes <= _MOST_PROBES
    return is_possible and len(payload) >= _BASICS.size + 2 * probes


def _is_text(payload: bytes) -> bool:
    text = payload.rstrip(b"\0")
    return text.isascii() and text.decode().isprintable()


def _extension(payload: bytes, at: int, remaining: int) -> tuple[int, ...] | None:
    """Return what follows the probes. Clones have other things there, which the repeat reveals."""
    fields = _EXTENSION.unpack_from(payload, at) if len(payload) >= at + _EXTENSION.size else None
    return fields if fields and fields[3] == remaining else None


def _put_probes(reading: Reading, words: tuple[int, ...], profile: Profile) -> None:
    """Enter all probes as the cells'. It is not known which of them is the MOSFETs'."""
    degrees = {number: from_kelvin(word) for number, word in enumerate(words)}
    fitted = {number: None if each == _NOT_FITTED else each for number, each in degrees.items()}
    reading.put_probes("cell_temperature", sift_probes(reading, fitted, _UNPLUGGED, profile))


class Jbd(CommandProtocol):
    """Its thresholds open only after a write, and so are not read."""

    key = wire_format = "jbd"
    name = "JBD"
    is_set_up_by_owner = True
    usual_addresses = (1,)
    frame_start = bytes([_START])
    timeout = 0.4
    longest_reply = _OVERHEAD + 2 * _MOST_CELLS
    probe_tries = 2
    try_again_codes = (_BAD_CHECKSUM,)
    probe = Query(BASICS, essential=True)
    live_blocks = (probe, Query(CELLS))
    parts = {Part.CELLS: CELLS}
    identity_blocks = (Query(NAME),)
    scan_blocks = (Query(CELLS), Query(NAME))

    @override
    def accepts(self, address: int) -> bool:
        return address in self.usual_addresses

    @override
    def encode(self, address: int, command: int) -> bytes:
        covered = bytes([command, 0])
        return bytes([_START, _READ]) + covered + _checksum(covered) + bytes([_END])

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        if data[0] != _START:
            return None
        if len(data) < _OVERHEAD or len(data) < (size := _OVERHEAD + data[3]):
            return Partial.WAIT
        covered, (_, second, third) = data[2 : size - 3], data[:3]
        if data[size - 3 : size] != _checksum(covered) + bytes([_END]):
            return None
        if second == _WRITE:
            return Frame(size, True, None, NO_COMMAND, covered)
        if third not in _STATUSES:
            return Frame(size, True, None, third, covered[2:]) if second == _READ else None
        # Old boards put A5 where the command belongs.
        command = None if second == _READ else second
        return Frame(size, False, None, command, covered[2:], third or None)

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        # The checksum leaves the command out, so the layout has to bear it out.
        if command == BASICS:
            return _has_basics(payload)
        if command == NAME:
            return _is_text(payload)
        is_row = 0 < len(payload) <= 2 * _MOST_CELLS and len(payload) % 2 == 0
        # One odd cell must not hide all the others.
        return (
            is_row
            and 2 * sum(high <= _HIGH_BYTE_OF_5_V for high in payload[::2]) > len(payload) // 2
        )

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.NO if self.decode(said, Profile()).is_empty else Fit.YES

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading, payload = Reading(), said.get(BASICS, b"")
        if not _has_basics(payload):
            return reading
        voltage, current, remaining, full, cycles, _, *rest = _BASICS.unpack_from(payload)
        first_balanced, last_balanced, protections, _, soc, switches, count, probes = rest
        row = said.get(CELLS, b"")
        millivolts = struct.unpack(f">{count}H", row) if len(row) == 2 * count else ()
        put_cells_and_voltage(reading, millivolts, voltage / 100)
        reading.state_cell_count(count)
        _put_probes(reading, struct.unpack_from(f">{probes}H", payload, _BASICS.size), profile)
        reading.alarms = named_bits(protections, _PROTECTIONS)
        reading.flags = named_bits(switches, _MOSFETS)
        reading.put_balancing(set_bits(last_balanced << 16 | first_balanced, count))
        is_large = switches & _LARGE_UNITS
        if extension := _extension(payload, _BASICS.size + 2 * probes, remaining):
            humidity, warnings, learnt, _, milliamperes = extension
            is_large, full = is_large or humidity & _LARGE_UNITS, learnt or full
            reading.alarms |= named_bits(warnings, _WARNINGS)
            reading.flags |= named_bits(switches, _NEWER_SWITCHES)
            reading.put("balance_current", within(milliamperes / 1000, (0, 20)))
        else:
            reading.blind = ("warning",)
        per_unit = 10 if is_large else 100
        reading.values["current"] = current / per_unit
        reading.put("remaining_capacity", within(remaining / per_unit, CHARGE))
        reading.put("full_capacity", within(full / per_unit, CAPACITY))
        reading.put("soc", within(soc, PERCENT))
        reading.put("cycles", within(cycles, CYCLES))
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        payload = said.get(BASICS, b"")
        version = _BASICS.unpack_from(payload)[9] if _has_basics(payload) else 0
        firmware = f"{version >> 4:X}.{version & 0xF:X}" if version else None
        return Nameplate(self.name, printable(said.get(NAME, b"")), firmware=firmware)
