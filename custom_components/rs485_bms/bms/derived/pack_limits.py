"""The currents and the charging voltage that one pack can take."""

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

from ..model.chemistry import Chemistry
from ..model.reading import Reading
from .bound import Bound, LimitCause, lowest
from .permission import Way
from .tapers import TAPERS, Taper

# The part of an overcurrent protection that may be used.
OF_PROTECTION = 0.9
# In capacities an hour: for a pack that states nothing, and the fastest charge of any pack.
CAUTIOUS_RATES, FASTEST_CHARGE = {Way.CHARGE: 0.3, Way.DISCHARGE: 0.5}, 1.0
# Volts a cell by which the charging voltage stays below a cell's and the pack's protection.
BELOW_CELL_TRIP, BELOW_PACK_TRIP = 0.1, 0.05
_STATED = ("charge_current_limit", "discharge_current_limit", "charge_voltage_limit")


class PackLimits(NamedTuple):
    """What one pack can take while its MOSFETs are on."""

    currents: Mapping[Way, Bound]
    voltage: Bound | None
    # In Ah. For a pack that states none, it is the highest current that it has allowed.
    size: float


class CellsInSeries(NamedTuple):
    """How many cells a pack has, and whether that is only guessed from its voltage."""

    number: int
    is_guessed: bool


def _rating(way: Way, capacity: float | None, known: Mapping[str, float]) -> Bound | None:
    """Return the most that the pack may carry at any time."""
    bounds = []
    if (stated := known.get(f"{way}_current_limit")) is not None:
        bounds.append(Bound(stated, LimitCause.PACK_LIMIT))
    trips = (known.get(f"{way}_overcurrent_{each}") for each in ("protection", "fast_protection"))
    bounds += (Bound(OF_PROTECTION * e, LimitCause.OVERCURRENT_PROTECTION) for e in trips if e)
    if capacity and not bounds:
        bounds.append(Bound(CAUTIOUS_RATES[way] * capacity, LimitCause.C_RATE))
    if capacity and way is Way.CHARGE:
        bounds.append(Bound(FASTEST_CHARGE * capacity, LimitCause.C_RATE))
    return lowest(bounds) if bounds else None


def _are_all_cells(reading: Reading, count: int) -> bool:
    """Tell whether so many cells make the voltage. Some packs report only 15 of their 16."""
    voltage, live = reading.values.get("voltage"), [cell for cell in reading.cells if cell]
    if not (voltage and live):
        return True
    return abs(voltage / (median(live) + (reading.cell_step or 0) / 2) - count) < 0.7


class PackLimiter:
    """Works out one pack's limits from each of its readings."""

    def __init__(self, chemistry: Chemistry, *, states_trip_voltage: bool = False) -> None:
        """With `states_trip_voltage`, the pack's charge voltage limit is where it trips."""
        self._chemistry = chemistry
        self._states_trip_voltage = states_trip_voltage
        # What the pack has last said of each. A reply that gets lost must not change a limit.
        self._settings: dict[str, float] = {}
        self._stated: dict[str, float] = {}
        self._capacity: float | None = None
        self._allowed = dict.fromkeys(Way, True)
        self._tapers: tuple[Taper, ...] = TAPERS[chemistry.key]
        self._stages = [0] * len(self._tapers)
        self._highest_rating = 0.0

    def see_settings(self, settings: Mapping[str, float]) -> None:
        """Take in the pack's settings. One that could not be read again stays in force."""
        if not settings.items() <= self._settings.items():
            self._settings = {**self._settings, **settings}
            self._tapers = tuple(e.inside(self._settings) for e in TAPERS[self._chemistry.key])

    def limits(self, reading: Reading, cells: CellsInSeries | None) -> PackLimits | None:
        """Return the limits, unless the pack has stated neither a capacity nor currents."""
        self._stated |= {
            key: value for key in _STATED if (value := reading.values.get(key)) is not None
        }
        self._capacity, known = reading.capacity or self._capacity, self._stated | self._settings
        ratings = {way: each for way in Way if (each := _rating(way, self._capacity, known))}
        if len(ratings) < len(Way):
            return None
        self._highest_rating = max(self._highest_rating, *(e.value for e in ratings.values()))
        size = self._capacity or self._highest_rating or 1
        bounds = {way: [rating] for way, rating in ratings.items()}
        for number, taper in enumerate(self._tapers):
            # A probe or a cell that stops reporting must not lift the limit that it has set.
            if (value := taper.measure(reading)) is not None:
                self._stages[number] = taper.stage(value, self._stages[number])
            if stage := self._stages[number]:
                bounds[taper.way].insert(0, Bound(taper.rate(stage) * size, taper.cause))
        for way in Way:
            self._allowed[way] = reading.flags.get(f"{way}_allowed", self._allowed[way])
            if not self._allowed[way]:
                bounds[way].append(Bound(0, LimitCause.NOT_ALLOWED))
        currents = {way: lowest(each) for way, each in bounds.items()}
        return PackLimits(currents, self._voltage(reading, cells) if cells else None, size)

    def _voltage(self, reading: Reading, cells: CellsInSeries) -> Bound | None:
        settings, count = self._settings, cells.number
        stated, trip = self._stated.get("charge_voltage_limit"), LimitCause.OVERVOLTAGE_PROTECTION
        # One cell too many in a guess would overcharge the pack, but for its own limit.
        if (cells.is_guessed and not stated) or not _are_all_cells(reading, count):
            return None
        bounds = [Bound(count * self._chemistry.charge_target, LimitCause.CHEMISTRY)]
        if target := settings.get("charge_target_cell_voltage"):
            bounds.append(Bound(count * target, LimitCause.PACK_LIMIT))
        if stated and self._states_trip_voltage:
            bounds.append(Bound(stated - count * BELOW_PACK_TRIP, trip))
        elif stated:
            bounds.append(Bound(stated, LimitCause.PACK_LIMIT))
        if volts := settings.get("cell_overvoltage_protection"):
            bounds.append(Bound(count * (volts - BELOW_CELL_TRIP), trip))
        if volts := settings.get("pack_overvoltage_protection"):
            bounds.append(Bound(volts - count * BELOW_PACK_TRIP, trip))
        return lowest(bounds)
