"""Modbus requests, and the patterns of the frames that may answer them."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from functools import lru_cache
import struct
from typing import NamedTuple

from .crc import with_crc

READ = 0x03
WRITE_ONE = 0x06
WRITE = 0x10
MAX_READ = 125

ILLEGAL_FUNCTION = 0x01
ILLEGAL_ADDRESS = 0x02
# A gateway has passed on a damaged reply, or somebody is busy.
TRY_AGAIN_CODES = frozenset({0x04, 0x06})
NO_PATH = 0x0A
GATEWAY_CODES = frozenset({NO_PATH, 0x0B})

ANY_PACK = 0xFF
BROADCASTS = frozenset({0x00, ANY_PACK})

_MBAP_SIZE = 7


class Framing(StrEnum):
    """What surrounds a request on the link."""

    RTU = "rtu"
    MODBUS_TCP = "modbus_tcp"


class LengthForm(Enum):
    """How a read's reply states its length."""

    STANDARD = auto()
    WIDE_BYTES = auto()
    WIDE_WORDS = auto()

    def field(self, count: int) -> bytes:
        """Return the length field for so many registers."""
        if self is LengthForm.STANDARD:
            return bytes([2 * count])
        return (count if self is LengthForm.WIDE_WORDS else 2 * count).to_bytes(2)


ALL_FORMS = tuple(LengthForm)


@dataclass(frozen=True, slots=True)
class ModbusRequest:
    """One request. Functions other than 03 and 0x10 carry their value in `count`."""

    address: int
    function: int
    start: int
    count: int
    words: tuple[int, ...] = ()
    # A pack that is being renumbered may acknowledge from its new address.
    any_sender: bool = False

    @property
    def pdu(self) -> bytes:
        """Return the function code and its data."""
        head = struct.pack(">BHH", self.function, self.start, self.count)
        if self.function != WRITE:
            return head
        return head + struct.pack(f">B{self.count}H", 2 * self.count, *self.words)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return what a reply reveals of its request. A read's names no register."""
        if self.function == READ:
            return (self.address, self.function, self.count)
        return (self.address, self.function, self.start, self.count)

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""
        return self.function == READ

    def resembles(self, other: ModbusRequest, *, refusals: bool) -> bool:
        """Tell whether their replies look the same, or with `refusals` even only those."""
        return self.shape[:2] == other.shape[:2] if refusals else self.shape == other.shape

    def encode(self, transaction: int | None = None) -> bytes:
        """Return the RTU frame, or with a transaction id the Modbus TCP frame."""
        if transaction is None:
            return _rtu_frame(self)
        return _mbap(transaction, self.address, len(self.pdu)) + self.pdu


@lru_cache(maxsize=1024)
def _rtu_frame(request: ModbusRequest) -> bytes:
    return with_crc(bytes([request.address]) + request.pdu)


class PatternKind(Enum):
    """What a frame is to its request."""

    REPLY = auto()
    REFUSAL = auto()
    ECHO = auto()


class Pattern(NamedTuple):
    """A frame that is expected: how it begins, and how long it is."""

    kind: PatternKind
    head: bytes
    size: int
    form: LengthForm | None = None
    any_sender: bool = False
    has_crc: bool = True

    def payload(self, frame: bytes) -> bytes:
        """Return what lies between the head and the CRC."""
        return frame[len(self.head) : -2 if self.has_crc else None]

    def words(self, frame: bytes) -> tuple[int, ...]:
        """Return the registers in a reply."""
        payload = self.payload(frame)
        return struct.unpack(f">{len(payload) // 2}H", payload)


def _mbap(transaction: int, address: int, pdu_size: int) -> bytes:
    return struct.pack(">HHHB", transaction, 0, pdu_size + 1, address)


@lru_cache(maxsize=1024)
def answers(
    request: ModbusRequest, forms: tuple[LengthForm, ...], transaction: int | None = None
) -> tuple[Pattern, ...]:
    """Return every frame that answers the request. The refusal comes last."""

    def pattern(
        kind: PatternKind, head: bytes, rest: int, form: LengthForm | None = None
    ) -> Pattern:
        size = len(head) + rest
        if transaction is not None:
            mbap = _mbap(transaction, request.address, size)
            return Pattern(kind, mbap + head, _MBAP_SIZE + size, form, has_crc=False)
        any_sender = request.any_sender or request.address == ANY_PACK
        return Pattern(kind, bytes([request.address]) + head, size + 3, form, any_sender)

    refusal = pattern(PatternKind.REFUSAL, bytes([request.function | 0x80]), 1)
    if request.function != READ:
        return (pattern(PatternKind.REPLY, request.pdu[:5], 0), refusal)
    count = request.count
    return (
        *(
            pattern(PatternKind.REPLY, bytes([READ]) + form.field(count), 2 * count, form)
            for form in forms
        ),
        refusal,
    )


@dataclass(frozen=True, slots=True)
class Dialect:
    """How a protocol's packs behave on the wire. Times are in seconds."""

    gap: float = 0.0105
    timeout: float = 0.2
    forms: tuple[LengthForm, ...] = (LengthForm.STANDARD,)
    # The exception code by which a pack says that our request reached it damaged.
    bad_crc_code: int | None = None
    # The one with which it may refuse a write while it is locked.
    locked_code: int | None = None
