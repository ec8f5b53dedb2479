"""A record of all that is sent and heard on a link, for the report of a failed scan."""

import asyncio
from collections import deque
from dataclasses import dataclass

# The first events and the last are kept, each with so many of its bytes.
FIRST_KEPT = LAST_KEPT = 500
BYTES_KEPT = 256
# Pieces that arrive within so many seconds of each other are one event.
SAME_BURST = 0.04


@dataclass(slots=True)
class _Event:
    began: float
    ended: float
    kind: str
    baudrate: int
    data: bytes
    size: int


class WireLog:
    """Its size is bounded, however long the scan or noisy the line."""

    def __init__(self) -> None:
        """Start the clock."""
        self._now = asyncio.get_running_loop().time
        self._began = self._now()
        self._first: list[_Event] = []
        self._last = deque[_Event](maxlen=LAST_KEPT)
        self._count = 0

    def add(self, kind: str, baudrate: int, data: bytes = b"") -> None:
        """Enter bytes that were sent or heard, or what has become of the port."""
        now, events = self._now(), self._last or self._first
        if events and kind == events[-1].kind == "heard" and now - events[-1].ended < SAME_BURST:
            event = events[-1]
            event.data, event.ended = (event.data + data)[:BYTES_KEPT], now
            event.size += len(data)
            return
        event = _Event(now, now, kind, baudrate, data[:BYTES_KEPT], len(data))
        (self._first if self._count < FIRST_KEPT else self._last).append(event)
        self._count += 1

    def lines(self) -> list[str]:
        """Return a line for each event: seconds, baud rate, kind, size and bytes."""
        left_out = self._count - len(self._first) - len(self._last)
        gap = [f"... {left_out} events are left out ..."] * bool(left_out)
        return [*map(self._line, self._first), *gap, *map(self._line, self._last)]

    def _line(self, event: _Event) -> str:
        head = f"{event.began - self._began:8.3f} {event.baudrate:>6} {event.kind:<5}"
        if not event.size:
            return head
        return f"{head} {event.size:>4} {show_bytes(event.data)}"


def show_bytes(data: bytes) -> str:
    """Return an ASCII frame as its text, such as "~20024642E00202FD33", and all else in hex."""
    text = data.removesuffix(b"\r")
    return text.decode() if text.startswith(b"~") and text[1:].isalnum() else data.hex(" ")
