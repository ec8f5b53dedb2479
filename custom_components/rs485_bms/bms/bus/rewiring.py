"""Finding where packs have gone that have exchanged their addresses."""

from collections.abc import Sequence

from .pack import Pack
from .recognition import is_same


def new_addresses(packs: Sequence[Pack]) -> dict[Pack, int]:
    """Return the address to which each device has to move so as to follow its pack.

    One whose pack is nowhere, and whose address is claimed, gets one that has become free.
    """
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
