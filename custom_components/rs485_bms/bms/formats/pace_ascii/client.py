"""The polling client of PACE's ASCII protocol."""

from contextlib import suppress
from dataclasses import replace
from typing import override

from ...framing.ascii import BAD_DATA, GOOD, OVERHEAD, TRY_AGAIN_CODES, AsciiFrame
from ...line.errors import NoReplyError, OtherLayoutError, RefusedError
from ...line.link import Link
from ...line.master import Master, PreparedRequest, Unit
from ...line.priority_lock import Priority
from ...line.retry import RetryPolicy
from ...line.traffic import NOTHING_SECRET
from ..row import LineOptions
from .matcher import PaceMatcher
from .requests import SERIALS, STATUS, VERSION_TEXT, WRITES_TO_SEPLOS, PaceRequest

# In seconds. Real packs take longer than the half second of their document, and haste can
# lock one up.
TIMEOUT, GAP = 2.0, 0.1005
# The number of the pack that the cable is in, and the ADR of a master pack.
CABLED = 1
# Nobody moves the cable to another battery within so many seconds of a reply.
PROOF_LASTS = 1.5


class PaceClient(Master[Unit, PaceRequest, AsciiFrame, None]):
    """A master on one link."""

    pending: PaceMatcher

    def __init__(self, link: Link, options: LineOptions) -> None:
        """Take over the link."""
        super().__init__(link, options.timeout, options.gap)
        self.pending = PaceMatcher(self.traffic, self.pacer.round_trips, in_scan=options.in_scan)
        # The pack that the cable is in, which answers for all.
        self.unit = Unit(timeout=TIMEOUT, gap=GAP)
        # The ADR at which it is asked for values, and the one that its replies bear.
        self.cabled_asked_at = self.cabled_answers_as = CABLED
        self.has_cabled = False
        self._bank_sizes: dict[int, int] = {}

    async def ask(self, request: PaceRequest, priority: Priority, retry: RetryPolicy) -> AsciiFrame:
        """Send a request until it is answered, and return the good reply."""
        if request.command not in WRITES_TO_SEPLOS:
            return await self._ask_until_answered(request, priority, retry)
        proof = PaceRequest(self.cabled_asked_at, STATUS, bytes([CABLED]))
        one_try = replace(retry.resumed(), timeouts=(1,))
        for tries_left in reversed(range(len(retry.timeouts))):
            try:
                if not self._may_send(request):
                    with suppress(RefusedError):
                        await self._ask_until_answered(proof, priority, one_try)
                return await self._ask_until_answered(request, priority, one_try)
            except NoReplyError, OtherLayoutError:
                if not tries_left:
                    raise
        raise NoReplyError

    @override
    def _may_send(self, request: PaceRequest) -> bool:
        is_proven = self._loop.time() - self.pending.pace_heard_at <= PROOF_LASTS
        return is_proven or request.command not in WRITES_TO_SEPLOS

    async def _ask_until_answered(
        self, request: PaceRequest, priority: Priority, retry: RetryPolicy
    ) -> AsciiFrame:
        unmatched = self.pending.unmatched
        try:
            frame = await self._ask(self.unit, request, priority, retry)
        except NoReplyError as err:
            if request.command in (VERSION_TEXT, SERIALS):
                self.pending.forget_texts()
            self._bank_sizes.pop(request.command, None)
            # One reply of another size may be a gateway's leftover. One for each try is not.
            if self.pending.unmatched - unmatched >= len(retry.timeouts):
                raise OtherLayoutError(BAD_DATA) from err
            raise
        if request.is_for_all:
            self._bank_sizes[request.command] = OVERHEAD + 2 * len(frame.info)
        return frame

    @override
    def _prepare(
        self, request: PaceRequest, unit: Unit, retry: RetryPolicy
    ) -> PreparedRequest[None]:
        # Only a gateway holds a reply back until all of it is there.
        size = request.longest_reply if self.link.remote and not retry.ignores_slow_links else 0
        if request.is_for_all:
            size = self._bank_sizes.get(request.command, size)
        return PreparedRequest(request.encode(), NOTHING_SECRET, None, size)

    @override
    def _refusal_code(self, answer: AsciiFrame) -> int | None:
        return None if answer.code == GOOD else answer.code

    @override
    def _means_try_again(self, code: int, request: PaceRequest, unit: Unit) -> bool:
        return code in TRY_AGAIN_CODES
