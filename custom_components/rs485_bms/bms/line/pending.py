"""Matching replies to the requests that are still pending, in any wire format."""

from abc import ABC, abstractmethod
import asyncio
from dataclasses import dataclass
from typing import Protocol, Self

from .other_master import OtherMasterDetector
from .timing import RoundTrips
from .traffic import Traffic

# How long a reply may still come after we stopped waiting for it.
LATE_LIMIT = 2.0


class Request(Protocol):
    """What this layer needs to know of a request."""

    @property
    def address(self) -> int:
        """Return the unit's address."""

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""

    def encode(self) -> bytes:
        """Return its bytes on the wire."""

    def resembles(self, other: Self, *, refusals: bool) -> bool:
        """Tell whether their replies look the same, or with `refusals` their exceptions."""


@dataclass(eq=False, slots=True)
class Transaction[RequestT: Request, ReplyT]:
    """One request with all its attempts, and its answer."""

    request: RequestT
    # Where the time that its replies take is entered.
    round_trips: RoundTrips | None = None
    answer: ReplyT | None = None
    # A frame came that could have answered another request as well.
    is_ambiguous: bool = False
    no_path: bool = False
    echoed: bool = False
    abandoned: bool = False
    # Set while an attempt is waiting, and resolved to end that wait.
    waiter: asyncio.Future[None] | None = None

    def wake(self) -> None:
        """End the wait of the current attempt."""
        if self.waiter and not self.waiter.done():
            self.waiter.set_result(None)


@dataclass(eq=False, slots=True)
class Attempt[RequestT: Request, ReplyT, ExpectedT]:
    """One sending of a request, and the frames that may answer it."""

    transaction: Transaction[RequestT, ReplyT]
    expected: ExpectedT
    expires: float
    # These are set for the requests that we have sent ourselves.
    frame: bytes = b""
    sent_until: float = 0.0
    byte_time: float = 0.0


class PendingRequests[RequestT: Request, ReplyT, ExpectedT](ABC):
    """The attempts whose reply may still come. Each wire format matches its frames to them.

    A reply does not name what was asked. So an attempt stays pending until its reply has
    come or is too late, and a frame that fits two different transactions answers neither.
    """

    def __init__(self, traffic: Traffic, round_trips: RoundTrips) -> None:
        """Start with nothing pending."""
        self.other_masters = OtherMasterDetector()
        # Whether a gateway says when it has given up on a pack.
        self.gateway_reports = False
        # The addresses from which a reply came after it was needed.
        self.late: set[int] = set()
        self.settled = asyncio.Event()
        self._round_trips = round_trips
        self._traffic = traffic
        self._attempts: list[Attempt[RequestT, ReplyT, ExpectedT]] = []

    @property
    @abstractmethod
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> None:
        """Match the frames that these bytes complete."""

    @abstractmethod
    def flush(self, now: float) -> None:
        """Drop an unfinished frame, so that it does not swallow the next one."""

    def add(self, attempt: Attempt[RequestT, ReplyT, ExpectedT]) -> None:
        """Enter a request that is about to be sent."""
        self._attempts.append(attempt)

    def prolong(self, transaction: Transaction[RequestT, ReplyT], until: float) -> None:
        """Keep a transaction pending for longer, after a wait that lasted longer than planned."""
        for attempt in self._attempts:
            if attempt.transaction is transaction:
                attempt.expires = max(attempt.expires, until + LATE_LIMIT)

    def resume(self, transaction: Transaction[RequestT, ReplyT]) -> None:
        """Let a transaction take over the abandoned attempts at the same request."""
        for attempt in self._attempts:
            if attempt.transaction.abandoned and attempt.transaction.request == transaction.request:
                attempt.transaction = transaction

    def cancel_alike(self, request: RequestT) -> None:
        """Stop expecting the replies that would look like the one to this request."""
        self._attempts = [
            attempt
            for attempt in self._attempts
            if not attempt.transaction.request.resembles(request, refusals=False)
        ]

    def blocked_until(
        self, transaction: Transaction[RequestT, ReplyT], now: float, *, by_any_reply: bool
    ) -> float | None:
        """Return until when another reply could be mistaken for this transaction's answer."""
        self._expire(now)
        refusals = by_any_reply or transaction.is_ambiguous
        return max(
            (
                attempt.expires
                for attempt in self._attempts
                if (attempt.transaction is not transaction or transaction.is_ambiguous)
                and attempt.transaction.request.resembles(transaction.request, refusals=refusals)
            ),
            default=None,
        )

    def _expire(self, now: float) -> None:
        self._attempts = [attempt for attempt in self._attempts if attempt.expires > now]

    @staticmethod
    def _sole_transaction(
        attempts: list[Attempt[RequestT, ReplyT, ExpectedT]],
    ) -> Transaction[RequestT, ReplyT] | None:
        """Return the transaction that a frame answers. If it fits several, mark them all."""
        if all(attempt.transaction is attempts[0].transaction for attempt in attempts):
            return attempts[0].transaction
        for attempt in attempts:
            attempt.transaction.is_ambiguous = True
            attempt.transaction.wake()
        return None

    def _deliver(
        self,
        attempts: list[Attempt[RequestT, ReplyT, ExpectedT]],
        answer: ReplyT,
        size: int,
        now: float,
    ) -> bool:
        """Answer a transaction's oldest attempt, and tell whether the answer was still needed."""
        attempt, transaction = attempts[0], attempts[0].transaction
        self._attempts.remove(attempt)
        self.settled.set()
        # With two attempts pending, it is not known which of them this reply is for.
        if len(attempts) == 1 and transaction.round_trips:
            took = now - attempt.sent_until - size * attempt.byte_time
            transaction.round_trips.add(took)
            self._round_trips.add(took)
        if transaction.abandoned or transaction.answer:
            self._traffic.late_replies += 1
            self.late.add(transaction.request.address)
            return False
        transaction.answer = answer
        transaction.wake()
        return True
