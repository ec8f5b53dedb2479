"""Knowing whether the pack that answers at an address is the one that always did."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from ..derived.cell_count import SURE
from ..model.reading import Marks

SERIALS = ("serial", "bms_serial", "pack_serial", "unique_id")
# They tell packs apart that have no serial number of their own.
RATINGS = tuple(
    f"{way}_overcurrent_{stage}"
    for way in ("charge", "discharge")
    for stage in ("protection", "fast_protection")
)


def differences(one: Marks, other: Marks) -> list[str]:
    """Name the marks that both have, and that differ."""
    return [name for name, value in one.items() if other.get(name, value) != value]


def serials(marks: Marks) -> Marks:
    """Return the serial numbers that are not blank."""
    return {name: marks[name] for name in SERIALS if marks.get(name)}


def is_same(one: Marks, other: Marks) -> bool:
    """Tell whether two sets of marks have something in common, and no difference."""
    return bool(one.keys() & other.keys()) and not differences(one, other)


class Recognition:
    """Holds the marks that are read against those of the pack that belongs here."""

    def __init__(self, known: Marks) -> None:
        """Keep the known marks up to date in place. One that is not among them is adopted."""
        self.known = known
        self.seen: Marks = {}
        # The known marks of the other packs on the bus.
        self.neighbours: Sequence[Marks] = ()
        self._ours: Collection[str] = ()
        self._doubted: dict[str, tuple[str | float, int]] = {}

    @property
    def differences(self) -> list[str]:
        """Name the marks by which this is another pack."""
        return differences(self.seen, self.known)

    @property
    def is_confirmed(self) -> bool:
        """Tell whether all known marks have been read again, and agree."""
        return self.known.items() <= self.seen.items()

    @property
    def in_doubt(self) -> bool:
        """Tell whether a live mark has a new value that may still be junk."""
        return bool(self._doubted)

    @property
    def is_anonymous(self) -> bool:
        """Tell whether the pack's serial numbers are blank, or those of a neighbour too."""
        own = serials(self.known)
        return not own or any(serials(other) == own for other in self.neighbours)

    def see(self, marks: Marks) -> list[str]:
        """Take in marks, and name those that are not what they last were."""
        marks = {name: value for name, value in marks.items() if name not in self._ours}
        news = differences(marks, self.known | self.seen)
        self.seen |= marks
        if not self.differences:
            self.known |= self.seen
        return news

    def see_live(self, marks: Marks, sure: Collection[str]) -> list[str]:
        """Take in a reading's marks. Unless it is sure, a new value has to repeat itself."""
        taken = {}
        for name, value in marks.items():
            last, times = self._doubted.pop(name, (value, 0))
            times = times + 1 if value == last else 1
            if name in sure or times >= SURE or value == self.seen.get(name, self.known.get(name)):
                taken[name] = value
            else:
                self._doubted[name] = value, times
        return [] if taken.items() <= self.seen.items() else self.see(taken)

    def see_ratings(self, settings: Mapping[str, float]) -> list[str]:
        """Take in the current limits, which are marks only of an anonymous pack."""
        if self.is_anonymous:
            return self.see({name: settings[name] for name in RATINGS if name in settings})
        self._forget(RATINGS)
        return []

    @contextmanager
    def changing(self, *names: str) -> Iterator[None]:
        """Change marks ourselves. Whatever they are afterwards is adopted."""
        self._ours = names
        try:
            yield
        finally:
            self._ours = ()
            self._forget(names)

    def _forget(self, names: Collection[str]) -> None:
        for name in names:
            self.known.pop(name, None)
            self.seen.pop(name, None)
