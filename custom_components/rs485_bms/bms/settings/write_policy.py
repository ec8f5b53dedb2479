"""What one pack may be set to: the safe ranges, the order, and all that it has held."""

from typing import NamedTuple

from ..bus.pack import Pack
from ..identity.cell_count import implied_cell_count
from ..identity.chemistry import by_limits
from ..model.chemistry import Range
from ..model.errors import RejectedError
from ..protocols.setting import SafeDirection, Setting
from .limits import Limits, depends_on_cells, is_same_for_all
from .order import OrderRules, Values

HELD_KEPT = 40


class Change(NamedTuple):
    """One setting, before and after."""

    key: str
    old: float
    new: float


class WritePolicy:
    """Judges settings for the pack that answers, and keeps what it has held in its record."""

    def __init__(self, pack: Pack) -> None:
        """Bind the pack."""
        self._pack = pack
        self._table = pack.protocol.settings
        self._noted: object = None
        # They are asked for with each reading of the settings, and seldom change.
        self._ranges: tuple[object, dict[str, Range]] = None, {}

    @property
    def _first(self) -> Values:
        return self._pack.identity.record.first.get(self._pack.protocol.settings_map, {})

    def _usable(self, values: Values) -> Values:
        """Leave out the voltages and temperatures of a set that is meant for other cells."""
        pack = self._pack
        other_count = implied_cell_count(values) not in (None, pack.cell_count)
        if not other_count and by_limits(values) in (None, pack.chemistry):
            return values
        return {
            key: value
            for key, value in values.items()
            if key in self._table and not depends_on_cells(self._table[key])
        }

    def _past(self) -> list[Values]:
        """Return settings that this very pack has held, its first ones first."""
        pack = self._pack
        held = map(self._usable, pack.identity.record.held)
        return [{**pack.settings, **self._usable(self._first)}, *held]

    def _backed_up(self) -> list[Values]:
        """Return what this pack's own backups hold of the limits that are the same for all.

        A value that was in range when it was backed up is not among those kept as held.
        """
        keys = {key for key, setting in self._table.items() if is_same_for_all(setting)}
        return [
            {key: value for key, value in backup.settings.items() if key in keys}
            for backup in self._pack.identity.record.backups
        ]

    def _range(self, setting: Setting, first: Values) -> Range:
        """Return a safe range. While the chemistry is in question, either's allows tightening."""
        pack = self._pack
        low, high = Limits(pack.chemistry, pack.cell_count, first).range(setting)
        if doubt := pack.identity.profiler.chemistry.contradiction:
            other = Limits(doubt.shown, pack.cell_count, first).range(setting)
            low = min(low, other[0]) if setting.safe is SafeDirection.LOWER else low
            high = max(high, other[1]) if setting.safe is SafeDirection.HIGHER else high
        return low, high

    def ranges(self) -> dict[str, Range]:
        """Return each setting's range, widened to what it can be set back to."""
        pack, record = self._pack, self._pack.identity.record
        doubt = pack.identity.profiler.chemistry.contradiction
        past = self._first, [*record.held], [*record.backups]
        basis = pack.settings, pack.chemistry, pack.cell_count, doubt, past
        if basis != self._ranges[0]:
            self._ranges = basis, self._work_out_ranges()
        return self._ranges[1]

    def _work_out_ranges(self) -> dict[str, Range]:
        first, *later = *self._past(), *self._backed_up()
        ranges = {}
        for key, value in self._pack.settings.items():
            earlier = [each[key] for each in later if each.get(key, value) != value]
            # Home Assistant would refuse to keep or to tighten a value beyond a number's range.
            kept = [value] if is_same_for_all(self._table[key]) else []
            ends = (*self._range(self._table[key], first), first[key], *earlier, *kept)
            ranges[key] = min(ends), max(ends)
        return ranges

    def _check(self, values: Values, past: list[Values]) -> None:
        for key, value in values.items():
            setting, now = self._table[key], self._pack.settings[key]
            low, high = self._range(setting, past[0])
            # From a value that is too lax, any step towards the range is for the better.
            nears = setting.tightens(now, value) and min(now, low) <= value <= max(now, high)
            if not (low <= value <= high or nears or any(each.get(key) == value for each in past)):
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
        if f"{self._pack.protocol.key}/{key}" in self._pack.identity.record.misread:
            raise RejectedError("newer_layout")
        self._check({key: value}, past)

    def review(self, wanted: Values) -> tuple[list[Change], dict[str, RejectedError]]:
        """Return the changes, and the refusals by setting. With none, the order is a safe one."""
        now, past, refused = self._pack.settings, self._past(), {}
        changes = {key: value for key, value in wanted.items() if value != now.get(key)}
        held = [*past, *self._backed_up()]
        for key, value in changes.items():
            try:
                self._check_alone(key, value, held)
            except RejectedError as err:
                refused[key] = err
        order = OrderRules(self._table, past)
        # The order counts only once all are in range.
        for breach in () if refused else order.breaches(now, changes, {**now, **changes}):
            refused.setdefault(breach.details["setting"], breach)
        keys = [key for key in changes if key in now] if refused else order.steps(now, changes)
        return [Change(key, now[key], changes[key]) for key in keys], refused

    def plan(self, wanted: Values) -> list[Change]:
        """Return the changes in a safe order, or raise the first refusal."""
        changes, refused = self.review(wanted)
        for refusal in refused.values():
            raise refusal
        return changes

    def note(self, *, just_identified: bool = False) -> None:
        """Keep the settings in the pack's record, once it is sure that they are this pack's."""
        pack, identity = self._pack, self._pack.identity
        settings, record = pack.settings, identity.record
        is_sure = just_identified or identity.settings_are_attributed or not self._first
        is_sound = pack.reading and pack.reading.verified and not identity.is_settling
        if not (settings and is_sure and is_sound) or (record, settings) == self._noted:
            return
        self._noted = record, settings
        if not settings.keys() <= self._first.keys():
            record.first[pack.protocol.settings_map] = {**settings, **self._first}
            identity.save_soon()
        if not self._would_allow(settings) and settings not in record.held:
            record.held = [*record.held, dict(settings)][-HELD_KEPT:]
            identity.save_soon()

    def _would_allow(self, settings: Values) -> bool:
        past = self._past()
        try:
            self._check(settings, past)
        except RejectedError:
            return False
        return OrderRules(self._table, past).allows(settings)
