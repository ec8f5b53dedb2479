"""What a decoder is told about a pack, and what it reports back about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .chemistry import LFP, Chemistry

# What tells one pack from another, by name. A blank text counts; a value not read is absent.
type Fingerprint = dict[str, str | float]


@dataclass(frozen=True, slots=True)
class Profile:
    """What is known of a pack beyond its registers. Only `identity` makes a new one."""

    chemistry: Chemistry = LFP
    # A decoder that has to count the cells keeps to this, so that a collapsed one still shows.
    cell_count: int | None = None
    # Whether a pack that states a count has given values for its cells too.
    has_cells: bool = False
    # Amperes for each count of the current, if set by the owner. Otherwise the model decides.
    current_scale: float | None = None
    # The scale belongs to a pack that may not be this one, so there is no current.
    scale_is_unknown: bool = False
    # For registers that lack the model's name, as overheard ones may.
    model: str | None = None
    # For each probe, whether it last read close to the value that also means "no probe".
    probes_near_marker: Mapping[int, bool] = field(default_factory=dict)
    # 1 while charging, -1 while discharging.
    direction: int = 0


@dataclass(slots=True)
class Evidence:
    """What one reading shows of the pack itself."""

    # The cells in series by this reading alone, and whether a register states that number.
    cell_count: int | None = None
    count_is_stated: bool = False
    # The part of the fingerprint that every reply carries, and that is never misread.
    fingerprint: Fingerprint = field(default_factory=dict)
    # The scale that the current was decoded with, where a vendor's packs differ in that.
    current_scale: float | None = None
    probes_near_marker: dict[int, bool] = field(default_factory=dict)
    direction: int = 0
