"""Integrating power into energy."""

from dataclasses import dataclass
from typing import NamedTuple

WATT_SECONDS_PER_KWH = 3_600_000
# A power this many times both the last one and the pack's usual needs a second witness.
LEAP = 2
USUAL_POWER = 3000.0
# The longest absence in seconds that the change in charge can vouch for, and by what part
# it may miss the powers on either side.
LONGEST_ABSENCE = 600.0
TOLERANCE = 0.3


@dataclass(slots=True)
class Totals:
    """Energy in kWh."""

    charged: float = 0.0
    discharged: float = 0.0

    def add(self, other: Totals) -> None:
        """Add an increment."""
        self.charged += other.charged
        self.discharged += other.discharged


class ChargeLevel(NamedTuple):
    """The Ah that a pack says it has left, and its voltage."""

    remaining: float
    voltage: float


class _PowerSample(NamedTuple):
    time: float
    power: float
    level: ChargeLevel | None


def _between(first: _PowerSample, second: _PowerSample) -> Totals:
    """Return the area under a straight line, split where it crosses zero."""
    high, low = max(first.power, second.power), min(first.power, second.power)
    half = (second.time - first.time) / 2 / WATT_SECONDS_PER_KWH
    if low >= 0:
        return Totals(charged=(high + low) * half)
    if high <= 0:
        return Totals(discharged=-(high + low) * half)
    return Totals(high**2 / (high - low) * half, low**2 / (high - low) * half)


def _across_absence(first: _PowerSample, second: _PowerSample) -> Totals:
    """Return the energy by the change in charge, if the powers on either side agree with it."""
    seconds = second.time - first.time
    if not (first.level and second.level and 0 < seconds <= LONGEST_ABSENCE):
        return Totals()
    voltage = (first.level.voltage + second.level.voltage) / 2
    power = (second.level.remaining - first.level.remaining) * voltage * 3600 / seconds
    low, high = sorted((first.power, second.power))
    if not low - TOLERANCE * abs(low) <= power <= high + TOLERANCE * abs(high):
        return Totals()
    energy = min(max(power, low), high) * seconds / WATT_SECONDS_PER_KWH
    return Totals(max(energy, 0), max(-energy, 0))


class Integrator:
    """Turns one pack's power into increments. Times come from a monotonic clock."""

    def __init__(self, longest_gap: float) -> None:
        """Set the longest time without data that is bridged without a witness."""
        self._longest_gap = longest_gap
        self._last: _PowerSample | None = None
        self._doubted: _PowerSample | None = None
        self._was_absent = False

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next sample."""
        self._doubted, self._was_absent = None, True

    def add(
        self, now: float, power: float, capacity: float | None, level: ChargeLevel | None = None
    ) -> Totals:
        """Return the energy since the last sample. The capacity is in kWh."""
        sample, increment = _PowerSample(now, power, level), Totals()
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

    def _advance(self, sample: _PowerSample) -> Totals:
        last, self._last = self._last, sample
        was_absent, self._was_absent = self._was_absent, False
        if last is None:
            return Totals()
        if was_absent or not 0 < sample.time - last.time <= self._longest_gap:
            return _across_absence(last, sample)
        return _between(last, sample)
