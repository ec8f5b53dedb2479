"""Asking whether the cable is in a jack that speaks PACE's ASCII protocol."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import count, takewhile
from typing import override

from ...line.errors import NoDataError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import quick_probe
from ...protocols.pace_records import CELLS, Record
from .. import look_alikes
from ..search import ScanDepth, Scanner, ScanResult, Search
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
# Where a pack does not say how many there are, the row ends after so many empty numbers.
ROW_GAP = 3
# The registers of capacities and cycles, and the mV by which a cell's readings differ.
COUNTERS, CELL_NOISE = range(4, 8), 3


class PaceScanner(Scanner):
    """Asks for the whole bank, so a single reply shows whether there is one."""

    client: PaceClient

    def __init__(self, client: PaceClient, search: Search, deadline: float) -> None:
        """Ask nothing yet. It takes too little time to need the deadline."""
        self.client = client
        self._search = search
        [self._protocol] = search.protocols
        self.result = ScanResult()
        # The packs that a search of all addresses has found, once there has been one.
        self._numbers: list[int] | None = None
        # On a bus that is running, that is known already.
        self._is_pace = client.traffic.answers > 0

    @property
    @override
    def has_answers(self) -> bool:
        return self._is_pace

    @property
    @override
    def look_alike(self) -> look_alikes.LookAlike | None:
        return self.client.pending.look_alike

    @override
    async def ask(self, depth: ScanDepth, progress: Callable[[float], None]) -> None:
        if depth is ScanDepth.LIKELY:
            await self._probe(PROBES[0], SHORT_WAIT)
            await self._probe(PROBES[1], LONG_WAIT if self.client.link.remote else SHORT_WAIT)
            await self._follow_up(progress)

    @override
    async def ask_again(self) -> None:
        if not self.has_answers:
            self._numbers = await search_addresses(self.client)
            self._is_pace = bool(self.client.pending.senders)
            await self._follow_up(lambda _: None, ask_others=True)

    async def _probe(self, request: PaceRequest, wait: float) -> None:
        if self._is_pace:
            return
        pending = self.client.pending
        # Until there is a first reply, any will do, and none has to be waited out.
        pending.cancel_alike(request)
        with suppress(NoReplyError, RefusedError):
            await self.client.ask(request, Priority.POLL, quick_probe(wait))
        self._is_pace = self.client.traffic.answers > 0 or pending.unmatched > 0

    async def _follow_up(
        self, progress: Callable[[float], None], *, ask_others: bool = False
    ) -> None:
        for probe in look_alikes.PROBES if ask_others or self.look_alike else ():
            if not (self.look_alike and self.look_alike.is_sure):
                await self._probe(PaceRequest(*probe[:5]), SHORT_WAIT)
        if self._is_pace:
            await self._list_packs(progress)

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
            if number > (slots or max(found) + ROW_GAP):
                return
            yield number

    def _is_repeat(self, words: Record, cabled: Record | None) -> bool:
        """Tell whether a board that numbers no reply has given its own values for another pack."""
        if cabled is None or not self.client.pending.has_unnumbered:
            return False
        cells = (abs(words.get(at, 0) - cabled.get(at, 0)) <= CELL_NOISE for at in CELLS)
        return all(cells) and all(words[at] == cabled[at] for at in COUNTERS)

    async def _list_packs(self, progress: Callable[[float], None]) -> None:
        search, protocol, result = self._search, self._protocol, self.result
        bank, found = PaceBank(self.client), dict[int, dict[int, int]]()
        asked = result.asked.setdefault(protocol.name, set())
        for number in self._worth_asking(bank, found):
            asked.add(number)
            with suppress(NoReplyError, RefusedError, NoDataError):
                if number == CABLED or CABLED in found:
                    words = dict(await bank.poll(number, peek=True))
                else:
                    words = await bank.read(number, Priority.POLL, flags=False)
                if not self._is_repeat(words, found.get(CABLED)):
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
