"""The polling client of Modbus RTU and TCP."""

from typing import override

from ...framing.modbus import (
    BROADCASTS,
    TRY_AGAIN_CODES,
    Framing,
    ModbusRequest,
    PatternKind,
    answers,
)
from ...line.link import Link
from ...line.master import Master, PreparedRequest
from ...line.pending import Transaction
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, RetryPolicy
from ..row import LineOptions
from .counting import registers_in
from .matcher import Answer, ExpectedFrames, ModbusMatcher
from .unit import ModbusUnit

# A gateway may put the id of the transaction before or after on a reply.
TRANSACTION_STEP = 7


class ModbusClient(Master[ModbusUnit, ModbusRequest, Answer, ExpectedFrames]):
    """A Modbus master on one link."""

    pending: ModbusMatcher

    def __init__(self, link: Link, options: LineOptions) -> None:
        """Take over the link."""
        super().__init__(link, options.timeout, options.gap)
        self.pending = ModbusMatcher(self.traffic, self.pacer.round_trips)
        self.framing = options.framing
        self._transaction = 0

    async def read(
        self,
        unit: ModbusUnit,
        start: int,
        count: int,
        priority: Priority = Priority.POLL,
        retry: RetryPolicy = NORMAL,
    ) -> tuple[int, ...]:
        """Read registers or coils. The offset of the first says which kind they are."""
        request = ModbusRequest.read(unit.address, start, count)
        return await self.exchange(unit, request, priority, retry)

    async def exchange(
        self, unit: ModbusUnit, request: ModbusRequest, priority: Priority, retry: RetryPolicy
    ) -> tuple[int, ...]:
        """Send a request until it is answered, and return the reply's registers."""
        if not request.is_read and request.address in BROADCASTS:
            raise ValueError("Every pack on the bus would obey this write")
        pattern, frame = await self._ask(unit, request, priority, retry)
        unit.form = pattern.form or unit.form
        return request.words_in(pattern.payload(frame))

    @override
    def _prepare(
        self, request: ModbusRequest, unit: ModbusUnit, retry: RetryPolicy
    ) -> PreparedRequest[ExpectedFrames]:
        transaction = None
        if self.framing is Framing.MODBUS_TCP:
            transaction = self._transaction = (self._transaction + TRANSACTION_STEP) % 0x10000
        frame = request.encode(transaction)
        patterns = answers(request, unit.forms, transaction)
        span = registers_in(request, frame, 2 if transaction is None else 0)
        return PreparedRequest(frame, span, self.pending.expect(frame, patterns), patterns[0].size)

    @override
    def _refusal_code(self, answer: Answer) -> int | None:
        pattern, frame = answer
        return None if pattern.kind is PatternKind.REPLY else pattern.payload(frame)[0]

    @override
    def _means_try_again(self, code: int, request: ModbusRequest, unit: ModbusUnit) -> bool:
        if not request.is_read and code == unit.dialect.locked_code:
            return False
        return code in TRY_AGAIN_CODES or code == unit.dialect.bad_crc_code

    @override
    def _watch_cache(
        self, transaction: Transaction[ModbusRequest, Answer], share_of_wire_time: float
    ) -> None:
        if transaction.answer is None:
            self.cache_detector.timed_out(transaction.request)
        elif (pattern := transaction.answer[0]).kind is PatternKind.REPLY:
            reply = pattern.payload(transaction.answer[1])
            self.cache_detector.replied(transaction.request, reply, share_of_wire_time)

    @override
    def _lost(self) -> None:
        # An adapter that returns may be another one.
        if not self.link.hung_up:
            self.pending.echoes = None
        super()._lost()
