"""What one pack may be set to: the safe ranges, the order, and all that it has held."""

from collections.abc import Mapping
from typing import NamedTuple

from ..bus.pack import Pack
from ..derived.cell_count import implied_cell_count
from ..derived.chemistry_signs import by_limits
from ..model.chemistry import Range
from ..model.errors import RejectedError
from .backups import History
from .limits import Limits, depends_on_cells
from .order import Order, Values

HELD_KEPT = 40


class Change(NamedTuple):
    """One setting, before and after."""

    key: str
    old: float
    new: float


class Allowance:
    """Judges settings for a pack, and keeps the part of its history that this takes."""

    def __init__(self, pack: Pack, history: History) -> None:
        """Bind the pack to its history."""
        self._pack = pack
        self._history = history
        self._table = pack.protocol.settings
        self._noted: Values = {}

    @property
    def has_first(self) -> bool:
        """Tell whether the pack's first settings are known."""
        return bool(self._history.first.get(self._pack.protocol.key))

    def _past(self) -> list[Values]:
        """Return settings that this very pack has held, its first ones first."""
        pack, history = self._pack, self._history
        if pack.recognition.differences:
            return [pack.settings]
        return [{**pack.settings, **history.first.get(pack.protocol.key, {})}, *history.held]

    def _limits(self, past: list[Values]) -> Limits:
        return Limits(self._pack.chemistry, self._pack.traits.cell_count, past[0])

    def ranges(self) -> dict[str, Range]:
        """Return each setting's range, widened to what it can be set back to."""
        past = self._past()
        limits, ranges = self._limits(past), {}
        for key, value in self._pack.settings.items():
            earlier = [each[key] for each in past[1:] if each.get(key, value) != value]
            ends = (*limits.range(self._table[key]), past[0][key], *earlier)
            ranges[key] = min(ends), max(ends)
        return ranges

    def _check(self, values: Values, past: list[Values]) -> None:
        limits = self._limits(past)
        for key, value in values.items():
            setting = self._table[key]
            low, high = limits.range(setting)
            if not low <= value <= high and all(each.get(key) != value for each in past):
                raise RejectedError(
                    "out_of_limits",
                    setting=key,
                    value=setting.show(value),
                    lowest=setting.show(low),
                    highest=setting.show(high),
                )

    def _check_alone(self, key: str, value: float, past: list[Values]) -> None:
        if key not in self._pack.settings:
            raise RejectedError("setting_unreadable", setting=key)
        if key in self._pack.protocol.read_only:
            raise RejectedError("setting_read_only", setting=key)
        self._check({key: value}, past)

    def refusals(self, wanted: Values) -> dict[str, RejectedError]:
        """Return all that `plan` would refuse, by setting. Order counts once all are in range."""
        now, past, refused = self._pack.settings, self._past(), {}
        changes = {key: value for key, value in wanted.items() if value != now.get(key)}
        for key, value in changes.items():
            try:
                self._check_alone(key, value, past)
            except RejectedError as err:
                refused[key] = err
        if refused:
            return refused
        for breach in Order(self._table, past).breaches(now, changes, {**now, **changes}):
            # One that names only a neighbour that cannot be read is left to `plan`.
            if (key := breach.details["setting"]) in changes:
                refused.setdefault(key, breach)
        return refused

    def plan(self, wanted: Mapping[str, float]) -> list[Change]:
        """Check values as a whole, and return those that differ in a safe order."""
        now, past = self._pack.settings, self._past()
        changes = {key: value for key, value in wanted.items() if value != now.get(key)}
        for key, value in changes.items():
            self._check_alone(key, value, past)
        steps = Order(self._table, past).steps(now, changes)
        return [Change(key, now[key], changes[key]) for key in steps]

    def note(self) -> bool:
        """Keep settings that are known to come from this pack; tell whether any were new."""
        pack, history = self._pack, self._history
        settings, watch = pack.settings, pack.chemistry_watch
        doubtful = pack.recognition.differences or watch.contradiction or watch.in_doubt
        if doubtful or settings == self._noted or not (pack.reading and pack.reading.verified):
            return False
        self._noted = settings
        news = self._drop_those_of_other_cells()
        first = history.first.setdefault(pack.protocol.key, {})
        if not settings.keys() <= first.keys():
            first |= {**settings, **first}
            news = True
        if not self._would_allow(settings):
            history.held = [*history.held, dict(settings)][-HELD_KEPT:]
            news = True
        return news

    def _would_allow(self, settings: Values) -> bool:
        past = self._past()
        try:
            self._check(settings, past)
        except RejectedError:
            return False
        return Order(self._table, past).allows(settings)

    def _drop_those_of_other_cells(self) -> bool:
        """Forget what was held under another chemistry, or by a pack that had no marks."""
        pack, history = self._pack, self._history
        if history.chemistry == pack.chemistry.key:
            return False
        for values in (*history.first.values(), *history.held):
            other_count = implied_cell_count(values) not in (None, pack.traits.cell_count)
            if history.chemistry or other_count or by_limits(values) not in (None, pack.chemistry):
                for key in list(filter(depends_on_cells, values)):
                    del values[key]
        history.chemistry = pack.chemistry.key
        return True
