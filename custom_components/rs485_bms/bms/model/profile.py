"""What a decoder is told about a pack, and what it reports back about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .chemistry import LFP, Chemistry

# What tells one pack from another, by name. A blank text counts; a value not read is absent.
type Fingerprint = dict[str, str | float]


class Scales(NamedTuple):
    """The amperes for each count of a current, and the Ah for each of a capacity."""

    current: float | None = None
    capacity: float | None = None

    @property
    def ratio(self) -> float | None:
        """Return the one over the other, which is all that counting the charge can show."""
        return round(self.current / self.capacity, 6) if self.current and self.capacity else None


_NO_SCALES = Scales()


class Counts(NamedTuple):
    """The current and the capacities as a pack counts them, where its scales may differ."""

    current: float | None
    remaining: float | None = None
    full: float | None = None
    # The scales of the capacities that the reply's layout allows.
    capacity_scales: tuple[float, ...] = ()


class CurrentTrace(NamedTuple):
    """What is known of a current that may have wrapped around the end of its field."""

    # Whether `counts` is the current of the latest reading. If not, that current is withheld.
    is_sure: bool
    # The last current that was sure, unwrapped, and the pack's voltage at that time.
    counts: int | None
    voltage: float | None
    # The state of charge from which a movement counts as a sign of the current's direction.
    soc: float | None
    # The points by which the charge has crept against a current that looks too small to be wrapped.
    crept_against: float = 0


class GaugeTrace(NamedTuple):
    """How a pack's remaining charge has moved, where that has to bear the current's sign out."""

    remaining: float | None = None
    # Of the current at that time: 1 while charging, -1 while discharging.
    direction: int = 0
    # How many of its steps in a row have gone against the current.
    steps_against: int = 0
    # The Ah of which its state of charge is a share, for a pack that states no capacity.
    capacity: float | None = None


_NO_TRACE = GaugeTrace()


@dataclass(frozen=True, slots=True)
class Profile:
    """What is known of a pack beyond its registers. Only `identity` makes a new one."""

    chemistry: Chemistry = LFP
    # A decoder that has to count the cells keeps to this, so that a collapsed one still shows.
    cell_count: int | None = None
    # Whether a pack that states a count has given values for its cells too.
    has_cells: bool = False
    # Amperes and Ah for each count, where known. Without them Renogy goes by the model.
    current_scale: float | None = None
    capacity_scale: float | None = None
    # The scale belongs to a pack that may not be this one, so there is no current.
    scale_is_unknown: bool = False
    # For registers that lack the model's name, as overheard ones may.
    model: str | None = None
    # For each probe, whether it last read close to the value that also means "no probe".
    probes_near_marker: Mapping[int, bool] = field(default_factory=dict)
    # 1 while charging, -1 while discharging.
    direction: int = 0
    current_trace: CurrentTrace | None = None
    gauge_trace: GaugeTrace = _NO_TRACE


@dataclass(slots=True)
class Evidence:
    """What one reading shows of the pack itself."""

    # The cells in series by this reading alone, and whether a register states that number.
    cell_count: int | None = None
    count_is_stated: bool = False
    # The part of the fingerprint that every reply carries, and that is never misread.
    fingerprint: Fingerprint = field(default_factory=dict)
    # Where packs differ in their scales: what was counted, and what it was decoded with.
    counts: Counts | None = None
    scales: Scales = _NO_SCALES
    probes_near_marker: dict[int, bool] = field(default_factory=dict)
    direction: int = 0
    current_trace: CurrentTrace | None = None
    gauge_trace: GaugeTrace | None = None
    # The remaining charge moves against the direction that the pack states.
    has_reversed_current: bool = False
