"""Being the master of a line: one request at a time, with gaps, timeouts and retries."""

from abc import ABC, abstractmethod
import asyncio
from contextlib import suppress
from typing import NamedTuple, Protocol

from .cache_watch import CacheWatch
from .debts import LATE_LIMIT, Call, Debt, Debts, Question
from .effort import THOROUGH, Effort
from .errors import BusyError, LinkError, LinkFault, NoPathError, NoReplyError, OtherMasterError
from .link import Link
from .pacer import Idle, Pacer
from .rivals import Talk
from .timing import Timing, timeout_for
from .traffic import Carried, Traffic
from .turns import Priority, Turns

# The pause after the first "try again". It doubles with each further one.
BUSY_PAUSE = 0.1
BUSY_TRIES = 2
# Fewer skipped bytes than the shortest frame are strays, not a ruined reply.
GARBLE = 5


class Peer(Protocol):
    """The far end of an exchange."""

    timing: Timing

    @property
    def timeout(self) -> float:
        """Return the seconds within which its protocol has a reply begin."""

    @property
    def gap(self) -> float:
        """Return the seconds of silence that its protocol wants before a request."""


class Outgoing[E](NamedTuple):
    """One try: its frame, the registers in that, and what is expected back."""

    frame: bytes
    carried: Carried
    expected: E
    reply_size: int


class Master[P: Peer, Q: Question, A, E](ABC):
    """All that sending shares between wire formats."""

    ledger: Debts[Q, A, E]

    def __init__(self, link: Link, timeout: float | None, gap: float | None) -> None:
        """Take over the link. A timeout or gap replaces that of every protocol."""
        self.link = link
        self.traffic = Traffic()
        self.pacer = Pacer(link, timeout, gap)
        self.cache_watch = CacheWatch()
        self._loop = asyncio.get_running_loop()
        self._turns = Turns()
        self._current: Call[Q, A] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = 0.0
        self._piece_wait = 0.0
        self._most_held = 0
        self.attach()

    @abstractmethod
    def _prepare(self, request: Q, peer: P, effort: Effort) -> Outgoing[E]:
        """Return the next try of a request."""

    @abstractmethod
    def _try_again_code(self, request: Q, answer: A, peer: P) -> int | None:
        """Return the code of an answer that only means "try again"."""

    def _is_wary(self, peer: P) -> bool:
        """Tell whether what a gateway replays beside a late reply could pass for another."""
        return False

    def _watch_cache(self, call: Call[Q, A], share_of_wire_time: float) -> None:  # noqa: B027
        """Take note of how a read through a gateway has ended."""

    def attach(self) -> None:
        """Receive what comes over the link, in place of whoever did."""
        self.link.on_data = self._receive
        self.link.on_lost = self._lost

    @property
    def rival(self) -> Talk | None:
        """Return what another master speaks, while it has the bus."""
        rivals = self.ledger.rivals
        return rivals.heard if rivals.active(self._loop.time()) else None

    def learnt(self, peer: P) -> dict[str, float | None]:
        """Return a pack's timing."""
        return self.pacer.learnt(peer.timing, peer.timeout, peer.gap)

    def is_slow(self, peer: P) -> bool:
        """Tell whether a pack has turned out to need more time than its protocol gives it."""
        timing = peer.timing
        late = timeout_for(timing.round_trips.usual) > peer.timeout
        return late or bool(timing.rest.seconds or timing.pause.seconds)

    async def _ask(self, peer: P, request: Q, priority: Priority, effort: Effort) -> A:
        """Send a request until it is answered, be it with a refusal."""
        call: Call[Q, A] = Call(request, peer.timing.round_trips, self._is_wary(peer))
        if effort.resumes:
            self.ledger.resume(call)
        try:
            return await self._settle(call, peer, priority, effort)
        finally:
            call.abandoned = True

    async def _settle(self, call: Call[Q, A], peer: P, priority: Priority, effort: Effort) -> A:
        reads = call.request.is_read
        # Tries that do not count, by their cause. What is sent only once gets none.
        repeatable = reads or len(effort.waits) > 1
        spare = {"doubt": int(reads), "hang-up": int(repeatable), "busy": BUSY_TRIES * repeatable}
        failure: NoReplyError | None = None
        ignored: Idle | None = None
        garbled, number, tries = True, 0, 0
        while number < len(effort.waits):
            self.traffic.repeats += tries > 0
            idle, noise = await self._try(call, peer, priority, effort, number)
            garbled &= noise
            tries += 1
            priority = min(priority, Priority.POLL) if effort.presses else priority
            if call.answer is None:
                cause = "doubt" if call.doubted else None if self.link.is_open else "hang-up"
                if cause == "hang-up" and not self.link.hung_up:
                    raise LinkError(self.link.fault or LinkFault.LOST)
                ignored = ignored or (None if noise or cause else idle)
            elif (code := self._try_again_code(call.request, call.answer, peer)) is None:
                if idle:
                    self.pacer.answered(peer.timing, idle, ignored)
                return call.answer
            else:
                call.answer, failure, cause = None, BusyError(code), "busy"
                ignored = ignored or idle
                if number + 1 < len(effort.waits) or spare[cause]:
                    await asyncio.sleep(BUSY_PAUSE * 2 ** (tries - 1))
            if cause and spare[cause]:
                spare[cause] -= 1
            else:
                number += 1
        raise failure or (NoPathError() if call.no_path else NoReplyError(garbled=garbled))

    async def _try(
        self, call: Call[Q, A], peer: P, priority: Priority, effort: Effort, number: int
    ) -> tuple[Idle | None, bool]:
        """Make one try. Return the silence before it, and whether unreadable bytes followed."""
        while call.answer is None:
            await self._wait_for_debts(call)
            await self._turns.take(priority, is_retry=number > 0)
            try:
                idle = await self.pacer.wait(
                    peer.timing,
                    peer.gap,
                    may_probe=effort is THOROUGH and not number and call.request.is_read,
                    last_try=number > 1 or effort.rested,
                )
                if talk := self.rival:
                    raise OtherMasterError(talk)
                if not self.link.is_open:
                    await self.link.revive()
                if call.answer or self.ledger.blocked_until(call, self._loop.time()):
                    continue
                return idle, await self._send(call, peer, effort, effort.waits[number])
            finally:
                self._turns.release(self.pacer.free_at)
        return None, False

    async def _wait_for_debts(self, call: Call[Q, A]) -> None:
        while not self.rival and (until := self.ledger.blocked_until(call, self._loop.time())):
            self.ledger.settled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until):
                    await self.ledger.settled.wait()

    async def _send(self, call: Call[Q, A], peer: P, effort: Effort, wait: float) -> bool:
        request, pacer, byte_time = call.request, self.pacer, self.link.byte_time
        frame, carried, expected, reply_size = self._prepare(request, peer, effort)
        usual = peer.timeout
        self._piece_wait = pacer.timeout(peer.timing, usual, hasty=effort.hasty)
        self._piece_wait += pacer.longer(usual, wait)
        if self.ledger.gateway_reports:
            # This gateway says when it gives up; asking sooner only fills its queue.
            self._piece_wait += LATE_LIMIT
        now = self._loop.time()
        pacer.sent_until = now + len(frame) * byte_time
        # A gateway passes nothing on before the whole reply has reached it.
        reply_time = reply_size * byte_time
        self._deadline = pacer.sent_until + self._piece_wait + reply_time
        self._most_held = 0

        self.ledger.flush(now)
        discarded = self.traffic.discarded_bytes
        expires = self._deadline + LATE_LIMIT
        self.ledger.owe(Debt(call, expected, expires, pacer.sent_until, byte_time))
        self.traffic.request(now, frame, carried)
        try:
            self.link.write(frame)
        except LinkError:
            return False
        await self._wait_for_answer(call)

        answered = call.answer is not None
        if not answered and not self.link.is_open:
            return False
        unread = self.traffic.discarded_bytes - discarded + self.ledger.held
        garbled = unread >= GARBLE
        if not answered:
            self.ledger.prolong(call, self._loop.time())
        self.traffic.outcome(now, request.address, answered=answered, garbled=garbled)
        if self.link.remote and request.is_read:
            self._watch_cache(
                call, (self._loop.time() - now) / (pacer.sent_until - now + reply_time)
            )
        return garbled

    async def _wait_for_answer(self, call: Call[Q, A]) -> None:
        self._set_timer(call)
        call.waiter = self._loop.create_future()
        self._current = call
        try:
            await call.waiter
        finally:
            if self._timer:
                self._timer.cancel()
            self._current = self._timer = None

    def _set_timer(self, call: Call[Q, A]) -> None:
        self._timer = self._loop.call_at(self._deadline, self._expire, call, self._deadline)

    # No closure: one that names itself is left to the garbage collector at every exchange,
    # and that collector's full passes stall a large Home Assistant for a second.
    def _expire(self, call: Call[Q, A], due: float) -> None:
        if self._deadline > due:
            self._set_timer(call)
        else:
            call.wake()

    def _receive(self, data: bytes) -> None:
        now = self.link.last_received
        self.ledger.receive(data, now)
        # Only a frame that grows earns more time, so garbage cannot hold us here.
        if self._current and (held := self.ledger.held) > self._most_held:
            self._most_held = held
            self._deadline = max(self._deadline, now + self._piece_wait)

    def _lost(self) -> None:
        if self._current:
            self._current.wake()
