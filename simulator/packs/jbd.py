"""A JBD board on its UART."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, override

from ..battery import Sample
from ..frames import bits, kelvin, words
from .device import Device

_DOZES_AFTER = 30.0
_CELL_OVER, _CELL_UNDER = {"lfp": 3.65, "nmc": 4.25}, 2.5


@dataclass
class Jbd(Device):
    """It has no address, and loses the first request after half a minute of quiet."""

    name: str | None = "JBD-SP04S034-L4S-200A-B-U"
    # A board of 2017 puts A5 where the command belongs.
    is_old: bool = False
    # What follows the probes: nothing, newer firmware's nine bytes, or a clone's own.
    extension: Literal["none", "newer", "clone"] = "newer"
    # Where it says that it counts in 0.1 A and 0.1 Ah, if it does.
    large_units: Literal["switches", "humidity"] | None = None
    # Protection bits that are set whatever the battery does, and the cells that it balances.
    protections: int = 0
    balanced: Sequence[int] = ()
    # Its charge MOSFET has been switched off by command.
    is_locked: bool = False
    _awake_until: float = field(default=-1.0, init=False)

    @override
    def own_request_size(self, data: bytes) -> int:
        size = 7 + sum(data[3:4])
        return size * (data[:2] in (b"\xdd\xa5", b"\xdd\x5a") and len(data) >= size)

    def _basics(self, sample: Sample) -> bytes:
        battery, per_unit = self.battery, 10 if self.large_units else 100
        is_high = max(sample.cells) >= _CELL_OVER[battery.chemistry]
        is_low = min(sample.cells) <= _CELL_UNDER
        protections = self.protections | bits((0, is_high), (1, is_low), (12, self.is_locked))
        switches = bits(
            (0, not (is_high or self.is_locked)),
            (1, not is_low),
            (7, self.large_units == "switches"),
        )
        balanced = sum(1 << cell - 1 for cell in self.balanced)
        remaining, full = per_unit * sample.remaining, per_unit * battery.capacity
        humidity = 0x88 * (self.large_units == "humidity")
        return (
            words(100 * sample.voltage, per_unit * sample.current, remaining, full, battery.cycles)
            + words(0x2C7C, balanced, balanced >> 16, protections)
            + bytes([0x25, round(sample.soc), switches, len(sample.cells), battery.probes])
            + words(*map(kelvin, sample.temperatures))
            + {
                "none": b"",
                "newer": bytes([humidity]) + words(0, full, remaining, 0),
                "clone": b"\x99" + words(0x0FFF, 1, 2, 3),
            }[self.extension]
        )

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if not self.is_awake(now):
            return None
        was_awake, self._awake_until = now < self._awake_until, now + _DOZES_AFTER
        if not self.own_request_size(frame) or frame[-3:] != words(-sum(frame[2:-3])) + b"\x77":
            return None
        command, sample = frame[2], self.battery.measure(now)
        if frame[1] == 0x5A or command not in (0x03, 0x04, 0x05, 0xAA):
            self.forbidden.append(frame)
        if not was_awake or (command == 0x05 and self.name is None):
            return None
        data = {
            0x03: self._basics(sample),
            0x04: words(*(1000 * cell for cell in sample.cells)),
            0x05: (self.name or "").encode(),
            0xAA: bytes(24),
        }.get(command, b"")
        covered = bytes([0 if data else 0x80, len(data)]) + data
        return bytes(
            [0xDD, 0xA5 if self.is_old else command, *covered, *words(-sum(covered)), 0x77]
        )
