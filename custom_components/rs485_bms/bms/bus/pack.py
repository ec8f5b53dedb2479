"""One address on a bus: what the pack there has said, and what that decodes to."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
import logging
import math

from ..identity.record import SCALES, DeviceRecords
from ..identity.tracker import IdentityTracker, SlowValues, looks_like_two_packs
from ..model.chemistry import Chemistry
from ..model.errors import RejectedError
from ..model.image import Image, Words
from ..model.profile import Fingerprint, Profile
from ..model.reading import Nameplate, Part, Reading
from ..protocols.base import Protocol, Read
from ..protocols.setting import Subject

_LOGGER = logging.getLogger(__name__)
_DECODED_WITH = ("chemistry", "cell_count", *SCALES, "scale_is_unknown", "model")


def _decodes_alike(one: Profile, other: Profile) -> bool:
    """Tell whether two profiles differ only in what a reading has passed on to the next."""
    return one is other or all(getattr(one, name) == getattr(other, name) for name in _DECODED_WITH)


class Pack:
    """An image, and all that its protocol makes of it."""

    def __init__(
        self, name: str, address: int, protocol: Protocol, identity: IdentityTracker | None = None
    ) -> None:
        """Start with nothing read. Without a tracker, nothing is known of the pack either."""
        self.name = name
        self.protocol = protocol.at(address)
        self.identity = identity or IdentityTracker(DeviceRecords(), self.protocol, address)
        self.address = address
        self.image: Image = Image()
        # None while the pack is not there.
        self.reading: Reading | None = None
        self.read_at = 0.0
        # When its live values were last sent, as opposed to decoded.
        self.sampled_at: float | None = None
        self.nameplate = Nameplate()
        self.settings: dict[str, float] = {}
        # Set until the settings have been asked for, so that having none means something.
        self.awaits_settings = False
        # Set by whoever needs to know that they still hold.
        self.wants_settings = False
        # The subjects whose protection can be switched off, and whether it is on.
        self.protections: dict[Subject, bool] = {}
        self.lost = False
        self._whole_protocol = protocol

    @property
    def chemistry(self) -> Chemistry:
        """Return the chemistry of the pack that answers."""
        return self.identity.profile.chemistry

    @property
    def cell_count(self) -> int | None:
        """Return its cells in series, if it reports them."""
        return self.identity.profile.cell_count

    @property
    def parts_sent_at(self) -> dict[Part, float]:
        """Return when those parts of the reading were sent that may be older than its current."""
        times = self.image.times
        return {part: times[key] for part, key in self.protocol.parts.items() if key in times}

    def decode(self, now: float) -> bool:
        """Make a new reading of the image, and tell whether it held one."""
        reading = self.protocol.decode(self.image.said, self.identity.profile)
        if reading.is_empty:
            return False
        self.reading, self.read_at = reading, now
        if self.lost:
            self.lost = False
            _LOGGER.info("%s is back", self.name)
        # A listener decodes the same words again whenever it overhears others.
        sampled_at = self.image.times.get(self.protocol.probe.keys[0], now)
        if sampled_at != self.sampled_at:
            self.sampled_at = sampled_at
            with self._observing():
                self.identity.see_reading(reading, now)
        return True

    def decode_details(self) -> None:
        """Take the names and the settings from the image."""
        protocol = self.protocol
        # On another map these addresses hold something else.
        words = self.image.said if self.reading and self.reading.mapped else {}
        names = self.image.said if self.reading and self.reading.named else words
        self.nameplate = protocol.identify(names)
        self.see_names(fingerprint := protocol.fingerprint(names))
        self.settings = protocol.read_settings(words)
        self.protections = protocol.read_protections(words)
        details = SlowValues(
            fingerprint,
            None if self.awaits_settings and not self.settings else self.settings,
            self._read_at(protocol.identity_blocks),
            self._read_at(protocol.settings_blocks),
            self.nameplate.manufacturer,
        )
        with self._observing(keeps_settings=True):
            self.identity.see_details(details)

    def see_names(self, names: Fingerprint) -> None:
        """Pass on names that were read, or found to be missing."""
        with self._observing():
            self.identity.see_names(names)

    def _read_at(self, blocks: Sequence[Read]) -> float:
        read = (
            self.image.times[each.keys[0]] for each in blocks if each.keys[0] in self.image.said
        )
        return max(read, default=-math.inf)

    @contextmanager
    def _observing(self, *, keeps_settings: bool = False) -> Iterator[None]:
        """Decode again if an observation changes the profile, or shows another pack."""
        identity = self.identity
        record, profile = identity.record, identity.profile
        yield
        if identity.record is not record and not keeps_settings:
            self._forget_settings()
        while identity.record is not record or not _decodes_alike(profile, identity.profile):
            is_first = identity.record is not record
            record, profile = identity.record, identity.profile
            reading = self.protocol.decode(self.image.said, profile)
            if self.reading and not reading.is_empty:
                self.reading = reading
                identity.see_again(reading, is_first=is_first)

    def _forget_settings(self) -> None:
        for block in (*self.protocol.settings_blocks, *self.protocol.slow_blocks):
            self.image.forget(block.keys)
        self.settings, self.protections = {}, {}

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
        reading = self.protocol.decode({**self.image.said, **words}, self.identity.profile)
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

    def lose(self, cause: object) -> bool:
        """Blank the pack, and tell whether that is news."""
        if self.lost:
            return False
        self.lost = True
        self.reading = None
        self.settings, self.protections = {}, {}
        self.identity.see_absence()
        _LOGGER.warning("%s is unavailable: %s", self.name, cause)
        return True
