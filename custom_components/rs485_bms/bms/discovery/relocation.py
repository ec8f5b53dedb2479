"""Looking for a bus's packs on another port, which may be a jack of another wire format."""

from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

from ..model.addresses import show_addresses
from ..model.errors import BmsError
from ..model.wire_format import WireFormat
from ..protocols import PROTOCOLS
from ..protocols.base import Protocol
from .findings import Findings, Search


class Place(NamedTuple):
    """Where and how a pack is asked."""

    address: int
    protocol: Protocol


def _elsewhere(protocol: Protocol) -> list[Protocol]:
    """Return the protocols that the same board speaks on its other jacks."""
    return [
        other
        for other in PROTOCOLS.values()
        if other.board and other.board == protocol.board
        if other.wire_format is not protocol.wire_format
    ]


def search_for(places: Mapping[str, Place]) -> Search:
    """Return the search for these packs, in their own wire format or in another."""
    own = {place.protocol for place in places.values()}
    others = {other for protocol in own for other in _elsewhere(protocol)}
    addresses = {place.address for place in places.values()}
    # A lone pack is number 1 on its RS232 jack, whatever its address is on the others.
    for other in others:
        addresses |= {1} if other.wire_format is WireFormat.PACE_ASCII else {*other.usual_addresses}
    protocols = [each for each in PROTOCOLS.values() if each in own | others or not places]
    return Search(protocols, sorted(addresses))


def new_places(places: Mapping[str, Place], findings: Findings) -> dict[str, Place]:
    """Return the places of packs whose bus has been found in another wire format."""
    wire_format, found = findings.wire_format, findings.packs
    if all(place.protocol.wire_format is wire_format for place in places.values()):
        return {}
    if stuck := [place.address for place in places.values() if not _elsewhere(place.protocol)]:
        raise BmsError("packs_cannot_move", addresses=show_addresses(stuck))
    addresses = {key: place.address for key, place in places.items()}
    missing = [key for key, address in addresses.items() if address not in found]
    strangers = found.keys() - addresses.values()
    if len(missing) == len(strangers) == 1:
        addresses[missing[0]] = strangers.pop()
    usual = next(iter(found.values())).protocol
    for key, address in addresses.items():
        if not usual.accepts(address):
            addresses[key] = next(free for free in count(1) if free not in addresses.values())
    return {
        key: Place(address, found[address].protocol if address in found else usual)
        for key, address in addresses.items()
    }
