"""Lowering a current in stages as a cell or a temperature nears its end."""

from collections.abc import Mapping
from typing import NamedTuple

from ..model.chemistry import LFP, NMC
from ..model.reading import Reading
from .bound import LimitCause
from .permission import Way


class Taper(NamedTuple):
    """From `start` on, the current falls through `rates` at even distances, and to 0 at `stop`."""

    way: Way
    cause: LimitCause
    key: str
    start: float
    stop: float
    # In capacities an hour.
    rates: tuple[float, ...]
    # The subject of the pack's own protection.
    subject: str

    @property
    def _is_of_cells(self) -> bool:
        return self.key.startswith("cell_voltage")

    def inside(self, settings: Mapping[str, float]) -> Taper:
        """Return the taper so that it stops before the pack's own protection trips."""
        if (protection := settings.get(f"{self.subject}_protection")) is None:
            return self
        margin, shortest = (0.07, 0.06) if self._is_of_cells else (2, 6)
        sign = 1 if self.stop > self.start else -1
        stop = sign * min(sign * self.stop, sign * protection - margin)
        return self._replace(start=sign * min(sign * self.start, sign * stop - shortest), stop=stop)

    def measure(self, reading: Reading) -> float | None:
        """Return the value that it goes by."""
        value = reading.values.get(self.key)
        if not self._is_of_cells:
            return value
        if value is None:
            pick = max if self.way is Way.CHARGE else min
            return pick((cell for cell in reading.cells if cell is not None), default=None)
        # A cell that is cut off to steps of 0.1 V lies half a step higher on average.
        step = reading.cell_step or 0
        return value + step / 2 if step >= 0.1 else value

    def stage(self, value: float, last: int) -> int:
        """Return 0 for the full current, 1 for the first rate, and so on.

        A lower current lets a cell sink back at once, which is no reason to raise it again.
        """
        span = self.stop - self.start
        hysteresis = (0.04 if self._is_of_cells else 1.5) / abs(span)
        progress = (value - self.start) / span + 1e-9

        def reached(part: float) -> int:
            return 0 if part < 0 else min(int(part * len(self.rates)), len(self.rates)) + 1

        return max(reached(progress), min(last, reached(progress + hysteresis)))

    def rate(self, stage: int) -> float:
        """Return the C rate of a stage from 1 on."""
        return (*self.rates, 0)[stage - 1]


def _tapers(
    high: tuple[float, float], low: tuple[float, float], hot: float, hot_discharge: float
) -> tuple[Taper, ...]:
    charge, discharge, cause = Way.CHARGE, Way.DISCHARGE, LimitCause
    coldest, hottest = "cell_temperature_min", "cell_temperature_max"
    top, usual = (0.2, 0.1, 0.03), (0.5, 0.3, 0.1)
    return (
        Taper(charge, cause.HIGHEST_CELL, "cell_voltage_max", *high, top, "cell_overvoltage"),
        Taper(discharge, cause.LOWEST_CELL, "cell_voltage_min", *low, usual, "cell_undervoltage"),
        Taper(charge, cause.COLD, coldest, 14, 2, usual, "charge_undertemperature"),
        Taper(discharge, cause.COLD, coldest, 0, -18, usual, "discharge_undertemperature"),
        Taper(charge, cause.HOT, hottest, hot - 9, hot, usual, "charge_overtemperature"),
        Taper(
            discharge,
            cause.HOT,
            hottest,
            hot_discharge - 9,
            hot_discharge,
            usual,
            "discharge_overtemperature",
        ),
        *(
            Taper(
                way, cause.HOT_MOSFET, "mosfet_temperature", 75, 90, usual, "mosfet_overtemperature"
            )
            for way in Way
        ),
    )


TAPERS = {
    LFP.key: _tapers(high=(3.45, 3.6), low=(3.05, 2.75), hot=54, hot_discharge=59),
    NMC.key: _tapers(high=(4.08, 4.17), low=(3.45, 3.15), hot=45, hot_discharge=55),
}
