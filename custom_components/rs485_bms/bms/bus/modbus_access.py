"""A pack's registers over Modbus."""

from collections.abc import Collection, Sequence
from typing import override

from ..line.effort import GLANCE, ONCE, THOROUGH, Effort
from ..line.errors import BusyError, NoPathError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..modbus.client import Client
from ..modbus.frames import ILLEGAL_FUNCTION, WRITE, WRITE_ONE, Request
from ..modbus.station import Station
from ..model.image import Words
from ..protocols.base import Block, Command, Protocol
from .access import Access
from .split_reader import SplitReader

_TWICE = Effort((1, 1))


class ModbusAccess(Access):
    """One station of a Modbus client."""

    def __init__(
        self, client: Client, station: Station, protocol: Protocol, widths: list[int]
    ) -> None:
        """Start with nothing learnt. `widths` is shared by the packs of a bus."""
        super().__init__(protocol)
        self._client = client
        self._station = station
        self._split = SplitReader(client, station, protocol, widths)
        self._pings = 0

    @property
    @override
    def is_strained(self) -> bool:
        return self._split.narrowed or self._client.is_slow(self._station)

    @override
    def learnt(self) -> dict[str, object]:
        return {
            "widest_read": self._split.widest,
            "timing": self._client.learnt(self._station),
            "adapter_echoes": self._client.ledger.echoes,
        }

    @override
    async def read(
        self,
        block: Block,
        priority: Priority,
        effort: Effort = THOROUGH,
        *,
        live: bool = False,
        before: Words | None = None,
    ) -> dict[int, int]:
        return await self._split.read(block, priority, effort, live=live, before=before)

    @override
    async def ping(self, priority: Priority) -> bool:
        # In turn the read that real packs are known to answer, and the narrowest of all.
        self._pings += 1
        protocol = self._protocol
        block = protocol.ping if self._split.narrowed or self._pings % 2 == 0 else protocol.probe
        try:
            await self._client.read(self._station, block.start, block.count, priority, GLANCE)
        except BusyError, RefusedError:
            pass
        except NoPathError:
            raise
        except NoReplyError:
            return False
        self._pings -= 1
        return True

    @override
    def covering(self, registers: Collection[int]) -> Block:
        return Block(min(registers), max(registers) - min(registers) + 1)

    @override
    async def write(
        self,
        start: int,
        words: Sequence[int],
        effort: Effort,
        priority: Priority,
        *,
        any_sender: bool = False,
    ) -> None:
        """Write registers, singly where the pack does not know the usual function."""
        client, station = self._client, self._station
        request = Request(station.address, WRITE, start, len(words), (*words,), any_sender)
        try:
            await client.exchange(station, request, priority, effort)
        except RefusedError as err:
            if err.code != ILLEGAL_FUNCTION or not self._protocol.writes_singly:
                raise
            await self._learn_echo()
            for address, word in enumerate(words, start):
                request = Request(station.address, WRITE_ONE, address, word, (), any_sender)
                await client.exchange(station, request, priority, effort)

    async def _learn_echo(self) -> None:
        """Read, if need be: only that shows whether the adapter repeats requests."""
        if self._client.ledger.echoes is None:
            await self.read(self._protocol.probe, Priority.COMMAND)

    @override
    def start_afresh(self) -> None:
        self._split.start_afresh()

    @override
    async def try_wider(self) -> None:
        await self._split.try_wider()

    @override
    async def command(self, command: Command, value: int, *, any_sender: bool = False) -> None:
        await self._learn_echo()
        if command.function == WRITE:
            await self.write(
                command.register, (value,), ONCE, Priority.COMMAND, any_sender=any_sender
            )
        else:
            request = Request(self._station.address, command.function, command.register, value)
            await self._client.exchange(self._station, request, Priority.COMMAND, ONCE)

    @override
    async def is_taken(self, address: int, protocol: Protocol) -> bool:
        station, probe = Station(address, protocol.dialect), protocol.probe
        try:
            await self._client.read(station, probe.start, probe.count, Priority.COMMAND, _TWICE)
        except BusyError, RefusedError:
            pass
        except NoReplyError as err:
            return err.garbled
        return True

    @override
    async def read_raw(self, block: Block) -> tuple[int, ...]:
        return await self._client.read(self._station, block.start, block.count, Priority.COMMAND)
