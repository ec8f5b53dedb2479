"""Overhearing another master: pairing each reply with the request before it, if it needs one."""

from collections.abc import Callable, Sequence

from ...framing.stream import Partial
from ...line.traffic import NOTHING_SECRET, Traffic
from ...model.image import OverheardReply
from ...protocols.command import CommandProtocol, Frame
from .exchange import Exchange

# A reply begins within so many seconds of its request, and comes at least this fast.
LATEST, BYTES_A_SECOND = 2.0, 960
# So many bytes that make no frame could have been a request that reached us damaged.
_LOST_REQUEST = 7


class CommandListener:
    """Reads a line that another master polls. It has no means of sending."""

    def __init__(
        self, on_reply: Callable[[OverheardReply], None], protocols: Sequence[CommandProtocol]
    ) -> None:
        """Start in the middle of whatever is going on."""
        self.traffic = Traffic()
        self._on_reply = on_reply
        self._parser = protocols[0]
        self._readers = {command: p for p in reversed(protocols) for command in p.listed_commands}
        self._framer = self._parser.new_framer()
        self._filter = self._parser.new_reply_filter()
        self._pending: Exchange | None = None
        self._asked_at = 0.0
        self._skipped = 0
        # By the address that is asked: the last payloads, and the address that the last reply bore.
        self._said: dict[int | None, dict[int, bytes]] = {}
        self._answers_as: dict[int | None, int | None] = {}

    def forget(self, address: int) -> None:
        """Do nothing, since what is learnt of a pack is checked with each reply."""

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on, so that no reply has a known request."""
        self._framer.flush()
        self._pending = None

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""
        for raw, frame in self._framer.feed(data):
            if frame and frame.stands_alone:
                self._expect(frame, now)
            if frame and frame.is_request:
                self._request(raw, frame, now)
            elif frame is None or not self._reply(raw, frame, now):
                self.traffic.junk(now, raw)
                self._skipped += len(raw) * (frame is None)

    def _request(self, raw: bytes, request: Frame, now: float) -> None:
        self._end_request(now, answered=False)
        reader = self._readers.get(request.command or 0)
        # What the master writes may be a serial number or a passcode.
        self.traffic.request(now, raw, NOTHING_SECRET if reader or not request.payload else None)
        self._begin(reader or self._parser, request, raw, now)

    def _begin(self, reader: CommandProtocol, request: Frame, raw: bytes, now: float) -> None:
        self._pending = Exchange(reader, request, raw, self._said.setdefault(request.address, {}))
        self._asked_at, self._skipped = now, 0

    def _expect(self, reply: Frame, now: float) -> None:
        """Take a reply that names its pack and command as asked for. A JK master sends unasked."""
        address, command = reply.address or 0, reply.command or 0
        asked = self._pending and (self._pending.request.address, self._pending.request.command)
        if asked == (address, command) and now - self._asked_at <= LATEST:
            self._skipped = 0
        elif (reader := self._readers.get(command)) and reader.accepts(address):
            self._end_request(now, answered=False)
            request = Frame(0, True, address, command, b"")
            self._begin(reader, request, reader.encode(address, command), now)

    def _end_request(self, now: float, *, answered: bool) -> None:
        if self._pending:
            # A command that a pack always ignores says no more of the link than an empty address.
            asked = self._pending.request.address, self._pending.request.command
            garbled = self._skipped >= _LOST_REQUEST
            self.traffic.outcome(now, asked, answered=answered, garbled=garbled)
        self._pending = None

    def _reply(self, raw: bytes, frame: Frame, now: float) -> bool:
        """Pass a reply on, and tell whether it answers the last request."""
        if (exchange := self._pending) is None or self._skipped >= _LOST_REQUEST:
            return False
        if now - self._asked_at > LATEST + len(raw) / BYTES_A_SECOND:
            return False
        request, frame = exchange.request, self._filter(frame, now)
        command = request.command or 0
        if frame.command not in (None, command):
            return False
        packs = exchange.take(raw, frame) if command in self._readers else {}
        if packs is None or not self._is_usual_sender(request.address, frame.address):
            exchange.start_again()
            return False
        if packs is Partial.WAIT:
            return True
        self._end_request(now, answered=True)
        if packs:
            exchange.count(self.traffic, now, is_refusal=False)
        else:
            self.traffic.answer(now, raw, None, refusal=frame.refusal is not None)
        for address, payload in packs.items():
            self._said[request.address][command] = payload
            self._on_reply(OverheardReply(address, command, (payload,), now))
        return True

    def _is_usual_sender(self, asked: int | None, sender: int | None) -> bool:
        """Tell a make that answers every address as 02 from another pack's late reply."""
        last, self._answers_as[asked] = self._answers_as.get(asked), sender
        return sender in (None, asked, last)
