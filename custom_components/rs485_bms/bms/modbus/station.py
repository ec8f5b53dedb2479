"""The far end of an exchange, and the manners that it expects."""

from dataclasses import dataclass, field

from ..line.timing import Timing
from .frames import LengthForm


@dataclass(frozen=True, slots=True)
class Dialect:
    """How a protocol's packs behave on the wire. Times are in seconds."""

    gap: float = 0.0105
    timeout: float = 0.2
    forms: tuple[LengthForm, ...] = (LengthForm.STANDARD,)
    # The exception code by which a pack says that our request reached it damaged.
    bad_crc_code: int | None = None
    # The one with which it may refuse a write while it is locked.
    locked_code: int | None = None


@dataclass(slots=True)
class Station:
    """One address on the bus."""

    address: int
    dialect: Dialect
    # Settled by the first reply: with stray zeros behind it, a short reply in one
    # form passes for a longer one in another, CRC and all.
    form: LengthForm | None = None
    timing: Timing = field(default_factory=Timing)
    # Set while it answers so few registers that its replies have to share their sizes.
    is_cramped: bool = False

    @property
    def timeout(self) -> float:
        """Return the seconds within which its protocol has a reply begin."""
        return self.dialect.timeout

    @property
    def gap(self) -> float:
        """Return the seconds of silence that its protocol wants before a request."""
        return self.dialect.gap

    @property
    def forms(self) -> tuple[LengthForm, ...]:
        """Return the length forms that its next reply may have."""
        return (self.form,) if self.form else self.dialect.forms
