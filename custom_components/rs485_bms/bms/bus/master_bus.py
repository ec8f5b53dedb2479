"""A bus on which we are the master."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
import math
import random
from typing import Any, override

from ..formats import formats
from ..formats.row import LineOptions, PackAddress
from ..line.errors import (
    BeyondBankError,
    ExchangeError,
    LinkError,
    LinkFault,
    NoReplyError,
    OtherMasterError,
)
from ..line.link import Link
from ..line.master import Master
from ..line.other_master import ForeignFrame
from ..line.priority_lock import Priority
from ..model.age import lifetime
from .base import Bus, Observer
from .pack import Pack
from .pack_reader import FAILED_POLLS, PackReader
from .sleeper import Sleeper

BUS_SILENCE = 20.0
PING_PACE = 9.5
# A pack that has been lost for so long is no longer asked between the rounds.
LONG_GONE = 3600.0
RETRY_PACE = 4.5
# A half-open socket looks just like silent packs, so silence renews the connection.
RENEW_AFTER = 8.0
FINISH_WRITE = 10.0
# The seconds between two spot checks of a current.
SPOT_CHECK_PAUSE = (0.3, 2.7)


class MasterBus(Bus):
    """Polls its packs in turn, at a steady pace."""

    def __init__(
        self,
        link: Link,
        wire_format: str,
        packs: Sequence[Pack],
        observer: Observer,
        interval: float | None,
        options: LineOptions = LineOptions(),  # noqa: B008
    ) -> None:
        """Prepare a reader for each pack. With no interval, they read once and then on request."""
        super().__init__(link, packs, observer)
        self.format = formats()[wire_format]
        self.client: Master[Any, Any, Any, Any] = self.format.client(link, options)
        self.traffic = self.client.traffic
        addresses = [PackAddress(pack.address, pack.protocol) for pack in packs]
        accesses = zip(packs, self.format.accesses(self.client, addresses), strict=True)
        self.readers = {pack: PackReader(pack, access) for pack, access in accesses}
        # Held through a write and its follow-up, which closing must not cut apart.
        self.writing = asyncio.Lock()
        self.closing = False
        self._interval = interval or math.inf
        self._running = False
        self._tested_for_cache = False
        self._polls = Sleeper()
        self._details = Sleeper()
        self._random = random.Random(0)
        # The packs that somebody waits for, and those whose slow blocks may be due.
        self._wanted: dict[PackReader, asyncio.Future[None]] = {}
        self._polled: dict[PackReader, None] = {}
        # When the polls stopped getting any answer, and how many had come by then.
        self._silent_since: float | None = None
        self._answers = 0
        self._states = [pack.state for pack in packs]

    @property
    @override
    def other_master(self) -> ForeignFrame | None:
        return self.client.other_master

    @property
    @override
    def is_cached(self) -> bool:
        return self.client.cache_detector.caching

    @override
    async def run(self) -> None:
        self._running = True
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._poll_forever())
                group.create_task(self._read_details_forever())
                if self._interval < math.inf:
                    group.create_task(self._expire_forever())
        finally:
            self._running = False
            while self._wanted:
                self._wanted.popitem()[1].set_result(None)

    @override
    async def refresh(self, packs: Sequence[Pack], *, details: bool = False) -> None:
        if not (self._running and packs):
            return
        readers = [self.readers[pack] for pack in packs]
        for reader in readers:
            # Whoever asks at the same time shares one poll.
            self._wanted.setdefault(reader, asyncio.get_running_loop().create_future())
        self._polls.wake()
        await asyncio.wait([self._wanted[reader] for reader in readers])
        # Here and not in the loop that polls, which a pack that ignores them would hold up.
        for reader in readers if details else ():
            await reader.read_all_details(Priority.POLL)
            with suppress(ExchangeError):
                await reader.renew_if_outdated(Priority.POLL)
            self.observer.details_changed(reader.pack)

    def expect_change(self, pack: Pack, delay: float) -> None:
        """Read a pack's settings again soon, however seldom it is polled."""
        self.readers[pack].change_at = self._now() + delay
        self._details.wake()

    @override
    async def close(self) -> None:
        self.closing = True
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(FINISH_WRITE), self.writing:
                    pass
        finally:
            await super().close()

    async def _poll_forever(self) -> None:
        due = self._now()
        while True:
            if (began := self._now()) >= due:
                await self._round()
                self.round_time = self._now() - began
                due = max(due + self._interval, self._now())
            await self._catch_up()
            # Packs that answered at their last turn are not being asked now, so that the silence
            # of those that are asked again between two rounds is no silence of the bus.
            if any(not (each.failures or each.pack.lost) for each in self.readers.values()):
                self._silent_since = None
            self.observer.round_done()
            self._details.wake()
            await self._polls.sleep_until(min([due, *map(self._due, self.readers.values())]))

    async def _round(self) -> None:
        # Lost packs come last, so that the others keep their pace.
        for reader in sorted(self.readers.values(), key=lambda reader: reader.pack.lost):
            if reader.failures or reader.pack.lost:
                is_due = reader.due_at <= self._now()
            else:
                # On a slow link, the rounds would leave no room for polls at random times.
                is_due = not self._is_spot_checked(reader)
            if is_due:
                await self._take_turn(reader)
            await self._catch_up()

    def _due(self, reader: PackReader) -> float:
        """Return when a pack gets a turn without waiting for a round."""
        if reader in self._wanted:
            return 0
        if not reader.pack.lost:
            if reader.failures:
                return reader.due_at
            return reader.spot_check_at if self._is_spot_checked(reader) else math.inf
        recent = self._now() - reader.lost_at < LONG_GONE
        return reader.due_at if recent and PING_PACE < self._interval < math.inf else math.inf

    def _is_spot_checked(self, reader: PackReader) -> bool:
        """Tell whether a pack gets polls at random times. Of those with a scale, one does."""
        scale = reader.pack.identity.profiler.scale
        if not scale.counter.wants_spot_checks or self._interval == math.inf:
            return False
        waiting = (p for p in self.packs if p.identity.profiler.scale.counter.wants_spot_checks)
        return scale.is_withheld or reader.pack is next(waiting)

    async def _catch_up(self) -> None:
        now = self._now()
        for reader in [each for each in self.readers.values() if self._due(each) <= now]:
            await self._take_turn(reader)

    async def _take_turn(self, reader: PackReader) -> None:
        wanted, was_lost, had_failed = reader in self._wanted, reader.pack.lost, reader.failures
        if not self.link.is_open or self._may_be_half_open():
            await self._reopen()
        began = self._now()
        reader.due_at = began + (PING_PACE if reader.pack.lost else RETRY_PACE)
        try:
            with_details = await self._poll(reader)
        except ExchangeError as err:
            reader.polled_at = self._now()
            self._note_silence(reader.pack, began)
            self._failed(reader, err)
        else:
            self._silent_since, self._answers = None, self.traffic.answers
            if was_lost:
                self._read_names_soon()
            elif had_failed:
                # A few seconds of silence are enough to exchange two packs' addresses.
                pack = reader.pack
                pack.state.schedule.check_soon(pack.protocol.identity_blocks, self._now())
            self._polled[reader] = None
            reader.spot_check_at = 0
            if reader.pack.identity.profiler.scale.counter.wants_spot_checks:
                reader.spot_check_at = self._now() + self._random.uniform(*SPOT_CHECK_PAUSE)
            self.observer.pack_changed(reader.pack)
            if with_details:
                self.observer.details_changed(reader.pack)
        if wanted:
            self.observer.round_done()
            self._wanted.pop(reader).set_result(None)

    async def _expire_forever(self) -> None:
        """Blank each reading at the end of its life, whatever keeps the polls from running."""
        while True:
            now = self._now()
            # A round that is slow but goes on is as long a period as the interval would be.
            polled_at = max((reader.polled_at for reader in self.readers.values()), default=now)
            ends = {
                pack: pack.read_at + lifetime(max(self._interval, polled_at - pack.read_at))
                for pack in self.packs
                if pack.reading
            }
            if stale := [pack for pack, end in ends.items() if end <= now]:
                self.lose(stale, "its last values are too old")
                self.observer.round_done()
            later = [end for end in ends.values() if end > now]
            await asyncio.sleep(min([now + lifetime(self._interval), *later]) - now)

    def _check_neighbours(self) -> None:
        """Check who is at each address once any pack has changed: packs are seldom moved alone."""
        if self._states != (states := [pack.state for pack in self.packs]):
            self._states = states
            for pack in self.packs:
                protocol = pack.protocol
                pack.state.schedule.read_soon(protocol.identity_blocks, protocol.settings_blocks)

    def _read_names_soon(self) -> None:
        """Check the names after a pack has come or gone: a stack that numbers itself has no gap."""
        for pack, reader in self.readers.items():
            pack.state.schedule.read_soon(pack.protocol.identity_blocks)
            self._polled[reader] = None

    def _note_silence(self, pack: Pack, began: float) -> None:
        if self.traffic.answers != self._answers:
            self._silent_since, self._answers = None, self.traffic.answers
        # One pack that is known to be off says nothing about the bus.
        elif not pack.lost or all(each.lost for each in self.packs):
            self._silent_since = self._silent_since or began

    def _may_be_half_open(self) -> bool:
        if not self.link.remote or self._silent_since is None or self.other_master:
            return False
        return self._now() - max(self._silent_since, self.link.opened_at) >= RENEW_AFTER

    async def _poll(self, reader: PackReader) -> bool:
        if not self.link.is_open:
            raise LinkError(self.link.fault or LinkFault.LOST)
        if reader.pack.lost and not await reader.access.ping(Priority.POLL):
            raise NoReplyError
        return await reader.poll()

    def _failed(self, reader: PackReader, err: ExchangeError) -> None:
        reader.failures += 1
        if has_left := isinstance(err, BeyondBankError):
            reader.pack.identity.see_empty_place()
        silent = self._silent_since and self._now() - self._silent_since >= BUS_SILENCE
        if (
            silent
            or (self.link.fault and not self.link.is_open)
            or isinstance(err, OtherMasterError)
        ):
            self.lose(self.packs, err)
        elif has_left or reader.failures >= FAILED_POLLS or reader.pack.reading is None:
            self.lose([reader.pack], err)

    @override
    def _forget(self, pack: Pack) -> None:
        self.readers[pack].reset()
        self._read_names_soon()

    async def _read_details_forever(self) -> None:
        readers = self.readers.values()
        while True:
            changes = [reader.change_at for reader in readers]
            await self._details.sleep_until(min(changes, default=math.inf))
            for reader in readers:
                if reader.take_change():
                    self._polled[reader] = None
            # A group from each pack in turn, so that the last need not wait for all of the rest.
            while self._polled:
                for reader in list(self._polled):
                    self._check_neighbours()
                    read = False
                    with suppress(ExchangeError):
                        read = await reader.read_details()
                        if read:
                            await reader.renew_if_outdated(Priority.POLL)
                    if read:
                        self.observer.details_changed(reader.pack)
                    else:
                        del self._polled[reader]
                    if self.client.cache_detector.suspect and not self._tested_for_cache:
                        with suppress(ExchangeError):
                            await reader.test_for_cache(self.client.cache_detector)
                            self._tested_for_cache = True
                        self.observer.round_done()
