"""Cell chemistries, and what is safe for each."""

from dataclasses import dataclass

type Range = tuple[float, float]

# Volts that a cell of any chemistry can have in a pack that works.
WORKING_CELL: Range = (2, 4.5)


@dataclass(frozen=True, slots=True)
class Chemistry:
    """A kind of cell. Voltages are those of one cell, temperatures in °C."""

    key: str
    nominal: float
    # What chargers are usually told to stop at, and what it rests at when half full.
    charged: float
    resting: float
    # What we recommend to charge it to. That fills it, and leaves room for a cell that is ahead.
    charge_target: float
    # Below this it has little charge left, even under a usual load.
    nearly_empty: float
    # Where boards usually trip, for those that do not say.
    usual_protections: Range
    # How many of them packs usually have in series.
    usual_counts: tuple[int, ...]
    charging: Range
    discharging: Range
    # A limit in the working range does harm too: the pack cannot be charged, or cuts out.
    overvoltage: Range
    overvoltage_release: Range
    undervoltage: Range
    undervoltage_release: Range
    sleep: Range
    full: Range
    balancing: Range


LFP = Chemistry(
    key="lfp",
    nominal=3.2,
    charged=3.55,
    resting=3.28,
    charge_target=3.5,
    nearly_empty=3.1,
    usual_protections=(2.6, 3.65),
    usual_counts=(4, 8, 15, 16),
    charging=(-5, 60),
    discharging=(-30, 70),
    overvoltage=(3.4, 3.9),
    overvoltage_release=(3.25, 3.9),
    undervoltage=(2.0, 3.15),
    undervoltage_release=(2.0, 3.3),
    sleep=(2.0, 3.2),
    full=(3.375, 3.7),
    # On the plateau a cell's voltage says nothing of its charge.
    balancing=(3.35, 3.65),
)
NMC = Chemistry(
    key="nmc",
    nominal=3.7,
    charged=4.15,
    resting=3.75,
    charge_target=4.1,
    nearly_empty=3.45,
    usual_protections=(2.9, 4.25),
    usual_counts=(3, 4, 7, 13, 14),
    charging=(0, 50),
    discharging=(-20, 60),
    overvoltage=(3.9, 4.25),
    overvoltage_release=(3.7, 4.25),
    undervoltage=(2.7, 3.5),
    undervoltage_release=(2.7, 3.7),
    sleep=(2.7, 3.4),
    full=(3.9, 4.25),
    balancing=(3.7, 4.2),
)
CHEMISTRIES = {chemistry.key: chemistry for chemistry in (LFP, NMC)}
