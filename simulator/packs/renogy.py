"""Renogy V1.7."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, override

from ..battery import Battery, Sample
from ..frames import ascii_row, bits, row, wide
from .device import Device, RefusalError, Registers


def _settings(battery: Battery) -> Registers:
    cells, amperes = battery.cell_count, battery.rating
    cell, pack = {
        "lfp": ((37, 36, 30, 25), (37, 35.5, 30, 25)),
        "nmc": ((42, 41, 32, 29), (42, 41.5, 32, 29)),
    }[battery.chemistry]
    return row(
        5200,
        (
            *cell,
            *(550, 500, 50, 0),
            *(120 * amperes, 100 * amperes, 60 * amperes),
            *(cells * each for each in pack),
            *(600, 500, -100, -250),
            *(-150 * amperes, -130 * amperes, -110 * amperes),
        ),
    )


@dataclass
class Renogy(Device):
    """A Renogy pack."""

    address: int = 247
    battery: Battery = field(default_factory=lambda: Battery(cell_count=4, probes=3))
    model: str = "RBT100LFP12S-G1"
    # Amperes for each count of register 5042.
    current_step: float = 0.01
    # V1.7 added the unique id and the power settings.
    has_v17: bool = False
    knows_0x10: bool = True
    # What it does with a write to its settings while it is locked.
    while_locked: Literal["accept", "refuse", "ignore"] = "accept"
    locked: bool = True
    acknowledges_from: Literal["old", "new"] = "old"
    # Set by the shutdown command, which it acknowledges before it sleeps.
    shut_down: bool = False

    def __post_init__(self) -> None:
        """Leave the factory."""
        newer = row(5226, [0xFFFF, 0xFFFF, 100, 100]) if self.has_v17 else {}
        self.memory = _settings(self.battery) | newer | self.memory
        self._serial = "" if self.serial == 0 else f"RBT2403{self.serial or self.address:09}"

    @override
    def hears(self, address: int) -> bool:
        return address in (self.address, 0xFF)

    @override
    def sender(self, asked: int) -> int:
        return self.address

    @override
    def acknowledger(self, sender: int) -> int:
        return self.address if self.acknowledges_from == "new" else sender

    @override
    def live(self, sample: Sample) -> Registers:
        battery, limit = self.battery, self.limit
        high, low, volts = 10 * max(sample.cells), 10 * min(sample.cells), 10 * sample.voltage
        hot, cold = 10 * max(sample.temperatures), 10 * min(sample.temperatures)
        tripped = bits(
            (15, volts < limit(5214)),
            (14, hot > limit(5204)),
            (13, cold < limit(5207)),
            (10, 100 * sample.current < limit(5220)),
            (9, 100 * sample.current > limit(5209)),
            (8, high > limit(5200)),
            (7, low < limit(5203)),
            (6, volts > limit(5211)),
        )
        warned = bits(
            (5, hot > limit(5205)),
            (4, cold < limit(5206)),
            (3, volts > limit(5212)),
            (2, volts < limit(5213)),
            (1, high > limit(5201)),
            (0, low < limit(5202)),
        )
        may_charge, may_discharge = not tripped & 0x6340, not tripped & 0x8480
        return (
            row(5000, [battery.cell_count, *(int(10 * cell) for cell in sample.cells)], 17)
            | row(5017, [battery.probes, *(10 * t for t in sample.temperatures)], 17)
            | row(5035, [0, 1, 10 * sample.ambient, 0, 1, 10 * battery.temperature, 0])
            | row(5042, [sample.current / self.current_step, volts])
            | wide(5044, 1000 * sample.remaining)
            | wide(5046, 1000 * battery.capacity)
            | row(5048, [battery.cycles, limit(5211), limit(5214), 5000, -10000])
            | row(5100, [], 10)
            | {
                5106: tripped | bits((3, True), (2, may_discharge), (1, may_charge)),
                5107: warned | bits((11, sample.soc >= 100)),
                5109: bits((7, may_charge), (6, may_discharge), (4, sample.soc < 10)),
            }
            | ascii_row(5110, self._serial, 8)
            | ascii_row(5118, "01000102", 4)
            | ascii_row(5122, self.model, 8)
            | ascii_row(5130, "0018", 2)
            | ascii_row(5132, "RENOGY", 10)
            | row(5222, [0, self.address])
        )

    @override
    def carry_out(self, function: int, start: int, words: Sequence[int]) -> None:
        if function == 0x78:
            self.memory |= _settings(self.battery)
        elif function == 0x79:
            self.battery.cycles = 0
        elif function == 0x06 or (function == 0x10 and self.knows_0x10):
            self.store(start, words)
        else:
            raise RefusalError(1)

    @override
    def store(self, start: int, words: Sequence[int]) -> None:
        if start == 5222:
            self.shut_down = words[0] == 1
        elif start == 5223:
            self.address = self.address if self.drops_writes else words[0]
        elif start == 5224:
            self.locked = words[0] != 0xA5A5
        elif start == 5225 or 61440 <= start <= 61442:
            pass
        elif not self.locked or self.while_locked == "accept":
            super().store(start, words)
        elif self.while_locked == "refuse":
            raise RefusalError(4)

    @override
    def answer(self, address: int, pdu: bytes, now: float) -> bytes | None:
        frame = super().answer(address, pdu, now)
        if self.shut_down:
            self.asleep, self.shut_down = True, False
        return frame
