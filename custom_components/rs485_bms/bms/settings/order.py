"""How settings must lie to each other, and changing them without breaking that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
        yield Rule(name + "fast_delay", name + "delay", may_equal=True)


RULES = tuple(_rules())


def with_neighbours(keys: Iterable[str]) -> set[str]:
    """Return these settings, and those that they have to be held against."""
    wanted = set(keys)
    return wanted.union(*((low, high) for low, high, _ in RULES if wanted & {low, high}))


class Order:
    """The rules, applied to one pack."""

    def __init__(self, settings: Mapping[str, Setting], past: Sequence[Values]) -> None:
        """Keep the pack's table, and settings that it has held, its first ones first."""
        self._settings = settings
        self._past = past

    def _holds(self, rule: Rule, values: Values) -> bool:
        first, margin = self._past[0], values[rule.high] - values[rule.low]
        came_equal = rule.low in first and first[rule.low] == first.get(rule.high)
        return margin > 0 or (margin == 0 and (rule.may_equal or came_equal))

    def _was_held(self, rule: Rule, values: Values) -> bool:
        pair = {key: values[key] for key in (rule.low, rule.high)}.items()
        return any(pair <= past.items() for past in self._past)

    def allows(self, values: Values) -> bool:
        """Tell whether each rule holds, or is broken as the pack has had it before."""
        return all(
            self._holds(rule, values) or self._was_held(rule, values)
            for rule in RULES
            if rule.low in values and rule.high in values
        )

    def _check(self, now: Values, changes: Values, goal: Values) -> None:
        for refusal in self.breaches(now, changes, goal):
            raise refusal

    def breaches(self, now: Values, changes: Values, goal: Values) -> Iterator[RejectedError]:
        """Refuse changes that break a rule further than it is, or than the pack has had it."""
        after = {**now, **changes}
        for rule in RULES:
            low, high, _ = rule
            if low not in changes and high not in changes:
                continue
            key, other = (low, high) if low in changes else (high, low)
            if other not in after:
                if other in self._past[0]:
                    yield RejectedError("setting_unreadable", setting=other)
                continue
            bounds = (now, goal) if self._was_held(rule, goal) else (now,)
            least = min(values[high] - values[low] for values in bounds)
            if not self._holds(rule, after) and after[high] - after[low] < least:
                yield RejectedError(
                    "must_be_lower" if key == low else "must_be_higher",
                    setting=key,
                    value=self._settings[key].show(after[key]),
                    other=other,
                    other_value=self._settings[other].show(after[other]),
                )

    def steps(self, now: Values, changes: Values) -> list[str]:
        """Return the changed keys in an order in which each single step is allowed."""
        goal = {**now, **changes}
        self._check(now, changes, goal)
        state, waiting, steps = dict(now), list(changes), []
        while waiting:
            refusals = []
            for key in list(waiting):
                try:
                    self._check(state, {key: changes[key]}, goal)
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
