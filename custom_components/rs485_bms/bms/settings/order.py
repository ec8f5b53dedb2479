"""How settings must lie to each other, and changing them without breaking that."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

from ..model.errors import RejectedError
from ..protocols.setting import Setting

type Values = Mapping[str, float]

_STAGES = ("alarm", "protection", "release")
_RANGES = (
    ("cell", "voltage"),
    ("pack", "voltage"),
    ("charge", "temperature"),
    ("discharge", "temperature"),
    ("ambient", "temperature"),
    ("mosfet", "temperature"),
)


class Rule(NamedTuple):
    """One setting that belongs below another."""

    low: str
    high: str
    may_equal: bool


def _rules() -> Iterator[Rule]:
    for subject, quantity in _RANGES:
        under, over = f"{subject}_under{quantity}_", f"{subject}_over{quantity}_"
        # Real packs have the release on either side of the alarm.
        yield Rule(over + "alarm", over + "protection", may_equal=True)
        yield Rule(over + "release", over + "protection", may_equal=False)
        yield Rule(under + "protection", under + "alarm", may_equal=True)
        yield Rule(under + "protection", under + "release", may_equal=False)
        for low, high in product(_STAGES, _STAGES):
            yield Rule(under + low, over + high, may_equal=False)
    for name in ("charge_overcurrent_", "discharge_overcurrent_"):
        yield Rule(name + "alarm", name + "protection", may_equal=True)
        yield Rule(name + "protection", name + "fast_protection", may_equal=True)


RULES = tuple(_rules())


class Order:
    """The rules, applied to one pack."""

    def __init__(self, settings: Mapping[str, Setting], first: Values) -> None:
        """Keep the pack's table, and its settings when it was first seen."""
        self._settings = settings
        self._first = first

    def check(self, now: Values, changes: Values) -> None:
        """Refuse changes that break a rule, or that break a broken one further."""
        after = {**now, **changes}
        for low, high, may_equal in RULES:
            if low not in changes and high not in changes:
                continue
            key, other = (low, high) if low in changes else (high, low)
            if other not in after:
                if other in self._first:
                    raise RejectedError("setting_unreadable", setting=other)
                continue
            margin = after[high] - after[low]
            came_equal = low in self._first and self._first[low] == self._first.get(high)
            if margin > 0 or (margin == 0 and (may_equal or came_equal)):
                continue
            if margin < now[high] - now[low]:
                raise RejectedError(
                    "must_be_lower" if key == low else "must_be_higher",
                    setting=key,
                    value=self._settings[key].show(after[key]),
                    other=other,
                    other_value=self._settings[other].show(after[other]),
                )

    def steps(self, now: Values, changes: Values) -> list[str]:
        """Return the changed keys in an order in which each single step is allowed."""
        self.check(now, changes)
        state, waiting, steps = dict(now), list(changes), []
        while waiting:
            refusals = []
            for key in list(waiting):
                try:
                    self.check(state, {key: changes[key]})
                except RejectedError as err:
                    refusals.append(err)
                else:
                    state[key] = changes[key]
                    waiting.remove(key)
                    steps.append(key)
                    refusals.clear()
            if waiting and len(refusals) == len(waiting):
                raise refusals[0]
        return steps
