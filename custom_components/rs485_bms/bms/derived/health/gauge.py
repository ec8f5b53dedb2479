"""Holding the gauge against the cells at the two ends, the only places where they can tell."""

from dataclasses import dataclass
from enum import Enum, auto

from ..streaks import Streaks
from .evidence import DAY, HOUR, Advice, Finding, Look

# A typical cell's volts in a full pack, and those of a cell that lets it take no more.
LFP_FULL, LFP_BRIM, NMC_FULL = 3.42, 3.55, 4.1
# In capacities an hour: the current has tapered, and is near rest.
TAPERED, RESTING = 0.1, 0.05
# The gauge is wrong at full up to the first charge, and right from the second.
TOO_LOW, RIGHT = 85, 95
# Volts and the largest load that show an empty pack, what it has left, and a wrong gauge.
EMPTY = ((3.0, 0.3, 5, 25), (3.19, 0.03, 10, 45))
LATELY = 21 * DAY
STALE = 30 * DAY


class _Sign(Enum):
    FULL = auto()
    WRONG = auto()


@dataclass(slots=True)
class GaugeRecord:
    """When the pack was last full, and what its gauge showed when it was last wrong."""

    # As a Unix time, and as the pack's age.
    full_at: float | None = None
    full_age: float = 0.0
    shown: float | None = None
    true: float | None = None
    wrong_age: float = 0.0


def is_full(look: Look, *, lfp: bool) -> bool:
    """Tell whether a pack takes no more. Only without cells is its gauge believed."""
    if not look.cells:
        return (look.soc or 0) >= 99
    if look.rate > TAPERED:
        return lfp and look.rate <= 3 * TAPERED and look.level >= 3.5
    if not lfp:
        return look.level >= NMC_FULL
    # An owner may charge only to 3.4 V, at which the BMS counts the pack as full.
    is_near = look.level >= 3.37 and (look.soc or 0) >= 99
    is_brimming = look.level >= 3.33 and look.high - look.blur / 2 >= LFP_BRIM
    return look.level >= LFP_FULL or is_near or is_brimming


def _truth(look: Look) -> float | None:
    """Return the charge that LFP cells show, where the gauge is far from it."""
    if look.soc is None or not look.cells:
        return None
    if look.soc <= TOO_LOW and look.level >= LFP_FULL and look.rate <= RESTING:
        return 100
    for volts, load, left, wrong in EMPTY:
        if look.soc >= wrong and look.level <= volts and -load <= look.rate and not look.is_cold:
            return left
    return None


class Gauge:
    """NMC's voltage shows its charge all the way, so only LFP's gauge is judged."""

    def __init__(self, record: GaugeRecord, *, lfp: bool) -> None:
        """Go on from what was stored."""
        self.is_full = False
        self._record = record
        self._lfp = lfp
        self._full = Streaks[_Sign](30)
        self._wrong = Streaks[_Sign](120)

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        self._full.interrupt()
        self._wrong.interrupt()

    def see(self, look: Look, date: float) -> None:
        """Take in a reading, and its Unix time."""
        record = self._record
        signs = [_Sign.FULL] * is_full(look, lfp=self._lfp)
        self.is_full = bool(self._full.lasting(signs, look.age))
        if self.is_full:
            record.full_age = look.age
            if record.full_at is None or abs(date - record.full_at) >= HOUR:
                record.full_at = round(date)
        truth = _truth(look) if self._lfp else None
        if self._wrong.lasting([_Sign.WRONG] * (truth is not None), look.age):
            if truth != record.true:
                record.shown, record.true = round(look.soc or 0), truth
            record.wrong_age = look.age
        elif (self.is_full and (look.soc or 0) >= RIGHT) or look.age - record.wrong_age > STALE:
            record.shown = record.true = None

    def findings(self, age: float) -> list[Finding]:
        """Return what stands."""
        record, findings = self._record, []
        if record.true is not None:
            findings.append(Finding(Advice.GAUGE_ERROR, (), record.shown, record.true))
        if self._lfp and age - record.full_age >= LATELY:
            findings.append(Finding(Advice.NOT_FULL_LATELY, (), int((age - record.full_age) / DAY)))
        return findings
