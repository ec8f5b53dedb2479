"""How far each setting may go on one pack."""

from collections.abc import Mapping
from dataclasses import dataclass
import math
import re

from ..model.chemistry import Chemistry, Range
from ..model.errors import RejectedError
from ..protocols.setting import Setting

_CELL = re.compile(r"cell_\w+voltage_(?!delay)\w+|balance_start_voltage|sleep_cell_voltage")
_PACK = re.compile(r"pack_\w+voltage_(?!delay)\w+|full_charge_voltage")
_CURRENT = re.compile(r"\w+_overcurrent_(alarm|protection|fast_protection)")
_CHARGING = re.compile(r"charge_\w+temperature_\w+")
_DISCHARGING = re.compile(r"discharge_\w+temperature_\w+")


@dataclass(frozen=True, slots=True)
class Limits:
    """The safe ranges of one pack."""

    chemistry: Chemistry
    cell_count: int | None
    # Its settings when it was first seen.
    first: Mapping[str, float]

    def range(self, setting: Setting) -> Range:
        """Return the lowest and highest safe value that the register can hold."""
        low, high = self._safe(setting.key)
        low, high = max(low, setting.bounds[0]), min(high, setting.bounds[1])
        # Inwards to the step, with room for binary fractions.
        return (
            round(math.ceil(low / setting.step - 1e-6) * setting.step, 3),
            round(math.floor(high / setting.step + 1e-6) * setting.step, 3),
        )

    def _safe(self, key: str) -> Range:
        chemistry = self.chemistry
        if _CELL.fullmatch(key):
            return chemistry.voltage
        if _PACK.fullmatch(key) and self.cell_count:
            return (self.cell_count * chemistry.voltage[0], self.cell_count * chemistry.voltage[1])
        if _CHARGING.fullmatch(key):
            return chemistry.charging
        if _DISCHARGING.fullmatch(key):
            return chemistry.discharging
        if _CURRENT.fullmatch(key):
            # Only its maker knows what the pack's MOSFETs and wires can carry.
            rated = [value for name, value in self.first.items() if _CURRENT.fullmatch(name)]
            return (0, max(rated, default=math.inf))
        return (-math.inf, math.inf)

    def check(self, setting: Setting, value: float) -> None:
        """Refuse a value outside the range, unless the pack came with it."""
        low, high = self.range(setting)
        if not low <= value <= high and value != self.first.get(setting.key):
            raise RejectedError(
                "out_of_limits",
                setting=setting.key,
                value=setting.show(value),
                lowest=setting.show(low),
                highest=setting.show(high),
            )
