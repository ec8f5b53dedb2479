"""Holding back the requests that are writes to another make, until the make has shown itself."""

import asyncio
from collections.abc import Awaitable, Callable
import math

from ..line.errors import NoReplyError
from ..line.retry import ONE_TRY, RetryPolicy

# Nobody moves a cable to another battery within so many seconds of its last reply.
PROOF_LASTS = 1.5
# Once so many harmless reads on a quiet line have been answered, silence means "not this make".
RELIABLE_AFTER = 3


class MakeProof:
    """Knows of one line whether the expected make has just answered on it.

    Some JK packs ignore the harmless read after a few quiet seconds, and wake only for the request
    that needs the proof. So on a line that the owner has set up for the make, silence holds that
    request back only if the harmless read has been reliable. Another make's answer always does.
    """

    def __init__(self) -> None:
        """Start with nothing proven."""
        self._now = asyncio.get_running_loop().time
        self._proven: set[int] = set()
        self._heard_at = -math.inf
        self._answers_after_quiet = 0
        # The address that has just ignored the harmless read, and whether a pack has then answered.
        self._silent_address: int | None = None
        self._is_unreliable = False

    def answered(self, address: int) -> None:
        """Note a reply that only the expected make sends."""
        self._is_unreliable |= address == self._silent_address
        self._proven.add(address)
        self._heard_at = self._now()

    def failed(self, address: int) -> None:
        """Note a request without such a reply, after which the address needs a new proof."""
        self._proven.discard(address)

    async def require(
        self,
        address: int,
        read: Callable[[RetryPolicy], Awaitable[object]],
        retry: RetryPolicy,
        *,
        insists: bool = False,
    ) -> bool:
        """Make the harmless read if need be, and raise its error if nothing else may be sent.

        Tell whether it has been answered just now. With `insists`, silence is never enough.
        """
        is_quiet = self._now() - self._heard_at > PROOF_LASTS
        self._silent_address = None
        if address in self._proven and (self._is_unreliable or not is_quiet):
            return False
        is_reliable = self._answers_after_quiet >= RELIABLE_AFTER and not self._is_unreliable
        insists |= is_quiet and is_reliable
        try:
            await read(retry if insists else min(retry, ONE_TRY.resumed(), key=_patience))
        except NoReplyError:
            if insists:
                raise
            self._silent_address = address if is_quiet else None
            return False
        self._answers_after_quiet += is_quiet
        return True


def _patience(retry: RetryPolicy) -> float:
    return sum(retry.timeouts)
