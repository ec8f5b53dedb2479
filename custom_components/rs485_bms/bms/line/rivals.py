"""Noticing that another master uses the line, whatever it speaks."""

from collections import deque
from collections.abc import Container
from enum import StrEnum
import math
import re
from typing import NamedTuple

from .checksums import sealed_sizes, text_sum

# One frame can be a gateway's leftover; so many within the window are a master.
REPEATS = 3
WINDOW = 60.0
QUIET = 60.0
# Longer than the pause between two batches of a USB adapter.
BURST_GAP = 0.04
LONGEST_BINARY = 256
LONGEST_TEXT = 4200
KINDS_KEPT = 64

_TEXT_FRAME = re.compile(rb"~([0-9A-Fa-f]{12,})([0-9A-Fa-f]{4})\r")
_STRAYS = b"\x00\xff"
_MODBUS_FUNCTIONS = (0x03, 0x04, 0x06, 0x10)
_PACE_VERSION = "25"
_PACE_LINK_FUNCTION = 0x45


class Tongue(StrEnum):
    """What another master speaks. The value is the key of the message that names it."""

    MODBUS = "other_master"
    PACE_TEXT = "ascii_chatter"
    PACE_BINARY = "link_jack_binary"
    OTHER_TEXT = "pylontech_master"
    OTHER_BINARY = "foreign_master"


class Talk(NamedTuple):
    """A kind of frame: its tongue, and its version or function in hex."""

    tongue: Tongue
    code: str = ""


def _binary_talk(function: int) -> Talk:
    if function in _MODBUS_FUNCTIONS:
        return Talk(Tongue.MODBUS)
    tongue = Tongue.PACE_BINARY if function == _PACE_LINK_FUNCTION else Tongue.OTHER_BINARY
    return Talk(tongue, f"{function:02X}")


class RivalWatch:
    """Looks for frames among the bytes that were no answer to ours.

    A CRC fits one in 65,536 runs of bytes by chance, and a heartbeat repeats that chance
    for ever. So a binary frame of unknown size counts only where it fills a burst of
    bytes, or is followed by its reply.
    """

    def __init__(self, ignored: Container[int] = ()) -> None:
        """Start with a line of our own. Frames with an ignored function may be stray replies."""
        self.heard: Talk | None = None
        # The most frames of one kind within the window.
        self.most = 0
        self._ignored = ignored
        self._recent: dict[tuple[Talk, int], deque[float]] = {}
        self._yield_until = -math.inf
        self._text = b""
        self._burst: bytes | None = None
        self._fed_at = -math.inf

    def active(self, now: float) -> bool:
        """Tell whether we must keep silent."""
        return now < self._yield_until

    def feed(self, data: bytes, now: float) -> None:
        """Take in bytes."""
        self._feed_text(data, now)
        if now - self._fed_at > BURST_GAP:
            self._burst = b""
        self._fed_at = now
        if self._burst is not None:
            self._feed_burst(self._burst + data, now)

    def _feed_text(self, data: bytes, now: float) -> None:
        text, _, rest = (self._text + data).rpartition(b"\r")
        for body, checksum in _TEXT_FRAME.findall(text + b"\r"):
            if text_sum(body) == int(checksum, 16):
                version = body[:2].decode().upper()
                tongue = Tongue.PACE_TEXT if version == _PACE_VERSION else Tongue.OTHER_TEXT
                self.hear(Talk(tongue, version), now)
        _, tilde, begun = rest.rpartition(b"~")
        self._text = tilde + begun if tilde and len(begun) < LONGEST_TEXT else b""

    def _feed_burst(self, burst: bytes, now: float) -> None:
        while found := _first_frame(burst):
            frame, burst = found
            if frame[1] < 0x80 and frame[1] not in self._ignored:
                self.hear(_binary_talk(frame[1]), now, len(frame))
        self._burst = burst if len(burst) <= LONGEST_BINARY else None

    def hear(self, talk: Talk, now: float, size: int = 0) -> None:
        """Count a frame. A request and its reply differ in size, and are not a repeat."""
        if len(self._recent) > KINDS_KEPT:
            del self._recent[next(iter(self._recent))]
        recent = self._recent.setdefault((talk, size), deque(maxlen=REPEATS))
        recent.append(now)
        count = sum(now - time <= WINDOW for time in recent)
        if count >= self.most:
            self.heard, self.most = talk, count
        if count == REPEATS or (self.active(now) and talk == self.heard):
            self._yield_until = now + QUIET


def _first_frame(burst: bytes) -> tuple[bytes, bytes] | None:
    """Return the frame that a burst begins with, and what follows it."""
    for data in (burst, burst[1:]) if burst[:1] in (b"\x00", b"\xff") else (burst,):
        for size in sealed_sizes(data[:LONGEST_BINARY]):
            rest = data[size:]
            ends = len(rest) <= 2 and not rest.strip(_STRAYS)
            if size >= 4 and data[1] and (ends or rest[:2] == data[:2]):
                return data[:size], rest
    return None
