"""The ASCII frames of PACE and Pylontech as a pack sees them."""

import re

_BEGINNING = re.compile(rb"~[0-9A-F]*")


def text_frame(
    address: int, code: int, info: bytes = b"", kind: str = "25..46", unchecked: int = 0
) -> bytes:
    """Return a whole frame. `kind` is its version and family, around the address.

    One make leaves so many last bytes out of the checksum.
    """
    digits = f"{2 * len(info):03X}"
    check = (16 - sum(int(digit, 16) for digit in digits) % 16) % 16
    body = f"{kind.replace('..', f'{address:02X}')}{code:02X}{check:X}{digits}{info.hex().upper()}"
    checked = body[: len(body) - 2 * unchecked]
    return f"~{body}{(65536 - sum(map(ord, checked))) % 65536:04X}\r".encode()


def is_text(data: bytes | bytearray) -> bool:
    """Tell such a frame from a Modbus one for address 126."""
    return data[:1] == b"~" and data[1:2].isdigit()


def text_size(buffer: bytearray) -> int | None:
    """Return how long the frame is that a buffer begins with, or None until it has ended."""
    begun = _BEGINNING.match(buffer)
    return begun.end() + 1 if begun and begun.end() < len(buffer) else None


def open_text(frame: bytes) -> tuple[str, int, int, bytes] | None:
    """Return the kind, address, code and INFO of a frame that is sound."""
    try:
        version, address, family, code, _, _, *info = bytes.fromhex(frame[1:-5].decode())
    except ValueError:
        return None
    fields = f"{version:02X}..{family:02X}", address, code, bytes(info)
    return fields if text_frame(*fields[1:], fields[0]) == frame else None
