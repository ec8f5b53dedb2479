"""Being the master of a line: one request at a time, with gaps, timeouts and retries."""

from abc import ABC, abstractmethod
import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from .cache_detector import CacheDetector
from .errors import (
    BusyError,
    LinkError,
    LinkFault,
    NoPathError,
    NoReplyError,
    OtherMasterError,
    RefusedError,
)
from .link import Link
from .other_master import ForeignFrame
from .pacer import Pacer, Silence
from .pending import LATE_LIMIT, Attempt, PendingRequests, Request, Transaction
from .priority_lock import Priority, PriorityLock
from .retry import RetryPolicy
from .timing import Timing, timeout_for
from .traffic import RegisterSpan, Traffic

# The pause after the first "try again". It doubles with each further one.
BUSY_PAUSE = 0.1
BUSY_TRIES = 2
# Fewer skipped bytes than the shortest frame are strays, not a ruined reply.
GARBLE = 5


@dataclass(slots=True, kw_only=True)
class Unit:
    """The device at the far end of a request. Times are in seconds."""

    # What its protocol prescribes: how soon a reply begins, and the silence before a request.
    timeout: float
    gap: float
    timing: Timing = field(default_factory=Timing)
    # Its replies to different requests have equal sizes, so none is sent while one is pending.
    has_alike_replies: bool = False


class PreparedRequest[ExpectedT](NamedTuple):
    """A request's frame, the registers in it, and what may come back."""

    frame: bytes
    span: RegisterSpan
    expected: ExpectedT
    reply_size: int


class Master[UnitT: Unit, RequestT: Request, ReplyT, ExpectedT](ABC):
    """The base of each wire format's client. `ExpectedT` is what may come back for a try."""

    pending: PendingRequests[RequestT, ReplyT, ExpectedT]

    def __init__(self, link: Link, timeout: float | None, gap: float | None) -> None:
        """Take over the link. A timeout or gap that is given replaces that of every protocol."""
        self.link = link
        self.traffic = Traffic()
        self.pacer = Pacer(link, timeout, gap)
        self.cache_detector = CacheDetector()
        self._loop = asyncio.get_running_loop()
        self._lock = PriorityLock()
        self._current: Transaction[RequestT, ReplyT] | None = None
        self._deadline = 0.0
        self._piece_wait = 0.0
        self._most_held = 0
        self.attach()

    @abstractmethod
    def _prepare(
        self, request: RequestT, unit: UnitT, retry: RetryPolicy
    ) -> PreparedRequest[ExpectedT]:
        """Return the next try of a request."""

    @abstractmethod
    def _refusal_code(self, answer: ReplyT) -> int | None:
        """Return the exception or return code of an answer that is a refusal."""

    @abstractmethod
    def _means_try_again(self, code: int, request: RequestT, unit: UnitT) -> bool:
        """Tell whether a refusal says nothing of the request, as "busy" or "bad checksum" do."""

    def _watch_cache(  # noqa: B027
        self, transaction: Transaction[RequestT, ReplyT], share_of_wire_time: float
    ) -> None:
        """Take note of how a read through a gateway has ended."""

    def _may_send(self, request: RequestT) -> bool:
        """Tell whether a request is safe at this moment. If not, it counts as unanswered."""
        return True

    def attach(self) -> None:
        """Receive what comes over the link, in place of whoever did."""
        self.link.on_data = self._receive
        self.link.on_lost = self._lost

    @asynccontextmanager
    async def lending_link(self) -> AsyncIterator[None]:
        """Send nothing meanwhile, so that somebody else can listen on the link."""
        await self._lock.take(Priority.COMMAND)
        try:
            yield
        finally:
            self.attach()
            self._lock.release(self.pacer.free_at)

    @property
    def other_master(self) -> ForeignFrame | None:
        """Return what another master speaks, while it has the bus."""
        other_masters = self.pending.other_masters
        return other_masters.heard if other_masters.active(self._loop.time()) else None

    def learnt(self, unit: UnitT) -> dict[str, float | None]:
        """Return a pack's timing."""
        return self.pacer.learnt(unit.timing, unit.timeout, unit.gap)

    def is_slow(self, unit: UnitT) -> bool:
        """Tell whether a pack has turned out to need more time than its protocol gives it."""
        timing = unit.timing
        late = timeout_for(timing.round_trips.usual) > unit.timeout
        return late or bool(
            timing.gap_after_own_reply.seconds or timing.gap_after_other_reply.seconds
        )

    async def _ask(
        self, unit: UnitT, request: RequestT, priority: Priority, retry: RetryPolicy
    ) -> ReplyT:
        """Send a request until it is answered, and return the reply. A refusal is raised."""
        transaction: Transaction[RequestT, ReplyT] = Transaction(request, unit.timing.round_trips)
        if retry.accepts_late_reply:
            self.pending.resume(transaction)
        try:
            return await self._retry(transaction, unit, priority, retry)
        except NoReplyError:
            self.traffic.last_replies.pop(request.encode(), None)
            raise
        finally:
            transaction.abandoned = True

    async def _retry(
        self,
        transaction: Transaction[RequestT, ReplyT],
        unit: UnitT,
        priority: Priority,
        retry: RetryPolicy,
    ) -> ReplyT:
        reads = transaction.request.is_read
        # Tries that do not count, by their cause. What is sent only once gets none.
        repeatable = reads or len(retry.timeouts) > 1
        spare = {
            "ambiguous": int(reads),
            "hang-up": int(repeatable),
            "busy": BUSY_TRIES * repeatable,
        }
        failure: NoReplyError | None = None
        ignored: Silence | None = None
        garbled, number, tries = True, 0, 0
        while number < len(retry.timeouts):
            self.traffic.repeats += tries > 0
            idle, noise = await self._try(transaction, unit, priority, retry, number)
            garbled &= noise
            tries += 1
            priority = min(priority, Priority.POLL) if retry.retries_at_once else priority
            if transaction.answer is None:
                cause = (
                    "ambiguous"
                    if transaction.is_ambiguous
                    else None
                    if self.link.is_open
                    else "hang-up"
                )
                if cause == "hang-up" and not self.link.hung_up:
                    raise LinkError(self.link.fault or LinkFault.LOST)
                ignored = ignored or (None if noise or cause else idle)
            elif (
                code := self._refusal_code(transaction.answer)
            ) is None or not self._means_try_again(code, transaction.request, unit):
                if idle:
                    self.pacer.answered(unit.timing, idle, ignored)
                if code is not None:
                    raise RefusedError(code)
                return transaction.answer
            else:
                transaction.answer, failure, cause = None, BusyError(code), "busy"
                ignored = ignored or idle
                if number + 1 < len(retry.timeouts) or spare[cause]:
                    await asyncio.sleep(BUSY_PAUSE * 2 ** (tries - 1))
            if cause and spare[cause]:
                spare[cause] -= 1
            else:
                number += 1
        raise failure or (NoPathError() if transaction.no_path else NoReplyError(garbled=garbled))

    async def _try(
        self,
        transaction: Transaction[RequestT, ReplyT],
        unit: UnitT,
        priority: Priority,
        retry: RetryPolicy,
        number: int,
    ) -> tuple[Silence | None, bool]:
        """Make one try. Return the silence before it, and whether unreadable bytes followed."""
        while transaction.answer is None:
            await self._wait_for_pending(transaction, unit)
            await self._lock.take(priority, is_retry=number > 0)
            try:
                idle = await self.pacer.wait(
                    unit.timing,
                    unit.gap,
                    may_probe=retry.tests_shorter_gap
                    and not number
                    and transaction.request.is_read,
                    last_try=number > 1 or retry.waits_longest_gap,
                )
                if heard := self.other_master:
                    raise OtherMasterError(heard)
                if not self.link.is_open:
                    await self.link.revive()
                if transaction.answer or self._blocked_until(transaction, unit):
                    continue
                if not self._may_send(transaction.request):
                    raise NoReplyError
                return idle, await self._send(transaction, unit, retry, retry.timeouts[number])
            finally:
                self._lock.release(self.pacer.free_at)
        return None, False

    def _blocked_until(
        self, transaction: Transaction[RequestT, ReplyT], unit: UnitT
    ) -> float | None:
        now = self._loop.time()
        return self.pending.blocked_until(transaction, now, by_any_reply=unit.has_alike_replies)

    async def _wait_for_pending(
        self, transaction: Transaction[RequestT, ReplyT], unit: UnitT
    ) -> None:
        while not self.other_master and (until := self._blocked_until(transaction, unit)):
            self.pending.settled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until):
                    await self.pending.settled.wait()

    async def _send(
        self,
        transaction: Transaction[RequestT, ReplyT],
        unit: UnitT,
        retry: RetryPolicy,
        wait: float,
    ) -> bool:
        request, pacer, byte_time = transaction.request, self.pacer, self.link.byte_time
        frame, span, expected, reply_size = self._prepare(request, unit, retry)
        usual = unit.timeout
        self._piece_wait = pacer.timeout(
            unit.timing, usual, ignores_slow_links=retry.ignores_slow_links
        )
        if wait != 1:
            self._piece_wait += pacer.longer(usual, wait)
        if self.pending.gateway_reports:
            # This gateway says when it gives up; asking sooner only fills its queue.
            self._piece_wait += LATE_LIMIT
        now = self._loop.time()
        pacer.sent_until = now + len(frame) * byte_time
        # A gateway passes nothing on before the whole reply has reached it.
        reply_time = reply_size * byte_time
        self._deadline = pacer.sent_until + self._piece_wait + reply_time
        self._most_held = 0

        self.pending.flush(now)
        discarded = self.traffic.discarded_bytes
        expires = self._deadline + LATE_LIMIT
        self.pending.add(
            Attempt(transaction, expected, expires, frame, pacer.sent_until, byte_time)
        )
        self.traffic.request(now, frame, span)
        try:
            self.link.write(frame)
        except LinkError:
            return False
        await self._wait_for_answer(transaction)

        answered = transaction.answer is not None
        if not answered and not self.link.is_open:
            return False
        unread = self.traffic.discarded_bytes - discarded + self.pending.held
        garbled = unread >= GARBLE
        if not answered:
            self.pending.prolong(transaction, self._loop.time())
        self.traffic.outcome(now, request.address, answered=answered, garbled=garbled)
        if self.link.remote and request.is_read:
            self._watch_cache(
                transaction, (self._loop.time() - now) / (pacer.sent_until - now + reply_time)
            )
        return garbled

    async def _wait_for_answer(self, transaction: Transaction[RequestT, ReplyT]) -> None:
        """Wait until the deadline, which moves on while a reply comes in."""
        waiter = transaction.waiter = self._loop.create_future()
        self._current = transaction
        try:
            while not waiter.done() and (left := self._deadline - self._loop.time()) > 0:
                await asyncio.wait([waiter], timeout=left)
        finally:
            self._current = None

    def _receive(self, data: bytes) -> None:
        now = self.link.last_received
        self.pending.receive(data, now)
        # Only a frame that grows earns more time, so garbage cannot hold us here.
        if self._current and (held := self.pending.held) > self._most_held:
            self._most_held = held
            self._deadline = max(self._deadline, now + self._piece_wait)
            self.pending.prolong(self._current, self._deadline)

    def _lost(self) -> None:
        if self._current:
            self._current.wake()
