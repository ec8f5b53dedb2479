"""One pack's replies, by command. Nothing can be written."""

from collections.abc import Sequence
from typing import override

from ...framing.ascii import NO_SUCH_PACK_CODES, UNKNOWN_COMMAND
from ...line.errors import AbsentError, BusyError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, TWO_TRIES, RetryPolicy
from ...model.image import Replies
from ...protocols import pylontech_replies as layouts
from ...protocols.base import Block
from ..access import Access
from ..row import PackAddress
from .client import PylontechClient
from .frames import NO_CAPACITIES, WITNESSES
from .requests import PylontechRequest

# Many makes ignore a command that they lack, which must not hold the other packs up.
_UNPROVEN = TWO_TRIES.resumed()


class PylontechAccess(Access[bytes]):
    """One address of a stack."""

    def __init__(self, client: PylontechClient, pack: PackAddress) -> None:
        """Start with nothing answered."""
        super().__init__(pack.protocol)
        self._client = client
        self._address = pack.address
        self._answered: set[int] = set()

    @property
    @override
    def is_slow(self) -> bool:
        # Its current waits for its maker's name.
        return True

    @override
    def learnt(self) -> dict[str, object]:
        return {"timing": self._client.learnt(self._client.unit)}

    @override
    async def read(
        self,
        block: Block,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: Replies | None = None,
    ) -> dict[int, bytes]:
        command = block.start
        if retry.is_conclusive and command not in self._answered:
            retry = _UNPROVEN
        request = PylontechRequest(self._address, command)
        for _ in range(WITNESSES):
            try:
                frame = await self._client.ask(request, priority, retry)
            except RefusedError as err:
                if block.essential and err.code in NO_SUCH_PACK_CODES:
                    raise AbsentError from err
                raise
            if frame.is_checked or not frame.info.endswith(NO_CAPACITIES):
                break
        if layouts.is_empty(info := frame.info):
            raise AbsentError if block.essential else RefusedError(UNKNOWN_COMMAND)
        # A first cell of 0 V is rare enough to look at the whole record.
        if command == layouts.ANALOG and not info[3] and _is_absent(info):
            raise AbsentError
        self._answered.add(command)
        return {command: info}

    @override
    async def ping(self, priority: Priority) -> bool:
        try:
            await self.read(self._protocol.probe, priority, ONE_TRY.resumed())
        except BusyError, RefusedError:
            pass
        except NoReplyError, AbsentError:
            return False
        return True

    @override
    def forget_pack(self, *, is_gone: bool = False) -> None:
        self._answered.clear()


def _is_absent(info: bytes) -> bool:
    record = layouts.analog(info)
    return record is None or record.is_absent


def pylontech_accesses(client: PylontechClient, packs: Sequence[PackAddress]) -> list[Access]:
    """Return the access to each pack of a bus."""
    return [PylontechAccess(client, pack) for pack in packs]
