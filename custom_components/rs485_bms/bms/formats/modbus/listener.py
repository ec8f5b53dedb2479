"""Overhearing another master: pairing its requests with the packs' replies.

A reply names no register, and we cannot hold the master back while one is still
pending. Where its bytes leave a doubt, a reply is therefore judged by when it comes.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from ...framing.modbus import (
    ALL_FORMS,
    LengthForm,
    ModbusRequest,
    Pattern,
    PatternKind,
    answers,
)
from ...framing.modbus_stream import match_pattern, match_request
from ...framing.stream import Partial
from ...line.pending import LATE_LIMIT
from ...line.traffic import Traffic
from ...model.image import OverheardReply
from ...protocols.modbus import ModbusProtocol
from ..row import PackAddress
from .counting import count_answer, registers_in

# So many skipped bytes could have been a request that reached us damaged.
_LOST_REQUEST = 7
# A master asks for at most so many registers from 1 or 2 where replies look alike.
_VERSION_REGISTERS = 8
# For so long after a missing reply, others count only if they come on time.
_STRICT_FOR = 10.0
_JITTER = 0.04


@dataclass(slots=True)
class _Reads:
    """What is known of the reads of one size at one address."""

    latencies: deque[float] = field(default_factory=lambda: deque(maxlen=9))
    missed_at: float = -math.inf
    start: int | None = None
    several_starts: bool = False

    def on_time(self, latency: float) -> bool:
        if not self.latencies:
            return False
        usual = sorted(self.latencies)[(len(self.latencies) - 1) // 2]
        return abs(latency - usual) <= usual / 4 + _JITTER


class _Asked(NamedTuple):
    request: ModbusRequest
    time: float


class _ZeroCheck:
    """Drops the replies of zeros that mean "no data".

    Where a pack says "error" in that way, zeros count only between two replies with data.
    """

    def __init__(self, protocol: ModbusProtocol) -> None:
        self._protocol = protocol
        self._held: dict[int, OverheardReply] | None = None

    def sift(self, heard: OverheardReply) -> list[OverheardReply]:
        if self._protocol.is_error(heard.start, heard.said):
            self._held = None
        elif any(heard.said) or not self._protocol.errs_with_zeros:
            held, self._held = self._held or {}, {}
            return [*held.values(), heard]
        elif self._held is not None:
            self._held[heard.start] = heard
        return []


class ModbusListener:
    """Reads a bus that somebody else polls. It has no means of sending."""

    def __init__(
        self, on_registers: Callable[[OverheardReply], None], packs: Sequence[PackAddress] = ()
    ) -> None:
        """Start in the middle of whatever is going on."""
        self.traffic = Traffic()
        self._on_registers = on_registers
        self._zero_checks = {
            address: _ZeroCheck(protocol)
            for address, protocol in packs
            if isinstance(protocol, ModbusProtocol)
        }
        self._buffer = bytearray()
        self._forms: dict[int, LengthForm | None] = {}
        self._reads: defaultdict[tuple[int, ...], _Reads] = defaultdict(_Reads)
        self._pending: _Asked | None = None
        self._skipped = 0
        self._unanswered: list[_Asked] = []

    def forget(self, address: int) -> None:
        """Let another kind of pack turn up at this address."""
        self._forms.pop(address, None)

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on, so that no reply has a known request."""
        self._buffer.clear()
        if self._pending:
            self._unanswered.append(self._pending)
        self._pending = None

    def _reads_like(self, request: ModbusRequest) -> _Reads:
        return self._reads[request.shape] if request.is_read else _Reads()

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""
        buffer = self._buffer
        buffer += data
        self._unanswered = [a for a in self._unanswered if now - a.time < LATE_LIMIT]
        at = done = 0
        while at < len(buffer):
            found = self._match(at, now)
            if found is Partial.WAIT:
                break
            if found is None:
                at += 1
                continue
            self._skip(bytes(buffer[done:at]), now)
            what, size = found
            frame = bytes(buffer[at : at + size])
            if isinstance(what, ModbusRequest):
                self._request(what, frame, now)
            else:
                self._reply(*what, frame, now)
            at = done = at + size
        self._skip(bytes(buffer[done:at]), now)
        del buffer[:at]

    def _match(
        self, at: int, now: float
    ) -> tuple[ModbusRequest | tuple[_Asked, Pattern], int] | Partial | None:
        request = match_request(self._buffer, at)
        waiting = False
        for asked in (self._pending, *self._unanswered):
            if asked is None:
                continue
            form = self._forms.get(asked.request.address)
            patterns = answers(asked.request, (form,) if form else ALL_FORMS)
            pattern = match_pattern(self._buffer, at, patterns)
            if isinstance(pattern, Pattern):
                if self._is_request(request, asked, pattern, now):
                    return request
                return (asked, pattern), pattern.size
            waiting |= pattern is Partial.WAIT
        return request or (Partial.WAIT if waiting else None)

    def _is_request(self, twin: object, asked: _Asked, pattern: Pattern, now: float) -> bool:
        """Judge a reply of one register that also reads as a request for register 1 or 2.

        As a request, it comes only once the master has given up waiting.
        """
        if not isinstance(twin, tuple) or pattern.form in (None, LengthForm.STANDARD):
            return False
        if twin[0].count > _VERSION_REGISTERS:
            return False
        on_time = self._reads_like(asked.request).on_time(now - asked.time)
        return not (asked is self._pending and on_time)

    def _skip(self, data: bytes, now: float) -> None:
        if data:
            self._skipped += len(data)
            self.traffic.junk(now, data)

    def _request(self, request: ModbusRequest, frame: bytes, now: float) -> None:
        self.traffic.request(now, frame, registers_in(request, frame))
        if self._pending:
            missed = self._pending.request
            self._unanswered.append(_Asked(missed, now))
            self._reads_like(missed).missed_at = now
            garbled = self._skipped >= _LOST_REQUEST
            self.traffic.outcome(now, missed.address, answered=False, garbled=garbled)
        self._pending = _Asked(request, now)
        self._skipped = 0
        reads = self._reads_like(request)
        reads.several_starts |= reads.start not in (None, request.start)
        reads.start = request.start

    def _reply(self, asked: _Asked, pattern: Pattern, frame: bytes, now: float) -> None:
        request = asked.request
        reads = self._reads_like(request)
        on_time = reads.on_time(now - asked.time)
        pending = [each for each in self._unanswered if each.request.shape == request.shape]
        if asked is self._pending:
            reads.latencies.append(now - asked.time)
        if asked is not self._pending or (pending and reads.several_starts and not on_time):
            self._unanswered.remove(pending[0])
            self.traffic.late_replies += 1
            count_answer(self.traffic, now, None, pattern, frame)
            return
        self._pending = None
        self.traffic.outcome(now, request.address, answered=True, garbled=False)
        troubled = self._skipped >= _LOST_REQUEST or now - reads.missed_at < _STRICT_FOR
        certain = not reads.several_starts or (
            (on_time or not troubled) and all(each.request == request for each in pending)
        )
        count_answer(self.traffic, now, request if certain else None, pattern, frame)
        if certain and pattern.kind is PatternKind.REPLY and request.is_read:
            self._forms[request.address] = pattern.form
            words = request.words_in(pattern.payload(frame))
            heard = OverheardReply(request.address, request.first, words, now)
            check = self._zero_checks.get(request.address)
            for each in check.sift(heard) if check else [heard]:
                self._on_registers(each)
