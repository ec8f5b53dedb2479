"""The ASCII frames of PACE, Pylontech and others: hex digits between a tilde and a CR."""

import re
from typing import NamedTuple

from .stream import Framer, Partial

START = b"~"
# The versions of PACE's and Pylontech's protocols, and the type (CID1) of a lithium battery.
PACE_VERSION, PYLONTECH_VERSION = 0x25, 0x20
BATTERY = 0x46

GOOD = 0x00
# Our request has reached the pack damaged.
TRY_AGAIN_CODES = (0x02, 0x03)
UNKNOWN_COMMAND = 0x04
BAD_DATA = 0x06
# A wrong address, and a master without a link to that pack.
NO_SUCH_PACK_CODES = _WRONG_ADDRESS, _NO_LINK = 0x90, 0x91

# All but INFO, and the most characters of INFO that the length field can count.
OVERHEAD = 18
LONGEST = OVERHEAD + 0xFFF

_FIRST_COMMAND = 0x40
_SHORT_INFO = 8
_LINE = re.compile(rb"~[^~\r]*(\r)?")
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
    def is_pylontech(self) -> bool:
        """Tell whether it has Pylontech's header, which Seplos V2 has too."""
        return self.version == PYLONTECH_VERSION and self.family == BATTERY

    @property
    def is_request(self) -> bool:
        """Tell whether a master sent it. One look-alike repeats the command in its reply."""
        if self.code < _FIRST_COMMAND or self.code == _NO_LINK:
            return False
        # Only for PACE is 90 a command.
        return self.is_pace or (self.code != _WRONG_ADDRESS and len(self.info) < _SHORT_INFO)

    @property
    def is_for_pylontech(self) -> bool:
        """Tell whether its header is that of an inverter, which may leave the version at 0."""
        return self.version in (0, PYLONTECH_VERSION) and self.family == BATTERY

    def encode(self) -> bytes:
        """Return its bytes on the wire."""
        head = bytes([self.version, self.address, self.family, self.code])
        body = head + _length_field(2 * len(self.info)).to_bytes(2) + self.info
        text = body.hex().upper().encode()
        return b"~%s%04X\r" % (text, _checksum(text))


def checked_body(raw: bytes, unchecked: int = 0) -> bytes | None:
    """Return the bytes from a frame's version to the end of its INFO, if its checksum holds."""
    match = _FRAME.fullmatch(raw)
    is_sound = match and _checksum(match[1][: -2 * unchecked or None]) == int(match[2], 16)
    return bytes.fromhex(match[1].decode()) if match and is_sound else None


def parse(raw: bytes, unchecked: int = 0) -> AsciiFrame | None:
    """Return the frame that these bytes are. Its checksum may leave so many last bytes out."""
    if (body := checked_body(raw, unchecked)) is None:
        return None
    version, address, family, code = body[:4]
    if int.from_bytes(body[4:6]) != _length_field(2 * len(body[6:])):
        return None
    return AsciiFrame(address, code, body[6:], version, family)


def line_size(data: bytes) -> int | Partial | None:
    """Return the size of the line from a tilde to a CR that these bytes begin with."""
    match = _LINE.match(data, 0, LONGEST)
    if match and match[1]:
        return match.end()
    return Partial.WAIT if match and match.end() == len(data) < LONGEST else None


def _parse_line(data: bytes) -> tuple[int, AsciiFrame | None] | Partial | None:
    return (size, parse(data[:size])) if isinstance(size := line_size(data), int) else size


class AsciiFramer(Framer[AsciiFrame | None]):
    """Cuts a stream into lines, each with its frame if it is sound, and the junk between them."""

    def __init__(self) -> None:
        """Start with nothing received."""
        super().__init__(START, _parse_line)
