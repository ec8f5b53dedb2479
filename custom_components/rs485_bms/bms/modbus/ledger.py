"""Which replies are still owed, and whom an arriving frame belongs to."""

import asyncio
from collections import Counter
from dataclasses import dataclass

from ..line.rivals import RivalWatch
from ..line.timing import RoundTrips
from ..line.traffic import Traffic
from .foreign_requests import ForeignRequests
from .frames import ALL_FORMS, GATEWAY_CODES, NO_PATH, READ, Kind, Pattern, Request, answers
from .stream import REQUEST_FUNCTIONS, Framer, match_pattern
from .tally import tally_answer

# How long a reply may still come after we stopped waiting for it.
LATE_LIMIT = 2.0
# One damaged echo must not make us take the next echo for an answer.
ECHO_MEMORY = 8


@dataclass(eq=False, slots=True)
class Call:
    """One wish for an answer, over all its tries."""

    request: Request
    # Where the time that its replies take is entered.
    round_trips: RoundTrips | None = None
    answer: tuple[Pattern, bytes] | None = None
    # A refusal came that could have been meant for another request.
    doubted: bool = False
    no_path: bool = False
    echoed: bool = False
    abandoned: bool = False
    # Set while a try is waiting, and resolved to end that wait.
    waiter: asyncio.Future[None] | None = None

    def wake(self) -> None:
        """End the wait of the current try."""
        if self.waiter and not self.waiter.done():
            self.waiter.set_result(None)


@dataclass(eq=False, slots=True)
class _Debt:
    call: Call
    patterns: tuple[Pattern, ...]
    expires: float
    sent_until: float = 0.0
    byte_time: float = 0.0
    echo: Pattern | None = None


class Ledger:
    """Pairs received frames with the requests that went out.

    An RTU reply names no register. Every request is therefore a debt until its
    reply has come or can come no more, and a frame that would settle the debts of
    two different calls is given to neither.
    """

    def __init__(self, traffic: Traffic, round_trips: RoundTrips) -> None:
        """Start with nothing owed."""
        self.framer = Framer()
        self.rivals = RivalWatch(ignored=REQUEST_FUNCTIONS)
        self._round_trips = round_trips
        self.echoes: bool | None = None
        self.gateway_reports = False
        self.late: set[int] = set()
        self.doubled: Counter[int] = Counter()
        self.settled = asyncio.Event()
        self._traffic = traffic
        self._foreign = ForeignRequests(self.rivals)
        self._debts: list[_Debt] = []
        self._last_reply: Pattern | None = None
        self._reads_without_echo = 0

    def owe(
        self,
        call: Call,
        frame: bytes,
        patterns: tuple[Pattern, ...],
        sent_until: float,
        byte_time: float,
        until: float,
    ) -> None:
        """Enter a request that is about to be sent."""
        echo = None
        if patterns[0].has_crc and not (self.echoes is False and _mirrors(frame, patterns)):
            echo = Pattern(Kind.ECHO, frame, len(frame))
        self._debts.append(_Debt(call, patterns, until + LATE_LIMIT, sent_until, byte_time, echo))
        self._last_reply = None

    def prolong(self, call: Call, until: float) -> None:
        """Note that the wait for a call's latest try lasted longer than planned."""
        for debt in self._debts:
            if debt.call is call:
                debt.expires = max(debt.expires, until + LATE_LIMIT)

    def resume(self, call: Call) -> None:
        """Make the tries that were given up on, of the same request, tries of this call."""
        for debt in self._debts:
            if debt.call.abandoned and debt.call.request == call.request:
                debt.call = call

    def blocked_until(self, call: Call, now: float) -> float | None:
        """Return until when the answer to this call could be mistaken."""
        self._expire(now)
        request = call.request
        return max(
            (
                debt.expires
                for debt in self._debts
                if (debt.call is not call and debt.call.request.shape == request.shape)
                or (call.doubted and debt.call.request.shape[:2] == request.shape[:2])
            ),
            default=None,
        )

    def flush(self, now: float) -> None:
        """Drop an unfinished frame, lest it swallow the next one."""
        self._skip(self.framer.flush(), now)

    def receive(self, data: bytes, now: float) -> None:
        """Hand out the frames that these bytes complete."""
        self._expire(now)
        self.framer.feed(data)
        while self.framer.held:
            patterns = [debt.echo for debt in self._debts if debt.echo]
            for debt in self._debts:
                patterns += debt.patterns
            if self._last_reply:
                patterns.append(self._last_reply)
            skipped, pattern, frame = self.framer.take(patterns)
            self._skip(skipped, now)
            if pattern is None:
                return
            if pattern.kind is Kind.ECHO:
                debt = next(debt for debt in self._debts if debt.echo is pattern)
                debt.echo = None
                debt.call.echoed = True
            elif self._is_spliced(pattern, frame):
                self._skip(frame, now)
            else:
                self._settle(pattern, frame, now)

    def _is_spliced(self, pattern: Pattern, frame: bytes) -> bool:
        """Tell whether a late reply begins inside this one. A CRC misses one such in 65,536."""
        if len(self._debts) < 2:
            return False
        own = next((debt for debt in self._debts if pattern in debt.patterns), None)
        return any(
            other.kind is Kind.REPLY and other.head in frame[len(pattern.head) :]
            for debt in self._debts
            if debt is not own
            for other in debt.patterns
        )

    def _expire(self, now: float) -> None:
        if self._debts:
            self._debts = [debt for debt in self._debts if debt.expires > now]

    def _skip(self, data: bytes, now: float) -> None:
        if not data:
            return
        self._traffic.junk(now, data)
        self.rivals.feed(data, now)
        for request in self._foreign.feed(data, now):
            # Its reply will come to us too, and may look like one of ours.
            foreign = Call(request, abandoned=True)
            self._debts.append(_Debt(foreign, answers(request, ALL_FORMS), now + LATE_LIMIT))

    def _settle(self, pattern: Pattern, frame: bytes, now: float) -> None:
        debts = [debt for debt in self._debts if pattern in debt.patterns]
        if not debts:
            self.doubled[frame[0]] += 1
            tally_answer(self._traffic, now, None, pattern, frame)
            return
        call = debts[0].call
        if any(debt.call is not call for debt in debts):
            tally_answer(self._traffic, now, None, pattern, frame)
            for debt in debts:
                debt.call.doubted = True
                debt.call.wake()
            return
        if pattern.kind is Kind.REFUSAL and pattern.payload(frame)[0] in GATEWAY_CODES:
            # The gateway gave up. The pack's reply may yet come, so the debt stays.
            self.gateway_reports = True
            call.no_path = pattern.payload(frame)[0] == NO_PATH
            call.wake()
            return
        self._debts.remove(debts[0])
        self.settled.set()
        # While another try is owed a reply, this one may as well be that.
        if len(debts) == 1 and call.round_trips:
            took = now - debts[0].sent_until - len(frame) * debts[0].byte_time
            call.round_trips.add(took)
            self._round_trips.add(took)
        tally_answer(self._traffic, now, call.request, pattern, frame)
        if call.abandoned or call.answer:
            self._traffic.late_replies += 1
            self.late.add(call.request.address)
            return
        call.answer = (pattern, frame)
        call.wake()
        if pattern.kind is Kind.REPLY and pattern.has_crc:
            self._last_reply = pattern
            self._learn_echo(call, pattern)

    def _learn_echo(self, call: Call, pattern: Pattern) -> None:
        request = call.request
        if request.function != READ or (pattern.size == 8 and request.start in (1, 2)):
            return
        self._reads_without_echo = 0 if call.echoed else self._reads_without_echo + 1
        self.echoes = call.echoed or (bool(self.echoes) and self._reads_without_echo < ECHO_MEMORY)


def _mirrors(frame: bytes, patterns: tuple[Pattern, ...]) -> bool:
    """Tell whether the request would pass for its own reply."""
    return isinstance(match_pattern(frame, 0, patterns), Pattern)
