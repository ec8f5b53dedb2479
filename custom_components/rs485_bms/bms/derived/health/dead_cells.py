"""Cells far below the others, of which the BMS says nothing."""

from statistics import median

from ...model.reading import Reading
from ..streaks import Streaks
from .findings import Advice, Finding

# Volts below the median. An empty cell can be the first of these below others that are not.
FAR, VERY_FAR = 0.5, 0.8
# The volts and the charge from which the others are clearly not empty.
HALF_FULL, HALF_FULL_SOC = 3.25, 40
# With one of these the BMS has told the owner.
TOLD = ("cell_undervoltage_warning", "cell_undervoltage_tripped", "cell_fault")


class DeadCells:
    """Names a cell after three readings, and clears it after three."""

    def __init__(self) -> None:
        """Start with none."""
        self.findings: list[Finding] = []
        # The cells that are far down in the last reading, told of or not.
        self.down: list[int] = []
        self._named: dict[int, Finding] = {}
        self._changing = Streaks()

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        self._changing.interrupt()

    def see(self, reading: Reading) -> None:
        """Take in a reading."""
        if not (known := [cell for cell in reading.cells if cell is not None]):
            return
        if not self._named and max(known) - min(known) < FAR:
            self.down = []
            self._changing.interrupt()
            return
        level, cells = median(known), dict(enumerate(reading.cells, 1))
        is_charged = level >= HALF_FULL and (reading.values.get("soc") or 0) >= HALF_FULL_SOC
        limit = level - (FAR if is_charged else VERY_FAR)
        self.down = [n for n, cell in cells.items() if cell is not None and cell < limit]
        is_told = any(map(reading.alarms.get, TOLD))
        changing = [n for n in self.down if n not in self._named and not is_told]
        # A cell that has no value for now has not been seen to be sound.
        changing += (
            n for n in self._named if (cell := cells.get(n, level)) and cell > level - FAR / 2
        )
        for number in self._changing.lasting(changing):
            if self._named.pop(number, None) is None:
                volts = round(cells[number] or 0, 2), round(level, 2)
                self._named[number] = Finding(Advice.CELL_DEAD, [number], *volts)
            self._changing.forget(number)
            self.findings = list(self._named.values())
