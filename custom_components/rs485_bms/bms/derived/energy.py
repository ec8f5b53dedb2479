"""Integrating power into energy."""

from dataclasses import dataclass
from typing import NamedTuple

WATT_SECONDS_PER_KWH = 3_600_000
# A power this many times both the last one and the pack's usual needs a second witness.
LEAP = 2
USUAL_POWER = 3000.0


@dataclass(slots=True)
class Totals:
    """Energy in kWh."""

    charged: float = 0.0
    discharged: float = 0.0

    def add(self, other: Totals) -> None:
        """Add an increment."""
        self.charged += other.charged
        self.discharged += other.discharged


class _Sample(NamedTuple):
    time: float
    power: float


def _between(first: _Sample, second: _Sample) -> Totals:
    """Return the area under a straight line, split where it crosses zero."""
    high, low = max(first.power, second.power), min(first.power, second.power)
    half = (second.time - first.time) / 2 / WATT_SECONDS_PER_KWH
    if low >= 0:
        return Totals(charged=(high + low) * half)
    if high <= 0:
        return Totals(discharged=-(high + low) * half)
    return Totals(high**2 / (high - low) * half, low**2 / (high - low) * half)


class Integrator:
    """Turns one pack's power into increments. Times come from a monotonic clock."""

    def __init__(self, longest_gap: float) -> None:
        """Set the longest time without data that is still bridged."""
        self._longest_gap = longest_gap
        self._last: _Sample | None = None
        self._doubted: _Sample | None = None

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next sample."""
        self._last = self._doubted = None

    def add(self, now: float, power: float, capacity: float | None) -> Totals:
        """Return the energy since the last sample. The capacity is in kWh."""
        sample, increment = _Sample(now, power), Totals()
        doubted, self._doubted = self._doubted, None
        if doubted and doubted.power * power > 0 and abs(doubted.power) <= LEAP * abs(power):
            increment.add(self._advance(doubted))
        # A full charge or discharge in an hour is as much as packs usually take.
        usual = 1000 * capacity if capacity else USUAL_POWER
        if abs(power) > LEAP * max(usual, abs(self._last.power) if self._last else 0):
            self._doubted = sample
        else:
            increment.add(self._advance(sample))
        return increment

    def _advance(self, sample: _Sample) -> Totals:
        last, self._last = self._last, sample
        if last is None or not 0 < sample.time - last.time <= self._longest_gap:
            return Totals()
        return _between(last, sample)
