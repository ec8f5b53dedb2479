"""A reading: what a pack says, in terms that are the same for every vendor."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from itertools import compress
import math

from .profile import Evidence, Profile

# Currents in A at which a pack starts and stops counting as charging or discharging.
# The space between them keeps a flag from following the noise.
FLOW_STARTS = 0.2
FLOW_STOPS = 0.05
# Amperes by which the coarsest boards' current wanders while none flows.
WANDERS = 0.5
# No storage battery lasts at ten times its capacity an hour, however small that is set.
MOST_C_RATE = 10
MOST_AMPERES = 400
# The most that one pack is ever set to allow, and that a whole stack of them carries or allows.
MOST_PACK_AMPERES, MOST_STACK_AMPERES = 1000, 2000
# A limit for a charger or an inverter lies within this factor of the pack's voltage.
VOLTAGE_LIMIT_SPAN = 2


class Part(Enum):
    """A part of a reading that may come in another reply than the current, and so be older."""

    CELLS = auto()
    PROBES = auto()
    MOSFETS = auto()


class Severity(StrEnum):
    """How grave an alarm is."""

    WARNING = "warning"
    PROTECTION = "protection"
    FAULT = "fault"


_SEVERITIES = {
    "warning": Severity.WARNING,
    "tripped": Severity.PROTECTION,
    "fault": Severity.FAULT,
}


def severity(alarm: str) -> Severity:
    """Return the severity of an alarm, which the last word of its key states."""
    return _SEVERITIES[alarm.rpartition("_")[2]]


def is_alarm(key: str) -> bool:
    """Tell whether a key names an alarm."""
    subject, _, last = key.rpartition("_")
    return bool(subject) and last in _SEVERITIES


def numbered(family: str, number: int) -> str:
    """Return the key of one cell or probe."""
    return f"{family}_{number}"


def family_of(key: str) -> tuple[str, str | None]:
    """Split a key into its family and, for a cell or probe, its number."""
    family, _, number = key.rpartition("_")
    return (family, number) if number.isdigit() else (key, None)


@dataclass(frozen=True, slots=True)
class Nameplate:
    """The maker, model, serial number and versions that a pack reports."""

    manufacturer: str | None = None
    model: str | None = None
    serial: str | None = None
    firmware: str | None = None
    hardware: str | None = None
    # Further strings, by entity key.
    extra: Mapping[str, str | None] = field(default_factory=dict)


@dataclass(slots=True)
class Reading:
    """Values in V, A, W, Ah, kWh, °C, % and min. What the pack lacks is absent."""

    # None stands for a value that the pack has, but not at this moment.
    values: dict[str, float | None] = field(default_factory=dict)
    flags: dict[str, bool] = field(default_factory=dict)
    alarms: dict[str, bool] = field(default_factory=dict)
    # Attributes, by the key that they belong to.
    details: dict[str, dict[str, object]] = field(default_factory=dict)
    cells: Sequence[float | None] = ()
    evidence: Evidence = field(default_factory=Evidence)
    # The summaries for which the word that matters most is missing.
    blind: Sequence[str] = ()
    # False where only the basic registers follow the protocol's map, and perhaps the names.
    mapped: bool = True
    named: bool = False
    # Whether the registers pass the map check, without which no setting is written.
    verified: bool = False

    @property
    def is_empty(self) -> bool:
        """Tell whether nothing at all made sense."""
        return not (self.values or self.flags)

    @property
    def is_at_rest(self) -> bool:
        """Tell whether the current is known, and is no more than noise."""
        current = self.values.get("current")
        return current is not None and abs(current) <= WANDERS

    @property
    def cell_step(self) -> float | None:
        """Return the step in V in which the cells are measured, if all of them have a value."""
        step = self.details.get("cell_voltage_delta", {}).get("resolution")
        return step if isinstance(step, float) else None

    @property
    def capacity(self) -> float | None:
        """Return the Ah that the full pack holds: as learnt, as designed, or by its gauge."""
        trace, values = self.evidence.gauge_trace, self.values
        stated = values.get("full_capacity") or values.get("design_capacity")
        return stated or (trace.capacity if trace else None)

    def put(self, key: str, value: float | None) -> None:
        """Enter a value, if there is one."""
        if value is not None:
            self.values[key] = value

    def state_cell_count(self, count: int) -> None:
        """Enter the number of cells that one of the pack's registers states."""
        self.evidence.cell_count, self.evidence.count_is_stated = count, True

    def put_cells(self, cells: Sequence[float | None], step: float) -> None:
        """Enter the cells. Their extremes need every one: the odd one out matters most."""
        self.cells = cells
        known = self._put_series("cell_voltage", cells)
        if known and len(known) == len(cells):
            low, high = min(known), max(known)
            self.values["cell_voltage_min"] = low
            self.values["cell_voltage_max"] = high
            self.values["cell_voltage_delta"] = round(high - low, 3)
            self.details["cell_voltage_delta"] = {"resolution": step}

    def put_balancing(self, cells: list[int]) -> None:
        """Enter the numbers of the cells that are being balanced."""
        self.flags["balancing"] = bool(cells)
        self.details["balancing"] = {"cells": cells}

    def put_probes(self, family: str, temperatures: Sequence[float | None]) -> None:
        """Enter a row of temperature probes."""
        known = self._put_series(family, temperatures)
        if known and family == "cell_temperature":
            self.values["cell_temperature_min"] = min(known)
            self.values["cell_temperature_max"] = max(known)

    def _put_series(self, family: str, series: Sequence[float | None]) -> Collection[float]:
        known = {numbered(family, n): each for n, each in enumerate(series, 1) if each is not None}
        self.values.update(known)
        return known.values()

    def _drop_implausible(self) -> None:
        """Remove the values that are possible by themselves, but not for a pack like this."""
        values = self.values
        most = max(MOST_C_RATE * (values.get("full_capacity") or math.inf), MOST_AMPERES)
        if abs(values.get("current") or 0) > min(most, MOST_STACK_AMPERES):
            del values["current"]
        for key in ("charge_voltage_limit", "discharge_voltage_limit"):
            limit, voltage = values.get(key), values.get("voltage")
            if limit and voltage and max(limit / voltage, voltage / limit) > VOLTAGE_LIMIT_SPAN:
                del values[key]

    def put_direction(self, current: float | None, last: int) -> None:
        """Enter whether it charges or discharges, unless the pack has said that itself."""
        direction = last
        if current is not None:
            if abs(current) >= FLOW_STARTS:
                direction = 1 if current > 0 else -1
            elif current * direction <= FLOW_STOPS:
                direction = 0
            self.flags.setdefault("charging", direction > 0)
            self.flags.setdefault("discharging", direction < 0)
        self.evidence.direction = direction

    def finish(self, profile: Profile) -> Reading:
        """Add what follows from the values: power, direction and the summaries."""
        self._drop_implausible()
        current, voltage = self.values.get("current"), self.values.get("voltage")
        self.put_direction(current, profile.direction)
        if current is not None and voltage is not None:
            self.values["power"] = round(voltage * current, 1) + 0.0
        if self.alarms:
            active = [*compress(self.alarms, self.alarms.values())]
            mild = [key for key in active if severity(key) is Severity.WARNING]
            grave = [key for key in active if key not in mild]
            for summary, keys in (("warning", mild), ("problem", grave)):
                if keys or summary not in self.blind:
                    self.flags[summary] = bool(keys)
                self.details.setdefault(summary, {})["active"] = keys
        return self
