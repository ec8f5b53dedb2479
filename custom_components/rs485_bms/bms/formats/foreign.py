"""Finding other masters' frames among the bytes that were no answer to ours."""

from collections.abc import Container
import math

from ..framing.ascii import GOOD, PACE_VERSION, AsciiFrame, AsciiFramer, checked_body
from ..framing.crc import sizes_with_crc
from ..framing.modbus import READS, WRITE, WRITE_ONE, ModbusRequest
from ..framing.modbus_stream import could_be_reply, match_request
from ..framing.stream import Partial
from ..line.other_master import ForeignFrame, FrameKind, OtherMasterDetector
from ..protocols import PROTOCOLS
from ..protocols.command import CommandProtocol, Frame
from ..protocols.seplos import v3 as seplos_v3

# Longer than the pause between two batches of a USB adapter.
BURST_GAP = 0.04
LONGEST_BINARY = 256

_STRAYS = b"\x00\xff"
_MODBUS_FUNCTIONS = (*READS, WRITE_ONE, WRITE)
_PACE_LINK_FUNCTION = 0x45
# How a Seplos's master pack asks the others: by a command of its own, or for these blocks.
_SEPLOS_V2_POLL = 0x5A
_SEPLOS_V3_POLLS = (seplos_v3.BASICS, seplos_v3.CELLS, seplos_v3.STATES)


def _text_kind(body: bytes, *, counts_replies: bool) -> FrameKind | None:
    version, address, family, code = body[:4]
    frame = AsciiFrame(address, code, body[6:], version, family)
    # A pack refuses bytes that it cannot read, such as ours in another protocol.
    has_data = code == GOOD or frame.info
    if not (frame.is_request or (counts_replies and has_data)):
        return None
    if frame.is_pylontech and code == _SEPLOS_V2_POLL:
        return FrameKind.SEPLOS
    if version == PACE_VERSION:
        return FrameKind.PACE_TEXT
    return FrameKind.PYLONTECH if frame.is_for_pylontech else FrameKind.OTHER_TEXT


def _binary_kind(function: int) -> ForeignFrame:
    if function in _MODBUS_FUNCTIONS:
        return ForeignFrame(FrameKind.MODBUS)
    kind = FrameKind.PACE_BINARY if function == _PACE_LINK_FUNCTION else FrameKind.OTHER_BINARY
    return ForeignFrame(kind, f"{function:02X}")


def _first_frame(burst: bytes) -> tuple[bytes, bytes] | None:
    """Return the frame that a burst begins with, and what follows it."""
    for data in (burst, burst[1:]) if burst[:1] in (b"\x00", b"\xff") else (burst,):
        for size in sizes_with_crc(data[:LONGEST_BINARY]):
            rest = data[size:]
            ends = len(rest) <= 2 and not rest.strip(_STRAYS)
            if size >= 4 and data[1] and (ends or rest[:2] == data[:2]):
                return data[:size], rest
    return None


class ForeignFrames:
    """Reports the requests of every command protocol, ASCII frames, and frames with a Modbus CRC.

    A CRC fits one in 65,536 runs of bytes by chance, and a heartbeat repeats that chance
    for ever. So a binary frame of unknown size counts only where it fills a burst of
    bytes, or is followed by its reply.
    """

    def __init__(
        self,
        detector: OtherMasterDetector,
        ignored: Container[int] = (),
        *,
        counts_replies: bool = True,
    ) -> None:
        """Leave out frames that may be answers to us: of ignored functions, or any replies."""
        self._detector = detector
        self._ignored = ignored
        self._counts_replies = counts_replies
        self._lines = AsciiFramer()
        self._framers = {
            protocol: protocol.new_framer()
            for protocol in PROTOCOLS.values()
            if isinstance(protocol, CommandProtocol) and protocol.heard_as is FrameKind.COMMANDS
        }
        self._burst: bytes | None = None
        self._fed_at = -math.inf

    def feed(self, data: bytes, now: float) -> None:
        """Take in bytes."""
        for protocol, framer in self._framers.items():
            for _, frame in framer.feed(data):
                if frame and (frame.is_request or (self._counts_replies and frame.stands_alone)):
                    self._detector.hear(ForeignFrame(FrameKind.COMMANDS, protocol.name), now)
        for raw, _ in self._lines.feed(data):
            body = checked_body(raw)
            kind = body and _text_kind(body, counts_replies=self._counts_replies)
            is_named = (isinstance(each.parse(raw), Frame) for each in self._framers)
            if body and kind and not (kind is FrameKind.OTHER_TEXT and any(is_named)):
                self._detector.hear(ForeignFrame(kind, f"{body[0]:02X}"), now)
        if now - self._fed_at > BURST_GAP:
            self._burst = b""
        self._fed_at = now
        if self._burst is not None:
            self._feed_burst(self._burst + data, now)

    def _feed_burst(self, burst: bytes, now: float) -> None:
        while found := _first_frame(burst):
            frame, burst = found
            if frame[1] < 0x80 and frame[1] not in self._ignored:
                self._detector.hear(_binary_kind(frame[1]), now, len(frame))
        self._burst = burst if len(burst) <= LONGEST_BINARY else None


class ForeignRequests:
    """Reports Modbus requests, wherever in the stream they are."""

    def __init__(self, detector: OtherMasterDetector) -> None:
        """Start with nothing heard."""
        self._buffer = bytearray()
        self._detector = detector

    def feed(self, data: bytes, now: float) -> list[ModbusRequest]:
        """Return the requests that these bytes complete."""
        buffer = self._buffer
        buffer += data
        heard = []
        at = 0
        while at < len(buffer):
            found = match_request(buffer, at)
            if found is Partial.WAIT:
                break
            if found is None:
                at += 1
                continue
            request, size = found
            at += size
            heard.append(request)
            if not could_be_reply(request):
                is_seplos = request.is_read and request.first in _SEPLOS_V3_POLLS
                kind = FrameKind.SEPLOS if is_seplos else FrameKind.MODBUS
                self._detector.hear(ForeignFrame(kind), now)
        del buffer[:at]
        return heard
