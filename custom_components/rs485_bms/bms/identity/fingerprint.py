"""Comparing fingerprints: the serial numbers, model, size and ratings that tell packs apart."""

from collections.abc import Mapping

from ..model.profile import Fingerprint
from ..protocols.setting import Stage, Subject

SERIALS = ("serial", "bms_serial", "pack_serial", "unique_id")
MODEL, CAPACITY, CELL_COUNT = "model", "design_capacity", "cell_count"
# The number in its bank of a pack that is reached through its RS232 jack.
PLACE = "place"
# The overcurrent protections. They tell packs apart that have no serial number of their own.
RATINGS = tuple(
    subject.key(stage)
    for subject in (Subject.CHARGE_OVERCURRENT, Subject.DISCHARGE_OVERCURRENT)
    for stage in (Stage.PROTECTION, Stage.FAST_PROTECTION)
)


def differences(one: Fingerprint, other: Fingerprint) -> list[str]:
    """Name the values that both have, and that differ."""
    return [name for name, value in one.items() if other.get(name, value) != value]


def is_same(one: Fingerprint, other: Fingerprint) -> bool:
    """Tell whether two fingerprints have something in common, and no difference."""
    return bool(one.keys() & other.keys()) and not differences(one, other)


def serials(fingerprint: Fingerprint) -> Fingerprint:
    """Return the serial numbers that are not blank."""
    return {name: fingerprint[name] for name in SERIALS if fingerprint.get(name)}


def ratings(values: Mapping[str, str | float]) -> Fingerprint:
    """Return the ratings in a fingerprint or in a set of settings."""
    return {name: values[name] for name in RATINGS if name in values}


def share_a_serial(one: Fingerprint, other: Fingerprint) -> bool:
    """Tell whether both have the same serial number in one of their fields."""
    return bool(serials(one).items() & serials(other).items())


def have_equal_serials(one: Fingerprint, other: Fingerprint) -> bool:
    """Tell whether their serial numbers cannot tell two packs apart, though they have some."""
    return is_same(serials(one), serials(other))
