"""Listing, naming and finding the backups of the packs that a device has stood for."""

from datetime import datetime, timedelta

from ..identity.record import Backup, BackupKind, DeviceRecords
from ..model.errors import RejectedError

_TICK = timedelta(seconds=1)
# A backup from further in the future shows a clock that was wrong.
_NEAR_FUTURE = timedelta(hours=1)


def all_backups(records: DeviceRecords) -> list[Backup]:
    """Return the backups of all its packs, newest first."""
    backups = [backup for record in records.all for backup in record.backups]
    return sorted(backups, key=lambda backup: backup.time)[::-1]


def new_stamp(records: DeviceRecords, now: datetime) -> str:
    """Return the time for a new backup. It names the backup, so no two may share one."""
    times = [backup.time for backup in all_backups(records)]
    time = now.replace(microsecond=0)
    time = max([time, *(each + _TICK for each in times if each < time + _NEAR_FUTURE)])
    return time.astimezone(now.tzinfo).isoformat()


def find_backup(
    records: DeviceRecords, reason: BackupKind | None, created: datetime | None
) -> Backup:
    """Return the backup of a time, or else the last of the device's own pack."""
    if created:
        fitting = [backup for backup in all_backups(records) if backup.time == created]
    else:
        # Repeating a restore must not undo it.
        own = reversed(records.own.backups)
        fitting = [backup for backup in own if reason or backup.reason is not BackupKind.RESTORE]
    for backup in fitting:
        if reason in (None, backup.reason):
            return backup
    raise RejectedError("no_backup")
