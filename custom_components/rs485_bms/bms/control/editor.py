"""Changing, backing up and restoring a pack's settings."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from ..bus.pack_reader import RETRY_SOON
from ..line.turns import Priority
from ..model.errors import BmsError, RejectedError
from ..protocols.base import Block
from ..protocols.setting import Setting
from ..settings.backups import Archive, Backup, Reason
from ..settings.limits import Limits
from ..settings.order import Order
from ..settings.typed import parse_number, parse_settings
from .channel import Channel, named_failures


class Change(NamedTuple):
    """One setting, before and after."""

    key: str
    old: float
    new: float


class RestoreStoppedError(BmsError):
    """A restore ended halfway."""

    def __init__(self, cause: BmsError, written: list[str], failed: str, left: list[str]) -> None:
        """Keep what was written, what failed and why, and what was not tried."""
        super().__init__(
            "restore_stopped",
            written=", ".join(written) or "-",
            failed=failed,
            left=", ".join(left) or "-",
        )
        self.cause = cause


class Editor:
    """The settings of one pack."""

    def __init__(self, channel: Channel, archive: Archive) -> None:
        """Bind the pack's channel to its archive."""
        self.archive = archive
        self._channel = channel
        self._pack = channel.pack
        self._table = channel.pack.protocol.settings

    @property
    def _first(self) -> Mapping[str, float]:
        return self.archive.first.get(self._pack.protocol.key, {})

    @property
    def limits(self) -> Limits:
        """Return the pack's safe ranges."""
        return Limits(self._pack.chemistry, self._pack.traits.cell_count, self._first)

    def note_first_values(self) -> bool:
        """Keep the settings that are seen for the first time; tell whether there were any."""
        pack = self._pack
        if (
            not (pack.reading and pack.reading.verified)
            or pack.settings.keys() <= self._first.keys()
        ):
            return False
        self.archive.first[pack.protocol.key] = {**pack.settings, **self._first}
        return True

    async def set(self, key: str, raw: object) -> None:
        """Change one setting."""
        self._channel.require_permission()
        value = parse_number(self._table[key], raw)
        async with self._channel.session():
            await self.read()
            for change in self._plan({key: value}):
                await self._write(change)

    async def backup(self) -> Backup:
        """Read the settings, and store them."""
        self._require_settings()
        async with self._channel.session(writes=False):
            await self.read()
            return await self.store(Reason.MANUAL)

    async def restore(
        self, given: Mapping[object, object] | Backup, *, dry_run: bool
    ) -> list[Change]:
        """Check a whole set of settings, then write those that differ."""
        self._require_settings()
        pack = self._pack
        typed: Mapping[Any, object] = asdict(given) if isinstance(given, Backup) else given
        async with self._channel.session(writes=not dry_run):
            await self.read()
            changes = self._plan(parse_settings(typed, pack.protocol, pack.traits.cell_count))
            if changes and not dry_run:
                # Run again, a restore must find the same backup, not what it replaced.
                await self._backup_once(as_latest=False)
                await self._write_all(changes)
            return changes

    def _require_settings(self) -> None:
        if not self._table:
            raise RejectedError("not_supported", protocol=self._pack.protocol.name)

    async def read(self) -> None:
        """Read all settings afresh."""
        pack = self._pack
        await self._channel.reader.read_blocks(pack.protocol.settings_blocks, Priority.COMMAND)
        if not pack.settings:
            raise BmsError("no_settings" if pack.reading else "no_answer")
        self.note_first_values()

    async def store(self, reason: Reason, *, as_latest: bool = True) -> Backup:
        """Store the settings as they were last read."""
        pack, host = self._pack, self._channel.host
        created = host.now().isoformat(timespec="seconds")
        backup = Backup(
            reason, created, pack.protocol.key, pack.traits.cell_count, dict(pack.settings)
        )
        before = list(self.archive.backups)
        self.archive.add(backup, as_latest=as_latest)
        if not await host.save_archive():
            self.archive.backups = before
            raise BmsError("backup_not_stored")
        return backup

    async def _backup_once(self, *, as_latest: bool = True) -> None:
        if not self.archive.has(Reason.FIRST_WRITE):
            await self.store(Reason.FIRST_WRITE, as_latest=as_latest)

    def _plan(self, wanted: Mapping[str, float]) -> list[Change]:
        now, limits = self._pack.settings, self.limits
        changes = {key: value for key, value in wanted.items() if value != now.get(key)}
        for key, value in changes.items():
            if key not in now:
                raise RejectedError("setting_unreadable", setting=key)
            limits.check(self._table[key], value)
        steps = Order(self._table, self._first).steps(now, changes)
        return [Change(key, now[key], changes[key]) for key in steps]

    async def _write_all(self, changes: list[Change]) -> None:
        shown = [f"{key} = {self._table[key].show(new)}" for key, _, new in changes]
        for done, change in enumerate(changes):
            try:
                with named_failures():
                    await self._channel.check_pack()
                    await self._write(change)
            except BmsError as err:
                left = [change.key for change in changes[done + 1 :]]
                raise RestoreStoppedError(err, shown[:done], shown[done], left) from err

    async def _write(self, change: Change) -> None:
        channel, setting = self._channel, self._table[change.key]
        await self._backup_once()
        block = Block(setting.register, 1)
        if (held := self._pack.image.words.get(setting.register)) is None:
            raise BmsError("no_answer")
        word = setting.encode(change.new, held)
        seen: float | None = change.old

        async def took() -> bool:
            nonlocal seen
            seen = None
            seen = setting.decode(*await channel.read_back(block))
            return seen != change.old

        try:
            await channel.write(lambda: channel.send(block.start, (word,)), took)
        finally:
            self._report(setting, change, seen)
        if seen != change.new:
            raise BmsError(
                "not_held",
                setting=change.key,
                value=setting.show(change.new),
                held="-" if seen is None else setting.show(seen),
            )

    def _report(self, setting: Setting, change: Change, seen: float | None) -> None:
        host, old = self._channel.host, setting.show(change.old)
        if seen is None:
            new = setting.show(change.new)
            host.record("logbook_unconfirmed", setting=change.key, old=old, new=new)
        elif seen != change.old:
            host.record("logbook_changed", setting=change.key, old=old, new=setting.show(seen))
        if seen != change.new:
            # A write that is held up in a gateway may still arrive.
            self._channel.bus.expect_change(self._pack, RETRY_SOON / 3)
