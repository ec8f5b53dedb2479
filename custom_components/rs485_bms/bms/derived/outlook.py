"""What a battery can do now: its usable charge, and the limits for its inverter."""

from collections.abc import Sequence

from ..model.reading import Reading
from .battery_limits import CurrentLimiter, VoltageLimiter, can_be_limited, nominal_voltages
from .bound import Bound, LimitCause, Maxima, lowest
from .member import Member, is_whole, string_allows, strings_of
from .permission import Way
from .steady import SteadyLimit
from .usable import put_usable

CURRENTS = {way: f"recommended_{way}_current" for way in Way}
VOLTAGE = "recommended_charge_voltage"
_NO_MAXIMA = Maxima()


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
        self._steady = {key: SteadyLimit(is_current=key != VOLTAGE) for key in self._maxima}

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next update."""
        for steady in self._steady.values():
            steady.interrupt()

    def update(self, members: Sequence[Member], now: float) -> Reading:
        """Return the values for these packs as they are now."""
        self.reading, strings = Reading(), strings_of(members)
        put_usable(self.reading, members)
        has_limits = can_be_limited(members)
        for way, key in CURRENTS.items():
            bound = self._currents[way].limit(members, now) if has_limits else None
            is_allowed = any(string_allows(string, way) for string in strings)
            self.can[way] = is_allowed and (bound is None or bound.value > 0)
            self._put(key, bound, now)
        # Some inverters discharge a battery at full power down to a voltage that is too low.
        least = max(nominal_voltages(members), default=0)
        self._put(VOLTAGE, self._voltage.limit(members) if has_limits else None, now, least)
        missing = [each.name for string in strings if not is_whole(string) for each in string]
        for key in self._steady.keys() & self.reading.details.keys() if len(members) > 1 else ():
            self.reading.details[key]["missing"] = missing
        return self.reading

    def _put(self, key: str, bound: Bound | None, now: float, least: float = 0) -> None:
        if bound and (most := self._maxima[key]) is not None:
            bound = lowest([bound, Bound(most, LimitCause.OWNER_MAXIMUM)])
        if bound is None or bound.value < least:
            self._steady[key].interrupt()
            return
        shown = self._steady[key].follow(bound, now)
        self.reading.values[key] = shown.value
        self.reading.details[key] = {"cause": shown.cause.value, "pack": shown.pack}
