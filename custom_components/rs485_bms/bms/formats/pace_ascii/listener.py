"""Overhearing a master pack that polls the others on the pack-to-pack line."""

from collections.abc import Callable

from ...framing.ascii import GOOD, AsciiFrame, AsciiFramer
from ...line.traffic import NOTHING_SECRET, Traffic
from ...model.image import OverheardReply
from ...protocols.pace import records
from .matcher import count_reply
from .requests import ANALOG, PARSERS, PaceRequest


class PaceListener:
    """Needs no request to read a reply: its shape and its number say what it is."""

    def __init__(self, on_registers: Callable[[OverheardReply], None]) -> None:
        """Start in the middle of whatever is going on."""
        self.traffic = Traffic()
        self._on_registers = on_registers
        self._framer = AsciiFramer()
        self._pending: int | None = None

    def forget(self, address: int) -> None:
        """Do nothing, since nothing is learnt of a pack."""

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on."""
        self._framer.flush()

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""
        for raw, frame in self._framer.feed(data):
            if frame is None or not frame.is_pace:
                self.traffic.junk(now, raw)
            elif frame.is_request:
                self._end_request(now, answered=False)
                self.traffic.request(now, raw, NOTHING_SECRET if len(frame.info) < 2 else None)
                self._pending = frame.address
            else:
                self._end_request(now, answered=True)
                count_reply(self.traffic, now, self._read(frame, now), raw, frame)

    def _end_request(self, now: float, *, answered: bool) -> None:
        if self._pending is not None:
            self.traffic.outcome(now, self._pending, answered=answered, garbled=False)
        self._pending = None

    def _read(self, frame: AsciiFrame, now: float) -> PaceRequest | None:
        """Pass on the registers in a reply, and return the request that it must answer."""
        for command, parse in PARSERS.items() if frame.code == GOOD else ():
            if (record := parse(frame.info[2:])) is None:
                continue
            # Only the master answers for others, whatever a slave puts in its number's place.
            if frame.address <= 1 and frame.info[1] != frame.address:
                break
            if command == ANALOG and records.is_absent(record):
                break
            for register, word in record.items():
                self._on_registers(OverheardReply(frame.address, register, (word,), now))
            return PaceRequest(frame.address, command, bytes([frame.address]))
        return None
