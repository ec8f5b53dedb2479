"""Looking for the first pack of each row, and then along that row."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import override

from ...line.errors import NoDataError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import ONE_TRY, TWO_TRIES, RetryPolicy, quick_probe
from ...protocols.base import Protocol
from ...protocols.command import Query
from ..row import PackAddress
from ..search import ROW_GAP, FoundPack, ScanDepth, Scanner, ScanResult, Search
from .access import CommandAccess
from .client import CommandClient

# Shares of the timeout. A slower reply is noticed while the next is waited for.
QUICK, QUICKEST = quick_probe(0.5), quick_probe(0.25)


class CommandScanner(Scanner[CommandClient]):
    """Asks the first protocol's probe before all else. Other commands may harm a look-alike."""

    def __init__(self, client: CommandClient, search: Search, deadline: float) -> None:
        """Ask nothing yet."""
        super().__init__(client, search, deadline)
        self.result.framing = client.framing
        self._first = first = client.protocol
        self._of_packs = [each for each in search.protocols if not each.is_summary]
        self._summary = next((each for each in search.protocols if each.is_summary), None)
        self._asked = self.result.asked[first.name] = set[int]()
        # The addresses that a reply has borne, and those with a pack, be it wanted or not.
        self._heard: set[int] = set()
        self._packs = set(filter(first.accepts, (*search.known, *self.result.packs)))
        client.pending.senders.clear()

    @property
    @override
    def has_answers(self) -> bool:
        return bool(self._packs or self.result.packs or self._heard)

    def _addresses(self, depth: ScanDepth) -> list[int]:
        first = self._first
        rows = sorted({address for each in self._packs for address in first.row_of(each)})
        addresses = self._search.addresses or depth.addresses_of(first, rest=rows)
        return [*filter(first.accepts, addresses)]

    @override
    async def ask(
        self, depth: ScanDepth, protocols: Sequence[Protocol], progress: Callable[[float], None]
    ) -> None:
        if depth is ScanDepth.AGAIN:
            await self._ask_again(progress)
            return
        addresses = self._addresses(depth)
        likely = replace(QUICK, timeouts=QUICK.timeouts * self._first.probe_tries)
        # Once a pack has answered, a lost reply is worth ruling out, but not along a whole sweep.
        is_sweep = depth is ScanDepth.USUAL and len(addresses) > 2
        is_careful = not is_sweep or self._first.has_any_address
        for number, address in enumerate(addresses, 1):
            if address in self._packs:
                await self._walk_from(address)
            elif address not in self._asked and not self._is_too_late:
                quick = likely if depth is ScanDepth.LIKELY else QUICKEST
                await self._ask_values(address, TWO_TRIES if self._packs and is_careful else quick)
            await self._follow_up()
            progress(number / len(addresses))

    async def _ask_again(self, progress: Callable[[float], None]) -> None:
        # Of typed addresses, the first two show whether anything is there.
        addresses = self._addresses(ScanDepth.USUAL)[:2]
        for address, retry in zip(addresses, (ONE_TRY, QUICKEST), strict=False):
            if not self.has_answers:
                await self._ask_values(address, retry)
                await self._follow_up()
        # A make that has only the summary may ignore the probe. Reporting the progress ends the
        # scan if a look-alike has answered instead.
        for address in addresses:
            progress(1)
            if not self.result.packs:
                await self._ask_summary(address, QUICK)
                await self._follow_up()

    async def _read(
        self, protocol: Protocol, address: int, reads: Iterable[Query], retry: RetryPolicy
    ) -> dict[int, bytes]:
        place = PackAddress(address, protocol)
        access = CommandAccess(self.client, place, is_guess=not self._search.is_named)
        said: dict[int, bytes] = {}
        for query in reads:
            try:
                said |= await access.read(query, Priority.POLL, retry.resumed(), before=said)
            except NoReplyError, RefusedError, NoDataError:
                if self.client.is_tunnelled and query is self._first.probe:
                    await self._read(protocol, address, filter(None, [self._first.proof]), retry)
                if address in self.client.pending.senders:
                    said |= await self._read(protocol, address, query.fallback, TWO_TRIES)
        return said

    async def _follow_up(self) -> None:
        """Ask each address that a reply has borne. Some makes answer all as 02, and some late."""
        first, senders = self._first, self.client.pending.senders
        while unheard := sorted(filter(first.accepts, senders - self._heard)):
            self._heard.add(address := unheard[0])
            if address not in self._packs:
                await self._ask_values(address, TWO_TRIES)
            if address in self._packs:
                await self._walk_from(address)
            if address == first.row_of(address).start or not self._packs:
                await self._ask_summary(address, TWO_TRIES)

    async def _walk_from(self, address: int) -> None:
        if self._search.addresses or not self._of_packs:
            return
        last = address
        for place in range(address + 1, self._first.row_of(address).stop):
            if place > last + 1 + ROW_GAP:
                return
            if place not in self._packs and place not in self._asked:
                await self._ask_values(place, TWO_TRIES if place == last + 1 else ONE_TRY)
            last = place if place in self._packs else last

    async def _ask_values(self, address: int, retry: RetryPolicy) -> None:
        first, search, result = self._first, self._search, self.result
        self._asked.add(address)
        said = await self._read(first, address, [first.probe], retry)
        if not said or await self._is_repeat(
            FoundPack(address, first, said), result.packs.values()
        ):
            return
        self._packs.add(address)
        if wanted := [each for each in self._of_packs if search.wants(each, address)]:
            names = first.identity_blocks if search.with_names else ()
            # What the first pack has ignored would cost two timeouts on each of the others.
            earlier = next(iter(result.packs.values()), None)
            useful = (q for q in first.scan_blocks if not earlier or earlier.said.keys() & q.keys)
            further = {query.command: query for query in (*useful, *names)}
            said |= await self._read(first, address, further.values(), TWO_TRIES)
            if not result.recognise(address, said, wanted):
                result.foreign.add(address)

    @override
    async def _read_unused_address(self, like: FoundPack) -> FoundPack | None:
        unused = [at for at in self._first.row_of(like.address) if at not in self._asked]
        if not unused:
            return None
        # Not the very last: older firmware ends its rows two addresses earlier.
        address = unused[-3:][0]
        senders, heard = self.client.pending.senders, set(self.client.pending.senders)
        said = await self._read(like.protocol, address, [like.protocol.probe], ONE_TRY)
        # The walk along the row gets there if it has to.
        senders.intersection_update(heard)
        return FoundPack(address, like.protocol, said) if said else None

    @override
    async def _read_names(self, found: FoundPack) -> FoundPack:
        protocol = found.protocol
        names = await self._read(protocol, found.address, protocol.identity_blocks, TWO_TRIES)
        return replace(found, said={**found.said, **names})

    async def _ask_summary(self, address: int, retry: RetryPolicy) -> None:
        summary, search = self._summary, self._search
        # It is offered where there is nothing better. One that is set up is always looked for.
        has_better = address in self._packs if search.addresses else bool(self._packs)
        is_wanted = search.with_names or not (self._of_packs and has_better)
        if summary and is_wanted and search.wants(summary, address):
            said = await self._read(summary, address, [summary.probe], retry)
            self.result.recognise(address, said, [summary])

    @override
    async def conclude(self) -> ScanResult:
        result, search = self.result, self._search
        found = {each.address for each in result.packs.values()}
        if not (found or search.known):
            result.foreign |= self._heard - self._packs
        result.silent = set(search.addresses).difference(found, result.foreign, search.known)
        unasked = {at for each in found for at in self._first.row_of(each)} - self._asked
        is_all_asked = not unasked and self._asked >= {*self._first.further_addresses}
        result.incomplete = bool(found) and not (search.addresses or search.after or is_all_asked)
        result.mark_repeated_summaries()
        return result
