"""Overhearing another master: pairing its requests with the packs' replies."""

from collections.abc import Callable
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from .framer import Partial, match_pattern, match_request
from .frames import ALL_FORMS, READ, Kind, LengthForm, Pattern, Request, answers
from .ledger import LATE_LIMIT
from .traffic import Traffic

# So many skipped bytes could have been a request that reached us damaged.
_LOST_REQUEST = 7
# A master asks for at most so many registers from 1 or 2 where replies look alike.
_VERSION_REGISTERS = 8


class Overheard(NamedTuple):
    """The registers of one reply."""

    address: int
    start: int
    words: tuple[int, ...]
    time: float


@dataclass(slots=True)
class _Habits:
    """What is known of one address."""

    form: LengthForm | None = None
    latency: float = -math.inf
    # For each size of read: the one start seen, or None once there were several.
    starts: dict[int, int | None] = field(default_factory=dict)


class _Asked(NamedTuple):
    request: Request
    time: float


class Listener:
    """Reads a bus that somebody else polls. It has no means of sending."""

    def __init__(self, on_registers: Callable[[Overheard], None]) -> None:
        """Start in the middle of whatever is going on."""
        self.traffic = Traffic()
        self._on_registers = on_registers
        self._buffer = bytearray()
        self._habits: dict[int, _Habits] = {}
        self._pending: _Asked | None = None
        self._skipped = 0
        self._unanswered: list[_Asked] = []
        # A reply that could also be a request, with the request that it answered.
        self._undecided: tuple[_Asked, Overheard] | None = None

    def forget(self, address: int) -> None:
        """Let another kind of pack turn up at this address."""
        self._habits.pop(address, None)

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""
        buffer = self._buffer
        buffer += data
        self._unanswered = [a for a in self._unanswered if now - a.time < LATE_LIMIT]
        at = done = 0
        while at < len(buffer):
            found = self._match(at)
            if found is Partial.WAIT:
                break
            if found is None:
                at += 1
                continue
            self._skip(bytes(buffer[done:at]), now)
            what, size = found
            frame = bytes(buffer[at : at + size])
            if isinstance(what, Request):
                self._request(what, frame, now)
            else:
                self._reply(*what, frame, now)
            at = done = at + size
        self._skip(bytes(buffer[done:at]), now)
        del buffer[:at]

    def _match(self, at: int) -> tuple[Request | tuple[_Asked, Pattern], int] | Partial | None:
        waiting = False
        for asked in (self._pending, *self._unanswered):
            if asked is None:
                continue
            habits = self._habits.get(asked.request.address)
            forms = (habits.form,) if habits and habits.form else ALL_FORMS
            pattern = match_pattern(self._buffer, at, answers(asked.request, forms))
            if isinstance(pattern, Pattern):
                return (asked, pattern), pattern.size
            waiting |= pattern is Partial.WAIT
        request = match_request(self._buffer, at)
        return request or (Partial.WAIT if waiting else None)

    def _skip(self, data: bytes, now: float) -> None:
        if data:
            self._skipped += len(data)
            self.traffic.junk(now, data)

    def _request(self, request: Request, frame: bytes, now: float) -> None:
        self.traffic.request(now, request, frame)
        if self._undecided:
            # No reply followed the doubtful frame, so it was one itself.
            self._on_registers(self._undecided[1])
        elif self._pending:
            self._give_up(self._pending, now)
        self._undecided = None
        self._pending = _Asked(request, now)
        self._skipped = 0
        if request.function == READ:
            starts = self._habits.setdefault(request.address, _Habits()).starts
            if starts.setdefault(request.count, request.start) != request.start:
                starts[request.count] = None

    def _give_up(self, asked: _Asked, now: float) -> None:
        self._unanswered.append(_Asked(asked.request, now))
        garbled = self._skipped >= _LOST_REQUEST
        self.traffic.outcome(now, asked.request.address, answered=False, garbled=garbled)

    def _reply(self, asked: _Asked, pattern: Pattern, frame: bytes, now: float) -> None:
        request = asked.request
        if asked is not self._pending:
            self._unanswered.remove(asked)
            self.traffic.late_replies += 1
            self.traffic.answer(now, None, pattern, frame)
            return
        self._pending = None
        if self._undecided:
            # Either the doubtful frame was a request, or this reply is a late one.
            self._unanswered.append(_Asked(self._undecided[0].request, now))
            self._undecided = None
        self.traffic.outcome(now, request.address, answered=True, garbled=False)
        habits = self._habits.setdefault(request.address, _Habits())
        certain = self._is_certain(request, habits)
        self.traffic.answer(now, request if certain else None, pattern, frame)
        if pattern.kind is not Kind.REPLY or request.function != READ:
            return
        heard = Overheard(request.address, request.start, pattern.words(frame), now)
        latency = now - asked.time
        twin = match_request(frame, 0)
        if isinstance(twin, tuple) and twin[0].count <= _VERSION_REGISTERS:
            # As a request, it would have come only after the master's timeout.
            self._pending = _Asked(twin[0], now)
            if certain and latency <= 1.25 * habits.latency + 0.03:
                self._undecided = (asked, heard)
            else:
                self._unanswered.append(_Asked(request, now))
        elif certain:
            habits.form, habits.latency = pattern.form, latency
            self._on_registers(heard)

    def _is_certain(self, request: Request, habits: _Habits) -> bool:
        """Tell whether a reply of this shape can only belong to this request."""
        if self._skipped >= _LOST_REQUEST and habits.starts.get(request.count) is None:
            return False
        return all(
            asked.request == request or asked.request.shape != request.shape
            for asked in self._unanswered
        )
