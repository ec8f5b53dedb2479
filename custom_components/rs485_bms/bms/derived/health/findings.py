"""What the checks are given, and what they find."""

from collections.abc import Sequence
from enum import StrEnum
from statistics import median
from typing import NamedTuple

from ...model.reading import Reading
from .load import Load

HOUR = 3600.0
DAY = 24 * HOUR
# Cells that are measured in larger steps, in V, are cut off to them.
FINE = 0.002
# In °C: below the first a pack is cold, and one without probes is taken to be at the second.
COLD, ROOM = 10, 15


class Advice(StrEnum):
    """The kinds of finding, the most urgent first."""

    PROTECTION_FAILED = "protection_failed"
    CELL_DEAD = "cell_dead"
    CELL_RESISTANCE_HIGH = "cell_resistance_high"
    CURRENT_SHARE_LOW = "current_share_low"
    CELL_LOW_CAPACITY = "cell_low_capacity"
    CELL_IMBALANCE = "cell_imbalance"
    GAUGE_ERROR = "gauge_error"
    NOT_FULL_LATELY = "not_full_lately"


class Wait(StrEnum):
    """Why a check cannot say yet, or at all, that a pack is sound."""

    NO_CELLS = "no_cells"
    CELL_MISSING = "cell_missing"
    COARSE_CELLS = "coarse_cells"
    NO_PROBES = "no_probes"
    NO_MOSFETS = "no_mosfets"
    SUMMARY = "summary"
    # Some causes of a failed protection can be judged, and each other has a reason of its own.
    IN_PART = "in_part"
    NO_CURRENT = "no_current"
    CACHED = "cached"
    NOT_LFP = "not_lfp"
    CHEMISTRY = "chemistry"
    LOAD_STEPS = "load_steps"
    NOT_SEEN_FULL = "not_seen_full"
    NOT_SEEN_LOW = "not_seen_low"
    NO_PARALLEL_PACK = "no_parallel_pack"
    NO_LOAD = "no_load"


class Finding(NamedTuple):
    """What is wrong and with which cells, and the figure that was seen beside the usual one."""

    key: Advice
    cells: Sequence[int] = ()
    value: float | None = None
    usual: float | None = None
    # Which of its forms it takes, for a kind that has several.
    cause: str | None = None


def mean_cell(reading: Reading, *, below: float, error: float = 0) -> float:
    """Return the mean cell by the pack's voltage, which is finer than cells in coarse steps."""
    return min((reading.values.get("voltage") or 0) / len(reading.cells) - error, below)


class Sample(NamedTuple):
    """One reading, as the checks need it."""

    # The seconds for which the pack has been watched in all its life, and since the last sample.
    age: float
    elapsed: float
    current: float
    capacity: float
    # The current in capacities an hour.
    rate: float
    soc: float | None
    # All of the cells or none, and the step that they are cut off to, if that is coarse.
    cells: Sequence[float]
    coarse_step: float
    # Cells' volts, 0 without cells. The level is the median, made finer by the pack's voltage.
    level: float
    median: float
    low: float
    high: float
    is_cold: bool
    # The most that the load has raised a cell, in V, and the ripple on the current, in A.
    sag: float
    ripple: float

    @classmethod
    def at(cls, reading: Reading, age: float, elapsed: float, load: Load) -> Sample | None:
        """Return a reading's sample, unless it lacks the current or the capacity."""
        values = reading.values
        current = values.get("current")
        capacity = reading.capacity
        if current is None or not capacity:
            return None
        cells: list[float] = []
        coarse_step = level = middle = low = high = 0.0
        if step := reading.cell_step:
            cells = [cell for cell in reading.cells if cell is not None]
            level = middle = median(cells)
            if step > FINE:
                level, coarse_step = max(mean_cell(reading, below=level + step), level), step
                cells, middle = [cell + step / 2 for cell in cells], middle + step / 2
            low, high = min(cells), max(cells)
        coldest = values.get("cell_temperature_min")
        is_cold = coldest is not None and coldest < COLD
        rate, soc = current / capacity, values.get("soc")
        sag = load.sag(current, rate, ROOM if coldest is None else coldest, elapsed)
        return cls(
            age,
            elapsed,
            current,
            capacity,
            rate,
            soc,
            cells,
            coarse_step,
            level,
            middle,
            low,
            high,
            is_cold,
            sag,
            load.ripple,
        )
