"""One address on a bus: what the pack there has said, and what that decodes to."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
import logging
import math

from ..identity.profiler import Profiler
from ..identity.record import SCALES, DeviceRecords
from ..identity.tracker import IdentityTracker, SlowValues, looks_like_two_packs
from ..model.chemistry import Chemistry
from ..model.errors import RejectedError
from ..model.image import Image, Words
from ..model.profile import Profile
from ..model.reading import Nameplate, Part, Reading
from ..protocols.base import Protocol, Read
from .pack_state import PackState, ReadSchedule

_LOGGER = logging.getLogger(__name__)
_SCALED_BY = (*SCALES, "scale_is_unknown", "model")


class Decoded(IntEnum):
    """What an image has made."""

    NOTHING = 0
    READING = 1
    # A reading that hints at another pack, which only the names and the limits can settle.
    SUSPECT_READING = 2


class Pack:
    """An address, and the state of the pack that answers there."""

    def __init__(
        self, name: str, address: int, protocol: Protocol, identity: IdentityTracker | None = None
    ) -> None:
        """Start with nothing read. Without a tracker, nothing is known of the pack either."""
        self.name = name
        self.protocol = protocol.at(address)
        self.identity = identity or IdentityTracker(DeviceRecords(), self.protocol, address)
        self.address = address
        # None while the pack is not there.
        self.reading: Reading | None = None
        self.read_at = 0.0
        self.nameplate = Nameplate()
        self.lost = False
        # It fell silent at rest, as its make does by design.
        self.is_asleep = False
        self._whole_protocol = protocol
        self._state = PackState(self.identity.profiler, Image())
        # The latest reading, even if it was rejected, and what it was decoded with.
        self._decoded: tuple[Reading, Profiler, Profile] | None = None

    @property
    def state(self) -> PackState:
        """Return the state of the pack that answers, which is a new one after each change."""
        if self._state.profiler is not self.identity.profiler:
            image, protocol = self._state.image, self.protocol
            # A change shows in the live values and the names, so those are the new pack's.
            for read in (*protocol.settings_blocks, *protocol.slow_blocks):
                image.forget(read.keys)
            self._state = PackState(self.identity.profiler, image)
        return self._state

    @property
    def image(self) -> Image:
        """Return what the pack has said."""
        return self.state.image

    @property
    def settings(self) -> dict[str, float]:
        """Return its settings, as they were last read."""
        return self.state.settings

    @property
    def chemistry(self) -> Chemistry:
        """Return the chemistry of the pack that answers."""
        return self.identity.profiler.profile.chemistry

    @property
    def cell_count(self) -> int | None:
        """Return its cells in series, if it reports them."""
        return self.identity.profiler.profile.cell_count

    @property
    def parts_sent_at(self) -> dict[Part, float]:
        """Return when those parts of the reading were sent that may be older than its current."""
        times = self.image.times
        return {part: times[key] for part, key in self.protocol.parts.items() if key in times}

    @property
    def is_outdated(self) -> bool:
        """Tell whether the latest reading was decoded for another pack, cell count or scale."""
        if self._decoded is None:
            return False
        reading, profiler, old = self._decoded
        new, evidence = profiler.profile, reading.evidence
        has_own_count = evidence.count_is_stated or old.cell_count is None
        counts = (old.cell_count, evidence.cell_count if has_own_count else old.cell_count)
        is_rescaled = evidence.counts is not None or old.scale_is_unknown
        is_rescaled &= any(getattr(old, name) != getattr(new, name) for name in _SCALED_BY)
        return profiler is not self.identity.profiler or new.cell_count not in counts or is_rescaled

    def decode(self, now: float) -> Decoded:
        """Make a reading of the image. One that turns out to be outdated is not kept."""
        state = self.state
        reading = self.protocol.decode(state.image.said, state.profiler.profile)
        if reading.is_empty:
            return Decoded.NOTHING
        self._decoded, is_suspect = (reading, state.profiler, state.profiler.profile), False
        # A listener decodes the same words again whenever it overhears others.
        sampled_at = state.image.time_of(self.protocol.probe.keys) or now
        if sampled_at != state.sampled_at:
            state.sampled_at = sampled_at
            is_suspect = self.identity.see_reading(reading, now)
        if not self.is_outdated:
            self.reading, self.read_at = reading, now
            if self.lost:
                self.lost = self.is_asleep = False
                _LOGGER.info("%s is back", self.name)
        return Decoded.SUSPECT_READING if is_suspect else Decoded.READING

    def decode_details(self) -> None:
        """Take the names and the settings from the image."""
        protocol, identity = self.protocol, self.identity
        # On another map these addresses hold something else.
        words = self.image.said if self.reading and self.reading.mapped else {}
        names = self.image.said if self.reading and self.reading.named else words
        self.nameplate = protocol.identify(names)
        identity.see_names(fingerprint := protocol.fingerprint(names))
        # If the names are another pack's, its new state has dropped the settings from the words.
        state = self.state
        settings = protocol.read_settings(words)
        is_read = protocol.settings_blocks in state.schedule.was_read or identity.is_overheard
        identity.see_details(
            SlowValues(
                fingerprint,
                settings if settings or is_read or not protocol.settings else None,
                self._read_at(protocol.identity_blocks),
                self._read_at(protocol.settings_blocks),
                self.nameplate.manufacturer,
            )
        )
        if state.profiler is not identity.profiler:
            # It is these very settings that have shown another pack, so they are that pack's.
            self._state = PackState(identity.profiler, state.image)
        self.state.settings, self.state.protections = settings, protocol.read_protections(words)

    def _read_at(self, reads: Sequence[Read]) -> float:
        times = (self.image.time_of(each.keys) for each in reads)
        return max(filter(None, times), default=-math.inf)

    def require_feature[T](self, feature: T | None) -> T:
        """Return something of its protocol, or refuse if it lacks that."""
        if feature is not None:
            return feature
        if self.protocol.settings is not self._whole_protocol.settings:
            raise RejectedError("not_cabled")
        raise RejectedError("not_supported", protocol=self.protocol.name)

    def looks_like_same_pack(self, words: Words) -> bool:
        """Tell whether these registers, in place of the image's, make a reading like the last."""
        last = self.reading
        reading = self.protocol.decode({**self.image.said, **words}, self.identity.profiler.profile)
        # Cells that no longer add up to the new voltage may be another pack's.
        is_counted = reading.verified and reading.evidence.cell_count
        return bool(last and is_counted and not looks_like_two_packs(last, reading))

    @contextmanager
    def changing(self, names: Collection[str]) -> Iterator[None]:
        """Change values of the fingerprint ourselves, which makes it no other pack."""
        with self.identity.changing(names):
            try:
                yield
            finally:
                self.decode_details()

    def lose(self, cause: object, *, may_sleep: bool = False) -> bool:
        """Blank the pack, and tell whether that is news. With `may_sleep` the link is sound."""
        if self.lost:
            return False
        # A pack that has switched itself off is not resting, and its silence is bad news.
        last = self.reading
        is_resting = bool(last and last.is_at_rest and not last.flags.get("problem"))
        self.lost, self.is_asleep = True, may_sleep and is_resting and self.protocol.sleeps_at_rest
        self.reading = self._decoded = None
        # The pack that returns may have other firmware, so all is read anew.
        state = self.state
        state.settings, state.protections, state.schedule = {}, {}, ReadSchedule()
        self.identity.see_absence()
        if self.is_asleep:
            _LOGGER.info("%s has probably gone to sleep at rest. A current wakes it", self.name)
        else:
            _LOGGER.warning("%s is unavailable: %s", self.name, cause)
        return True
