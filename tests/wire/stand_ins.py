"""Protocols that are not in the product, each written as a new make would be: as one class.

They have the frames, baud rates, addresses and timeouts of the commonest makes, but only a few
values. They show that such makes need nothing else, and that the scan has room for them.
"""

from dataclasses import dataclass
import struct

from custom_components.rs485_bms.bms.framing import ascii as text_frames
from custom_components.rs485_bms.bms.framing.modbus import COILS, INPUTS, Dialect
from custom_components.rs485_bms.bms.framing.stream import Partial
from custom_components.rs485_bms.bms.model.reading import Reading
from custom_components.rs485_bms.bms.protocols.base import Block, Fit
from custom_components.rs485_bms.bms.protocols.command import CommandProtocol, Frame, Query
from custom_components.rs485_bms.bms.protocols.modbus import ModbusProtocol
from simulator.packs import Device
from simulator.text_frames import open_text, text_frame

VALUES, CELLS = 3, 4
PASSCODE = b"hunter"


class _Commands(CommandProtocol):
    """Command 3 has the voltage, the count of cells and a passcode, and command 4 the cells."""

    usual_addresses = (1,)
    probe = Query(VALUES, essential=True)
    live_blocks = (probe, Query(CELLS))

    def fits(self, command, payload):
        return len(payload) == 8 if command == VALUES else len(payload) > 8

    def fit(self, said):
        return Fit.YES if VALUES in said else Fit.NO

    def decode(self, said, profile):
        reading = Reading()
        if VALUES in said:
            reading.put("voltage", int.from_bytes(said[VALUES][:2]) / 100)
        if CELLS in said:
            reading.put_cells([mv / 1000 for (mv,) in struct.iter_unpack(">H", said[CELLS])], 0.001)
        return reading.finish(profile)


def _summed(start, kind, command, payload=b""):
    body = bytes([kind, command, len(payload)]) + payload
    return start + body + (-sum(body) & 0xFFFF).to_bytes(2)


class Unaddressed(_Commands):
    """As a JBD: no address, a length in each frame, and a board that dozes."""

    key = name = wire_format = "unaddressed"
    frame_start = b"\xdd"
    probe_tries = 2

    def encode(self, address, command):
        return _summed(self.frame_start, 0xA5, command)

    def parse(self, data):
        if not data.startswith(self.frame_start):
            return None
        if len(data) < 4 or len(data) < (size := 6 + data[3]):
            return Partial.WAIT
        payload = data[4 : size - 2]
        is_sound = data[:size] == _summed(self.frame_start, data[1], data[2], payload)
        return Frame(size, data[1] == 0xA5, None, data[2], payload) if is_sound else None

    def redact(self, command, raw):
        return (
            _summed(self.frame_start, 0, command, raw[4:6] + bytes(6)) if command == VALUES else raw
        )


def _fixed(address, command, payload=bytes(8)):
    body = bytes([0xA5, address, command, 8]) + payload.ljust(8, b"\0")
    return body + bytes([sum(body) & 0xFF])


class InPieces(_Commands):
    """As a Daly: frames of 13 bytes, of which the cells take six."""

    key = name = wire_format = "in_pieces"
    frame_start = b"\xa5"
    usual_addresses = range(1, 4)

    def encode(self, address, command):
        return _fixed(0x3F + address, command)

    def parse(self, data):
        if len(data) < 13:
            return Partial.WAIT
        if data[:13] != _fixed(data[1], data[2], data[4:12]):
            return None
        is_request = data[1] > 0x3F
        return Frame(13, is_request, data[1] - 0x3F * is_request, data[2], data[4:12])

    def join(self, command, parts, said):
        if command == VALUES:
            return parts[-1]
        by_number = {part[0]: part[1:7] for part in parts}
        is_whole = by_number.keys() >= set(range(6))
        return b"".join(by_number[n] for n in range(6))[:32] if is_whole else None


class Text(_Commands):
    """As a Seplos V2, but with a header of its own."""

    key = name = wire_format = "text"
    family = 0x47
    frame_start = text_frames.START
    baudrates = (19200, 9600)
    likely_addresses, usual_addresses = (0, 1), range(2)

    def accepts(self, address):
        return address < 16

    def encode(self, address, command):
        return text_frames.AsciiFrame(address, 0x40 + command, b"", 0x20, self.family).encode()

    def parse(self, data):
        if not isinstance(size := text_frames.line_size(data), int):
            return size
        if not ((frame := text_frames.parse(data[:size])) and frame.family == self.family):
            return None
        command = frame.code - 0x40 if frame.is_request else None
        return Frame(size, frame.is_request, frame.address, command, frame.info)


class SlowText(Text):
    """As an EG4 LifePower4."""

    key = name = wire_format = "slow_text"
    family = 0x4B
    baudrates, timeout, likely_addresses = (9600,), 1.0, (1,)


class _Registers(ModbusProtocol):
    rare_baudrates = ()
    usual_addresses = range(1, 17)
    dialect = Dialect(gap=0.1)

    def fit(self, words):
        return Fit.YES if words.get(self.probe.start, 0) > 1000 else Fit.NO

    def decode(self, words, profile):
        reading = Reading({"voltage": words.get(self.probe.start, 0) / 100})
        if COILS + 0x1200 in words:
            reading.flags["charge_mosfet"] = bool(words[COILS + 0x1200 + 138])
            reading.flags["discharge_mosfet"] = bool(words[COILS + 0x1200 + 139])
        return reading.finish(profile)


class InputsAndCoils(_Registers):
    """As a Seplos V3: functions 04 and 01."""

    key = name = "inputs_and_coils"
    baudrates, likely_addresses, special_addresses = (19200,), (0, 1), (0,)
    probe = Block(INPUTS + 0x1000, 18)
    live_blocks = (probe, Block(COILS + 0x1200, 144))


class SlowRegisters(_Registers):
    """As an EG4's Modbus."""

    key = name = "slow_registers"
    likely_addresses = (1, 2, 64)
    probe = Block(0x2000, 39)
    live_blocks = (probe,)


STAND_INS = {
    each.key: each()
    for each in (
        Unaddressed,
        InPieces,
        Text,
        InputsAndCoils,
        SlowRegisters,
        SlowText,
    )
}


@dataclass
class StandInPack(Device):
    """A pack of 52.8 V in any of these protocols. Its cells count up from 3.293 V."""

    kind: str = "unaddressed"
    _awake_until: float = 0

    def live(self, sample):
        coils = {0x21200 + n: int(n == 138) for n in range(144)}
        first = STAND_INS[self.kind].probe.start
        return dict.fromkeys(range(first, first + 39), 5280) | coils

    def own_request_size(self, data):
        start = getattr(STAND_INS[self.kind], "frame_start", b"~")
        size = 13 if self.kind == "in_pieces" else 6
        return size * (start != b"~" and data.startswith(start) and len(data) == size)

    def reply_to(self, frame, now, bus):
        protocol = STAND_INS[self.kind]
        if isinstance(protocol, ModbusProtocol):
            return super().reply_to(frame, now, bus)
        payloads = {
            VALUES: (5280).to_bytes(2) + PASSCODE,
            CELLS: struct.pack(">16H", *range(3293, 3309)),
        }
        if isinstance(protocol, Text):
            kind, address, code, _ = open_text(frame) or ("", 0, 0, b"")
            is_asked = (kind, address) == (f"20..{protocol.family:02X}", self.address)
            return text_frame(address, 0, payloads[code - 0x40], kind) if is_asked else None
        if not self.own_request_size(frame):
            return None
        payload = payloads[command := frame[2]]
        if isinstance(protocol, Unaddressed):
            was_awake, self._awake_until = now < self._awake_until, now + 30
            return _summed(frame[:1], 0, command, payload) if was_awake else None
        parts = [bytes([n]) + payload[6 * n :][:6] for n in range(6)]
        frames = (
            _fixed(self.address, command, e) for e in (parts if command == CELLS else [payload])
        )
        return b"".join(frames) if frame[1] == 0x3F + self.address else None
