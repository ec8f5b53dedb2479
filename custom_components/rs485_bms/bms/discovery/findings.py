"""What a search looks for, and what it finds."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ..identity.chemistry import likely_chemistry
from ..modbus.frames import ANY_PACK, Framing
from ..model.addresses import show_addresses
from ..model.chemistry import Chemistry
from ..model.errors import BmsError
from ..model.image import Words
from ..model.profile import Profile
from ..model.wire_format import WireFormat
from ..protocols.base import Fit, Protocol


class Reach(IntEnum):
    """A ring of a protocol's addresses. The last has all that its packs can be given."""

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
    # Packs that are set up already.
    known: Collection[int] = ()
    # What a first search has found, if this one is to ask all other addresses.
    after: Findings | None = None

    def on_wire(self, wire_format: WireFormat) -> Search:
        """Return the part of it that is in one wire format, and can be at its addresses."""
        protocols = [
            protocol
            for protocol in self.protocols
            if protocol.wire_format is wire_format
            and (not self.addresses or any(map(protocol.accepts, self.addresses)))
        ]
        return replace(self, protocols=protocols)

    def wants(self, protocol: Protocol, address: int) -> bool:
        """Tell whether a new pack of this protocol is looked for at an address."""
        allowed = address in self.addresses if self.addresses else address != ANY_PACK
        return allowed and protocol.accepts(address) and address not in self.known

    def addresses_of(self, protocol: Protocol, reach: Reach) -> list[int]:
        """Return the addresses at which to ask in this protocol. Typed ones are all likely."""
        given = protocol.renumber.value if protocol.renumber else ()
        addresses = (
            self.addresses
            or {
                Reach.LIKELY: protocol.likely_addresses,
                Reach.USUAL: protocol.usual_addresses,
                Reach.FURTHER: protocol.further_addresses,
                Reach.REST: given if isinstance(given, range) else (),
            }[reach]
        )
        return [address for address in addresses if self.wants(protocol, address)]


@dataclass(slots=True)
class Found:
    """A pack that answered."""

    address: int
    protocol: Protocol
    words: Words
    # It answered at a broadcast address, and looks just like another pack.
    twin: bool = False

    @property
    def model(self) -> str | None:
        """Return its model, where it names one."""
        return self.protocol.identify(self.words).model

    @property
    def voltage(self) -> float | None:
        """Return its voltage."""
        return self.protocol.decode(self.words, Profile()).values.get("voltage")

    @property
    def chemistry(self) -> Chemistry:
        """Return the chemistry that its limits show, or else its cells."""
        reading = self.protocol.decode(self.words, Profile())
        settings = self.protocol.read_settings(self.words) if reading.mapped else {}
        return likely_chemistry(reading, settings)


@dataclass(slots=True)
class Findings:
    """The outcome of a search."""

    framing: Framing = Framing.RTU
    baudrate: int = 0
    packs: dict[int, Found] = field(default_factory=dict)
    # The addresses that were asked, by the names of the protocols.
    asked: dict[str, set[int]] = field(default_factory=dict)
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

    def recognise(self, address: int, words: Words, protocols: Iterable[Protocol]) -> bool:
        """Enter a pack under the protocol that fits best, if any does."""
        best = max(protocols, key=lambda protocol: protocol.fit(words))
        if best.fit(words) < Fit.POSSIBLE:
            return False
        self.packs[address] = Found(address, best, dict(words))
        return True

    def require_packs(self, silence: str) -> None:
        """Raise the best explanation if no pack was found."""
        if self.packs:
            return
        if self.collided:
            raise BmsError("address_collision", addresses=show_addresses(self.collided))
        if self.foreign:
            raise BmsError("foreign_map", addresses=show_addresses(self.foreign))
        raise BmsError(self.obstacle or silence)
