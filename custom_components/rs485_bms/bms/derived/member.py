"""A pack as part of a battery, and the strings that such packs make."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from ..model.reading import Reading
from .bound import Maxima
from .estimates import Charge
from .pack_limits import PackLimits
from .permission import Permission, Way

# 16 LFP cells and 14 NMC cells make the same bank; 15 and 16 LFP cells do not.
SAME_VOLTAGE = 1.02


class Member(NamedTuple):
    """A pack of a battery. One that is missing has no reading."""

    id: str
    name: str
    reading: Reading | None = None
    charge: Charge | None = None
    # In kWh, as it was last known.
    capacity: float | None = None
    permissions: Mapping[Way, Permission] = MappingProxyType({})
    limits: PackLimits | None = None
    # When it last answered, it was too cold or hot to be charged, and would not have stopped that.
    stops_charge: bool = False
    # The same holds for the device's own pack, which is lost while another answers in its place.
    displaced_stops_charge: bool = False
    # When it last answered, on the monotonic clock.
    read_at: float = 0
    is_asleep: bool = False
    # It answers, but with a current whose scale or sign is not known.
    withholds_current: bool = False
    # The attributes of its sensor, among them the `time`.
    last_incident: Mapping[str, Any] | None = None
    # The id of its bus, and what the owner allows for that bus.
    bus: str = ""
    maxima: Maxima = Maxima()
    # The packs of one string on a bus have the same number. None is no string.
    string: int | None = 0
    in_series: int = 1

    @property
    def is_present(self) -> bool:
        """Tell whether it has values."""
        return bool(self.reading and self.reading.values)

    def allows(self, way: Way) -> bool:
        """Tell whether it answers, and lets a current flow this way."""
        return self.is_present and self.permissions[way] is Permission.GRANTED

    def as_missing(self) -> Member:
        """Return what stays known of it while its bus is gone."""
        stops_charge = self.stops_charge or self.displaced_stops_charge
        return self._replace(reading=None, is_asleep=False, read_at=0, stops_charge=stops_charge)


def only_sleepers_are_missing(members: Sequence[Member]) -> bool:
    """Tell whether the battery rests, and some of its boards have only gone to sleep.

    A pack that sleeps on while the others work has been cut off, for example by its fuse.
    """
    is_explained = all(e.reading.is_at_rest if e.reading else e.is_asleep for e in members)
    return is_explained and any(each.is_asleep for each in members)


def by_string[T, KeyT: Hashable](members: Iterable[tuple[T, KeyT]]) -> dict[KeyT, list[T]]:
    """Group members by their strings."""
    strings: dict[KeyT, list[T]] = {}
    for member, key in members:
        strings.setdefault(key, []).append(member)
    return strings


def strings_of(members: Iterable[Member]) -> list[list[Member]]:
    """Return the packs string by string, whole or not."""
    return list(by_string((each, (each.bus, each.string)) for each in members).values())


def is_whole(string: Sequence[Member]) -> bool:
    """Tell whether a string has all of its packs, and all of them answer."""
    first = string[0]
    is_wired = first.string is not None and len(string) == first.in_series
    return is_wired and all(each.is_present for each in string)


def string_allows(string: Sequence[Member], way: Way) -> bool:
    """Tell whether a current can be counted on to flow through a string."""
    return is_whole(string) and all(each.allows(way) for each in string)
