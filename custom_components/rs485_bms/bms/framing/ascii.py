"""The ASCII frames of PACE, Pylontech and others: hex digits between a tilde and a CR."""

import re
from typing import NamedTuple

# The version of PACE's own protocol, and the device type (CID1) of a lithium battery.
PACE_VERSION = 0x25
BATTERY = 0x46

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


def _checksum(text: bytes) -> int:
    return -sum(text) & 0xFFFF


def _length_field(characters: int) -> int:
    nibbles = (characters >> 8) + (characters >> 4 & 0xF) + (characters & 0xF)
    return (-nibbles & 0xF) << 12 | characters


class AsciiFrame(NamedTuple):
    """A request with its command as the code, or a reply with its return code."""

    address: int
    code: int
    info: bytes = b""
    version: int = PACE_VERSION
    family: int = BATTERY

    @property
    def is_pace(self) -> bool:
        """Tell it from the look-alikes, whose values have other scales and places."""
        return (self.version, self.family) == (PACE_VERSION, BATTERY)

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
        return b"~%s%04X\r" % (text, _checksum(text))


def checked_body(raw: bytes) -> bytes | None:
    """Return the bytes from a frame's version to the end of its INFO, if its checksum holds."""
    match = _FRAME.fullmatch(raw)
    is_sound = match and _checksum(match[1]) == int(match[2], 16)
    return bytes.fromhex(match[1].decode()) if match and is_sound else None


def parse(raw: bytes) -> AsciiFrame | None:
    """Return the frame that these bytes are, if its length field holds too."""
    if (body := checked_body(raw)) is None:
        return None
    version, address, family, code = body[:4]
    if int.from_bytes(body[4:6]) != _length_field(2 * len(body[6:])):
        return None
    return AsciiFrame(address, code, body[6:], version, family)


class AsciiFramer:
    """Cuts a stream into frames and junk. It never holds more than the longest frame."""

    def __init__(self) -> None:
        """Start with nothing received."""
        self._begun = b""

    @property
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""
        return len(self._begun)

    def feed(self, data: bytes) -> list[tuple[bytes, AsciiFrame | None]]:
        """Return the stretches that these bytes complete, each with its frame if it is one."""
        *lines, rest = (self._begun + data).split(b"\r")
        stretches: list[tuple[bytes, AsciiFrame | None]] = []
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
