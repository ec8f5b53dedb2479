"""Pylontech's addresses and frames, which its packs and its summaries share."""

from collections import deque
from collections.abc import Callable, Sequence
from statistics import median_low
from typing import override

from ...framing import ascii as text_frames
from ...framing.ascii import PYLONTECH_VERSION, UNKNOWN_COMMAND, AsciiFrame
from ...framing.stream import Partial
from ...line.other_master import FrameKind
from ..command import NO_COMMAND, CommandProtocol, Frame
from . import replies as layouts
from .replies import ALL_PACKS, ANALOG, LONG_CAPACITIES, NUMBER_AT, SERIAL, STATUS

# An address is 16 times the group, plus the place in its stack. Places run from 2 to 17, so
# the 15th and 16th pack of group 0 are at 0x10 and 0x11, just below the master of group 1.
GROUP, MASTER_PLACE = 0x10, 2
ADDRESSES = range(MASTER_PLACE, MASTER_PLACE + 8 * GROUP)
MASTERS = ADDRESSES[::GROUP]
# The master's ADR on its RS232 console.
CONSOLE = 1
# What a make that numbers no reply may have in the number's place: nothing, or a count of one.
_NO_NUMBER = (0, 1)
# Our own code for a good reply without a record, which is how some makes decline a command.
_EMPTY = 0x100 | UNKNOWN_COMMAND
# So many replies outvote one that is damaged, and are forgotten after so many seconds.
MEDIAN_OF, KEPT_FOR = 3, 30.0
_NO_CAPACITIES = b"\xff" * LONG_CAPACITIES


def stack_of(address: int) -> range:
    """Return the addresses of the stack that this address belongs to, the master's first."""
    master = MASTERS[max(address - MASTER_PLACE, 0) // GROUP % len(MASTERS)]
    return range(master, master + GROUP)


def place_of(address: int) -> int:
    """Return a pack's place in its stack, by which some makes number their replies."""
    return address - stack_of(address).start + MASTER_PLACE


def request(address: int, command: int, number: int) -> bytes:
    """Return a request. Only the commands that ask for one pack carry its number."""
    info = bytes([number] * (command in NUMBER_AT))
    return AsciiFrame(address, command, info, PYLONTECH_VERSION).encode()


def _with_unchecked_capacities(raw: bytes) -> AsciiFrame | None:
    """Return a reply to 42 whose checksum leaves the capacities out, as a Dyness's does."""
    frame = text_frames.parse(raw, unchecked=LONG_CAPACITIES)
    record = frame and layouts.analog(frame.info)
    return frame if record and record.is_long else None


class _CapacityFilter:
    """Believes capacities without a checksum once they repeat, or lie between two others."""

    def __init__(self) -> None:
        self._heard: dict[tuple[int | None, int], tuple[float, deque[bytes]]] = {}

    def __call__(self, frame: Frame, now: float) -> Frame:
        if not frame.is_provisional:
            return frame
        pack = frame.address, frame.payload[NUMBER_AT[ANALOG]]
        then, tails = self._heard.get(pack, (now, deque(maxlen=MEDIAN_OF)))
        if now - then > KEPT_FOR:
            tails.clear()
        tails.append(tail := frame.payload[-LONG_CAPACITIES:])
        self._heard[pack] = now, tails
        if len(tails) == MEDIAN_OF:
            tail = median_low(each[:3] for each in tails) + median_low(each[3:] for each in tails)
        elif tails.count(tail) < 2:
            tail = _NO_CAPACITIES
        payload = frame.payload[:-LONG_CAPACITIES] + tail
        return frame._replace(payload=payload, is_provisional=tail == _NO_CAPACITIES)


class PylontechFrames(CommandProtocol):
    """Its replies do not name their command, and are told by their ADR and their layout.

    The neighbours of its reads switch a pack or a whole group off, or override the limits.
    """

    wire_format = "pylontech"
    baudrates: Sequence[int] = (9600, 115200)
    likely_addresses: Sequence[int] = (MASTER_PLACE,)
    # A scan goes along a stack once its master has answered.
    usual_addresses: Sequence[int] = MASTERS[:2]
    further_addresses: Sequence[int] = MASTERS[2:]
    frame_start = text_frames.START
    # Pylontech's own least pause is unknown, and PACE's boards are said to need this.
    gap = 0.0505
    longest_reply = 148
    try_again_codes = text_frames.TRY_AGAIN_CODES
    absent_codes = (*text_frames.NO_SUCH_PACK_CODES, _EMPTY)
    heard_as = FrameKind.PYLONTECH

    @override
    def accepts(self, address: int) -> bool:
        return address == CONSOLE or address in ADDRESSES

    @override
    def row_of(self, address: int) -> range:
        return stack_of(address)

    @override
    def encode(self, address: int, command: int) -> bytes:
        return request(address, command, address)

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        if not isinstance(size := text_frames.line_size(data), int):
            return size
        checked = text_frames.parse(data[:size])
        if (frame := checked or _with_unchecked_capacities(data[:size])) is None:
            return None
        if frame.is_request and frame.is_for_pylontech:
            return Frame(size, True, frame.address, frame.code, frame.info)
        if frame.is_request and not frame.is_pylontech:
            return None
        if not frame.is_pylontech:
            # A sound frame, such as the junk of zeros that a JK sends, but the reply to no command.
            return Frame(size, False, None, NO_COMMAND, b"")
        refusal = frame.code or (_EMPTY if layouts.is_empty(frame.info) else None)
        return Frame(size, False, frame.address, None, frame.info, refusal, not checked)

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        return layouts.fits(command, payload)

    @override
    def unpack(self, request: Frame, reply: Frame) -> dict[int, bytes]:
        command, number = request.command or 0, request.payload[:1]
        sender, info = reply.address or 0, reply.payload
        if command in (ANALOG, STATUS) and number in (b"", bytes([ALL_PACKS])):
            records = enumerate(layouts.of_stack(command, info), sender)
            packs = {at & 0xFF: bytes([info[0], at & 0xFF]) + record for at, record in records}
            return packs if all(self.fits(command, each) for each in packs.values()) else {}
        if not self.fits(command, info):
            return {}
        if (at := NUMBER_AT.get(command)) is None:
            return {sender: info}
        if number and info[at] == number[0] != request.address:
            # The master was asked for another pack of its stack.
            return {sender - place_of(sender) + place_of(number[0]): info}
        return {sender: info} if info[at] in (sender, place_of(sender), *_NO_NUMBER) else {}

    @override
    def is_absent(self, command: int, payload: bytes) -> bool:
        record = layouts.analog(payload) if command == ANALOG else None
        return record is not None and record.is_absent

    @override
    def redact(self, command: int, raw: bytes) -> bytes:
        frame = text_frames.parse(raw) if command == SERIAL else None
        if not (frame and layouts.text(frame.info[1:])):
            return raw
        stand_in = f"REDACTED{frame.info[0] or frame.address:02X}".encode()
        return frame._replace(info=(frame.info[:1] + stand_in).ljust(len(frame.info))).encode()

    @override
    def new_reply_filter(self) -> Callable[[Frame, float], Frame]:
        return _CapacityFilter()
