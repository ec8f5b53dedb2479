"""A pack that goes on working where its own protection should have stopped it."""

from collections.abc import Iterator, Mapping
from enum import StrEnum

from ...model.reading import Reading
from ..extremes import cells_at
from ..streaks import Streaks
from .findings import FINE, Advice, Finding

# Seconds beyond a protection's own delay, and for which a finding outlasts its cause.
GRACE, HELD_FOR = 25.0, 600.0
# Amperes that are no mere offset, and the most that a charge limiter passes.
FLOWING, LIMITER = 1.0, 25.0
# By how much a limit has to be passed, in V and °C. No limiter or heater excuses the third.
OVER_VOLTS, OVER_DEGREES, FAR_OVER_VOLTS = 0.01, 1.0, 0.25
# Volts by which the pack's voltage may overstate its mean cell.
MEAN_ERROR = 0.03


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


def _least_mean(reading: Reading) -> float:
    """Return what the pack's voltage says of cells that are rounded down to a coarse step."""
    if (step := reading.cell_step or 0) <= FINE:
        return 0
    mean = (reading.values.get("voltage") or 0) / len(reading.cells) - MEAN_ERROR
    return round(min(mean, (reading.values.get("cell_voltage_max") or 0) + step), 2)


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
        # One finding for charging and one for discharging, with when each was last seen.
        self._found: dict[bool, tuple[Finding, float]] = {}
        self._reports_mosfets = self._was_flowing = False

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
        if not self._reports_mosfets:
            self._reports_mosfets = any(map(flags.get, ("charge_mosfet", "discharge_mosfet")))
        self.can_judge = current is not None and bool(self._limits)
        current = current or 0
        was_flowing, self._was_flowing = self._was_flowing, abs(current) > FLOWING + ripple / 2
        # Ripple can hide a small current for one reading.
        if was_flowing and not self._was_flowing and ripple > FLOWING:
            return
        check = self._while_charging if current > 0 else self._while_discharging
        breaches = {e.cause: e for e in check(reading, current)} if self._was_flowing else {}
        if not (breaches or self._suspected or self._found):
            self.wants_settings = False
            return
        self.wants_settings = bool(breaches.keys() & self._limits.keys() - self._suspected)
        self._suspected, is_charging = set(breaches), current > 0
        for cause, streak in self._streaks.items():
            if streak.lasts(cause in breaches, now):
                first = self._found[is_charging][0] if is_charging in self._found else None
                self._found[is_charging] = first or breaches[cause], now
        self._found = {way: each for way, each in self._found.items() if now - each[1] < HELD_FOR}
        self.findings = [finding for finding, _ in self._found.values()]

    def _while_discharging(self, reading: Reading, current: float) -> Iterator[Finding]:
        if self._reports_mosfets and reading.flags.get("discharge_mosfet") is False:
            yield _finding(Cause.DISCHARGE_MOSFET, [], -current)
        limit, low = self._limits.get(Cause.UNDERVOLTAGE), reading.values.get("cell_voltage_min")
        # A coarse cell is rounded down, and may be higher by its step.
        margin = max(reading.cell_step or 0, OVER_VOLTS)
        if limit and low is not None and round(low + margin, 3) <= limit:
            yield _finding(Cause.UNDERVOLTAGE, cells_at(reading.cells, low), low, limit)

    def _while_charging(self, reading: Reading, current: float) -> Iterator[Finding]:
        flags, values, limits = reading.flags, reading.values, self._limits
        # Both draw their current past a MOSFET that is off.
        is_excused = flags.get("heater") or (flags.get("charge_limiter") and current <= LIMITER)
        if self._reports_mosfets and flags.get("charge_mosfet") is False and not is_excused:
            yield _finding(Cause.CHARGE_MOSFET, [], current)
        limit, high = limits.get(Cause.OVERVOLTAGE), values.get("cell_voltage_max")
        if limit and high is not None:
            volts = max(high, _least_mean(reading))
            if volts >= limit + (FAR_OVER_VOLTS if is_excused else OVER_VOLTS):
                yield _finding(Cause.OVERVOLTAGE, cells_at(reading.cells, high), volts, limit)
        coldest, hottest = values.get("cell_temperature_min"), values.get("cell_temperature_max")
        if coldest is None or hottest is None or is_excused:
            return
        # Where it is not known which probe is the MOSFETs' or the air's, all have to agree.
        if "mosfet_temperature" not in values and "ambient_temperature_1" not in values:
            coldest, hottest = hottest, coldest
        if (limit := limits.get(Cause.HOT)) is not None and hottest >= limit + OVER_DEGREES:
            yield _finding(Cause.HOT, [], hottest, limit)
        if (limit := limits.get(Cause.COLD)) is not None and coldest <= limit - OVER_DEGREES:
            yield _finding(Cause.COLD, [], coldest, limit)
