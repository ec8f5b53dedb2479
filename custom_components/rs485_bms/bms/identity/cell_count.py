"""How many cells a pack has in series: counted, implied by its limits, or guessed."""

from collections import Counter
from collections.abc import Mapping

from ..derived.streaks import Streaks
from ..model.chemistry import Chemistry
from ..model.reading import Reading
from ..protocols.setting import THRESHOLDS, Subject

# A pack's limit divided by its cell's gives the count only to within about this.
_RATIO_TOLERANCE = 0.35
_QUORUM = 3
_PAIRS = [
    (pack.key(stage), cell.key(stage))
    for pack, cell in (
        (Subject.PACK_OVERVOLTAGE, Subject.CELL_OVERVOLTAGE),
        (Subject.PACK_UNDERVOLTAGE, Subject.CELL_UNDERVOLTAGE),
    )
    for stage in THRESHOLDS
]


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
    for pack, cell in _PAIRS:
        if pack in settings and settings.get(cell):
            ratio = settings[pack] / settings[cell]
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

    def __init__(self, count: int | None) -> None:
        """Trust a count that was remembered."""
        self.count = count
        self._times_seen = 2 if count else 0
        self._streaks = Streaks()
        self._has_lasted = False

    def see(self, reading: Reading) -> None:
        """Take note of a new reading."""
        counted = reading.evidence.cell_count
        if counted and (reading.evidence.count_is_stated or not self.count):
            self.count = counted
        self._times_seen += bool(counted and counted == self.count)
        self._has_lasted = bool(self._streaks.lasting([counted]))

    def revise(self, reading: Reading, settings: Mapping[str, float]) -> None:
        """Take the reading's count if it is borne out."""
        counted, kept = reading.evidence.cell_count, self.count
        if not (counted and kept) or counted == kept:
            return
        implied = implied_cell_count(settings)
        if counted > kept:
            # Junk in an unused slot can stand in for a cell whose sense wire has broken.
            is_likely = not reading.verified
        else:
            unused = all(cell is None for cell in reading.cells[counted:])
            is_likely = implied != kept and (unused or self._times_seen < 2)
        if counted == implied or (self._has_lasted and is_likely):
            self.count, self._times_seen = counted, 2

    def is_settled(self, reading: Reading, settings: Mapping[str, float]) -> bool:
        """Tell whether this reading, or else the pack's limits, bear the count out."""
        counted = reading.evidence.cell_count
        return counted in (None, self.count) or implied_cell_count(settings) == self.count
