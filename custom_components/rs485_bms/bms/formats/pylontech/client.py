"""The polling client of Pylontech's ASCII protocol."""

from collections.abc import Container
from typing import override

from ...framing.ascii import GOOD, TRY_AGAIN_CODES, AsciiFrame, AsciiFramer
from ...line.errors import NoReplyError, RefusedError
from ...line.link import Link
from ...line.master import Master, PreparedRequest, Unit
from ...line.priority_lock import Priority
from ...line.retry import RetryPolicy
from ...line.timing import RoundTrips
from ...line.traffic import RegisterSpan, Traffic
from ...protocols import pylontech_replies as layouts
from ..ascii_pending import AsciiPending
from ..row import LineOptions
from .frames import UncheckedCapacities, count_reply, parse_reply
from .requests import PylontechRequest, bears_number

# In seconds. Pylontech's own least pause is unknown, and PACE's boards are said to need this.
TIMEOUT, GAP = 0.5, 0.0505


class PylontechMatcher(AsciiPending[PylontechRequest]):
    """Tells replies by their ADR and their layout."""

    def __init__(self, traffic: Traffic, round_trips: RoundTrips, ignored: Container[int]) -> None:
        """Start with nothing pending."""
        super().__init__(traffic, round_trips, ignored, AsciiFramer(parse_reply))
        self._capacities = UncheckedCapacities()

    @override
    def _settle(self, raw: bytes, frame: AsciiFrame, now: float) -> None:
        frame = self._capacities.vouch(frame, now)
        attempts = [each for each in self._attempts if _answers(frame, each.transaction.request)]
        is_bare = frame.is_pylontech and layouts.is_empty(frame.info)
        if attempts or is_bare or (frame.is_pylontech and layouts.analog(frame.info)):
            self.senders.add(frame.address)
        else:
            self._note_look_alike(frame)
        if not attempts:
            self._traffic.junk(now, raw)
        elif transaction := self._sole_transaction(attempts):
            request = transaction.request
            count_reply(self._traffic, now, raw, frame, (request, request.command))
            self._deliver(attempts, frame, len(raw), now)
        else:
            count_reply(self._traffic, now, raw, frame, None)


def _answers(frame: AsciiFrame, request: PylontechRequest) -> bool:
    if frame.address != request.address or not frame.is_pylontech:
        return False
    if frame.code != GOOD or layouts.is_empty(frame.info):
        return True
    return layouts.fits(request.command, frame.info) and bears_number(request.command, frame)


class PylontechClient(Master[Unit, PylontechRequest, AsciiFrame, bytes]):
    """A master on one link."""

    pending: PylontechMatcher

    def __init__(self, link: Link, options: LineOptions) -> None:
        """Take over the link."""
        super().__init__(link, options.timeout, options.gap)
        self.is_first_format = not options.follows_other_format
        ignored = () if self.is_first_format else range(256)
        self.pending = PylontechMatcher(self.traffic, self.pacer.round_trips, ignored)
        # The master pack, which answers for all.
        self.unit = Unit(timeout=TIMEOUT, gap=GAP)

    async def ask(
        self, request: PylontechRequest, priority: Priority, retry: RetryPolicy
    ) -> AsciiFrame:
        """Send a request until it is answered, and return the good reply."""
        try:
            frame = await self._ask(self.unit, request, priority, retry)
        except NoReplyError:
            self.traffic.last_replies.pop(request, None)
            raise
        if frame.code != GOOD:
            raise RefusedError(frame.code)
        return frame

    @override
    def _prepare(
        self, request: PylontechRequest, unit: Unit, retry: RetryPolicy
    ) -> PreparedRequest[bytes]:
        frame = request.encode()
        # Only a gateway holds a reply back until all of it is there.
        return PreparedRequest(
            frame, RegisterSpan(), frame, request.longest_reply if self.link.remote else 0
        )

    @override
    def _try_again_code(
        self, request: PylontechRequest, answer: AsciiFrame, unit: Unit
    ) -> int | None:
        return answer.code if answer.code in TRY_AGAIN_CODES else None
