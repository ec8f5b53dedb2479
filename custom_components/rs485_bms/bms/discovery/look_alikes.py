"""Naming the packs whose frames look like ours, or whose make we know but cannot read."""

from functools import reduce
from operator import xor
import re
from typing import NamedTuple

from ..framing.ascii import BATTERY, PACE_VERSION, PYLONTECH_VERSION, AsciiFrame, AsciiFramer
from ..framing.crc import crc16
from ..framing.modbus import READ, ModbusRequest
from ..model.errors import BmsError
from ..protocols import PROTOCOLS
from ..protocols.command import CommandProtocol, Frame
from ..protocols.pace.ascii import PACE_ASCII
from ..protocols.pylontech import replies as layouts

# Requests for values, for the makes that ignore any other form of them.
PROBES = (
    AsciiFrame(0, layouts.ANALOG, b"\x00", 0x20),
    AsciiFrame(2, layouts.ANALOG, b"\x02", 0x20),
    AsciiFrame(1, layouts.ANALOG, b"", 0x20, 0x4A),
    AsciiFrame(0, layouts.ANALOG, b"\x01", 0x26),
)
# The same for Daly's Modbus, Felicity's own map, and Tian Power's two starts. JBD's UP racks are
# not asked, since their function 78 resets a Renogy.
BINARY_PROBES = (
    ModbusRequest(0x81, READ, 0, 64).encode(),
    ModbusRequest(1, READ, 0x132A, 20).encode(),
    bytes.fromhex("7e010100fe0d"),
    bytes.fromhex("7c010100020d"),
)
_NAMES = {
    (0x20, 0x46): "Pylontech / Seplos",
    (0x22, 0x4A): "Dipower",
    (0x25, 0x4F): "TDT",
    (0x26, 0x46): "Boqiang",
}
_MODBUS_REPLIES = {
    # Board 1 is asked as 81, and answers as 51.
    "Daly (Modbus)": re.compile(rb"\x51\x03\x80.{130}", re.DOTALL),
    # At least 4 cells of 2 to 4.6 V, and 7FFF in the unused slots. Then 4 probes in °C.
    "Felicity": re.compile(
        rb"\x01\x03\x28(?:[\x08-\x11].){4}(?:[\x08-\x11].|\x7f\xff){12}(?:[\0\x7f\xff].){4}..",
        re.DOTALL,
    ),
}
_TIAN_REPLY = re.compile(rb"[\x7e\x7c]\x01\x01(.)\x01", re.DOTALL)
_BYTES_KEPT = 300


class LookAlike(NamedTuple):
    """The make that sends such replies, or else how they begin."""

    name: str
    # Set if it is a make that can be read after all.
    wire_format: str | None = None
    # A bare refusal does not tell the makes apart.
    is_sure: bool = True
    is_binary: bool = False

    @property
    def error(self) -> BmsError:
        """Return the error that names the make, which may only have been left out of the search."""
        if self.wire_format:
            return BmsError("other_protocol_answers", name=self.name)
        if self.is_binary:
            return BmsError("unsupported_variant", name=self.name)
        return BmsError("look_alike", name=self.name)


def name_of(frame: AsciiFrame) -> LookAlike:
    """Judge a reply by its layout, never by its address or by what was asked."""
    kind, info = (frame.version, frame.family), frame.info
    if kind == (PACE_VERSION, BATTERY):
        return LookAlike("PACE", PACE_ASCII)
    for protocol in PROTOCOLS.values():
        if isinstance(protocol, CommandProtocol):
            reply = protocol.parse(frame.encode())
            if not isinstance(reply, Frame) or reply.address is None:
                continue
            # Only Pylontech's header is shared by several makes.
            if not frame.is_pylontech or protocol.fits(protocol.probe.command, reply.payload):
                return LookAlike(protocol.name, protocol.wire_format)
    if kind != (PYLONTECH_VERSION, BATTERY):
        return LookAlike(_NAMES.get(kind) or f"~{frame.version:02X}..{frame.family:02X}")
    if (record := layouts.analog_at(info, 2)) and record.counts_10_mv:
        return LookAlike("Shoto")
    return LookAlike(_NAMES[kind], is_sure=False)


def _binary_name(data: bytes) -> str | None:
    for name, pattern in _MODBUS_REPLIES.items():
        if any(crc16(match[0]) == 0 for match in pattern.finditer(data)):
            return name
    for match in _TIAN_REPLY.finditer(data):
        end = match.start() + 4 + match[1][0]
        body = data[match.start() : end]
        if data[end : end + 2] == bytes([(reduce(xor, body) ^ sum(body)) & 0xFF, 0x0D]):
            return "Tian Power"
    return None


class LookAlikeWatch:
    """Names the replies on a line."""

    def __init__(self) -> None:
        """Start with nothing heard."""
        # The last name, unless an earlier one was surer.
        self.named: LookAlike | None = None
        self._lines = AsciiFramer()
        self._recent = b""

    def feed(self, data: bytes) -> None:
        """Take in received bytes."""
        self._recent = self._recent[-_BYTES_KEPT:] + data
        if name := _binary_name(self._recent):
            self.named = self.named or LookAlike(name, is_binary=True)
        for _, frame in self._lines.feed(data):
            # A JK also sends frames whose header is all zeros.
            if frame and frame.family and not frame.is_request:
                new = name_of(frame)
                if new.is_sure or not (self.named and self.named.is_sure):
                    self.named = new
