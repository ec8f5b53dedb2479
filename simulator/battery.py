"""A battery that charges, discharges and gets into trouble."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, field
import math
import random

from .cells import Cells

# A cell at rest: state of charge in %, and volts.
_CURVES = {
    "lfp": ((0, 2.7), (4, 3.05), (10, 3.2), (40, 3.285), (70, 3.31), (95, 3.34), (100, 3.45)),
    "nmc": ((0, 3.1), (5, 3.4), (20, 3.58), (50, 3.72), (80, 3.98), (100, 4.17)),
}
# Volts that a cell gains at a current of one capacity an hour.
_SAG = 0.08
_STEP = 0.5


@dataclass(frozen=True)
class Noise:
    """How far each measurement strays either way."""

    cell: float = 0.002
    current: float = 0.05
    voltage: float = 0.01
    temperature: float = 0.1
    # An inverter's ripple, while a current flows. Amperes below the dead band read as 0.
    ripple: float = 0.0
    dead_band: float = 0.0


@dataclass(frozen=True)
class Sample:
    """One measurement, in V, A, Ah and °C. Current is positive while charging."""

    current: float
    voltage: float
    soc: float
    remaining: float
    cells: list[float]
    temperatures: list[float]
    mosfet: float
    ambient: float


@dataclass
class Battery:
    """The truth behind a pack's registers."""

    cell_count: int = 16
    chemistry: str = "lfp"
    capacity: float = 100.0
    # What its BMS has been told that it held when new, if that is not its capacity.
    design_capacity: float | None = None
    # The amperes that its parts carry for long, from which its factory settings follow.
    rating: float = 100.0
    soc: float = 60.0
    current: float = 0.0
    temperature: float = 21.0
    probes: int = 4
    cycles: int = 42
    # Amperes at a time since the start, in place of a steady current.
    load: Callable[[float], float] | None = None
    # Keeps the state of charge where it is, whatever flows.
    frozen: bool = False
    noise: Noise | None = None
    # Volts by cell number: added to it, or in place of it.
    offsets: dict[int, float] = field(default_factory=dict)
    forced: dict[int, float] = field(default_factory=dict)
    # The pack's voltage, if that is not the sum of what its cells read.
    voltage: float | None = None
    # Cells of their own, in place of one curve for all. The state of charge is then only the
    # gauge's, which counts the current with this gain and is reset by a full pack, or never.
    cells: Cells | None = None
    gauge_gain: float = 1.0
    gauge_resets: bool = True
    # Lets time pass for it and the packs beside it.
    driver: Callable[[float], None] | None = None
    seed: int = 0
    # The true energy through its terminals, in kWh.
    charged: float = 0.0
    discharged: float = 0.0
    _began: float | None = None
    _time: float = 0.0

    def __post_init__(self) -> None:
        """Seed the noise."""
        self._random = random.Random(self.seed)

    def _flow(self) -> float:
        if self.cells:
            return self.current
        stopped = self.soc >= 100 if self.current > 0 else self.soc <= 0
        return 0.0 if stopped else self.current

    def _cells(self) -> list[float]:
        if self.cells:
            volts = self.cells.volts()
            return [self.forced.get(n, v) for n, v in enumerate(volts, 1)] if self.forced else volts
        curve = _CURVES[self.chemistry]
        at = min(bisect(curve, (self.soc, math.inf)), len(curve) - 1)
        (low, low_volts), (high, high_volts) = curve[at - 1 : at + 1]
        level = low_volts + (high_volts - low_volts) * (self.soc - low) / (high - low)
        level += _SAG * self._flow() / self.capacity
        return [
            self.forced.get(n, level + self.offsets.get(n, 0))
            for n in range(1, self.cell_count + 1)
        ]

    def advance(self, now: float) -> None:
        """Let time pass."""
        if self.driver:
            self.driver(now)
            return
        if self._began is None:
            self._began = self._time = now
        while self._time < now:
            step = min(now - self._time, _STEP if self.load or self.cells else math.inf)
            if self.load:
                self.current = self.load(self._time + step / 2 - self._began)
            flow = self._flow()
            energy = flow * sum(self._cells()) * step / 3.6e6
            self.charged += max(energy, 0)
            self.discharged += max(-energy, 0)
            if not self.frozen:
                self.carry(self.current, step)
            self._time += step

    def carry(self, current: float, seconds: float) -> None:
        """Let a current flow."""
        self.current = current
        is_seen = not self.noise or abs(current) >= self.noise.dead_band
        counted = is_seen * self.gauge_gain * self._flow() * seconds / 36 / self.capacity
        self.soc = min(max(self.soc + counted, 0), 100)
        if self.cells:
            self.cells.carry(current, seconds)
            if self.gauge_resets and self.cells.highest > 3.44:
                self.soc = 100

    def measure(self, now: float) -> Sample:
        """Return what a BMS would measure now."""
        self.advance(now)
        noise = self.noise or Noise(0, 0, 0, 0)

        draw = self._random.random

        def near(value: float, spread: float) -> float:
            return value + spread * (2 * draw() - 1) if spread else value

        cells, flow = self._cells(), self._flow()
        current = near(near(flow, noise.current), min(noise.ripple, abs(flow)))
        spread = self.cells.gradient / max(self.probes - 1, 1) if self.cells else 0
        coldest = self.cells.temperature if self.cells and spread else self.temperature
        return Sample(
            current=current if abs(flow) >= noise.dead_band else 0,
            voltage=near(self.voltage or sum(cells), noise.voltage),
            soc=self.soc,
            remaining=self.soc / 100 * self.capacity,
            cells=[near(cell, noise.cell) for cell in cells],
            temperatures=[
                near(coldest + (spread or 0.4) * n, noise.temperature) for n in range(self.probes)
            ],
            mosfet=near(self.temperature + 5, noise.temperature),
            ambient=near(self.temperature - 2, noise.temperature),
        )


def household(
    peak: float, day: float = 86400, start: float = 0, seed: int = 0, sunny: float = 1
) -> Callable[[float], float]:
    """Return the current of a day with sun, clouds, a fridge and now and then a kettle."""
    draw = random.Random(seed)
    appliances = [
        (draw.uniform(6, 23), draw.uniform(0.03, 0.6), draw.uniform(0.2, 0.9)) for _ in range(14)
    ]

    def current(time: float) -> float:
        hour = (start + 24 * time / day) % 24
        clouds = 0.8 + 0.2 * math.sin(hour * 23) * math.sin(hour * 7)
        sun = max(math.sin((hour - 6) / 12 * math.pi), 0) * clouds * sunny
        fridge = 0.06 * (hour * 1.7 % 1 < 0.4)
        used = sum(size for begin, length, size in appliances if 0 <= hour - begin < length)
        return peak * (sun - 0.1 - fridge - used)

    return current
