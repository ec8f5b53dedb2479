"""Several packs as one battery."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..model.reading import Reading
from .estimates import Charge

# 16 LFP cells and 14 NMC cells make the same bank; 15 and 16 LFP cells do not.
SAME_VOLTAGE = 1.02
_EXTREMES = {
    "cell_voltage_min": min,
    "cell_voltage_max": max,
    "cell_temperature_min": min,
    "cell_temperature_max": max,
}


class Member(NamedTuple):
    """A pack of the bank. One that is missing has no reading."""

    name: str
    reading: Reading | None
    charge: Charge | None


def _total(parts: Iterable[float | None]) -> float | None:
    """Add up, unless a part is unknown: what is left would be a wrong number."""
    total = 0.0
    for part in parts:
        if part is None:
            return None
        total += part
    return total


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0


def summarise(members: Sequence[Member]) -> Reading:
    """Return the bank's reading, from the packs that are there."""
    present = [(name, reading, charge) for name, reading, charge in members if reading and charge]
    missing = [name for name, reading, charge in members if not (reading and charge)]
    troubled = [name for name, reading, _ in present if reading.flags.get("problem")]
    bank = Reading(
        values={"packs_online": len(present)},
        flags={"problem": bool(missing or troubled)},
        details={"problem": {"active": troubled, "missing": missing}},
    )
    if not present:
        return bank

    def total(key: str) -> float | None:
        return _total(reading.values.get(key) for _, reading, _ in present)

    charges = [charge for _, _, charge in present]
    nominals = [charge.nominal_voltage for charge in charges]
    bank.put("power", _rounded(total("power"), 1))
    if max(nominals) <= SAME_VOLTAGE * min(nominals):
        for key in ("current", "remaining_capacity", "full_capacity"):
            bank.put(key, _rounded(total(key), 2))
        if voltages := total("voltage"):
            bank.put("voltage", round(voltages / len(present), 2))

    capacity = _total(charge.capacity for charge in charges)
    weighted = _total(
        None if (soc := reading.values.get("soc")) is None else soc * (charge.capacity or 0)
        for _, reading, charge in present
    )
    if capacity and weighted is not None:
        bank.put("soc", round(weighted / capacity, 1))
    stored = _total(charge.stored for charge in charges)
    flow = _total(charge.flow for charge in charges)
    bank.values |= Charge(min(nominals), stored, capacity, flow).values()

    for key, pick in _EXTREMES.items():
        known = [
            (value, name)
            for name, reading, _ in present
            if (value := reading.values.get(key)) is not None
        ]
        if known:
            bank.values[key], name = pick(known)
            bank.details[key] = {"pack": name}
    return bank
