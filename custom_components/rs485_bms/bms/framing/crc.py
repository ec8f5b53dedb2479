"""CRC-16/MODBUS."""

from collections.abc import Iterator


def _table_entry(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value


_TABLE = tuple(_table_entry(value) for value in range(256))


def crc16(data: bytes | bytearray) -> int:
    """Return the CRC of the data. It is 0 for a frame that ends in its own CRC."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _TABLE[(crc ^ byte) & 0xFF]
    return crc


def sizes_with_crc(data: bytes | bytearray) -> Iterator[int]:
    """Yield each size at which the start of the data ends in its own CRC."""
    crc = 0xFFFF
    for size, byte in enumerate(data, 1):
        crc = (crc >> 8) ^ _TABLE[(crc ^ byte) & 0xFF]
        if crc == 0:
            yield size


def with_crc(body: bytes) -> bytes:
    """Append the CRC, low byte first."""
    return body + crc16(body).to_bytes(2, "little")
