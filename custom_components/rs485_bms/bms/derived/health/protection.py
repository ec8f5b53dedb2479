"""A pack that goes on working where its own protection should have stopped it."""

from collections.abc import Iterator, Mapping
from enum import StrEnum

from ...model.reading import Reading
from ..extremes import cells_at
from ..streaks import Streaks
from .findings import Advice, Finding

# Seconds beyond a protection's own delay, and for which a finding outlasts its cause.
GRACE, HELD_FOR = 25.0, 600.0
# Amperes that are no mere offset, and the most that a charge limiter and a heater draw.
FLOWING, LIMITER, HEATER = 1.0, 25.0, 10.0
# By how much a limit has to be passed, in V and °C.
OVER_VOLTS, OVER_DEGREES = 0.01, 1.0


class Cause(StrEnum):
    """What has failed to stop the current."""

    OVERVOLTAGE = "overvoltage"
    UNDERVOLTAGE = "undervoltage"
    HOT = "hot"
    COLD = "cold"
    CHARGE_MOSFET = "charge_mosfet"
    DISCHARGE_MOSFET = "discharge_mosfet"


_SUBJECTS = {
    Cause.OVERVOLTAGE: "cell_overvoltage",
    Cause.UNDERVOLTAGE: "cell_undervoltage",
    Cause.HOT: "charge_overtemperature",
    Cause.COLD: "charge_undertemperature",
}


def _finding(cause: Cause, cells: list[int], value: float, limit: float | None = None) -> Finding:
    return Finding(Advice.PROTECTION_FAILED, cells, value, limit, cause.value)


class Protections:
    """Holds the readings against the pack's own limits, and against its MOSFETs' states."""

    def __init__(self) -> None:
        """Start with no limits known."""
        self.findings: list[Finding] = []
        self.can_judge = False
        # Set when a limit has just been passed, which an owner may have changed meanwhile.
        self.wants_settings = False
        self._limits: dict[Cause, float] = {}
        self._streaks = {cause: Streaks(GRACE) for cause in Cause}
        self._suspected: set[str | None] = set()
        self._found: dict[str | None, tuple[Finding, float]] = {}
        self._reports_mosfets = False

    def see_settings(self, settings: Mapping[str, float], switched_off: list[str]) -> None:
        """Take in the pack's settings, and the subjects whose protection is switched off."""
        self._limits = {}
        for cause, subject in _SUBJECTS.items():
            limit = settings.get(f"{subject}_protection")
            if limit is not None and subject not in switched_off:
                self._limits[cause] = limit
                self._streaks[cause].seconds = GRACE + settings.get(f"{subject}_delay", 0)

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        for streak in self._streaks.values():
            streak.interrupt()

    def see(self, reading: Reading, ripple: float, now: float) -> None:
        """Take in a reading, and the amperes of ripple on its current."""
        flags, current = reading.flags, reading.values.get("current")
        # Some packs leave their status at 0, which reads as both MOSFETs off.
        self._reports_mosfets |= "charge_mosfet" in flags and any(
            map(flags.get, ("charge_mosfet", "discharge_mosfet", "problem"))
        )
        self.can_judge = current is not None and bool(self._limits or self._reports_mosfets)
        breaches = {each.cause: each for each in self._breaches(reading, current or 0, ripple)}
        self.wants_settings = bool(breaches.keys() & self._limits.keys() - self._suspected)
        if not (breaches or self._suspected or self._found):
            return
        self._suspected = set(breaches)
        for cause, streak in self._streaks.items():
            if streak.lasts(cause in breaches, now):
                self._found[cause] = self._found.get(cause, (breaches[cause],))[0], now
        self._found = {
            cause: each for cause, each in self._found.items() if now - each[1] < HELD_FOR
        }
        self.findings = [finding for finding, _ in self._found.values()]

    def _breaches(self, reading: Reading, current: float, ripple: float) -> Iterator[Finding]:
        flags, values, limits = reading.flags, reading.values, self._limits
        if abs(current) <= FLOWING + ripple / 2:
            return
        if current < 0:
            if self._reports_mosfets and flags.get("discharge_mosfet") is False:
                yield _finding(Cause.DISCHARGE_MOSFET, [], -current)
            # A coarse cell is rounded down, and may be higher by its step.
            limit, low = limits.get(Cause.UNDERVOLTAGE), values.get("cell_voltage_min")
            if (
                limit
                and low is not None
                and low + max(reading.cell_step or 0, OVER_VOLTS) <= limit + 1e-9
            ):
                yield _finding(Cause.UNDERVOLTAGE, cells_at(reading.cells, low), low, limit)
            return
        if current <= (
            LIMITER if flags.get("charge_limiter") else HEATER if flags.get("heater") else 0
        ):
            return
        if self._reports_mosfets and flags.get("charge_mosfet") is False:
            yield _finding(Cause.CHARGE_MOSFET, [], current)
        limit, high = limits.get(Cause.OVERVOLTAGE), values.get("cell_voltage_max")
        if limit and high is not None and high >= limit + OVER_VOLTS:
            yield _finding(Cause.OVERVOLTAGE, cells_at(reading.cells, high), high, limit)
        coldest, hottest = values.get("cell_temperature_min"), values.get("cell_temperature_max")
        if coldest is None or hottest is None:
            return
        # Where it is not known which probe is the MOSFETs' or the air's, all have to agree.
        if "mosfet_temperature" not in values and "ambient_temperature_1" not in values:
            coldest, hottest = hottest, coldest
        if (limit := limits.get(Cause.HOT)) is not None and hottest >= limit + OVER_DEGREES:
            yield _finding(Cause.HOT, [], hottest, limit)
        if (limit := limits.get(Cause.COLD)) is not None and coldest <= limit - OVER_DEGREES:
            yield _finding(Cause.COLD, [], coldest, limit)
