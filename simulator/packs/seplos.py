"""Seplos's boards: V2 in ASCII, and V3 with input registers and coils."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import override

from ..battery import Sample
from ..frames import ascii_row, bits, kelvin, row, words
from ..text_frames import open_text, text_frame
from .device import Device, RefusalError, Registers
from .pylontech import Pylontech
from .voltronic import Voltronic

_INPUTS, _COILS = 0x10000, 0x20000
# Cells in mV: the high warning and protection, and the low ones.
_HIGH, _OVER, _LOW, _UNDER = 3500, 3650, 2900, 2700
# In °C, for charging, discharging and the air: hot, back, cold, back as a warning and a protection.
_DEGREES = (
    (50, 47, 2, 5, 55, 50, -10, 0),
    (52, 47, -10, 3, 55, 50, -15, 0),
    (50, 47, 0, 3, 60, 55, -10, 0),
)
_WRITES = {0x45, 0x49, 0x4E, 0xA0, 0xA1, 0xA2, 0xA3, 0xA4, 0xA5, 0xA6}
# Below these amperes a V2 counts as idle, and reports no current.
_IDLE = 0.3


def _voltage_alarms(sample: Sample) -> int:
    """Return the bits of the cells' voltage. A protection hides its own warning."""
    high, low = 1000 * max(sample.cells), 1000 * min(sample.cells)
    return bits(
        (0, _HIGH <= high < _OVER),
        (1, high >= _OVER),
        (2, _UNDER < low <= _LOW),
        (3, low <= _UNDER),
    )


def _switches(sample: Sample) -> int:
    alarms = _voltage_alarms(sample)
    return bits((0, not alarms & 8), (1, not alarms & 2))


@dataclass
class SeplosV2(Device):
    """It checks neither the version nor CID1, and so answers other makes' requests as its own."""

    address: int = 0
    latency: float = 0.15
    # There it has no settings, needs silence before a request, and its master serves inverters.
    on_can_jack: bool = False
    # Bits that are set in the status bytes, with bit 0 of byte n at 8 n.
    status_bits: int = 0

    def __post_init__(self) -> None:
        """On the CAN jack a frame ends only after 104 ms of silence."""
        if self.on_can_jack:
            self.deaf_for, self.deaf_after_others = 0.104, True

    def _values(self, sample: Sample) -> bytes:
        battery, count = self.battery, len(sample.cells)
        probes = (
            sample.temperatures[:4] if count > 8 else [sample.temperatures[n > 0] for n in range(4)]
        )
        is_idle, volts = abs(sample.current) < _IDLE, 100 * sample.voltage
        design = battery.design_capacity or battery.capacity
        return (
            bytes([0, 1, count])
            + words(*(1000 * cell for cell in sample.cells))
            + bytes([6])
            + words(*map(kelvin, (*probes, sample.ambient, sample.mosfet)))
            + words(0 if is_idle else 100 * sample.current, volts, 100 * sample.remaining)
            + bytes([10])
            + words(
                100 * battery.capacity, 10 * sample.soc, 100 * design, battery.cycles, 1000, volts
            )
            + words(-13, 1000 * sample.current * is_idle, 2947, 2844)
        )

    def _status(self, sample: Sample) -> bytes:
        state = 0x10 if abs(sample.current) < _IDLE else 1 + (sample.current > 0)
        status = self.status_bits | _voltage_alarms(sample) << 8 | _switches(sample) << 48
        codes = bytes([0, 1, len(sample.cells), *bytes(len(sample.cells)), 6, *bytes(8), 20])
        return codes + (status | state << 72 | state << 152).to_bytes(20, "little")

    def _thresholds(self) -> bytes:
        cell, count = (_HIGH, 3400, _LOW, 3100, _OVER, 3400, _UNDER, 3100), self.battery.cell_count
        charge, discharge, air = ([*map(kelvin, each)] for each in _DEGREES)
        small = bytearray(27)
        small[2], small[3], small[5], small[18], small[19] = 30, 20, count, 15, 5
        return (
            bytes([0, 60])
            + words(*cell, 3400, 1500, *(each * count / 10 for each in cell), 6300, 6100)
            + words(
                *charge, *discharge, kelvin(0), kelvin(10), *air, *map(kelvin, (90, 85, 100, 85))
            )
            + words(15000, 14500, -15500, -15300, 16000, -16000, -30000, 2000, 10000, 5000)
            + bytes([27, *small, 8, *bytes(8)])
            + b"1101-SP76 "
        )

    def _for_inverters(self, frame: bytes, now: float) -> bytes | None:
        """Answer as the master does on the CAN jack: Pylontech's summary, and Voltronic's map."""
        if (request := open_text(frame)) is None:
            pack: Device = Voltronic.single(1)
        elif request[1] in (0x02, 0x12) and request[2] in (0x61, 0x62, 0x63):
            pack = Pylontech.of("seplos", request[1])
        else:
            return None
        pack.battery = self.battery
        return pack.reply_to(frame, now, [pack])

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if not self.is_awake(now):
            return None
        if self.on_can_jack and self.address == 0 and (reply := self._for_inverters(frame, now)):
            return reply
        _, address, command, _ = open_text(frame) or ("", None, 0, b"")
        if address not in (self.address, 0xFF):
            return None
        self.forbidden += [frame] * (command in _WRITES or address == 0xFF)
        sample = self.battery.measure(now)
        infos = {
            0x42: self._values(sample),
            0x44: self._status(sample),
            0x4F: b"",
            0x51: b"1101-SP76 \x10\x06" + b"CAN:Victron".ljust(20),
            **({} if self.on_can_jack else {0x47: self._thresholds()}),
        }
        code = 0 if command in infos else 4
        return text_frame(self.address, code, infos.get(command, b""), "20..46")


@dataclass
class SeplosV3(Device):
    """It knows only functions 04 and 01, and answers at address 0 if it is alone."""

    address: int = 0
    # Coils that are set whatever the battery does, by their numbers.
    coils: int = 0

    def _settings(self) -> Registers:
        count, capacity = (
            self.battery.cell_count,
            self.battery.design_capacity or self.battery.capacity,
        )
        cell = (3400, _HIGH, 3400, _OVER, 3100, _LOW, 3100, _UNDER)
        # Here each release comes before its level.
        degrees = (kelvin(each[at]) for each in _DEGREES for at in (1, 0, 5, 4, 3, 2, 7, 6))
        return (
            row(_INPUTS + 0x1300, [4, count, *(each * count / 10 for each in cell), *cell], 106)
            | row(_INPUTS + 0x1315, [140, 150, 180, 100, 280, 300, -140, -180, -200])
            | row(_INPUTS + 0x132F, [*degrees, *map(kelvin, (80, 85, 85, 95))])
            | row(_INPUTS + 0x1350, [3400])
            | row(_INPUTS + 0x1358, [100 * capacity])
            | row(_INPUTS + 0x1365, [347 * count, 140, -140])
        )

    @override
    def live(self, sample: Sample) -> Registers:
        battery, cells = self.battery, [1000 * cell for cell in sample.cells]
        probes = [*map(kelvin, sample.temperatures)]
        coils = self.coils | _voltage_alarms(sample) << 72 | _switches(sample) << 120
        serial = "" if self.serial == 0 else f"SP57B-A{self.serial or self.address + 1000:010}"
        gauge = (100 * sample.remaining, 100 * battery.capacity, 93, 10 * sample.soc, 999)
        extremes = (max(cells), min(cells), max(probes), min(probes))
        return (
            row(
                _INPUTS + 0x1000,
                [100 * sample.voltage, 100 * sample.current, *gauge, battery.cycles],
            )
            | row(
                _INPUTS + 0x1008, [sum(cells) / len(cells), probes[0], *extremes, 0, 150, 140, 1000]
            )
            | row(_INPUTS + 0x1100, cells, 16)
            # The slots of probes that it lacks read 0 °C.
            | row(_INPUTS + 0x1110, [*probes, *[kelvin(0)] * 8][:8])
            | row(_INPUTS + 0x1118, map(kelvin, (sample.ambient, sample.mosfet)))
            | row(_COILS + 0x1200, (coils >> n & 1 for n in range(144)))
            | self._settings()
            | ascii_row(_INPUTS + 0x1700, "XZH-ElecTech Co.,Ltd", 10)
            | ascii_row(_INPUTS + 0x170A, "SG16S200A-SP57B-A", 10)
            | ascii_row(_INPUTS + 0x1714, "15" + serial, 31)
        )

    @override
    def serve(self, address: int, pdu: bytes, now: float) -> bytes:
        if pdu[0] not in (0x01, 0x04):
            self.forbidden += [pdu] * (pdu[0] != 0x03)
            raise RefusalError(1)
        return super().serve(address, pdu, now)
