"""Reading and writing one pack, whatever its wire format."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

from ..line.errors import BusyError, NoDataError, NoPathError, NoReplyError, RefusedError
from ..line.priority_lock import Priority
from ..line.retry import NORMAL, RetryPolicy
from ..model.errors import RejectedError
from ..model.image import RawData
from ..protocols.base import Block, Command, Protocol, Read


class Access[V = Any, ReadT: Read = Any](ABC):
    """Reads what a pack says, and writes its registers. Nothing above knows how they travel."""

    _protocol: Protocol

    @property
    @abstractmethod
    def is_slow(self) -> bool:
        """Tell whether its slow blocks take so long that they need more than spare time."""

    @abstractmethod
    def learnt(self) -> dict[str, object]:
        """Return what has been learnt, for diagnostics."""

    @abstractmethod
    async def read(
        self,
        block: ReadT,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: RawData[V] | None = None,
    ) -> dict[int, V]:
        """Return what the pack says for a block, but for parts that hold no data."""

    @abstractmethod
    async def _ask_once(self, priority: Priority) -> None:
        """Send the smallest request that the pack is sure to answer, with a single try."""

    async def ping(self, priority: Priority) -> bool:
        """Tell whether anything is at the pack's address. A refusal shows that too."""
        try:
            await self._ask_once(priority)
        except BusyError, RefusedError:
            pass
        except NoPathError:
            raise
        except NoReplyError, NoDataError:
            return False
        return True

    def covering(self, registers: Collection[int]) -> Block:
        """Return the block of these settings' registers, with all that a write to one sends."""
        raise RejectedError("not_supported", protocol=self._protocol.name)

    async def write(
        self, start: int, words: Sequence[int], retry: RetryPolicy, priority: Priority
    ) -> None:
        """Write registers."""
        raise RejectedError("not_supported", protocol=self._protocol.name)

    @abstractmethod
    def forget_pack(self, *, is_gone: bool = False) -> None:
        """Drop what was learnt of the pack, because another answers or none does."""

    async def try_wider(self) -> None:  # noqa: B027
        """Check whether fewer requests would do by now."""

    async def command(self, command: Command, value: int, *, any_sender: bool = False) -> None:
        """Send a command exactly once."""
        raise RejectedError("not_supported", protocol=self._protocol.name)

    def move_to(self, address: int) -> None:
        """Follow a pack that has been given another address."""
        raise RejectedError("not_supported", protocol=self._protocol.name)

    async def is_taken(self, address: int, protocol: Protocol) -> bool:
        """Tell whether anything answers at another address."""
        raise RejectedError("not_supported", protocol=self._protocol.name)

    async def read_raw(self, block: Block) -> tuple[int, ...]:
        """Read any registers in one request, as they are."""
        raise RejectedError("not_supported", protocol=self._protocol.name)
