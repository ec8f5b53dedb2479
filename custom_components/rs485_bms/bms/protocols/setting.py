"""One setting: what it is about, which way is safe, and how its register codes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal
from enum import Enum, IntEnum, StrEnum, auto
import math

from ..model.reading import MOST_PACK_AMPERES

# Covers the error of a 32-bit float, and is far below any step.
_NOISE = 1e-6


class Subject(StrEnum):
    """What a setting is about."""

    CELL_OVERVOLTAGE = auto()
    CELL_UNDERVOLTAGE = auto()
    PACK_OVERVOLTAGE = auto()
    PACK_UNDERVOLTAGE = auto()
    CHARGE_OVERCURRENT = auto()
    DISCHARGE_OVERCURRENT = auto()
    SHORT_CIRCUIT = auto()
    CHARGE_POWER_LIMIT = auto()
    DISCHARGE_POWER_LIMIT = auto()
    CHARGE_OVERTEMPERATURE = auto()
    CHARGE_UNDERTEMPERATURE = auto()
    DISCHARGE_OVERTEMPERATURE = auto()
    DISCHARGE_UNDERTEMPERATURE = auto()
    MOSFET_OVERTEMPERATURE = auto()
    AMBIENT_OVERTEMPERATURE = auto()
    AMBIENT_UNDERTEMPERATURE = auto()
    BALANCE_START_VOLTAGE = auto()
    BALANCE_START_DELTA = auto()
    BALANCE_CURRENT_LIMIT = auto()
    # What the pack asks a charger for, for each cell.
    CHARGE_TARGET_CELL_VOLTAGE = auto()
    FLOAT_TARGET_CELL_VOLTAGE = auto()
    FULL_CELL_VOLTAGE = auto()
    EMPTY_CELL_VOLTAGE = auto()
    FULL_CHARGE_VOLTAGE = auto()
    FULL_CHARGE_CURRENT = auto()
    LOW_SOC = auto()
    SLEEP_CELL_VOLTAGE = auto()
    SLEEP = auto()
    SHUTDOWN_CELL_VOLTAGE = auto()

    def key(self, stage: Stage) -> str:
        """Return the entity key of this subject's setting for a stage."""
        return self.value if stage is Stage.VALUE else f"{self}_{stage}"


# What a setting can hold at all. Anything else is junk with a valid checksum. These are wider
# than the ranges of the vendors' tools, so that a value that was set with one still shows.
_CELL_VOLTS, _PACK_VOLTS = (1, 5), (6, 100)
_PLAUSIBLE_VOLTS = {
    Subject.CELL_OVERVOLTAGE: _CELL_VOLTS,
    Subject.CELL_UNDERVOLTAGE: _CELL_VOLTS,
    Subject.BALANCE_START_VOLTAGE: _CELL_VOLTS,
    Subject.SLEEP_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.SHUTDOWN_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.CHARGE_TARGET_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.FLOAT_TARGET_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.FULL_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.EMPTY_CELL_VOLTAGE: _CELL_VOLTS,
    Subject.BALANCE_START_DELTA: (0, 1),
    Subject.PACK_OVERVOLTAGE: _PACK_VOLTS,
    Subject.PACK_UNDERVOLTAGE: _PACK_VOLTS,
    Subject.FULL_CHARGE_VOLTAGE: _PACK_VOLTS,
}
_PLAUSIBLE_BY_UNIT = {
    "A": (0, MOST_PACK_AMPERES),
    "°C": (-60, 150),
    "%": (0, 100),
    "μs": (0, 10_000),
    "s": (0, 600),
    "min": (0, 14_400),
}


class Stage(StrEnum):
    """Which of a subject's thresholds or delays a setting is."""

    ALARM = auto()
    PROTECTION = auto()
    RELEASE = auto()
    DELAY = auto()
    # How long after a trip the pack switches on again.
    RELEASE_DELAY = auto()
    FAST_PROTECTION = auto()
    FAST_DELAY = auto()
    # The subject has only this one value.
    VALUE = auto()


THRESHOLDS = (Stage.ALARM, Stage.PROTECTION, Stage.RELEASE)


class SafeDirection(IntEnum):
    """The direction in which a change makes the pack protect itself sooner."""

    LOWER = -1
    NEITHER = 0
    HIGHER = 1


_ROUNDING = {
    SafeDirection.LOWER: ROUND_FLOOR,
    SafeDirection.NEITHER: ROUND_HALF_UP,
    SafeDirection.HIGHER: ROUND_CEILING,
}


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

    subject: Subject
    stage: Stage
    safe: SafeDirection
    register: int
    unit: str
    step: float
    # What the register or the vendor allows. Not a safe range.
    bounds: tuple[float, float]
    sign: Sign = Sign.UNSIGNED
    # Only some of the protocol's packs have it.
    optional: bool = False
    key: str = field(init=False)

    def __post_init__(self) -> None:
        """Name the setting after its subject and stage."""
        object.__setattr__(self, "key", self.subject.key(self.stage))

    def tightens(self, old: float, new: float) -> bool:
        """Tell whether a change is in the safe direction."""
        return (new - old) * self.safe > 0

    def decode(self, word: int | None) -> float | None:
        """Return the value in a register, unless it is unset or implausible."""
        if word is None or (word == 0xFFFF and self.sign is not Sign.SIGNED):
            return None
        if self.sign is not Sign.UNSIGNED and word & 0x8000:
            word -= 0x10000
        return self.from_counts(word if self.sign is Sign.SIGNED else abs(word))

    def from_counts(self, counts: float) -> float | None:
        """Return the value of so many steps, unless it is implausible."""
        value = round(counts * self.step, 3)
        low, high = _PLAUSIBLE_BY_UNIT.get(self.unit) or _PLAUSIBLE_VOLTS[self.subject]
        return value if low <= value <= high else None

    def encode(self, value: float, held: int) -> int:
        """Return the word for a value, given the word that the register holds."""
        steps = self._steps(value)
        # A pack that keeps a positive number there, against the document, gets one.
        if self.sign is Sign.HELD_NEGATIVE and not 0 < held < 0x8000:
            steps = -steps
        return steps & 0xFFFF

    def nearest(self, value: float) -> float:
        """Return the step that is closest to a value, on whichever side."""
        return round(round(value / self.step) * self.step, 3)

    def is_on_step(self, value: float) -> bool:
        """Tell whether the register can hold a value, floating-point noise aside."""
        return math.isclose(value, self.nearest(value), rel_tol=_NOISE, abs_tol=_NOISE)

    def snap(self, value: float) -> float:
        """Round a value to the register's step, never so that a protection gets weaker."""
        return round(self._steps(value) * self.step, 3)

    def show(self, value: float) -> str:
        """Return a value with its unit."""
        return f"{value:g} {self.unit}"

    def _steps(self, value: float) -> int:
        if self.is_on_step(value):
            return round(value / self.step)
        # In decimal, so that a half is exactly one.
        steps = Decimal(str(value)) / Decimal(str(self.step))
        return int(steps.to_integral_value(_ROUNDING[self.safe]))


def table(*settings: Setting) -> Mapping[str, Setting]:
    """Index settings by key."""
    return {setting.key: setting for setting in settings}
