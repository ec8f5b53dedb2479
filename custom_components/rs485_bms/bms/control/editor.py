"""Changing, backing up and restoring a pack's settings."""

import asyncio
from collections.abc import Mapping
from contextvars import Context, copy_context
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..bus.pack_reader import RETRY_SOON
from ..identity.record import Backup, BackupKind
from ..line.priority_lock import Priority
from ..model.errors import BmsError, RejectedError
from ..protocols.registers import span
from ..protocols.setting import Setting
from ..settings.backups import all_backups, new_stamp
from ..settings.order import with_neighbours
from ..settings.typed import check_cell_count, is_backup, parse_number, parse_settings
from ..settings.write_policy import Change, WritePolicy
from .guard import Risk, refuse_open_questions, require, risk_of
from .write_counter import WriteCounter
from .writer import Writer, named_failures


class RestoreStoppedError(BmsError):
    """A change of several settings ended halfway."""

    def __init__(self, cause: BmsError, written: list[str], failed: str, left: list[str]) -> None:
        """Keep what was written, what failed and why, and what was not tried."""
        super().__init__(
            "restore_stopped",
            written=", ".join(written) or "-",
            failed=failed,
            left=", ".join(left) or "-",
        )
        self.cause = cause


class Review(NamedTuple):
    """What writing a draft would do."""

    changes: list[Change]
    refusals: dict[str, RejectedError]
    # What becomes of each value that lies between two steps.
    rounded: dict[str, float]


@dataclass(slots=True)
class _Batch:
    """Changes that arrived together, each with the context of whoever asked for it."""

    values: dict[str, float] = field(default_factory=dict)
    contexts: dict[str, Context] = field(default_factory=dict)
    task: asyncio.Task[None] = field(init=False)


def _changes(
    before: Mapping[str, str], after: Mapping[str, str], names: set[str]
) -> dict[str, tuple[str, str]]:
    pairs = {name: (before.get(name, "-"), after.get(name, "-")) for name in sorted(names)}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


class Editor:
    """The settings of one pack."""

    def __init__(self, writer: Writer) -> None:
        """Bind the pack's writer."""
        self.policy = WritePolicy(writer.pack)
        self.write_counter = WriteCounter()
        self._writer = writer
        self._pack = writer.pack
        self._table = writer.pack.protocol.settings
        self._batch: _Batch | None = None
        # A group's keys, what the pack held before the write, and the names to compare.
        self._unconfirmed: tuple[list[str], dict[str, str], set[str]] | None = None
        writer.pack.identity.on_pack_change.append(self._forget_unconfirmed)
        writer.pack.identity.on_pack_change.append(self.write_counter.reset)

    async def set(self, key: str, raw: object) -> None:
        """Change a setting. Changes that arrive together, as a scene's do, are checked as one."""
        self._writer.require_permission()
        setting = self._table[key]
        value = setting.snap(parse_number(setting, raw))
        batch = self._batch
        if batch is None or key in batch.values:
            batch = self._batch = _Batch()
            batch.task = asyncio.create_task(self._set_together(batch))
            # Those who asked may all have given up by the time that it fails.
            batch.task.add_done_callback(lambda task: task.cancelled() or task.exception())
        batch.values[key], batch.contexts[key] = value, copy_context()
        await asyncio.shield(batch.task)

    async def _set_together(self, batch: _Batch) -> None:
        def close() -> set[str]:
            if self._batch is batch:
                self._batch = None
            return with_neighbours(batch.values) & self._table.keys()

        # Others can join for as long as it takes to identify the pack.
        try:
            async with self._writer.session(Risk.TIGHTEN, close):
                self._note()
                require(self._pack, risk_of(batch.values, self._pack))
                await self._write_all(self.policy.plan(batch.values), batch.contexts)
        finally:
            close()

    async def backup(self) -> Backup:
        """Read the settings, and store them."""
        self._require_settings()
        async with self._writer.turn():
            await self._writer.check_identity(self._table)
            self._note()
            return await self.store(BackupKind.MANUAL)

    async def read_afresh(self) -> dict[str, float]:
        """Wait for any write that is under way to end, and then read the settings."""
        self._require_settings()
        async with self._writer.turn():
            await self._writer.check_identity(self._table)
        return self._pack.settings

    def list_backups(self) -> list[dict[str, Any]]:
        """Describe the stored backups, newest first."""
        records = self._pack.identity.records
        own = records.present.backups
        return [each.describe() | {"same_pack": each in own} for each in all_backups(records)]

    def read(self, given: Mapping[Any, object] | Backup) -> dict[str, float]:
        """Return the values in a set of settings or a backup, unless they are for other packs."""
        self._require_settings()
        pack = self._pack
        typed: Mapping[Any, object] = asdict(given) if isinstance(given, Backup) else given
        return parse_settings(typed, pack.protocol, pack.cell_count)

    def _to_write(self, given: Mapping[Any, object] | Backup) -> dict[str, float]:
        # What cannot be written must not keep the rest of a backup from being restored.
        is_whole = isinstance(given, Backup) or is_backup(given)
        return {
            key: self._table[key].snap(value)
            for key, value in self.read(given).items()
            if not (is_whole and key in self._pack.protocol.read_only)
        }

    async def review(self, draft: Mapping[str, object], temperature_unit: str) -> Review:
        """Do all that a write would but the writing."""
        self._require_settings()
        typed, refused = {}, {}
        for key, raw in draft.items():
            if key not in self._table:
                raise RejectedError("unknown_settings", settings=key)
            try:
                typed[key] = parse_number(self._table[key], raw, temperature_unit)
            except RejectedError as err:
                refused[key] = err
        wanted = {key: self._table[key].snap(value) for key, value in typed.items()}
        rounded = {key: value for key, value in wanted.items() if value != typed[key]}
        async with self._writer.session(Risk.TIGHTEN, self._table):
            self._note()
            require(self._pack, risk_of(wanted, self._pack))
            changes, breaches = self.policy.review(wanted)
            # A neighbour that cannot be read has no field for its refusal to stand beside.
            for key in breaches.keys() - wanted.keys():
                raise breaches[key]
            if not (refused := refused | breaches):
                check_cell_count(wanted, self._pack.cell_count)
            return Review(changes, refused, rounded)

    async def restore(
        self,
        given: Mapping[Any, object] | Backup,
        *,
        dry_run: bool,
        reviewed: Mapping[str, float] | None = None,
    ) -> list[Change]:
        """Check a whole set of settings, then write those that differ.

        `reviewed` has the old values that the user was shown, which must still hold.
        """
        self._require_settings()
        pack, writer = self._pack, self._writer
        async with writer.turn() if dry_run else writer.session(Risk.TIGHTEN, self._table):
            if dry_run:
                await writer.check_identity(self._table)
            self._note()
            for key, old in (reviewed or {}).items():
                if pack.settings.get(key) != old:
                    raise RejectedError("changed_since_review", setting=key)
            wanted = self._to_write(given)
            if not dry_run:
                require(pack, risk_of(wanted, pack))
            elif risk_of(wanted, pack) is Risk.ANY:
                refuse_open_questions(pack)
            changes = self.policy.plan(wanted)
            if changes and not dry_run:
                # Run again, a restore must find the same backup, not what it replaced.
                await self._backup_once(as_latest=False)
                await self.store(BackupKind.RESTORE)
                await self._write_all(changes, {})
            return changes

    def _require_settings(self) -> None:
        self._pack.require_feature(self._table or None)

    def _note(self) -> None:
        """Go on from settings that were just read, along with the pack's names."""
        if not self._pack.settings:
            raise BmsError("no_settings" if self._pack.reading else "no_answer")
        self.policy.note(just_identified=True)

    async def store(self, reason: BackupKind, *, as_latest: bool = True) -> Backup:
        """Store the settings as they were just read."""
        self._note()
        pack, host, record = self._pack, self._writer.host, self._pack.identity.record
        backup = Backup(
            reason,
            new_stamp(pack.identity.records, host.now()),
            pack.protocol.key,
            pack.cell_count,
            dict(pack.settings),
            pack.identity.telling_values,
        )
        before = list(record.backups)
        backup = record.add_backup(backup, as_latest=as_latest)
        if not await host.save_records():
            record.backups = before
            raise BmsError("backup_not_stored")
        return backup

    async def _backup_once(self, *, as_latest: bool = True) -> None:
        if not self._pack.identity.record.has_backup(BackupKind.FIRST_WRITE):
            await self.store(BackupKind.FIRST_WRITE, as_latest=as_latest)

    async def _write_all(self, changes: list[Change], contexts: Mapping[str, Context]) -> None:
        if not changes:
            return
        await self._backup_once()
        self.write_counter.note(
            [change.key for change in changes], asyncio.get_running_loop().time()
        )
        shown = [f"{key} = {self._table[key].show(new)}" for key, _, new in changes]
        record = self._pack.identity.record
        for done, change in enumerate(changes):
            try:
                with named_failures():
                    if done:
                        # In turn with the polls, which a long restore would otherwise hold up.
                        await self._writer.check(Risk.TIGHTEN, priority=Priority.POLL)
                    if self._pack.identity.record is not record:
                        raise RejectedError("pack_changed")
                    require(self._pack, risk_of({change.key: change.new}, self._pack))
                    await self._write(change, contexts.get(change.key) or copy_context())
            except BmsError as err:
                if len(contexts) == 1:
                    raise
                left = [change.key for change in changes[done + 1 :]]
                raise RestoreStoppedError(err, shown[:done], shown[done], left) from err

    def _held(self) -> dict[str, str]:
        """Return every setting in the image with its unit, and each protection's switch."""
        protocol, words = self._pack.protocol, self._pack.image.said
        held = {key: self._table[key].show(v) for key, v in protocol.read_settings(words).items()}
        for subject, is_on in protocol.read_protections(words).items():
            held[subject.value] = "on" if is_on else "off"
        return held

    async def _write(self, change: Change, context: Context) -> None:
        """Write one setting, and read back all that travels with it."""
        writer, setting, image = self._writer, self._table[change.key], self._pack.image
        block = writer.reader.access.covering([setting.register])
        if span(image.said, block.addresses) is None:
            raise BmsError("no_answer")
        word, before = setting.encode(change.new, image.said[setting.register]), self._held()
        beside = [key for key, each in self._table.items() if each.register in block.addresses]
        subjects = {self._table[key].subject.value for key in beside} - self._table.keys()
        names = {*beside, *subjects & before.keys()} - {change.key}
        seen: float | None = change.old
        others: dict[str, tuple[str, str]] = {}

        async def took() -> bool:
            nonlocal seen
            seen = None
            await writer.read_back(block)
            seen, after = setting.decode(image.said[setting.register]), self._held()
            others.update(_changes(before, after, names))
            return seen != change.old or bool(others)

        try:
            async with writer.changing({change.key: change.new}, *beside):
                await writer.write(lambda: writer.send(setting.register, (word,)), took)
        finally:
            context.run(self._report, setting, change, seen)
            context.run(self._note_misread, beside, others)
            self._unconfirmed = (beside, before, names) if seen is None and names else None
        if others:
            shown = ", ".join(f"{name} {old} → {new}" for name, (old, new) in others.items())
            raise BmsError("changed_others", setting=change.key, others=shown)
        if seen != change.new:
            raise BmsError(
                "not_held",
                setting=change.key,
                value=setting.show(change.new),
                held="-" if seen is None else setting.show(seen),
            )

    def _note_misread(self, group: list[str], others: Mapping[str, tuple[str, str]]) -> None:
        """Log what a write has changed beside its setting, and send that group no more."""
        pack = self._pack
        for name, (was, now) in others.items():
            self._writer.host.record("logbook_changed", setting=name, old=was, new=now)
        if others:
            pack.identity.record.misread += (f"{pack.protocol.key}/{key}" for key in group)
            pack.identity.save_soon()

    def review_unconfirmed(self) -> None:
        """Check the group of a write that could not be read back, once it has been read again."""
        if self._unconfirmed and self._pack.settings.keys() >= set(self._unconfirmed[0]):
            (group, before, names), self._unconfirmed = self._unconfirmed, None
            self._note_misread(group, _changes(before, self._held(), names))

    def _forget_unconfirmed(self) -> None:
        self._unconfirmed = None

    def _report(self, setting: Setting, change: Change, seen: float | None) -> None:
        host, old = self._writer.host, setting.show(change.old)
        if seen is None:
            new = setting.show(change.new)
            host.record("logbook_unconfirmed", setting=change.key, old=old, new=new)
        elif seen != change.old:
            host.record("logbook_changed", setting=change.key, old=old, new=setting.show(seen))
        if seen != change.new:
            # A write that is held up in a gateway may still arrive.
            self._writer.bus.expect_change(self._pack, RETRY_SOON / 3)
