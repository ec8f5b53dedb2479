"""A Modbus slave, with the bad habits that any vendor's can have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
import struct
from typing import Literal

from ..battery import Battery, Sample
from ..frames import crc, rtu
from ..text_frames import is_text

# Input registers and coils are kept beside the holding registers, from these numbers on.
type Registers = dict[int, int]
_INPUTS, _COILS = 0x10000, 0x20000


class RefusalError(Exception):
    """Answer with this exception code."""


@dataclass
class Device:
    """A pack at an address. Subclasses give it a register map."""

    address: int = 1
    battery: Battery = field(default_factory=Battery)
    # Its serial numbers end in this, or else in its first address. With 0 they are blank.
    serial: int | None = None
    latency: float = 0.02
    asleep: bool = False
    # How a reply states its length: in one byte, or in two that count bytes or words.
    form: Literal["standard", "bytes", "words"] = "standard"
    # Registers that hold these values whatever the battery does, and that it lacks.
    pinned: Registers = field(default_factory=dict)
    missing: set[int] = field(default_factory=set)
    widest_read: int = 125
    # Ignores requests for so many seconds after a reply of its own, or after anybody's.
    deaf_for: float = 0.0
    deaf_after_others: bool = False
    deaf_until: float = 0.0
    # Says nothing where it should send an exception.
    mute: bool = False
    # Acknowledges a write and forgets it; holds no more than a limit; sleeps after so many.
    drops_writes: bool = False
    clamps: Registers = field(default_factory=dict)
    writes_left: int | None = None
    # Acknowledges a write at once, and holds it only so many seconds later.
    write_lag: float = 0.0
    # Its writable registers, and every write that reached it, as function, start and words.
    memory: Registers = field(default_factory=dict)
    writes: list[tuple[int, int, tuple[int, ...]]] = field(default_factory=list)
    # The requests that reached it, and that a program which only reads must never send.
    forbidden: list[bytes] = field(default_factory=list)
    _lagging: list[tuple[float, Registers]] = field(default_factory=list, init=False)
    _now: float = field(default=0.0, init=False)

    def advance(self, now: float) -> None:
        """Let the writes take effect whose time has come."""
        self._now = now
        while self._lagging and self._lagging[0][0] <= now:
            self.memory |= self._lagging.pop(0)[1]

    def live(self, sample: Sample) -> Registers:
        """Return the registers that are not in its memory."""
        raise NotImplementedError

    def registers(self, now: float) -> Registers:
        """Return all that can be read now."""
        return self.live(self.battery.measure(now)) | self.memory | self.pinned

    def is_awake(self, now: float) -> bool:
        """Tell whether it hears anything at all."""
        return not self.asleep and now >= self.deaf_until

    def hears(self, address: int) -> bool:
        """Tell whether it answers requests to this address."""
        return address == self.address

    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        """Return what it says to a frame on its bus, if anything."""
        is_modbus = not is_text(frame) and crc(frame[:-2]) == frame[-2:]
        return self.answer(frame[0], frame[1:-2], now) if is_modbus else None

    def own_request_size(self, data: bytes) -> int:
        """Return the size of the request in its own frames that these bytes begin with."""
        return 0

    def answer(self, address: int, pdu: bytes, now: float) -> bytes | None:
        """Return the frame that answers a request, if any."""
        if not (self.is_awake(now) and self.hears(address)):
            return None
        sender = self.sender(address)
        try:
            reply = self.serve(address, pdu, now)
        except RefusalError as refusal:
            return None if self.mute else rtu(sender, bytes([pdu[0] | 0x80, *refusal.args]))
        return None if self.asleep else rtu(self.acknowledger(sender), reply)

    def sender(self, asked: int) -> int:
        """Return the address that its reply carries."""
        return asked

    def acknowledger(self, sender: int) -> int:
        """Return the address that its reply carries once the request is carried out."""
        return sender

    def serve(self, address: int, pdu: bytes, now: float) -> bytes:
        """Carry out a request, and return the reply's function and data."""
        function, start, count = struct.unpack_from(">BHH", pdu)
        if function == 0x01:
            coils = self.read_coils(_COILS + start, count, now)
            return bytes([function, len(coils)]) + coils
        if function in (0x03, 0x04):
            start += _INPUTS * (function == 0x04)
            length: bytes = {
                "standard": bytes([2 * count & 0xFF]),
                "bytes": (2 * count & 0xFFFF).to_bytes(2),
                "words": count.to_bytes(2),
            }[self.form]
            return pdu[:1] + length + struct.pack(f">{count}H", *self.read(start, count, now))
        words = struct.unpack_from(f">{count}H", pdu, 6) if function == 0x10 else (count,)
        self.writes.append((function, start, words))
        if self.writes_left is not None:
            self.writes_left -= 1
            if self.writes_left < 0:
                self.asleep, self.writes_left = True, None
                return b""
        self.carry_out(function, start, words)
        return pdu[:5]

    def read(self, start: int, count: int, now: float) -> list[int]:
        """Return registers, or refuse."""
        if count > self.widest_read:
            raise RefusalError(2)
        registers = self.registers(now)
        wanted = range(start, start + count)
        if any(address in self.missing or address not in registers for address in wanted):
            raise RefusalError(2)
        return [registers[address] for address in wanted]

    def read_coils(self, start: int, count: int, now: float) -> bytes:
        """Return coils, eight to a byte with the first in the lowest bit, or refuse."""
        held = self.registers(now)
        if not held.keys() >= set(range(start, start + count)):
            raise RefusalError(2)
        number = sum(held[start + n] << n for n in range(count))
        return number.to_bytes(-(-count // 8), "little")

    def carry_out(self, function: int, start: int, words: Sequence[int]) -> None:
        """Obey any function but a read."""
        if function != 0x10:
            raise RefusalError(1)
        self.store(start, words)

    def store(self, start: int, words: Sequence[int]) -> None:
        """Put words into its memory."""
        new = dict(enumerate(words, start))
        if new.keys() - self.memory.keys() or new.keys() & self.missing:
            raise RefusalError(2)
        if not self.drops_writes:
            new = {at: min(word, self.clamps.get(at, word)) for at, word in new.items()}
            self._lagging.append((self._now + self.write_lag, new))
            self.advance(self._now)

    def limit(self, register: int) -> int:
        """Return a setting that has a sign."""
        word = self.memory[register]
        return word - 0x10000 * (word >= 0x8000)
