"""What the checks are given, and what they find."""

from collections.abc import Sequence
from enum import StrEnum
from statistics import median
from typing import NamedTuple

from ...model.reading import Reading

HOUR = 3600.0
DAY = 24 * HOUR
# Cells that are measured in larger steps, in V, are cut off to them.
FINE = 0.002
# Below this many °C a load pulls LFP's voltage down as if it were empty.
COLD = 10


class Advice(StrEnum):
    """The kinds of finding, the most urgent first."""

    CELL_DEAD = "cell_dead"
    CELL_RESISTANCE_HIGH = "cell_resistance_high"
    CURRENT_SHARE_LOW = "current_share_low"
    CELL_LOW_CAPACITY = "cell_low_capacity"
    CELL_IMBALANCE = "cell_imbalance"
    GAUGE_ERROR = "gauge_error"
    NOT_FULL_LATELY = "not_full_lately"


class Finding(NamedTuple):
    """What is wrong and with which cells, and the figure that was seen beside the usual one."""

    key: Advice
    cells: Sequence[int] = ()
    value: float | None = None
    usual: float | None = None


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

    @classmethod
    def at(cls, reading: Reading, age: float, elapsed: float) -> Sample | None:
        """Return a reading's sample, unless it lacks the current or the capacity."""
        values = reading.values
        current = values.get("current")
        capacity = values.get("full_capacity") or values.get("design_capacity")
        if current is None or not capacity:
            return None
        cells: list[float] = []
        coarse_step = level = middle = low = high = 0.0
        if step := reading.cell_step:
            cells = [cell for cell in reading.cells if cell is not None]
            level = middle = median(cells)
            if step > FINE:
                # The pack's voltage shows where in their step the cells are.
                mean = (values.get("voltage") or 0) / len(cells)
                level, coarse_step = min(max(mean, level), level + step), step
                cells, middle = [cell + step / 2 for cell in cells], middle + step / 2
            low, high = min(cells), max(cells)
        coldest = values.get("cell_temperature_min")
        is_cold = coldest is not None and coldest < COLD
        rate, soc = current / capacity, values.get("soc")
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
        )
