"""Asking addresses in each protocol, at one baud rate and in one framing."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import override

from ...framing.modbus import BROADCASTS
from ...line.errors import BusyError, NoDataError, NoPathError, NoReplyError, RefusedError
from ...line.pending import LATE_LIMIT
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, RetryPolicy, quick_probe
from ...model.errors import BmsError
from ...model.profile import Profile
from ...protocols.base import Block, Fit, Protocol
from ..search import FoundPack, ScanDepth, Scanner, ScanResult, Search
from .client import ModbusClient
from .split_reader import SplitReader
from .unit import ModbusUnit

# The shares of the timeout for which a likely address is waited for, and any other.
LIKELY_WAIT, UNLIKELY_WAIT = 0.8, 0.4
# Up to so many typed probes, there is time for all tries of each.
FEW = 15
# A row of packs goes on across so many empty addresses.
ROW_GAP = 2
SHORT_LATE_WAIT = 0.5
# Some gateways mix an id up now and then. So many, and no right one, is a rule.
WRONG_IDS = 3

type _Family = tuple[Protocol, ...]
type _Probe = tuple[_Family, int]


class ModbusScanner(Scanner):
    """Probes address by address. It can be taken to a greater depth, and then repeats nothing."""

    client: ModbusClient

    def __init__(self, client: ModbusClient, search: Search, deadline: float) -> None:
        """Ask nothing after the deadline. Protocols that share a probe are asked together."""
        self.client = client
        self._search = search
        self._deadline = deadline
        self._now = asyncio.get_running_loop().time
        self.result = ScanResult(
            client.framing, packs=dict(search.after.packs) if search.after else {}
        )
        families: dict[Block, list[Protocol]] = {}
        for protocol in search.protocols:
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
        client.pending.late.clear()
        client.pending.doubled.clear()

    @property
    @override
    def has_answers(self) -> bool:
        pending = self.client.pending
        return bool(
            self._answered or pending.late or pending.gateway_reports or self.result.obstacle
        )

    def _probes(self, depth: ScanDepth) -> list[_Probe]:
        return [(f, at) for f in self._families for at in self._search.addresses_of(f[0], depth)]

    @override
    async def ask(self, depth: ScanDepth, progress: Callable[[float], None]) -> None:
        probes = self._probes(depth)
        typed_few = self._search.addresses and len(probes) <= FEW
        wait = UNLIKELY_WAIT if depth is ScanDepth.REST else LIKELY_WAIT
        retry = NORMAL.resumed() if typed_few else quick_probe(wait)
        for number, probe in enumerate(probes, 1):
            if not self._tries[probe]:
                await self._probe(probe, retry)
            await self._follow_up()
            progress(number / len(probes))
        if depth is ScanDepth.FURTHER and not self.result.packs:
            await self._wait_for_late_replies(LATE_LIMIT)
        elif depth is ScanDepth.REST or not self.result.packs:
            await self._wait_for_late_replies(SHORT_LATE_WAIT)

    async def _wait_for_late_replies(self, seconds: float) -> None:
        """Wait for replies that are still on their way."""
        if self._tries:
            await asyncio.sleep(seconds)
            await self._follow_up()

    @override
    async def ask_again(self) -> None:
        # With the narrowest read, for a pack that ignores wider ones.
        for probe in self._probes(ScanDepth.LIKELY):
            if self._is_open(probe) and probe not in self._thorough and not self.result.packs:
                ping = probe[0][0].ping
                await self._probe(probe, quick_probe(LIKELY_WAIT), ping)
                await self._follow_up()
        if self._search.addresses and not self.result.packs:
            await self._wait_for_late_replies(LATE_LIMIT)

    def _is_open(self, probe: _Probe) -> bool:
        over = self._now() >= self._deadline
        return not (over or probe in self._settled or probe[1] in self.result.packs)

    async def _follow_up(self) -> None:
        while probe := next((each for each in self._follow_ups() if self._is_open(each[0])), None):
            await self._probe(*probe)

    def _follow_ups(self) -> Iterator[tuple[_Probe, RetryPolicy]]:
        """Yield the probes that are worth sending after what has been heard."""
        search, heard = self._search, self._answered | self.client.pending.late
        again = ONE_TRY.resumed()
        # Whatever is there may speak another protocol.
        there = [
            (family, address)
            for address in sorted(heard | {address for _, address in self._garbled})
            for family in self._families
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
        if retry.is_conclusive:
            self._thorough.add(probe)
        elif self._widths and self._widths[-1] < protocol.probe.count:
            block = protocol.ping
        try:
            words = await reader.read(block or protocol.probe, Priority.POLL, retry)
        except (BusyError, NoPathError) as err:
            self.result.obstacle = "kept_busy" if isinstance(err, BusyError) else "gateway_no_path"
            return
        except NoReplyError as err:
            if self.client.pending.wrong_ids >= WRONG_IDS and not self.client.traffic.answers:
                raise BmsError("gateway_ids") from err
            self._garbled.update([probe] * err.garbled)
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
                self.result.recognise(address, words, family)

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
        garbled = {
            probe[1]
            for probe, times in self._garbled.items()
            if probe in self._thorough or 1 < times == self._tries[probe]
        }
        result.collided |= self._unexplained(garbled) - self._replied
        result.foreign = self._unexplained(self._answered) - result.collided
        result.silent = set(search.addresses).difference(
            result.packs, result.collided, result.foreign, search.known
        )
        for family in self._families:
            asked = {address for each, address in +self._tries if each is family}
            asked |= {at for at, found in result.packs.items() if found.protocol in family}
            if asked:
                result.asked[", ".join(protocol.name for protocol in family)] = asked
        result.incomplete = not (search.addresses or search.after)
        for found in result.packs.values():
            found.twin = found.address in BROADCASTS and await self._has_twin(found)
        return result

    def _unexplained(self, addresses: set[int]) -> set[int]:
        """Leave out packs, and addresses at which found packs answer for others."""
        packs = self.result.packs
        addresses = addresses - packs.keys() - (BROADCASTS if packs else set())
        for found in packs.values():
            if found.protocol.wrong_address_code is not None:
                addresses &= set(found.protocol.usual_addresses)
        return addresses

    async def _has_twin(self, found: FoundPack) -> bool:
        """Tell whether a pack that answers a broadcast is also listed under its own address."""
        family = self._family(found)
        for other in self.result.packs.values():
            alike = other.protocol is found.protocol and _lasting_values(other) == _lasting_values(
                found
            )
            if other is found or not alike:
                continue
            identities = []
            for pack in (found, other):
                words = dict(pack.said)
                await self._read_more((family, pack.address), pack.protocol.identity_blocks, words)
                identities.append(pack.protocol.identify(words))
            if identities[0] == identities[1]:
                return True
        return False


def _lasting_values(found: FoundPack) -> list[float | None]:
    values = found.protocol.decode(found.said, Profile()).values
    return [values.get(key) for key in ("full_capacity", "cycles", "soh")]
