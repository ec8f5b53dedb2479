"""A pack's registers over Modbus."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import override

from ...framing.modbus import ILLEGAL_FUNCTION, WRITE, WRITE_ONE, ModbusRequest
from ...line.errors import BusyError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, SEND_ONCE, TWO_TRIES, RetryPolicy
from ...model.image import Words
from ...protocols.base import Block, Command, Protocol
from ...protocols.modbus import ModbusProtocol
from ..access import Access
from ..row import PackAddress
from .client import ModbusClient
from .split_reader import SplitReader
from .unit import ModbusUnit


class ModbusAccess(Access[int, Block]):
    """One unit of a Modbus client."""

    _protocol: ModbusProtocol

    def __init__(self, client: ModbusClient, pack: PackAddress, widths: list[int]) -> None:
        """Start with nothing learnt. `widths` is shared by the packs of a bus."""
        assert isinstance(pack.protocol, ModbusProtocol)
        self._protocol = pack.protocol
        self._client = client
        self._unit = ModbusUnit.at(pack.address, pack.protocol.dialect)
        self._split = SplitReader(client, self._unit, pack.protocol, widths)
        self._pings = 0

    @property
    @override
    def is_slow(self) -> bool:
        return self._split.narrowed or self._client.is_slow(self._unit)

    @override
    def learnt(self) -> dict[str, object]:
        return {
            "length_form": self._unit.form and self._unit.form.name.lower(),
            "widest_read": self._split.widest,
            "timing": self._client.learnt(self._unit),
            "adapter_echoes": self._client.pending.echoes,
        }

    @override
    async def read(
        self,
        block: Block,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: Words | None = None,
    ) -> dict[int, int]:
        return await self._split.read(block, priority, retry, live=live, before=before)

    @override
    async def _ask_once(self, priority: Priority) -> None:
        # In turn the read that real packs are known to answer, and the narrowest of all.
        self._pings += 1
        protocol = self._protocol
        block = protocol.ping if self._split.narrowed or self._pings % 2 == 0 else protocol.probe
        try:
            with suppress(BusyError, RefusedError):
                await self._client.read(self._unit, block.start, block.count, priority, ONE_TRY)
        except NoReplyError:
            # The length form may have been learnt from another make that answered here meanwhile.
            self._unit.form = None
            raise
        self._pings -= 1

    @override
    def covering(self, registers: Collection[int]) -> Block:
        return Block(min(registers), max(registers) - min(registers) + 1)

    @override
    async def write(
        self,
        start: int,
        words: Sequence[int],
        retry: RetryPolicy,
        priority: Priority,
        *,
        any_sender: bool = False,
    ) -> None:
        """Write registers, singly where the pack does not know the usual function."""
        client, unit = self._client, self._unit
        request = ModbusRequest(unit.address, WRITE, start, len(words), (*words,), any_sender)
        try:
            await client.exchange(unit, request, priority, retry)
        except RefusedError as err:
            if err.code != ILLEGAL_FUNCTION or not self._protocol.writes_singly:
                raise
            await self._learn_echo()
            for address, word in enumerate(words, start):
                request = ModbusRequest(unit.address, WRITE_ONE, address, word, (), any_sender)
                await client.exchange(unit, request, priority, retry)

    async def _learn_echo(self) -> None:
        """Read, if need be: only that shows whether the adapter repeats requests."""
        if self._client.pending.echoes is None:
            await self.read(self._protocol.probe, Priority.COMMAND)

    @override
    def forget_pack(self, *, is_gone: bool = False) -> None:
        self._split.forget_pack()
        if is_gone:
            self._unit.form = None

    @override
    def move_to(self, address: int) -> None:
        self._unit.address = address

    @override
    async def try_wider(self) -> None:
        await self._split.try_wider()

    @override
    async def command(self, command: Command, value: int, *, any_sender: bool = False) -> None:
        await self._learn_echo()
        if command.function == WRITE:
            await self.write(
                command.register, (value,), SEND_ONCE, Priority.COMMAND, any_sender=any_sender
            )
        else:
            request = ModbusRequest(self._unit.address, command.function, command.register, value)
            await self._client.exchange(self._unit, request, Priority.COMMAND, SEND_ONCE)

    @override
    async def is_taken(self, address: int, protocol: Protocol) -> bool:
        assert isinstance(protocol, ModbusProtocol)
        unit, probe = ModbusUnit.at(address, protocol.dialect), protocol.probe
        try:
            await self._client.read(unit, probe.start, probe.count, Priority.COMMAND, TWO_TRIES)
        except BusyError, RefusedError:
            pass
        except NoReplyError as err:
            return err.garbled
        return True

    @override
    async def read_raw(self, block: Block) -> tuple[int, ...]:
        return await self._client.read(self._unit, block.start, block.count, Priority.COMMAND)


def modbus_accesses(client: ModbusClient, packs: Sequence[PackAddress]) -> list[Access]:
    """Return the access to each pack of a bus."""
    widths: list[int] = []
    return [ModbusAccess(client, pack, widths) for pack in packs]
