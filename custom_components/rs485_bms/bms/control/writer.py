"""The one path by which anything is written to a pack."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, nullcontext
from datetime import datetime
from typing import Protocol

from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.pack import Pack
from ..bus.pack_reader import PackReader
from ..framing.modbus import BROADCASTS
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
from ..line.priority_lock import Priority
from ..line.retry import NORMAL
from ..model.errors import BmsError, RejectedError
from ..model.profile import Fingerprint
from ..protocols.base import Block, Command
from ..protocols.registers import span
from .guard import Risk, refuse_another_pack, require

# The pauses after which a write that has had no effect yet is read back again.
LATE_EFFECT = (0.5, 0.5, 1.0)

# The settings to read afresh, or a way to name them once the pack is identified.
type Wanted = Collection[str] | Callable[[], Collection[str]]


class WriteHost(Protocol):
    """What writing needs from the program around it."""

    allow_writes: bool

    def now(self) -> datetime:
        """Return the local time."""

    def record(self, key: str, **details: str) -> None:
        """Leave a line in the logbook."""

    async def save_records(self) -> bool:
        """Store the packs' records now, and tell whether that worked."""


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


class Writer:
    """Guards, sends and checks the writes to one pack."""

    def __init__(self, bus: Bus, pack: Pack, host: WriteHost) -> None:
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
        if self.pack.protocol.only_reads:
            raise RejectedError("only_reads", protocol=self.pack.protocol.name)
        if not self.bus or not self.host.allow_writes:
            raise RejectedError("writes_off")

    async def check_identity(
        self, settings: Wanted = (), priority: Priority = Priority.COMMAND
    ) -> None:
        """Read afresh who the pack is, and these settings. Refuse if it is another."""
        pack, reader = self.pack, self.reader
        if pack.reading is None:
            raise BmsError("no_answer")
        with named_failures():
            record = pack.identity.record
            await reader.identify(priority)
            if callable(settings):
                settings = settings()
            if pack.identity.is_anonymous or not await self._are_unchanged(settings, priority):
                await reader.read_blocks(pack.protocol.settings_blocks, priority)
            if pack.identity.record is not record or pack.is_outdated:
                await reader.poll(priority)
        self.bus.observer.pack_changed(pack)
        refuse_another_pack(pack)

    async def _are_unchanged(self, keys: Collection[str], priority: Priority) -> bool:
        """Tell by one narrow read whether some settings are as they were last read."""
        pack = self.pack
        if not keys:
            return True
        # A setting that could not be read last time may be readable now.
        if len(keys) == len(pack.protocol.settings) or not pack.settings.keys() >= set(keys):
            return False
        block = self.reader.access.covering([pack.protocol.settings[key].register for key in keys])
        if (held := span(pack.image.said, block.addresses)) is None:
            return False
        try:
            return list(await self.read(block, priority)) == held
        except RefusedError, NoReplyError, NoDataError:
            return False

    async def check(
        self, risk: Risk, settings: Wanted = (), priority: Priority = Priority.COMMAND
    ) -> None:
        """Read what it takes to judge a write of this risk, and refuse it if need be."""
        pack = self.pack
        if pack.address in BROADCASTS:
            raise RejectedError("broadcast_address", address=pack.address)
        if risk is Risk.SWITCH_OFF:
            with named_failures():
                await self.reader.identify_quickly()
        elif self.bus.is_cached:
            raise RejectedError("caching_gateway")
        else:
            await self.check_identity(settings, priority)
        require(pack, risk)

    @asynccontextmanager
    async def turn(self, *, at_once: bool = False) -> AsyncIterator[None]:
        """Have the pack to oneself, and leave its entities showing what was last read."""
        bus = self.bus
        async with nullcontext() if at_once else self._busy:
            try:
                with named_failures():
                    yield
            finally:
                self.pack.decode_details()
                bus.observer.details_changed(self.pack)

    @asynccontextmanager
    async def session(self, risk: Risk, settings: Wanted = ()) -> AsyncIterator[None]:
        """Take a turn in which to write, with these settings read afresh.

        Switching off does not wait for a restore to end.
        """
        self.require_permission()
        async with self.turn(at_once=risk is Risk.SWITCH_OFF):
            await self.check(risk, settings)
            yield

    @asynccontextmanager
    async def changing(self, expected: Fingerprint, *others: str) -> AsyncIterator[None]:
        """Change values that may be part of the pack's fingerprint, and perhaps these others.

        They go into its record before they are sent, so that neither a write that takes effect
        late nor a power cut makes it look like another pack.
        """
        record = self.pack.identity.record
        expected = {name: value for name, value in expected.items() if name in record.fingerprint}
        for name, value in expected.items():
            self.pack.identity.expect(name, value)
        if expected:
            # A full disk stops no write here: at worst the owner is asked after a restart.
            await self.host.save_records()
        with self.pack.changing([*expected, *others]):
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
        read = dict(zip(block.addresses, words, strict=True))
        image.replace(block.addresses, read, asyncio.get_running_loop().time())
        return words

    async def send(
        self, register: int, words: Sequence[int], priority: Priority = Priority.COMMAND
    ) -> None:
        """Write registers."""
        await self.reader.access.write(register, words, NORMAL, priority)

    async def command(self, command: Command, value: int) -> None:
        """Send a command once."""
        async with self._writing():
            await self.reader.access.command(command, value)

    async def write(
        self, send: Callable[[], Awaitable[None]], took: Callable[[], Awaitable[bool]]
    ) -> None:
        """Write, and look whether it had any effect. If not, try it unlocked, and then wait."""
        if await self._write_unlocked_if_need_be(send, took):
            return
        for pause in LATE_EFFECT:
            await asyncio.sleep(pause)
            if await self._has_taken(took):
                return

    async def _write_unlocked_if_need_be(
        self, send: Callable[[], Awaitable[None]], took: Callable[[], Awaitable[bool]]
    ) -> bool:
        commands = self.pack.protocol.commands
        async with self._writing():
            try:
                if (has_taken := await self._attempt(send, took)) or "unlock" not in commands:
                    return has_taken
            except RefusedError:
                if "unlock" not in commands:
                    raise
            try:
                await self._switch(commands["unlock"])
                return await self._attempt(send, took)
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
        if await self._has_taken(took):
            return True
        if refusal:
            raise refusal
        return False

    async def _has_taken(self, took: Callable[[], Awaitable[bool]]) -> bool:
        try:
            return await took()
        except ExchangeError as err:
            raise BmsError("unconfirmed") from err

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
