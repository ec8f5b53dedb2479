"""The polling client: one request at a time, with gaps, timeouts and retries."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from ..line.cache_watch import CacheWatch
from ..line.errors import (
    BusyError,
    LinkError,
    LinkFault,
    NoPathError,
    NoReplyError,
    OtherMasterError,
    RefusedError,
)
from ..line.link import Link
from ..line.pacer import Idle, Pacer
from ..line.rivals import Talk
from ..line.timing import timeout_for
from ..line.traffic import Traffic
from ..line.turns import Priority, Turns
from .frames import BROADCASTS, READ, TRY_AGAIN_CODES, Framing, Kind, Request, answers
from .ledger import LATE_LIMIT, Call, Ledger
from .station import Station
from .tally import tally_request

# The pause after the first "try again". It doubles with each further one.
BUSY_PAUSE = 0.1
BUSY_TRIES = 2
# A gateway may put the id of the transaction before or after on a reply.
TRANSACTION_STEP = 7
# Fewer skipped bytes than the shortest frame are strays, not a ruined reply.
GARBLE = 5


@dataclass(frozen=True, slots=True)
class Effort:
    """How hard to try: one multiple of the timeout for each try."""

    waits: tuple[float, ...]
    # Does not wait for a slow link or pack, whose reply is then noticed as a late one.
    hasty: bool = False
    # A late reply to the same request of an earlier call will do, so none is waited out.
    resumes: bool = False
    # Leaves a pack that is deaf after a reply all the time that it can need.
    rested: bool = False


THOROUGH = Effort((1, 1, 3))
GLANCE = Effort((1,))
ONCE = Effort((10,))


def _means_try_again(code: int, request: Request, station: Station) -> bool:
    if request.function != READ and code == station.dialect.locked_code:
        return False
    return code in TRY_AGAIN_CODES or code == station.dialect.bad_crc_code


class Client:
    """A Modbus master on one link."""

    def __init__(
        self,
        link: Link,
        framing: Framing = Framing.RTU,
        *,
        timeout: float | None = None,
        gap: float | None = None,
    ) -> None:
        """Take over the link. A timeout or gap replaces that of every dialect."""
        self.link = link
        self.traffic = Traffic()
        self.pacer = Pacer(link, timeout, gap)
        self.ledger = Ledger(self.traffic, self.pacer.round_trips)
        self.cache_watch = CacheWatch()
        self.framing = framing
        self._loop = asyncio.get_running_loop()
        self._turns = Turns()
        self._transaction = 0
        self._current: Call | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = 0.0
        self._piece_wait = 0.0
        self._most_held = 0
        self.attach()

    def attach(self) -> None:
        """Receive what comes over the link, in place of whoever did."""
        self.link.on_data = self._receive
        self.link.on_lost = self._lost

    @property
    def rival(self) -> Talk | None:
        """Return what another master speaks, while it has the bus."""
        rivals = self.ledger.rivals
        return rivals.heard if rivals.active(self._loop.time()) else None

    def learnt(self, station: Station) -> dict[str, float | None]:
        """Return a pack's timing."""
        return self.pacer.learnt(station.timing, station.dialect.timeout, station.dialect.gap)

    def is_slow(self, station: Station) -> bool:
        """Tell whether a pack has turned out to need more time than its protocol gives it."""
        timing = station.timing
        late = timeout_for(timing.round_trips.usual) > station.dialect.timeout
        return late or bool(timing.rest.seconds or timing.pause.seconds)

    async def read(
        self,
        station: Station,
        start: int,
        count: int,
        priority: Priority = Priority.POLL,
        effort: Effort = THOROUGH,
    ) -> tuple[int, ...]:
        """Read holding registers."""
        request = Request(station.address, READ, start, count)
        return await self.exchange(station, request, priority, effort)

    async def exchange(
        self, station: Station, request: Request, priority: Priority, effort: Effort
    ) -> tuple[int, ...]:
        """Send a request until it is answered, and return the reply's registers."""
        if request.function != READ and request.address in BROADCASTS:
            raise ValueError("Every pack on the bus would obey this write")
        call = Call(request, station.timing.round_trips)
        if effort.resumes:
            self.ledger.resume(call)
        try:
            return await self._settle(call, station, priority, effort)
        finally:
            call.abandoned = True

    async def _settle(
        self, call: Call, station: Station, priority: Priority, effort: Effort
    ) -> tuple[int, ...]:
        reads = call.request.function == READ
        # Tries that do not count, by their cause. What is sent only once gets none.
        repeatable = reads or len(effort.waits) > 1
        spare = {"doubt": int(reads), "hang-up": int(repeatable), "busy": BUSY_TRIES * repeatable}
        failure: NoReplyError | None = None
        ignored: Idle | None = None
        garbled, number, tries = True, 0, 0
        while number < len(effort.waits):
            self.traffic.repeats += tries > 0
            idle, noise = await self._try(call, station, priority, effort, number)
            garbled &= noise
            tries += 1
            if call.answer is None:
                cause = "doubt" if call.doubted else None if self.link.is_open else "hang-up"
                if cause == "hang-up" and not self.link.hung_up:
                    raise LinkError(self.link.fault or LinkFault.LOST)
                ignored = ignored or (None if noise or cause else idle)
            else:
                pattern, frame = call.answer
                code = None if pattern.kind is Kind.REPLY else pattern.payload(frame)[0]
                if code is None or not _means_try_again(code, call.request, station):
                    if idle:
                        self.pacer.answered(station.timing, idle, ignored)
                    if code is not None:
                        raise RefusedError(code)
                    station.form = pattern.form or station.form
                    return pattern.words(frame)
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
        self, call: Call, station: Station, priority: Priority, effort: Effort, number: int
    ) -> tuple[Idle | None, bool]:
        """Make one try. Return the silence before it, and whether unreadable bytes followed."""
        while call.answer is None:
            await self._wait_for_debts(call)
            await self._turns.take(priority)
            try:
                idle = await self.pacer.wait(
                    station.timing,
                    station.dialect.gap,
                    may_probe=effort is THOROUGH and not number and call.request.function == READ,
                    last_try=number > 1 or effort.rested,
                )
                if talk := self.rival:
                    raise OtherMasterError(talk)
                if not self.link.is_open:
                    await self.link.revive()
                if call.answer or self.ledger.blocked_until(call, self._loop.time()):
                    continue
                return idle, await self._send(call, station, effort, effort.waits[number])
            finally:
                self._turns.release(self.pacer.free_at)
        return None, False

    async def _wait_for_debts(self, call: Call) -> None:
        while not self.rival and (until := self.ledger.blocked_until(call, self._loop.time())):
            self.ledger.settled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until):
                    await self.ledger.settled.wait()

    async def _send(self, call: Call, station: Station, effort: Effort, wait: float) -> bool:
        request, pacer, byte_time = call.request, self.pacer, self.link.byte_time
        transaction = None
        if self.framing is Framing.MODBUS_TCP:
            transaction = self._transaction = (self._transaction + TRANSACTION_STEP) % 0x10000
        frame = request.encode(transaction)
        patterns = answers(request, station.forms, transaction)

        usual = station.dialect.timeout
        self._piece_wait = pacer.timeout(station.timing, usual, hasty=effort.hasty)
        self._piece_wait += pacer.longer(usual, wait)
        if self.ledger.gateway_reports:
            # This gateway says when it gives up; asking sooner only fills its queue.
            self._piece_wait += LATE_LIMIT
        now = self._loop.time()
        pacer.sent_until = now + len(frame) * byte_time
        # A gateway passes nothing on before the whole reply has reached it.
        reply_time = patterns[0].size * byte_time
        self._deadline = pacer.sent_until + self._piece_wait + reply_time
        self._most_held = 0

        self.ledger.flush(now)
        discarded = self.traffic.discarded_bytes
        self.ledger.owe(call, frame, patterns, pacer.sent_until, byte_time, self._deadline)
        tally_request(self.traffic, now, request, frame, 2 if transaction is None else 0)
        try:
            self.link.write(frame)
        except LinkError:
            return False
        await self._wait_for_answer(call)

        answered = call.answer is not None
        if not answered and not self.link.is_open:
            return False
        unread = self.traffic.discarded_bytes - discarded + self.ledger.framer.held
        garbled = unread >= GARBLE
        if not answered:
            self.ledger.prolong(call, self._loop.time())
        self.traffic.outcome(now, request.address, answered=answered, garbled=garbled)
        if self.link.remote and request.function == READ:
            self._watch_cache(
                call, (self._loop.time() - now) / (pacer.sent_until - now + reply_time)
            )
        return garbled

    def _watch_cache(self, call: Call, share_of_wire_time: float) -> None:
        if call.answer is None:
            self.cache_watch.timed_out(call.request)
        elif (pattern := call.answer[0]).kind is Kind.REPLY:
            reply = pattern.payload(call.answer[1])
            self.cache_watch.replied(call.request, reply, share_of_wire_time)

    async def _wait_for_answer(self, call: Call) -> None:
        self._set_timer(call)
        call.waiter = self._loop.create_future()
        self._current = call
        try:
            await call.waiter
        finally:
            if self._timer:
                self._timer.cancel()
            self._current = self._timer = None

    def _set_timer(self, call: Call) -> None:
        self._timer = self._loop.call_at(self._deadline, self._expire, call, self._deadline)

    # No closure: one that names itself is left to the garbage collector at every exchange,
    # and that collector's full passes stall a large Home Assistant for a second.
    def _expire(self, call: Call, due: float) -> None:
        if self._deadline > due:
            self._set_timer(call)
        else:
            call.wake()

    def _receive(self, data: bytes) -> None:
        now = self.link.last_received
        self.ledger.receive(data, now)
        # Only a frame that grows earns more time, so garbage cannot hold us here.
        if self._current and (held := self.ledger.framer.held) > self._most_held:
            self._most_held = held
            self._deadline = max(self._deadline, now + self._piece_wait)

    def _lost(self) -> None:
        # An adapter that returns may be another one.
        if not self.link.hung_up:
            self.ledger.echoes = None
        if self._current:
            self._current.wake()
