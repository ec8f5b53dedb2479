"""Modbus requests, and the patterns of the frames that may answer them."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
import struct
from typing import NamedTuple

from .crc import with_crc

READ_COILS, READ, READ_INPUT = 0x01, 0x03, 0x04
WRITE_ONE = 0x06
WRITE = 0x10
MAX_READ, MAX_COILS = 125, 2000

# Holding registers, input registers and coils each count from 0. In blocks and images they are
# told apart by these offsets: `INPUTS + 0x1000` is input register 0x1000. A coil is 0 or 1.
INPUTS, COILS = 0x10000, 0x20000
READS = {READ: 0, READ_INPUT: INPUTS, READ_COILS: COILS}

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

    def field(self, size: int) -> bytes:
        """Return the length field for so many bytes of data."""
        if self is LengthForm.STANDARD:
            return bytes([size])
        return (size // 2 if self is LengthForm.WIDE_WORDS else size).to_bytes(2)


ALL_FORMS = tuple(LengthForm)


@dataclass(frozen=True, slots=True)
class ModbusRequest:
    """One request. Functions other than the reads and 0x10 carry their value in `count`."""

    address: int
    function: int
    start: int
    count: int
    words: tuple[int, ...] = ()
    # A pack that is being renumbered may acknowledge from its new address.
    any_sender: bool = False

    @classmethod
    def read(cls, address: int, first: int, count: int) -> ModbusRequest:
        """Return the read of these registers or coils, the first of which has its offset."""
        offset = first & ~0xFFFF
        function = next(each for each in READS if READS[each] == offset)
        return cls(address, function, first - offset, count)

    @property
    def first(self) -> int:
        """Return the first register or coil that it reads, with its offset."""
        return READS[self.function] + self.start

    @property
    def reply_bytes(self) -> int:
        """Return how many bytes of data the reply to a read has."""
        return (self.count + 7) // 8 if self.function == READ_COILS else 2 * self.count

    def words_in(self, payload: bytes) -> tuple[int, ...]:
        """Return the registers or coils in the data of its reply."""
        if self.function == READ_COILS:
            return tuple(payload[n // 8] >> n % 8 & 1 for n in range(self.count))
        return struct.unpack(f">{len(payload) // 2}H", payload)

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
        if self.is_read:
            return (self.address, self.function, self.reply_bytes)
        return (self.address, self.function, self.start, self.count)

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""
        return self.function in READS

    def resembles(self, other: ModbusRequest, *, refusals: bool) -> bool:
        """Tell whether their replies look the same, or with `refusals` even only those."""
        return self.shape[:2] == other.shape[:2] if refusals else self.shape == other.shape

    def encode(self, transaction: int | None = None) -> bytes:
        """Return the RTU frame, or with a transaction id the Modbus TCP frame."""
        if transaction is None:
            return with_crc(bytes([self.address]) + self.pdu)
        return mbap(transaction, self.address, len(self.pdu)) + self.pdu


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


def mbap(transaction: int, address: int, pdu_size: int) -> bytes:
    """Return the header of a Modbus TCP frame."""
    return struct.pack(">HHHB", transaction, 0, pdu_size + 1, address)


def answers(
    request: ModbusRequest, forms: tuple[LengthForm, ...], transaction: int | None = None
) -> tuple[Pattern, ...]:
    """Return every frame that answers the request. The refusal comes last."""

    def pattern(
        kind: PatternKind, head: bytes, rest: int, form: LengthForm | None = None
    ) -> Pattern:
        size = len(head) + rest
        if transaction is not None:
            header = mbap(transaction, request.address, size)
            return Pattern(kind, header + head, _MBAP_SIZE + size, form, has_crc=False)
        any_sender = request.any_sender or request.address == ANY_PACK
        return Pattern(kind, bytes([request.address]) + head, size + 3, form, any_sender)

    refusal = pattern(PatternKind.REFUSAL, bytes([request.function | 0x80]), 1)
    if not request.is_read:
        return (pattern(PatternKind.REPLY, request.pdu[:5], 0), refusal)
    function, size = bytes([request.function]), request.reply_bytes
    replies = (
        pattern(PatternKind.REPLY, function + form.field(size), size, form) for form in forms
    )
    return (*replies, refusal)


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
