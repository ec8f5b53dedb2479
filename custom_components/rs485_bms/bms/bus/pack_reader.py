"""Reading one pack: live values at every poll, the rest at leisure."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
import math

from ..derived.cell_count import SURE
from ..line.errors import ExchangeError, NoDataError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..modbus.client import GLANCE, THOROUGH, Client, Effort
from ..protocols.base import Block
from .answered_blocks import AnsweredBlocks
from .pack import Pack

FAILED_POLLS = 3
IDENTITY_PACE = 3600.0
SETTINGS_PACE = 300.0
RETRY_SOON = 30.0
# Live values that keep jumping have the names read no more often than this.
SUSPICION_PACE = 15.0


class PackReader:
    """Fills one pack's register image."""

    def __init__(self, client: Client, pack: Pack) -> None:
        """Start with everything due."""
        self.pack = pack
        self.blocks = AnsweredBlocks()
        self.failures = 0
        # When a pack that is failing or lost is worth asking again.
        self.due_at = 0.0
        self.lost_at = 0.0
        # When its settings are expected to have changed.
        self.change_at = math.inf
        self.wants_details = False
        self._client = client
        self._now = asyncio.get_running_loop().time
        self._due: dict[Sequence[Block], float] = {}
        self._suspected_at = -math.inf
        self._arrivals = pack.arrivals

    async def _read(self, block: Block, priority: Priority, effort: Effort = THOROUGH) -> None:
        pack, began = self.pack, self._now()
        words = await self._client.read(pack.station, block.start, block.count, priority, effort)
        if pack.protocol.is_error(block.start, words):
            raise NoDataError
        if priority is Priority.BACKGROUND:
            # Its reply may have waited while a setting was written and read back.
            words = pack.image.overlay(block.start, words, since=began)
        pack.image.store(block.start, words, self._now())
        self.blocks.answered(block)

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

    async def poll(self, priority: Priority = Priority.POLL) -> bool:
        """Make a new reading, and tell whether the slow blocks had to be read for it too."""
        await self._read_live(priority)
        pack, now = self.pack, self._now()
        if not (pack.suspect and pack.protocol.settings):
            return False
        if now - self._suspected_at < SUSPICION_PACE and priority is not Priority.COMMAND:
            return False
        # Before it is shown: only its names and limits tell 15 cells from 16 with a dead one.
        pack.suspect, self._suspected_at = False, now
        await self.read_all_details(priority)
        return True

    async def identify(self, priority: Priority) -> None:
        """Read all that tells which pack this is."""
        pack, blocks = self.pack, self.pack.protocol.identity_blocks
        await self.poll(priority)
        await self.read_blocks(blocks, priority)
        if self._lacking_names():
            self.blocks.retry(blocks)
            await self.read_blocks(blocks, priority)
            pack.recognition.see(dict.fromkeys(self._lacking_names(), ""))
        for _ in range(SURE):
            if pack.recognition.in_doubt or pack.chemistry_watch.in_doubt:
                await self._read_live(priority)

    def _lacking_names(self) -> list[str]:
        """Name the texts that the known pack has, and that the image lacks."""
        known, read = self.pack.recognition.known, self.pack.protocol.marks(self.pack.image.words)
        return [n for n, mark in known.items() if mark and isinstance(mark, str) and n not in read]

    def take_arrival(self) -> bool:
        """Tell whether another pack has turned up. If so, all is read from it anew."""
        if self._arrivals == self.pack.arrivals:
            return False
        self._arrivals = self.pack.arrivals
        self.blocks.retry(self.pack.protocol.all_blocks)
        self._due.clear()
        return True

    def doubt_names(self) -> None:
        """Have the pack's names read soon."""
        self._due.pop(self.pack.protocol.identity_blocks, None)

    async def _read_live(self, priority: Priority) -> None:
        """Read the live blocks and decode them. The first unanswered one ends it."""
        pack, blocks = self.pack, self.blocks
        answered = explored = False
        for block, wanted in blocks.in_use(pack.protocol.live_blocks, pack.image.words):
            proven = blocks.is_proven(block)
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
        dropped = self.blocks.strike(block, self._now(), refused=refused)
        if dropped:
            self.pack.image.forget(block.addresses)
        return dropped

    def reset(self) -> None:
        """Forget the pack. The one that returns may have other firmware."""
        self.pack.image.forget(list(self.pack.image.words))
        self.pack.station.form = None
        self.blocks = AnsweredBlocks()
        self.due_at = 0.0
        self.lost_at = self._now()
        self._due.clear()

    async def read_blocks(self, blocks: Sequence[Block], priority: Priority) -> None:
        """Read slow blocks. What fails is forgotten, and the first failure is raised."""
        failure: ExchangeError | None = None
        for block, _ in self.blocks.in_use(blocks, self.pack.image.words):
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

    def take_change(self) -> bool:
        """Make the settings due if their expected change is, and tell whether it was."""
        if self.change_at > self._now():
            return False
        self.change_at = math.inf
        self._due.pop(self.pack.protocol.settings_blocks, None)
        return True

    def _groups(self) -> list[tuple[Sequence[Block], float]]:
        """Return the groups of slow blocks that the pack has, each with its pace."""
        protocol, reading = self.pack.protocol, self.pack.reading
        groups = (
            (protocol.identity_blocks, IDENTITY_PACE),
            (protocol.settings_blocks, SETTINGS_PACE),
            (protocol.slow_blocks, SETTINGS_PACE),
        )
        return [group for group in groups if group[0] and reading and reading.mapped]

    async def _read_group(self, blocks: Sequence[Block], pace: float, priority: Priority) -> None:
        self._due[blocks] = self._now() + pace
        before = self.pack.settings
        try:
            await self.read_blocks(blocks, priority)
        except ExchangeError:
            self._due[blocks] = self._now() + RETRY_SOON
        if before and self.pack.settings != before:
            self.doubt_names()

    async def read_all_details(self, priority: Priority) -> None:
        """Read all slow blocks now."""
        for blocks, pace in self._groups():
            await self._read_group(blocks, pace, priority)

    async def read_details(self) -> bool:
        """Read one group of slow blocks that is due, and tell whether there was any."""
        if self.pack.reading is None or self.failures:
            return False
        for block in self.blocks.due_again(self._now()):
            with suppress(RefusedError, NoReplyError, NoDataError):
                await self._read(block, Priority.BACKGROUND, GLANCE)
                self.pack.decode_details()
                return True
        for blocks, pace in self._groups():
            if self._due.get(blocks, 0) <= self._now():
                await self._read_group(blocks, pace, Priority.BACKGROUND)
                return True
        return False
