"""Finding frames in a stream by their head, size and CRC. Silence plays no part."""

from collections.abc import Sequence
import struct

from .crc import crc16
from .modbus import (
    MAX_COILS,
    MAX_READ,
    READ_COILS,
    READS,
    WRITE,
    ModbusRequest,
    Pattern,
    PatternKind,
)
from .stream import Partial

REQUEST_FUNCTIONS = b"\x01\x03\x04\x06\x10\x78\x79"
_REQUEST_SIZE = 8


def match_pattern(
    buffer: bytes | bytearray, at: int, patterns: Sequence[Pattern]
) -> Pattern | Partial | None:
    """Return the pattern whose frame starts at this position."""
    first = buffer[at]
    verdict = None
    for pattern in patterns:
        head = pattern.head
        if first != head[0] and not pattern.any_sender:
            continue
        if not head.startswith(buffer[at + 1 : at + len(head)], 1):
            continue
        if len(buffer) - at < pattern.size:
            # The start of an echo can pass for a short reply.
            if pattern.kind is PatternKind.ECHO:
                return Partial.WAIT
            verdict = Partial.WAIT
        elif not pattern.has_crc or crc16(buffer[at : at + pattern.size]) == 0:
            return pattern
    return verdict


def match_request(buffer: bytes | bytearray, at: int) -> tuple[ModbusRequest, int] | Partial | None:
    """Return the request that starts at this position, and its size."""
    left = len(buffer) - at
    if left > 1 and buffer[at + 1] not in REQUEST_FUNCTIONS:
        return None
    if left < 6:
        return Partial.WAIT
    address, function, start, count = struct.unpack_from(">BBHH", buffer, at)
    most = MAX_COILS if function == READ_COILS else MAX_READ
    if function in (*READS, WRITE) and not 1 <= count <= most:
        return None
    size = _REQUEST_SIZE
    if function == WRITE:
        if left > 6 and buffer[at + 6] != 2 * count:
            return None
        size += 1 + 2 * count
    if left < size:
        return Partial.WAIT
    if crc16(buffer[at : at + size]):
        return None
    words = struct.unpack_from(f">{count}H", buffer, at + 7) if function == WRITE else ()
    return ModbusRequest(address, function, start, count, words), size


def could_be_reply(request: ModbusRequest) -> bool:
    """Tell whether these bytes also make a reply of one register.

    With a two-byte length field, such a reply reads as a request for register 1
    or 2. In the standard form it does so when a stray 00 follows it. So does any reply
    with three bytes of coils.
    """
    if not request.is_read:
        return False
    if request.function == READ_COILS and request.start >> 8 == 3:
        return True
    return request.start in (1, 2) or (request.start >> 8 == 2 and request.encode()[-1] == 0)


class ModbusFramer:
    """Cuts expected frames out of a stream. It never holds more than one frame."""

    def __init__(self) -> None:
        """Start with nothing received."""
        self._buffer = bytearray()

    @property
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""
        return len(self._buffer)

    def feed(self, data: bytes) -> None:
        """Add received bytes."""
        self._buffer += data

    def take(self, patterns: Sequence[Pattern]) -> tuple[bytes, Pattern | None, bytes]:
        """Return the bytes that were skipped, then the next frame's pattern and bytes."""
        buffer = self._buffer
        for at in range(len(buffer)):
            found = match_pattern(buffer, at, patterns)
            if found is None:
                continue
            skipped = bytes(buffer[:at])
            if found is Partial.WAIT:
                del buffer[:at]
                return skipped, None, b""
            frame = bytes(buffer[at : at + found.size])
            del buffer[: at + found.size]
            return skipped, found, frame
        return self.flush(), None, b""

    def flush(self) -> bytes:
        """Give up on an unfinished frame, and return its bytes."""
        rest = bytes(self._buffer)
        self._buffer.clear()
        return rest
