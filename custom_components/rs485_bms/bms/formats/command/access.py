"""One pack's replies, by command. Nothing can be written."""

from contextlib import suppress
from typing import override

from ...line.errors import AbsentError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, TWO_TRIES, RetryPolicy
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

    def __init__(self, client: CommandClient, pack: PackAddress) -> None:
        """Bind the pack to the client of its bus."""
        assert isinstance(pack.protocol, CommandProtocol)
        self._protocol = pack.protocol
        self._client = client
        self._address = pack.address
        # By command, the request that the pack has answered.
        self._answered: dict[int, bytes] = {}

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
        if known := self._answered.get(block.command):
            return await self._ask(block, known, priority, retry, before or {})
        retry = _UNPROVEN if retry.is_conclusive else retry
        *earlier, last = self._protocol.requests(self._address, block.command)
        for raw in earlier:
            with suppress(NoReplyError, RefusedError, AbsentError):
                return await self._ask(block, raw, priority, retry, before or {})
        return await self._ask(block, last, priority, retry, before or {})

    async def _ask(
        self, query: Query, raw: bytes, priority: Priority, retry: RetryPolicy, said: Replies
    ) -> dict[int, bytes]:
        protocol = self._protocol
        request = CommandRequest(protocol, self._address, raw, said)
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
        return {query.command: reply.payload}

    @override
    async def _ask_once(self, priority: Priority) -> None:
        await self.read(self._protocol.probe, priority, ONE_TRY.resumed())

    @override
    def forget_pack(self, *, is_gone: bool = False) -> None:
        self._answered.clear()
