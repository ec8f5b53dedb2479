"""The polling client of Modbus RTU and TCP."""

from typing import override

from ..line.debts import Call
from ..line.effort import THOROUGH, Effort
from ..line.errors import RefusedError
from ..line.link import Link
from ..line.master import Master, Outgoing
from ..line.turns import Priority
from .frames import BROADCASTS, READ, TRY_AGAIN_CODES, Framing, Kind, Request, answers
from .ledger import Answer, Expected, Ledger
from .station import Station
from .tally import carried_by

# A gateway may put the id of the transaction before or after on a reply.
TRANSACTION_STEP = 7


class Client(Master[Station, Request, Answer, Expected]):
    """A Modbus master on one link."""

    ledger: Ledger

    def __init__(
        self,
        link: Link,
        framing: Framing = Framing.RTU,
        *,
        timeout: float | None = None,
        gap: float | None = None,
    ) -> None:
        """Take over the link. A timeout or gap replaces that of every dialect."""
        super().__init__(link, timeout, gap)
        self.ledger = Ledger(self.traffic, self.pacer.round_trips)
        self.framing = framing
        self._transaction = 0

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
        pattern, frame = await self._ask(station, request, priority, effort)
        if pattern.kind is not Kind.REPLY:
            raise RefusedError(pattern.payload(frame)[0])
        station.form = pattern.form or station.form
        return pattern.words(frame)

    @override
    def _prepare(self, request: Request, peer: Station, effort: Effort) -> Outgoing[Expected]:
        transaction = None
        if self.framing is Framing.MODBUS_TCP:
            transaction = self._transaction = (self._transaction + TRANSACTION_STEP) % 0x10000
        frame = request.encode(transaction)
        patterns = answers(request, peer.forms, transaction)
        carried = carried_by(request, frame, 2 if transaction is None else 0)
        return Outgoing(frame, carried, self.ledger.expect(frame, patterns), patterns[0].size)

    @override
    def _try_again_code(self, request: Request, answer: Answer, peer: Station) -> int | None:
        pattern, frame = answer
        if pattern.kind is Kind.REPLY:
            return None
        code, dialect = pattern.payload(frame)[0], peer.dialect
        if not request.is_read and code == dialect.locked_code:
            return None
        return code if code in TRY_AGAIN_CODES or code == dialect.bad_crc_code else None

    @override
    def _is_wary(self, peer: Station) -> bool:
        return peer.is_cramped

    @override
    def _watch_cache(self, call: Call[Request, Answer], share_of_wire_time: float) -> None:
        if call.answer is None:
            self.cache_watch.timed_out(call.request)
        elif (pattern := call.answer[0]).kind is Kind.REPLY:
            reply = pattern.payload(call.answer[1])
            self.cache_watch.replied(call.request, reply, share_of_wire_time)

    @override
    def _lost(self) -> None:
        # An adapter that returns may be another one.
        if not self.link.hung_up:
            self.ledger.echoes = None
        super()._lost()
