"""Noticing when an alarm is raised or cleared."""

from statistics import median
from typing import NamedTuple, cast

from ..model.chemistry import Chemistry
from ..model.reading import Reading, Severity, severity
from .streaks import Streaks

# Cells this near the extreme, in V, are as likely to have set off the alarm.
NEAR = 0.005
# Seconds for which an alarm must stay away. Some boards toggle a bit at every poll.
CLEAR_AFTER = 60.0
NEARLY_FULL = 95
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
    at_full_charge: bool


def _cells(key: str, reading: Reading) -> list[int]:
    """Return the cells that the pack names, or else those at the extreme concerned."""
    if named := reading.details.get(key, {}).get("cells"):
        return cast("list[int]", named)
    known = {n: cell for n, cell in enumerate(reading.cells, 1) if cell is not None}
    picks = _EXTREMES.get(key.rpartition("_")[0], ()) if known else ()
    extremes = [pick(known.values()) for pick in picks]
    return [n for n, cell in known.items() if any(abs(cell - e) <= NEAR for e in extremes)]


def is_at_full_charge(reading: Reading, chemistry: Chemistry) -> bool:
    """Go by the cells too: a gauge that is reset only by the trip shows too little before it."""
    if reading.flags.get("fully_charged") or (reading.values.get("soc") or 0) >= NEARLY_FULL:
        return True
    cells = [cell for cell in reading.cells if cell is not None]
    return bool(cells) and median(cells) >= chemistry.full[0]


def describe_alarm(
    key: str, cells: list[int], reading: Reading, chemistry: Chemistry
) -> AlarmChange:
    """Return an alarm as it stands in this reading."""
    readings: dict[str, object] = {
        name: reading.values[name] for name in _READINGS if name in reading.values
    }
    if reading.cells:
        readings["cell_voltages"] = list(reading.cells)
    is_full = is_at_full_charge(reading, chemistry)
    return AlarmChange(key, reading.alarms[key], severity(key), cells, readings, is_full)


class AlarmTracker:
    """Raises an alarm at once, and clears it once it has stayed away."""

    def __init__(self, active: dict[str, list[int]], chemistry: Chemistry) -> None:
        """Keep the active alarms and their cells up to date in place."""
        self._active = active
        self._chemistry = chemistry
        self._gone = Streaks(CLEAR_AFTER)

    def changes(self, reading: Reading, now: float) -> list[AlarmChange]:
        """Return what has changed. An alarm that the reading says nothing of stays as it was."""
        active, alarms = self._active, reading.alarms
        if not (active or any(alarms.values())):
            return []
        gone = self._gone.lasting([key for key in active if alarms.get(key) is False], now)
        came = [key for key, raised in alarms.items() if raised and key not in active]
        active |= {key: _cells(key, reading) for key in came}
        return [
            *(describe_alarm(key, active.pop(key), reading, self._chemistry) for key in gone),
            *(describe_alarm(key, active[key], reading, self._chemistry) for key in came),
        ]
