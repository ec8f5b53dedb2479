"""Reading one pack: live values at every poll, the rest at leisure."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from ..line.errors import ModbusError, NoDataError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..modbus.client import GLANCE, THOROUGH, Client, Effort
from ..protocols.base import Block
from .answered_blocks import Plan
from .pack import Pack

FAILED_POLLS = 3
IDENTITY_PACE = 3600.0
SETTINGS_PACE = 300.0
RETRY_SOON = 30.0


class Poller:
    """Fills one pack's register image."""

    def __init__(self, client: Client, pack: Pack) -> None:
        """Start with everything due."""
        self.pack = pack
        self.plan = Plan()
        self.failures = 0
        # When a pack that is failing or lost is worth asking again.
        self.due_at = 0.0
        self._client = client
        self._now = asyncio.get_running_loop().time
        self._due: dict[Sequence[Block], float] = {}

    async def _read(self, block: Block, priority: Priority, effort: Effort = THOROUGH) -> None:
        pack, began = self.pack, self._now()
        words = await self._client.read(pack.station, block.start, block.count, priority, effort)
        if pack.protocol.is_error(block.start, words):
            raise NoDataError
        if priority is Priority.BACKGROUND:
            # Its reply may have waited while a setting was written and read back.
            words = pack.image.overlay(block.start, words, since=began)
        pack.image.store(block.start, words, self._now())
        self.plan.answered(block)

    async def ping(self, priority: Priority = Priority.POLL) -> bool:
        """Ask once whether anything is at the pack's address."""
        probe = self.pack.protocol.probe
        try:
            await self._client.read(self.pack.station, probe.start, probe.count, priority, GLANCE)
        except NoReplyError:
            return False
        except RefusedError:
            pass
        return True

    async def poll(self, priority: Priority = Priority.POLL) -> None:
        """Read the live blocks and decode them. The first unanswered one ends it."""
        pack, plan = self.pack, self.plan
        answered = explored = False
        for block, wanted in plan.blocks(pack.protocol.live_blocks, pack.image.words):
            proven = plan.is_proven(block)
            if not wanted:
                if proven:
                    pack.image.forget(block.addresses)
                continue
            # A pack that ignores one new block will ignore more, at a second each.
            if explored and not proven and not block.essential:
                continue
            try:
                await self._read(block, priority)
                answered = True
            except RefusedError:
                if not self._drop(block, refused=True):
                    raise
            except NoReplyError:
                if proven:
                    there = answered or (self.failures and await self.ping(priority))
                    if not (there and self._drop(block, refused=False)):
                        raise
                elif not await self._explore(block, priority):
                    raise
                explored |= not proven
        if not pack.decode(self._now()):
            raise NoDataError
        self.failures = 0

    async def _explore(self, block: Block, priority: Priority) -> bool:
        """Settle a block that has never answered, and tell whether the poll can go on."""
        while await self.ping(priority):
            if self._drop(block, refused=False):
                return True
            try:
                await self._read(block, priority)
            except RefusedError:
                return self._drop(block, refused=True)
            except NoReplyError:
                if block.essential and not block.fallback:
                    break
            else:
                return True
        return False

    def _drop(self, block: Block, *, refused: bool) -> bool:
        dropped = self.plan.strike(block, self._now(), refused=refused)
        if dropped:
            self.pack.image.forget(block.addresses)
        return dropped

    def reset(self) -> None:
        """Forget the pack. The one that returns may have other firmware."""
        self.pack.image.forget(list(self.pack.image.words))
        self.pack.station.form = None
        self.plan = Plan()
        self.due_at = 0.0
        self._due.clear()

    async def read_blocks(self, blocks: Sequence[Block], priority: Priority) -> None:
        """Read slow blocks. What fails is forgotten, and the first failure is raised."""
        failure: ModbusError | None = None
        for block, _ in self.plan.blocks(blocks, self.pack.image.words):
            try:
                await self._read(block, priority)
            except (RefusedError, NoReplyError) as err:
                refused = isinstance(err, RefusedError)
                self.pack.image.forget(block.addresses)
                there = refused or await self.ping(priority)
                if not (there and self._drop(block, refused=refused)):
                    failure = failure or err
                if not there:
                    break
        self.pack.decode_details()
        if failure:
            self._due[blocks] = self._now() + RETRY_SOON
            raise failure

    def expect_change(self, delay: float) -> None:
        """Read the settings again soon."""
        self._due[self.pack.protocol.settings_blocks] = self._now() + delay

    async def read_details(self) -> bool:
        """Read one group of slow blocks that is due, and tell whether there was any."""
        protocol, reading = self.pack.protocol, self.pack.reading
        if reading is None or self.failures:
            return False
        for block in self.plan.due_again(self._now()):
            with suppress(RefusedError, NoReplyError, NoDataError):
                await self._read(block, Priority.BACKGROUND, GLANCE)
                self.pack.decode_details()
                return True
        if not reading.mapped:
            return False
        for blocks, pace in (
            (protocol.identity_blocks, IDENTITY_PACE),
            (protocol.settings_blocks, SETTINGS_PACE),
            (protocol.slow_blocks, SETTINGS_PACE),
        ):
            if blocks and self._due.get(blocks, 0) <= self._now():
                self._due[blocks] = self._now() + pace
                try:
                    await self.read_blocks(blocks, Priority.BACKGROUND)
                except ModbusError:
                    self._due[blocks] = self._now() + RETRY_SOON
                return True
        return False
