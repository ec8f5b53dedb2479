"""A bus that another master polls. Nothing here can send."""

from collections.abc import Sequence
import math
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
# Names and settings that are overheard again and again, unchanged, are decoded at this pace.
DETAILS_PACE = 30.0
# The bank is summed up at each tick, but no more often than so many times in a master's round.
SUMS_IN_A_ROUND = 8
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
        # For each pack, what its names and settings were last decoded from, and when.
        self._details: dict[Pack, tuple[object, float]] = {}
        link.on_data = lambda data: self._listener.feed(data, link.last_received)
        self._sleeper = Sleeper()
        link.on_lost = self._sleeper.wake

    def _heard(self, heard: OverheardReply) -> None:
        image = self.images.setdefault(heard.address, Image())
        image.overhear(heard.start, heard.said, heard.time, self._longest_round)
        self._news.add(heard.address)

    @override
    async def run(self) -> None:
        began, summed_at = self._now(), -math.inf
        while True:
            await self._sleeper.sleep_until(self._now() + TICK)
            silent = self._now() - self.link.last_received >= RENEW_AFTER
            lost = [pack.lost for pack in self.packs]
            self._update(patient=self._now() - began < lifetime(self._longest_round))
            is_due = self._now() - summed_at >= self._longest_round / SUMS_IN_A_ROUND
            if is_due or lost != [pack.lost for pack in self.packs]:
                summed_at = self._now()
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
                has_details = not pack.is_outdated and self._decode_details(pack, now)
                if not pack.is_outdated:
                    self.observer.pack_changed(pack)
                    if has_details:
                        self.observer.details_changed(pack)
            elif address in self._news if pack.reading else not patient:
                self.lose([pack], self.link.fault or self._why_nothing(now))
        # An outdated reading is never shown. The next tick makes a reading with the new profile.
        self._news = {pack.address for pack in self.packs if pack.is_outdated}

    def _decode_details(self, pack: Pack, now: float) -> bool:
        """Decode a pack's names and settings if they may have changed, and tell whether so."""
        protocol, said = pack.protocol, pack.image.said
        reads = (*protocol.identity_blocks, *protocol.settings_blocks, *protocol.slow_blocks)
        source = pack.state, [said.get(key) for read in reads for key in read.keys]
        last_source, decoded_at = self._details.get(pack, (None, -math.inf))
        if source == last_source and now - decoded_at < DETAILS_PACE:
            return False
        pack.decode_details()
        self._details[pack] = None if pack.is_outdated else source, now
        return True

    def _why_nothing(self, now: float) -> str:
        asked_at, answered_at = self.traffic.asked_at, self.traffic.answered_at
        if now - asked_at < SHORTEST_LIFE / 2 < now - answered_at:
            return "the master asks, and nothing answers it"
        return "nothing that makes a reading is overheard"

    @override
    def _forget(self, pack: Pack) -> None:
        self._listener.forget(pack.address)
        self._details.pop(pack, None)
