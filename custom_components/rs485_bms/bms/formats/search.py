"""What a scan looks for, what it finds, and the scanner that each wire format has."""

from abc import ABC, abstractmethod
import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
import math
from typing import Any

from ..framing.modbus import ANY_PACK, Framing
from ..line.master import Master
from ..model.addresses import show_addresses
from ..model.errors import BmsError
from ..model.image import RawData
from ..model.profile import Profile
from ..protocols.base import Fit, Protocol

# A row of packs goes on across so many empty addresses.
ROW_GAP = 2
# By how much two readings of one pack can differ, seconds apart. A changing load moves all cells
# together, so each cell is compared by how far it lies above the lowest.
_SAME_VALUES = {"cycles": 0, "soh": 0, "full_capacity": 0, "soc": 1}
_SAME_VOLTS, _SAME_DEGREES, _SAME_SHARE_OF_VOLTAGE = 0.01, 0.5, 0.02


class ScanDepth(IntEnum):
    """How thoroughly a protocol is looked for."""

    LIKELY = 0
    USUAL = 1
    # The likely addresses once more, in the ways that odd packs need.
    AGAIN = 2
    FURTHER = 3
    REST = 4

    def addresses_of(self, protocol: Protocol, rest: Sequence[int] = ()) -> Sequence[int]:
        """Return a protocol's addresses of this depth."""
        likely = protocol.likely_addresses
        return (likely, protocol.usual_addresses, likely, protocol.further_addresses, rest)[self]


@dataclass(frozen=True, slots=True)
class Search:
    """Where to look, and for what."""

    protocols: Sequence[Protocol]
    # Empty for each protocol's usual ones.
    addresses: Sequence[int] = ()
    # The slots of the packs that are set up already.
    known: Collection[int] = ()
    # What a first search has found, if this one is to ask all other addresses.
    after: ScanResult | None = None
    # The owner has named the make, so requests may be sent that are writes to other makes.
    is_named: bool = False
    # Reads the serial numbers too.
    with_names: bool = False
    # Goes through every stage even if the line returns only our echo.
    despite_echo: bool = False
    # An earlier scan has heard noise, so this scan listens long enough for a slow master.
    expects_traffic: bool = False
    # Sends even if bytes keep arriving unasked, which the owner has said are only noise.
    despite_noise: bool = False

    @property
    def depths(self) -> list[ScanDepth]:
        """Return the depths that it goes through. Typed addresses are all asked at the first."""
        if self.addresses:
            return [ScanDepth.LIKELY, ScanDepth.AGAIN]
        return [depth for depth in ScanDepth if self.after or depth is not ScanDepth.REST]

    def on_wire(self, wire_format: str) -> Search:
        """Return the part of it that is in one wire format, and can be at its addresses."""
        spoken = filter(None, (protocol.on_wire(wire_format) for protocol in self.protocols))
        protocols = [p for p in spoken if not self.addresses or any(map(p.accepts, self.addresses))]
        return replace(self, protocols=protocols)

    def describe(self, depth: ScanDepth) -> str:
        """Return the protocols and the addresses of a depth, as in "PACE, ZTT: 0-16"."""
        names: dict[str, list[str]] = {}
        for protocol in self.protocols:
            if addresses := show_addresses(self.addresses_of(protocol, depth)):
                names.setdefault(addresses, []).append(protocol.name)
        return "; ".join(f"{', '.join(each)}: {addresses}" for addresses, each in names.items())

    def wants(self, protocol: Protocol, address: int) -> bool:
        """Tell whether a new pack of this protocol is looked for at an address."""
        allowed = address in self.addresses if self.addresses else address != ANY_PACK
        return allowed and protocol.accepts(address) and protocol.slot(address) not in self.known

    def addresses_of(self, protocol: Protocol, depth: ScanDepth) -> list[int]:
        """Return the addresses at which to ask in this protocol. Typed ones are all likely."""
        given = protocol.renumber.value if protocol.renumber else ()
        rest = given if isinstance(given, range) else ()
        addresses = self.addresses or depth.addresses_of(protocol, rest)
        return [address for address in addresses if self.wants(protocol, address)]


@dataclass(slots=True)
class FoundPack:
    """A pack that answered."""

    address: int
    protocol: Protocol
    said: RawData
    # It looks just like another pack, which may answer at this address too.
    twin: bool = False

    @property
    def model(self) -> str | None:
        """Return its model, where it names one."""
        return self.protocol.at(self.address).identify(self.said).model

    @property
    def voltage(self) -> float | None:
        """Return its voltage."""
        return self.protocol.decode(self.said, Profile()).values.get("voltage")

    @property
    def lacks_scales(self) -> bool:
        """Tell whether its current will be withheld, since no known maker is named."""
        maker = self.protocol.identify(self.said).manufacturer
        has_counts = self.protocol.decode(self.said, Profile()).evidence.counts is not None
        return (
            self.protocol.needs_scales and has_counts and maker not in self.protocol.scales_by_maker
        )

    def is_same_pack(self, other: FoundPack) -> bool:
        """Tell whether all that was read of both could come from one pack."""
        both = self, other
        one, two = (each.protocol.decode(each.said, Profile()).values for each in both)
        serials = {each.protocol.identify(each.said).serial for each in both} - {None}
        if self.protocol.key != other.protocol.key or len(serials) > 1:
            return False
        shift = (one.get("cell_voltage_min") or 0) - (two.get("cell_voltage_min") or 0)
        for key in one.keys() & two.keys():
            apart, most = (one[key] or 0) - (two[key] or 0), _SAME_VALUES.get(key, math.inf)
            if key == "voltage":
                most = _SAME_SHARE_OF_VOLTAGE * (one[key] or 0)
            elif "temperature" in key:
                most = _SAME_DEGREES
            elif key.startswith("cell_voltage") and key != "cell_voltage_delta":
                apart, most = apart - shift, _SAME_VOLTS
            if abs(apart) > most:
                return False
        return True


@dataclass(slots=True)
class ScanResult:
    """The outcome of a search."""

    framing: Framing = Framing.RTU
    baudrate: int = 0
    # By slot, which is the address for all but a summary.
    packs: dict[int, FoundPack] = field(default_factory=dict)
    # The addresses that were asked, by the names of the protocols.
    asked: dict[str, set[int]] = field(default_factory=dict)
    is_overheard: bool = False
    # The packs were overheard answering a master pack, whose own values never appear.
    without_master: bool = False
    # Whether another search could ask further addresses.
    incomplete: bool = False
    # The message for what kept requests from being served, if anything did.
    obstacle: str | None = None
    # By address, the error that names what has answered there and cannot be read.
    unreadable: dict[int, BmsError] = field(default_factory=dict)
    # Typed addresses from which nothing came.
    silent: set[int] = field(default_factory=set)
    foreign: set[int] = field(default_factory=set)
    collided: set[int] = field(default_factory=set)

    @property
    def wire_format(self) -> str:
        """Return the wire format of the packs that were found. There has to be one."""
        return next(iter(self.packs.values())).protocol.wire_format

    def recognise(self, address: int, said: RawData, protocols: Sequence[Protocol]) -> bool:
        """Enter a pack under the protocol that fits best, if any does."""
        best = max(protocols, key=lambda protocol: protocol.fit(said))
        if best.fit(said) < Fit.POSSIBLE:
            for variant in filter(None, (each.unreadable_variant(said) for each in protocols)):
                self.unreadable[address] = variant
            return False
        self.packs[best.slot(address)] = FoundPack(address, best, dict(said))
        return True

    def mark_repeated_summaries(self) -> None:
        """Mark the summaries of a stack that answers at several addresses, but for the first."""
        summaries = [each for _, each in sorted(self.packs.items()) if each.protocol.is_summary]
        for number, found in enumerate(summaries):
            found.twin = any(map(found.is_same_pack, summaries[:number]))

    def require_packs(self, silence: str) -> None:
        """Raise the best explanation if no pack was found."""
        if self.packs:
            return
        for error in self.unreadable.values():
            raise error
        if self.collided:
            raise BmsError("address_collision", addresses=show_addresses(self.collided))
        if self.foreign:
            raise BmsError("foreign_map", addresses=show_addresses(self.foreign))
        raise BmsError(self.obstacle or silence)


class Scanner[ClientT: Master[Any, Any, Any, Any] = Any](ABC):
    """Scans a line in one wire format and framing, at one baud rate. It repeats nothing."""

    def __init__(self, client: ClientT, search: Search, deadline: float) -> None:
        """Ask nothing yet, and later nothing after the deadline."""
        self.client = client
        self.result = ScanResult(packs=dict(search.after.packs) if search.after else {})
        # It may stop at the first answer that is no pack, so that another make is asked first.
        self.pauses_at_refusal = False
        self._search = search
        self._deadline = deadline
        # Whether one pack answers at every address, once that has been tried.
        self._has_one_pack: bool | None = None

    @property
    @abstractmethod
    def has_answers(self) -> bool:
        """Tell whether any frame came, which shows that the baud rate and framing are right."""

    @property
    def _is_too_late(self) -> bool:
        return asyncio.get_running_loop().time() >= self._deadline

    @property
    def collided(self) -> set[int]:
        """Return the addresses at which two packs seem to answer at once."""
        return set()

    @abstractmethod
    async def ask(
        self, depth: ScanDepth, protocols: Sequence[Protocol], progress: Callable[[float], None]
    ) -> None:
        """Ask the addresses that these protocols have at this depth."""

    @abstractmethod
    async def conclude(self) -> ScanResult:
        """Return the packs, and what became of the other addresses."""

    @abstractmethod
    async def _read_unused_address(self, like: FoundPack) -> FoundPack | None:
        """Return what answers in this pack's protocol at an address that is hardly ever used."""

    async def _read_names(self, found: FoundPack) -> FoundPack:
        """Return the pack with its serial number, where that can be asked for at any address."""
        return found

    async def _is_same_by_name(self, one: FoundPack, other: FoundPack) -> bool:
        if not one.is_same_pack(other):
            return False
        return (await self._read_names(one)).is_same_pack(await self._read_names(other))

    async def _is_repeat(self, found: FoundPack, earlier: Iterable[FoundPack]) -> bool:
        """Tell whether a pack that was found earlier has answered for this address too.

        New packs of one batch read alike as well. But only a pack that answers for every address
        also answers where there is no pack.
        """
        if (alike := next(filter(found.is_same_pack, earlier), None)) is None:
            return False
        if self._has_one_pack is None:
            stranger = await self._read_unused_address(found)
            self._has_one_pack = bool(stranger and await self._is_same_by_name(alike, stranger))
        return self._has_one_pack
