"""Which packs are wired in series. A pack keeps its string, whatever becomes of the others."""

from collections.abc import Sequence
from itertools import batched
from typing import NamedTuple


class Wiring(NamedTuple):
    """What is configured of one pack."""

    id: str
    address: int
    in_bank: bool
    string: int | None


def assign_strings(packs: Sequence[Wiring], in_series: int) -> dict[str, int]:
    """Return strings for the packs that have none, by the order of the addresses.

    None is given where that order would regroup packs that already have a string.
    """
    ordered = sorted(packs, key=lambda pack: pack.address)
    counted = [pack for pack in ordered if pack.in_bank or pack.string]
    # A pack that is out of the bank for now is still wired into its string.
    if len(counted) % in_series and not len(ordered) % in_series:
        counted = ordered
    is_first_time = not any(pack.string for pack in packs)
    if len(counted) % in_series and not is_first_time:
        return {}
    groups = list(batched(counted, in_series, strict=False))
    numbers = [{pack.string for pack in group if pack.string} for group in groups]
    taken = set[int]().union(*numbers)
    if any(len(each) > 1 for each in numbers) or sum(map(len, numbers)) > len(taken):
        return {}
    free = (number for number in range(1, 2 * len(packs) + 1) if number not in taken)
    assigned: dict[str, int] = {}
    for group, own in zip(groups, numbers, strict=True):
        number = min(own) if own else next(free)
        assigned |= {pack.id: number for pack in group if not pack.string}
    return assigned
