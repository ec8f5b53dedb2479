"""Whether a pack lets a current flow in and out."""

from enum import Enum, StrEnum, auto

from ..model.reading import Reading
from .streaks import Streaks

# Amperes that are no mere offset of the current's sensor.
FLOWING = 1.0


class Way(StrEnum):
    """The direction of a current. The keys of its flags and limits begin with this word."""

    CHARGE = auto()
    DISCHARGE = auto()

    @property
    def sign(self) -> int:
        """Return the sign that a current has this way."""
        return 1 if self is Way.CHARGE else -1


class Permission(Enum):
    """What a pack does with a current of one way."""

    GRANTED = auto()
    # It asks for no current, but nothing shows that it would stop one.
    REFUSED = auto()
    CUT_OFF = auto()
    # It should have cut the current off, and carries it all the same.
    LEAKING = auto()


# By how their keys begin, the protections that stop only one way. All others stop both.
_STOP_ONLY = {
    Way.CHARGE: ("charge", "cell_overvoltage", "pack_overvoltage", "deep_discharge"),
    Way.DISCHARGE: ("discharge", "cell_undervoltage", "pack_undervoltage", "short_", "low_soc"),
}


def _has_tripped(reading: Reading, way: Way) -> bool:
    if not reading.flags["problem"]:
        return False
    tripped = [key for key, is_on in reading.alarms.items() if is_on and key.endswith("_tripped")]
    # Some boards have one bit for cold cells, though frost stops only their charge.
    if way is Way.DISCHARGE and reading.flags.get("discharge_mosfet"):
        return any(key.startswith(_STOP_ONLY[way]) for key in tripped)
    other_way = _STOP_ONLY[Way.DISCHARGE if way is Way.CHARGE else Way.CHARGE]
    return any(not key.startswith(other_way) for key in tripped)


class PermissionJudge:
    """Goes by one pack's MOSFETs, protections and requests, and holds them against its current."""

    def __init__(self) -> None:
        """Start with nothing seen."""
        self._has_had_mosfet_on = self._has_had_current = False
        self._flowing = {way: Streaks() for way in Way}
        self._leaking: set[Way] = set()
        # What the pack has last said. A status that gets lost must not unblock it.
        self._flags: dict[str, bool] = {}
        self._tripped = dict.fromkeys(Way, False)

    def judge(self, reading: Reading) -> dict[Way, Permission]:
        """Take in a new reading."""
        flags = reading.flags
        self._flags |= flags
        if "problem" in flags:
            self._tripped = {way: _has_tripped(reading, way) for way in Way}
        # Some packs leave their status at 0, which reads as both MOSFETs off. So until one has
        # been on, they count as off only while the pack has never carried a current.
        self._has_had_mosfet_on |= bool(flags.get("charge_mosfet") or flags.get("discharge_mosfet"))
        self._has_had_current |= abs(reading.values.get("current") or 0) > FLOWING
        return {way: self._judge(reading, way) for way in Way}

    def _judge(self, reading: Reading, way: Way) -> Permission:
        flags, current = reading.flags, reading.values.get("current") or 0
        permission = self._as_stated(way)
        # A heater and a charge limiter draw their current past a MOSFET that is off.
        is_excused = way is Way.CHARGE and (flags.get("heater") or flags.get("charge_limiter"))
        flows = way.sign * current > FLOWING and not is_excused
        is_off = permission is Permission.CUT_OFF
        if self._flowing[way].lasts(is_off and flows):
            self._leaking.add(way)
        elif not is_off:
            self._leaking.discard(way)
        return Permission.LEAKING if way in self._leaking else permission

    def _as_stated(self, way: Way) -> Permission:
        mosfet = self._flags.get(f"{way}_mosfet")
        if mosfet is False and (self._has_had_mosfet_on or not self._has_had_current):
            return Permission.CUT_OFF
        has_tripped = self._tripped[way]
        if not has_tripped and self._flags.get(f"{way}_allowed") is not False:
            return Permission.GRANTED
        # In doubt, a charge is stopped. To stop a discharge would black a home out, so that
        # waits until the pack is seen to carry it.
        is_in_doubt = way is Way.CHARGE and (mosfet or not has_tripped)
        return Permission.REFUSED if is_in_doubt else Permission.CUT_OFF
