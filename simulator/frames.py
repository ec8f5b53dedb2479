"""Modbus RTU as a slave sees it."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
import struct

from .text_frames import is_text, text_size


@lru_cache(maxsize=4096)
def crc(data: bytes) -> bytes:
    """Return the CRC of a frame, worked out bit by bit."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def rtu(address: int, pdu: bytes) -> bytes:
    """Return a whole frame."""
    body = bytes([address]) + pdu
    return body + crc(body)


def read_request(address: int, start: int, count: int) -> bytes:
    """Return the frame that reads registers: holding, from 0x10000 input, from 0x20000 coils."""
    return rtu(address, struct.pack(">BHH", (3, 4, 1)[start >> 16], start & 0xFFFF, count))


def cut_requests(
    buffer: bytearray, own_size: Callable[[bytes], int] = lambda _: 0
) -> Iterator[bytes]:
    """Take whole requests out of a buffer, and drop what cannot begin one.

    `own_size` gives the size of a request in a make's own frames that the bytes begin with.
    """
    while buffer:
        if size := own_size(bytes(buffer)):
            yield bytes(buffer[:size])
            del buffer[:size]
            continue
        if len(buffer) < 8:
            return
        if is_text(buffer):
            if (end := text_size(buffer)) is None:
                return
            text = bytes(buffer[:end])
            del buffer[:end]
            yield text
            continue
        size = 9 + buffer[6] if buffer[1] == 0x10 and buffer[6] == 2 * buffer[5] else 8
        if len(buffer) < size:
            return
        if crc(bytes(buffer[: size - 2])) == buffer[size - 2 : size]:
            frame = bytes(buffer[:size])
            del buffer[:size]
            yield frame
        else:
            del buffer[0]


def row(start: int, values: Iterable[float], count: int = 0) -> dict[int, int]:
    """Return registers for values from an address on, padded with zeros to a count."""
    words = [round(value) & 0xFFFF for value in values]
    return dict(enumerate(words + [0] * (count - len(words)), start))


def wide(start: int, value: float) -> dict[int, int]:
    """Return the two registers of a 32-bit value."""
    return row(start, divmod(round(value), 0x10000))


def ascii_row(start: int, text: str, count: int, pad: bytes = b"\x00") -> dict[int, int]:
    """Return the registers of a string."""
    return row(start, struct.unpack(f">{count}H", text.encode().ljust(2 * count, pad)))


def bits(*flags: tuple[int, object]) -> int:
    """Return a word with those bits set whose condition holds."""
    return sum(1 << bit for bit, condition in flags if condition)


def words(*values: float) -> bytes:
    """Return big-endian words, with negative values in two's complement."""
    return b"".join((round(value) & 0xFFFF).to_bytes(2) for value in values)


def kelvin(degrees: float) -> float:
    """Return a temperature in 0.1 K."""
    return 2731 + 10 * degrees
