"""Frames of text between a tilde and a CR, as PACE and its look-alikes have them."""

import re
from typing import NamedTuple

from ..line.checksums import text_sum

VERSION = 0x25
FAMILY = 0x46

GOOD = 0x00
# Our request has reached the pack damaged.
TRY_AGAIN_CODES = (0x02, 0x03)
UNKNOWN_COMMAND = 0x04
BAD_DATA = 0x06

# All but INFO, and the most characters of INFO that the length field can count.
OVERHEAD = 18
LONGEST = OVERHEAD + 0xFFF

_FIRST_COMMAND = 0x40
_NO_LINK = 0x91
_SHORT_INFO = 8
_FRAME = re.compile(rb"~((?:[0-9A-Fa-f]{2}){6,})([0-9A-Fa-f]{4})\r")


def _length_field(characters: int) -> int:
    nibbles = (characters >> 8) + (characters >> 4 & 0xF) + (characters & 0xF)
    return (-nibbles & 0xF) << 12 | characters


class Frame(NamedTuple):
    """A request with its command as the code, or a reply with its return code."""

    address: int
    code: int
    info: bytes = b""
    version: int = VERSION
    family: int = FAMILY

    @property
    def is_pace(self) -> bool:
        """Tell it from the look-alikes, whose values have other scales and places."""
        return (self.version, self.family) == (VERSION, FAMILY)

    @property
    def is_request(self) -> bool:
        """Tell whether a master sent it. One look-alike repeats the command in its reply."""
        command = self.code >= _FIRST_COMMAND and self.code != _NO_LINK
        return command and (self.is_pace or len(self.info) < _SHORT_INFO)

    def encode(self) -> bytes:
        """Return its bytes on the wire."""
        head = bytes([self.version, self.address, self.family, self.code])
        body = head + _length_field(2 * len(self.info)).to_bytes(2) + self.info
        text = body.hex().upper().encode()
        return b"~%s%04X\r" % (text, text_sum(text))


def parse(raw: bytes) -> Frame | None:
    """Return the frame that these bytes are, if its length and both checksums hold."""
    match = _FRAME.fullmatch(raw)
    if match is None or text_sum(match[1]) != int(match[2], 16):
        return None
    body = bytes.fromhex(match[1].decode())
    version, address, family, code = body[:4]
    if int.from_bytes(body[4:6]) != _length_field(2 * len(body[6:])):
        return None
    return Frame(address, code, body[6:], version, family)


class Framer:
    """Cuts a stream into frames and junk. It never holds more than the longest frame."""

    def __init__(self) -> None:
        """Start with nothing received."""
        self._begun = b""

    @property
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""
        return len(self._begun)

    def feed(self, data: bytes) -> list[tuple[bytes, Frame | None]]:
        """Return the stretches that these bytes complete, each with its frame if it is one."""
        *lines, rest = (self._begun + data).split(b"\r")
        stretches: list[tuple[bytes, Frame | None]] = []
        for line in lines:
            junk, tilde, text = line.rpartition(b"~")
            raw = tilde + text + b"\r"
            stretches += [(junk, None), (raw, parse(raw))]
        at = rest.rfind(b"~")
        if at < 0 or len(rest) - at >= LONGEST:
            at = len(rest)
        self._begun = rest[at:]
        return [each for each in (*stretches, (rest[:at], None)) if each[0]]

    def flush(self) -> bytes:
        """Give up on an unfinished frame, and return its bytes."""
        rest, self._begun = self._begun, b""
        return rest
