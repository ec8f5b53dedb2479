"""What is kept of the packs that a device has stood for: marks, past settings, backups."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from ..bus.recognition import is_same, serials
from ..model.errors import RejectedError
from ..model.reading import Marks

# Of each kind. Of an automatic kind the first is kept as well.
KEPT = 10
_TICK = timedelta(seconds=1)
# A backup from further in the future shows a clock that was wrong.
_NEAR_FUTURE = timedelta(hours=1)


class Reason(StrEnum):
    """Why a backup was made."""

    MANUAL = "manual"
    FIRST_WRITE = "before_first_write"
    FACTORY_RESET = "before_factory_reset"
    RESTORE = "before_restore"


@dataclass(frozen=True, slots=True)
class Backup:
    """A pack's settings at one time."""

    reason: Reason
    created: str
    protocol: str
    cell_count: int | None
    settings: dict[str, float]
    pack: Marks

    @property
    def time(self) -> datetime:
        """Return when it was made."""
        return datetime.fromisoformat(self.created)

    def describe(self) -> dict[str, Any]:
        """Return it as the actions do, and as a file has it."""
        return {
            "protocol": self.protocol,
            "cell_count": self.cell_count,
            "created": self.created,
            "kind": self.reason.value,
            "pack": dict(self.pack),
            "settings": dict(self.settings),
        }


@dataclass(slots=True)
class History:
    """The past of one pack."""

    marks: Marks = field(default_factory=dict)
    # The chemistry under which its settings were noted, and signs of another that are wrong.
    chemistry: str | None = None
    overruled: list[str] = field(default_factory=list)
    # By protocol, since the same keys have other values once that is corrected.
    first: dict[str, dict[str, float]] = field(default_factory=dict)
    # Later settings that we would not have allowed.
    held: list[dict[str, float]] = field(default_factory=list)
    # The last is the one that a restore takes by default.
    backups: list[Backup] = field(default_factory=list)

    def add(self, backup: Backup, *, as_latest: bool = True) -> Backup:
        """Keep a backup, and return it or the last of its kind if that has the same settings."""
        kind = [each for each in self.backups if each.reason is backup.reason]
        if kind and (kind[-1].protocol, kind[-1].settings) == (backup.protocol, backup.settings):
            backup = kind.pop()
            self.backups.remove(backup)
        self.backups.insert(len(self.backups) if as_latest else 0, backup)
        for old in kind[backup.reason is not Reason.MANUAL : 1 - KEPT]:
            self.backups.remove(old)
        return backup

    def has(self, reason: Reason) -> bool:
        """Tell whether a backup was made for this reason."""
        return any(backup.reason is reason for backup in self.backups)


@dataclass(slots=True)
class Archive:
    """The packs of one device. The last is the one that belongs there now."""

    packs: list[History] = field(default_factory=lambda: [History()])

    def listing(self) -> list[Backup]:
        """Return the backups of all its packs, newest first."""
        backups = [backup for history in self.packs for backup in history.backups]
        return sorted(backups, key=lambda backup: backup.time)[::-1]

    def stamp(self, now: datetime) -> str:
        """Return the time for a new backup. It names the backup, so no two may share one."""
        times = [backup.time for backup in self.listing()]
        time = now.replace(microsecond=0)
        time = max([time, *(each + _TICK for each in times if each < time + _NEAR_FUTURE)])
        return time.astimezone(now.tzinfo).isoformat()

    def find(self, reason: Reason | None, created: datetime | None) -> Backup:
        """Return the backup of a time, or else the present pack's last."""
        if created:
            fitting = [backup for backup in self.listing() if backup.time == created]
        else:
            # Repeating a restore must not undo it.
            own = reversed(self.packs[-1].backups)
            fitting = [backup for backup in own if reason or backup.reason is not Reason.RESTORE]
        for backup in fitting:
            if reason in (None, backup.reason):
                return backup
        raise RejectedError("no_backup")

    def welcome(self, marks: Marks, others: Iterable[Archive]) -> None:
        """Make another pack the present one. One that has been on the bus keeps its past."""

        def known(histories: Iterable[History]) -> History | None:
            same = [each for each in histories if is_same(each.marks, marks)]
            return same[-1] if same and serials(marks) else None

        if history := known(self.packs):
            self.packs.remove(history)
        else:
            elsewhere = (each for other in others if other is not self for each in other.packs)
            history = deepcopy(known(elsewhere)) or History()
        self.packs.append(history)
