"""Telling a pack's chemistry from its cells and from its own limits."""

from collections.abc import Mapping
from statistics import median_low

from ..model.chemistry import LFP, NMC, Chemistry
from ..model.reading import Reading
from .cell_count import SURE

# Volts of the middle cell, which one that runs away does not move. Most cells of an
# LFP pack never get as high as this.
NMC_CELLS = 3.8
# An NMC cell is nearly empty here, which a gauge at over half and a light load rule out.
LFP_CELLS = 3.4
HALF_FULL = 50
LIGHT_LOAD = 0.3
# Volts of the middle one of a cell's overvoltage limits. No write of ours can cross these.
NMC_LIMITS = 3.95
LFP_LIMITS = 3.75

_UPPER_LIMITS = [f"cell_overvoltage_{stage}" for stage in ("alarm", "protection", "release")]


def by_cells(reading: Reading) -> Chemistry | None:
    """Return the chemistry that the cells show, if any."""
    cells = [cell for cell in reading.cells if cell]
    if len(cells) < 3:
        return None
    middle, values = median_low(cells), reading.values
    if middle >= NMC_CELLS:
        return NMC
    light = -(values.get("current") or 0) <= LIGHT_LOAD * (values.get("full_capacity") or 0)
    # Cells that are cut off to a coarse step may each be higher by that much.
    step = reading.details.get("cell_voltage_delta", {}).get("resolution")
    low = isinstance(step, float) and middle + step <= LFP_CELLS + 1e-6
    return LFP if low and light and (values.get("soc") or 0) >= HALF_FULL else None


def by_limits(settings: Mapping[str, float], reading: Reading | None = None) -> Chemistry | None:
    """Return the chemistry that the limits show, if any. One odd limit shows none."""
    limits = [settings[key] for key in _UPPER_LIMITS if key in settings]
    if len(limits) >= 2:
        if median_low(limits) >= NMC_LIMITS:
            return NMC
        fits = median_low(limits) <= LFP_LIMITS and max(limits) <= LFP.overvoltage[1]
        return LFP if fits else None
    # What a pack asks of its charger may be lowered for the moment, but not raised.
    if not (reading and reading.counted):
        return None
    asked = (reading.values.get("charge_voltage_limit") or 0) / reading.counted
    return NMC if NMC_LIMITS <= asked <= 4.5 else None


class ChemistryWatch:
    """Holds the signs of one pack against the chemistry that was chosen for it."""

    def __init__(self, chosen: Chemistry, overruled: list[str]) -> None:
        """Start with no sign. `overruled` names those that the owner has said are wrong."""
        self._chosen = chosen
        self._overruled = overruled
        # What the cells showed stays until they show otherwise: most of the time they show nothing.
        self._signs: dict[str, Chemistry | None] = {}
        self._last: Chemistry | None = None
        self._in_a_row = 0

    def reset(self) -> None:
        """Begin again, for another pack."""
        self._signs.clear()
        self._last, self._in_a_row = None, 0

    def see_cells(self, reading: Reading) -> None:
        """Take note of a new reading."""
        sign = by_cells(reading)
        self._in_a_row = self._in_a_row + 1 if sign is self._last else 1
        self._last = sign
        if sign and self._in_a_row >= SURE:
            self._enter("cells", sign)

    def see_limits(self, settings: Mapping[str, float], reading: Reading) -> None:
        """Take note of the settings."""
        if (sign := by_limits(settings, reading)) or settings:
            self._enter("limits", sign)

    def _enter(self, source: str, sign: Chemistry | None) -> None:
        self._signs[source] = sign
        if sign is self._chosen and source in self._overruled:
            self._overruled.remove(source)

    @property
    def has_signs(self) -> bool:
        """Tell whether enough has been seen to say that nothing contradicts."""
        return bool(self._signs)

    @property
    def in_doubt(self) -> bool:
        """Tell whether the last reading contradicts, though not yet often enough."""
        return self._last not in (None, self._chosen) and self._in_a_row < SURE

    @property
    def proven(self) -> Chemistry | None:
        """Return the chemistry that no owner can argue with."""
        return NMC if self._signs.get("cells") is NMC else None

    def against(self, chemistry: Chemistry) -> list[str]:
        """Name the signs that contradict a chemistry."""
        return [source for source, sign in self._signs.items() if sign not in (None, chemistry)]

    @property
    def contradiction(self) -> Chemistry | None:
        """Return the other chemistry, if the pack shows that."""
        for source in self.against(self._chosen):
            if source not in self._overruled or self.proven is self._signs[source]:
                return self._signs[source]
        return None
