"""A limit for an inverter, with what sets it."""

from enum import StrEnum, auto
from typing import NamedTuple


class LimitCause(StrEnum):
    """What sets a limit."""

    PACK_LIMIT = auto()
    OVERCURRENT_PROTECTION = auto()
    OVERVOLTAGE_PROTECTION = auto()
    C_RATE = auto()
    CHEMISTRY = auto()
    OWNER_MAXIMUM = auto()
    HIGHEST_CELL = auto()
    LOWEST_CELL = auto()
    COLD = auto()
    HOT = auto()
    HOT_MOSFET = auto()
    NOT_ALLOWED = auto()
    SWITCHED_OFF = auto()
    # A pack that no longer answers had set it.
    MISSING = auto()
    # Its cause has eased, and it is rising in steps.
    RECOVERING = auto()


class Bound(NamedTuple):
    """Amperes or volts, their cause, and the pack in which that lies."""

    value: float
    cause: LimitCause
    pack: str | None = None


class Maxima(NamedTuple):
    """The most that the owner allows, in A and V."""

    charge: float | None = None
    discharge: float | None = None
    voltage: float | None = None


def lowest(bounds: list[Bound]) -> Bound:
    """Return the tightest bound, and of equal ones the first."""
    return min(bounds, key=lambda bound: round(bound.value, 3))
