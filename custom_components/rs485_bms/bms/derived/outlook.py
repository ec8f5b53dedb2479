"""What a battery can do now: its usable charge, and the limits for its inverter."""

from collections.abc import Sequence

from ..model.reading import Reading
from .battery_limits import CurrentLimiter, VoltageLimiter, nominal_voltages
from .bound import Bound, LimitCause, Maxima, lowest
from .member import SAME_VOLTAGE, Member, is_whole, string_allows, strings_of
from .permission import Permission, Way
from .steady import SteadyLimit
from .usable import put_usable

CURRENTS = {way: f"recommended_{way}_current" for way in Way}
VOLTAGE = "recommended_charge_voltage"
_NO_MAXIMA = Maxima()


def _stops(member: Member, way: Way) -> bool:
    """Tell whether a pack can take no current, and would not cut one off."""
    limits = member.limits if member.is_present else None
    is_zero = bool(limits and not limits.currents[way].value)
    return is_zero and member.permissions[way] is not Permission.CUT_OFF


def _is_unwatched(member: Member) -> bool:
    """Tell whether a pack answers without its cells or its temperature, which no limit follows."""
    reading = member.reading
    has_cells = reading and (reading.cells or "cell_voltage_max" in reading.values)
    return bool(reading) and not (
        reading and has_cells and "cell_temperature_min" in reading.values
    )


class Outlook:
    """Of one pack, of the bank of a bus, or of several buses."""

    def __init__(self, maxima: Maxima = _NO_MAXIMA) -> None:
        """Take the owner's maxima for the whole. Those of each bus come with its packs."""
        self.reading = Reading()
        # Whether a current may flow each way now, without the wait with which a limit rises.
        self.can = dict.fromkeys(Way, False)
        self._maxima = dict(zip((*CURRENTS.values(), VOLTAGE), maxima, strict=True))
        self._currents = {way: CurrentLimiter(way) for way in Way}
        self._voltage = VoltageLimiter()
        # By string, also of those that are missing.
        self._nominal_voltages: dict[str, float] = {}
        self._steady = {key: SteadyLimit(is_current=key != VOLTAGE) for key in self._maxima}

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next update."""
        for steady in self._steady.values():
            steady.interrupt()

    def update(self, members: Sequence[Member], now: float) -> Reading:
        """Return the values for these packs as they are now."""
        self.reading, strings = Reading(), strings_of(members)
        has_limits = self._can_be_limited(members)
        for way, key in CURRENTS.items():
            bound = self._currents[way].limit(members, now) if has_limits else None
            has_room = bound.value > 0 if bound else not any(_stops(each, way) for each in members)
            self.can[way] = has_room and any(string_allows(string, way) for string in strings)
            self._put(key, bound, now)
        # Some inverters discharge a battery at full power down to a voltage that is too low.
        least = max(self._nominal_voltages.values(), default=0)
        self._put(VOLTAGE, self._voltage.limit(members) if has_limits else None, now, least)
        further: dict[str, object] = {}
        if len(members) > 1:
            further["missing"] = [e.name for each in strings if not is_whole(each) for e in each]
        if unwatched := [each.name for each in members if _is_unwatched(each)]:
            further["unwatched"] = unwatched
        for details in self.reading.details.values():
            details.update(further)
        put_usable(self.reading, members, can_discharge=self.can[Way.DISCHARGE])
        return self.reading

    def _can_be_limited(self, members: Sequence[Member]) -> bool:
        """Tell whether all packs that answer have limits, and all can be on one inverter."""
        answering = nominal_voltages(members)
        known = self._nominal_voltages | answering
        self._nominal_voltages = {each.id: known[each.id] for each in members if each.id in known}
        volts = self._nominal_voltages.values()
        has_one_voltage = bool(answering) and max(volts) <= SAME_VOLTAGE * min(volts)
        return has_one_voltage and all(each.limits for each in members if each.is_present)

    def _put(self, key: str, bound: Bound | None, now: float, least: float = 0) -> None:
        if bound and (most := self._maxima[key]) is not None:
            bound = lowest([bound, Bound(most, LimitCause.OWNER_MAXIMUM)])
        if bound is None or bound.value < least:
            self._steady[key].interrupt()
            return
        shown = self._steady[key].follow(bound, now)
        self.reading.values[key] = shown.value
        self.reading.details[key] = {"cause": shown.cause.value, "pack": shown.pack}
