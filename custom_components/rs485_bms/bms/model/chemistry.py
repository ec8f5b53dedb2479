"""Cell chemistries, and what is safe for each."""

from dataclasses import dataclass
import math

type Range = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Chemistry:
    """A kind of cell. Voltages are those of one cell, temperatures in °C."""

    nominal: float
    # What chargers are usually told to stop at, and what it rests at when half full.
    charged: float
    resting: float
    voltage: Range
    charging: Range
    discharging: Range
    # How many of them packs usually have in series.
    usual_counts: tuple[int, ...]


CHEMISTRIES = {
    "lfp": Chemistry(3.2, 3.55, 3.28, (2.0, 3.9), (-5, 60), (-math.inf, 70), (4, 8, 15, 16)),
    "nmc": Chemistry(3.7, 4.15, 3.75, (2.7, 4.25), (0, 50), (-20, 60), (3, 4, 7, 13, 14)),
}
