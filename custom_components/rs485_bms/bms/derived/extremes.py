"""Naming the cells that hold a pack's lowest and highest voltage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..model.reading import Reading
from .dead_band import TWO_CELLS_NOISE
from .streaks import Streaks

EXTREMES = ("cell_voltage_min", "cell_voltage_max")
# Other cells that have held the extreme for so many seconds and readings are no noise.
LASTING, READINGS = 60.0, 10


def cells_at(cells: Sequence[float | None], volts: float | None) -> list[int]:
    """Return the numbers of the cells that have this voltage."""
    return [number for number, cell in enumerate(cells, 1) if cell == volts]


@dataclass(slots=True)
class _Extreme:
    shown: float | None
    named: list[int]
    # Of other cells that hold the extreme.
    streaks: Streaks = field(default_factory=lambda: Streaks(LASTING, READINGS))


class Extremes:
    """Keeps to the cells that it has named while that is true within the noise."""

    def __init__(self) -> None:
        """Start with none named."""
        self._extremes: dict[str, _Extreme] = {}

    def name(
        self, reading: Reading, shown: Mapping[str, float | None], now: float
    ) -> dict[str, dict[str, object]]:
        """Return the attributes. With a new value to show, new cells cost no recorder row."""
        details: dict[str, dict[str, object]] = {}
        for key in EXTREMES:
            if (volts := reading.values.get(key)) is None or not reading.cells:
                continue
            holders, last = cells_at(reading.cells, volts), self._extremes.get(key)
            if (
                last is None
                or last.shown != shown[key]
                or last.streaks.lasting([tuple(holders)] if holders != last.named else (), now)
                or not _are_near(last.named, reading, volts)
            ):
                last = self._extremes[key] = _Extreme(shown[key], holders)
            details[key] = {"cells": last.named}
        return details


def _are_near(numbers: list[int], reading: Reading, volts: float) -> bool:
    noise, cells = max(TWO_CELLS_NOISE, reading.cell_step or 0) + 1e-9, reading.cells
    return all(n <= len(cells) and abs((cells[n - 1] or 0) - volts) <= noise for n in numbers)
