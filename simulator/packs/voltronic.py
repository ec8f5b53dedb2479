"""Voltronic's inverter-to-BMS protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import batched
from typing import Literal, override

from ..battery import Sample
from ..frames import bits, row, wide
from .device import Device, RefusalError, Registers


def _state(value: float, low: float, high: float) -> int:
    return 1 if value < low else 2 if value > high else 0


def _pages(start: int, per_page: int, values: Sequence[float]) -> Registers:
    registers: Registers = {}
    for page, part in enumerate(batched(values, per_page, strict=False)):
        registers |= row(page << 8 | start, part)
    return registers


def _pairs(states: Sequence[int]) -> list[int]:
    return [pair[0] << 8 | sum(pair[1:]) for pair in batched(states, 2, strict=False)]


@dataclass
class Voltronic(Device):
    """A pack that talks to Voltronic inverters."""

    form: Literal["standard", "bytes", "words"] = "words"
    has_cells: bool = True
    # Answers any address beyond 16 with exception 1, as the document has it.
    minds_others: bool = False
    # The counts to a volt of its cells and its voltage. Felicity has 1000, against the document.
    per_volt: int = 10

    @classmethod
    def single(cls, address: int = 1) -> Voltronic:
        """Return a slow pack that answers one register at a time, and has no cell values."""
        return cls(address, latency=0.105, form="bytes", widest_read=1, has_cells=False)

    @classmethod
    def felicity(cls, address: int = 1) -> Voltronic:
        """Return a pack that sends mV, and has no alarm states that anybody has found."""
        return cls(address, latency=0.07, per_volt=1000, missing={*range(0x40, 0x6A)})

    @override
    def hears(self, address: int) -> bool:
        return address == self.address or (self.minds_others and not 1 <= address <= 16)

    @override
    def serve(self, address: int, pdu: bytes, now: float) -> bytes:
        if address != self.address:
            raise RefusalError(1)
        return super().serve(address, pdu, now)

    @override
    def read(self, start: int, count: int, now: float) -> list[int]:
        if count > self.widest_read or self.missing & {*range(start, start + count)}:
            raise RefusalError(2)
        registers = self.registers(now)
        return [registers.get(address, 0) for address in range(start, start + count)]

    @override
    def live(self, sample: Sample) -> Registers:
        battery, count = self.battery, self.battery.cell_count
        cells = [_state(cell, 2.8, 3.6) for cell in sample.cells]
        probes = [_state(t, 0, 50) for t in sample.temperatures]
        pack = _state(sample.voltage, 2.8 * count, 3.6 * count)
        run_time = 3600 * sample.remaining / -sample.current if sample.current < -0.1 else 0
        registers = (
            row(0x01, [0x0001, 0x0102, 0x0001, 0x0203, 0x0000, 0x0B01])
            | row(0x30, [10 * max(sample.current, 0), 10 * max(-sample.current, 0)])
            | row(0x32, [self.per_volt * sample.voltage, sample.soc])
            | wide(0x34, 1000 * battery.capacity)
            | row(0x60, [pack & 2, pack & 1, 2 * (2 in cells), 1 in cells])
            | row(0x70, [35.5 * count, 29 * count, 1000, 1200])
            | {
                0x74: bits(
                    (7, 2 not in cells),
                    (6, 1 not in cells),
                    (5, sample.soc < 9),
                    (4, sample.soc < 14),
                )
            }
            | wide(0x75, run_time)
        )
        if self.has_cells:
            registers |= (
                {0x10: count, 0x25: battery.probes, 0x40: count, 0x50: battery.probes}
                | _pages(0x11, 20, [self.per_volt * cell for cell in sample.cells])
                | _pages(0x26, 10, [10 * t + 2731 for t in sample.temperatures])
                | _pages(0x41, 10, _pairs(cells))
                | _pages(0x51, 5, _pairs(probes))
            )
        return registers
