"""What is kept of a pack's settings: its first values, and backups."""

from dataclasses import dataclass, field
from enum import StrEnum

from ..model.errors import RejectedError

MANUAL_KEPT = 10


class Reason(StrEnum):
    """Why a backup was made."""

    MANUAL = "manual"
    FIRST_WRITE = "before_first_write"
    FACTORY_RESET = "before_factory_reset"


@dataclass(frozen=True, slots=True)
class Backup:
    """A pack's settings at one time."""

    reason: Reason
    created: str
    protocol: str
    cell_count: int | None
    settings: dict[str, float]


@dataclass(slots=True)
class Archive:
    """The past of one pack's settings. Backups are listed oldest first."""

    # By protocol, since the same keys have other values once that is corrected.
    first: dict[str, dict[str, float]] = field(default_factory=dict)
    backups: list[Backup] = field(default_factory=list)

    def add(self, backup: Backup, *, as_latest: bool = True) -> None:
        """Keep a backup. Only manual ones ever make room."""
        self.backups.insert(len(self.backups) if as_latest else 0, backup)
        manual = [each for each in self.backups if each.reason is Reason.MANUAL]
        for old in manual[:-MANUAL_KEPT]:
            self.backups.remove(old)

    def has(self, reason: Reason) -> bool:
        """Tell whether a backup was made for this reason."""
        return any(backup.reason is reason for backup in self.backups)

    def latest(self, reason: Reason | None = None) -> Backup:
        """Return the last backup, of any kind or of one."""
        for backup in reversed(self.backups):
            if reason in (None, backup.reason):
                return backup
        raise RejectedError("no_backup")
