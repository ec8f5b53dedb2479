"""How many cells a pack has in series: counted, implied by its limits, or guessed."""

from collections import Counter
from collections.abc import Mapping

from ..model.chemistry import Chemistry
from ..model.reading import Reading, Traits

# So many readings in a row are no longer junk.
SURE = 3
# A pack's limit divided by its cell's gives the count only to within about this.
_RATIO_TOLERANCE = 0.35
_QUORUM = 3


def guess_cell_count(values: Mapping[str, float | None], chemistry: Chemistry) -> int | None:
    """Return the cells in series of a pack that does not say."""
    if limit := values.get("charge_voltage_limit"):
        cells = limit / chemistry.charged
    elif voltage := values.get("voltage"):
        cells = voltage / chemistry.resting
    else:
        return None
    usual = min(chemistry.usual_counts, key=lambda count: abs(count - cells))
    return usual if abs(cells / usual - 1) < 0.15 else max(round(cells), 1)


def implied_cell_count(settings: Mapping[str, float], rival: int | None = None) -> int | None:
    """Return the count on which most pairs of a pack's and a cell's limit agree.

    It has to have more of them behind it than a rival count.
    """
    votes: Counter[int | None] = Counter()
    for key, value in settings.items():
        cell = settings.get(key.replace("pack_", "cell_"))
        if key.startswith("pack_") and not key.endswith("_delay") and cell:
            ratio = value / cell
            votes[round(ratio)] += abs(ratio - round(ratio)) <= _RATIO_TOLERANCE
    for count, agreeing in votes.most_common(1):
        if agreeing >= _QUORUM and agreeing > votes[rival]:
            return count
    return None


class CellCounter:
    """Decides when readings that count other cells than before are right.

    A last cell that has collapsed reads just like a pack with one cell less. So a
    count falls only if the pack's limits agree, or if it rested on a single reading.
    """

    def __init__(self, traits: Traits) -> None:
        """Trust a count that was remembered."""
        self._traits = traits
        self._agreeing = SURE if traits.cell_count else 0
        self._last: int | None = None
        self._in_a_row = 0

    def see(self, reading: Reading) -> None:
        """Take note of a new reading."""
        self._agreeing += reading.counted == self._traits.cell_count
        self._in_a_row = self._in_a_row + 1 if reading.counted == self._last else 1
        self._last = reading.counted

    def revise(self, reading: Reading, settings: Mapping[str, float]) -> bool:
        """Take the reading's count if it is borne out, and tell whether that is a change."""
        counted, kept = reading.counted, self._traits.cell_count
        if not (counted and kept) or counted == kept:
            return False
        implied = implied_cell_count(settings)
        unused = all(cell is None for cell in reading.cells[counted:])
        shaky = implied != kept and (unused or self._agreeing < 2)
        if counted == implied or (self._in_a_row >= SURE and (counted > kept or shaky)):
            self._traits.cell_count, self._agreeing = counted, SURE
            return True
        return False
