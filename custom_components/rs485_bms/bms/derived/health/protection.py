"""A pack that goes on working where its own protection should have stopped it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import StrEnum

from ...model.chemistry import CHEMISTRIES, Chemistry
from ...model.reading import Part, Reading
from ..extremes import cells_at
from ..streaks import Streaks
from .findings import FINE, Advice, Finding, Wait, mean_cell

# Seconds beyond a protection's own delay, and for which a finding outlasts its cause.
GRACE, HELD_FOR = 25.0, 600.0
# Amperes that are no mere offset, and the most that a charge limiter passes.
FLOWING, LIMITER = 1.0, 25.0
# Without a scale, so many counts are taken for a charge. They are 1 A at the usual scale.
FLOWING_COUNTS = 10
# The most watts that a pack's heater draws.
HEATER = 450.0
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
# The part of a reading by which each cause is judged.
_PARTS = {
    Cause.OVERVOLTAGE: Part.CELLS,
    Cause.UNDERVOLTAGE: Part.CELLS,
    Cause.HOT: Part.PROBES,
    Cause.COLD: Part.PROBES,
    Cause.CHARGE_MOSFET: Part.MOSFETS,
    Cause.DISCHARGE_MOSFET: Part.MOSFETS,
}


def _furthest(chemistries: Collection[Chemistry]) -> dict[Cause, float]:
    """Return the limits beyond which no pack of these chemistries may be set to work."""
    return {
        Cause.OVERVOLTAGE: max(each.overvoltage[1] for each in chemistries),
        Cause.UNDERVOLTAGE: min(each.undervoltage[0] for each in chemistries),
        Cause.HOT: max(each.charging[1] for each in chemistries),
        Cause.COLD: min(each.charging[0] for each in chemistries),
    }


_OF_ANY_CHEMISTRY = _furthest(CHEMISTRIES.values())


def _finding(cause: Cause, cells: list[int], value: float, limit: float | None = None) -> Finding:
    return Finding(Advice.PROTECTION_FAILED, cells, value, limit, cause.value)


def _least_mean(reading: Reading) -> float:
    """Return what the pack's voltage says of cells that are rounded down to a coarse step."""
    if (step := reading.cell_step or 0) <= FINE:
        return 0
    highest = (reading.values.get("cell_voltage_max") or 0) + step
    return round(mean_cell(reading, below=highest, error=MEAN_ERROR), 2)


def _known_cells(reading: Reading) -> list[float]:
    return [cell for cell in reading.cells if cell is not None]


def _overvoltage(
    reading: Reading, limits: Mapping[Cause, float], margin: float
) -> Iterator[Finding]:
    limit, high = limits[Cause.OVERVOLTAGE], max(_known_cells(reading), default=None)
    if high is not None and (volts := max(high, _least_mean(reading))) >= limit + margin:
        yield _finding(Cause.OVERVOLTAGE, cells_at(reading.cells, high), volts, limit)


def _charges_at_unknown_scale(reading: Reading) -> bool:
    """Tell whether a current that is withheld for want of a scale flows into the pack."""
    counts = reading.evidence.counts
    is_withheld = "current" not in reading.values
    return is_withheld and bool(counts and (counts.current or 0) >= FLOWING_COUNTS)


def lacking_cells(reading: Reading) -> Wait | None:
    """Return why not all of a pack's cells can be judged, if so."""
    if not (known := _known_cells(reading)):
        return Wait.NO_CELLS
    return Wait.CELL_MISSING if len(known) < len(reading.cells) else None


class Protections:
    """Holds the readings against the pack's limits, and against its MOSFETs' states."""

    def __init__(self, chemistry: Chemistry) -> None:
        """Go by the furthest limits of the chemistry wherever the pack states none."""
        self.findings: list[Finding] = []
        self._of_chemistry = _furthest([chemistry])
        self._stated: dict[Cause, float] = {}
        self._streaks = {cause: Streaks(GRACE) for cause in Cause}
        self._suspected: Collection[Cause] = ()
        self._sent_at: Mapping[Part, float] = {}
        # One finding for charging and one for discharging, with when each was last seen.
        self._found: dict[bool, tuple[Finding, float]] = {}
        self._reports_mosfets = self._was_flowing = False

    def see_settings(self, settings: Mapping[str, float], switched_off: list[str]) -> None:
        """Take in the pack's settings, and the subjects whose protection is switched off."""
        self._stated = {}
        for cause, subject in _SUBJECTS.items():
            limit = settings.get(f"{subject}_protection")
            if limit is not None and subject not in switched_off:
                self._stated[cause] = limit
            self._streaks[cause].seconds = GRACE + settings.get(f"{subject}_delay", 0)

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        for streak in self._streaks.values():
            streak.interrupt()

    def waiting(self, reading: Reading) -> dict[Cause, Wait]:
        """Return each cause that the reading does not show in full, with the reason."""
        if reading.values.get("current") is None:
            return dict.fromkeys(Cause, Wait.NO_CURRENT)
        has_mosfets = self._reports_mosfets and "charge_mosfet" in reading.flags
        reasons = {
            Part.CELLS: lacking_cells(reading),
            Part.PROBES: None if "cell_temperature_max" in reading.values else Wait.NO_PROBES,
            Part.MOSFETS: None if has_mosfets else Wait.NO_MOSFETS,
        }
        return {cause: reason for cause, part in _PARTS.items() if (reason := reasons[part])}

    def see(
        self,
        reading: Reading,
        ripple: float,
        now: float,
        sent_at: Mapping[Part, float],
        *,
        knows_chemistry: bool,
    ) -> bool:
        """Take in a reading, the amperes of ripple on its current, and when its parts were sent.

        Tell whether a limit has just been passed, which an owner may have changed meanwhile.
        """
        flags, current = reading.flags, reading.values.get("current") or 0
        # Some packs leave their status at 0, which reads as both MOSFETs off.
        if not self._reports_mosfets:
            self._reports_mosfets = any(map(flags.get, ("charge_mosfet", "discharge_mosfet")))
        repeated = {part for part, time in sent_at.items() if time == self._sent_at.get(part)}
        was_flowing, self._was_flowing = self._was_flowing, abs(current) > FLOWING + ripple / 2
        self._sent_at = sent_at
        # Ripple can hide a small current for one reading.
        if was_flowing and not self._was_flowing and ripple > FLOWING:
            return False
        limits = (self._of_chemistry if knows_chemistry else _OF_ANY_CHEMISTRY) | self._stated
        found: Iterable[Finding] = ()
        if self._was_flowing:
            check = self._while_charging if current > 0 else self._while_discharging
            found = check(reading, current, limits)
        elif _charges_at_unknown_scale(reading):
            current, found = FLOWING, _overvoltage(reading, limits, OVER_VOLTS)
        breaches = {Cause(str(each.cause)): each for each in found}
        has_passed_limit = bool((breaches.keys() - self._suspected) & _SUBJECTS.keys())
        self._suspected, is_charging = breaches.keys(), current > 0
        for cause, streak in self._streaks.items():
            # An inverter may ask for the status only once a minute. What it said then is no
            # evidence against the current of now.
            if cause in breaches and _PARTS[cause] in repeated:
                continue
            if streak.lasts(cause in breaches, now):
                first = self._found[is_charging][0] if is_charging in self._found else None
                self._found[is_charging] = first or breaches[cause], now
        self._found = {way: each for way, each in self._found.items() if now - each[1] < HELD_FOR}
        self.findings = [finding for finding, _ in self._found.values()]
        return has_passed_limit

    def _while_discharging(
        self, reading: Reading, current: float, limits: Mapping[Cause, float]
    ) -> Iterator[Finding]:
        if self._reports_mosfets and reading.flags.get("discharge_mosfet") is False:
            yield _finding(Cause.DISCHARGE_MOSFET, [], -current)
        limit, low = limits[Cause.UNDERVOLTAGE], min(_known_cells(reading), default=None)
        # A coarse cell is rounded down, and may be higher by its step.
        margin = max(reading.cell_step or 0, OVER_VOLTS)
        if low is not None and round(low + margin, 3) <= limit:
            yield _finding(Cause.UNDERVOLTAGE, cells_at(reading.cells, low), low, limit)

    def _while_charging(
        self, reading: Reading, current: float, limits: Mapping[Cause, float]
    ) -> Iterator[Finding]:
        flags, values = reading.flags, reading.values
        # Both draw their current past a MOSFET that is off.
        is_excused = flags.get("heater") or (flags.get("charge_limiter") and current <= LIMITER)
        if self._reports_mosfets and flags.get("charge_mosfet") is False and not is_excused:
            yield _finding(Cause.CHARGE_MOSFET, [], current)
        yield from _overvoltage(reading, limits, FAR_OVER_VOLTS if is_excused else OVER_VOLTS)
        coldest, hottest = values.get("cell_temperature_min"), values.get("cell_temperature_max")
        if coldest is None or hottest is None or is_excused:
            return
        # Where it is not known which probe is the MOSFETs' or the air's, all have to agree.
        if "mosfet_temperature" not in values and "ambient_temperature_1" not in values:
            coldest, hottest = hottest, coldest
        if hottest >= (limit := limits[Cause.HOT]) + OVER_DEGREES:
            yield _finding(Cause.HOT, [], hottest, limit)
        may_be_heating = "heater" not in flags and (values.get("power") or 0) <= HEATER
        if coldest <= (limit := limits[Cause.COLD]) - OVER_DEGREES and not may_be_heating:
            yield _finding(Cause.COLD, [], coldest, limit)
