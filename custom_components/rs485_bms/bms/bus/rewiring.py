"""Finding where packs have gone that have exchanged their addresses."""

from collections.abc import Sequence

from .pack import Pack
from .recognition import is_same


def _after_moved_cable(packs: Sequence[Pack], cabled: Pack) -> dict[Pack, int]:
    """Give the cable's address to the device of the pack that it is in, and send others home."""
    homes = {pack: int(pack.recognition.known.get("place", pack.station.address)) for pack in packs}
    place, address = int(cabled.recognition.seen["place"]), cabled.station.address
    exchanged = {place: address, address: place}
    wanted = {pack: exchanged.get(home, home) for pack, home in homes.items()}
    if place not in homes.values() or len(set(wanted.values())) < len(wanted):
        return {}
    return {pack: to for pack, to in wanted.items() if to != pack.station.address}


def new_addresses(packs: Sequence[Pack]) -> dict[Pack, int]:
    """Return the address to which each device has to move so as to follow its pack.

    One whose pack is nowhere, and whose address is claimed, gets one that has become free.
    """
    for pack in packs:
        if "place" in pack.recognition.differences:
            return _after_moved_cable(packs, pack)
    changed = [pack for pack in packs if pack.recognition.differences]
    found: dict[Pack, Pack] = {}
    for pack in changed:
        places = [
            place
            for place in changed
            if place.reading and is_same(pack.recognition.known, place.recognition.seen)
        ]
        if len(places) == 1:
            found[pack] = places[0]
    claimed = list(found.values())
    found = {pack: place for pack, place in found.items() if claimed.count(place) == 1}
    free = [pack for pack in found if pack not in found.values()]
    displaced = [place for place in found.values() if place not in found]
    found |= zip(displaced, free, strict=True)
    return {pack: place.station.address for pack, place in found.items()}
