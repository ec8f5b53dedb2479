"""What a scan looks for, what it finds, and the scanner that each wire format has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from ..framing.modbus import ANY_PACK, Framing
from ..line.master import Master
from ..model.addresses import show_addresses
from ..model.errors import BmsError
from ..model.image import Said
from ..model.profile import Profile
from ..model.wire_format import WireFormat
from ..protocols.base import Fit, Protocol
from .look_alikes import LookAlike

# By how much two readings of one pack differ: in volts, and in degrees.
_SAME_VOLTS, _SAME_DEGREES = 0.01, 0.5


class ScanDepth(IntEnum):
    """How many of a protocol's addresses are asked. The last has all that a pack can be given."""

    LIKELY = 0
    USUAL = 1
    FURTHER = 2
    REST = 3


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
    # Reads the serial numbers too.
    with_names: bool = False
    # Goes through every stage even if the line returns only our echo.
    despite_echo: bool = False

    def on_wire(self, wire_format: WireFormat) -> Search:
        """Return the part of it that is in one wire format, and can be at its addresses."""
        protocols = [
            protocol
            for protocol in self.protocols
            if protocol.wire_format is wire_format
            and (not self.addresses or any(map(protocol.accepts, self.addresses)))
        ]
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
        addresses = (
            self.addresses
            or {
                ScanDepth.LIKELY: protocol.likely_addresses,
                ScanDepth.USUAL: protocol.usual_addresses,
                ScanDepth.FURTHER: protocol.further_addresses,
                ScanDepth.REST: given if isinstance(given, range) else (),
            }[depth]
        )
        return [address for address in addresses if self.wants(protocol, address)]


@dataclass(slots=True)
class FoundPack:
    """A pack that answered."""

    address: int
    protocol: Protocol
    said: Said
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
        return self.protocol.needs_scales and maker not in self.protocol.scales_by_maker

    def reads_like(self, other: FoundPack) -> bool:
        """Tell whether two are as alike as two readings of one pack."""
        one, two = (each.protocol.decode(each.said, Profile()).values for each in (self, other))
        limits: dict[str, float] = {"cycles": 0, "soh": 0, "soc": 1}
        limits |= {key: _SAME_VOLTS for key in one if key.startswith("cell_voltage")}
        limits |= {key: _SAME_DEGREES for key in one if "temperature" in key}
        return self.protocol.key == other.protocol.key and all(
            abs((one.get(key) or 0) - (two.get(key) or 0)) <= most for key, most in limits.items()
        )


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
    # Typed addresses from which nothing came.
    silent: set[int] = field(default_factory=set)
    foreign: set[int] = field(default_factory=set)
    collided: set[int] = field(default_factory=set)

    @property
    def wire_format(self) -> WireFormat:
        """Return the wire format of the packs that were found. There has to be one."""
        return next(iter(self.packs.values())).protocol.wire_format

    def recognise(self, address: int, said: Said, protocols: Iterable[Protocol]) -> bool:
        """Enter a pack under the protocol that fits best, if any does."""
        best = max(protocols, key=lambda protocol: protocol.fit(said))
        if best.fit(said) < Fit.POSSIBLE:
            return False
        self.packs[best.slot(address)] = FoundPack(address, best, dict(said))
        return True

    def mark_repeated_summaries(self) -> None:
        """Mark the summaries of a stack that answers at several addresses, but for the first."""
        summaries = [each for _, each in sorted(self.packs.items()) if each.protocol.is_summary]
        for number, found in enumerate(summaries):
            found.twin = any(map(found.reads_like, summaries[:number]))

    def require_packs(self, silence: str) -> None:
        """Raise the best explanation if no pack was found."""
        if self.packs:
            return
        if self.collided:
            raise BmsError("address_collision", addresses=show_addresses(self.collided))
        if self.foreign:
            raise BmsError("foreign_map", addresses=show_addresses(self.foreign))
        raise BmsError(self.obstacle or silence)


class Scanner(ABC):
    """Scans a line in one wire format and framing, at one baud rate."""

    client: Master[Any, Any, Any, Any]
    result: ScanResult

    @property
    @abstractmethod
    def has_answers(self) -> bool:
        """Tell whether any frame came, which shows that the baud rate and framing are right."""

    @property
    def look_alike(self) -> LookAlike | None:
        """Return what has answered in a protocol that only looks like this one."""
        return None

    @abstractmethod
    async def ask(self, depth: ScanDepth, progress: Callable[[float], None]) -> None:
        """Ask the addresses of this depth that have not been asked yet."""

    @abstractmethod
    async def ask_again(self) -> None:
        """Rule out that a reply was merely lost."""

    @abstractmethod
    async def conclude(self) -> ScanResult:
        """Return the packs, and what became of the other addresses."""
