"""Packs in parallel on an inverter, which share its current by their resistance."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
import math
from typing import NamedTuple

from .battery import Battery
from .cells import Cells

# A cell's volts at which a BMS opens a MOSFET, and closes it again.
_OVER, _OVER_RELEASE, _UNDER, _UNDER_RELEASE = 3.65, 3.38, 2.7, 3.0


class Limits(NamedTuple):
    """What an inverter has been told to keep to, in A and V."""

    charge: float = math.inf
    discharge: float = math.inf
    voltage: float = math.inf


@dataclass
class Branch:
    """A pack with its cables."""

    battery: Battery
    ohms: float = 0.004
    breaker_on: bool = True
    may_charge: bool = True
    may_discharge: bool = True
    # It trips by the cells as it reads them, under load. Otherwise it goes by them at rest.
    trips_under_load: bool = False
    trips_below: float = _UNDER
    # The seconds for which a low cell keeps discharging off at least, and what is left of them.
    release_delay: float = 0
    off_for: float = 0
    overvoltage_trips: int = 0
    undervoltage_trips: int = 0

    @property
    def cells(self) -> Cells:
        """Return the battery's cells. It has to have some of its own."""
        assert self.battery.cells is not None
        return self.battery.cells

    def protect(self, seconds: float) -> None:
        """Switch the MOSFETs, so many seconds after the last time."""
        high, low = self.cells.highest, self.cells.lowest
        if self.trips_under_load:
            high, low = max(volts := self.cells.volts()), min(volts)
        may_charge = high < (_OVER if self.may_charge else _OVER_RELEASE)
        may_discharge = low > (self.trips_below if self.may_discharge else _UNDER_RELEASE)
        self.off_for = self.release_delay if self.may_discharge else self.off_for - seconds
        may_discharge &= self.may_discharge or self.off_for <= 0
        self.overvoltage_trips += self.may_charge and not may_charge
        self.undervoltage_trips += self.may_discharge and not may_discharge
        self.may_charge, self.may_discharge = may_charge, may_discharge


@dataclass
class Parallel:
    """Drives its packs, in place of their own loads."""

    branches: list[Branch]
    # The amperes that sun and load ask for, at a time since the start.
    demand: Callable[[float], float]
    # A cell's volts, which the inverter holds while it charges, and at which it stops drawing.
    absorption: float = 3.5
    cut_off: float = 2.95
    step: float = 0.5
    # The gauges' mean charge in % at which it stops drawing, and the amperes that it always does.
    floor: float = 0.0
    standby: float = 0.0
    # The sun's part of the demand.
    sun: Callable[[float], float] = lambda _: 0
    time: float = 0.0
    # The limits that the inverter follows, in A and V, and those that it will from a later time.
    limits: Limits = field(default_factory=Limits)
    _coming: deque[tuple[float, Limits]] = field(default_factory=deque, repr=False)
    _began: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Take the packs over."""
        for branch in self.branches:
            branch.battery.driver = self.advance

    def resume(self, now: float, step: float) -> None:
        """Go on from where it stands by another clock, which reads `now`, and in other steps."""
        self._began, self.step = now - self.time, step

    def steer(self, limits: Limits, late: float = 30) -> None:
        """Give the inverter new limits, which it follows so many seconds later."""
        self._coming.append((self.time + late, limits))

    def advance(self, now: float) -> None:
        """Let time pass."""
        if self._began is None:
            self._began = now
        while self.time + self.step <= now - self._began:
            self.time += self.step
            while self._coming and self._coming[0][0] < self.time:
                self.limits = self._coming.popleft()[1]
            currents = self._divide(self._allowed(self.demand(self.time)) - self.standby)
            for n, branch in enumerate(self.branches):
                branch.battery.carry(currents.get(n, 0), self.step)
                branch.protect(self.step)

    def _allowed(self, demand: float) -> float:
        demand = min(max(demand, -self.limits.discharge), self.limits.charge)
        if demand >= 0 or not self.floor:
            return demand
        socs = [branch.battery.soc for branch in self.branches if branch.breaker_on]
        return demand if sum(socs) > self.floor * len(socs) else 0

    def _divide(self, demand: float) -> dict[int, float]:
        sources = {}
        for n, branch in enumerate(self.branches):
            if branch.breaker_on:
                volts, ohms = branch.cells.source(self.step)
                sources[n] = volts, ohms + branch.ohms
        count = len(self.branches[0].cells.charges)
        while sources:
            conductance = sum(1 / ohms for _, ohms in sources.values())
            idle = sum(volts / ohms for volts, ohms in sources.values()) / conductance
            top = min(self.absorption * count, self.limits.voltage)
            limits = min(self.cut_off * count, idle), max(top, idle)
            bus = min(max(idle + demand / conductance, limits[0]), limits[1])
            currents = {n: (bus - volts) / ohms for n, (volts, ohms) in sources.items()}
            blocked = [
                n
                for n, amperes in currents.items()
                if not getattr(self.branches[n], "may_charge" if amperes > 0 else "may_discharge")
            ]
            if not blocked:
                return currents
            del sources[blocked[0]]
        return {}
