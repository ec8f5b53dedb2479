"""Asking addresses in each protocol, at one baud rate and in one framing."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..bus.split_reader import SplitReader
from ..line.debts import LATE_LIMIT
from ..line.effort import THOROUGH, Effort
from ..line.errors import BusyError, NoDataError, NoPathError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..modbus.client import Client
from ..modbus.frames import BROADCASTS
from ..modbus.station import Station
from ..model.profile import Profile
from ..protocols.base import Block, Fit, Protocol
from .findings import Findings, Found, Reach, Search

# Most addresses are empty. A slow reply is noticed when it comes, and asked for again.
BRIEF = Effort((0.8,), hasty=True)
FLEETING = Effort((0.4,), hasty=True)
AGAIN = Effort((1,), resumes=True)
RESTED = replace(AGAIN, rested=True)
INSISTENT = replace(THOROUGH, resumes=True)
# Up to so many typed probes, there is time for all tries of each.
FEW = 15
# A row of packs goes on across so many empty addresses.
ROW_GAP = 2
STRAGGLERS = 0.5

type _Family = tuple[Protocol, ...]
type _Probe = tuple[_Family, int]


class Sweep:
    """One search with one client. It can be taken further, and then repeats nothing."""

    def __init__(self, client: Client, search: Search, deadline: float) -> None:
        """Ask nothing after the deadline. Protocols that share a probe are asked together."""
        self.client = client
        self._search = search
        self._deadline = deadline
        self._now = asyncio.get_running_loop().time
        self._findings = Findings(packs=dict(search.after.packs) if search.after else {})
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
        client.ledger.late.clear()
        client.ledger.doubled.clear()

    @property
    def has_answers(self) -> bool:
        """Tell whether any frame came, which shows that the baud rate and framing are right."""
        ledger = self.client.ledger
        return bool(
            self._answered or ledger.late or ledger.gateway_reports or self._findings.obstacle
        )

    @property
    def has_packs(self) -> bool:
        """Tell whether a pack was found."""
        return bool(self._findings.packs)

    def _probes(self, reach: Reach) -> list[_Probe]:
        return [(f, at) for f in self._families for at in self._search.addresses_of(f[0], reach)]

    async def ask(self, reach: Reach, progress: Callable[[float], None]) -> None:
        """Ask a ring of addresses, and follow each trace at once."""
        probes = self._probes(reach)
        typed_few = self._search.addresses and len(probes) <= FEW
        effort = INSISTENT if typed_few else FLEETING if reach is Reach.REST else BRIEF
        for number, probe in enumerate(probes, 1):
            if not self._tries[probe]:
                await self._probe(probe, effort)
            await self._follow_traces()
            progress(number / len(probes))
        if reach is Reach.FURTHER and not self.has_packs:
            await self._linger(LATE_LIMIT)
        elif reach is Reach.REST or not self.has_packs:
            await self._linger(STRAGGLERS)

    async def _linger(self, seconds: float) -> None:
        """Wait for replies that are still on their way."""
        if self._tries:
            await asyncio.sleep(seconds)
            await self._follow_traces()

    async def ask_again(self) -> None:
        """Rule out a lost reply at the likely addresses, and a pack that is very narrow."""
        for probe in self._probes(Reach.LIKELY):
            if self._is_open(probe) and probe not in self._thorough and not self.has_packs:
                ping = probe[0][0].ping
                await self._probe(probe, BRIEF, ping)
                await self._follow_traces()
        if self._search.addresses and not self.has_packs:
            await self._linger(LATE_LIMIT)

    def _is_open(self, probe: _Probe) -> bool:
        over = self._now() >= self._deadline
        return not (over or probe in self._settled or probe[1] in self._findings.packs)

    async def _follow_traces(self) -> None:
        while trace := next((each for each in self._traces() if self._is_open(each[0])), None):
            await self._probe(*trace)

    def _traces(self) -> Iterator[tuple[_Probe, Effort]]:
        """Yield the probes that what has been heard makes worth sending."""
        search, heard = self._search, self._answered | self.client.ledger.late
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
        yield from ((probe, AGAIN) for probe in there if not self._tries[probe])
        # Packs are numbered in a row. Next to one, a lost reply is worth ruling out.
        rows = [(self._family(found), found.address) for found in self._findings.packs.values()]
        for tries, (reach, effort) in enumerate(((ROW_GAP + 1, AGAIN), (1, RESTED))):
            for family, address in rows:
                for step in (sign * n for n in range(1, reach + 1) for sign in (1, -1)):
                    probe = (family, address + step)
                    if search.wants(family[0], probe[1]) and self._tries[probe] <= tries:
                        yield probe, effort
        for family, address in rows:
            probe = (family, address + 1)
            hole = (family, address + 2) in rows and search.wants(family[0], address + 1)
            if hole and self._tries[probe] < 3:
                yield probe, AGAIN
        for probe in there:
            if probe[1] in heard and probe not in self._thorough:
                yield probe, INSISTENT
            elif self._garbled[probe] and self._tries[probe] < 3:
                yield probe, AGAIN

    def _family(self, found: Found) -> _Family:
        return next(each for each in self._families if found.protocol in each)

    def _reader(self, probe: _Probe) -> SplitReader:
        if probe not in self._readers:
            protocol = probe[0][0]
            station = Station(probe[1], protocol.dialect)
            self._readers[probe] = SplitReader(self.client, station, protocol, self._widths)
        return self._readers[probe]

    async def _probe(self, probe: _Probe, effort: Effort, block: Block | None = None) -> None:
        family, address = probe
        if not self._is_open(probe):
            return
        protocol, reader = family[0], self._reader(probe)
        self._tries[probe] += 1
        if effort is INSISTENT:
            self._thorough.add(probe)
        elif self._widths and self._widths[-1] < protocol.probe.count:
            block = protocol.ping
        try:
            words = await reader.read(block or protocol.probe, Priority.POLL, effort)
        except (BusyError, NoPathError) as err:
            self._findings.obstacle = (
                "kept_busy" if isinstance(err, BusyError) else "gateway_no_path"
            )
            return
        except NoReplyError as err:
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
                await self._read_more(probe, protocol.closer_look, words)
                self._findings.recognise(address, words, family)

    async def _read_more(
        self, probe: _Probe, blocks: Iterable[Block], words: dict[int, int]
    ) -> None:
        for block in blocks:
            try:
                if block.when is None or block.when(words):
                    words |= await self._reader(probe).read(block, Priority.POLL)
            except NoReplyError, RefusedError, NoDataError:
                await self._read_more(probe, block.fallback, words)

    async def conclude(self) -> Findings:
        """Sort the addresses."""
        findings, ledger, search = self._findings, self.client.ledger, self._search
        for address in [address for address in findings.packs if ledger.doubled[address] > 1]:
            del findings.packs[address]
            findings.collided.add(address)
        garbled = {
            probe[1]
            for probe, times in self._garbled.items()
            if probe in self._thorough or 1 < times == self._tries[probe]
        }
        findings.collided |= self._meant(garbled) - self._replied
        findings.foreign = self._meant(self._answered) - findings.collided
        findings.silent = set(search.addresses).difference(
            findings.packs, findings.collided, findings.foreign, search.known
        )
        for family in self._families:
            asked = {address for each, address in +self._tries if each is family}
            asked |= {at for at, found in findings.packs.items() if found.protocol in family}
            if asked:
                findings.asked[", ".join(protocol.name for protocol in family)] = asked
        findings.incomplete = not (search.addresses or search.after)
        for found in findings.packs.values():
            found.twin = found.address in BROADCASTS and await self._has_twin(found)
        return findings

    def _meant(self, addresses: set[int]) -> set[int]:
        """Leave out packs, and addresses at which found packs answer for others."""
        packs = self._findings.packs
        addresses = addresses - packs.keys() - (BROADCASTS if packs else set())
        for found in packs.values():
            if found.protocol.wrong_address_code is not None:
                addresses &= set(found.protocol.usual_addresses)
        return addresses

    async def _has_twin(self, found: Found) -> bool:
        """Tell whether a pack that answers a broadcast is also listed under its own address."""
        family = self._family(found)
        for other in self._findings.packs.values():
            alike = other.protocol is found.protocol and _lasting(other) == _lasting(found)
            if other is found or not alike:
                continue
            identities = []
            for pack in (found, other):
                words = dict(pack.words)
                await self._read_more((family, pack.address), pack.protocol.identity_blocks, words)
                identities.append(pack.protocol.identify(words))
            if identities[0] == identities[1]:
                return True
        return False


def _lasting(found: Found) -> list[float | None]:
    values = found.protocol.decode(found.words, Profile()).values
    return [values.get(key) for key in ("full_capacity", "cycles", "soh")]
