"""Stored energy, and the time until a pack is empty or full."""

from collections.abc import Mapping
import math
from typing import NamedTuple

from ..model.reading import FLOW_STARTS

SMOOTHING = 60.0
# Once the current has stopped or turned for this long, its past no longer counts.
TURNED = 30.0

type Values = Mapping[str, float | None]


def _way(current: float) -> int:
    return (current >= FLOW_STARTS) - (current <= -FLOW_STARTS)


class SmoothedCurrent:
    """A current averaged over about a minute."""

    def __init__(self) -> None:
        """Start with no past."""
        self._time: float | None = None
        self._average = self._since_turn = self._turned_at = 0.0
        self._way = self._settled_way = 0

    def update(self, current: float | None, now: float) -> float | None:
        """Take in a sample, and return the average."""
        last, self._time = self._time, None if current is None else now
        if current is None:
            return None
        weight = 1 if last is None else -math.expm1((last - now) / SMOOTHING)
        self._average += (current - self._average) * weight
        self._since_turn += (current - self._since_turn) * weight
        if _way(current) != self._way or last is None:
            self._way, self._since_turn, self._turned_at = _way(current), current, now
        # Left to itself the average creeps through zero, and the times run to days.
        if last is None or (self._way != self._settled_way and now - self._turned_at >= TURNED):
            self._average, self._settled_way = self._since_turn, self._way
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
