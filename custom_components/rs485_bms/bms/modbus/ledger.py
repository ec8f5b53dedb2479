"""Whom an arriving Modbus frame belongs to."""

from collections import Counter
from dataclasses import dataclass
from typing import override

from ..line.debts import LATE_LIMIT, Call, Debt, Debts
from ..line.rivals import RivalWatch
from ..line.timing import RoundTrips
from ..line.traffic import Traffic
from .foreign_requests import ForeignRequests
from .frames import ALL_FORMS, GATEWAY_CODES, NO_PATH, READ, Kind, Pattern, Request, answers
from .stream import REQUEST_FUNCTIONS, Framer, match_pattern
from .tally import tally_answer

# One damaged echo must not make us take the next echo for an answer.
ECHO_MEMORY = 8

type Answer = tuple[Pattern, bytes]


@dataclass(eq=False, slots=True)
class Expected:
    """The frames that a request may bring."""

    patterns: tuple[Pattern, ...]
    echo: Pattern | None = None


class Ledger(Debts[Request, Answer, Expected]):
    """Finds the frames that are owed by their address, function, length and CRC."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips) -> None:
        """Start with nothing owed."""
        super().__init__(traffic, round_trips, RivalWatch(ignored=REQUEST_FUNCTIONS))
        self.framer = Framer()
        self.echoes: bool | None = None
        self.doubled: Counter[int] = Counter()
        self._foreign = ForeignRequests(self.rivals)
        self._last_reply: Pattern | None = None
        self._reads_without_echo = 0

    @property
    @override
    def held(self) -> int:
        return self.framer.held

    def expect(self, frame: bytes, patterns: tuple[Pattern, ...]) -> Expected:
        """Return what may come for a request that is about to be sent."""
        self._last_reply = None
        if patterns[0].has_crc and not (self.echoes is False and _mirrors(frame, patterns)):
            return Expected(patterns, Pattern(Kind.ECHO, frame, len(frame)))
        return Expected(patterns)

    @override
    def flush(self, now: float) -> None:
        self._skip(self.framer.flush(), now)

    @override
    def receive(self, data: bytes, now: float) -> None:
        self.framer.feed(data)
        # An adapter hands a reply over in many pieces, and searching each costs much.
        if self.framer.is_incomplete:
            return
        self._expire(now)
        while self.framer.held:
            patterns = [debt.expected.echo for debt in self._debts if debt.expected.echo]
            for debt in self._debts:
                patterns += debt.expected.patterns
            if self._last_reply:
                patterns.append(self._last_reply)
            skipped, pattern, frame = self.framer.take(patterns)
            self._skip(skipped, now)
            if pattern is None:
                return
            if pattern.kind is Kind.ECHO:
                debt = next(debt for debt in self._debts if debt.expected.echo is pattern)
                debt.expected.echo = None
                debt.call.echoed = True
            elif self._is_spliced(pattern, frame):
                self._skip(frame, now)
            else:
                self._settle(pattern, frame, now)

    def _is_spliced(self, pattern: Pattern, frame: bytes) -> bool:
        """Tell whether a late reply begins inside this one. A CRC misses one such in 65,536."""
        if len(self._debts) < 2:
            return False
        own = next((debt for debt in self._debts if pattern in debt.expected.patterns), None)
        return any(
            other.kind is Kind.REPLY and other.head in frame[len(pattern.head) :]
            for debt in self._debts
            if debt is not own
            for other in debt.expected.patterns
        )

    def _skip(self, data: bytes, now: float) -> None:
        if not data:
            return
        self._traffic.junk(now, data)
        self.rivals.feed(data, now)
        for request in self._foreign.feed(data, now):
            # Its reply will come to us too, and may look like one of ours.
            expected = Expected(answers(request, ALL_FORMS))
            self.owe(Debt(Call(request, abandoned=True), expected, now + LATE_LIMIT))

    def _settle(self, pattern: Pattern, frame: bytes, now: float) -> None:
        debts = [debt for debt in self._debts if pattern in debt.expected.patterns]
        if not debts:
            self.doubled[frame[0]] += 1
            tally_answer(self._traffic, now, None, pattern, frame)
            return
        if (call := self._sole_call(debts)) is None:
            tally_answer(self._traffic, now, None, pattern, frame)
            return
        if pattern.kind is Kind.REFUSAL and pattern.payload(frame)[0] in GATEWAY_CODES:
            # The gateway gave up. The pack's reply may yet come, so the debt stays.
            self.gateway_reports = True
            call.no_path = pattern.payload(frame)[0] == NO_PATH
            call.wake()
            return
        tally_answer(self._traffic, now, call.request, pattern, frame)
        needed = self._pay(debts, (pattern, frame), len(frame), now)
        if needed and pattern.kind is Kind.REPLY and pattern.has_crc:
            self._last_reply = pattern
            self._learn_echo(call, pattern)

    def _learn_echo(self, call: Call[Request, Answer], pattern: Pattern) -> None:
        request = call.request
        if request.function != READ or (pattern.size == 8 and request.start in (1, 2)):
            return
        self._reads_without_echo = 0 if call.echoed else self._reads_without_echo + 1
        self.echoes = call.echoed or (bool(self.echoes) and self._reads_without_echo < ECHO_MEMORY)


def _mirrors(frame: bytes, patterns: tuple[Pattern, ...]) -> bool:
    """Tell whether the request would pass for its own reply."""
    return isinstance(match_pattern(frame, 0, patterns), Pattern)
