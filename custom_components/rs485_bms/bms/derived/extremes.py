"""Naming the cells that hold a pack's lowest and highest voltage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..model.reading import Reading

EXTREMES = ("cell_voltage_min", "cell_voltage_max")
# Volts by which two cells can trade places through their noise alone.
NOISE = 0.008
# Other cells that have held the extreme for so many seconds and readings are no noise.
LASTING, READINGS = 60.0, 10


def cells_at(cells: Sequence[float | None], volts: float | None) -> list[int]:
    """Return the numbers of the cells that have this voltage."""
    return [number for number, cell in enumerate(cells, 1) if cell == volts]


@dataclass(slots=True)
class _Extreme:
    shown: float | None
    named: list[int]
    holders: list[int]
    since: float
    readings: int = 0


class Extremes:
    """Keeps to the cells that it has named while that is true within the noise."""

    def __init__(self) -> None:
        """Start with none named."""
        self._extremes: dict[str, _Extreme] = {}

    def name(
        self, reading: Reading, shown: Mapping[str, float | None], now: float
    ) -> dict[str, dict[str, object]]:
        """Return the attributes. With a new value to show, new cells cost nothing."""
        details: dict[str, dict[str, object]] = {}
        for key in EXTREMES:
            if (volts := reading.values.get(key)) is None or not reading.cells:
                continue
            holders, last = cells_at(reading.cells, volts), self._extremes.get(key)
            if last is None or last.shown != shown[key] or _is_news(last, reading, key, now):
                last = self._extremes[key] = _Extreme(shown[key], holders, holders, now)
            if holders != last.holders:
                last.holders, last.since, last.readings = holders, now, 0
            last.readings += 1
            details[key] = {"cells": last.named}
        return details


def _is_news(last: _Extreme, reading: Reading, key: str, now: float) -> bool:
    if last.holders != last.named and now - last.since >= LASTING and last.readings >= READINGS:
        return True
    noise = max(NOISE, reading.cell_step or 0) + 1e-9
    volts, cells = reading.values[key] or 0, reading.cells
    return any(n > len(cells) or abs((cells[n - 1] or 0) - volts) > noise for n in last.named)
