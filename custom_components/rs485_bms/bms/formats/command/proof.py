"""Holding back the requests that are writes to another make, until the make has shown itself."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
import math

from ...framing.modbus import INPUTS
from ...line.errors import AbsentError, NoReplyError, RefusedError
from ...line.link import Link
from ...line.priority_lock import Priority
from ...line.retry import ONE_TRY, RetryPolicy, quick_probe
from ...protocols import PROTOCOLS
from ...protocols.modbus import ModbusProtocol
from ..modbus.client import ModbusClient
from ..modbus.unit import ModbusUnit
from ..row import LineOptions

# Nobody moves a cable to another battery within so many seconds of its last reply.
PROOF_LASTS = 1.5
# Once so many harmless reads on a quiet line have been answered, silence means "not this make".
RELIABLE_AFTER = 3


async def refuse_other_makes(link: Link, address: int) -> None:
    """Raise if a pack of another make answers its own probe. This takes the link over."""
    client = ModbusClient(link, LineOptions())
    modbus = (each for each in PROTOCOLS.values() if isinstance(each, ModbusProtocol))
    holding = {each.probe: each.dialect for each in modbus if each.probe.start < INPUTS}
    retry = ONE_TRY if link.remote else quick_probe(0.6)
    for probe, dialect in holding.items():
        with suppress(NoReplyError, RefusedError):
            unit = ModbusUnit.at(address, dialect)
            await client.read(unit, probe.start, probe.count, Priority.POLL, retry)
            raise AbsentError


class MakeProof:
    """Knows of one line whether the expected make has just answered on it.

    Some JK packs ignore the harmless read after a few quiet seconds, and wake only for the request
    that needs the proof. So where the owner has named the make, a silent address gets that request,
    unless the harmless read has been reliable, or another make answers its own probe there.
    """

    def __init__(self, refuse_others: Callable[[int], Awaitable[None]], *, in_scan: bool) -> None:
        """Start with nothing proven. During a scan the cable stays where it is."""
        self._refuse_others = refuse_others
        self._lasts = math.inf if in_scan else PROOF_LASTS
        self._now = asyncio.get_running_loop().time
        self._proven: set[int] = set()
        self._heard_at: float | None = None
        self._answers_after_quiet = 0
        # The addresses that have ignored the harmless read just now, and those that then answered.
        self._silent: set[int] = set()
        self._dozing: set[int] = set()

    def answered(self, address: int) -> None:
        """Note a reply that only the expected make sends."""
        self._dozing |= self._silent & {address}
        self._proven.add(address)
        self._heard_at = self._now()

    def failed(self, address: int) -> None:
        """Note a request without such a reply, after which the address needs a new proof."""
        self._proven.discard(address)
        self._silent.discard(address)

    async def require(
        self,
        address: int,
        read: Callable[[RetryPolicy], Awaitable[object]],
        retry: RetryPolicy,
        *,
        insists: bool = False,
    ) -> bool:
        """Make the harmless read if need be, and raise if nothing else may be sent.

        Tell whether it has been answered just now. With `insists`, silence is never enough.
        """
        is_quiet = self._heard_at is None or self._now() - self._heard_at > self._lasts
        dozes = address in self._dozing
        if address in self._proven and (dozes or not is_quiet):
            return False
        insists |= is_quiet and self._answers_after_quiet >= RELIABLE_AFTER and not dozes
        try:
            await read(retry if insists or len(retry.timeouts) == 1 else ONE_TRY.resumed())
        except NoReplyError:
            if insists:
                raise
            if is_quiet:
                await self._refuse_others(address)
            self._silent.add(address)
            return False
        self._answers_after_quiet += is_quiet
        return True
