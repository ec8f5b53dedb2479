"""Reading one pack: live values at every poll, names and settings in the background."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
import math

from ..derived.streaks import READINGS
from ..formats.access import Access
from ..line.cache_detector import TEST_READS, CacheDetector
from ..line.errors import ExchangeError, NoDataError, NoReplyError, RefusedError
from ..line.priority_lock import Priority
from ..line.retry import NORMAL, ONE_TRY, RetryPolicy
from ..protocols.base import Read
from .pack import Decoded, Pack
from .pack_state import ReadSchedule
from .read_plan import BlockRead, NextStep, Outcome, ReadPlan

FAILED_POLLS = 3
IDENTITY_PACE = 3600.0
SETTINGS_PACE = 300.0
RETRY_SOON = 30.0
JUST_NOW = 5.0
# Live values that keep jumping have the names read no more often than this.
SUSPICION_PACE = 15.0
# No reading is held back longer than this for the names and limits, nor are the other packs.
LONGEST_HOLD = 6.0
# A new pack can change the profile so often in a row: its record, its cell count and its scale.
PROFILE_CHANGES = 3


class PackReader:
    """Fills one pack's image."""

    def __init__(self, pack: Pack, access: Access) -> None:
        """Start with everything due."""
        self.pack = pack
        self._access, self._accessed = access, pack.state
        self.failures = 0
        # When a pack that is failing or lost is worth asking again.
        self.due_at = 0.0
        self.lost_at = 0.0
        # When its settings are expected to have changed.
        self.change_at = math.inf
        self._now = asyncio.get_running_loop().time
        # Set from a reading that hints at another pack until the names and limits are read.
        self._is_suspect = False
        self._suspected_at = -math.inf
        self._widen_at = self._now() + IDENTITY_PACE
        self.spot_check_at = 0.0
        # When a read of its live values last came to an end, answered or not.
        self.polled_at = 0.0

    @property
    def access(self) -> Access:
        """Return the way to the pack, with nothing in it that was learnt of another pack."""
        if self._accessed is not self.pack.state:
            self._accessed, self._widen_at = self.pack.state, 0
            self._access.forget_pack()
        return self._access

    @property
    def _schedule(self) -> ReadSchedule:
        return self.pack.state.schedule

    @property
    def plan(self) -> ReadPlan:
        """Return which reads the pack answers."""
        return self._schedule.plan

    async def _read(
        self, block: Read, priority: Priority, retry: RetryPolicy = NORMAL, *, live: bool = False
    ) -> None:
        image, began = self.pack.image, self._now()
        words = await self.access.read(block, priority, retry, live=live, before=image.said)
        # Its reply may have waited while a setting was written and read back.
        since = began if priority > Priority.POLL and not live else math.inf
        image.replace(block.keys, words, self._now(), since)
        self.plan.answered(block)

    async def poll(self, priority: Priority = Priority.POLL) -> bool:
        """Make a new reading, and tell whether the slow blocks had to be read for it too."""
        pack = self.pack
        await self.read_live(priority)
        if not (self._is_suspect and pack.protocol.settings):
            return False
        is_command = priority is Priority.COMMAND
        if self._now() - self._suspected_at < SUSPICION_PACE and not is_command:
            return False
        # Before it is shown: only its names and limits tell 15 cells from 16 with a dead one.
        self._is_suspect, self._suspected_at = False, self._now()
        names_and_limits = pack.protocol.identity_blocks, pack.protocol.settings_blocks
        self._schedule.read_soon(*names_and_limits)
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_HOLD):
                for blocks, pace in self._groups():
                    if blocks in names_and_limits:
                        await self._read_group(blocks, pace, priority)
        pack.decode_details()
        await self.renew_if_outdated(priority)
        return True

    async def renew_if_outdated(self, priority: Priority) -> None:
        """Poll again if the names or the limits show that the reading needs a new profile."""
        if self.pack.is_outdated:
            await self.read_live(priority)

    async def identify(self, priority: Priority) -> None:
        """Read all that tells which pack this is."""
        pack, blocks = self.pack, self.pack.protocol.identity_blocks
        # Only a whole poll has the counters, which may be all that tells a nameless pack.
        if pack.identity.is_anonymous or not await self._is_as_just_polled(priority):
            await self.poll(priority)
        await self.read_blocks(blocks, priority)
        if self._lacking_names():
            self.plan.retry(blocks)
            await self.read_blocks(blocks, priority)
            pack.identity.see_names(dict.fromkeys(self._lacking_names(), ""))
        await self.renew_if_outdated(priority)
        for _ in range(READINGS):
            if pack.identity.is_settling:
                await self.read_live(priority)

    async def identify_quickly(self) -> None:
        """Read the live values and, if they come at once, the names."""
        await self.read_live(Priority.COMMAND)
        for block, wanted in self.plan.in_use(
            self.pack.protocol.identity_blocks, self.pack.image.said
        ):
            with suppress(RefusedError, NoReplyError, NoDataError):
                if wanted:
                    await self._read(block, Priority.COMMAND, ONE_TRY)
        self.pack.decode_details()

    async def _is_as_just_polled(self, priority: Priority) -> bool:
        """Tell by a short read whether the capacity and the cells are those of a poll just now."""
        pack = self.pack
        if self._now() - pack.read_at > JUST_NOW or self._is_suspect or self.failures:
            return False
        try:
            words = await self.access.read(pack.protocol.probe, priority)
        except RefusedError, NoDataError:
            return False
        return pack.looks_like_same_pack(words)

    def _lacking_names(self) -> list[str]:
        """Name the texts that the known pack has, and that the image lacks."""
        pack = self.pack
        known, read = pack.identity.record.fingerprint, pack.protocol.fingerprint(pack.image.said)
        return [n for n, text in known.items() if text and isinstance(text, str) and n not in read]

    async def _read_by_plan(
        self, read: BlockRead, priority: Priority
    ) -> tuple[NextStep, ExchangeError] | None:
        """Read a block as the plan says. If that fails, return the last step and the error."""
        while True:
            try:
                await self._read(read.block, priority, live=read.is_live)
            except (NoDataError, RefusedError, NoReplyError) as err:
                step = self.plan.next_step(read, Outcome.of(err), self._now())
                if step is NextStep.PING:
                    outcome = (
                        Outcome.IGNORED if await self.access.ping(priority) else Outcome.ABSENT
                    )
                    step = self.plan.next_step(read, outcome, self._now())
                    if read.is_live and outcome is Outcome.IGNORED:
                        self.polled_at = self._now()
                if step is NextStep.FORGET or not read.is_live:
                    self.pack.image.forget(read.block.keys)
                if step is not NextStep.READ:
                    return step, err
            else:
                return None

    async def read_live(self, priority: Priority) -> None:
        """Make a new reading. One that shows a new profile to be needed is read again with that."""
        for _ in range(PROFILE_CHANGES + 1):
            await self._read_live_blocks(priority)
            if not (decoded := self.pack.decode(self._now())):
                break
            self._is_suspect |= decoded is Decoded.SUSPECT_READING
            if not self.pack.is_outdated:
                self.failures = 0
                return
        raise NoDataError

    async def _read_live_blocks(self, priority: Priority) -> None:
        """Fill the image. The first block that fails ends the poll."""
        pack, plan = self.pack, self.plan
        covered: set[int] = set()
        unwanted = []
        has_tried_new_block = False
        for block, wanted in plan.in_use(pack.protocol.live_blocks, pack.image.said):
            proven = plan.is_proven(block)
            if not wanted:
                unwanted += [block] * proven
                continue
            # A pack that ignores one new block will ignore more, at a second each.
            can_wait = has_tried_new_block and not (proven or block.essential)
            is_fresh = block.pace and pack.image.age(block.keys[0], self._now()) < block.pace
            if can_wait or is_fresh or covered.issuperset(block.keys):
                continue
            is_vital = block.essential or block.keys[0] in pack.protocol.probe.keys
            read = BlockRead(block, True, proven, is_vital, bool(covered), bool(self.failures))
            if (failure := await self._read_by_plan(read, priority)) is None:
                covered.update(block.keys)
                self.polled_at = self._now()
            elif failure[0] in (NextStep.FAIL, NextStep.ABORT):
                raise failure[1]
            has_tried_new_block |= bool(read.timeouts) and not proven
        for block in unwanted:
            pack.image.forget(set(block.keys) - covered)

    def reset(self) -> None:
        """Reset the read state, since a different pack may answer next."""
        self.pack.image.forget(list(self.pack.image.said))
        self.access.forget_pack(is_gone=True)
        self.due_at = 0.0
        self.lost_at = self._now()

    async def read_blocks(self, blocks: Sequence[Read], priority: Priority) -> None:
        """Read slow blocks. What fails is forgotten, and the first failure is raised."""
        failure: ExchangeError | None = None
        for block, wanted in self.plan.in_use(blocks, self.pack.image.said):
            read = BlockRead(block, is_live=False, was_proven=self.plan.is_proven(block))
            if not (wanted and (failed := await self._read_by_plan(read, priority))):
                continue
            step, err = failed
            failure = failure or (None if step is NextStep.FORGET else err)
            if step is NextStep.ABORT:
                break
            # A pack that ignores one block may ignore all, which must not hold the polls up.
            priority = max(priority, Priority.FETCH) if read.timeouts else priority
        if not failure:
            self._schedule.was_read.add(blocks)
        self.pack.decode_details()
        if failure:
            self._schedule.due[blocks] = self._now() + RETRY_SOON
            raise failure

    def take_change(self) -> bool:
        """Make the settings due if their expected change is, and tell whether it was."""
        if self.change_at > self._now():
            return False
        self.change_at = math.inf
        self._schedule.read_soon(self.pack.protocol.settings_blocks)
        return True

    def _groups(self) -> list[tuple[Sequence[Read], float]]:
        """Return the groups of slow blocks that the pack has, each with its pace."""
        protocol, reading = self.pack.protocol, self.pack.reading
        groups = (
            (protocol.identity_blocks, IDENTITY_PACE),
            (protocol.settings_blocks, SETTINGS_PACE),
            (protocol.slow_blocks, SETTINGS_PACE),
            (protocol.rare_blocks, IDENTITY_PACE),
        )
        count = 0 if reading is None else len(groups) if reading.mapped else int(reading.named)
        return [group for group in groups[:count] if group[0]]

    async def _read_group(self, blocks: Sequence[Read], pace: float, priority: Priority) -> None:
        self._schedule.due[blocks] = self._now() + pace
        before, is_done = self.pack.settings, False
        try:
            with suppress(ExchangeError):
                await self.read_blocks(blocks, priority)
                is_done = True
        finally:
            if not is_done:
                self._schedule.due[blocks] = self._now() + RETRY_SOON
        if before and self.pack.settings != before:
            self._schedule.read_soon(self.pack.protocol.identity_blocks)

    async def read_all_details(self, priority: Priority) -> None:
        """Read all slow blocks now."""
        for blocks, pace in self._groups():
            await self._read_group(blocks, pace, priority)

    async def _retry_dropped(self) -> bool:
        """Ask for the blocks that are due for another try, and tell whether any came."""
        came = False
        for block in self.plan.due_again(self._now()):
            with suppress(RefusedError, NoReplyError, NoDataError):
                await self._read(block, Priority.BACKGROUND, ONE_TRY)
                came = True
        return came

    async def read_details(self) -> bool:
        """Read one group of slow blocks that is due, and tell whether there was any."""
        if self.pack.reading is None or self.failures:
            return False
        if await self._retry_dropped():
            self.pack.decode_details()
            return True
        for blocks, pace in self._groups():
            if self._schedule.due.get(blocks, 0) <= self._now():
                # A slow or narrow pack fills the bus, and would have to wait for very long.
                first = self.access.is_slow and blocks not in self._schedule.was_read
                await self._read_group(
                    blocks, pace, Priority.FETCH if first else Priority.BACKGROUND
                )
                return True
        if self._widen_at <= self._now():
            self._widen_at = self._now() + IDENTITY_PACE
            await self.access.try_wider()
        return False

    async def test_for_cache(self, watch: CacheDetector) -> None:
        """Repeat one read for long enough that a gateway's memory would show."""
        block = self.pack.protocol.probe
        blocks = self.plan.in_use(self.pack.protocol.live_blocks, self.pack.image.said)
        block = next((each for each, wanted in blocks if wanted), block)
        for _ in range(TEST_READS):
            if not watch.caching:
                await self.access.read(block, Priority.FETCH, live=True)
