"""Asking addresses in each protocol, at one baud rate and in one framing."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import override

from ...framing.modbus import BROADCASTS, ModbusRequest
from ...line.errors import BusyError, NoDataError, NoPathError, NoReplyError, RefusedError
from ...line.pending import LATE_LIMIT
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, RetryPolicy, quick_probe
from ...model.errors import BmsError
from ...protocols.base import Block, Fit, Protocol
from ...protocols.modbus import ModbusProtocol
from ..search import ROW_GAP, FoundPack, ScanDepth, Scanner, ScanResult, Search
from .client import ModbusClient
from .split_reader import SplitReader
from .unit import ModbusUnit

# The shares of the timeout for which an address is waited for. A slower reply is noticed while
# the next is waited for.
WAITS = {ScanDepth.LIKELY: 0.8, ScanDepth.USUAL: 0.55, ScanDepth.FURTHER: 0.4, ScanDepth.REST: 0.4}
# No vendor's switches or software give a pack this address.
UNUSED_ADDRESS = 231
# Up to so many typed probes, there is time for all tries of each.
FEW = 15
# Seconds for which the last probe of a step may still be answered.
SHORT_LATE_WAIT = 0.35
# Some gateways mix an id up now and then. So many, and no right one, is a rule.
WRONG_IDS = 3

type _Family = tuple[ModbusProtocol, ...]
type _Probe = tuple[_Family, int]


class ModbusScanner(Scanner[ModbusClient]):
    """Probes address by address."""

    def __init__(self, client: ModbusClient, search: Search, deadline: float) -> None:
        """Protocols that share a probe are asked together."""
        super().__init__(client, search, deadline)
        self.result.framing = client.framing
        families: dict[Block, list[ModbusProtocol]] = {}
        for protocol in search.protocols:
            assert isinstance(protocol, ModbusProtocol)
            families.setdefault(protocol.probe, []).append(protocol)
        self._families = [tuple(family) for family in families.values()]
        self._readers: dict[_Probe, SplitReader] = {}
        self._widths: list[int] = []
        self._tries: Counter[_Probe] = Counter()
        self._thorough: set[_Probe] = set()
        self._settled: set[_Probe] = set()
        self._answered: set[int] = set()
        # With data. A reply in another protocol's length form looks garbled, too.
        self._replied: set[int] = set()
        self._garbled: Counter[_Probe] = Counter()
        # Whether junk follows every request, answered or not, once that has been tried.
        self._adapter_garbles: bool | None = None
        # The addresses at which a pack has answered that is listed under another.
        self._repeats: set[int] = set()
        client.pending.late.clear()
        client.pending.doubled.clear()

    @property
    @override
    def has_answers(self) -> bool:
        pending = self.client.pending
        return bool(
            self._answered or pending.late or pending.gateway_reports or self.result.obstacle
        )

    @property
    @override
    def collided(self) -> set[int]:
        garbled = {
            probe[1]
            for probe, times in self._garbled.items()
            if probe in self._thorough or 1 < times == self._tries[probe]
        }
        return self._unexplained(garbled) - self._replied

    @override
    async def ask(
        self, depth: ScanDepth, protocols: Sequence[Protocol], progress: Callable[[float], None]
    ) -> None:
        search = self._search
        families = [each for each in self._families if each[0] in protocols]
        probes = [(f, at) for f in families for at in search.addresses_of(f[0], depth)]
        if depth is ScanDepth.AGAIN:
            await self._ask_again([each for each in probes if not self._is_ruled_out(each)])
            return
        typed_few = search.addresses and len(probes) <= FEW
        tries = self._tries.total()
        for number, probe in enumerate(probes, 1):
            if not (self._tries[probe] or self._is_ruled_out(probe)):
                # Few lines have two makes, so a second make gets the shortest wait.
                wait = WAITS[ScanDepth.REST if self._other_makes(probe[0]) else depth]
                await self._probe(probe, NORMAL.resumed() if typed_few else quick_probe(wait))
            await self._follow_up()
            progress(number / len(probes))
        is_found = self.result.packs or (self.pauses_at_refusal and self._answered)
        if self._tries.total() > tries and (depth is ScanDepth.REST or not is_found):
            await asyncio.sleep(LATE_LIMIT if depth is ScanDepth.FURTHER else SHORT_LATE_WAIT)
            await self._follow_up()

    def _other_makes(self, family: _Family) -> list[Protocol]:
        """Return the protocols of the packs that were found, if none of them is of this family."""
        found = [each.protocol for each in self.result.packs.values()]
        return [] if any(each in family for each in found) else found

    def _is_ruled_out(self, probe: _Probe) -> bool:
        """Tell whether what has been heard makes a probe needless."""
        family, address = probe
        search, own = self._search, family[0]
        # A Seplos V3 talks at 19200 baud, so it is not looked for beside a PACE at 9600.
        has_other_rate = any(
            each.baudrates[0] != own.baudrates[0] for each in self._other_makes(family)
        )
        if has_other_rate and not (search.addresses or search.after):
            return True
        # PACE's probe is the start of EG4's, which would have answered it.
        alike = (each for each in self._families if each[0].probe.start == own.probe.start)
        narrower = (each for each in alike if each[0].probe.count < own.probe.count)
        return address not in self._answered and any(self._tries[e, address] for e in narrower)

    async def _ask_again(self, probes: list[_Probe]) -> None:
        """Use the narrowest read, for a pack that ignores wider ones."""
        for probe in probes:
            if self._is_open(probe) and probe not in self._thorough and not self.result.packs:
                # Any reply will do, so none to an earlier read of this size has to be waited out.
                self._forget_reads_like(probe[1], ping := probe[0][0].ping)
                await self._probe(probe, quick_probe(WAITS[ScanDepth.LIKELY]), ping)
                await self._follow_up()
        if self._search.addresses and not self.result.packs:
            await asyncio.sleep(LATE_LIMIT)
            await self._follow_up()

    def _forget_reads_like(self, address: int, block: Block) -> None:
        self.client.pending.cancel_alike(ModbusRequest.read(address, block.start, block.count))

    def _is_open(self, probe: _Probe) -> bool:
        is_paused = self.pauses_at_refusal and self._answered and not self.result.packs
        over = self._is_too_late or is_paused
        return not (over or probe in self._settled or probe[1] in self.result.packs)

    async def _follow_up(self) -> None:
        while probe := next((each for each in self._follow_ups() if self._is_open(each[0])), None):
            await self._probe(*probe)

    def _follow_ups(self) -> Iterator[tuple[_Probe, RetryPolicy]]:
        """Yield the probes that are worth sending after what has been heard."""
        search, heard = self._search, self._answered | self.client.pending.late
        again = ONE_TRY.resumed()
        # Whatever is there may speak another protocol. The reads from register 0 come first, since
        # an EG4 has plausible settings where others have their voltage.
        there = [
            (family, address)
            for address in sorted(heard | {address for _, address in self._garbled})
            for family in sorted(self._families, key=lambda each: each[0].probe.start > 0)
            if search.wants(family[0], address)
            and (
                search.addresses
                or self._tries[family, address]
                or address in family[0].usual_addresses
            )
        ]
        yield from ((probe, again) for probe in there if not self._tries[probe])
        # Packs are numbered in a row. Next to one, a lost reply is worth ruling out.
        rows = [(self._family(found), found.address) for found in self.result.packs.values()]
        rested = replace(again, waits_longest_gap=True)
        for tries, (distance, retry) in enumerate(((ROW_GAP + 1, again), (1, rested))):
            for family, address in rows:
                for step in (sign * n for n in range(1, distance + 1) for sign in (1, -1)):
                    probe = (family, address + step)
                    if search.wants(family[0], probe[1]) and self._tries[probe] <= tries:
                        yield probe, retry
        for family, address in rows:
            probe = (family, address + 1)
            hole = (family, address + 2) in rows and search.wants(family[0], address + 1)
            if hole and self._tries[probe] < 3:
                yield probe, again
        for probe in there:
            if probe[1] in heard and probe not in self._thorough:
                yield probe, NORMAL.resumed()
            elif self._garbled[probe] and self._tries[probe] < 3:
                yield probe, again

    def _family(self, found: FoundPack) -> _Family:
        return next(each for each in self._families if found.protocol in each)

    def _reader(self, probe: _Probe) -> SplitReader:
        if probe not in self._readers:
            protocol = probe[0][0]
            unit = ModbusUnit.at(probe[1], protocol.dialect)
            self._readers[probe] = SplitReader(self.client, unit, protocol, self._widths)
        return self._readers[probe]

    async def _probe(self, probe: _Probe, retry: RetryPolicy, block: Block | None = None) -> None:
        family, address = probe
        if not self._is_open(probe):
            return
        protocol, reader = family[0], self._reader(probe)
        self._tries[probe] += 1
        link = self.client.link
        if link.baudrate not in protocol.baudrates and not (link.remote or self.has_answers):
            # At the rare rates there is no time to wait for a reply that takes seconds.
            self._forget_reads_like(address, protocol.probe)
        if retry.is_conclusive:
            self._thorough.add(probe)
        elif self._widths and self._widths[-1] < protocol.probe.count:
            block = protocol.ping
        try:
            words = await self._read_or_fall_back(reader, block or protocol.probe, retry)
        except (BusyError, NoPathError) as err:
            self.result.obstacle = "kept_busy" if isinstance(err, BusyError) else "gateway_no_path"
            return
        except NoReplyError as err:
            if self.client.pending.wrong_ids >= WRONG_IDS and not self.client.traffic.answers:
                raise BmsError("gateway_ids") from err
            if err.garbled and self._adapter_garbles is None:
                await self._ask_unused_address(family)
            self._garbled.update([probe] * (err.garbled and not self._adapter_garbles))
            return
        except RefusedError, NoDataError:
            self._answered.add(address)
            self._settled.add(probe)
            return
        self._answered.add(address)
        self._replied.add(address)
        if block is None:
            self._settled.add(probe)
            if any(member.fit(words) > Fit.NO for member in family):
                names = protocol.identity_blocks if self._search.with_names else ()
                await self._read_more(probe, (*protocol.scan_blocks, *names), words)
            await self._list(address, words, family)

    async def _read_or_fall_back(
        self, reader: SplitReader, block: Block, retry: RetryPolicy
    ) -> dict[int, int]:
        try:
            return await reader.read(block, Priority.POLL, retry)
        except RefusedError:
            if not block.fallback:
                raise
            return await reader.read(block.fallback[0], Priority.POLL, retry)

    async def _list(self, address: int, words: dict[int, int], family: _Family) -> None:
        packs = self.result.packs
        earlier = [found for at, found in packs.items() if at not in BROADCASTS]
        is_pack = self.result.recognise(address, words, family)
        if is_pack and address not in BROADCASTS and await self._is_repeat(packs[address], earlier):
            del packs[address]
            self._repeats.add(address)

    async def _read_more(
        self, probe: _Probe, blocks: Iterable[Block], words: dict[int, int]
    ) -> None:
        for block in blocks:
            try:
                if block.when is None or block.when(words):
                    words |= await self._reader(probe).read(block, Priority.POLL)
            except NoReplyError, RefusedError, NoDataError:
                await self._read_more(probe, block.fallback, words)

    @override
    async def conclude(self) -> ScanResult:
        result, pending, search = self.result, self.client.pending, self._search
        for address in [address for address in result.packs if pending.doubled[address] > 1]:
            del result.packs[address]
            result.collided.add(address)
        result.collided |= self.collided
        result.foreign = self._unexplained(self._answered - self._repeats) - result.collided
        result.silent = set(search.addresses).difference(
            result.packs, result.collided, result.foreign, search.known
        )
        for family in self._families:
            asked = {address for each, address in +self._tries if each is family}
            asked |= {at for at, found in result.packs.items() if found.protocol in family}
            if asked:
                result.asked[", ".join(protocol.name for protocol in family)] = asked
        result.incomplete = not (search.addresses or search.after)
        # A pack that answers a broadcast may also be listed under its own address.
        for found, other in permutations(result.packs.values(), 2):
            if found.address in BROADCASTS and not found.twin:
                found.twin = await self._is_same_by_name(found, other)
        return result

    def _unexplained(self, addresses: set[int]) -> set[int]:
        """Leave out packs, and addresses at which found packs answer for others."""
        packs = self.result.packs
        addresses = addresses - packs.keys() - (BROADCASTS if packs else set())
        for found in packs.values():
            if (protocol := self._family(found)[0]).wrong_address_code is not None:
                addresses &= set(protocol.usual_addresses)
        return addresses

    async def _ask_unused_address(self, family: _Family) -> dict[int, int] | None:
        """Return what answers where no pack should be, and learn whether that brings junk."""
        reader, retry = self._reader((family, UNUSED_ADDRESS)), quick_probe(1).resumed()
        self._adapter_garbles = False
        try:
            return await reader.read(family[0].probe, Priority.POLL, retry)
        except NoReplyError as err:
            self._adapter_garbles = err.garbled
        except RefusedError, NoDataError:
            pass
        return None

    @override
    async def _read_unused_address(self, like: FoundPack) -> FoundPack | None:
        words = await self._ask_unused_address(self._family(like))
        return FoundPack(UNUSED_ADDRESS, like.protocol, words) if words else None

    @override
    async def _read_names(self, found: FoundPack) -> FoundPack:
        words, probe = dict(found.said), (self._family(found), found.address)
        await self._read_more(probe, found.protocol.identity_blocks, words)
        return replace(found, said=words)
