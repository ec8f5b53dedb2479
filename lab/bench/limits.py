"""A month of homes whose inverter follows the recommended limits, beside the same without."""

from collections.abc import AsyncIterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from simulator.homes import KINDS, Kind
from tests.derived.steered_homes import live

from .speed import Row

DAYS = 30


class Case(NamedTuple):
    """A kind of home, and what is special about its packs."""

    kind: Kind
    has_cell_ahead: bool = False
    states_settings: bool = True


_ONE = KINDS["one of 100 Ah"]
# The stages were tried on the first three kinds, with seeds below 100.
CASES = {
    "one of 100 Ah, a cell 3 % ahead": Case(_ONE, has_cell_ahead=True),
    **{name: Case(KINDS[name]) for name in ("one of 100 Ah", "two of 280 Ah", "emptied at night")},
    **{
        name: Case(KINDS[name])
        for name in (
            "one of 314 Ah at 3.45 V",
            "aged beside new",
            "small on a long cable",
            "winter",
        )
    },
    "aged beside new, a cell 3 % ahead": Case(KINDS["aged beside new"], has_cell_ahead=True),
    "sun of 0.5 C, a cell 3 % ahead": Case(replace(_ONE, sun=0.5), has_cell_ahead=True),
    "sun of 0.5 C, no limits stated": Case(replace(_ONE, sun=0.5), states_settings=False),
}


def compare(name: str) -> Row:
    """Return what the limits change in one home."""
    case = CASES[name]
    run = partial(
        live, case.kind, 101 + list(CASES).index(name), DAYS, has_cell_ahead=case.has_cell_ahead
    )
    free, steered = (
        run(is_steered=False),
        run(is_steered=True, states_settings=case.states_settings),
    )
    text = (
        f"overvoltage trips {free.overvoltage_trips} → {steered.overvoltage_trips}; "
        f"undervoltage trips {free.undervoltage_trips} → {steered.undervoltage_trips}; "
        f"days full {len(free.full_days)} → {len(steered.full_days)}; "
        f"charge lost {1 - steered.charged / free.charged:.2%}; "
        f"most changes a day {steered.most_changes}"
    )
    return f"Limits, {DAYS} days: {name}", text, ""


async def month() -> AsyncIterator[Row]:
    """Run each home with and without the limits."""
    with ProcessPoolExecutor() as pool:
        for row in pool.map(compare, CASES):
            yield row
