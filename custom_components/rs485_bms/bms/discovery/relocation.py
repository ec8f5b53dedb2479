"""Looking for a bus's packs on another port, which may be a jack of another wire format."""

from collections.abc import Mapping
from itertools import count

from ..formats import formats
from ..formats.row import PackAddress
from ..formats.search import FoundPack, ScanResult, Search
from ..identity.fingerprint import CAPACITY, differences
from ..model.addresses import show_addresses
from ..model.errors import BmsError
from ..model.profile import Fingerprint, Profile
from ..protocols import PROTOCOLS, every_protocol
from ..protocols.base import Protocol


def _elsewhere(protocol: Protocol) -> list[Protocol]:
    """Return the protocols that the same board speaks on its other jacks."""
    return [
        other
        for other in PROTOCOLS.values()
        if other.board and other.board == protocol.board
        if other.wire_format != protocol.wire_format
    ]


def _relatives(protocol: Protocol) -> list[Protocol]:
    """Return the protocols of another wire format that the same pack may have been set to."""
    return [
        other
        for other in PROTOCOLS.values()
        if protocol.key in other.also_speaks or other.key in protocol.also_speaks
        if other.wire_format != protocol.wire_format
    ]


def search_for_relatives(places: Mapping[str, PackAddress]) -> Search | None:
    """Return the search for these packs in another protocol, such as a JK's own, if any."""
    keys = {other.key for place in places.values() for other in _relatives(place.protocol)}
    return Search([each for each in PROTOCOLS.values() if each.key in keys]) if keys else None


def search_for(places: Mapping[str, PackAddress]) -> Search:
    """Return the search for these packs, in their own wire format or in another."""
    own = {place.protocol for place in places.values()}
    # Beside an inverter, a stack may give nothing but its summary.
    keys = {protocol.wire_format for protocol in own}
    own |= {each for each in PROTOCOLS.values() if each.is_summary and each.wire_format in keys}
    others = {other for protocol in own for other in _elsewhere(protocol)}
    addresses = {place.address for place in places.values()}
    # A lone pack is number 1 on its RS232 jack, whatever its address is on the others.
    for other in others:
        lone = formats()[other.wire_format].lone_address
        addresses |= {*other.usual_addresses} if lone is None else {lone}
    protocols = [each for each in every_protocol() if each in own | others]
    return Search(protocols or [*PROTOCOLS.values()], sorted(addresses), is_named=bool(protocols))


def new_places(places: Mapping[str, PackAddress], result: ScanResult) -> dict[str, PackAddress]:
    """Return the places of packs whose bus has been found in another wire format."""
    wire_format, found = result.wire_format, result.packs
    if all(place.protocol.wire_format == wire_format for place in places.values()):
        return {}
    reachable = (
        key
        for key, (_, protocol) in places.items()
        for other in (*_elsewhere(protocol), *_relatives(protocol))
        if other.wire_format == wire_format
    )
    if stuck := [places[key].address for key in places.keys() - set(reachable)]:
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
        key: PackAddress(address, found[address].protocol if address in found else usual)
        for key, address in addresses.items()
    }


def is_other_pack(found: FoundPack, protocol: Protocol, known: Fingerprint) -> bool:
    """Tell whether what a scan has read of a pack differs from the pack that belongs there."""
    reading = found.protocol.decode(found.said, Profile())
    seen = found.protocol.at(found.address).fingerprint(
        found.said if reading.mapped or reading.named else {}
    )
    if capacity := reading.values.get(CAPACITY):
        seen[CAPACITY] = capacity
    is_other_make = found.protocol.settings_map != protocol.settings_map
    return is_other_make or bool(differences(seen, known))
