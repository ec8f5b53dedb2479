"""Naming the packs whose ASCII frames look like ours, and mean something else."""

from typing import NamedTuple

from ..framing.ascii import BATTERY, PACE_VERSION, PYLONTECH_VERSION, AsciiFrame, AsciiFramer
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
_NAMES = {
    (0x20, 0x46): "Pylontech / Seplos",
    (0x20, 0x4A): "EG4 LifePower4",
    (0x22, 0x4A): "Dipower",
    (0x25, 0x4F): "TDT",
    (0x26, 0x46): "Boqiang",
}
# What Seplos V2 has between the remaining and the full capacity.
_SEPLOS_ITEMS = b"\x0a"


class LookAlike(NamedTuple):
    """The make that sends such replies, or else how they begin."""

    name: str
    # Set if it is a make that can be read after all.
    wire_format: str | None = None
    # A bare refusal does not tell the makes apart.
    is_sure: bool = True

    @property
    def error(self) -> BmsError:
        """Return the error that names the make, which may only have been left out of the search."""
        if self.wire_format:
            return BmsError("other_protocol_answers", name=self.name)
        return BmsError("look_alike", name=self.name)


def name_of(frame: AsciiFrame) -> LookAlike:
    """Judge a reply by its layout, never by its address or by what was asked."""
    kind, info = (frame.version, frame.family), frame.info
    if kind == (PACE_VERSION, BATTERY):
        return LookAlike("PACE", PACE_ASCII)
    for protocol in PROTOCOLS.values():
        if isinstance(protocol, CommandProtocol):
            reply = protocol.parse(frame.encode())
            if isinstance(reply, Frame) and protocol.fits(protocol.probe.command, reply.payload):
                return LookAlike(protocol.name, protocol.wire_format)
    if kind != (PYLONTECH_VERSION, BATTERY):
        return LookAlike(_NAMES.get(kind) or f"~{frame.version:02X}..{frame.family:02X}")
    if (record := layouts.analog_at(info, 2)) and record.counts_10_mv:
        return LookAlike("Shoto / Seplos")
    rest = info[3 + 2 * info[2] :] if len(info) > 2 else b""
    if rest and rest[7 + 2 * rest[0] :][:1] == _SEPLOS_ITEMS:
        return LookAlike("Seplos")
    return LookAlike(_NAMES[kind], is_sure=False)


class LookAlikeWatch:
    """Names the ASCII replies on a line."""

    def __init__(self) -> None:
        """Start with nothing heard."""
        # The last name, unless an earlier one was surer.
        self.named: LookAlike | None = None
        self._lines = AsciiFramer()

    def feed(self, data: bytes) -> None:
        """Take in received bytes."""
        for _, frame in self._lines.feed(data):
            # A JK also sends frames whose header is all zeros.
            if frame and frame.family and not frame.is_request:
                new = name_of(frame)
                if new.is_sure or not (self.named and self.named.is_sure):
                    self.named = new
