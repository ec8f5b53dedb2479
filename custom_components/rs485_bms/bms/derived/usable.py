"""The charge that a battery can really give: a pack that is blocked or missing counts as empty."""

from collections.abc import Sequence
from statistics import fmean

from ..model.reading import Reading
from .bank import as_one
from .member import Member, is_whole, only_sleepers_are_missing, string_allows, strings_of
from .permission import Way

KEYS = ("usable_soc", "usable_energy")


def _put_of_one_pack(battery: Reading, pack: Member) -> float:
    """Enter the values of a lone pack, which needs no capacity to be weighed by."""
    part = float(pack.allows(Way.DISCHARGE))
    soc = pack.reading.values.get("soc") if pack.reading else None
    stored = pack.charge.stored if pack.charge else None
    battery.put("usable_soc", soc and part * soc)
    battery.put("usable_energy", stored and round(part * stored, 3))
    return part


def _put_of_strings(battery: Reading, strings: Sequence[Sequence[Member]]) -> float:
    known = [each.capacity for string in strings for each in string if each.capacity]
    total = reachable = weighted = stored = 0.0
    for string in strings:
        if not (summed := as_one(string)):
            # A pack that has never answered is taken to be like the others.
            total += sum(each.capacity or (fmean(known) if known else 0) for each in string)
            continue
        soc, charge = summed.values["soc"], summed.charge
        if soc is None or charge.stored is None or not charge.capacity:
            return 0
        total += charge.capacity
        if string_allows(string, Way.DISCHARGE):
            reachable += charge.capacity
            weighted += soc * charge.capacity
            stored += charge.stored
    if not total:
        return 0
    battery.values |= {"usable_soc": round(weighted / total, 1), "usable_energy": round(stored, 3)}
    return reachable / total


def put_usable(battery: Reading, members: Sequence[Member], *, can_discharge: bool) -> None:
    """Enter the usable charge, unless no string answers as a whole."""
    strings = strings_of(members)
    # A board that sleeps has its charge, but nobody can say how much.
    if not any(map(is_whole, strings)) or only_sleepers_are_missing(members):
        return
    if len(members) == 1:
        reachable = _put_of_one_pack(battery, members[0])
    else:
        reachable = _put_of_strings(battery, strings)
    details: dict[str, object] = {
        "blocked": [e.name for e in members if e.is_present and not e.allows(Way.DISCHARGE)],
        "missing": [e.name for string in strings if not is_whole(string) for e in string],
        "highest_possible": round(100 * reachable),
        "can_discharge": can_discharge,
    }
    battery.details |= dict.fromkeys(KEYS, details)
