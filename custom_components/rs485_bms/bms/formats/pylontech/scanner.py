"""Looking for the master of each group, and then along its stack."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import override

from ...line.errors import NoDataError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import ONE_TRY, TWO_TRIES, RetryPolicy, quick_probe
from ...protocols.base import Block, Protocol
from ...protocols.pylontech import ADDRESSES, MASTERS, Pylontech, place_of, stack_of
from ...protocols.pylontech_replies import ANALOG
from .. import look_alikes
from ..row import PackAddress
from ..search import FoundPack, ScanDepth, Scanner, ScanResult, Search
from .access import PylontechAccess
from .client import PylontechClient
from .requests import PylontechRequest

# Shares of the timeout. A slower reply is noticed while the next is waited for.
QUICK, QUICKEST = quick_probe(0.5), quick_probe(0.25)
# A stack goes on across so many empty places.
ROW_GAP = 2
_PACKS = Pylontech()


class PylontechScanner(Scanner):
    """Asks 42 before all else, since it is not known what other commands do to a look-alike."""

    client: PylontechClient

    def __init__(self, client: PylontechClient, search: Search, deadline: float) -> None:
        """Ask nothing yet. It takes too little time to need the deadline."""
        self.client = client
        self.result = ScanResult(packs=dict(search.after.packs) if search.after else {})
        self._search = search
        self._pack = next((each for each in search.protocols if not each.is_summary), None)
        self._summary = next((each for each in search.protocols if each.is_summary), None)
        self._asked = self.result.asked[_PACKS.name] = set[int]()
        # The addresses that a reply has borne, and those with a pack, be it wanted or not.
        self._heard: set[int] = set()
        self._packs = set(filter(_PACKS.accepts, (*search.known, *self.result.packs)))
        client.pending.senders.clear()
        client.pending.look_alike = None

    @property
    @override
    def has_answers(self) -> bool:
        return bool(self._packs or self.result.packs or (self._heard and not self._is_other_make))

    @property
    @override
    def look_alike(self) -> look_alikes.LookAlike | None:
        return self.client.pending.look_alike

    @property
    def _is_other_make(self) -> bool:
        return bool(self.look_alike and self.look_alike.is_sure and not self._packs)

    def _addresses(self, depth: ScanDepth) -> list[int]:
        stacks = set(map(stack_of, self._packs))
        addresses = (
            self._search.addresses
            or {
                ScanDepth.LIKELY: _PACKS.likely_addresses,
                ScanDepth.USUAL: _PACKS.usual_addresses,
                ScanDepth.FURTHER: _PACKS.further_addresses,
                ScanDepth.REST: [at for at in ADDRESSES if stack_of(at) in stacks],
            }[depth]
        )
        return [*filter(_PACKS.accepts, addresses)]

    @override
    async def ask(self, depth: ScanDepth, progress: Callable[[float], None]) -> None:
        addresses = self._addresses(depth)
        for number, address in enumerate(addresses, 1):
            if address in self._packs:
                await self._walk_from(address)
            elif address not in self._asked and not self._is_other_make:
                quick = QUICK if depth is ScanDepth.LIKELY else QUICKEST
                await self._ask_values(address, TWO_TRIES if self._packs else quick)
            await self._follow_up()
            progress(number / len(addresses))

    @override
    async def ask_again(self) -> None:
        # Of typed addresses, the first ones show whether anything is there.
        addresses = self._addresses(ScanDepth.USUAL)[:2]
        for address, retry in zip(addresses, (ONE_TRY, QUICKEST), strict=False):
            if not (self.has_answers or self._is_other_make):
                await self._ask_values(address, retry)
                await self._follow_up()
        for probe in look_alikes.PROBES if self.client.is_first_format else ():
            if not (self._packs or self.result.packs or self._is_other_make):
                with suppress(NoReplyError, RefusedError):
                    request = PylontechRequest(probe.address, probe.code, probe)
                    await self.client.ask(request, Priority.POLL, QUICK)
        # A make that has only the summary may ignore 42. A look-alike would have answered.
        for address in addresses:
            if not self.result.packs:
                await self._ask_summary(address, QUICK)
                await self._follow_up()

    async def _read(
        self, protocol: Protocol, address: int, blocks: Iterable[Block], retry: RetryPolicy
    ) -> dict[int, bytes]:
        access = PylontechAccess(self.client, PackAddress(address, protocol))
        said: dict[int, bytes] = {}
        for block in blocks:
            with suppress(NoReplyError, RefusedError, NoDataError):
                said |= await access.read(block, Priority.POLL, retry.resumed())
        return said

    async def _follow_up(self) -> None:
        """Ask each address that a reply has borne. Some makes answer all as 02, and some late."""
        senders = self.client.pending.senders
        while address := min(filter(_PACKS.accepts, senders - self._heard), default=None):
            self._heard.add(address)
            if address not in self._packs and not self._is_other_make:
                await self._ask_values(address, TWO_TRIES)
            if address in self._packs:
                await self._walk_from(address)
            if address in MASTERS or not self._packs:
                await self._ask_summary(address, TWO_TRIES)

    async def _walk_from(self, address: int) -> None:
        if self._search.addresses or not self._pack:
            return
        last = address
        for place in range(address + 1, stack_of(address).stop):
            if place > last + 1 + ROW_GAP:
                return
            if place not in self._packs and place not in self._asked:
                await self._ask_values(place, TWO_TRIES if place == last + 1 else ONE_TRY)
            last = place if place in self._packs else last

    async def _ask_values(self, address: int, retry: RetryPolicy) -> None:
        self._asked.add(address)
        said = await self._read(_PACKS, address, [_PACKS.probe], retry)
        if not said or self._is_repeat(FoundPack(address, _PACKS, said)):
            return
        self._packs.add(address)
        pack, search, result = self._pack, self._search, self.result
        if not (pack and search.wants(pack, address)):
            return
        # Each pack of a stack gives its master's maker.
        stack = [each for at, each in result.packs.items() if at in stack_of(address)]
        if stack and not search.with_names:
            said = {**stack[0].said, **said}
        else:
            blocks = pack.identity_blocks if search.with_names else pack.scan_blocks
            said |= await self._read(pack, address, blocks, TWO_TRIES)
        if not result.recognise(address, said, [pack]):
            result.foreign.add(address)

    def _is_repeat(self, found: FoundPack) -> bool:
        """Tell whether a make that numbers no reply has given one pack's values for another."""
        is_numbered = found.said[ANALOG][1] in (found.address, place_of(found.address))
        return not is_numbered and any(map(found.reads_like, self.result.packs.values()))

    async def _ask_summary(self, address: int, retry: RetryPolicy) -> None:
        summary, search = self._summary, self._search
        # It is offered where there is nothing better. One that is set up is always looked for.
        has_better = address in self._packs if search.addresses else bool(self._packs)
        is_wanted = search.with_names or not (self._pack and has_better)
        if summary and is_wanted and search.wants(summary, address) and not self._is_other_make:
            said = await self._read(summary, address, [summary.probe], retry)
            self.result.recognise(address, said, [summary])

    @override
    async def conclude(self) -> ScanResult:
        result, search = self.result, self._search
        found = {each.address for each in result.packs.values()}
        if not (found or search.known):
            result.foreign |= self._heard - self._packs
        result.silent = set(search.addresses).difference(found, result.foreign, search.known)
        result.incomplete = bool(found) and not (search.addresses or search.after)
        result.mark_repeated_summaries()
        return result
