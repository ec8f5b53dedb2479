"""PACE V1.5 and ZTT V1.1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import override

from ..battery import Battery, Sample
from ..frames import ascii_row, bits, row, wide
from .device import Device, RefusalError, Registers


def _settings(battery: Battery) -> Registers:
    cells, amperes = battery.cell_count, battery.rating / 100
    pack_over, cell_over, under, (balance, full, sleep) = {
        "lfp": ((3550, 3650, 3375), (3600, 3700, 3380), (2800, 2500, 2900), (3400, 3500, 3100)),
        "nmc": ((4150, 4200, 4050), (4200, 4250, 4100), (3100, 2900, 3200), (3900, 4100, 3300)),
    }[battery.chemistry]
    return row(
        60,
        (
            *(*(cells * each for each in pack_over), 10),
            *(*cell_over, 10),
            *(*(cells * each for each in under), 10),
            *(*under, 10),
            *(104 * amperes, 110 * amperes, 10, 105 * amperes, 110 * amperes, 10, 150 * amperes, 4),
            *(510, 550, 500, 560, 600, 550),
            *(20, 0, 30, -150, -200, -150),
            *(900, 1100, 850, 650, 700, 650, -200, -250, -200),
            *(balance, 30, full * cells, 2000, sleep, 5, 12, 5, 130 * amperes, 8),
        ),
    )


def stamp(time: datetime) -> list[int]:
    """Return the three registers of a date and time."""
    return [
        (time.year - 2000) << 8 | time.month,
        time.day << 8 | time.hour,
        time.minute << 8 | time.second,
    ]


@dataclass
class _Board(Device):
    """What both vendors' boards have."""

    version: str = "P16S100A-1A234-2.05"

    def __post_init__(self) -> None:
        serial = self.address or 99 if self.serial is None else self.serial
        self.memory = (
            _settings(self.battery)
            | ascii_row(160, "" if serial == 0 else f"BMS2406{serial:05}", 10, b" ")
            | ascii_row(170, "" if serial == 0 else f"PACK2407{serial:05}", 10, b" ")
            | self.memory
        )

    def _breaches(self, sample: Sample, stage: int) -> list[tuple[int, object]]:
        """Return the bits of the limits that are passed: alarms for 0, protections for 1."""
        memory, limit = self.memory, self.limit
        hot, cold = 10 * max(sample.temperatures), 10 * min(sample.temperatures)
        return [
            (0, 1000 * max(sample.cells) > memory[64 + stage]),
            (1, 1000 * min(sample.cells) < memory[72 + stage]),
            (2, 1000 * sample.voltage > memory[60 + stage]),
            (3, 1000 * sample.voltage < memory[68 + stage]),
            (4, sample.current > memory[76 + stage]),
            (5, -sample.current > abs(limit(79 + stage))),
            (8, hot > limit(84 + stage)),
            (9, hot > limit(87 + stage)),
            (10, cold < limit(90 + stage)),
            (11, cold < limit(93 + stage)),
        ]

    @override
    def live(self, sample: Sample) -> Registers:
        battery, memory = self.battery, self.memory
        tripped = bits(*self._breaches(sample, 1))
        threshold = max(memory[105], 1000 * min(sample.cells) + memory[106]) / 1000
        return (
            row(0, [], 60)
            | row(0, [100 * sample.current, 100 * sample.voltage, sample.soc, 99])
            | row(4, [100 * sample.remaining, 100 * battery.capacity])
            | {
                6: round(100 * (battery.design_capacity or battery.capacity)),
                7: battery.cycles,
                9: bits(*self._breaches(sample, 0), (15, sample.soc < memory[112])),
                10: tripped | bits((15, sample.soc >= 100)),
                11: bits(
                    (8, sample.current > 0.3),
                    (9, sample.current < -0.3),
                    (10, not tripped & 0x0515),
                    (11, not tripped & 0x0A2A),
                ),
                12: bits(*((n, cell > threshold) for n, cell in enumerate(sample.cells))),
            }
            | row(15, (1000 * cell for cell in sample.cells))
            | row(31, (10 * t for t in [*sample.temperatures, -0.1, -0.1, -0.1][:4]))
            | row(35, [10 * sample.mosfet, 10 * sample.ambient])
            | wide(40, 100 * battery.cycles * battery.capacity)
            | wide(42, battery.cycles * battery.capacity * 3.2 * battery.cell_count)
            | ascii_row(150, self.version, 10)
        )


@dataclass
class Ztt(_Board):
    """A ZTT pack."""

    version: str = "ZT48100-1B077-1.10"

    @override
    def live(self, sample: Sample) -> Registers:
        registers = super().live(sample)
        registers[9] |= bits((7, max(sample.cells) - min(sample.cells) > 1))
        return registers | row(37, [10 * max(sample.temperatures), 10 * min(sample.temperatures)])


@dataclass
class Pace(_Board):
    """A PACE pack. Its LOG is listed by index, and None on firmware without one."""

    log: list[Sequence[int]] | None = field(default_factory=list)
    local_time: Callable[[], datetime] = datetime.now
    clock_ahead: timedelta = timedelta(0)
    # What it asks of its charger and its load: volts, and amperes in and out.
    limits: tuple[float, float, float] | None = None
    # Has the minutes to empty where the document has a lifetime counter.
    counts_minutes: bool = False
    second_layout: bool = False
    _selected: int = 0

    def record(self, time: datetime, sample: Sample) -> list[int]:
        """Return the LOG record of a moment."""
        live = self.live(sample)
        return stamp(time) + [live[at] for at in (0, 1, 4, 5, *range(15, 37), 7, 9, 10, 11)]

    @override
    def live(self, sample: Sample) -> Registers:
        registers = super().live(sample) | row(56, stamp(self.local_time() + self.clock_ahead))
        if self.limits:
            registers |= row(37, (10 * limit for limit in self.limits))
        if self.counts_minutes:
            hours = sample.remaining / -sample.current if sample.current < 0 else 0
            registers |= row(40, [60 * hours], 4)
        if self.second_layout:
            registers |= (
                row(15, [len(sample.cells), *(1000 * cell for cell in sample.cells)], 31)
                | row(46, [len(sample.temperatures), *(10 * t for t in sample.temperatures)], 11)
                | row(57, [10 * sample.mosfet, 0xFFFF])
            )
        return registers

    def __post_init__(self) -> None:
        """Leave the factory."""
        super().__post_init__()
        if self.second_layout:
            self.memory |= (
                ascii_row(170, "V2.11", 10)
                | ascii_row(180, f"GP2408{self.address:05}", 10)
                | ascii_row(190, "GP-LA12-314", 10)
            )

    @override
    def read(self, start: int, count: int, now: float) -> list[int]:
        if not 201 <= start <= 234 - count or self.log is None or count > self.widest_read:
            return super().read(start, count, now)
        record = self.log[self._selected] if self._selected < len(self.log) else [0] * 33
        return list(record[start - 201 :][:count])

    @override
    def store(self, start: int, words: Sequence[int]) -> None:
        if start == 200 and self.log is not None:
            if words[0] >= len(self.log):
                raise RefusalError(5)
            if not self.drops_writes:
                self._selected = words[0]
        elif (start, len(words)) == (56, 3) and start not in self.missing:
            year, month, day, hour, minute, second = b"".join(word.to_bytes(2) for word in words)
            if not self.drops_writes:
                time = datetime(2000 + year, month, day, hour, minute, second, 500_000)
                self.clock_ahead = time - self.local_time()
        else:
            super().store(start, words)
