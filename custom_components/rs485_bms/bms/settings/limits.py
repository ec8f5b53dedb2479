"""How far each setting may go on one pack."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
import math
import re

from ..model.chemistry import Chemistry, Range
from ..protocols.setting import Setting

_ANY: Range = (-math.inf, math.inf)
# The field of a chemistry that bounds each voltage of a cell or of the pack.
_VOLTAGES = {
    "overvoltage_alarm": "overvoltage",
    "overvoltage_protection": "overvoltage",
    "overvoltage_release": "overvoltage_release",
    "undervoltage_protection": "undervoltage",
    "undervoltage_alarm": "undervoltage_release",
    "undervoltage_release": "undervoltage_release",
}
_CELL = {f"cell_{key}": field for key, field in _VOLTAGES.items()} | {
    "sleep_cell_voltage": "sleep",
    "balance_start_voltage": "balancing",
}
_PACK = {f"pack_{key}": field for key, field in _VOLTAGES.items()} | {"full_charge_voltage": "full"}
_CELL_TEMPERATURE = re.compile(r"(charge|discharge)_\w+temperature_\w+")
_CURRENT = re.compile(r"(\w+_overcurrent_)(alarm|protection|fast_protection)")
# For any chemistry. A limit at room temperature cuts a sound pack off, and a long delay
# or a wide difference leaves it without the protection or the balancing.
_FIXED: dict[str, Range] = {
    r"mosfet_overtemperature_\w+": (45, math.inf),
    r"\w+_overtemperature_release": (30, math.inf),
    r"\w+_overtemperature_\w+": (35, math.inf),
    r"\w+_undertemperature_protection": (-math.inf, 15),
    r"\w+_undertemperature_\w+": (-math.inf, 20),
    r"\w+_fast_delay": (0, 2),
    r"\w+(voltage|current)_delay": (0, 10),
    r"balance_start_delta": (0, 0.1),
}


@cache
def _fixed(key: str) -> Range:
    return next((range_ for keys, range_ in _FIXED.items() if re.fullmatch(keys, key)), _ANY)


def depends_on_cells(key: str) -> bool:
    """Tell whether a setting's safe range follows from the cells' chemistry or count."""
    return key in _CELL or key in _PACK or bool(_CELL_TEMPERATURE.fullmatch(key))


@dataclass(frozen=True, slots=True)
class Limits:
    """The safe ranges of one pack."""

    chemistry: Chemistry
    cell_count: int | None
    # Its settings when it was first seen.
    first: Mapping[str, float]

    def range(self, setting: Setting) -> Range:
        """Return the lowest and highest safe value that the register can hold."""
        lows, highs = zip(self._safe(setting), _fixed(setting.key), setting.bounds, strict=True)
        # Inwards to the step, with room for binary fractions.
        return (
            round(math.ceil(max(lows) / setting.step - 1e-6) * setting.step, 3),
            round(math.floor(min(highs) / setting.step + 1e-6) * setting.step, 3),
        )

    def _safe(self, setting: Setting) -> Range:
        key, chemistry = setting.key, self.chemistry
        if cells := 1 if key in _CELL else self.cell_count if key in _PACK else None:
            low, high = getattr(chemistry, _CELL.get(key) or _PACK[key])
            return (cells * low, cells * high)
        if match := _CELL_TEMPERATURE.fullmatch(key):
            return chemistry.charging if match[1] == "charge" else chemistry.discharging
        if match := _CURRENT.fullmatch(key):
            return (0, self._rating(match[1], match[2], setting.step))
        return _ANY

    def _rating(self, subject: str, stage: str, step: float) -> float:
        """Return the highest current. Only its maker knows what a pack's parts can carry."""
        came_with = {key: value for key, value in self.first.items() if _CURRENT.fullmatch(key)}
        if stage == "fast_protection":
            return max(came_with.values(), default=math.inf)
        sustained = [v for key, v in came_with.items() if key.endswith("overcurrent_protection")]
        below_fast = came_with.get(f"{subject}fast_protection", math.inf) - step
        return min(
            max(sustained or came_with.values(), default=math.inf),
            max(below_fast, came_with.get(f"{subject}protection", 0)),
        )
