"""The polling client of PACE's ASCII protocol."""

from dataclasses import dataclass, field
from typing import override

from ..line.effort import Effort
from ..line.errors import NoReplyError, RefusedError
from ..line.link import Link
from ..line.master import Master, Outgoing
from ..line.rivals import RivalWatch
from ..line.timing import Timing
from ..line.traffic import Carried
from ..line.turns import Priority
from .frames import BAD_DATA, GOOD, OVERHEAD, TRY_AGAIN_CODES, Frame
from .ledger import Ledger
from .requests import Request


@dataclass(slots=True)
class Jack:
    """The pack at the other end of the cable. Times are in seconds."""

    # Real packs take longer than the half second of their document.
    timeout: float = 2.0
    # Haste can lock a pack up.
    gap: float = 0.1005
    timing: Timing = field(default_factory=Timing)


class AsciiClient(Master[Jack, Request, Frame, bytes]):
    """A master on one link."""

    ledger: Ledger

    def __init__(
        self,
        link: Link,
        *,
        timeout: float | None = None,
        gap: float | None = None,
        rivals: RivalWatch | None = None,
    ) -> None:
        """Take over the link. A timeout or gap replaces that of the protocol."""
        super().__init__(link, timeout, gap)
        self.ledger = Ledger(self.traffic, self.pacer.round_trips, rivals or RivalWatch())
        self.jack = Jack()
        self._bank_sizes: dict[int, int] = {}

    async def ask(self, request: Request, priority: Priority, effort: Effort) -> Frame:
        """Send a request until it is answered, and return the good reply."""
        misfits = self.ledger.misfits
        try:
            frame = await self._ask(self.jack, request, priority, effort)
        except NoReplyError as err:
            self.ledger.forget_texts()
            self._bank_sizes.pop(request.command, None)
            # One reply of another size may be a gateway's leftover. One for each try is not.
            if self.ledger.misfits - misfits >= len(effort.waits):
                raise RefusedError(BAD_DATA) from err
            raise
        if frame.code != GOOD:
            raise RefusedError(frame.code)
        if request.is_for_all:
            self._bank_sizes[request.command] = OVERHEAD + 2 * len(frame.info)
        return frame

    @override
    def _prepare(self, request: Request, peer: Jack, effort: Effort) -> Outgoing[bytes]:
        frame = request.encode()
        # Only a gateway holds a reply back until all of it is there.
        size = request.longest_reply if self.link.remote and not effort.hasty else 0
        if request.is_for_all:
            size = self._bank_sizes.get(request.command, size)
        return Outgoing(frame, Carried(), frame, size)

    @override
    def _try_again_code(self, request: Request, answer: Frame, peer: Jack) -> int | None:
        return answer.code if answer.code in TRY_AGAIN_CODES else None
