"""Which packs are wired in series. A pack keeps its string, whatever becomes of the others."""

from collections.abc import Sequence
from itertools import batched, combinations, pairwise
from typing import NamedTuple

# For a pack whose string the owner has to give, since the addresses may not show it.
UNKNOWN_STRING = 0


class PackWiring(NamedTuple):
    """What is configured of one pack."""

    id: str
    address: int
    in_bank: bool
    string: int | None


def assign_strings(packs: Sequence[PackWiring], in_series: int) -> dict[str, int]:
    """Return strings for the packs that have none, by the order of the addresses.

    None is given where that order would regroup packs that already have a string.
    """
    ordered = sorted(packs, key=lambda pack: pack.address)
    counted = [pack for pack in ordered if pack.in_bank or pack.string]
    # A pack that is out of the bank for now is still wired into its string.
    if len(counted) % in_series and not len(ordered) % in_series:
        counted = ordered
    # A gap in the addresses may be the pack that one of the strings lacks.
    has_gap = any(later.address - earlier.address > 1 for earlier, later in pairwise(ordered))
    if len(counted) % in_series and (has_gap or any(pack.string for pack in packs)):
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


def crossing(before: Sequence[PackWiring], after: Sequence[PackWiring]) -> set[str]:
    """Return the packs that have changed places with one of another string.

    Only their owner knows whether the power cables were changed too.
    """
    new = {pack.id: pack.address for pack in after}
    return {
        pack.id
        for pair in combinations([each for each in before if each.id in new], 2)
        if pair[0].string != pair[1].string
        and (pair[0].address < pair[1].address) != (new[pair[0].id] < new[pair[1].id])
        for pack in pair
        if pack.address != new[pack.id]
    }
