"""Matching Modbus frames to the pending requests."""

from collections import Counter
from dataclasses import dataclass
from typing import override

from ...framing.modbus import (
    ALL_FORMS,
    GATEWAY_CODES,
    NO_PATH,
    ModbusRequest,
    Pattern,
    PatternKind,
    answers,
)
from ...framing.modbus_stream import REQUEST_FUNCTIONS, ModbusFramer, match_pattern
from ...line.pending import LATE_LIMIT, Attempt, PendingRequests, Transaction
from ...line.timing import RoundTrips
from ...line.traffic import Traffic
from ..foreign import ForeignFrames, ForeignRequests
from .counting import count_answer

# One damaged echo must not make us take the next echo for an answer.
ECHO_MEMORY = 8

type Answer = tuple[Pattern, bytes]


@dataclass(eq=False, slots=True)
class ExpectedFrames:
    """The frames that a request may bring."""

    patterns: tuple[Pattern, ...]
    echo: Pattern | None = None


class ModbusMatcher(PendingRequests[ModbusRequest, Answer, ExpectedFrames]):
    """Finds the frames that are expected by their address, function, length and CRC."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips) -> None:
        """Start with nothing pending."""
        super().__init__(traffic, round_trips)
        self.framer = ModbusFramer()
        self.echoes: bool | None = None
        self.wrong_ids = 0
        self.doubled: Counter[int] = Counter()
        self._foreign_frames = ForeignFrames(self.other_masters, ignored=REQUEST_FUNCTIONS)
        self._foreign = ForeignRequests(self.other_masters)
        self._last_reply: Pattern | None = None
        self._reads_without_echo = 0

    @property
    @override
    def held(self) -> int:
        return self.framer.held

    def expect(self, frame: bytes, patterns: tuple[Pattern, ...]) -> ExpectedFrames:
        """Return what may come for a request that is about to be sent."""
        self._last_reply = None
        if patterns[0].has_crc and not (self.echoes is False and _mirrors(frame, patterns)):
            return ExpectedFrames(patterns, Pattern(PatternKind.ECHO, frame, len(frame)))
        return ExpectedFrames(patterns)

    @override
    def flush(self, now: float) -> None:
        self._skip(self.framer.flush(), now)

    @override
    def receive(self, data: bytes, now: float) -> None:
        self.framer.feed(data)
        self._expire(now)
        while self.framer.held:
            patterns = [
                attempt.expected.echo for attempt in self._attempts if attempt.expected.echo
            ]
            for attempt in self._attempts:
                patterns += attempt.expected.patterns
            if self._last_reply:
                patterns.append(self._last_reply)
            skipped, pattern, frame = self.framer.take(patterns)
            self._skip(skipped, now)
            if pattern is None:
                return
            if pattern.kind is PatternKind.ECHO:
                attempt = next(
                    attempt for attempt in self._attempts if attempt.expected.echo is pattern
                )
                attempt.expected.echo = None
                attempt.transaction.echoed = True
                self._traffic.echoes += 1
            elif self._is_spliced(pattern, frame):
                self._skip(frame, now)
            else:
                self._settle(pattern, frame, now)

    def _is_spliced(self, pattern: Pattern, frame: bytes) -> bool:
        """Tell whether a late reply begins inside this one. A CRC misses one such in 65,536."""
        if len(self._attempts) < 2:
            return False
        own = next(
            (attempt for attempt in self._attempts if pattern in attempt.expected.patterns), None
        )
        return any(
            other.kind is PatternKind.REPLY and other.head in frame[len(pattern.head) :]
            for attempt in self._attempts
            if attempt is not own
            for other in attempt.expected.patterns
        )

    def _note_wrong_id(self, data: bytes) -> None:
        """Count a Modbus TCP reply that is right in all but its transaction id."""
        for attempt in self._attempts:
            if any(not p.has_crc and p.head[2:] in data[2:] for p in attempt.expected.patterns):
                self.wrong_ids += 1
                # So that a scan asks there again.
                self.late.add(attempt.transaction.request.address)
                return

    def _skip(self, data: bytes, now: float) -> None:
        if not data:
            return
        self._traffic.junk(now, data)
        self._note_wrong_id(data)
        self._foreign_frames.feed(data, now)
        for request in self._foreign.feed(data, now):
            # Its reply will come to us too, and may look like one of ours.
            expected = ExpectedFrames(answers(request, ALL_FORMS))
            self.add(Attempt(Transaction(request, abandoned=True), expected, now + LATE_LIMIT))

    def _settle(self, pattern: Pattern, frame: bytes, now: float) -> None:
        attempts = [attempt for attempt in self._attempts if pattern in attempt.expected.patterns]
        if not attempts:
            self.doubled[frame[0]] += 1
            count_answer(self._traffic, now, None, pattern, frame)
            return
        if (transaction := self._sole_transaction(attempts)) is None:
            count_answer(self._traffic, now, None, pattern, frame)
            return
        if pattern.kind is PatternKind.REFUSAL and pattern.payload(frame)[0] in GATEWAY_CODES:
            # The gateway gave up. The pack's reply may yet come, so the attempt stays.
            self.gateway_reports = True
            transaction.no_path = pattern.payload(frame)[0] == NO_PATH
            transaction.wake()
            return
        count_answer(self._traffic, now, transaction.request, pattern, frame)
        needed = self._deliver(attempts, (pattern, frame), len(frame), now)
        if needed and pattern.kind is PatternKind.REPLY and pattern.has_crc:
            self._last_reply = pattern
            self._learn_echo(transaction, pattern)

    def _learn_echo(
        self, transaction: Transaction[ModbusRequest, Answer], pattern: Pattern
    ) -> None:
        request = transaction.request
        if not request.is_read or (pattern.size == 8 and request.start in (1, 2)):
            return
        self._reads_without_echo = 0 if transaction.echoed else self._reads_without_echo + 1
        self.echoes = transaction.echoed or (
            bool(self.echoes) and self._reads_without_echo < ECHO_MEMORY
        )


def _mirrors(frame: bytes, patterns: tuple[Pattern, ...]) -> bool:
    """Tell whether the request would pass for its own reply."""
    return isinstance(match_pattern(frame, 0, patterns), Pattern)
