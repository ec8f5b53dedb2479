"""One setting, and how its register codes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from enum import Enum, auto

# Wider than any limit, so that a value set by other means still shows.
_SHOWN_TEMPERATURES = (-100, 200)


class Sign(Enum):
    """How a register treats the sign."""

    UNSIGNED = auto()
    SIGNED = auto()
    # Written positive, but some packs read it back negative.
    READS_NEGATIVE = auto()
    # Negative in the pack, positive to the user.
    HELD_NEGATIVE = auto()


@dataclass(frozen=True, slots=True)
class Setting:
    """A writable register, in the unit that users see."""

    key: str
    register: int
    unit: str
    step: float
    # What the register or the vendor allows. Not a safe range.
    bounds: tuple[float, float]
    sign: Sign = Sign.UNSIGNED
    # Only some of the protocol's packs have it.
    optional: bool = False

    def decode(self, word: int | None) -> float | None:
        """Return the value in a register, unless it is unset."""
        if word is None or (word == 0xFFFF and self.sign is not Sign.SIGNED):
            return None
        if self.sign is not Sign.UNSIGNED and word & 0x8000:
            word -= 0x10000
        if self.sign is not Sign.SIGNED:
            return round(abs(word) * self.step, 3)
        value = round(word * self.step, 3)
        return value if _SHOWN_TEMPERATURES[0] <= value <= _SHOWN_TEMPERATURES[1] else None

    def encode(self, value: float, held: int) -> int:
        """Return the word for a value, given the word that the register holds."""
        steps = self._steps(value)
        # A pack that keeps a positive number there, against the document, gets one.
        if self.sign is Sign.HELD_NEGATIVE and not 0 < held < 0x8000:
            steps = -steps
        return steps & 0xFFFF

    def snap(self, value: float) -> float:
        """Round a value to the register's step."""
        return round(self._steps(value) * self.step, 3)

    def show(self, value: float) -> str:
        """Return a value with its unit."""
        return f"{value:g} {self.unit}"

    def _steps(self, value: float) -> int:
        # In binary, 2.3 / 0.1 is just short of 23.
        steps = Decimal(str(value)) / Decimal(str(self.step))
        return int(steps.to_integral_value(ROUND_HALF_UP))


def table(*settings: Setting) -> Mapping[str, Setting]:
    """Index settings by key."""
    return {setting.key: setting for setting in settings}
