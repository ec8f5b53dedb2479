"""A Daly board that speaks the A5 frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import batched, cycle, islice
import math
from typing import override

from ..battery import Sample
from ..frames import bits, words
from .device import Device

_READS = {*range(0x90, 0x99), 0x50, 0x53, 0x57, 0x59, 0x5A, 0x5B, 0x62, 0x63}
_RESTING = 0.5


@dataclass
class Daly(Device):
    """An old board leaves stale bytes in its replies, and knows no command for its settings."""

    is_old: bool = False
    # Whether a current above 30000 is a discharge, and whether its state has the wrong direction.
    counts_discharge_up: bool = True
    has_reversed_state: bool = False
    # It answers only the address of the Bluetooth dongle.
    needs_dongle_address: bool = False
    # The seconds at rest after which it sleeps, until a current flows.
    sleeps_after: float = 3600
    # Alarm bits that are set whatever the battery does.
    alarm_bits: int = 0
    _flowed_at: float | None = field(default=None, init=False)
    _last_data: bytes = field(default=bytes(8), init=False)
    _last_cell_frame: bytes = field(default=b"", init=False)

    @override
    def own_request_size(self, data: bytes) -> int:
        return 13 * (len(data) >= 13 and data[0] == 0xA5 and data[3] == 8)

    def _limits(self) -> tuple[int, ...]:
        return (
            (4150, 4250, 3000, 2800)
            if self.battery.chemistry == "nmc"
            else (3600, 3650, 2700, 2500)
        )

    def _rows(self, command: int, sample: Sample) -> list[bytes]:
        """Return the data of each frame of a reply, without its spare bytes."""
        battery, cells = self.battery, [round(1000 * cell) for cell in sample.cells]
        probes = [round(each) + 40 for each in sample.temperatures]
        high, low, limits, tenths = max(cells), min(cells), self._limits(), 10 * sample.current
        state = (
            0 if abs(sample.current) < _RESTING else 1 + ((tenths < 0) != self.has_reversed_state)
        )
        soc = round(10 * sample.soc)
        alarms = self.alarm_bits | bits(
            (0, high >= limits[0]),
            (1, high >= limits[1]),
            (2, low <= limits[2]),
            (3, low <= limits[3]),
        )
        if command == 0x95:
            # Spare slots hold copies of real cells, and an old board always sends 16 frames.
            slots = 48 if self.is_old else 3 * math.ceil(len(cells) / 3)
            rows = batched(islice(cycle(cells), slots), 3, strict=True)
            return [bytes([n]) + words(*row) for n, row in enumerate(rows, 1)]
        texts = {0x62: b"20210222-1.01T", 0x63: b"DL-R32L-F035ST"}
        if command in (0x96, *texts):
            sevens = batched(texts.get(command, probes), 7, strict=False)
            return [bytes([n, *row]) for n, row in enumerate(sevens, 1)]
        single = {
            # The voltage is cut off, not rounded.
            0x90: words(sum(cells) // 100 if battery.voltage is None else 10 * sample.voltage, 0)
            + words(30000 + (-tenths if self.counts_discharge_up else tenths), soc),
            0x91: words(high) + bytes([cells.index(high) + 1, *words(low), cells.index(low) + 1]),
            0x92: bytes([max(probes, default=0), 1, min(probes, default=0), 1]),
            0x93: bytes([state, high < limits[1], low > limits[3], 0x71])
            + round(soc * battery.capacity).to_bytes(4),
            0x94: bytes([len(cells), len(probes), 0, 0, 2]) + words(battery.cycles),
            0x97: bytes(6),
            0x98: alarms.to_bytes(8, "little"),
            0x50: round(1000 * battery.capacity).to_bytes(4) + words(0, 3200),
            0x59: words(*limits),
            0x5A: words(*(each * len(cells) / 100 for each in limits)),
            0x5B: words(29200, 29000, 31200, 31500),
        }
        return [single[command]] if command in single else []

    def _frame(self, command: int, row: bytes) -> bytes:
        self._last_data = row + (self._last_data if self.is_old else bytes(8))[len(row) :]
        body = bytes([0xA5, self.address, command, 8]) + self._last_data
        return body + bytes([sum(body) % 256])

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if not self.own_request_size(frame) or sum(frame[:12]) % 256 != frame[12]:
            return None
        command, sample = frame[2], self.battery.measure(now)
        if abs(sample.current) >= _RESTING or self._flowed_at is None:
            self._flowed_at = now
        if not self.is_awake(now) or now - self._flowed_at > self.sleeps_after:
            return None
        if frame[1] != (0x80 if self.needs_dongle_address else 0x3F + self.address):
            return None
        if command not in _READS:
            self.forbidden.append(frame)
        if self.is_old and command < 0x90:
            return None
        frames = [self._frame(command, row) for row in self._rows(command, sample)]
        if command != 0x95 or not self.is_old:
            return b"".join(frames) or None
        # A stray byte and the end of the reply before come first.
        leftover = self._last_cell_frame
        self._last_cell_frame = b"\x7b" + frames[(len(sample.cells) - 1) // 3]
        return leftover + b"".join(frames)
