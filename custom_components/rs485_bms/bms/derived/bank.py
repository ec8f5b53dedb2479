"""Several packs as one battery."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..model.reading import Reading
from .estimates import Charge
from .extremes import EXTREMES, cells_at
from .member import (
    SAME_VOLTAGE,
    Member,
    is_whole,
    only_sleepers_are_missing,
    string_allows,
    strings_of,
)
from .permission import Way

_EXTREMES = {
    "cell_voltage_min": min,
    "cell_voltage_max": max,
    "cell_temperature_min": min,
    "cell_temperature_max": max,
}


class SeriesSum(NamedTuple):
    """Packs in series, as one."""

    values: dict[str, float | None]
    charge: Charge


type _Join = Callable[[list[float]], float]


def _joined(parts: Iterable[float | None], join: _Join = sum) -> float | None:
    """Join parts, unless one is unknown: what is left would be a wrong number."""
    known = []
    for part in parts:
        if part is None:
            return None
        known.append(part)
    return join(known)


def _mean(parts: list[float]) -> float:
    return sum(parts) / len(parts)


# A string is empty when its first pack is, and full when its first pack is.
_IN_SERIES: dict[str, _Join] = {
    "power": sum,
    "voltage": sum,
    "current": _mean,
    "soc": min,
    "remaining_capacity": min,
    "full_capacity": min,
}


def _string(packs: Sequence[tuple[Reading, Charge]]) -> SeriesSum:
    values = {
        key: _joined((reading.values.get(key) for reading, _ in packs), join)
        for key, join in _IN_SERIES.items()
    }
    charges = [charge for _, charge in packs]
    if len(charges) == 1:
        return SeriesSum(values, charges[0])
    nominal = sum(charge.nominal_voltage for charge in charges)

    def energy(name: str, join: _Join) -> float | None:
        """Return what each pack has in ampere hours, at the voltage of all."""
        parts = ((getattr(charge, name), charge.nominal_voltage) for charge in charges)
        return _joined((part and part * nominal / volts for part, volts in parts), join)

    stored, capacity, free = (energy(name, min) for name in ("stored", "capacity", "free"))
    return SeriesSum(values, Charge(nominal, stored, capacity, energy("flow", _mean), free))


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0


def _put_sums(bank: Reading, strings: Sequence[SeriesSum]) -> None:
    def total(key: str, join: _Join = sum) -> float | None:
        return _joined((string.values[key] for string in strings), join)

    charges = [string.charge for string in strings]
    nominals = [charge.nominal_voltage for charge in charges]
    bank.put("power", _rounded(total("power"), 1))
    if max(nominals) <= SAME_VOLTAGE * min(nominals):
        for key in ("current", "remaining_capacity", "full_capacity"):
            bank.put(key, _rounded(total(key), 2))
        bank.put("voltage", _rounded(total("voltage", _mean), 2))

    stored, capacity, flow, free = (
        _joined(getattr(charge, name) for charge in charges)
        for name in ("stored", "capacity", "flow", "free")
    )
    weighted = _joined(
        None if (soc := values["soc"]) is None else soc * (charge.capacity or 0)
        for values, charge in strings
    )
    if capacity and weighted is not None:
        bank.put("soc", round(weighted / capacity, 1))
    elif len(strings) == 1:
        bank.put("soc", strings[0].values["soc"])
    bank.values |= Charge(min(nominals), stored, capacity, flow, free).values()


def as_one(string: Sequence[Member]) -> SeriesSum | None:
    """Return a string's values, if it is whole."""
    packs = [(each.reading, each.charge) for each in string if each.reading and each.charge]
    return _string(packs) if is_whole(string) and len(packs) == len(string) else None


def summarise(members: Sequence[Member], last_direction: int = 0) -> Reading:
    """Return the bank's reading, from the strings that are whole."""
    present = [(each.name, each.reading) for each in members if each.reading and each.charge]
    missing = [each.name for each in members if not (each.reading and each.charge)]
    troubled = [name for name, reading in present if reading.flags.get("problem")]
    unwatched = [name for name, reading in present if "problem" not in reading.flags]
    bank = Reading()
    if missing or len(unwatched) < len(present):
        bank.flags["problem"] = bool(
            troubled or (missing and not only_sleepers_are_missing(members))
        )

    strings, left_out, wired = [], list[str](), strings_of(members)
    for neighbours in wired:
        if string := as_one(neighbours):
            strings.append(string)
        else:
            left_out += (member.name for member in neighbours)
    if strings:
        _put_sums(bank, strings)
        for way in Way:
            bank.flags[f"{way}_allowed"] = any(string_allows(each, way) for each in wired)
    bank.details = {key: {"missing": left_out} for key in bank.values}
    if (power := bank.values.get("power")) is not None:
        # Packs of different voltages have no current in common, and so go by their power.
        current = bank.values.get("current", power / strings[0].charge.nominal_voltage)
        bank.put_direction(current, last_direction)

    bank.values["packs_online"] = len(present)
    bank.details["packs_online"] = {"missing": missing}
    bank.details["problem"] = {"active": troubled, "missing": missing}
    if unwatched:
        bank.details["problem"]["unwatched"] = unwatched
    for key, pick in _EXTREMES.items():
        known = [
            (value, name, reading)
            for name, reading in present
            if (value := reading.values.get(key)) is not None
        ]
        if known:
            bank.values[key], name, holder = pick(known, key=lambda each: each[:2])
            bank.details[key] = {"pack": name, "missing": missing}
            if key in EXTREMES and holder.cells:
                bank.details[key]["cells"] = cells_at(holder.cells, bank.values[key])
    return bank


def in_parallel[T](members: Sequence[tuple[T, float]], in_series: int = 1) -> list[list[T]]:
    """Return the sets that share a current: at the same place in their strings, and alike.

    The members come string after string, each with its nominal voltage.
    """
    sets: list[list[T]] = []
    for place in range(in_series):
        lowest = 0.0
        for member, volts in sorted(members[place::in_series], key=lambda each: each[1]):
            if volts > SAME_VOLTAGE * lowest or not lowest:
                lowest = volts
                sets.append([])
            sets[-1].append(member)
    return sets
