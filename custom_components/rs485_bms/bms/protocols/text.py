"""What the makes share whose ASCII frames have one pack's reply for each request."""

from collections.abc import Sequence
import struct
from typing import NamedTuple, override

from ..framing import ascii as text_frames
from ..framing.ascii import AsciiFrame
from ..framing.stream import Partial
from .command import NO_COMMAND, CommandProtocol, Frame

VALUES, STATUS = 0x42, 0x44
_VERSION = 0x20
_MOST_CELLS = 32
_ADDRESSES = range(16)


class Rows(NamedTuple):
    """The numbers or the codes of a reply's cells and probes, and the bytes that follow them."""

    cells: Sequence[int]
    probes: Sequence[int]
    rest: bytes


def rows(info: bytes, layout: str) -> Rows | None:
    """Read a flag, a number, and then two rows that each begin with their count."""
    found, at = [], 2
    try:
        for _ in ("cells", "probes"):
            found.append(row := struct.unpack_from(f">{info[at]}{layout}", info, at + 1))
            at += 1 + len(row) * struct.calcsize(layout)
    except IndexError, struct.error:
        return None
    return Rows(found[0], found[1], info[at:]) if 0 < len(found[0]) <= _MOST_CELLS else None


class TextProtocol(CommandProtocol):
    """Its replies do not name their command, and are told by their ADR and their layout."""

    # CID1, the type of the device.
    family: int
    usual_addresses, further_addresses = _ADDRESSES[:3], _ADDRESSES[3:]
    frame_start = text_frames.START
    timeout = 1.0
    try_again_codes = text_frames.TRY_AGAIN_CODES

    @override
    def accepts(self, address: int) -> bool:
        return address in _ADDRESSES

    @override
    def row_of(self, address: int) -> range:
        return _ADDRESSES

    def request(self, address: int, command: int, info: bytes = b"") -> bytes:
        """Return a frame with this protocol's header."""
        return AsciiFrame(address, command, info, _VERSION, self.family).encode()

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        if not isinstance(size := text_frames.line_size(data), int):
            return size
        if (frame := text_frames.parse(data[:size])) is None:
            return None
        if (frame.version, frame.family) != (_VERSION, self.family):
            return None if frame.is_request else Frame(size, False, None, NO_COMMAND, b"")
        if frame.is_request:
            return Frame(size, True, frame.address, frame.code, frame.info)
        return Frame(size, False, frame.address, None, frame.info, frame.code or None)
