"""Checking the state of charge against the cells' voltage, at full and at empty."""

from dataclasses import dataclass

from ..streaks import Streaks
from .curve import highest_soc, usual_soc
from .findings import DAY, HOUR, Advice, Finding, Sample

# A typical cell's volts in a full pack, and those of a cell that lets it take no more.
LFP_FULL, LFP_BRIM, NMC_FULL = 3.42, 3.55, 4.1
# In capacities an hour: the current has tapered, and is near rest.
TAPERED, RESTING = 0.1, 0.05
# The gauge is wrong at full up to the first charge, and right from the second.
TOO_LOW, RIGHT = 85, 95
# Near empty it is wrong by so many points over the most that the cells can have. They are
# judged under a sag of at most so many volts, with so many added for the cold and the sensor.
TOO_HIGH, MOST_SAG, ALLOWANCE = 20, 0.08, 0.012
# Few packs get full in winter, so it is said later while they have been cold within some days.
LATELY, LATELY_IN_WINTER, WINTER_LASTS = 21 * DAY, 60 * DAY, 5 * DAY
STALE = 30 * DAY


@dataclass(slots=True)
class GaugeRecord:
    """When the pack was last full, and what its gauge showed when it was last wrong."""

    # As a Unix time, and as the pack's age.
    full_at: float | None = None
    full_age: float = 0.0
    shown: float | None = None
    true: float | None = None
    wrong_age: float = 0.0
    # When the pack was last cold.
    cold_age: float | None = None


def is_full(sample: Sample, *, lfp: bool) -> bool:
    """Tell whether a pack takes no more. Only without cells is its gauge believed."""
    if not sample.cells:
        return (sample.soc or 0) >= 99
    if sample.rate > 3 * TAPERED:
        return False
    # A charging current lifts a cold pack on its plateau as high as a full one.
    sag = max(sample.sag, 0)
    level = sample.level - sag
    if not lfp:
        return sample.rate <= TAPERED and level >= NMC_FULL
    # An owner may charge only to 3.4 V, at which the BMS counts the pack as full.
    is_near = level >= 3.37 and (sample.soc or 0) >= 99
    is_brimming = level >= 3.33 and sample.high - sample.coarse_step / 2 - sag >= LFP_BRIM
    return level >= LFP_FULL or (sample.rate <= TAPERED and (is_near or is_brimming))


def _truth(sample: Sample) -> float | None:
    """Return the charge that LFP cells show, where the gauge is far from it."""
    if sample.soc is None or not sample.cells:
        return None
    level = sample.level - sample.sag
    if sample.soc <= TOO_LOW and sample.rate <= RESTING and min(level, sample.level) >= LFP_FULL:
        return 100
    if level > 3.27 or abs(sample.sag) > MOST_SAG:
        return None
    most = highest_soc(max(level, sample.level) + ALLOWANCE + sample.coarse_step / 4)
    return 5 * round(usual_soc(level) / 5) if sample.soc >= most + TOO_HIGH else None


class Gauge:
    """NMC's voltage shows its charge all the way, so only LFP's gauge is judged."""

    def __init__(self, record: GaugeRecord, *, lfp: bool) -> None:
        """Go on from what was stored."""
        self.is_full = False
        self._record = record
        self._lfp = lfp
        self._full = Streaks(30)
        self._wrong = Streaks(120)

    def interrupt(self) -> None:
        """Let no streak span a gap."""
        self._full.interrupt()
        self._wrong.interrupt()

    def see(self, sample: Sample, date: float) -> None:
        """Take in a reading, and its Unix time."""
        record = self._record
        self.is_full = self._full.lasts(is_full(sample, lfp=self._lfp), sample.age)
        if sample.is_cold:
            record.cold_age = sample.age
        if self.is_full:
            record.full_age = sample.age
            if record.full_at is None or abs(date - record.full_at) >= HOUR:
                record.full_at = round(date)
        truth = _truth(sample) if self._lfp else None
        if self._wrong.lasts(truth is not None, sample.age):
            if record.true is None or (truth == 100) != (record.true == 100):
                record.shown, record.true = round(sample.soc or 0), truth
            record.wrong_age = sample.age
        elif (self.is_full and (sample.soc or 0) >= RIGHT) or sample.age - record.wrong_age > STALE:
            record.shown = record.true = None

    def findings(self, age: float) -> list[Finding]:
        """Return what stands."""
        record, findings = self._record, []
        if record.true is not None:
            findings.append(Finding(Advice.GAUGE_ERROR, (), record.shown, record.true))
        is_winter = record.cold_age is not None and age - record.cold_age < WINTER_LASTS
        if self._lfp and age - record.full_age >= (LATELY_IN_WINTER if is_winter else LATELY):
            findings.append(Finding(Advice.NOT_FULL_LATELY, (), int((age - record.full_age) / DAY)))
        return findings
