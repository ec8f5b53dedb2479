"""The SMG family: a BMS, and an inverter that repeats what its BMS says."""

from dataclasses import dataclass
from typing import Literal, override

from ..battery import Sample
from ..frames import bits, row
from .device import Device, Registers


@dataclass
class _Member(Device):
    """An error is a normal reply of zeros here."""

    failing: bool = False

    @override
    def read(self, start: int, count: int, now: float) -> list[int]:
        registers = {} if self.failing else self.registers(now)
        return [registers.get(address, 0) for address in range(start, start + count)]

    def _limits(self) -> list[float]:
        return [35.5 * self.battery.cell_count, 29 * self.battery.cell_count, 800, 1000]


def _currents(sample: Sample) -> list[float]:
    return [10 * max(sample.current, 0), 10 * max(-sample.current, 0)]


@dataclass
class SmgBms(_Member):
    """A pack that an SMG inverter would poll."""

    form: Literal["standard", "bytes", "words"] = "bytes"

    @override
    def live(self, sample: Sample) -> Registers:
        return (
            row(100, [10 * sample.voltage, *_currents(sample), 10 * self.battery.capacity])
            | row(104, [10 * sample.remaining, sample.soc, 10 * sample.temperatures[0]])
            | row(110, [*self._limits(), sample.soc < 10, sample.soc <= 0, sample.soc >= 100])
        )


@dataclass
class SmgInverter(_Member):
    """An inverter. Unlinked, it keeps its last values and clears only the link bit."""

    linked: bool = True

    @override
    def live(self, sample: Sample) -> Registers:
        status = bits(
            (15, self.linked), (14, sample.soc < 10), (13, sample.soc >= 100), (12, sample.soc <= 0)
        )
        return (
            row(760, [status, *self._limits()])
            | row(770, [10 * sample.voltage, 10 * self.battery.capacity, 10 * sample.remaining])
            | row(773, [sample.soc, *_currents(sample)])
        )
