"""A dead band: holding back changes that are only noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
import math

from ..model.reading import family_of

# No change waits longer than five minutes, even if a poll comes a little late.
LONGEST_WAIT = 295.0
CURRENT_NOISE = 0.2
# Volts by which two cells can differ through their noise alone.
TWO_CELLS_NOISE = 0.008
# Of a time to empty or full, which moves with every load.
RELATIVE_NOISE = 0.05
# Some packs count volts in these steps. A value on the edge between two flickers;
# that is noise from its third change on, until it has stood still for a minute.
COARSE_STEP = 0.1
FLICKERS = 3
SETTLES = 60.0

_ROUNDING = 1e-9
_NOISE = {
    "cell_voltage": 0.005,
    "cell_voltage_min": 0.005,
    "cell_voltage_max": 0.005,
    "cell_voltage_delta": TWO_CELLS_NOISE,
    "voltage": 0.03,
    "balance_current": 0.3,
    "soc": 0.4,
    "remaining_capacity": 0.2,
    "stored_energy": 0.01,
    "usable_soc": 0.4,
    "usable_energy": 0.01,
    "link_quality": 5,
}
_TIMES = ("time_to_empty", "time_to_full", "reported_time_to_empty")
# They change with every poll, and none of that is news.
_STATISTICS = (
    "poll_duration",
    "requests",
    "replies",
    "refusals",
    "timeouts",
    "late_replies",
    "discarded_bytes",
)

type Values = Mapping[str, float | None]


@cache
def _fixed_noise(key: str) -> float:
    if "temperature" in key:
        return 0.3
    return math.inf if key in _STATISTICS else _NOISE.get(family_of(key)[0], 0)


@dataclass(slots=True)
class _Flicker:
    pair: set[float]
    changes: int
    changed_at: float


class DeadBand:
    """Decides which values of one device are worth a new state."""

    def __init__(self) -> None:
        """Start with nothing shown."""
        # The keys whose last value was no news.
        self.held: list[str] = []
        self._shown: Values = {}
        self._last: Values = {}
        self._flicker: dict[str, _Flicker] = {}
        self._flushed_at = self._last_at = -math.inf

    def filter(
        self, values: Values, now: float, *, flush: bool = False, packs: int = 1
    ) -> dict[str, float | None]:
        """Return the values to show. The noise of several packs' currents adds up."""
        shown, self.held = dict(values), []
        # If the next poll would be too late for what waits, this one must do.
        flush |= 2 * now - self._last_at - self._flushed_at > LONGEST_WAIT
        if flush:
            self._flushed_at = now
        olds, lasts, held = self._shown, self._last, self.held
        for key, value in values.items():
            old, last = olds.get(key), lasts.get(key)
            if value is None or old is None or last is None:
                continue
            if value != old or value != last:
                # A step can also begin on one side of what is shown and end on the other.
                noise = (_fixed_noise(key) or self._noise(key, values, packs)) + _ROUNDING
                is_noise = -noise <= value - old <= noise and -noise <= value - last <= noise
                if not (is_noise or self._flickers(key, value, last, now)):
                    continue
            if not flush:
                shown[key] = old
                held.append(key)
        self._shown, self._last, self._last_at = shown, values, now
        return shown

    def _flickers(self, key: str, value: float, last: float, now: float) -> bool:
        flicker = self._flicker.get(key)
        if flicker and (now - flicker.changed_at > SETTLES or value not in flicker.pair):
            del self._flicker[key]
            flicker = None
        if "voltage" in key and math.isclose(abs(value - last), COARSE_STEP):
            flicker = self._flicker.setdefault(key, _Flicker({value, last}, 0, now))
            flicker.changes += 1
            flicker.changed_at = now
        return flicker is not None and flicker.changes >= FLICKERS

    @staticmethod
    def _noise(key: str, values: Values, packs: int) -> float:
        if key == "current":
            return CURRENT_NOISE * math.sqrt(packs)
        if key == "power":
            watts = CURRENT_NOISE * math.sqrt(packs) * (values.get("voltage") or 12)
            return max(watts, COARSE_STEP * abs(values.get("current") or 0) + watts / 2)
        if key in _TIMES:
            return max(RELATIVE_NOISE * (values[key] or 0), 1)
        return 0
