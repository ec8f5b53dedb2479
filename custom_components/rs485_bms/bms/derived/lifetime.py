"""What a pack has been through while it was watched, for its report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ..model.reading import Reading
from .energy import Totals
from .extremes import cells_at
from .health.findings import DAY

# The key of each extreme, with that of the value and whether it is the highest or the lowest.
EXTREME_VALUES = {
    "cell_voltage_max": ("cell_voltage_max", 1),
    "cell_voltage_min": ("cell_voltage_min", -1),
    "cell_temperature_max": ("cell_temperature_max", 1),
    "cell_temperature_min": ("cell_temperature_min", -1),
    "charge_current_max": ("current", 1),
    "discharge_current_max": ("current", -1),
}
# These stay known while the pack does not answer.
LAST_VALUES = ("cycles", "soh", "design_capacity", "full_capacity")
# A longer time between two readings, in seconds, does not count as watched.
LONGEST_PAUSE = 660
# The resistance is noted once in so many seconds. So many of those and of capacities are kept.
RESISTANCE_PACE, MOST_MEASUREMENTS = 7 * DAY, 16
# A capacity that comes within so many seconds of the last is a better value of the same discharge.
SAME_DISCHARGE = DAY / 4


@dataclass(frozen=True, slots=True)
class Peak:
    """The highest or lowest that a value has been, its Unix time, and the cells that had it."""

    value: float
    time: float
    cells: list[int]


@dataclass(frozen=True, slots=True)
class Measurement:
    """A capacity in Ah, or the cells' resistances in mΩ. The Unix time of an old one is unknown."""

    time: float | None
    # The seconds for which the pack had been watched.
    age: float
    values: list[float]


def _thinned(history: list[Measurement]) -> list[Measurement]:
    """Drop the measurements that follow another most closely, but not the first or the last."""
    while len(history) > MOST_MEASUREMENTS:
        gaps = [later.age - earlier.age for earlier, later in pairwise(history[:-1])]
        del history[1 + gaps.index(min(gaps))]
    return history


@dataclass(slots=True)
class Lifetime:
    """It is kept up to date in place."""

    # The Unix times of the first and the last reading.
    since: float | None = None
    until: float | None = None
    # For how long it has answered in that time, and whether it has ever reported on its trips.
    seconds: float = 0.0
    has_reported_alarms: bool = False
    # It has not answered since a silence that has its incident.
    is_silent: bool = False
    energy: Totals = field(default_factory=Totals)
    # The energy includes what an earlier release had counted before `since`.
    has_earlier_energy: bool = False
    last_values: dict[str, float] = field(default_factory=dict)
    peaks: dict[str, Peak] = field(default_factory=dict)
    # The step with which the peaks of the current were read.
    current_scale: float | None = None
    # Of each cell.
    lowest_cells: list[float] = field(default_factory=list)
    highest_cells: list[float] = field(default_factory=list)
    trips: dict[str, int] = field(default_factory=dict)
    # The alarms that have been counted, and have not ended since.
    standing: list[str] = field(default_factory=list)
    capacities: list[Measurement] = field(default_factory=list)
    resistances: list[Measurement] = field(default_factory=list)

    def see(self, reading: Reading, date: float, current_scale: float | None) -> None:
        """Take in a reading, its Unix time, and the step with which its current was decoded."""
        values, date = reading.values, round(date)
        if self.until is not None and 0 < date - self.until <= LONGEST_PAUSE:
            self.seconds += date - self.until
        self.since, self.until = self.since or date, date
        self.has_reported_alarms |= any(key.endswith("_tripped") for key in reading.alarms)
        self.last_values.update(
            (key, each) for key in LAST_VALUES if (each := values.get(key)) is not None
        )
        if current_scale != self.current_scale and "current" in values:
            self.current_scale = current_scale
            self.peaks = {name: peak for name, peak in self.peaks.items() if "current" not in name}
        for name, (key, sign) in EXTREME_VALUES.items():
            value, old = values.get(key), self.peaks.get(name)
            if value is None or (key == "current" and sign * value <= 0):
                continue
            if old is None or sign * value > sign * old.value:
                cells = cells_at(reading.cells, value) if "voltage" in key else []
                self.peaks[name] = Peak(value, date, cells)
        if reading.cell_step:
            volts = [cell or 0 for cell in reading.cells]
            self._see_cells(volts, volts)

    def _see_cells(self, lowest: Sequence[float], highest: Sequence[float]) -> None:
        if len(lowest) != len(self.lowest_cells):
            self.lowest_cells, self.highest_cells = [*lowest], [*highest]
        self.lowest_cells = [*map(min, self.lowest_cells, lowest, strict=True)]
        self.highest_cells = [*map(max, self.highest_cells, highest, strict=True)]

    def count_trips(self, keys: Sequence[str]) -> None:
        """Count protections and faults that have come."""
        for key in keys:
            self.trips[key] = self.trips.get(key, 0) + 1

    def note_capacity(self, measured: Measurement) -> None:
        """Take in a capacity that has just been measured."""
        earlier = [
            each
            for each in self.capacities
            if measured.age - each.age >= SAME_DISCHARGE or each.age > measured.age
        ]
        self.capacities = _thinned([*earlier, measured])

    def note_resistances(self, measured: Measurement) -> None:
        """Take in the cells' present resistances, which are kept once a week."""
        if not (
            self.resistances and 0 <= measured.age - self.resistances[-1].age < RESISTANCE_PACE
        ):
            self.resistances = _thinned([*self.resistances, measured])

    def joined(self, later: Lifetime) -> Lifetime:
        """Return this together with what was noted of the same pack under another record."""
        both = replace(
            self,
            since=self.since or later.since,
            until=later.until or self.until,
            seconds=self.seconds + later.seconds,
            has_reported_alarms=self.has_reported_alarms or later.has_reported_alarms,
            energy=replace(self.energy),
            last_values=self.last_values | later.last_values,
            peaks=dict(self.peaks),
            trips=dict(Counter(self.trips) + Counter(later.trips)),
            standing=later.standing if later.since else self.standing,
            capacities=_thinned([*self.capacities, *later.capacities]),
        )
        both.energy.add(later.energy)
        for name, peak in later.peaks.items():
            sign = EXTREME_VALUES[name][1]
            both.peaks[name] = max(both.peaks.get(name, peak), peak, key=lambda e: sign * e.value)
        if len(later.lowest_cells) == len(self.lowest_cells):
            both._see_cells(later.lowest_cells, later.highest_cells)  # noqa: SLF001
        return both
