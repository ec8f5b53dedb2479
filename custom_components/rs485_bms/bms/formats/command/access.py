"""One pack's replies, by command. Nothing can be written."""

from contextlib import suppress
from functools import partial
from typing import override

from ...framing.modbus import ILLEGAL_FUNCTION
from ...line.errors import AbsentError, ExchangeError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, TWO_TRIES, RetryPolicy
from ...model.image import Replies
from ...protocols.command import CommandProtocol, Query
from ..access import Access
from ..row import PackAddress
from .client import CommandClient, CommandRequest

# Many makes ignore a command that they lack, which must not hold the other packs up.
_UNPROVEN = TWO_TRIES.resumed()
# How often a request is sent while its replies are provisional.
MOST_REPEATS = 3


class CommandAccess(Access[bytes, Query]):
    """One address on a line."""

    _protocol: CommandProtocol

    def __init__(self, client: CommandClient, pack: PackAddress, *, is_guess: bool = False) -> None:
        """Bind the pack to its bus's client. With `is_guess`, no owner has named its make."""
        assert isinstance(pack.protocol, CommandProtocol)
        self._protocol = pack.protocol
        self._client = client
        self._address = pack.address
        self._is_guess = is_guess
        # By command, the request that the pack has answered.
        self._answered: dict[int, bytes] = {}
        self._needs_other_way = False

    @property
    @override
    def is_slow(self) -> bool:
        # Read the names early: the manufacturer can decide the scale of the current.
        return True

    @override
    def learnt(self) -> dict[str, object]:
        return {"timing": self._client.learnt(self._client.unit)}

    @override
    async def read(
        self,
        block: Query,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: Replies | None = None,
    ) -> dict[int, bytes]:
        if block.needs_proof:
            if self._client.is_tunnelled:
                raise RefusedError(ILLEGAL_FUNCTION)
            await self._require_proof(priority, retry)
        return await self._read(block, priority, retry, before or {})

    async def _require_proof(self, priority: Priority, retry: RetryPolicy) -> bool:
        """Raise unless the probe may be sent. Tell whether the pack had to answer for that."""
        if (proof := self._protocol.proof) is None:
            return False
        read = partial(self._read, proof, priority, said={})
        return await self._client.proof.require(self._address, read, retry, insists=self._is_guess)

    async def _read(
        self, query: Query, priority: Priority, retry: RetryPolicy, said: Replies
    ) -> dict[int, bytes]:
        try:
            reply = await self._ask_in_any_way(query, priority, retry, said)
        except ExchangeError:
            self._client.proof.failed(self._address)
            raise
        if query.needs_proof or query is self._protocol.proof:
            self._client.proof.answered(self._address)
        return reply

    async def _ask_in_any_way(
        self, query: Query, priority: Priority, retry: RetryPolicy, said: Replies
    ) -> dict[int, bytes]:
        if known := self._answered.get(query.command):
            return await self._ask(query, known, priority, retry, said)
        retry = _UNPROVEN if retry.is_conclusive else retry
        ways = self._protocol.requests(self._address, query.command)
        # A board that needs another way for one command needs it for all.
        *earlier, last = ways[::-1] if self._needs_other_way else ways
        for raw in earlier:
            with suppress(NoReplyError, RefusedError, AbsentError):
                return await self._ask(query, raw, priority, retry, said)
        return await self._ask(query, last, priority, retry, said)

    async def _ask(
        self, query: Query, raw: bytes, priority: Priority, retry: RetryPolicy, said: Replies
    ) -> dict[int, bytes]:
        protocol = self._protocol
        request = CommandRequest(protocol, self._address, query.command, raw, said)
        for _ in range(MOST_REPEATS):
            try:
                reply = await self._client.ask(request, priority, retry)
            except RefusedError as err:
                if query.essential and err.code in protocol.absent_codes:
                    raise AbsentError from err
                raise
            if not reply.is_provisional:
                break
        if protocol.is_absent(query.command, reply.payload):
            raise AbsentError
        self._answered[query.command] = raw
        self._needs_other_way |= raw != protocol.encode(self._address, query.command)
        return {query.command: reply.payload}

    @override
    async def _ask_once(self, priority: Priority) -> None:
        protocol = self._protocol
        retry = RetryPolicy(timeouts=(1,) * protocol.probe_tries).resumed()
        if self._client.is_tunnelled and protocol.proof:
            await self._read(protocol.proof, priority, retry, {})
        elif not await self._require_proof(priority, retry):
            await self._read(protocol.probe, priority, retry, {})

    @override
    def forget_pack(self, *, is_gone: bool = False) -> None:
        self._answered.clear()
        self._needs_other_way = False
