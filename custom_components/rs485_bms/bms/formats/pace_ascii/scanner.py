"""Asking whether the cable is in a jack that speaks PACE's ASCII protocol."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from itertools import count, takewhile
from typing import override

from ...line.errors import NoDataError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import ONE_TRY, quick_probe
from ...protocols.base import Protocol
from ...protocols.pace.ascii import MOST_PACKS
from ..search import ROW_GAP, FoundPack, ScanDepth, Scanner, ScanResult, Search
from .access import PaceAccess
from .addresses import search_addresses
from .bank import PaceBank
from .client import CABLED, PaceClient
from .requests import ALL_PACKS, ANALOG, STATUS, PaceRequest

# Shares of the timeout of 2 s. A slower reply is noticed while the next is waited for.
SHORT_WAIT, LONG_WAIT = 0.2, 0.8
PROBES = (
    PaceRequest(CABLED, STATUS, bytes([CABLED])),
    PaceRequest(CABLED, ANALOG, bytes([ALL_PACKS])),
)


class PaceScanner(Scanner[PaceClient]):
    """Asks for the whole bank, so a single reply shows whether there is one."""

    def __init__(self, client: PaceClient, search: Search, deadline: float) -> None:
        """Ask nothing yet. It takes too little time to need the deadline."""
        super().__init__(client, search, deadline)
        [self._protocol] = search.protocols
        self._bank = PaceBank(client)
        self._asked: set[ScanDepth] = set()
        # The packs that a search of all addresses has found, once there has been one.
        self._numbers: list[int] | None = None
        # On a bus that is running, that is known already.
        self._is_pace = client.traffic.answers > 0

    @property
    @override
    def has_answers(self) -> bool:
        return self._is_pace

    @override
    async def ask(
        self, depth: ScanDepth, protocols: Sequence[Protocol], progress: Callable[[float], None]
    ) -> None:
        if depth in self._asked or (self._is_pace and self.result.asked):
            return
        self._asked.add(depth)
        if depth is ScanDepth.LIKELY:
            await self._probe(PROBES[0], SHORT_WAIT)
            await self._probe(PROBES[1], LONG_WAIT if self.client.link.remote else SHORT_WAIT)
        elif depth is ScanDepth.AGAIN:
            self._numbers = await search_addresses(self.client, progress)
            self._is_pace = bool(self.client.pending.senders)
        if self._is_pace:
            await self._list_packs(progress)

    async def _probe(self, request: PaceRequest, wait: float) -> None:
        if self._is_pace:
            return
        pending = self.client.pending
        # Until there is a first reply, any will do, and none has to be waited out.
        pending.cancel_alike(request)
        with suppress(NoReplyError, RefusedError):
            await self.client.ask(request, Priority.POLL, quick_probe(wait))
        self._is_pace = self.client.traffic.answers > 0 or pending.unmatched > 0

    def _worth_asking(self, bank: PaceBank, found: Collection[int]) -> Iterator[int]:
        """Yield numbers, each after the one before has been asked."""
        if self._numbers in (None, [CABLED]):
            yield CABLED
        if CABLED not in found:
            yield from (
                n for n in self._numbers or sorted(self.client.pending.senders) if n > CABLED
            )
            return
        for number in takewhile(self._protocol.accepts, count(CABLED + 1)):
            slots = self.client.pending.count_for_number or bank.slots
            if number > (slots or max(found) + 1 + ROW_GAP):
                return
            yield number

    @override
    async def _read_unused_address(self, like: FoundPack) -> FoundPack | None:
        # One reply for all packs has no pack twice.
        if self._bank.by_number():
            with suppress(NoReplyError, RefusedError, NoDataError):
                words = await self._bank.read(MOST_PACKS, Priority.POLL, ONE_TRY, flags=False)
                return FoundPack(MOST_PACKS, like.protocol, words)
        return None

    async def _list_packs(self, progress: Callable[[float], None]) -> None:
        search, protocol, result = self._search, self._protocol, self.result
        bank, found = self._bank, dict[int, dict[int, int]]()
        asked = result.asked.setdefault(protocol.name, set())
        for number in self._worth_asking(bank, found):
            asked.add(number)
            with suppress(NoReplyError, RefusedError, NoDataError):
                if number == CABLED or CABLED in found:
                    words = dict(await bank.poll(number, peek=True))
                else:
                    words = await bank.read(number, Priority.POLL, flags=False)
                earlier = (FoundPack(at, protocol, each) for at, each in found.items())
                if not await self._is_repeat(FoundPack(number, protocol, words), earlier):
                    found[number] = words
            progress(min(number / (bank.slots or len(protocol.usual_addresses)), 1))
        limits = await self._read_scan_blocks(bank, found[CABLED]) if CABLED in found else {}
        for number, words in found.items():
            # The cabled pack's limits show the chemistry of the others too.
            wanted = search.wants(protocol, number)
            if wanted and not result.recognise(number, limits | words, [protocol]):
                result.foreign.add(number)
        if not found:
            result.foreign.add(CABLED)

    async def _read_scan_blocks(self, bank: PaceBank, words: dict[int, int]) -> dict[int, int]:
        """Add the cabled pack's model to its words, and return its limits."""
        access = PaceAccess(bank, CABLED, self._protocol)
        names, limits = self._protocol.scan_blocks
        limit_words = {}
        with suppress(NoReplyError, RefusedError, NoDataError):
            await access.read(self._protocol.probe, Priority.POLL, live=True)
            words |= await access.read(names, Priority.POLL)
            limit_words = await access.read(limits, Priority.POLL)
            for block in self._protocol.identity_blocks if self._search.with_names else ():
                words |= await access.read(block, Priority.POLL)
        return limit_words

    @override
    async def conclude(self) -> ScanResult:
        result, search = self.result, self._search
        result.silent = set(search.addresses).difference(result.packs, search.known)
        return result
