"""The one path by which anything is written to a pack."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from datetime import datetime
from typing import Protocol

from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.pack import Pack
from ..bus.pack_reader import PackReader
from ..line.effort import THOROUGH
from ..line.errors import (
    BusyError,
    ExchangeError,
    LinkError,
    NoDataError,
    NoPathError,
    NoReplyError,
    OtherMasterError,
    RefusedError,
)
from ..line.turns import Priority
from ..modbus.frames import BROADCASTS
from ..model.errors import BmsError, RejectedError
from ..protocols.base import Block, Command
from ..protocols.registers import span

# The settings to read afresh, or a way to name them once the pack is identified.
type Wanted = Collection[str] | Callable[[], Collection[str]]


class Host(Protocol):
    """What writing needs from the program around it."""

    allow_writes: bool

    def now(self) -> datetime:
        """Return the local time."""

    def record(self, key: str, **details: str) -> None:
        """Leave a line in the logbook."""

    def save_soon(self) -> None:
        """Have the pack's settings archive stored."""

    async def save_archive(self) -> bool:
        """Store the pack's settings archive, and tell whether that worked."""


@contextmanager
def named_failures() -> Iterator[None]:
    """Turn a failed exchange into an error for the user."""
    try:
        yield
    except RefusedError as err:
        raise BmsError("refused", code=f"{err.code:02d}") from err
    except BusyError as err:
        raise BmsError("busy", code=f"{err.code:02d}") from err
    except NoPathError as err:
        raise BmsError("gateway_no_path") from err
    except OtherMasterError as err:
        raise BmsError("other_master") from err
    except LinkError as err:
        raise BmsError("port_closed") from err
    except ExchangeError as err:
        raise BmsError("no_answer") from err


class Channel:
    """Guards, sends and checks the writes to one pack."""

    def __init__(self, bus: Bus, pack: Pack, host: Host) -> None:
        """Bind the pack to its bus."""
        self.pack = pack
        self.host = host
        self._bus = bus
        self._busy = asyncio.Lock()

    @property
    def bus(self) -> MasterBus:
        """Return the bus, if we may send on it."""
        if not isinstance(self._bus, MasterBus):
            raise RejectedError("listen_only")
        return self._bus

    @property
    def reader(self) -> PackReader:
        """Return the pack's reader."""
        return self.bus.readers[self.pack]

    def require_permission(self) -> None:
        """Refuse unless the user has allowed writes, and they can be sent."""
        if not self.bus or not self.host.allow_writes:
            raise RejectedError("writes_off")

    async def check_identity(
        self, settings: Wanted = (), priority: Priority = Priority.COMMAND
    ) -> None:
        """Read afresh who the pack is, and these settings. Refuse if it is another pack."""
        pack, reader = self.pack, self.reader
        if pack.reading is None:
            raise BmsError("no_answer")
        with named_failures():
            arrivals = pack.arrivals
            await reader.identify(priority)
            if callable(settings):
                settings = settings()
            if pack.recognition.is_anonymous or not await self._are_unchanged(settings, priority):
                await reader.read_blocks(pack.protocol.settings_blocks, priority)
            if pack.arrivals != arrivals:
                await reader.poll(priority)
        self.bus.observer.pack_changed(pack)
        if pack.recognition.differences:
            raise RejectedError("pack_changed")

    async def _are_unchanged(self, keys: Collection[str], priority: Priority) -> bool:
        """Tell by one narrow read whether some settings are as they were last read."""
        pack = self.pack
        registers = [pack.protocol.settings[key].register for key in keys if key in pack.settings]
        if not registers or len(keys) == len(pack.protocol.settings):
            return not keys
        block = self.reader.access.covering(registers)
        if (held := span(pack.image.words, block.addresses)) is None:
            return False
        try:
            return list(await self.read(block, priority)) == held
        except RefusedError, NoReplyError, NoDataError:
            return False

    async def check_pack(
        self, settings: Wanted = (), priority: Priority = Priority.COMMAND
    ) -> None:
        """Refuse unless the address is one pack's own, and that is the known one on its map."""
        pack = self.pack
        if pack.station.address in BROADCASTS:
            raise RejectedError("broadcast_address", address=pack.station.address)
        if self.bus.is_cached:
            raise RejectedError("caching_gateway")
        await self.check_identity(settings, priority)
        if pack.recognition.in_doubt or not (pack.reading and pack.reading.verified):
            raise RejectedError("map_unverified", protocol=pack.protocol.name)

    async def check_write(
        self, settings: Wanted = (), priority: Priority = Priority.COMMAND
    ) -> None:
        """Do all that comes before each write."""
        await self.check_pack(settings, priority)
        self.check_chemistry()

    def check_chemistry(self) -> None:
        """Refuse while the pack shows another chemistry than the one that its limits follow."""
        if shown := self.pack.chemistry_watch.contradiction:
            chosen = self.pack.chemistry.key.upper()
            raise RejectedError("wrong_chemistry", chosen=chosen, shown=shown.key.upper())

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Have the pack to oneself, and leave its entities showing what was last read."""
        bus = self.bus
        async with self._busy:
            try:
                with named_failures():
                    yield
            finally:
                self.pack.decode_details()
                bus.observer.details_changed(self.pack)

    @asynccontextmanager
    async def session(self, settings: Wanted = ()) -> AsyncIterator[None]:
        """Take a turn in which to write, with these settings read afresh."""
        self.require_permission()
        async with self.turn():
            await self.check_write(settings)
            yield

    async def read(self, block: Block, priority: Priority = Priority.COMMAND) -> tuple[int, ...]:
        """Read registers without keeping them."""
        words = await self.reader.access.read(block, priority)
        if not words.keys() >= set(block.addresses):
            raise NoDataError
        return tuple(words[address] for address in block.addresses)

    async def read_back(self, block: Block) -> tuple[int, ...]:
        """Read registers into the image. If that fails, the image no longer holds them."""
        image = self.pack.image
        try:
            words = await self.read(block)
        except ExchangeError:
            image.forget(block.addresses)
            raise
        image.store(block.start, words, asyncio.get_running_loop().time())
        return words

    async def send(
        self, register: int, words: Sequence[int], priority: Priority = Priority.COMMAND
    ) -> None:
        """Write registers."""
        await self.reader.access.write(register, words, THOROUGH, priority)

    async def command(self, command: Command, value: int) -> None:
        """Send a command once."""
        async with self._writing():
            await self.reader.access.command(command, value)

    async def write(
        self, send: Callable[[], Awaitable[None]], took: Callable[[], Awaitable[bool]]
    ) -> None:
        """Write, and look whether it had any effect. If not, try it unlocked."""
        commands = self.pack.protocol.commands
        async with self._writing():
            try:
                if await self._attempt(send, took) or "unlock" not in commands:
                    return
            except RefusedError:
                if "unlock" not in commands:
                    raise
            try:
                await self._switch(commands["unlock"])
                await self._attempt(send, took)
            finally:
                await self._lock_again(commands["lock"])

    @asynccontextmanager
    async def _writing(self) -> AsyncIterator[None]:
        async with self.bus.writing:
            if self.bus.closing:
                raise BmsError("port_closed")
            yield

    async def _attempt(
        self, send: Callable[[], Awaitable[None]], took: Callable[[], Awaitable[bool]]
    ) -> bool:
        refusal = None
        try:
            await send()
        except NoReplyError:
            # It may be the acknowledgement that was lost.
            pass
        except RefusedError as err:
            refusal = err
        try:
            if await took():
                return True
        except ExchangeError as err:
            raise BmsError("unconfirmed") from err
        if refusal:
            raise refusal
        return False

    async def _switch(self, command: Command) -> None:
        assert isinstance(command.value, int)
        await self.send(command.register, (command.value,))

    async def _lock_again(self, lock: Command) -> None:
        try:
            await asyncio.shield(self._switch(lock))
        except RefusedError:
            # A pack without a lock refuses both commands.
            return
        except ExchangeError as err:
            raise BmsError("left_unlocked") from err
