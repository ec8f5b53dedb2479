"""Asking each address in each protocol."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress

from ..line.errors import NoReplyError, RefusedError
from ..modbus.client import THOROUGH, Client, Effort
from ..modbus.frames import BROADCASTS
from ..modbus.station import Station
from ..model.reading import Traits
from ..protocols.base import Block, Fit, Protocol
from .findings import Findings, Found, Search

# Most addresses are empty. A slow reply is noticed when it comes, and asked for again.
BRIEF = Effort((1,), allow_for_network=False)
TWICE = Effort((1, 2))
# Up to so many probes, there is time for all tries of each.
FEW = 15
# The second chances end here, in seconds after the port was opened.
PATIENCE = {False: 27.0, True: 55.0}
STRAGGLERS = 0.5

type _Family = tuple[Protocol, ...]
type _Probe = tuple[_Family, int]


class Sweep:
    """One search with one client."""

    def __init__(self, client: Client, search: Search, progress: Callable[[float], None]) -> None:
        """List the probes. Protocols that share one are asked together."""
        self._client = client
        self._search = search
        self._progress = progress
        self._findings = Findings()
        families: dict[Block, list[Protocol]] = {}
        for protocol in search.protocols:
            families.setdefault(protocol.probe, []).append(protocol)
        self._probes: list[_Probe] = [
            (tuple(family), address)
            for family in families.values()
            for address in search.addresses_of(family[0])
        ]
        self._asked: set[_Probe] = set()
        self._unanswered: list[_Probe] = []
        self._answered: set[int] = set()
        # With data. A reply in another protocol's length form looks garbled, too.
        self._replied: set[int] = set()
        self._garbled: set[int] = set()
        self._effort = THOROUGH if len(self._probes) <= FEW else BRIEF
        client.ledger.late.clear()
        client.ledger.doubled.clear()

    @property
    def has_answers(self) -> bool:
        """Tell whether any frame came, which shows that the framing is right."""
        ledger = self._client.ledger
        return bool(self._answered or ledger.late or ledger.gateway_reports)

    async def ask(self, *, likely_only: bool = False) -> None:
        """Send the probes that have not been sent yet."""
        for probe in self._probes:
            family, address = probe
            if likely_only and (self.has_answers or address not in family[0].likely_addresses):
                continue
            if probe not in self._asked:
                self._asked.add(probe)
                await self._probe(probe, self._effort)
                self._progress(len(self._asked) / len(self._probes))
        if self._client.link.remote:
            await asyncio.sleep(STRAGGLERS)

    async def conclude(self, began: float) -> Findings:
        """Ask again wherever there is doubt, and sort the addresses."""
        findings, ledger = self._findings, self._client.ledger
        deadline = began + PATIENCE[self._client.link.remote]
        unanswered, self._unanswered = self._unanswered, []
        garbled_before, self._garbled = self._garbled, set()
        for probe in [probe for probe in unanswered if probe[1] in ledger.late]:
            await self._probe(probe, THOROUGH)
        rest = [probe for probe in unanswered if probe[1] not in ledger.late]
        again = [(probe, TWICE) for probe in rest if probe[1] in garbled_before]
        again += [(p, TWICE) for p in rest if p[1] in self._answered - garbled_before]
        if self._effort is BRIEF:
            again += [(probe, BRIEF) for probe in rest if self._is_promising(probe)]
        for probe, effort in again:
            if asyncio.get_running_loop().time() < deadline:
                await self._probe(probe, effort)
        for address in [address for address in findings.packs if ledger.doubled[address] > 1]:
            del findings.packs[address]
            findings.collided.add(address)
        findings.collided |= self._meant(self._garbled & garbled_before) - self._replied
        findings.foreign = self._meant(self._answered) - findings.collided
        findings.silent = set(self._search.addresses).difference(
            findings.packs, findings.collided, findings.foreign, self._search.known
        )
        for found in findings.packs.values():
            found.twin = found.address in BROADCASTS and await self._has_twin(found)
        return findings

    def _is_promising(self, probe: _Probe) -> bool:
        """Tell whether one lost reply is worth ruling out: packs are numbered in a row."""
        family, address = probe
        packs = self._findings.packs
        if not packs:
            return address in family[0].likely_addresses
        return any(
            found.protocol in family and abs(found.address - address) == 1
            for found in packs.values()
        )

    def _meant(self, addresses: set[int]) -> set[int]:
        """Leave out packs, and addresses at which found packs answer for others."""
        packs = self._findings.packs
        addresses = addresses - packs.keys() - (BROADCASTS if packs else set())
        for found in packs.values():
            if found.protocol.wrong_address_code is not None:
                addresses &= set(found.protocol.usual_addresses)
        return addresses

    async def _probe(self, probe: _Probe, effort: Effort) -> None:
        family, address = probe
        if address in self._findings.packs:
            return
        protocol = family[0]
        station = Station(address, protocol.dialect)
        words: dict[int, int] = {}
        try:
            await self._read(station, protocol.probe, words, effort)
        except NoReplyError as err:
            self._unanswered.append(probe)
            if err.garbled:
                self._garbled.add(address)
            return
        except RefusedError:
            self._answered.add(address)
            return
        self._answered.add(address)
        self._replied.add(address)
        if any(member.fit(words) > Fit.NO for member in family):
            await self._read_more(station, protocol.closer_look, words)
            self._findings.recognise(address, words, family)

    async def _read(
        self, station: Station, block: Block, words: dict[int, int], effort: Effort
    ) -> None:
        reply = await self._client.read(station, block.start, block.count, effort=effort)
        words.update(zip(block.addresses, reply, strict=True))

    async def _read_more(
        self, station: Station, blocks: Iterable[Block], words: dict[int, int]
    ) -> None:
        effort = THOROUGH if station.address in self._client.ledger.late else TWICE
        for block in blocks:
            with suppress(NoReplyError, RefusedError):
                await self._read(station, block, words, effort)

    async def _has_twin(self, found: Found) -> bool:
        """Tell whether a pack that answers a broadcast is also listed under its own address."""
        for other in self._findings.packs.values():
            alike = other.protocol is found.protocol and _lasting(other) == _lasting(found)
            if other is found or not alike:
                continue
            identities = []
            for pack in (found, other):
                words: dict[int, int] = {}
                station = Station(pack.address, pack.protocol.dialect)
                await self._read_more(station, pack.protocol.identity_blocks, words)
                identities.append(pack.protocol.identify(words))
            if identities[0] == identities[1]:
                return True
        return False


def _lasting(found: Found) -> list[float | None]:
    values = found.protocol.decode(found.words, Traits()).values
    return [values.get(key) for key in ("full_capacity", "cycles", "soh")]
