"""Which replies are still owed, in any wire format."""

from abc import ABC, abstractmethod
import asyncio
from dataclasses import dataclass
from typing import Protocol, Self

from .rivals import RivalWatch
from .timing import RoundTrips
from .traffic import Traffic

# How long a reply may still come after we stopped waiting for it.
LATE_LIMIT = 2.0


class Question(Protocol):
    """A request, as far as taking turns on the wire concerns it."""

    @property
    def address(self) -> int:
        """Return whom it goes to."""

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""

    def resembles(self, other: Self, *, refusals: bool) -> bool:
        """Tell whether their replies look the same, or with `refusals` even only those."""


@dataclass(eq=False, slots=True)
class Call[Q: Question, A]:
    """One wish for an answer, over all its tries."""

    request: Q
    # Where the time that its replies take is entered.
    round_trips: RoundTrips | None = None
    # Waits for every reply that its pack still owes, whatever that looks like.
    wary: bool = False
    answer: A | None = None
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
class Debt[Q: Question, A, E]:
    """One try, and what is expected of it."""

    call: Call[Q, A]
    expected: E
    expires: float
    sent_until: float = 0.0
    byte_time: float = 0.0


class Debts[Q: Question, A, E](ABC):
    """Pairs received frames with the requests that went out.

    A reply does not name what was asked. Every request is therefore a debt until its
    reply has come or can come no more, and a frame that would settle the debts of
    two different calls is given to neither.
    """

    def __init__(self, traffic: Traffic, round_trips: RoundTrips, rivals: RivalWatch) -> None:
        """Start with nothing owed."""
        self.rivals = rivals
        # Whether a gateway says when it has given up on a pack.
        self.gateway_reports = False
        # The addresses from which a reply came after it was needed.
        self.late: set[int] = set()
        self.settled = asyncio.Event()
        self._round_trips = round_trips
        self._traffic = traffic
        self._debts: list[Debt[Q, A, E]] = []

    @property
    @abstractmethod
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> None:
        """Hand out the frames that these bytes complete."""

    @abstractmethod
    def flush(self, now: float) -> None:
        """Drop an unfinished frame, lest it swallow the next one."""

    def owe(self, debt: Debt[Q, A, E]) -> None:
        """Enter a request that is about to be sent."""
        self._debts.append(debt)

    def prolong(self, call: Call[Q, A], until: float) -> None:
        """Note that the wait for a call's latest try lasted longer than planned."""
        for debt in self._debts:
            if debt.call is call:
                debt.expires = max(debt.expires, until + LATE_LIMIT)

    def resume(self, call: Call[Q, A]) -> None:
        """Make the tries that were given up on, of the same request, tries of this call."""
        for debt in self._debts:
            if debt.call.abandoned and debt.call.request == call.request:
                debt.call = call

    def forgive(self, request: Q) -> None:
        """Stop expecting the replies that would look like the one to this request."""
        self._debts = [
            debt for debt in self._debts if not debt.call.request.resembles(request, refusals=False)
        ]

    def blocked_until(self, call: Call[Q, A], now: float) -> float | None:
        """Return until when the answer to this call could be mistaken."""
        self._expire(now)
        return max(
            (
                debt.expires
                for debt in self._debts
                if (debt.call is not call or call.doubted)
                and debt.call.request.resembles(call.request, refusals=call.doubted or call.wary)
            ),
            default=None,
        )

    def _expire(self, now: float) -> None:
        if self._debts:
            self._debts = [debt for debt in self._debts if debt.expires > now]

    @staticmethod
    def _sole_call(debts: list[Debt[Q, A, E]]) -> Call[Q, A] | None:
        """Return the call that a frame answers. If it fits several, they all are in doubt."""
        if all(debt.call is debts[0].call for debt in debts):
            return debts[0].call
        for debt in debts:
            debt.call.doubted = True
            debt.call.wake()
        return None

    def _pay(self, debts: list[Debt[Q, A, E]], answer: A, size: int, now: float) -> bool:
        """Settle the oldest of one call's debts, and tell whether it still needed the answer."""
        debt, call = debts[0], debts[0].call
        self._debts.remove(debt)
        self.settled.set()
        # While another try is owed a reply, this one may as well be that.
        if len(debts) == 1 and call.round_trips:
            took = now - debt.sent_until - size * debt.byte_time
            call.round_trips.add(took)
            self._round_trips.add(took)
        if call.abandoned or call.answer:
            self._traffic.late_replies += 1
            self.late.add(call.request.address)
            return False
        call.answer = answer
        call.wake()
        return True
