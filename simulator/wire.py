"""The RS485 line: it carries bytes at the baud rate, to everyone who is attached."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from itertools import batched, zip_longest
from typing import NamedTuple

from .faults import Faults
from .frames import rtu
from .packs import Device

# A USB adapter hands over what it has received this often.
BATCH = 0.016
HISTORY = 4000

type Tap = Callable[[bytes], None]


class Heard(NamedTuple):
    """A request, when it began, and for how long the line had been silent."""

    time: float
    frame: bytes
    gap: float


class Wire:
    """A bus with packs on it."""

    def __init__(
        self, devices: Iterable[Device] = (), faults: Faults | None = None, baudrate: int = 9600
    ) -> None:
        """Wire the packs in parallel."""
        self.devices = list(devices)
        self.faults = faults or Faults()
        self.taps: list[Tap] = []
        # What the masters on its ports have sent. An inverter's requests are not listed.
        self.heard: deque[Heard] = deque(maxlen=HISTORY)
        self.requests = 0
        self.bytes_received = 0
        self.baudrate = baudrate
        self.byte_time = 10 / baudrate
        self._silent_from = 0.0
        self._timers: set[asyncio.TimerHandle] = set()

    def after(self, delay: float, action: Callable[[], None]) -> None:
        """Do something later, unless the wire is closed by then."""

        def run() -> None:
            self._timers.discard(timer)
            action()

        timer = asyncio.get_running_loop().call_later(delay, run)
        self._timers.add(timer)

    def close(self) -> None:
        """Drop whatever is still on its way."""
        while self._timers:
            self._timers.pop().cancel()

    def send(self, data: bytes, tap: Tap | None = None) -> float:
        """Put bytes on the line once it is free, and return how long they take from now."""
        now = asyncio.get_running_loop().time()
        delay = max(self._silent_from - now, 0)
        for batch in batched(data, max(int(BATCH / self.byte_time), 1), strict=False):
            delay += len(batch) * self.byte_time
            self.after(delay, partial(tap or self._deliver, bytes(batch)))
        self._silent_from = now + delay
        return delay

    def _deliver(self, data: bytes) -> None:
        for tap in list(self.taps):
            tap(data)

    def request(self, frame: bytes, convert: Tap | None = None) -> None:
        """Carry a request from a port. A converting gateway gets the reply in one piece."""
        now = asyncio.get_running_loop().time()
        self.requests += 1
        self.heard.append(Heard(now, frame, now - self._silent_from))
        took = len(frame) * self.byte_time
        self._silent_from = max(self._silent_from, now + took)
        if self.faults.echo == "alone" and convert is None:
            self.after(took, partial(self._deliver, frame))
        self.answer(frame, took, convert)

    def answer(self, frame: bytes, delay: float, convert: Tap | None = None) -> bool:
        """Let the packs answer a request that ends after a delay, and tell whether any does."""
        now = asyncio.get_running_loop().time()
        for device in self.devices:
            device.advance(now)
        replies = [
            (device, reply)
            for device in self.devices
            if (reply := device.reply_to(frame, now, self.devices))
        ]
        if not replies:
            if self.faults.echo == "glued" and convert is None:
                self.after(delay, partial(self._deliver, frame))
            if convert and self.faults.gateway_timeout:
                report = rtu(frame[0], bytes([frame[1] | 0x80, 0x0B]))
                self.after(self.faults.gateway_timeout, partial(convert, report))
            return False
        sender, reply = replies[0]
        latency = sender.latency
        for device in self.devices:
            if device.deaf_for and (device.deaf_after_others or device is sender):
                end = now + delay + latency + len(reply) * self.byte_time
                device.deaf_until = end + device.deaf_for
        for _, other in replies[1:]:
            # Two drivers are never quite in step, and each pulls the line low.
            reply = bytes(a & b for a, b in zip_longest(reply, b"\xff" + other, fillvalue=0xFF))
        delivery = self.faults.spoil(frame, reply)
        delay += latency + delivery.delay
        if convert:
            whole = b"".join(delivery.pieces)
            self.after(delay + len(whole) * self.byte_time, partial(convert, whole))
            return True
        for piece in delivery.pieces:
            self.after(delay, partial(self._send_piece, piece))
            delay += len(piece) * self.byte_time + delivery.pause
        return True

    def _send_piece(self, piece: bytes) -> None:
        self.send(piece)
