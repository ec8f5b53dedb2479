"""How far each setting may go on one pack."""

from collections.abc import Mapping
from dataclasses import dataclass
import math
from typing import NamedTuple

from ..model.chemistry import Chemistry, Range
from ..protocols.setting import Setting, Stage, Subject

_CURRENTS = (Subject.CHARGE_OVERCURRENT, Subject.DISCHARGE_OVERCURRENT)
_CURRENT_STAGES = (Stage.ALARM, Stage.PROTECTION, Stage.FAST_PROTECTION)


class _Limit(NamedTuple):
    """What bounds a setting, beside its register. With no field set, only that does."""

    # For any chemistry.
    fixed: Range = (-math.inf, math.inf)
    # The field of a chemistry that bounds it, and whether that counts for each cell in series.
    by_chemistry: str | None = None
    per_cell: bool = False
    # Only its maker knows what a pack's parts can carry, so the first settings are the ceiling.
    by_rating: bool = False


type _Stages = dict[Stage, _Limit]

# A long delay leaves a pack without its protection.
_DELAY, _FAST_DELAY = _Limit((0, 10)), _Limit((0, 2))


def _overvoltage(*, per_cell: bool) -> _Stages:
    limit = _Limit(by_chemistry="overvoltage", per_cell=per_cell)
    release = limit._replace(by_chemistry="overvoltage_release")
    return {
        Stage.ALARM: limit,
        Stage.PROTECTION: limit,
        Stage.RELEASE: release,
        Stage.DELAY: _DELAY,
    }


def _undervoltage(*, per_cell: bool) -> _Stages:
    limit = _Limit(by_chemistry="undervoltage", per_cell=per_cell)
    early = limit._replace(by_chemistry="undervoltage_release")
    return {Stage.ALARM: early, Stage.PROTECTION: limit, Stage.RELEASE: early, Stage.DELAY: _DELAY}


# A limit at room temperature cuts a sound pack off.
def _hot(
    by_chemistry: str | None,
    lowest: float = 35,
    lowest_release: float = 30,
    highest: float = math.inf,
) -> _Stages:
    limit = _Limit((lowest, highest), by_chemistry)
    release = _Limit((lowest_release, highest), by_chemistry)
    return {Stage.ALARM: limit, Stage.PROTECTION: limit, Stage.RELEASE: release}


def _cold(by_chemistry: str | None) -> _Stages:
    limit, early = _Limit((-math.inf, 15), by_chemistry), _Limit((-math.inf, 20), by_chemistry)
    return {Stage.ALARM: early, Stage.PROTECTION: limit, Stage.RELEASE: early}


_OVERCURRENT: _Stages = {
    **dict.fromkeys(_CURRENT_STAGES, _Limit(by_rating=True)),
    Stage.DELAY: _DELAY,
    Stage.FAST_DELAY: _FAST_DELAY,
}
# A setting that is missing here raises an error, so that none can be without limits by mistake.
_LIMITS: dict[Subject, _Stages] = {
    Subject.CELL_OVERVOLTAGE: _overvoltage(per_cell=False),
    Subject.CELL_UNDERVOLTAGE: _undervoltage(per_cell=False),
    Subject.PACK_OVERVOLTAGE: _overvoltage(per_cell=True),
    Subject.PACK_UNDERVOLTAGE: _undervoltage(per_cell=True),
    Subject.CHARGE_OVERCURRENT: _OVERCURRENT,
    Subject.DISCHARGE_OVERCURRENT: _OVERCURRENT,
    Subject.SHORT_CIRCUIT: {Stage.DELAY: _Limit()},
    Subject.CHARGE_POWER_LIMIT: {Stage.VALUE: _Limit()},
    Subject.DISCHARGE_POWER_LIMIT: {Stage.VALUE: _Limit()},
    Subject.CHARGE_OVERTEMPERATURE: _hot("charging"),
    Subject.CHARGE_UNDERTEMPERATURE: _cold("charging"),
    Subject.DISCHARGE_OVERTEMPERATURE: _hot("discharging"),
    Subject.DISCHARGE_UNDERTEMPERATURE: _cold("discharging"),
    # The highest that a real pack is known to come with. The vendor's tool allows 120 and 100 °C.
    Subject.MOSFET_OVERTEMPERATURE: _hot(None, 45, 45, highest=110),
    Subject.AMBIENT_OVERTEMPERATURE: _hot(None, highest=70),
    Subject.AMBIENT_UNDERTEMPERATURE: _cold(None),
    Subject.BALANCE_START_VOLTAGE: {Stage.VALUE: _Limit(by_chemistry="balancing")},
    # With a wide difference the cells are never balanced.
    Subject.BALANCE_START_DELTA: {Stage.VALUE: _Limit((0, 0.1))},
    Subject.FULL_CHARGE_VOLTAGE: {Stage.VALUE: _Limit(by_chemistry="full", per_cell=True)},
    Subject.FULL_CHARGE_CURRENT: {Stage.VALUE: _Limit()},
    Subject.LOW_SOC: {Stage.ALARM: _Limit()},
    Subject.SLEEP_CELL_VOLTAGE: {Stage.VALUE: _Limit(by_chemistry="sleep")},
    Subject.SLEEP: {Stage.DELAY: _Limit()},
}


def depends_on_cells(setting: Setting) -> bool:
    """Tell whether a setting's safe range follows from the cells' chemistry or count."""
    return _LIMITS[setting.subject][setting.stage].by_chemistry is not None


def is_same_for_all(setting: Setting) -> bool:
    """Tell whether a setting's safe range takes no account of the pack."""
    limit = _LIMITS[setting.subject][setting.stage]
    return limit.by_chemistry is None and not limit.by_rating


@dataclass(frozen=True, slots=True)
class Limits:
    """The safe ranges of one pack."""

    chemistry: Chemistry
    cell_count: int | None
    # Its settings when it was first seen.
    first: Mapping[str, float]

    def range(self, setting: Setting) -> Range:
        """Return the lowest and highest safe value that the register can hold."""
        limit = _LIMITS[setting.subject][setting.stage]
        ranges = [limit.fixed, setting.bounds]
        if limit.by_chemistry:
            low, high = getattr(self.chemistry, limit.by_chemistry)
            if cells := self.cell_count if limit.per_cell else 1:
                ranges.append((cells * low, cells * high))
            else:
                ranges.append((self.first[setting.key], self.first[setting.key]))
        if limit.by_rating:
            ranges.append((0, self._rating(setting)))
        lows, highs = zip(*ranges, strict=True)
        # Inwards to the step, with room for binary fractions.
        return (
            round(math.ceil(max(lows) / setting.step - 1e-6) * setting.step, 3),
            round(math.floor(min(highs) / setting.step + 1e-6) * setting.step, 3),
        )

    def _came_with(self, *stages: Stage) -> list[float]:
        keys = (subject.key(stage) for subject in _CURRENTS for stage in stages)
        return [self.first[key] for key in keys if key in self.first]

    def _rating(self, setting: Setting) -> float:
        """Return the highest current."""
        highest = max(self._came_with(*_CURRENT_STAGES), default=0)
        if setting.stage is Stage.FAST_PROTECTION:
            return highest
        fast = self.first.get(setting.subject.key(Stage.FAST_PROTECTION), math.inf)
        own = self.first.get(setting.subject.key(Stage.PROTECTION), 0)
        sustained = max(self._came_with(Stage.PROTECTION), default=highest)
        return min(sustained, max(fast - setting.step, own))
