"""One master's connection to a wire, with the habits that a gateway between them can have."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
import random
import struct

from .frames import crc, cut_requests, rtu
from .wire import Tap, Wire

_CACHE_LATENCY = 0.004
_FRAME_TIMEOUT = 0.1


@dataclass
class Habits:
    """How a gateway behaves. By default it is a plain cable."""

    # Seconds that the network adds to each round trip.
    delay: float = 0.0
    # Hangs up after so many seconds without a byte from the master.
    idle: float | None = None
    # Says this to each new connection, and hangs up.
    turns_away: bytes | None = None
    # Says this to each new connection, and stays.
    greeting: bytes = b""
    # Returns these bytes after every request, at any baud rate, and whether or not a pack answers.
    junk_echo: bytes = b""
    # Answers every request with exception 0A.
    no_path: bool = False
    # Repeats a reply so often from its memory, then lets one request time out.
    repeats: int = 0
    # Every Nth reply has the id of the transaction before.
    stale_id: int = 0
    # Is added to the id of every reply.
    id_offset: int = 0
    memory: dict[bytes, tuple[bytes, int]] = field(default_factory=dict)


class Session:
    """Transparent, or converting to Modbus TCP."""

    def __init__(
        self,
        wire: Wire,
        send: Tap,
        *,
        modbus_tcp: bool = False,
        habits: Habits | None = None,
        hang_up: Callable[[], None] = lambda: None,
    ) -> None:
        """Attach to the wire."""
        self.on_nonsense: Callable[[], None] = lambda: None
        # The master's baud rate, where it sets one.
        self.baudrate: Callable[[], int] = lambda: wire.baudrate
        self._wire = wire
        self._send = send
        self._modbus_tcp = modbus_tcp
        self._habits = habits or Habits()
        self._hang_up = hang_up
        self._buffer = bytearray()
        self._received_at = 0.0
        self._attached = True
        self._transactions = [0, 0]
        self._converted = 0
        self._tapped = not (modbus_tcp or self._habits.repeats)
        if self._tapped:
            wire.taps.append(self._pass_on)
        if greeting := self._habits.turns_away:
            self.detach()
            wire.after(0.005, partial(send, greeting))
            wire.after(0.01, hang_up)
        if self._habits.greeting:
            wire.after(0.005, partial(self._arrive, self._habits.greeting))
        self._watch_idleness()

    def _watch_idleness(self) -> None:
        if self._habits.idle:
            self._active_at = asyncio.get_running_loop().time()
            self._wire.after(self._habits.idle, partial(self._idled, self._active_at))

    def _idled(self, since: float) -> None:
        if self._attached and self._active_at == since:
            self._hang_up()

    def _pass_on(self, data: bytes) -> None:
        if (ratio := self.baudrate() / self._wire.baudrate) != 1:
            data = random.Random(data).randbytes(max(round(len(data) * min(ratio, 2)), 1))
        if self._habits.delay:
            self._wire.after(self._habits.delay, partial(self._arrive, data))
        else:
            self._arrive(data)

    def _arrive(self, data: bytes) -> None:
        if self._attached:
            self._send(data)

    def receive(self, data: bytes) -> None:
        """Take bytes from the master."""
        if not self._attached:
            return
        self._watch_idleness()
        self._wire.bytes_received += len(data)
        if junk := self._habits.junk_echo:
            self._wire.after(len(data) * 10 / self.baudrate(), partial(self._arrive, junk))
        if self.baudrate() != self._wire.baudrate:
            return
        # A pack takes the silence before a request for the end of whatever it could not read.
        if asyncio.get_running_loop().time() - self._received_at > _FRAME_TIMEOUT:
            self._buffer.clear()
        self._received_at = asyncio.get_running_loop().time()
        self._buffer += data
        if self._modbus_tcp:
            self._convert()
        else:
            for frame in cut_requests(self._buffer, self._own_request_size):
                self._request(frame, None if self._tapped else self._pass_on)

    def _own_request_size(self, data: bytes) -> int:
        return max((device.own_request_size(data) for device in self._wire.devices), default=0)

    def _request(self, frame: bytes, reply: Tap | None) -> None:
        habits, wire = self._habits, self._wire
        if habits.no_path and reply:
            wire.after(_CACHE_LATENCY, partial(reply, rtu(frame[0], bytes([frame[1] | 0x80, 10]))))
        elif not (habits.repeats and reply and frame[1] == 3):
            wire.request(frame, reply)
        elif frame not in habits.memory:
            wire.request(frame, partial(self._remember, frame, reply))
        elif (kept := habits.memory.pop(frame))[1]:
            habits.memory[frame] = kept[0], kept[1] - 1
            wire.after(_CACHE_LATENCY, partial(reply, kept[0]))

    def _remember(self, request: bytes, reply: Tap, frame: bytes) -> None:
        self._habits.memory[request] = frame, self._habits.repeats
        reply(frame)

    def _convert(self) -> None:
        buffer = self._buffer
        while len(buffer) >= 8:
            transaction, protocol, length = struct.unpack_from(">HHH", buffer)
            if protocol or not 6 <= length <= len(buffer) - 6:
                buffer.clear()
                self.on_nonsense()
                return
            self._transactions = [self._transactions[1], transaction]
            self._converted += 1
            stale = self._habits.stale_id and self._converted % self._habits.stale_id == 0
            reply = partial(
                self._wrap, (self._transactions[not stale] + self._habits.id_offset) & 0xFFFF
            )
            self._request(rtu(buffer[6], bytes(buffer[7 : 6 + length])), reply)
            del buffer[: 6 + length]

    def _wrap(self, transaction: int, frame: bytes) -> None:
        if len(frame) > 4 and crc(frame[:-2]) == frame[-2:]:
            self._pass_on(struct.pack(">HHH", transaction, 0, len(frame) - 2) + frame[:-2])

    def detach(self) -> None:
        """Pass nothing on any more, in either direction."""
        if self._attached and self._tapped:
            self._wire.taps.remove(self._pass_on)
        self._attached = False
