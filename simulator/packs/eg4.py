"""EG4's packs: the Modbus map with its master's block, and LifePower4 V1's ASCII protocol."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import override

from ..battery import Sample
from ..frames import ascii_row, bits, kelvin, row, wide, words
from ..text_frames import open_text, text_frame
from .device import Device, RefusalError, Registers

# Volts of a cell: the high warning and protection, and the low ones.
_HIGH, _OVER, _LOW, _UNDER = 3.6, 3.8, 2.8, 2.5


def _state(sample: Sample) -> int:
    return (sample.current > 0) + 2 * (sample.current < 0)


@dataclass
class Eg4(Device):
    """An LL pack. With four cells it is a 12 V pack, which leaves its capacities at 0."""

    address: int = 2
    # It keeps a block for the inverter in place of its own values.
    is_master: bool = False
    # Every Nth reply is a sound frame of zeros.
    zeros_every: int = 0
    # The amperes of one count, which are negative on packs that have charging negative.
    current_step: float = 0.01
    _replies: int = field(default=0, init=False)

    def _pack(self, sample: Sample) -> Registers:
        battery, count = self.battery, len(sample.cells)
        high, low, has_gauge = max(sample.cells), min(sample.cells), count > 4
        probes = bytes(round(each) % 256 for each in sample.temperatures).ljust(6, b"\0")
        warnings = bits((1, high >= _HIGH), (3, low <= _LOW), (13, sample.soc >= 100))
        protections = bits((1, high >= _OVER), (3, low <= _UNDER))
        return (
            row(0, [100 * sample.voltage, sample.current / self.current_step])
            | row(2, (1000 * cell for cell in sample.cells), 16)
            | row(18, [sample.mosfet, sample.mosfet + 2, max(sample.temperatures)])
            | row(21, [sample.remaining * has_gauge, 100 if has_gauge else 750, 100, sample.soc])
            | row(25, [_state(sample), warnings, protections, 0])
            | wide(29, battery.cycles * has_gauge)
            | wide(31, 3_600_000 * battery.capacity * has_gauge)
            | row(33, (int.from_bytes(probes[at : at + 2]) for at in (0, 2, 4)))
            | row(36, [count, 10 * battery.capacity * has_gauge, 0])
        )

    def _bank(self, sample: Sample) -> Registers:
        capacities = (100 * sample.remaining, 100 * self.battery.capacity)
        return row(0, [], 19) | row(
            19,
            [
                0x67,
                0,
                sample.soc,
                100 * sample.voltage,
                100 * sample.current,
                31,
                2500,
                *capacities,
            ],
            20,
        )

    @override
    def live(self, sample: Sample) -> Registers:
        cell = [1000 * each for each in (_LOW, _UNDER, 3.0, _HIGH, _OVER, 3.45)]
        pack = [each * len(sample.cells) / 10 for each in cell]
        degrees = (0, -5, 5, 55, 65, 50, -10, -20, -5, 60, 70, 55, 90, 105, 80)
        return (
            (self._bank if self.is_master else self._pack)(sample)
            # What lies between its settings is not known. Others have their voltage in 50 and 100.
            | row(45, [512, 60] * 46)
            | row(56, [3400, 30, 10])
            | row(61, [*cell[:3], *pack[:3], *cell[3:], *pack[3:]])
            | row(80, [10500, 11000, 25000, 12000])
            | row(90, (each + 50 for each in degrees))
            | ascii_row(105, "LFP-51.2V100Ah-V1.0", 12)
            | ascii_row(117, "Z02T042022-10-26", 11)
        )

    @override
    def serve(self, address: int, pdu: bytes, now: float) -> bytes:
        if pdu[0] != 0x03:
            self.forbidden += [pdu] * (pdu[0] not in (0x01, 0x04))
            raise RefusalError(1)
        reply, self._replies = super().serve(address, pdu, now), self._replies + 1
        is_zeros = self.zeros_every and self._replies % self.zeros_every == 0
        return reply[:2] + bytes(len(reply) - 2) if is_zeros else reply


@dataclass
class Eg4Ascii(Device):
    """A LifePower4 V1."""

    latency: float = 0.12
    # It refuses another make's header with a code. Otherwise it ignores that.
    refuses_strangers: bool = False

    def _values(self, sample: Sample) -> bytes:
        battery, cells = self.battery, [1000 * cell for cell in sample.cells]
        probes = [
            kelvin(round(each)) for each in (*sample.temperatures, sample.ambient, sample.mosfet)
        ]
        totals = (3_240_354, 3_219_724, 1_730_150, 1_691_027, 3778, 4903)
        return (
            bytes([0x10, 1, len(cells)])
            + words(*cells)
            # The count leaves out the last two probes.
            + bytes([battery.probes])
            + words(*probes, 100 * sample.current, 100 * sample.voltage, 100 * sample.remaining)
            + words(100 * battery.capacity, battery.cycles)
            + bytes([15])
            + words(sample.soc, 98, max(cells), min(cells), max(cells) - min(cells), *probes[:2])
            + b"".join(each.to_bytes(4) for each in totals)
            + words(28897, 37723)
        )

    def _status(self, sample: Sample) -> bytes:
        high, low, probes = max(sample.cells), min(sample.cells), self.battery.probes
        voltage = bits((0, high >= _HIGH), (1, high >= _OVER), (2, low <= _LOW), (3, low <= _UNDER))
        switches = bits((0, low > _UNDER), (1, high < _OVER))
        state = (sample.current < 0) + 2 * (sample.current > 0)
        codes = bytes(
            [1, 1, len(sample.cells), *bytes(len(sample.cells)), probes, *bytes(probes + 4)]
        )
        return codes + bytes([9, 0, voltage, 0, 0, 0, sample.soc < 5, switches, state, *bytes(5)])

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        kind, address, command, _ = open_text(frame) or ("", None, 0, b"")
        if not self.is_awake(now) or address != self.address:
            return None
        self.forbidden += [frame] * (command in (0x49, 0x4E))
        if kind != "20..4A":
            return text_frame(address, 1, kind="20..4A") if self.refuses_strangers else None
        make = {0x42: self._values, 0x44: self._status}.get(command)
        info = make(self.battery.measure(now)) if make else b""
        return text_frame(address, 0 if make else 4, info, kind)
