"""The two ways to read a JK's memory: triggers with their 300-byte frames, and function 03."""

import struct
from typing import override

from ...framing.crc import crc16, with_crc
from ...framing.modbus import READ, TRY_AGAIN_CODES, WRITE, Framing, ModbusRequest
from ...framing.stream import Partial
from ..command import NO_COMMAND, CommandProtocol, Frame

# The registers to which a zero is written to get a block as a frame. Their neighbours take the
# very same write, and load the limits of another chemistry.
SETTINGS_FRAME, LIVE_FRAME, IDENTITY_FRAME = 0x161E, 0x1620, 0x161C
_TRIGGERS = {1: SETTINGS_FRAME, 2: LIVE_FRAME, 3: IDENTITY_FRAME}

# A register's address counts bytes from its block's start, and a read's quantity counts words.
SETTINGS, LIVE, IDENTITY = 0x1000, 0x1200, 0x1400
MODEL, SERIAL = IDENTITY, IDENTITY + 80
# The reads with function 03, as first register and words. Each has a size of its own, so that no
# reply can pass for another. They leave the passcodes out.
READS = {
    LIVE: 34,
    LIVE + 138: 58,
    SETTINGS: 64,
    SETTINGS + 128: 4,
    SETTINGS + 276: 1,
    MODEL: 16,
    SERIAL: 8,
}

BLOCK_SIZE = 293
_HEADER = b"\x55\xaa\xeb\x90"
_BLOCK_AT, _FRAME_SIZE, _ACKNOWLEDGEMENT_SIZE = 6, 300, 8
# Some adapters add so many bytes between a frame and its acknowledgement.
_MOST_STRAYS = 2
_SERIAL_AT, _SERIAL_SIZE = 80, 16
# The model, the versions and the counters of the identity block. All behind them is blanked but
# for the serial number, since it holds the owner's passcodes and names.
_PUBLIC = 40
_HIGHEST_ADDRESS = 15


def _request(address: int, command: int) -> bytes:
    if command in READS:
        return ModbusRequest(address, READ, command, READS[command]).encode()
    if command not in _TRIGGERS.values():
        raise ValueError(f"Register {command:04X} is never written")
    return ModbusRequest(address, WRITE, command, 1, (0,)).encode()


def _acknowledgement(address: int, trigger: int) -> bytes:
    return with_crc(struct.pack(">BBHH", address, WRITE, trigger, 1))


def _public_identity(block: bytes, serial: bytes) -> bytes:
    return (block[:_PUBLIC].ljust(_SERIAL_AT, b"\0") + serial).ljust(BLOCK_SIZE, b"\0")


def _parse_block(data: bytes) -> Frame | Partial | None:
    """Return a frame with its acknowledgement, which alone names the pack."""
    if not _HEADER.startswith(data[: len(_HEADER)]):
        return None
    if len(data) < _FRAME_SIZE + _ACKNOWLEDGEMENT_SIZE:
        return Partial.WAIT
    trigger, block = _TRIGGERS.get(data[4]), data[_BLOCK_AT : _FRAME_SIZE - 1]
    # The sum misses one in 256 frames that are cut short and run into the next.
    if not trigger or sum(data[: _FRAME_SIZE - 1]) & 0xFF != data[_FRAME_SIZE - 1]:
        return None
    if _HEADER in block:
        return None
    if trigger == IDENTITY_FRAME:
        block = _public_identity(block, block[_SERIAL_AT : _SERIAL_AT + _SERIAL_SIZE])
    for at in range(_FRAME_SIZE, _FRAME_SIZE + _MOST_STRAYS + 1):
        if len(data) < (size := at + _ACKNOWLEDGEMENT_SIZE):
            return Partial.WAIT
        if data[at] <= _HIGHEST_ADDRESS and data[at:size] == _acknowledgement(data[at], trigger):
            return Frame(size, False, data[at], trigger, block)
    return None


def _parse_modbus(data: bytes) -> Frame | Partial | None:
    """Return a request of ours, the reply to such a read, an exception or an acknowledgement."""
    if len(data) < 5:
        return Partial.WAIT
    address, function, first, byte_count = data[0], data[1], int.from_bytes(data[2:4]), data[2]
    if function & 0x80:
        return None if crc16(data[:5]) else Frame(5, False, address, None, b"", refusal=data[2])
    if first in READS or first in _TRIGGERS.values():
        request = _request(address, first)
        if data.startswith(request):
            return Frame(len(request), True, address, first, b"")
        if data.startswith(acknowledgement := _acknowledgement(address, first)):
            # Its frame is missing or damaged. It answers nothing, but is no other master either.
            return Frame(len(acknowledgement), False, None, NO_COMMAND, b"")
        if request.startswith(data) or acknowledgement.startswith(data):
            return Partial.WAIT
    if function != READ or byte_count / 2 not in READS.values():
        return None
    if len(data) < (size := 5 + byte_count):
        return Partial.WAIT
    return None if crc16(data[:size]) else Frame(size, False, address, None, data[3 : size - 2])


class JkFrames(CommandProtocol):
    """A frame's payload is a whole block, little-endian. A read's is a part of one, big-endian."""

    wire_format = "jk"
    framings = tuple(Framing)
    baudrates = (115200, 9600)
    likely_addresses, usual_addresses = (1, 0), range(_HIGHEST_ADDRESS + 1)
    has_any_address = True
    longest_round = 15
    frame_start = rb"\x55|[\x00-\x0f](?=[\x03\x10\x83\x90]|\Z)"
    timeout = 0.2
    # After a shorter pause, packs are said to answer out of turn.
    gap = 0.1005
    longest_reply = _FRAME_SIZE + _ACKNOWLEDGEMENT_SIZE
    try_again_codes = TRY_AGAIN_CODES

    @override
    def accepts(self, address: int) -> bool:
        return 0 <= address <= _HIGHEST_ADDRESS

    @override
    def encode(self, address: int, command: int) -> bytes:
        return _request(address, command)

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        return _parse_modbus(data) if self.accepts(data[0]) else _parse_block(data)

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        return len(payload) == (2 * READS[command] if command in READS else BLOCK_SIZE)

    @override
    def is_absent(self, command: int, payload: bytes) -> bool:
        return command == MODEL and not payload.startswith(b"JK")

    @override
    def redact(self, command: int, raw: bytes) -> bytes:
        frame = self.parse(raw)
        if command not in (IDENTITY_FRAME, SERIAL) or not isinstance(frame, Frame) or frame.refusal:
            return raw
        stand_in = f"REDACTED{frame.address:02X}".encode().ljust(_SERIAL_SIZE, b"\0")
        if command == SERIAL:
            return with_crc(raw[:3] + stand_in)
        body = raw[:_BLOCK_AT] + _public_identity(frame.payload, stand_in)
        return body + bytes([sum(body) & 0xFF]) + raw[-_ACKNOWLEDGEMENT_SIZE:]
