"""Each parallel pack's part of the current, against its part of the capacity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from ...model.reading import Reading
from ..streaks import Streaks
from .findings import HOUR, Advice, Finding, Sample

# Packs work from this many capacities an hour, and amperes each. Less drowns in their offsets.
WORKING, WORKING_AMPERES = 0.05, 2.0
# A pack carries nothing within so many amperes, and this part of its share.
OFFSET, NOTHING = 0.25, 0.04
# Seconds of work after which it is named, and cleared. No round counts for more than the last.
CUT_OFF_AFTER, BACK_AFTER, LONGEST_ROUND = 200.0, 60.0, 70.0
# A weak pack carries less than this % of its share, in each of so many spells of a capacity.
WEAK, SPELLS, SPELL = 35, 3, 0.3
# A sound pack that has got ahead of another waits for it, at times with no current at all.
# That shows in its voltage, by this part, or else in its charge, by so many points.
AHEAD_VOLTS, AHEAD_SOC = 0.0003, 2
# With its voltage so far behind, it is not waiting, whatever its gauge says.
BEHIND_VOLTS = 0.0015
# At a night's load a sound pack may read 0 A as well, but then has the voltage of the others.
# One that is cut off keeps its own. It is named once that is this part off its usual difference,
# for so many seconds in which the others carry so many capacities an hour, and amperes each.
APART, APART_FOR, LIGHT, LIGHT_AMPERES = 0.001, 900.0, 0.009, 2.5
# The usual difference is learnt at up to so many capacities an hour, where cables drop little.
USUAL_UP_TO = 0.03
SMOOTHING = 60.0
# In %. The shown share follows once it has moved so far.
NOISE = 5


@dataclass(slots=True)
class ShareRecord:
    """Whether a pack carries nothing, and the % that it carried in the last spells of work."""

    is_cut_off: bool = False
    spells: list[float] = field(default_factory=list)


class Share:
    """One pack's share. 100 % is fair."""

    def __init__(self, record: ShareRecord) -> None:
        """Go on from what was stored."""
        self.is_parallel = False
        self.percent: float | None = None
        # Whether it has been seen to carry current beside the others.
        self.has_worked = False
        # The part by which its voltage reads above theirs: of late, and usually at light load.
        self._offset = self._apart_for = 0.0
        self._usual_offset: float | None = None
        self._is_back = Streaks(BACK_AFTER)
        self._record = record
        self._smooth = self._spell = (0.0, 0.0)
        self._working_for = self._idle_for = self._contrary = 0.0

    @property
    def findings(self) -> list[Finding]:
        """Return what stands."""
        record = self._record
        if record.is_cut_off:
            return [Finding(Advice.CURRENT_SHARE_LOW, (), 0, 100)]
        if len(record.spells) == SPELLS and max(record.spells) < WEAK:
            return [Finding(Advice.CURRENT_SHARE_LOW, (), record.spells[-1], 100)]
        return []

    def stand_alone(self) -> None:
        """Forget all, for a pack that has no other beside it."""
        self.is_parallel, self.percent = False, None
        self._record.is_cut_off, self._record.spells = False, []

    def show(self, rate: float, fair: float | None, seconds: float) -> None:
        """Take in the pack's rate, and the bank's unless it is idle."""
        self.is_parallel = True
        if fair is None:
            self._working_for, self._idle_for = 0, self._idle_for + seconds
            if self._idle_for >= SMOOTHING or self.percent is None:
                self.percent, self._smooth = None, (0, 0)
            return
        # Packs are read one after the other, so a single round can straddle a step.
        keep, (own, whole) = math.exp(-seconds / SMOOTHING), self._smooth
        own += (rate * math.copysign(1, fair) - own) * (1 - keep)
        whole += (abs(fair) - whole) * (1 - keep)
        self._smooth = own, whole
        self._working_for, self._idle_for = self._working_for + seconds, 0
        if self._working_for >= SMOOTHING / 4:
            percent = round(100 * own / whole)
            if self.percent is None or abs(percent - self.percent) >= NOISE:
                self.percent = percent

    def compare_voltage(self, peer: ParallelPack, other: ParallelPack, seconds: float) -> None:
        """Take in a round in which the pack was free to work beside another."""
        sample, theirs = peer.sample, other.sample
        own_volts, their_volts = (each.reading.values.get("voltage") for each in (peer, other))
        is_coarse = sample.coarse_step or theirs.coarse_step
        if not (own_volts and their_volts and sample.cells) or is_coarse:
            return
        self._offset += (own_volts / their_volts - 1 - self._offset) * min(seconds / 30, 1)
        if abs(sample.current) > OFFSET:
            self._apart_for, usual = 0, self._usual_offset
            if self._is_back.lasts(abs(sample.current) >= WORKING_AMPERES, sample.age):
                self._record.is_cut_off = False
            if min(sample.rate, theirs.rate) >= -USUAL_UP_TO and max(sample.rate, theirs.rate) <= 0:
                part = 1 if usual is None else min(seconds / HOUR, 1)
                self._usual_offset = (usual or 0) + (self._offset - (usual or 0)) * part
            return
        self._is_back.interrupt()
        if abs(theirs.rate) >= LIGHT and abs(theirs.current) >= LIGHT_AMPERES:
            behind = math.copysign(1, -theirs.rate) * (self._offset - (self._usual_offset or 0))
            # Without a usual difference, it has to exceed what two sensors can differ by.
            is_apart = behind >= (3 * APART if self._usual_offset is None else APART)
            self._apart_for = max(self._apart_for + (seconds if is_apart else -2 * seconds), 0)
            if self._apart_for >= APART_FOR and not self._record.is_cut_off:
                self._record.is_cut_off, self._record.spells = True, []

    def judge(
        self, peer: ParallelPack, busiest: ParallelPack, others: float, seconds: float
    ) -> None:
        """Take in a round in which the pack was free to work at the rate of the others."""
        record, sample = self._record, peer.sample
        is_idle = abs(sample.current) <= OFFSET + NOTHING * abs(others) * sample.capacity
        way = math.copysign(1, others)
        self.has_worked |= not is_idle
        is_contrary = is_idle != record.is_cut_off and not (
            is_idle and peer.waits_for(busiest, way)
        )
        self._contrary = self._contrary + seconds if is_contrary else 0
        if self._contrary >= (CUT_OFF_AFTER if is_idle else BACK_AFTER):
            record.is_cut_off, record.spells = is_idle, []
            self._contrary, self._spell = 0, (0, 0)
        own = self._spell[0] + sample.rate * way * seconds / HOUR
        fair = self._spell[1] + abs(others) * seconds / HOUR
        self._spell = (own, fair) if fair < SPELL else (0, 0)
        if fair >= SPELL:
            record.spells = [*record.spells, max(round(100 * own / fair), 0)][-SPELLS:]


class ParallelPack(NamedTuple):
    """A pack that is wired in parallel with others, and has answered."""

    share: Share
    sample: Sample
    reading: Reading
    # Its cells' volts at which it is as good as full, and empty.
    ends: tuple[float, float]

    def waits_for(self, other: ParallelPack, way: float) -> bool:
        """Tell whether the pack is further on than another, in the way that the current takes."""
        own, theirs = (each.reading.values.get("voltage") for each in (self, other))
        lead = way * (own / theirs - 1) if own and theirs else 0
        if lead >= AHEAD_VOLTS or lead <= -BEHIND_VOLTS:
            return lead > 0
        own, theirs = self.sample.soc, other.sample.soc
        return own is not None and theirs is not None and way * (own - theirs) >= AHEAD_SOC

    def is_free(self, *, charging: bool) -> bool:
        """Tell whether the pack could take part: not full, not empty, and not switched off."""
        sample, flags = self.sample, self.reading.flags
        way = "charge" if charging else "discharge"
        if False in (flags.get(f"{way}_mosfet"), flags.get(f"{way}_allowed")):
            return False
        if charging:
            is_full = flags.get("fully_charged") or (sample.soc or 0) >= 95
            return not (is_full or sample.high - sample.coarse_step / 2 >= self.ends[0])
        is_empty = sample.soc is not None and sample.soc <= 10
        return not (is_empty or 0 < sample.low + sample.coarse_step / 2 <= self.ends[1])

    def is_held_back(self, *, charging: bool) -> bool:
        """Tell whether its own BMS may be why it carries no more."""
        flags = self.reading.flags
        limit = self.reading.values.get(f"{'charge' if charging else 'discharge'}_current_limit")
        if limit is not None and limit < max(1.5 * abs(self.sample.current), WORKING_AMPERES):
            return True
        return any(
            map(flags.get, ("problem", "charge_limiter", "heater") if charging else ["problem"])
        )


class _Total(NamedTuple):
    """Packs that work together."""

    current: float
    capacity: float
    packs: int

    @classmethod
    def of(cls, peers: Sequence[ParallelPack]) -> _Total:
        samples = [peer.sample for peer in peers]
        return cls(sum(k.current for k in samples), sum(k.capacity for k in samples), len(samples))

    def without(self, sample: Sample) -> _Total:
        return _Total(
            self.current - sample.current, self.capacity - sample.capacity, self.packs - 1
        )

    def rate(self) -> float | None:
        """Return their rate, unless they are idle."""
        least = max(WORKING * self.capacity, WORKING_AMPERES * self.packs)
        return self.current / self.capacity if self.packs and abs(self.current) >= least else None


def share_out(peers: Sequence[ParallelPack], seconds: float) -> None:
    """Take in a round of packs that are in parallel."""
    seconds, total = min(seconds, LONGEST_ROUND), _Total.of(peers)
    fair = total.rate() if len(peers) > 1 else None
    for peer in peers:
        peer.share.show(peer.sample.rate, fair, seconds)
    way = math.copysign(1, total.current)
    free = [peer for peer in peers if peer.is_free(charging=way > 0)]
    if len(free) < 2:
        return
    total = _Total.of(free)
    second, busiest = sorted(free, key=lambda peer: way * peer.sample.rate)[-2:]
    for peer in free:
        if peer.is_held_back(charging=way > 0):
            continue
        other, rate = second if peer is busiest else busiest, total.without(peer.sample).rate()
        peer.share.compare_voltage(peer, other, seconds)
        if rate and rate * way > 0:
            peer.share.judge(peer, other, rate, seconds)
