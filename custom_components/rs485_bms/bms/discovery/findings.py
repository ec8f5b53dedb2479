"""What a search looks for, and what it finds."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from ..derived.chemistry_signs import by_cells, by_limits
from ..modbus.frames import Framing
from ..model.addresses import show_addresses
from ..model.chemistry import LFP, NMC, Chemistry
from ..model.errors import BmsError
from ..model.image import Words
from ..model.reading import Traits
from ..protocols.base import Fit, Protocol


@dataclass(frozen=True, slots=True)
class Search:
    """Where to look, and for what."""

    protocols: Sequence[Protocol]
    # Empty for each protocol's usual ones.
    addresses: Sequence[int] = ()
    # Packs that are set up already.
    known: Collection[int] = ()

    def addresses_of(self, protocol: Protocol) -> list[int]:
        """Return the addresses at which to ask in this protocol, the likely ones first."""
        addresses = [
            address
            for address in self.addresses or protocol.usual_addresses
            if protocol.accepts(address) and address not in self.known
        ]
        return sorted(addresses, key=lambda address: address not in protocol.likely_addresses)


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
        return self.protocol.decode(self.words, Traits()).values.get("voltage")

    @property
    def chemistry(self) -> Chemistry:
        """Return NMC where its cells or its own limits show that, and else the usual."""
        reading = self.protocol.decode(self.words, Traits())
        settings = self.protocol.read_settings(self.words) if reading.mapped else {}
        return NMC if NMC in (by_cells(reading), by_limits(settings, reading)) else LFP


@dataclass(slots=True)
class Findings:
    """The outcome of a search."""

    framing: Framing = Framing.RTU
    packs: dict[int, Found] = field(default_factory=dict)
    # Typed addresses from which nothing came.
    silent: set[int] = field(default_factory=set)
    foreign: set[int] = field(default_factory=set)
    collided: set[int] = field(default_factory=set)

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
        raise BmsError(silence)
