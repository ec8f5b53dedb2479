"""The limits of a whole battery.

Packs in parallel share one voltage, not one limit. So the battery's current is that at which the
first pack would reach its own limit.
"""

from collections.abc import Sequence
import math
from statistics import fmean
from typing import NamedTuple

from .bound import Bound, LimitCause, lowest
from .member import Member, is_whole, strings_of
from .permission import Permission, Way

type String = Sequence[Member]

# Shares are measured from this C rate on, averaged over so many seconds, and believed after so
# many. Only one that is larger than the share of the capacity by this factor counts.
MEASURED_FROM, SMOOTHING, BELIEVED_AFTER, UNEVEN = 0.05, 120.0, 15.0, 1.1
# The limit that a lost pack's cells have set lapses once the others have moved by so many %.
MOVED_ON = 10
_OF_CHARGE = (LimitCause.HIGHEST_CELL, LimitCause.LOWEST_CELL)


def _size(string: String) -> float:
    return min((each.limits.size for each in string if each.limits), default=0)


def _has(string: String, way: Way, permission: Permission) -> bool:
    return any(each.is_present and each.permissions[way] is permission for each in string)


def _value(member: Member, key: str) -> float | None:
    return member.reading.values.get(key) if member.reading else None


def nominal_voltages(members: Sequence[Member]) -> dict[str, float]:
    """Return the nominal voltage of each string that answers, by the id of its first pack."""
    return {
        string[0].id: sum(each.charge.nominal_voltage for each in string if each.charge)
        for string in strings_of(members)
        if is_whole(string)
    }


class _MeasuredShares:
    """The part of the current that each string has been seen to carry."""

    def __init__(self, ids: list[str]) -> None:
        self.ids = ids
        self._amperes = [0.0] * len(ids)
        self._seconds = 0.0

    def see(self, currents: list[float], size: float, elapsed: float) -> None:
        if sum(currents) >= MEASURED_FROM * size:
            weight = -math.expm1(-elapsed / SMOOTHING)
            pairs = zip(self._amperes, currents, strict=True)
            self._amperes = [old + (new - old) * weight for old, new in pairs]
            self._seconds += elapsed

    def of(self, number: int) -> float:
        is_believed = self._seconds >= BELIEVED_AFTER
        return min(self._amperes[number] / sum(self._amperes), 1) if is_believed else 0


class _LastBound(NamedTuple):
    """What a pack had set, and the charge of each pack at that time."""

    bound: Bound
    socs: dict[str, float]

    def has_lapsed(self, way: Way, socs: dict[str, float]) -> bool:
        """Tell whether its cell was at an end of its charge, which the battery has since left."""
        others = self.socs.keys() & socs.keys()
        if self.bound.cause not in _OF_CHARGE or not others:
            return False
        then, now = (fmean(each[key] for key in others) for each in (self.socs, socs))
        room = then if way is Way.CHARGE else 100 - then
        return way.sign * (then - now) > min(MOVED_ON, room / 2)


class CurrentLimiter:
    """Works out a battery's current for one way."""

    def __init__(self, way: Way) -> None:
        """Start with no share measured."""
        self._way = way
        self._measured = _MeasuredShares([])
        self._seen_at: float | None = None
        self._last: dict[str, _LastBound] = {}

    def limit(self, members: Sequence[Member], now: float) -> Bound:
        """Return the limit. Each pack that answers must have limits of its own."""
        way = self._way
        carrying = [
            string
            for string in strings_of(members)
            if _size(string) and not _has(string, way, Permission.CUT_OFF)
        ]
        # Only these are relied on. The others can still lower the limit.
        counted = [s for s in carrying if is_whole(s) and not _has(s, way, Permission.LEAKING)]
        shares = self._shares(carrying, counted, now)
        bounds = {
            each.id: self._bound_by(each, share)
            for string, share in zip(carrying, shares, strict=True)
            for each in string
            if each.is_present
        }
        held = self._of_lost_packs(members, bounds)
        if not counted:
            stopped = (each.name for each in members if each.is_present and not each.allows(way))
            return Bound(0, LimitCause.SWITCHED_OFF, next(stopped, None))
        return lowest([*bounds.values(), *self._of_owner(carrying, shares), *held])

    def _shares(
        self, carrying: list[list[Member]], counted: list[list[Member]], now: float
    ) -> list[float]:
        """Return the largest part of the current that each string may get."""
        ids, last, self._seen_at = [string[0].id for string in carrying], self._seen_at, now
        if ids != self._measured.ids:
            self._measured = _MeasuredShares(ids)
        total = sum(map(_size, counted))
        currents = [_value(string[0], "current") for string in carrying]
        if len(ids) > 1 and last is not None and None not in currents:
            flowing = [self._way.sign * (each or 0) for each in currents]
            self._measured.see(flowing, sum(map(_size, carrying)), min(now - last, SMOOTHING))
        counted_ids, shares = {string[0].id for string in counted}, []
        for number, string in enumerate(carrying):
            size, measured = _size(string), self._measured.of(number)
            share = size / (total if ids[number] in counted_ids else total + size)
            shares.append(measured if measured > UNEVEN * share else share)
        return shares

    def _bound_by(self, member: Member, share: float) -> Bound:
        assert member.limits is not None
        own = member.limits.currents[self._way]
        if own.value and member.permissions[self._way] is Permission.REFUSED:
            own = Bound(0, LimitCause.NOT_ALLOWED)
        return Bound(own.value / share, own.cause, member.name)

    def _of_owner(self, carrying: list[list[Member]], shares: list[float]) -> list[Bound]:
        """Return the currents at which each bus would reach its owner's maximum."""
        buses: dict[tuple[str, float], float] = {}
        for (first, *_), share in zip(carrying, shares, strict=True):
            if (most := getattr(first.maxima, self._way)) is not None:
                buses[first.bus, most] = buses.get((first.bus, most), 0) + share
        return [
            Bound(most / min(share, 1), LimitCause.OWNER_MAXIMUM)
            for (_, most), share in buses.items()
        ]

    def _of_lost_packs(self, members: Sequence[Member], bounds: dict[str, Bound]) -> list[Bound]:
        """Return what the missing packs had set. They may still be connected, and unchanged."""
        socs = {each.id: soc for each in members if (soc := _value(each, "soc")) is not None}
        lost = {
            each.id: last
            for each in members
            if not each.is_present
            and (last := self._last.get(each.id))
            and not last.has_lapsed(self._way, socs)
        }
        self._last = lost | {key: _LastBound(bound, socs) for key, bound in bounds.items()}
        stops = [
            Bound(0, LimitCause.MISSING, each.name)
            for each in members
            if each.displaced_stops_charge or (each.stops_charge and not each.is_present)
        ]
        held = [each.bound._replace(cause=LimitCause.MISSING) for each in lost.values()]
        return held + stops if self._way is Way.CHARGE else held


class VoltageLimiter:
    """Works out a battery's charging voltage: that of the string which can take least."""

    def __init__(self) -> None:
        """Start with no string seen."""
        self._last: dict[str, Bound] = {}

    def limit(self, members: Sequence[Member]) -> Bound | None:
        """Return the voltage, if each pack that answers has one."""
        bounds = []
        for string in strings_of(members):
            first = string[0]
            if is_whole(string):
                parts = [
                    each.limits.voltage._replace(pack=each.name)
                    for each in string
                    if each.limits and each.limits.voltage
                ]
                if len(parts) < len(string):
                    return None
                volts = sum(each.value for each in parts)
                self._last[first.id] = lowest(parts)._replace(value=volts)
                bounds.append(self._last[first.id])
            elif last := self._last.get(first.id):
                bounds.append(last._replace(cause=LimitCause.MISSING))
            if first.maxima.voltage is not None:
                bounds.append(Bound(first.maxima.voltage, LimitCause.OWNER_MAXIMUM))
        return lowest(bounds)
