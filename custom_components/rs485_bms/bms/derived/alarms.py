"""Noticing when an alarm is raised or cleared."""

from collections.abc import Collection
from typing import NamedTuple, cast

from ..model.reading import Reading, Severity, severity

# Cells this near the extreme, in V, are as likely to have set off the alarm.
NEAR = 0.005
_READINGS = (
    "voltage",
    "current",
    "power",
    "soc",
    "cell_voltage_min",
    "cell_voltage_max",
    "cell_temperature_min",
    "cell_temperature_max",
    "mosfet_temperature",
    "board_temperature",
    "ambient_temperature_1",
)
_EXTREMES = {"cell_overvoltage": (max,), "cell_undervoltage": (min,), "cell_imbalance": (min, max)}


class AlarmChange(NamedTuple):
    """An alarm that came or went."""

    key: str
    raised: bool
    severity: Severity
    cells: list[int]
    readings: dict[str, object]


def _cells(key: str, reading: Reading) -> list[int]:
    """Return the cells that the pack names, or else those at the extreme concerned."""
    if named := reading.details.get(key, {}).get("cells"):
        return cast("list[int]", named)
    known = {n: cell for n, cell in enumerate(reading.cells, 1) if cell is not None}
    picks = _EXTREMES.get(key.rpartition("_")[0], ()) if known else ()
    extremes = [pick(known.values()) for pick in picks]
    return [n for n, cell in known.items() if any(abs(cell - e) <= NEAR for e in extremes)]


def alarm_changes(active: dict[str, list[int]], reading: Reading) -> Collection[AlarmChange]:
    """Bring the active alarms and their cells up to date, and return what changed.

    An alarm that the reading says nothing of stays as it was.
    """
    changes = []
    for key, raised in reading.alarms.items():
        if raised == (key in active):
            continue
        if raised:
            cells = active[key] = _cells(key, reading)
        else:
            cells = active.pop(key)
        readings: dict[str, object] = {
            name: reading.values[name] for name in _READINGS if name in reading.values
        }
        if reading.cells:
            readings["cell_voltages"] = list(reading.cells)
        changes.append(AlarmChange(key, raised, severity(key), cells, readings))
    return changes
