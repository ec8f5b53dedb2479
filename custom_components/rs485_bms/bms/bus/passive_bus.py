"""A bus that another master polls. Nothing here can send."""

from collections.abc import Sequence
from typing import override

from ..formats import formats
from ..formats.row import PackAddress
from ..line.link import Link
from ..model.age import SHORTEST_LIFE, lifetime
from ..model.image import Image, OverheardReply
from .base import Bus, Observer
from .pack import Pack
from .sleeper import Sleeper

TICK = 1.0
# Without sending, silence is the only sign of a half-open socket.
RENEW_AFTER = 20.0


class PassiveBus(Bus):
    """Feeds the packs with what it overhears."""

    def __init__(
        self, link: Link, wire_format: str, packs: Sequence[Pack], observer: Observer
    ) -> None:
        """Attach a listener to the link."""
        super().__init__(link, packs, observer)
        addresses = [PackAddress(pack.address, pack.protocol) for pack in packs]
        self._listener = formats()[wire_format].listener(self._heard, addresses)
        self.traffic = self._listener.traffic
        # Strangers get an image too, so that they can be offered as new packs.
        self.images: dict[int, Image] = {}
        for pack in packs:
            # A summary may have the address of a pack.
            pack.state.image = self.images.setdefault(pack.address, pack.image)
            pack.identity.is_overheard = True
        self._longest_round = max((pack.protocol.longest_round for pack in packs), default=0)
        self._news: set[int] = set()
        link.on_data = lambda data: self._listener.feed(data, link.last_received)
        self._sleeper = Sleeper()
        link.on_lost = self._sleeper.wake

    def _heard(self, heard: OverheardReply) -> None:
        image = self.images.setdefault(heard.address, Image())
        image.overhear(heard.start, heard.said, heard.time, self._longest_round)
        self._news.add(heard.address)

    @override
    async def run(self) -> None:
        began = self._now()
        while True:
            await self._sleeper.sleep_until(self._now() + TICK)
            silent = self._now() - self.link.last_received >= RENEW_AFTER
            self._update(patient=self._now() - began < lifetime(self._longest_round))
            self.observer.round_done()
            if not self.link.is_open or (silent and self.link.remote):
                self._listener.interrupt()
                await self._reopen()

    def _update(self, *, patient: bool) -> None:
        now = self._now()
        for address, image in self.images.items():
            if image.expire(now):
                self._news.add(address)
        for pack in self.packs:
            address = pack.address
            if address in self._news and pack.decode(now):
                if not pack.is_outdated:
                    pack.decode_details()
                if not pack.is_outdated:
                    self.observer.pack_changed(pack)
                    self.observer.details_changed(pack)
            elif address in self._news if pack.reading else not patient:
                self.lose([pack], self.link.fault or self._why_nothing(now))
        # An outdated reading is never shown. The next tick makes a reading with the new profile.
        self._news = {pack.address for pack in self.packs if pack.is_outdated}

    def _why_nothing(self, now: float) -> str:
        asked_at, answered_at = self.traffic.asked_at, self.traffic.answered_at
        if now - asked_at < SHORTEST_LIFE / 2 < now - answered_at:
            return "the master asks, and nothing answers it"
        return "nothing that makes a reading is overheard"

    @override
    def _forget(self, pack: Pack) -> None:
        self._listener.forget(pack.address)
