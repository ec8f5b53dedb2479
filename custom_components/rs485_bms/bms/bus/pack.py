"""One pack: where it is, and what is known of it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
import logging

from ..derived.cell_count import CellCounter, implied_cell_count
from ..derived.chemistry_signs import ChemistryWatch
from ..derived.current_check import CurrentCheck
from ..modbus.station import Station
from ..model.chemistry import Chemistry
from ..model.errors import RejectedError
from ..model.image import RegisterImage, Words
from ..model.reading import Identity, Marks, Reading, Traits
from ..protocols.base import Protocol
from .recognition import Recognition, differences, serials

_LOGGER = logging.getLogger(__name__)

# Between two polls, one pack's values move less than this.
_STEADY = {"cycles": 1, "soc": 10, "design_capacity": 0}
_STEADY_CAPACITY = 0.02


def _jumps(last: Reading, reading: Reading) -> bool:
    """Tell whether two readings in a row look like those of two packs."""
    most = _STEADY | {"full_capacity": _STEADY_CAPACITY * (last.values.get("full_capacity") or 0)}
    other = reading.counted not in (None, last.counted) or reading.marks != last.marks
    return other or any(
        abs(new - old) > limit
        for key, limit in most.items()
        if (old := last.values.get(key)) is not None
        and (new := reading.values.get(key)) is not None
    )


def _is_plausible(reading: Reading) -> bool:
    design, full = map(reading.values.get, ("design_capacity", "full_capacity"))
    return bool(design and full and 0.5 <= full / design <= 1.5)


def is_ascii(packs: Iterable[Pack]) -> bool:
    """Tell the wire format of a bus, which all of its packs share."""
    return any(pack.protocol.is_ascii for pack in packs)


class Pack:
    """A register image, and all that its protocol makes of it."""

    def __init__(
        self,
        name: str,
        address: int,
        protocol: Protocol,
        chemistry: Chemistry,
        traits: Traits,
        known: Marks | None = None,
        overruled: list[str] | None = None,
    ) -> None:
        """Start with nothing read, but with what is known of the pack that belongs here."""
        self.name = name
        self.protocol = protocol.at(address)
        self.chemistry = chemistry
        self.traits = traits
        self.station = Station(address, protocol.dialect)
        self.image = RegisterImage()
        self.recognition = Recognition({} if known is None else known)
        self.chemistry_watch = ChemistryWatch(chemistry, [] if overruled is None else overruled)
        self.current_check = CurrentCheck()
        # None while the pack is not there.
        self.reading: Reading | None = None
        self.read_at = 0.0
        self.identity = Identity()
        self.settings: dict[str, float] = {}
        # The subjects whose protection can be switched off, and whether it is on.
        self.protections: dict[str, bool] = {}
        self.lost = False
        # How often another pack has turned up here.
        self.arrivals = 0
        # Set when the live values hint at another pack, until its names have been read.
        self.suspect = False
        self._whole_protocol = protocol
        self._counter = CellCounter(traits)
        # When its live values were last sent, as opposed to decoded.
        self.sampled_at: float | None = None

    def decode(self, now: float) -> bool:
        """Make a new reading of the image, and tell whether it held one."""
        reading = self.protocol.decode(self.image.words, self.traits)
        if reading.is_empty:
            return False
        last, self.reading, self.read_at = self.reading, reading, now
        if self.lost:
            self.lost = False
            _LOGGER.info("%s is back", self.name)
        # A listener decodes the same words again whenever it overhears others.
        sampled_at = self.image.times.get(self.protocol.probe.start, now)
        if sampled_at != self.sampled_at:
            self.sampled_at = sampled_at
            self.suspect |= _jumps(last, reading) if last else self._contradicts(reading)
            self._counter.see(reading)
            self._revise_cell_count()
            self.chemistry_watch.see_cells(reading)
            if reading.current_scale:
                if last is None:
                    self.current_check.interrupt()
                self.current_check.see(reading, now)
            first = "design_capacity" not in self.recognition.known and _is_plausible(reading)
            sure = [*reading.marks, *["design_capacity"] * first]
            self._meet(self.recognition.see_live(self._live_marks(), sure))
        return True

    def decode_details(self) -> None:
        """Take the identity and the settings from the image."""
        protocol, recognition = self.protocol, self.recognition
        # On another map these addresses hold something else.
        words = self.image.words if self.reading and self.reading.mapped else {}
        names = self.image.words if self.reading and self.reading.named else words
        self.identity = protocol.identify(names)
        if news := recognition.see(protocol.marks(names)):
            for block in (*protocol.settings_blocks, *protocol.slow_blocks):
                self.image.forget(block.addresses)
        self.settings = protocol.read_settings(words)
        self.protections = protocol.read_protections(words)
        self._meet(news + recognition.see_ratings(self.settings))
        self._revise_cell_count()
        if self.reading:
            self.chemistry_watch.see_limits(self.settings, self.reading)
            if (count := self.reading.counted) and count == implied_cell_count(self.settings):
                self._meet(recognition.see_live({"cell_count": count}, ["cell_count"]))

    @property
    def names_are_newest(self) -> bool:
        """Tell whether the names, if it has any, were read after the settings."""
        times, protocol = self.image.times, self.protocol
        names, settings = (
            max(
                (times[block.start] for block in blocks if block.start in self.image.words),
                default=0,
            )
            for blocks in (protocol.identity_blocks, protocol.settings_blocks)
        )
        return names >= settings or not (names or serials(self.recognition.known))

    @property
    def is_confirmed(self) -> bool:
        """Tell whether all known marks that can be read here have been, and agree."""
        recognition = self.recognition
        nameless = not self.protocol.identity_blocks and recognition.seen
        return recognition.is_confirmed or bool(nameless and not recognition.differences)

    @property
    def truer_scale(self) -> float | None:
        """Return the current's scale by the change in charge, if that is not the one in use."""
        scale, factor = self.reading and self.reading.current_scale, self.current_check.factor
        truer = round(scale * factor, 3) if scale and factor and factor != 1 else None
        return truer if truer in self.protocol.current_scales else None

    def require[T](self, feature: T | None) -> T:
        """Return something of its protocol, or refuse if it lacks that."""
        if feature is not None:
            return feature
        if self.protocol is not self._whole_protocol:
            raise RejectedError("not_cabled")
        raise RejectedError("not_supported", protocol=self.protocol.name)

    def would_stay(self, words: Words) -> bool:
        """Tell whether these registers, in place of the image's, make a reading like the last."""
        reading = self.protocol.decode({**self.image.words, **words}, deepcopy(self.traits))
        return bool(self.reading and reading.verified and not _jumps(self.reading, reading))

    @contextmanager
    def changing(self, *marks: str) -> Iterator[None]:
        """Change marks ourselves, which makes it no other pack. The image has to follow."""
        try:
            with self.recognition.changing(*marks):
                yield
        finally:
            self.decode_details()

    def _live_marks(self) -> Marks:
        marks: Marks = {}
        if reading := self.reading:
            marks |= reading.marks
            if capacity := reading.values.get("design_capacity"):
                marks["design_capacity"] = capacity
            if reading.counted and reading.counted == self.traits.cell_count:
                marks["cell_count"] = reading.counted
        return marks

    def _contradicts(self, reading: Reading) -> bool:
        miscounted = reading.counted not in (None, self.traits.cell_count)
        return miscounted or bool(differences(self._live_marks(), self.recognition.known))

    def _revise_cell_count(self) -> None:
        if self.reading and self._counter.revise(self.reading, self.settings):
            self._decode_again()

    def _decode_again(self) -> None:
        reading = self.protocol.decode(self.image.words, self.traits)
        if self.reading and not reading.is_empty:
            self.reading = reading

    def _meet(self, news: list[str]) -> None:
        """If these marks have changed, drop all that was learnt from the pack before."""
        if not news:
            return
        self.arrivals += 1
        self.chemistry_watch.reset()
        self.current_check = CurrentCheck()
        traits, recognition = self.traits, self.recognition
        traits.probes.clear()
        if news != ["cell_count"]:
            is_back = set(recognition.differences) <= {"cell_count"}
            count = recognition.known.get("cell_count") if is_back else None
            traits.cell_count = int(count) if count else None
            self._counter = CellCounter(traits)
        self._decode_again()
        marks = self._live_marks()
        recognition.see_live(marks, marks)

    def lose(self, cause: object) -> bool:
        """Blank the pack, and tell whether that is news."""
        if self.lost:
            return False
        self.lost = True
        self.reading = None
        self.settings, self.protections = {}, {}
        _LOGGER.warning("%s is unavailable: %s", self.name, cause)
        return True
