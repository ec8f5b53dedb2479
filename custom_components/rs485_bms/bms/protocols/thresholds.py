"""The settings of the makes whose packs are only read."""

from collections.abc import Mapping
import math

from .setting import SafeDirection, Setting, Stage, Subject

_DELAYS = (Stage.DELAY, Stage.RELEASE_DELAY, Stage.FAST_DELAY)
_UNITS = {"temperature": "°C", "current": "A", "soc": "%"}


def threshold(subject: Subject, stage: Stage, place: int, step: float, unit: str = "") -> Setting:
    """Return a setting that is counted in such steps. Its subject and stage imply the rest."""
    of_subject = next((each for word, each in _UNITS.items() if word in subject), "V")
    is_lower_limit = "under" in subject or subject is Subject.LOW_SOC
    safe = SafeDirection.HIGHER if is_lower_limit else SafeDirection.LOWER
    unit = unit or ("s" if stage in _DELAYS else of_subject)
    return Setting(subject, stage, safe, place, unit, step, (-math.inf, math.inf))


def read_thresholds(
    settings: Mapping[str, Setting], counts: Mapping[int, float]
) -> dict[str, float]:
    """Return the settings whose places have plausible counts."""
    held = {key: each for key, each in settings.items() if each.register in counts}
    values = {key: each.from_counts(counts[each.register]) for key, each in held.items()}
    return {key: value for key, value in values.items() if value is not None}
