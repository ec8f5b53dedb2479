"""Passing reads in RTU frames through a gateway that converts to Modbus TCP."""

from itertools import cycle

from .crc import with_crc
from .modbus import GATEWAY_CODES, READ, mbap
from .stream import Framer, Partial

# The transaction id, the protocol id, the length, the address, the function and one more byte.
_SHORTEST_REPLY = 9
_BEFORE_ADDRESS = 6


def _parse_reply(data: bytes) -> tuple[int, bytes] | Partial | None:
    if len(data) < _SHORTEST_REPLY:
        return Partial.WAIT
    length, _, function, byte_count = data[5:_SHORTEST_REPLY]
    if any(data[2:5]) or length != {READ: 3 + byte_count, READ | 0x80: 3}.get(function):
        return None
    size = _BEFORE_ADDRESS + length
    return (size, data[_BEFORE_ADDRESS:size]) if len(data) >= size else Partial.WAIT


class TcpTunnel:
    """For reads with function 03 whose replies differ in size, and so need no transaction id."""

    def __init__(self) -> None:
        """Start with nothing received."""
        self._transactions = cycle(range(1, 0x100))
        self._framer = Framer(b".", _parse_reply)

    def wrap(self, request: bytes) -> bytes:
        """Return an RTU request as Modbus TCP."""
        address, pdu = request[0], request[1:-2]
        return mbap(next(self._transactions), address, len(pdu)) + pdu

    def unwrap(self, data: bytes) -> bytes:
        """Return the replies that these bytes complete, in RTU.

        The gateway's own report that no pack has answered is left out, and so counts as silence.
        """
        replies = (reply for _, reply in self._framer.feed(data) if reply)
        return b"".join(
            with_crc(reply)
            for reply in replies
            if reply[1] == READ or reply[2] not in GATEWAY_CODES
        )
