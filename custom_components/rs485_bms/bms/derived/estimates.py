"""Stored energy, and the time until a pack is empty or full."""

from collections.abc import Mapping
from dataclasses import dataclass
import math
from typing import NamedTuple

from ..model.reading import FLOW_STARTS

SMOOTHING = 60.0
# Once the current has stopped, turned or stepped for this long, its past no longer counts.
LASTING = 20.0
# A step is a change by this part of the larger current, and by more than the noise.
STEP = 0.3

type Values = Mapping[str, float | None]


def _way(current: float) -> int:
    return (current >= FLOW_STARTS) - (current <= -FLOW_STARTS)


def _is_step(old: float, new: float) -> bool:
    return abs(new - old) > max(STEP * max(abs(old), abs(new)), 2 * FLOW_STARTS)


@dataclass(slots=True)
class _Period:
    """The current since it last changed its way, or its size."""

    since: float
    average: float
    samples: int = 0
    is_news: bool = True


class SmoothedCurrent:
    """A current averaged over about a minute, or since a change that has lasted."""

    def __init__(self) -> None:
        """Start with no past."""
        self._time: float | None = None
        self._average = 0.0
        self._way = self._settled_way = 0
        self._turn = self._step = _Period(0, 0)

    def update(self, current: float | None, now: float) -> float | None:
        """Take in a sample, and return the average."""
        last, self._time = self._time, None if current is None else now
        if current is None:
            return None
        way = _way(current)
        if last is None:
            self._average, self._settled_way = current, way
        if last is None or way != self._way:
            self._way, self._turn = way, _Period(now, current, is_news=way != self._settled_way)
        if last is None or _is_step(self._step.average, current):
            self._step = _Period(now, current, is_news=_is_step(self._average, current))
        weight = 1 if last is None else -math.expm1((last - now) / SMOOTHING)
        self._average += (current - self._average) * weight
        for spell in (self._turn, self._step):
            spell.samples += 1
            spell.average += (current - spell.average) * max(weight, 1 / spell.samples)
            # Left to itself the average would creep there, and through times of days at zero.
            if spell.is_news and now - spell.since >= LASTING:
                self._average, self._settled_way, spell.is_news = spell.average, way, False
        return self._average


class Charge(NamedTuple):
    """A store of energy in kWh, and the smoothed flow into it in kW."""

    nominal_voltage: float
    stored: float | None
    capacity: float | None
    flow: float | None
    # What can still go in, where that is less than the capacity leaves.
    room: float | None = None

    @classmethod
    def of(cls, values: Values, nominal_voltage: float, current: float | None) -> Charge:
        """Value a pack's charge at its nominal voltage, which load does not move."""
        full, soc = values.get("full_capacity"), values.get("soc")
        remaining = values.get("remaining_capacity")
        if remaining is None and full and soc is not None:
            remaining = full * soc / 100
        stored, capacity, flow = (
            None if amperes is None else amperes * nominal_voltage / 1000
            for amperes in (remaining, full, current)
        )
        return cls(nominal_voltage, stored, capacity, flow)

    @property
    def free(self) -> float | None:
        """Return what can still go in."""
        if self.room is not None or self.capacity is None or self.stored is None:
            return self.room
        return max(self.capacity - self.stored, 0)

    def values(self) -> dict[str, float | None]:
        """Return the sensors that follow from it. The times have no value while idle."""
        values: dict[str, float | None] = {}
        if self.capacity is not None:
            values["energy_capacity"] = round(self.capacity, 3)
        if self.stored is None:
            return values
        values["stored_energy"] = round(self.stored, 3)
        if self.flow is None:
            return values
        way = _way(round(1000 * self.flow / self.nominal_voltage, 6))
        values["time_to_empty"] = round(60 * self.stored / -self.flow) if way < 0 else None
        if (room := self.free) is not None:
            values["time_to_full"] = round(60 * room / self.flow) if way > 0 else None
        return values
