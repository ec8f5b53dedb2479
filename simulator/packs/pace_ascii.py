"""PACE's boards on their RS232 and pack-to-pack jacks, and packs that only look like them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
import struct
from typing import Literal, override

from ..battery import Sample
from ..frames import bits
from ..text_frames import open_text, text_frame
from .device import Device, RefusalError
from .pace import Pace, stamp

# By the command that reads each: the one that writes it, whether it has an enable byte, and
# its fields. "t" is a temperature, "n" reads negative, and "b" is one byte.
_GROUPS = {
    0xD5: (0xD4, True, "60 61 62 b63"),
    0xD1: (0xD0, True, "64 65 66 b67"),
    0xD7: (0xD6, True, "68 69 70 b71"),
    0xD3: (0xD2, True, "72 73 74 b75"),
    0xD9: (0xD8, True, "76 77 b78"),
    0xDB: (0xDA, True, "n79 n80 b81"),
    0xE3: (0xE2, False, "82 b83 113 b114"),
    0xDD: (0xDC, True, "t84 t85 t86 t87 t88 t89"),
    0xDF: (0xDE, True, "t90 t91 t92 t93 t94 t95"),
    0xE1: (0xE0, True, "t96 t97 t98"),
    0xE7: (0xE6, True, "t102 t103 t104 t99 t100 t101"),
    0xB6: (0xB5, False, "105 106"),
    0xAF: (0xAE, False, "107 108 b112"),
    0xA0: (0xA8, False, "109 110"),
    0xE5: (0xE4, False, "b111"),
}
_READ_BY_WRITE = {write: read for read, (write, _, _) in _GROUPS.items()}


def _words(*values: float) -> bytes:
    return b"".join((round(value) & 0xFFFF).to_bytes(2) for value in values)


def _counted(*values: float) -> bytes:
    return bytes([len(values)]) + _words(*values)


@dataclass
class PaceAscii(Pace):
    """A pack of a bank. The master answers for all on its wire, and has one that sleeps absent."""

    latency: float = 0.055
    # The cable is in its RS232 jack. By default it is in the master's.
    cabled: bool | None = None
    # The cable is in a pack-to-pack jack, where each pack answers for itself.
    on_link: bool = False
    # The cable is in its inverter jack, which speaks Modbus.
    on_modbus: bool = False
    # As the master, it numbers the packs that are on in the order of the chain, without gaps.
    numbers_packs: bool = False
    # Answers only requests to its own ADR, or to that and to 0.
    heeds_address: bool = False
    also_at_zero: bool = False
    # What it puts where the number that was asked for belongs, as TDT-6032 boards do.
    states: Literal["number", "zero", "count", "ff"] = "number"
    # Gives its own values whichever pack is asked for.
    ignores_number: bool = False
    # Takes the delay of the charge current from a byte beyond a write in the old layout.
    newer_writes: bool = False
    tail: int = 14
    status_tail: bytes = b"\x31"
    # With four probes or fewer in all, it has none of the MOSFETs or the air.
    other_probes: bool = True
    # For all packs it announces their number, and sends only its own record, or nothing.
    clone: bool = False
    ignores_all: bool = False
    # The groups, by the commands that read them, that are off, longer, or unknown to it.
    disabled: set[int] = field(default_factory=set)
    longer: set[int] = field(default_factory=set)
    unknown: set[int] = field(default_factory=set)
    forced_off: set[int] = field(default_factory=set)
    shows_forced: bool = True
    # The command and INFO of each request that changes anything.
    commands: list[tuple[int, bytes]] = field(default_factory=list)

    def _analog(self, sample: Sample) -> bytes:
        battery = self.battery
        probes = [*sample.temperatures, *[sample.mosfet, sample.ambient] * self.other_probes]
        capacity, cycles = 100 * battery.capacity, battery.cycles
        design = 100 * (battery.design_capacity or battery.capacity)
        if self.asleep:
            sample = replace(sample, current=0, voltage=0, remaining=0)
            probes, capacity, cycles, design = [0] * len(probes), 0, 0, 0
        tail = bytes([round(sample.soc)]) + _words(*[capacity] * 4) + b"\x63"
        return (
            _counted(*(0 if self.asleep else 1000 * cell for cell in sample.cells))
            + _counted(*(2730 + 10 * probe for probe in probes))
            + _words(100 * sample.current, 1000 * sample.voltage, 100 * sample.remaining)
            + bytes([(2, 3, 9)[self.address % 3]])
            + _words(capacity, cycles, design)
            + (tail + _words(1000 * sample.voltage)).ljust(26, b"\0")[: self.tail]
        )

    def _nine_bytes(self, warning: int, tripped: int, state: int, balance: int = 0) -> bytes:
        mosfets = bits(
            (1, state >> 10 & 1 and 0x9A not in self.forced_off),
            (2, state >> 11 & 1 and 0x9B not in self.forced_off),
        )
        others = bits((0, state >> 12 & 1), (4, state >> 14 & 1), (7, state >> 15))
        control = bits((1, 0x9A in self.forced_off), (2, 0x9B in self.forced_off))
        middle = bytes([mosfets | others, 0x30 | control * self.shows_forced, state & 0xFF])
        return struct.pack("<H3sHH", tripped, middle, balance, warning)

    def _status(self, sample: Sample) -> bytes:
        live = self.live(sample) | self.pinned
        nine = bytes(9) if self.asleep else self._nine_bytes(*(live[at] for at in range(9, 13)))
        cells = len(sample.cells)
        return bytes([cells, *[0] * cells, 6, *[0] * 9]) + nine + self.status_tail

    def _record(self, command: int, now: float) -> bytes:
        sample = self.battery.measure(now)
        return self._analog(sample) if command == 0x42 else self._status(sample)

    def _values(self, command: int, number: int, now: float, bus: Sequence[Device]) -> bytes | None:
        slots = [self]
        if self.address == 1 and not self.on_link:
            packs = {each.address: each for each in bus if isinstance(each, PaceAscii)}
            empty = replace(self, asleep=True)
            slots = [packs.get(n, empty) for n in range(1, max(packs) + 1)]
            slots = [each for each in slots if not (self.numbers_packs and each.asleep)]
        stated = {"zero": 0, "count": len(slots), "ff": 0xFF}.get(self.states)
        if number == 0xFF:
            count = len(slots) if stated is None else stated
            records = (each._record(command, now) for each in slots[: 1 if self.clone else None])  # noqa: SLF001
            return None if self.ignores_all else bytes([0, count]) + b"".join(records)
        if self.on_link or self.ignores_number:
            pack = self
        else:
            pack = slots[number - 1] if 0 < number <= len(slots) else replace(self, asleep=True)
        return bytes([0, number if stated is None else stated]) + pack._record(command, now)  # noqa: SLF001

    def _read_group(self, command: int) -> bytes:
        _, has_enable, fields = _GROUPS[command]
        info = bytes([command not in self.disabled] * has_enable)
        for name in fields.split():
            word = self.memory[int(name.lstrip("btn"))]
            word = word + 2730 if name[0] == "t" else -word if name[0] == "n" else word
            info += bytes([word]) if name[0] == "b" else _words(word)
        return info + _words(60) * (command in self.longer)

    def _write_group(self, command: int, info: bytes) -> None:
        _, has_enable, fields = _GROUPS[command]
        if len(info) != (3 if command == 0xE3 else len(self._read_group(command))):
            raise RefusalError(5)
        if self.newer_writes and command == 0xD9:
            info = info[:-1] + b"\xfa"
        if has_enable:
            (self.disabled.discard if info[0] else self.disabled.add)(command)
        rest = info[has_enable:]
        for name in fields.split():
            size = 1 if name[0] == "b" else 2
            if rest:
                word = int.from_bytes(rest[:size]) - 2730 * (name[0] == "t")
                self.store(int(name.lstrip("btn")), [word & 0xFFFF])
            rest = rest[size:]

    @override
    def record(self, time: datetime, sample: Sample) -> list[int]:
        return super().record(time, sample) + [round(1000 * cell) for cell in sample.cells[16:]]

    def _history(self, index: int) -> bytes:
        if self.log is None:
            raise RefusalError(4)
        if index >= len(self.log):
            return b""
        *head, current, voltage, remaining, full = self.log[index][:7]
        *row, cycles, warning, tripped, state = self.log[index][7:33]
        nine = self._nine_bytes(warning, tripped, state)
        return (
            _words(*head)
            + _counted(*row[: min(self.battery.cell_count, 16)], *self.log[index][33:])
            + _counted(*(word + 2730 for word in row[16:]))
            + _words(current, 10 * voltage, remaining, full)
            + bytes(nine[n - 1] for n in (1, 2, 5, 8, 9, 3))
            + _words(cycles, -1, -1)
        )

    def _switch(self, command: int, off: int, now: float) -> bytes:
        sample = self.battery.measure(now)
        against = sample.current < -0.3 if command == 0x9A else sample.current > 0.3
        if off and (against or self.forced_off - {command}):
            raise RefusalError(9, self._status(sample)[-7 - len(self.status_tail)])
        if not self.drops_writes:
            self.forced_off = self.forced_off | {command} if off else self.forced_off - {command}
        return self._status(sample)[-7 - len(self.status_tail) :][:1]

    def _carry_out(self, command: int, info: bytes, now: float) -> bytes:
        if command in _GROUPS:
            return self._read_group(command)
        match command:
            case 0xC1:
                return self.version.encode().ljust(20, b"\0")
            case 0xC2:
                return _words(*(self.memory[at] for at in range(160, 180)))
            case 0xB1:
                return _words(*stamp(self.local_time() + self.clock_ahead))
            case 0xA1:
                return self._history(int.from_bytes(info))
        self.commands.append((command, info))
        if command in (0x9A, 0x9B):
            return self._switch(command, info[0], now)
        if command == 0xB2:
            self.store(56, struct.unpack(">3H", info))
        elif command in _READ_BY_WRITE:
            self._write_group(_READ_BY_WRITE[command], info)
        else:
            raise RefusalError(4)
        return b""

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if self.on_modbus:
            return super().reply_to(frame, now, bus)
        if self.asleep or now < self.deaf_until or not (request := open_text(frame)):
            return None
        kind, address, command, info = request
        cabled = self.address <= 1 if self.cabled is None else self.cabled
        if kind != "25..46" or not (address == self.address > 1 if self.on_link else cabled):
            return None
        if self.heeds_address and address not in (self.address, *[0] * self.also_at_zero):
            return None
        try:
            if command in self.unknown:
                raise RefusalError(4)  # noqa: TRY301
            if command in (0x42, 0x44):
                reply = self._values(command, info[0], now, bus)
            else:
                reply = bytes([self.address]) if command == 0x90 else None
                reply = reply or self._carry_out(command, info, now)
        except RefusalError as refusal:
            code, *more = refusal.args
            return None if self.mute else text_frame(self.address, code, bytes(more))
        return None if reply is None else text_frame(self.address, 0, reply)


@dataclass
class Recording(Device):
    """Answers the requests that it has a reply to, and any other with `otherwise`."""

    replies: dict[bytes, bytes] = field(default_factory=dict)
    otherwise: bytes | None = None
    # The ADRs at which it says `otherwise`, if not at all of them.
    addresses: set[int] | None = None

    @override
    def own_request_size(self, data: bytes) -> int:
        return next((len(each) for each in self.replies if data.startswith(each)), 0)

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        if frame in self.replies or not (request := open_text(frame)):
            return self.replies.get(frame)
        kind, address, command, info = request
        # Whatever is no request for values reaches the cabled pack, at any ADR.
        others = () if command in (0x42, 0x44) or kind != "25..46" else range(16)
        alike = (self.replies.get(text_frame(at, command, info, kind)) for at in others)
        is_heard = self.addresses is None or address in self.addresses
        return next(filter(None, alike), self.otherwise if is_heard else None)
