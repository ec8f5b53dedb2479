"""How settings must lie to each other, and changing them without breaking that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ..model.errors import RejectedError
from ..protocols.setting import THRESHOLDS, Setting, Stage, Subject

type Values = Mapping[str, float]

# Each low limit with the high one of the same quantity. No MOSFET is too cold.
_WINDOWS = (
    (Subject.CELL_UNDERVOLTAGE, Subject.CELL_OVERVOLTAGE),
    (Subject.PACK_UNDERVOLTAGE, Subject.PACK_OVERVOLTAGE),
    (Subject.CHARGE_UNDERTEMPERATURE, Subject.CHARGE_OVERTEMPERATURE),
    (Subject.DISCHARGE_UNDERTEMPERATURE, Subject.DISCHARGE_OVERTEMPERATURE),
    (Subject.AMBIENT_UNDERTEMPERATURE, Subject.AMBIENT_OVERTEMPERATURE),
    (None, Subject.MOSFET_OVERTEMPERATURE),
)


class Rule(NamedTuple):
    """One setting that belongs below another."""

    low: str
    high: str
    may_equal: bool


def _rules() -> Iterator[Rule]:
    for under, over in _WINDOWS:
        # Real packs have the release on either side of the alarm.
        yield Rule(over.key(Stage.ALARM), over.key(Stage.PROTECTION), may_equal=True)
        yield Rule(over.key(Stage.RELEASE), over.key(Stage.PROTECTION), may_equal=False)
        if under:
            yield Rule(under.key(Stage.PROTECTION), under.key(Stage.ALARM), may_equal=True)
            yield Rule(under.key(Stage.PROTECTION), under.key(Stage.RELEASE), may_equal=False)
            for low, high in product(THRESHOLDS, THRESHOLDS):
                yield Rule(under.key(low), over.key(high), may_equal=False)
    for current in (Subject.CHARGE_OVERCURRENT, Subject.DISCHARGE_OVERCURRENT):
        for low, high in (
            (Stage.ALARM, Stage.PROTECTION),
            (Stage.PROTECTION, Stage.FAST_PROTECTION),
            (Stage.FAST_DELAY, Stage.DELAY),
        ):
            yield Rule(current.key(low), current.key(high), may_equal=True)


RULES = tuple(_rules())


def with_neighbours(keys: Iterable[str]) -> set[str]:
    """Return these settings, and those that they have to be held against."""
    wanted = set(keys)
    return wanted.union(*((low, high) for low, high, _ in RULES if wanted & {low, high}))


class OrderRules:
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
                # Tightening does no harm, whatever the other one holds.
                tightens = self._settings[key].tightens(now[key], after[key])
                if other in self._past[0] and not tightens:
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
