"""A record of all that is sent and heard on a link, for the report of a failed scan."""

import asyncio
from collections import deque
from dataclasses import dataclass
import re

# The first events and the last are kept, each with so many of its bytes.
FIRST_KEPT = LAST_KEPT = 500
BYTES_KEPT = 256
# Pieces that arrive within so many seconds of each other are one event.
SAME_BURST = 0.04

HIDDEN = "xx"
LONGEST_PASSCODE = 16
# Three characters in a row, or fewer that are padded with NULs or cut off at either end.
_MAY_BE_PASSCODE = re.compile(rb"[ -~]{3,}[\r\n]?|\A[ -~]+|[ -~]+(?=\0{7}|\0*\Z)")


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
        # Our own requests, which hold no secret when the adapter echoes them.
        self._sent: set[bytes] = set()

    def add(self, kind: str, baudrate: int, data: bytes = b"") -> None:
        """Enter bytes that were sent or heard, or what has become of the port."""
        now, events = self._now(), self._last or self._first
        if events and kind == events[-1].kind == "heard" and now - events[-1].ended < SAME_BURST:
            event = events[-1]
            event.data, event.ended = (event.data + data)[:BYTES_KEPT], now
            event.size += len(data)
            return
        self._sent.update([data] * (kind == "sent"))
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
        show = show_bytes if event.data in self._sent else show_heard
        return f"{head} {event.size:>4} {show(event.data)}"


def show_bytes(data: bytes) -> str:
    """Return an ASCII frame as its text, such as "~20024642E00202FD33", and all else in hex."""
    text = data.removesuffix(b"\r")
    return text.decode() if text.startswith(b"~") and text[1:].isalnum() else data.hex(" ")


def show_heard(data: bytes) -> str:
    """As `show_bytes`, but hide what may be a JK's passcode, also in a damaged or cut frame.

    Text stays if it is an ASCII frame, a whole line such as a gateway's greeting, or so long that
    it cannot be a passcode.
    """
    if (shown := show_bytes(data)).startswith("~"):
        return shown
    octets = shown.split()
    for match in _MAY_BE_PASSCODE.finditer(data):
        text = match[0]
        is_line = text.startswith(b"~2") or (text.endswith((b"\r", b"\n")) and b"\0\0" not in data)
        if not (is_line or LONGEST_PASSCODE < len(text) == len(data)):
            octets[match.start() : match.end()] = [HIDDEN] * len(text)
    return " ".join(octets)
