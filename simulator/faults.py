"""What adapters, gateways and long cables do to replies."""

from dataclasses import dataclass, field
import random
from typing import Literal, NamedTuple

from .frames import rtu
from .text_frames import is_text, text_frame

_FOREIGN = b"\x03\x04\x12\x34\x56\x78"


class Delivery(NamedTuple):
    """Bytes that reach the master, in pieces that are a pause apart."""

    delay: float
    pieces: list[bytes]
    pause: float = 0.0


@dataclass
class Faults:
    """The faults of one wire. A number N means that every Nth reply is hit."""

    echo: Literal["alone", "glued"] | None = None
    strays: int = 0
    pieces: int = 0
    pause: float = 0.15
    late: int = 0
    late_by: float = 0.7
    # A gateway sends an old reply of another size, its heartbeat, or another client's frame.
    replays: int = 0
    heartbeats: int = 0
    foreign: int = 0
    flipped: int = 0
    cut: int = 0
    lost: int = 0
    # An exception comes in its place: 06 for "busy", or 04 from a gateway that saw a bad CRC.
    busy: int = 0
    busy_code: int = 6
    # A gateway with a preset table has lost this block, or the whole bus.
    zeros: int = 0
    zeros_at: int | None = None
    # After so many seconds without a reply, a converting gateway sends exception 0B.
    gateway_timeout: float | None = None
    # With a seed, each fault hits one reply in N at random.
    seed: int | None = None
    _count: int = 0
    _by_size: dict[int, bytes] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        """Seed the choice of replies and bits."""
        self._random = random.Random(self.seed or 0)

    def _hits(self, every: int) -> bool:
        if self.seed is None:
            return every > 0 and self._count % every == 0
        return every > 0 and self._random.randrange(every) == 0

    def spoil(self, request: bytes, reply: bytes) -> Delivery:
        """Return what becomes of a reply."""
        self._count += 1
        text = is_text(reply)
        before = request if self.echo == "glued" else b""
        if self._hits(self.heartbeats):
            before += b"\x00\x01usr-w610 a4:cf:12:00:00:01\r\n"
        if self._hits(self.foreign):
            before += text_frame(2, 0, b"\x12\x34", "20..46") if text else rtu(200, _FOREIGN)
        if self._hits(self.replays):
            # Sizes a byte apart can be the same count in another length form.
            others = [old for size, old in self._by_size.items() if abs(size - len(reply)) > 1]
            before += self._random.choice(others) if others else b""
        if reply[1] == 0x03 or (text and len(reply) > 18):
            self._by_size[len(reply)] = reply
        if text and self._hits(self.busy):
            reply = text_frame(int(reply[3:5], 16), 0x02, kind=f"{reply[1:3].decode()}..46")
        elif not text and self._hits(self.busy):
            reply = rtu(reply[0], bytes([request[1] | 0x80, self.busy_code]))
        start = int.from_bytes(request[2:4])
        if reply[1] == 0x03 and self._hits(self.zeros) and self.zeros_at in (None, start):
            size = 2 * request[5]
            reply = rtu(reply[0], reply[1 : -2 - size] + bytes(size))
        if self._hits(self.flipped):
            bit = self._random.randrange(8 * len(reply))
            reply = (int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply))
        if self._hits(self.cut):
            reply = reply[: self._random.randrange(1, len(reply) - 1)]
        if self._hits(self.lost):
            reply = b""
        if self._hits(self.strays):
            stray = self._random.choice((b"\x00", b"\xff"))
            reply = stray + reply + self._random.choice((b"\x00", b"\xff", b"\x00\x00"))
        delay = self.late_by if self._hits(self.late) else 0.0
        if self._hits(self.pieces) and len(reply) > 2:
            first, second = sorted(self._random.sample(range(1, len(reply)), 2))
            parts = [before + reply[:first], reply[first:second], reply[second:]]
            return Delivery(delay, parts, self.pause)
        return Delivery(delay, [before + reply])


def every_fault(seed: int, rarity: int = 25) -> Faults:
    """Return all faults mixed at random."""
    kinds = (
        "strays",
        "pieces",
        "late",
        "replays",
        "heartbeats",
        "foreign",
        "flipped",
        "cut",
        "lost",
        "busy",
    )
    faults = Faults(echo="glued" if seed % 2 else None, seed=seed)
    for kind in kinds:
        setattr(faults, kind, rarity)
    return faults
