"""A pack's unfiltered readings, and the lines of text in which they are stored."""

from collections.abc import Iterable, Mapping, Sequence
import math
from typing import NamedTuple

from ...model.reading import Reading

# The columns of a stored line, between its time and its cells. A change needs a migration.
VALUES = (
    *("voltage", "current", "power", "soc", "remaining_capacity"),
    *("cell_voltage_min", "cell_voltage_max"),
    *("cell_temperature_min", "cell_temperature_max", "mosfet_temperature"),
)
FLAGS = ("charge_mosfet", "discharge_mosfet")
_COLUMNS = (*VALUES, *FLAGS)


class Snapshot(NamedTuple):
    """One reading, at a time in seconds."""

    time: float
    values: Mapping[str, float]
    cells: Sequence[float | None]

    @classmethod
    def of(cls, reading: Reading, time: float) -> Snapshot:
        """Keep what an incident shows of a reading."""
        values = {key: value for key in VALUES if (value := reading.values.get(key)) is not None}
        values.update((key, reading.flags[key]) for key in FLAGS if key in reading.flags)
        return cls(time, values, reading.cells)

    @property
    def known_cells(self) -> list[float]:
        """Return the cells that have a value, or for a summary its highest and lowest."""
        known = [cell for cell in self.cells if cell is not None]
        return known or [self.values[key] for key in VALUES[5:7] if key in self.values]


def to_text(snapshots: Iterable[Snapshot], zero: float) -> str:
    """Return a line of numbers for each snapshot, with its seconds from the time `zero`."""
    rows = ((round(e.time - zero, 1), *map(e.values.get, _COLUMNS), *e.cells) for e in snapshots)
    return "".join(
        ",".join("" if each is None else f"{each:.7g}" for each in row) + "\n" for row in rows
    )


def from_text(text: str) -> list[Snapshot]:
    """Return the snapshots of stored lines. Raise ValueError if they are damaged."""
    snapshots = []
    for line in text.splitlines():
        time, *numbers = (float(each) if each else None for each in line.split(","))
        is_finite = all(math.isfinite(each or 0) for each in numbers)
        if time is None or not abs(time) < 1e6 or len(numbers) < len(_COLUMNS) or not is_finite:
            raise ValueError("a sample is damaged")
        values = {
            key: bool(value) if key in FLAGS else value
            for key, value in zip(_COLUMNS, numbers, strict=False)
            if value is not None
        }
        snapshots.append(Snapshot(time, values, numbers[len(_COLUMNS) :]))
    return snapshots
