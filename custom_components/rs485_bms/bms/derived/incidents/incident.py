"""An incident, and which of a pack's incidents are kept."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum, auto
from uuid import uuid4

PACK_LOST = "pack_lost"
# The most incidents of one device, and the most characters of their samples. Together with its
# trace, that keeps a device's files under 1 MB.
MOST_KEPT, MOST_CHARACTERS = 20, 700_000
# Of the trips that a board makes at every full charge.
MOST_AT_FULL = 3


class Story(StrEnum):
    """What the readings show to have happened. Each has a sentence of its own."""

    WEAK_CELL = auto()
    EMPTY = auto()
    EMPTY_OR_OVERLOADED = auto()
    CELL_AHEAD = auto()
    FULL = auto()
    # A cell was far above its protection when that tripped.
    OVERCHARGED = auto()
    # A cell's protection has tripped, but no reading shows a cell near it.
    BETWEEN_READINGS = auto()
    CURRENT = auto()
    TEMPERATURE = auto()
    ALARM = auto()
    PROTECTION_FAILED = auto()
    PACK_SILENT = auto()
    BUS_SILENT = auto()
    # Home Assistant has stopped without warning, while the pack was in danger.
    INTERRUPTED = auto()


@dataclass(slots=True)
class Facts:
    """The figures of an incident's sentence."""

    story: Story
    cells: list[int] = field(default_factory=list)
    # The volts, amperes or °C that were reached, the pack's own limit for them, and their unit.
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
    current: float | None = None
    # The volts of the middle cell.
    others: float | None = None
    # Of a failed protection.
    cause: str | None = None

    @property
    def blamed_cells(self) -> list[int]:
        """Return the cells that are at fault, which a cell that is merely the first is not."""
        is_at_fault = self.story in (Story.WEAK_CELL, Story.CELL_AHEAD, Story.OVERCHARGED)
        return self.cells if is_at_fault else []


@dataclass(eq=False, slots=True)
class Incident:
    """One trip, fault, failed protection or loss, with the readings around it."""

    # The alarms that came in one reading, the most telling first.
    keys: list[str]
    # A Unix time.
    time: float
    facts: Facts
    # As `snapshots.to_text` writes them, in seconds from `time`.
    samples: str
    # The packs of one silent bus each keep the incident under the same id.
    id: str = field(default_factory=lambda: uuid4().hex)
    # The id of the pack's record.
    pack: str = ""
    # How often it has come again before things calmed down.
    repeats: int = 0
    # The board did the same at an earlier full charge, so it is kept without a word.
    is_routine: bool = False
    # Home Assistant has kept running for long enough to send its notification.
    is_told: bool = False
    is_dismissed: bool = False

    @property
    def kind(self) -> str:
        """Return what it has in common with others of its sort."""
        return Story.FULL if self.facts.story is Story.FULL else self.keys[0]


def add_incident(kept: list[Incident], incident: Incident) -> None:
    """Keep a new incident last, and make room for it."""
    at_full = [each for each in kept if each.kind == Story.FULL and each.pack == incident.pack]
    if incident.kind == Story.FULL and at_full:
        incident.is_routine = incident.is_told = True
        # The first one stays, since the owner may not have seen it yet.
        for old in at_full[1 : len(at_full) + 2 - MOST_AT_FULL]:
            kept.remove(old)
    kept.append(incident)
    make_room(kept)


def make_room(kept: list[Incident]) -> None:
    """Drop the oldest of the commonest kind, so that nothing frequent buries what is rare."""
    while len(kept) > MOST_KEPT or sum(len(each.samples) for each in kept) > MOST_CHARACTERS:
        kinds = Counter(each.kind for each in kept)
        kept.remove(max(kept[:-1] or kept, key=lambda each: kinds[each.kind]))
