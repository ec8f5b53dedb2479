"""Others who talk on a bus: an inverter, a master pack, and plain noise."""

import asyncio
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle
import random
import struct

from .frames import read_request, rtu
from .packs.jk import LIVE_TRIGGER, SETTINGS_TRIGGER, Jk
from .text_frames import text_frame
from .wire import Wire

# Reads, as start and count, that we made up to cover each map's live values.
# No capture shows what a real inverter asks for.
SAMPLE_POLLS = {
    "pace": [(0, 13), (15, 22)],
    "ztt": [(0, 39)],
    "renogy": [(5000, 34), (5042, 11), (5100, 10)],
    "voltronic": [(at, 1) for at in (0x01, *range(0x30, 0x36), *range(0x70, 0x75))],
    "smg_bms": [(at, 1) for at in (*range(100, 107), *range(110, 117))],
    "smg_inverter": [(760, 16)],
}


class Talker:
    """Sends the next of its messages after each pause, until it is stopped."""

    def __init__(self, wire: Wire, messages: Iterator[bytes], pause: float) -> None:
        """Begin at once."""
        self.running = True
        self._wire = wire
        self._messages = messages
        self._pause = pause
        wire.after(0, self._talk)

    def _talk(self) -> None:
        if self.running:
            message = next(self._messages)
            took = self._wire.send(message)
            self._said(message, took)
            self._wire.after(took + self._pause, self._talk)

    def _said(self, message: bytes, took: float) -> None:
        """Let the message have its effect."""


class Inverter(Talker):
    """Another Modbus master."""

    def __init__(
        self, wire: Wire, polls: Iterable[tuple[int, int, int]], pause: float = 0.3
    ) -> None:
        """Poll these addresses, starts and counts in turn."""
        super().__init__(wire, cycle([read_request(*poll) for poll in polls]), pause)

    def _said(self, message: bytes, took: float) -> None:
        self._wire.answer(message, took)


class LinkMaster(Talker):
    """A PACE master pack that polls the others on the pack-to-pack line."""

    def __init__(self, wire: Wire) -> None:
        """Ask the packs that are on the wire for their values, and all numbers who is there."""
        numbers = [device.address for device in wire.devices if device.address > 1]
        polls = [text_frame(n, command, bytes([n])) for n in numbers for command in (0x42, 0x44)]
        super().__init__(wire, cycle(polls + [text_frame(n, 0x90) for n in range(2, 16)]), 0.25)

    def _said(self, message: bytes, took: float) -> None:
        self._wire.answer(message, took)


class JkMaster:
    """The JK at address 0, on the pack-to-pack line. It must not be among the wire's devices."""

    def __init__(
        self, wire: Wire, own: Jk, round_time: float = 9, *, in_burst: bool = False
    ) -> None:
        """Send its own frames, and then ask 1 to 15. In a burst, it rests for most of the round."""
        self.running = True
        self._wire, self._own, self._round_time = wire, own, round_time
        self._slot = 0.2 if in_burst else round_time / 16
        wire.after(0, self._round)

    def _round(self) -> None:
        for address in range(16 * self.running):
            self._wire.after(address * self._slot, partial(self._ask, address, LIVE_TRIGGER))
        self._wire.after(self._round_time, self._round)

    def _ask(self, address: int, trigger: int) -> None:
        wire, now = self._wire, asyncio.get_running_loop().time()
        if self._own.asleep or not self.running:
            return
        if address:
            request = rtu(address, struct.pack(">BHHBH", 0x10, trigger, 1, 2, 0))
            is_there = wire.answer(request, wire.send(request))
        else:
            delivery = wire.faults.spoil(b"\0\x10\0\0\0\0", self._own.frame(trigger, now))
            wire.send(b"".join(delivery.pieces))
            is_there = True
        if is_there and trigger == LIVE_TRIGGER:
            wire.after(self._slot / 2, partial(self._ask, address, SETTINGS_TRIGGER))


def _asks(address: int, *commands: int, info: bytes | None = None) -> list[bytes]:
    """Return Pylontech requests. Those for one pack bear its address, unless told otherwise."""
    own = {command: bytes([address]) for command in (0x42, 0x44, 0x92, 0x93, 0x96)}
    return [
        text_frame(address, command, own.get(command, b"") if info is None else info, "20..46")
        for command in commands
    ]


def _version_request(address: int) -> bytes:
    return text_frame(address, 0x4F, kind="00..46")


# What inverters have been seen or are said to ask in Pylontech's protocol, and the seconds
# from one request to the next. Where that is not known, we made it up.
PYLONTECH_POLLS: dict[str, tuple[list[bytes], float]] = {
    "anenji": (
        [
            request
            for other in range(0x02, 0x43, 0x10)
            for request in (*_asks(2, 0x63, 0x61), *_asks(other, 0x61))
        ],
        0.8,
    ),
    "samoto_ihf": (_asks(2, 0x63, 0x61, 0x62), 0.25),
    "samoto_ils": ([*_asks(2, 0x60), *_asks(0x12, 0x60), *[read_request(1, 1, 3)] * 4], 0.53),
    "easun": (_asks(0x12, 0x61, 0x62, 0x63), 0.5),
    "axpert_searching": ([_version_request(at) for at in (2, *range(0x52, 2, -0x10))], 0.4),
    "axpert": ([_version_request(2), *_asks(2, 0x61, 0x62, 0x63, 0x42, 0x92, info=b"\2")], 0.4),
    "axpert_vm3": ([_version_request(2), *_asks(2, 0x42, 0x92)], 0.4),
    "infinisolar": (_asks(2, 0x4F, 0x61, 0x63), 0.4),
    "all_at_once": (_asks(2, 0x42, info=b"\xff"), 2.03),
    "pack_by_pack": ([each for at in (2, 3, 4) for each in _asks(at, 0x42, 0x44, 0x92, 0x93)], 0.3),
}


class PylontechInverter(Talker):
    """An inverter that polls in Pylontech's protocol."""

    def __init__(self, wire: Wire, polls: str | tuple[list[bytes], float]) -> None:
        """Ask what the inverter of this name asks, or else these requests at this pace."""
        requests, pace = PYLONTECH_POLLS[polls] if isinstance(polls, str) else polls
        super().__init__(wire, cycle(requests), pace - len(requests[0]) * wire.byte_time)

    def _said(self, message: bytes, took: float) -> None:
        self._wire.answer(message, took)


def pylontech_master(wire: Wire, version: int = 0x20) -> Talker:
    """Start an inverter that polls in Pylontech's protocol, and gets no answer."""
    return Talker(wire, cycle([text_frame(2, 0x4F, kind=f"{version:02X}..46")]), 0.4)


def binary_master(wire: Wire, function: int = 0x45) -> Talker:
    """Start a master with a function of its own, as some PACE packs have between them."""
    pdu = bytes([function, 0, 0, 0, 0x54, 0, 0])
    return Talker(wire, cycle(rtu(at, pdu) for at in range(2, 16)), 0.4)


def garbage(wire: Wire, seed: int = 0) -> Talker:
    """Fill the line with random bytes, without a pause."""
    draw = random.Random(seed)
    return Talker(wire, iter(lambda: draw.randbytes(64), None), 0)
