"""The polling client: one request at a time, with gaps, timeouts and retries."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from ..line.errors import LinkError, LinkFault, NoReplyError, OtherMasterError, RefusedError
from ..line.link import Link
from ..line.traffic import Traffic
from ..line.turns import Priority, Turns
from .frames import BROADCASTS, READ, Framing, Kind, Request, answers
from .ledger import LATE_LIMIT, Call, Ledger
from .station import Station
from .tally import tally_request

NETWORK_ALLOWANCE = 0.25
# USB adapters hand bytes over in batches, 16 ms apart.
ADAPTER_ALLOWANCE = 0.02
# On a line that never falls quiet, we send after this long regardless.
QUIET_PATIENCE = 0.5
# Fewer skipped bytes than the shortest frame are strays, not a ruined reply.
GARBLE = 5


@dataclass(frozen=True, slots=True)
class Effort:
    """How hard to try: one multiple of the timeout for each try."""

    waits: tuple[int, ...]
    allow_for_network: bool = True


THOROUGH = Effort((1, 1, 3))
GLANCE = Effort((1,))
ONCE = Effort((10,))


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
        self.ledger = Ledger(self.traffic)
        self._framing = framing
        self._timeout = timeout
        self._gap = gap
        self._loop = asyncio.get_running_loop()
        self._turns = Turns()
        self._transaction = 0
        self._sent_until = 0.0
        self._last_gap = 0.0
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
    def yielding(self) -> bool:
        """Tell whether another master has the bus."""
        return self.ledger.rivals.active(self._loop.time())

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
        call = Call(request)
        waits = list(effort.waits)
        spare = request.function == READ
        garbled = True
        refusal = None
        try:
            while waits:
                wait = waits.pop(0)
                garbled &= await self._try(call, station, priority, wait, effort)
                if call.answer is None:
                    if call.doubted and spare:
                        spare = False
                        waits.insert(0, wait)
                    continue
                pattern, frame = call.answer
                if pattern.kind is Kind.REPLY:
                    station.form = pattern.form or station.form
                    return pattern.words(frame)
                refusal = pattern.payload(frame)[0]
                if refusal != station.dialect.bad_crc_code:
                    break
                call.answer = None
        finally:
            call.abandoned = True
        if refusal is not None:
            raise RefusedError(refusal)
        raise NoReplyError(garbled=garbled)

    async def _try(
        self, call: Call, station: Station, priority: Priority, wait: int, effort: Effort
    ) -> bool:
        """Make one try, and tell whether unreadable bytes followed the request."""
        gap = station.dialect.gap if self._gap is None else self._gap
        while call.answer is None:
            await self._wait_for_debts(call)
            await self._turns.take(priority)
            try:
                await self._wait_for_quiet(max(gap, self._last_gap))
                if self.yielding:
                    raise OtherMasterError
                now = self._loop.time()
                if call.answer or self.ledger.blocked_until(call, now):
                    continue
                self._last_gap = gap
                return await self._send(call, station, wait, effort)
            finally:
                self._turns.release(self._quiet_since() + self._last_gap)
        return False

    async def _wait_for_debts(self, call: Call) -> None:
        while not self.yielding and (until := self.ledger.blocked_until(call, self._loop.time())):
            self.ledger.settled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until):
                    await self.ledger.settled.wait()

    def _quiet_since(self) -> float:
        return max(self.link.last_received, self._sent_until)

    async def _wait_for_quiet(self, gap: float) -> None:
        limit = self._loop.time() + gap + QUIET_PATIENCE
        while (left := min(self._quiet_since() + gap, limit) - self._loop.time()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)

    async def _send(self, call: Call, station: Station, wait: int, effort: Effort) -> bool:
        request = call.request
        transaction = None
        if self._framing is Framing.MODBUS_TCP:
            transaction = self._transaction = self._transaction % 0xFFFF + 1
        frame = request.encode(transaction)
        patterns = answers(request, station.forms, transaction)

        self._piece_wait = wait * (self._timeout or station.dialect.timeout)
        self._piece_wait += self._allowance(effort)
        now = self._loop.time()
        self._sent_until = now + len(frame) * self.link.byte_time
        # A gateway passes nothing on before the whole reply has reached it.
        reply_time = patterns[0].size * self.link.byte_time
        self._deadline = self._sent_until + self._piece_wait + reply_time
        self._most_held = 0

        self.ledger.flush(now)
        discarded = self.traffic.discarded_bytes
        self.ledger.owe(call, frame, patterns, self._deadline)
        tally_request(self.traffic, now, request, frame, 2 if transaction is None else 0)
        self.link.write(frame)
        await self._wait_for_answer(call)

        answered = call.answer is not None
        if not answered and not self.link.is_open:
            raise LinkError(LinkFault.LOST)
        unread = self.traffic.discarded_bytes - discarded + self.ledger.framer.held
        garbled = unread >= GARBLE
        if not answered:
            self.ledger.prolong(call, self._loop.time())
        self.traffic.outcome(now, request.address, answered=answered, garbled=garbled)
        return garbled

    def _allowance(self, effort: Effort) -> float:
        if self.ledger.gateway_reports:
            # This gateway says when it gives up; asking sooner only fills its queue.
            return LATE_LIMIT
        if self.link.remote and effort.allow_for_network:
            return NETWORK_ALLOWANCE
        return ADAPTER_ALLOWANCE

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
        self.ledger.echoes = None
        if self._current:
            self._current.wake()
