"""JK's boards: three blocks of memory behind Modbus and triggers, and the older 4E 57."""

from collections.abc import Sequence
from dataclasses import dataclass, field
import random
import struct
from typing import override

from ..battery import Sample
from ..frames import bits, crc, rtu
from .device import Device

LIVE_TRIGGER, SETTINGS_TRIGGER, IDENTITY_TRIGGER = 0x1620, 0x161E, 0x161C
_TYPES = {SETTINGS_TRIGGER: 1, LIVE_TRIGGER: 2, IDENTITY_TRIGGER: 3}
_BLOCKS = {0x1000: 1, 0x1200: 2, 0x1400: 3}
# It takes the same write as a trigger, and loads the limits of Li-ion cells.
_LI_ION = 0x160A
_READABLE, _WIDEST = 292, 123
_ABSENT = -200.0

# The layout and the value of each field, by its offset.
type _Fields = dict[int, tuple[str, float | bytes]]


def _block(fields: _Fields, order: str) -> bytes:
    memory = bytearray(293)
    for offset, (layout, value) in fields.items():
        packed = value if isinstance(value, bytes) else round(value)
        struct.pack_into(order + layout, memory, offset, packed)
    return bytes(memory)


@dataclass
class _Board(Device):
    """The limits and the switches that both generations have."""

    latency: float = 0.005
    passcodes: tuple[str, str] = ("4711", "Zq83x7")
    owner_name: str = "Back shed"
    # Its limits: volts of a cell, amperes, and °C.
    cell_over: float = 3.65
    cell_under: float = 2.6
    charge_limit: float = 100
    discharge_limit: float = 150
    charge_cold: float = 2
    # Alarm bits that are set whatever the battery does.
    alarm_bits: int = 0
    charge_switch: bool = True
    discharge_switch: bool = True
    balance_current: float = 0

    def __post_init__(self) -> None:
        """Give NMC cells their own limits."""
        if self.battery.chemistry == "nmc":
            self.cell_over, self.cell_under = 4.2, 2.82

    def _trips(self, sample: Sample) -> tuple[bool, bool, bool]:
        """Tell whether a cell is too high, a cell is too low, and it is too cold to charge."""
        is_cold = min(sample.temperatures, default=20) < self.charge_cold
        return max(sample.cells) >= self.cell_over, min(sample.cells) <= self.cell_under, is_cold

    def _mosfets(self, sample: Sample) -> tuple[bool, bool]:
        is_high, is_low, is_cold = self._trips(sample)
        return self.charge_switch and not (is_high or is_cold), self.discharge_switch and not is_low


@dataclass
class Jk(_Board):
    """A PB board. Its registers count bytes, and its frames are little-endian."""

    model: str = "JK_PB2A16S20P"
    heater: bool = False
    # What probes 4 and 5 read where they are not fitted: -200 °C, or 0 on some boards.
    absent_probe: float = _ABSENT
    # Firmware up to 10 has 24 slots, and all else in other places.
    has_old_layout: bool = False
    sends_frames: bool = True
    # Loses half of all reads with function 03, and all once it has had no trigger for 3 s.
    dozes: bool = False
    # Sends a 00 before and after each acknowledgement.
    pads: bool = False
    _triggered_at: float = field(default=-1e9, init=False)
    _random: random.Random = field(default_factory=lambda: random.Random(7), init=False)

    def _live(self, sample: Sample) -> _Fields:
        battery, count = self.battery, len(sample.cells)
        cells: _Fields = {2 * n: ("H", 1000 * cell) for n, cell in enumerate(sample.cells)}
        volts, present = 1000 * sample.voltage, (1 << count) - 1
        if self.has_old_layout:
            leads: _Fields = {58 + 2 * n: ("H", 100 + n) for n in range(count)}
            return cells | leads | {48: ("I", present), 112: ("I", volts), 144: ("I", 7)}
        is_high, is_low, is_cold = self._trips(sample)
        # The reminder to change the passcode is set on many healthy packs.
        alarms = self.alarm_bits | bits((19, True), (4, is_high), (11, is_low), (9, is_cold))
        first, second, fourth, fifth = [*sample.temperatures, None, None, None, None][:4]
        probes = {
            138: sample.mosfet,
            156: _ABSENT if first is None else first,
            158: _ABSENT if second is None else second,
            248: sample.mosfet,
            250: self.absent_probe if fourth is None else fourth,
            252: self.absent_probe if fifth is None else fifth,
        }
        charge, discharge = self._mosfets(sample)
        return {
            **cells,
            **{74 + 2 * n: ("H", 58 + n) for n in range(count)},
            **{offset: ("h", 10 * degrees) for offset, degrees in probes.items()},
            64: ("I", present),
            68: ("H", volts / count),
            144: ("I", volts),
            148: ("I", abs(volts * sample.current)),
            152: ("i", 1000 * sample.current),
            160: ("I", alarms),
            164: ("h", 1000 * self.balance_current),
            166: ("B", (self.balance_current != 0) + (self.balance_current < 0)),
            167: ("B", sample.soc),
            168: ("i", 1000 * sample.remaining),
            172: ("I", 1000 * battery.capacity),
            176: ("I", battery.cycles),
            184: ("B", min(100 * battery.capacity / self._design_capacity, 100)),
            192: ("B", charge),
            193: ("B", discharge),
            208: ("B", 0xFF),
            209: ("B", self.heater),
        }

    @property
    def _design_capacity(self) -> float:
        return self.battery.design_capacity or self.battery.capacity

    def _settings(self) -> _Fields:
        over, under = 1000 * self.cell_over, 1000 * self.cell_under
        volts = (over - 150, under, under + 60, over, over - 70, 10, over - 160, under + 20)
        targets = (over - 150, over - 250, under - 100)
        currents = (1000 * self.charge_limit, 3, 60, 1000 * self.discharge_limit, 300, 60, 5, 2000)
        degrees = (60, 55, 65, 60, self.charge_cold, self.charge_cold + 5, 80, 70)
        rest = (self.battery.cell_count, self.charge_switch, self.discharge_switch, 1)
        row = (
            *volts,
            *targets,
            *currents,
            *(10 * each for each in degrees),
            *rest,
            *(1000 * self._design_capacity, 1500, over - 250),
        )
        fields: _Fields = {4 * n: ("i", value) for n, value in enumerate(row)}
        return fields | {264: ("I", self.address), 276: ("H", 0x3200)}

    def _identity(self) -> _Fields:
        serial = "" if self.serial == 0 else f"5021349{self.serial or self.address + 1000:04}"
        texts = {
            # Junk follows the NUL on some boards.
            0: self.model + "\0\x10",
            40: self.owner_name,
            56: self.passcodes[0],
            80: serial,
            96: self.owner_name,
            112: self.passcodes[1],
        }
        short = {16: "15A", 24: "15.41", 72: "241217"}
        return {
            **{offset: ("16s", text.encode()) for offset, text in texts.items()},
            **{offset: ("8s", text.encode()) for offset, text in short.items()},
        }

    def block(self, kind: int, now: float, order: str = "<") -> bytes:
        """Return the settings (1), the live values (2) or the identity (3)."""
        if kind == 2:
            return _block(self._live(self.battery.measure(now)), order)
        return _block(self._settings() if kind == 1 else self._identity(), order)

    def frame(self, trigger: int, now: float) -> bytes:
        """Return what it sends for a trigger: the frame, and then the acknowledgement."""
        kind, pad = _TYPES[trigger], b"\0" * self.pads
        body = b"\x55\xaa\xeb\x90" + bytes([kind, 5 * bool(self.address)]) + self.block(kind, now)
        acknowledgement = rtu(self.address, struct.pack(">BHH", 0x10, trigger, 1))
        if not self.sends_frames:
            return acknowledgement
        return body + bytes([sum(body) % 256]) + pad + acknowledgement + pad

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if not (self.is_awake(now) and self.hears(frame[0])) or crc(frame[:-2]) != frame[-2:]:
            return None
        function, start, count = struct.unpack_from(">BHH", frame, 1)
        if function == 0x03:
            is_lost = self.dozes and (now - self._triggered_at > 3 or self._random.random() < 0.5)
            return None if is_lost else self._read(start, count, now)
        if function != 0x10:
            return rtu(self.address, bytes([function | 0x80, 1]))
        if start in _TYPES and frame[4:9] == b"\0\1\2\0\0":
            self._triggered_at = now
            return self.frame(start, now)
        self.forbidden.append(frame)
        if start == _LI_ION:
            self.cell_over = 4.2
        return rtu(self.address, frame[1:6])

    def _read(self, start: int, count: int, now: float) -> bytes | None:
        first, offset = start & ~0x1FF, start & 0x1FF
        is_refused = start % 2 or count > min(_WIDEST, self.widest_read)
        if is_refused or first not in _BLOCKS or offset + 2 * count > _READABLE:
            return None if self.mute else rtu(self.address, b"\x83\x02")
        data = self.block(_BLOCKS[first], now, ">")[offset : offset + 2 * count]
        return rtu(self.address, bytes([3, len(data)]) + data)


def _frost_coded(degrees: float) -> int:
    """Return a temperature as 4E 57 has it. Just below freezing, that is 100."""
    return round(degrees) if degrees >= 0 else 100 + round(-degrees)


@dataclass
class JkUart(_Board):
    """A B or BD board on its GPS socket. It has no address."""

    # With 0, the current is coded as its distance from 10000.
    version: int = 1

    @override
    def own_request_size(self, data: bytes) -> int:
        size = 2 + int.from_bytes(data[2:4])
        return size * (data.startswith(b"NW") and len(data) >= size)

    def _tags(self, sample: Sample) -> list[tuple[int, bytes]]:
        battery, count, counts = self.battery, len(sample.cells), round(100 * sample.current)
        is_high, is_low, is_cold = self._trips(sample)
        charge, discharge = self._mosfets(sample)
        over, under = 1000 * self.cell_over, 1000 * self.cell_under
        capacity = battery.design_capacity or battery.capacity
        cells = (struct.pack(">BH", n, round(1000 * v)) for n, v in enumerate(sample.cells, 1))

        def numbers(first: int, size: int, *values: float) -> list[tuple[int, bytes]]:
            pairs = enumerate(values, first)
            return [(tag, (round(each) % 256**size).to_bytes(size)) for tag, each in pairs]

        current = abs(counts) | 0x8000 * (counts > 0) if self.version else 10000 - counts
        alarms = self.alarm_bits | bits((10, is_high), (11, is_low), (9, is_cold))
        states = bits((0, charge), (1, discharge), (2, self.balance_current))
        return [
            (0x79, bytes([3 * count]) + b"".join(cells)),
            *numbers(0x80, 2, *map(_frost_coded, (sample.mosfet, *sample.temperatures[:2]))),
            *numbers(0x83, 2, 100 * sample.voltage, current),
            *numbers(0x85, 1, sample.soc, 2),
            *numbers(0x87, 2, battery.cycles),
            *numbers(0x89, 4, battery.cycles * capacity),
            *numbers(0x8A, 2, count, alarms, states),
            *numbers(0x8E, 2, count * over / 10, count * under / 10, over, over - 70, 5),
            *numbers(0x93, 2, under, under + 60, 5, 300, self.discharge_limit, 300),
            *numbers(0x99, 2, self.charge_limit, 30, over - 250, 10),
            *numbers(0x9D, 1, 1),
            *numbers(0x9E, 2, 90, 70, 100, 100, 20, 60, 65),
            *numbers(0xA5, 2, self.charge_cold, self.charge_cold + 5, -20, -10),
            *numbers(0xA9, 1, count),
            *numbers(0xAA, 4, capacity),
            *numbers(0xAB, 1, self.charge_switch, self.discharge_switch),
            *numbers(0xAD, 2, 1048),
            # Its chemistry is often wrong.
            *numbers(0xAE, 1, 1, 1),
            *numbers(0xB0, 2, 10),
            *numbers(0xB1, 1, 20),
            (0xB2, self.passcodes[1].encode().ljust(10, b"\0")),
            *numbers(0xB3, 1, 0),
            (0xB4, self.owner_name.encode()[:8].ljust(8)),
            (0xB5, b"2307"),
            *numbers(0xB6, 4, 325_907),
            (0xB7, b"11.XW_S11.26___"),
            *numbers(0xB8, 1, 0),
            *numbers(0xB9, 4, 0),
            (0xBA, self.owner_name.encode()[:12].ljust(12) + b"JK_B2A20S20P"),
            *numbers(0xC0, 1, self.version),
        ]

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        is_sound = self.own_request_size(frame) and sum(frame[:-2]).to_bytes(2) == frame[-2:]
        if not (self.is_awake(now) and is_sound):
            return None
        if frame[8] != 0x06:
            self.forbidden.append(frame)
            return None
        data = b"".join(bytes([tag]) + each for tag, each in self._tags(self.battery.measure(now)))
        head = b"NW" + (len(data) + 18).to_bytes(2) + bytes(4) + b"\x06\x00\x01"
        body = head + data + bytes(4) + b"\x68\0\0"
        return body + sum(body).to_bytes(2)
