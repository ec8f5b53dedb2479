"""Finding the figures of an incident in the readings before it.

By the time that a pack reports a trip, its current has stopped and its cell has recovered.
"""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from ...model.chemistry import Chemistry
from ..extremes import cells_at
from .incident import Facts, Story
from .snapshots import Snapshot

# The seconds in which the cause of a trip is looked for. With slow polls it is looked for in the
# last few readings, but in none that is older than so many seconds.
LOOKS_BACK, FEWEST, OLDEST = 60.0, 3, 150.0
# Volts from a protection within which a cell is near it. A low cell falls much faster.
NEAR_LOW, NEAR_HIGH = 0.25, 0.05
# A cell that no reading shows within so many volts of its protection is not named.
UNSEEN_LOW, UNSEEN_HIGH = 0.45, 0.2
# Volts by which one cell has to stand out from the middle one.
STANDS_OUT = 0.2
# In %. From this charge on, a pack whose cells are all low may merely have been overloaded.
NOT_EMPTY = 25
# Volts above "nearly empty" up to which the other cells leave it open whether the pack is empty.
# There, a cell is weak if it stands out twice as far while the gauge shows at least so many %.
ALMOST_EMPTY, SOME_CHARGE = 0.05, 15
# Volts above their resting voltage that the other cells have in a full pack, whatever its gauge.
FULL_ABOVE_REST = 0.07
# Volts by which a cell can pass its protection in the moment that a sound board needs to trip.
USUAL_OVERSHOOT = 0.1


class CellLimits(NamedTuple):
    """The volts at which a pack's cells trip, as it states them or as is usual."""

    low: float
    high: float

    @classmethod
    def of(cls, settings: Mapping[str, float], chemistry: Chemistry) -> CellLimits:
        """Read a pack's settings."""
        low, high = chemistry.usual_protections
        return cls(
            settings.get("cell_undervoltage_protection", low),
            settings.get("cell_overvoltage_protection", high),
        )

    def are_near(self, snapshot: Snapshot) -> bool:
        """Tell whether a cell is about to trip. A high cell is so only while it may be charged."""
        if not (cells := snapshot.known_cells):
            return False
        may_rise = snapshot.values.get("current", 1) > 0
        return min(cells) <= self.low + NEAR_LOW or (
            may_rise and max(cells) >= self.high - NEAR_HIGH
        )


def _recent(snapshots: Sequence[Snapshot]) -> Sequence[Snapshot]:
    now = snapshots[-1].time
    count = sum(each.time >= now - LOOKS_BACK for each in snapshots)
    return [each for each in snapshots[-max(count, FEWEST) :] if each.time >= now - OLDEST]


def _strongest_current(snapshots: Sequence[Snapshot], sign: int = 0) -> float | None:
    """Return the size of the largest current in this direction, or in either."""
    currents = [each.values["current"] for each in snapshots if "current" in each.values]
    return max((abs(each) for each in currents if each * sign >= 0), default=None) or None


def _of_cell(recent: Sequence[Snapshot], sign: int) -> tuple[Facts, Snapshot]:
    """Return the highest cell with `sign` 1, or the lowest with -1, and when it was read."""
    pick = max if sign > 0 else min
    # Of equal readings the last one counts.
    at = max(reversed(range(len(recent))), key=lambda n: sign * pick(recent[n].known_cells))
    worst = recent[at]
    volts = pick(worst.known_cells)
    # A summary has no middle cell, only the opposite extreme.
    others = median(worst.known_cells) if worst.cells else pick(worst.known_cells, key=lambda v: -v)
    current = _strongest_current([worst], sign) or _strongest_current(recent[:at][-1:], sign)
    facts = Facts(Story.ALARM, cells_at(worst.cells, volts), volts, None, "V", current)
    facts.others = round(others, 2)
    return facts, worst


def _of_low_cell(recent: Sequence[Snapshot], limit: float, chemistry: Chemistry) -> Facts:
    facts, worst = _of_cell(recent, -1)
    volts, others = facts.value or 0, facts.others or 0
    soc = worst.values.get("soc", 0)
    is_in_doubt = others < chemistry.nearly_empty + ALMOST_EMPTY
    below = others - STANDS_OUT * (2 if is_in_doubt else 1)
    if volts > limit + UNSEEN_LOW:
        facts.story = Story.BETWEEN_READINGS
    elif volts <= below and (soc >= SOME_CHARGE or not is_in_doubt):
        facts.story, halfway = Story.WEAK_CELL, (volts + others) / 2
        cells = enumerate(worst.cells, 1)
        facts.cells = [n for n, cell in cells if cell is not None and cell <= min(below, halfway)]
    else:
        facts.story = Story.EMPTY_OR_OVERLOADED if soc >= NOT_EMPTY else Story.EMPTY
    return facts


def _of_high_cell(
    recent: Sequence[Snapshot], limit: float, chemistry: Chemistry, *, is_full: bool
) -> Facts:
    facts, _ = _of_cell(recent, 1)
    volts, others = facts.value or 0, facts.others or 0
    if volts > limit + USUAL_OVERSHOOT:
        facts.story = Story.OVERCHARGED
    elif is_full and others >= chemistry.resting + FULL_ABOVE_REST:
        facts.story = Story.FULL
    else:
        facts.story = Story.BETWEEN_READINGS if volts < limit - UNSEEN_HIGH else Story.CELL_AHEAD
    return facts


def _temperature(subject: str, recent: Sequence[Snapshot]) -> float | None:
    if subject.startswith("mosfet"):
        key, pick = "mosfet_temperature", max
    elif not subject.startswith(("charge", "discharge", "cell")):
        return None
    elif "under" in subject:
        key, pick = "cell_temperature_min", min
    else:
        key, pick = "cell_temperature_max", max
    return pick((each.values[key] for each in recent if key in each.values), default=None)


def explain_alarm(
    key: str,
    snapshots: Sequence[Snapshot],
    settings: Mapping[str, float],
    chemistry: Chemistry,
    *,
    is_full: bool,
) -> Facts:
    """Return what the readings say of a protection or a fault that the last of them reports."""
    recent, subject = _recent(snapshots), key.rpartition("_")[0]
    limits, with_cells = CellLimits.of(settings, chemistry), [e for e in recent if e.known_cells]
    is_of_pack = subject.startswith("pack_")
    if with_cells and subject in ("cell_undervoltage", "pack_undervoltage"):
        # The whole pack's protection trips while its cells are still well above their own.
        limit = chemistry.nearly_empty - UNSEEN_LOW if is_of_pack else limits.low
        facts = _of_low_cell(with_cells, limit, chemistry)
        facts.limit = settings.get("cell_undervoltage_protection")
    elif with_cells and (
        subject == "cell_overvoltage" or (subject == "pack_overvoltage" and is_full)
    ):
        facts = _of_high_cell(with_cells, limits.high, chemistry, is_full=is_full)
        facts.limit = settings.get("cell_overvoltage_protection")
    elif "overcurrent" in subject:
        amperes = _strongest_current(recent, 1 if subject.startswith("charge") else -1)
        story = Story.CURRENT if amperes else Story.ALARM
        facts = Facts(story, [], amperes, settings.get(f"{subject}_protection"), "A", amperes)
    elif "temperature" in subject and (degrees := _temperature(subject, recent)) is not None:
        limit_in_degrees = settings.get(f"{subject}_protection")
        facts = Facts(Story.TEMPERATURE, [], degrees, limit_in_degrees, "°C")
    else:
        # No poll sees the current of a short circuit, so the one before it would mislead.
        facts = Facts(Story.ALARM)
    return facts


def explain_silence(story: Story, last: Snapshot, limits: CellLimits) -> Facts:
    """Return what was last known: the cell that was nearest to a protection, and the current."""
    if not (cells := last.known_cells):
        return Facts(story, current=_strongest_current([last]))
    is_high = max(cells) >= limits.high - NEAR_HIGH and min(cells) > limits.low + NEAR_LOW
    facts, _ = _of_cell([last], 1 if is_high else -1)
    facts.story, facts.current = story, _strongest_current([last])
    # A sound cell is not to be marked as an offender.
    facts.cells = facts.cells if limits.are_near(last) else []
    return facts
