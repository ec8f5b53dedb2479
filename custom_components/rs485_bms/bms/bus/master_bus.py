"""A bus on which we are the master."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import override

from ..line.errors import LinkError, LinkFault, ModbusError, NoReplyError, OtherMasterError
from ..modbus.client import Client
from .base import Bus, Observer
from .pack import Pack
from .pack_reader import FAILED_POLLS, Poller

BUS_SILENCE = 20.0
PING_PACE = 9.5
RETRY_PACE = 4.0
# A half-open socket looks just like silent packs, so silence renews the connection.
RENEW_AFTER = 8.0
FINISH_WRITE = 10.0


class PollingBus(Bus):
    """Polls its packs in turn, at a steady pace."""

    def __init__(
        self, client: Client, packs: Sequence[Pack], observer: Observer, interval: float
    ) -> None:
        """Prepare a poller for each pack."""
        super().__init__(client.link, packs, observer)
        self.client = client
        self.traffic = client.traffic
        self.pollers = {pack: Poller(client, pack) for pack in packs}
        # Held through a write and its follow-up, which closing must not cut apart.
        self.writing = asyncio.Lock()
        self.closing = False
        self._interval = interval
        self._polled = asyncio.Event()
        # When the polls stopped getting any answer, and how many had come by then.
        self._silent_since: float | None = None
        self._answers = 0

    @property
    @override
    def yielding(self) -> bool:
        return self.client.yielding

    @override
    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._poll_forever())
            group.create_task(self._read_details_forever())

    @override
    async def close(self) -> None:
        self.closing = True
        with suppress(TimeoutError):
            async with asyncio.timeout(FINISH_WRITE), self.writing:
                pass
        await super().close()

    async def _poll_forever(self) -> None:
        due = self._now()
        while True:
            began = self._now()
            await self._round()
            self.round_time = self._now() - began
            self.observer.round_done()
            self._polled.set()
            due = max(due + self._interval, self._now())
            await asyncio.sleep(due - self._now())

    async def _round(self) -> None:
        # Lost packs come last, so that the others keep their pace.
        pollers = sorted(self.pollers.values(), key=lambda poller: poller.pack.lost)
        for number, poller in enumerate(pollers):
            await self._take_turn(poller)
            # In a round that overruns, a pack that is failing must not wait for the next.
            for earlier in pollers[:number]:
                if earlier.failures and not earlier.pack.lost and earlier.due_at <= self._now():
                    await self._take_turn(earlier)

    async def _take_turn(self, poller: Poller) -> None:
        if not self.link.is_open or self._may_be_half_open():
            await self._reopen()
        began = self._now()
        if poller.pack.lost and began < poller.due_at:
            return
        poller.due_at = began + (PING_PACE if poller.pack.lost else max(self._interval, RETRY_PACE))
        try:
            await self._poll(poller)
        except ModbusError as err:
            self._note_silence(poller.pack, began)
            self._failed(poller, err)
        else:
            self._silent_since, self._answers = None, self.traffic.answers
            self.observer.pack_changed(poller.pack)

    def _note_silence(self, pack: Pack, began: float) -> None:
        if self.traffic.answers != self._answers:
            self._silent_since, self._answers = None, self.traffic.answers
        # One pack that is known to be off says nothing about the bus.
        elif not pack.lost or all(each.lost for each in self.packs):
            self._silent_since = self._silent_since or began

    def _may_be_half_open(self) -> bool:
        if not self.link.remote or self._silent_since is None or self.yielding:
            return False
        return self._now() - max(self._silent_since, self.link.opened_at) >= RENEW_AFTER

    async def _poll(self, poller: Poller) -> None:
        if not self.link.is_open:
            raise LinkError(self.fault or LinkFault.LOST)
        if poller.pack.lost and not await poller.ping():
            raise NoReplyError
        await poller.poll()

    def _failed(self, poller: Poller, err: ModbusError) -> None:
        poller.failures += 1
        silent = self._silent_since and self._now() - self._silent_since >= BUS_SILENCE
        if silent or self.fault or isinstance(err, OtherMasterError):
            self.lose(self.packs, err)
        elif poller.failures >= FAILED_POLLS or poller.pack.reading is None:
            self.lose([poller.pack], err)

    @override
    def _forget(self, pack: Pack) -> None:
        self.pollers[pack].reset()

    async def _read_details_forever(self) -> None:
        while True:
            await self._polled.wait()
            self._polled.clear()
            # A group from each pack in turn, so that the last need not wait for all of the rest.
            busy = True
            while busy:
                busy = False
                for poller in self.pollers.values():
                    with suppress(ModbusError):
                        if await poller.read_details():
                            busy = True
                            self.observer.details_changed(poller.pack)
