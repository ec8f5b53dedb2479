"""The polling client of every command protocol."""

from dataclasses import dataclass, field
from typing import override

from ...framing.modbus import Framing
from ...framing.stream import Partial
from ...framing.tunnel import TcpTunnel
from ...line.link import Link
from ...line.master import Master, PreparedRequest, Unit
from ...line.pending import Attempt
from ...line.priority_lock import Priority
from ...line.retry import RetryPolicy
from ...line.timing import RoundTrips
from ...line.traffic import NOTHING_SECRET, Traffic
from ...model.image import Replies
from ...protocols.command import CommandProtocol, Frame
from ..framed_pending import FramedPending
from ..row import LineOptions
from .exchange import Exchange
from .proof import MakeProof, refuse_other_makes


@dataclass(frozen=True, slots=True)
class CommandRequest:
    """A request of ours for the pack at an address. Its frame may name another, or none.

    All ways to ask for one command are equal, so that none has to wait for the others' replies.
    """

    protocol: CommandProtocol = field(compare=False)
    address: int
    command: int
    raw: bytes = field(compare=False)
    said: Replies = field(compare=False)
    is_read = True

    @property
    def frame(self) -> Frame:
        """Return its frame, as a listener would read it."""
        frame = self.protocol.parse(self.raw)
        assert isinstance(frame, Frame)
        return frame

    def encode(self) -> bytes:
        """Return its bytes on the wire."""
        return self.raw

    def resembles(self, other: CommandRequest, *, refusals: bool) -> bool:
        """Tell whether their replies look the same. All refusals from one address do."""
        ours, theirs = self.frame, other.frame
        return ours.address == theirs.address and (refusals or ours.command == theirs.command)


class CommandMatcher(FramedPending[CommandRequest, Frame, Exchange]):
    """Tells replies by their address, their command and their layout, as far as they have those."""

    def __init__(
        self, traffic: Traffic, round_trips: RoundTrips, protocol: CommandProtocol, *, in_scan: bool
    ) -> None:
        """Read the stream with this protocol's parser."""
        super().__init__(traffic, round_trips, protocol.new_framer(), in_scan=in_scan)
        self._protocol = protocol
        self._filter = protocol.new_reply_filter()

    @property
    @override
    def held(self) -> int:
        return super().held + sum(len(attempt.expected.raw_reply) for attempt in self._attempts)

    def _offer(
        self, attempt: Attempt[CommandRequest, Frame, Exchange], raw: bytes, frame: Frame
    ) -> Frame | Partial | None:
        """Return the answer that a frame makes of an attempt, with only its own pack's payload."""
        exchange = attempt.expected
        if frame.address not in (None, exchange.request.address):
            return None
        packs = exchange.take(raw, frame)
        if not isinstance(packs, dict):
            return packs
        if packs and (address := attempt.transaction.request.address) not in packs:
            exchange.start_again()
            return None
        answer: Frame = frame._replace(payload=packs[address]) if packs else frame
        return answer

    @override
    def _settle(self, raw: bytes, frame: Frame, now: float) -> None:
        frame, protocol = self._filter(frame, now), self._protocol
        offers = {attempt: self._offer(attempt, raw, frame) for attempt in self._attempts}
        answers = {attempt: each for attempt, each in offers.items() if isinstance(each, Frame)}
        self.senders.update(attempt.transaction.request.address for attempt in answers)
        is_ours = frame.refusal is not None or protocol.fits(protocol.probe.command, frame.payload)
        if is_ours and frame.address is not None:
            self.senders.add(frame.address)
        if not answers:
            if Partial.WAIT not in offers.values():
                self._traffic.junk(now, raw)
        elif self._sole_transaction([*answers]):
            attempt, answer = next(iter(answers.items()))
            attempt.expected.count(self._traffic, now, is_refusal=frame.refusal is not None)
            self._deliver([*answers], answer, len(attempt.expected.raw_reply), now)
        else:
            self._traffic.answer(now, raw, None, refusal=frame.refusal is not None)
        for attempt in answers:
            attempt.expected.start_again()


class CommandClient(Master[Unit, CommandRequest, Frame, Exchange]):
    """A master on one link."""

    pending: CommandMatcher

    def __init__(self, link: Link, options: LineOptions, protocol: CommandProtocol) -> None:
        """Take over the link, for the wire format whose first protocol this is."""
        super().__init__(link, options.timeout, options.gap)
        self.protocol = protocol
        self.pending = CommandMatcher(
            self.traffic, self.pacer.round_trips, protocol, in_scan=options.in_scan
        )
        # All packs share one timing, since a master pack often answers for them.
        self.unit = Unit(timeout=protocol.timeout, gap=protocol.gap)
        self.proof = MakeProof(self._refuse_other_makes, in_scan=options.in_scan)
        self.framing = options.framing
        self._tunnel = TcpTunnel() if self.is_tunnelled else None

    @property
    def is_tunnelled(self) -> bool:
        """Tell whether a gateway converts to Modbus TCP, and so passes only plain reads on."""
        return self.framing is Framing.MODBUS_TCP

    async def _refuse_other_makes(self, address: int) -> None:
        async with self.lending_link():
            await refuse_other_makes(self.link, address)

    async def ask(self, request: CommandRequest, priority: Priority, retry: RetryPolicy) -> Frame:
        """Send a request until it is answered, and return the reply."""
        return await self._ask(self.unit, request, priority, retry)

    @override
    def _prepare(
        self, request: CommandRequest, unit: Unit, retry: RetryPolicy
    ) -> PreparedRequest[Exchange]:
        exchange = Exchange(request.protocol, request.frame, request.raw, request.said)
        # Only a gateway holds a reply back until all of it is there.
        size = request.protocol.longest_reply if self.link.remote else 0
        frame = self._tunnel.wrap(request.raw) if self._tunnel else request.raw
        return PreparedRequest(frame, NOTHING_SECRET, exchange, size)

    @override
    def _receive(self, data: bytes) -> None:
        super()._receive(self._tunnel.unwrap(data) if self._tunnel else data)

    @override
    def _refusal_code(self, answer: Frame) -> int | None:
        return answer.refusal

    @override
    def _means_try_again(self, code: int, request: CommandRequest, unit: Unit) -> bool:
        return code in request.protocol.try_again_codes
