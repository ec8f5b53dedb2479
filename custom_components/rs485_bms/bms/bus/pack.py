"""One pack: where it is, and what is known of it."""

import logging

from ..modbus.station import Station
from ..model.chemistry import Chemistry
from ..model.image import RegisterImage
from ..model.reading import Identity, Reading, Traits
from ..protocols.base import Protocol

_LOGGER = logging.getLogger(__name__)


class Pack:
    """A register image, and all that its protocol makes of it."""

    def __init__(
        self, name: str, address: int, protocol: Protocol, chemistry: Chemistry, traits: Traits
    ) -> None:
        """Start with nothing read."""
        self.name = name
        self.protocol = protocol
        self.chemistry = chemistry
        self.traits = traits
        self.station = Station(address, protocol.dialect)
        self.image = RegisterImage()
        # None while the pack is not there.
        self.reading: Reading | None = None
        self.read_at = 0.0
        self.identity = Identity()
        self.settings: dict[str, float] = {}
        self.lost = False

    def decode(self, now: float) -> bool:
        """Make a new reading of the image, and tell whether it held one."""
        reading = self.protocol.decode(self.image.words, self.traits)
        if reading.is_empty:
            return False
        self.reading, self.read_at = reading, now
        if self.lost:
            self.lost = False
            _LOGGER.info("%s is back", self.name)
        return True

    def decode_details(self) -> None:
        """Take the identity and the settings from the image."""
        # On another map these addresses hold something else.
        words = self.image.words if self.reading and self.reading.mapped else {}
        self.identity = self.protocol.identify(words)
        self.settings = self.protocol.read_settings(words)

    def lose(self, cause: object) -> bool:
        """Blank the pack, and tell whether that is news."""
        if self.lost:
            return False
        self.lost = True
        self.reading = None
        self.settings = {}
        _LOGGER.warning("%s is unavailable: %s", self.name, cause)
        return True
