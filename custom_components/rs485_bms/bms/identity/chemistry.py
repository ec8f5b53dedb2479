"""Telling a pack's chemistry. Its limits are proof, and its cells' voltage is only a sign."""

from collections.abc import Mapping
from enum import StrEnum
from statistics import median_low
from typing import NamedTuple

from ..derived.streaks import Streaks
from ..model.chemistry import CHEMISTRIES, LFP, NMC, Chemistry
from ..model.reading import Reading
from ..protocols.setting import THRESHOLDS, Stage, Subject
from .record import PackRecord

# Volts of the middle cell, which one that runs away does not move. Most cells of an
# LFP pack get as high as this only while they are overcharged.
NMC_CELLS = 3.8
# An NMC cell is nearly empty here, which a gauge at over half and a light load rule out.
LFP_CELLS = 3.4
HALF_FULL = 50
LIGHT_LOAD = 0.3
# Volts of the middle one of a cell's overvoltage limits.
NMC_LIMITS = 3.95
LFP_LIMITS = 3.75

OVERVOLTAGE = Subject.CELL_OVERVOLTAGE.key(Stage.PROTECTION)
_UNDERVOLTAGE = Subject.CELL_UNDERVOLTAGE.key(Stage.PROTECTION)
_UPPER_LIMITS = [Subject.CELL_OVERVOLTAGE.key(stage) for stage in THRESHOLDS]

type Settings = Mapping[str, float]


class EvidenceSource(StrEnum):
    """Where evidence of a chemistry comes from, the strongest first."""

    LIMITS = "limits"
    FIRST_LIMITS = "first_limits"
    CELLS = "cells"


class Contradiction(NamedTuple):
    """Evidence for another chemistry than the chosen one."""

    source: EvidenceSource
    shown: Chemistry
    # Of one cell.
    volts: float


def middle_cell(reading: Reading) -> float | None:
    """Return the voltage of a typical cell."""
    cells = [cell for cell in reading.cells if cell]
    return median_low(cells) if len(cells) >= 3 else None


def by_cells(reading: Reading) -> Chemistry | None:
    """Return the chemistry that the cells suggest, if any."""
    if (middle := middle_cell(reading)) is None:
        return None
    if middle >= NMC_CELLS:
        return NMC
    values, step = reading.values, reading.cell_step
    light = -(values.get("current") or 0) <= LIGHT_LOAD * (reading.capacity or 0)
    # Cells that are cut off to a coarse step may each be higher by that much.
    low = step is not None and middle + step <= LFP_CELLS + 1e-6
    return LFP if low and light and (values.get("soc") or 0) >= HALF_FULL else None


def _upper_limits(settings: Settings, reading: Reading | None) -> list[float]:
    """Return a cell's overvoltage limits, or else what the pack asks of its charger for one."""
    if limits := [settings[key] for key in _UPPER_LIMITS if key in settings]:
        return limits
    if not (reading and (cells := reading.evidence.cell_count)):
        return []
    asked = (reading.values.get("charge_voltage_limit") or 0) / cells
    return [round(asked, 2)] if LFP.full[0] <= asked <= 4.5 else []


def by_limits(settings: Settings, reading: Reading | None = None) -> Chemistry | None:
    """Return the chemistry that the limits prove, if any. One odd limit proves none."""
    limits = _upper_limits(settings, reading)
    if len(limits) < 2:
        # What a pack asks of its charger may be lowered for the moment, but not raised.
        return NMC if limits and not settings and limits[0] >= NMC_LIMITS else None
    if median_low(limits) >= NMC_LIMITS:
        return NMC
    return LFP if median_low(limits) <= LFP_LIMITS and max(limits) <= LFP.overvoltage[1] else None


def _suits(limits: list[float], chemistry: Chemistry) -> bool:
    """Tell whether limits are ones that a pack of this chemistry may have."""
    low, high = chemistry.overvoltage
    return bool(limits) and low <= median_low(limits) <= high


def _only_suited(limits: list[float]) -> Chemistry | None:
    """Return the one chemistry that may have these limits, if there is just one."""
    suited = [each for each in CHEMISTRIES.values() if _suits(limits, each)]
    return suited[0] if len(suited) == 1 < len(limits) else None


def likely_chemistry(reading: Reading, settings: Settings) -> Chemistry:
    """Return the chemistry to set a pack up with. The cells count only where no limit does."""
    if proven := by_limits(settings, reading):
        return proven
    return LFP if _suits(_upper_limits(settings, reading), LFP) else by_cells(reading) or LFP


class ChemistryCheck:
    """Holds the evidence of one pack against the chemistry in its record."""

    def __init__(self, record: PackRecord) -> None:
        """Start with what the record has."""
        self._record = record
        self._reading: Reading | None = None
        # None until it is known whether the pack gives any.
        self._settings: Settings | None = None
        # What the cells showed stays until they show otherwise: most of the time they show nothing.
        self._sign: Contradiction | None = None
        self._streaks = Streaks()
        self._asked: float | None = None
        self._against = self.against(self._chosen)

    def see_reading(self, reading: Reading) -> None:
        """Take note of the cells."""
        self._reading = reading
        sign = by_cells(reading)
        lasts = self._streaks.lasting([sign.key] if sign else [])
        asked = reading.values.get("charge_voltage_limit")
        if sign and lasts and (self._sign is None or self._sign.shown is not sign):
            self._sign = Contradiction(
                EvidenceSource.CELLS, sign, round(middle_cell(reading) or 0, 2)
            )
        elif asked == self._asked:
            return
        self._asked, self._against = asked, self.against(self._chosen)

    def see_settings(self, settings: Settings) -> None:
        """Take note of the settings, or that the pack gives none."""
        if settings or self._settings is None:
            self._settings = settings
        self._against = self.against(self._chosen)
        # Limits that were mended may go wrong again.
        if by_limits(settings) is self._chosen and EvidenceSource.LIMITS in self._record.overruled:
            self._record.overruled.remove(EvidenceSource.LIMITS)

    @property
    def _chosen(self) -> Chemistry:
        return CHEMISTRIES[self._record.chemistry]

    @property
    def has_evidence(self) -> bool:
        """Tell whether enough has been seen to say that nothing contradicts."""
        return bool(self._settings or self._sign)

    def against(self, chemistry: Chemistry) -> list[Contradiction]:
        """Return the evidence that contradicts a chemistry, the strongest first."""
        sets = [(EvidenceSource.LIMITS, self._settings or {}, self._reading)]
        sets += (
            (EvidenceSource.FIRST_LIMITS, first, None) for first in self._record.first.values()
        )
        found, suited = [], False
        for source, settings, reading in sets:
            limits = _upper_limits(settings, reading)
            suited |= _suits(limits, chemistry)
            shown = by_limits(settings, reading) or _only_suited(limits)
            if shown and shown is not chemistry:
                found.append(Contradiction(source, shown, settings.get(OVERVOLTAGE, max(limits))))
        outranked = suited or self._settings is None
        if self._sign and self._sign.shown is not chemistry and not outranked:
            found.append(self._sign)
        return found

    @property
    def contradiction(self) -> Contradiction | None:
        """Return the strongest evidence against the chosen chemistry that is not overruled."""
        overruled = self._record.overruled
        return next((e for e in self._against if e.source not in overruled), None)

    @property
    def is_unknown(self) -> bool:
        """Tell whether a cell's limits are those of another chemistry, such as LTO or sodium."""
        settings = self._settings or {}
        highest, lowest = settings.get(OVERVOLTAGE), settings.get(_UNDERVOLTAGE)
        if highest is None or lowest is None:
            return False
        return highest < LFP.nominal or (highest > LFP_LIMITS and lowest < LFP.undervoltage[0])

    @property
    def beyond_doubt(self) -> Chemistry | None:
        """Return the chemistry on which its limits, its first limits and its cells all agree."""
        proven, reading = by_limits(self._settings or {}), self._reading
        if not (proven and reading and (middle := middle_cell(reading))) or self.against(proven):
            return None
        # Under half full, LFP cells do not get as high as a nearly empty NMC cell.
        is_high = middle >= NMC.nominal or (
            middle > LFP_CELLS and (reading.values.get("soc") or 100) <= HALF_FULL
        )
        return proven if (NMC if is_high else by_cells(reading)) is proven else None

    def rules_out(self, chemistry: Chemistry) -> bool:
        """Tell whether both its limits and its cells are too high for this chemistry."""
        is_high = self._reading is not None and by_cells(self._reading) is NMC
        return chemistry is LFP and is_high and by_limits(self._settings or {}) is NMC

    def overrule_evidence(self) -> None:
        """Let the owner's word on the chemistry in the record stand against all seen so far."""
        self._against = self.against(self._chosen)
        self._record.overruled += (
            each.source.value for each in self._against if each.source not in self._record.overruled
        )
