"""Changing, backing up and restoring a pack's settings."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager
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
    # The values that the pack already holds.
    unchanged: dict[str, float]
    left_out: list[str]


class Restored(NamedTuple):
    """What a restore did, or would do."""

    changes: list[Change]
    # The settings of a backup that differ from the pack's, but cannot be written.
    left_out: list[str]


class BackupComparison(NamedTuple):
    """How a backup differs from what the pack was just read to hold."""

    # The backup's value, if it has one, and the pack's.
    differences: dict[str, tuple[float | None, float]]
    # The settings of the backup that the pack did not give.
    left_out: list[str]


@dataclass(slots=True)
class _Batch:
    """Changes that arrived together, each with the context of whoever asked for it."""

    values: dict[str, float] = field(default_factory=dict)
    contexts: dict[str, Context] = field(default_factory=dict)
    task: asyncio.Task[None] = field(init=False)


@dataclass(slots=True)
class _Unconfirmed:
    """A pack's last write, if that could not be read back."""

    # The keys of its group, what the pack held before it, and the names to compare.
    write: tuple[list[str], dict[str, str], set[str]] | None = None


def _changes(
    before: Mapping[str, str], after: Mapping[str, str], names: set[str]
) -> dict[str, tuple[str, str]]:
    pairs = {name: (before.get(name, "-"), after.get(name, "-")) for name in sorted(names)}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _without(values: Mapping[str, float], keys: Collection[str]) -> dict[str, float]:
    return {key: value for key, value in values.items() if key not in keys}


class Editor:
    """The settings of one pack."""

    def __init__(self, writer: Writer) -> None:
        """Bind the pack's writer."""
        self.policy = WritePolicy(writer.pack)
        self._writer = writer
        self._pack = writer.pack
        self._table = writer.pack.protocol.settings
        self._batch: _Batch | None = None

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

    @asynccontextmanager
    async def _reading(self) -> AsyncIterator[None]:
        """Wait for any write that is under way, and take a turn with all settings read afresh."""
        self._require_settings()
        async with self._writer.turn():
            if self._writer.bus.is_cached:
                raise RejectedError("caching_gateway_read")
            await self._writer.check_identity(self._table)
            self._note()
            yield

    @asynccontextmanager
    async def _writing(self) -> AsyncIterator[None]:
        """Take a turn in which to write, with all settings read afresh."""
        self._require_settings()
        async with self._writer.session(Risk.TIGHTEN, self._table):
            self._note()
            yield

    async def backup(self) -> tuple[Backup, list[str]]:
        """Read and store the settings. Also name those that the pack should have, but withheld."""
        async with self._reading():
            backup = await self.store(BackupKind.MANUAL)
            seen = self._pack.identity.record.first.get(self._pack.protocol.settings_map, {})
            expected = [
                key for key, each in self._table.items() if key in seen or not each.optional
            ]
            return backup, [key for key in expected if key not in backup.settings]

    async def read_afresh(self) -> dict[str, float]:
        """Return the settings that the pack holds, once any write has ended."""
        async with self._reading():
            return self._pack.settings

    def read_since(self, time: float) -> dict[str, float]:
        """Return the settings that have been read from the pack since a time of the event loop."""
        read_at = self._pack.image.times
        return {
            key: value
            for key, value in self._pack.settings.items()
            if read_at[self._table[key].register] > time
        }

    async def compare(self, backup: Backup) -> BackupComparison:
        """Read the settings, and hold a backup against them."""
        saved, held = backup.settings, await self.read_afresh()
        return BackupComparison(
            {key: (saved.get(key), now) for key, now in held.items() if saved.get(key) != now},
            [key for key in saved if key not in held],
        )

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

    def _snapped(self, given: Mapping[Any, object] | Backup) -> dict[str, float]:
        return {key: self._table[key].snap(value) for key, value in self.read(given).items()}

    def _read_only_differences(self, wanted: Mapping[str, float]) -> list[str]:
        pack = self._pack
        return [
            key
            for key, value in wanted.items()
            if key in pack.protocol.read_only and pack.settings.get(key) != value
        ]

    async def review(
        self, draft: Mapping[str, object], temperature_unit: str, *, leave_out: bool = False
    ) -> Review:
        """Do all that a write would but the writing.

        With `leave_out`, settings that cannot be read or written are named instead of refused.
        """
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
        async with self._writing():
            held = self._pack.settings
            unread = [key for key in wanted if key not in held]
            left_out = sorted({*unread, *self._read_only_differences(wanted)}) if leave_out else []
            wanted = _without(wanted, left_out)
            require(self._pack, risk_of(wanted, self._pack))
            changes, breaches = self.policy.review(wanted)
            # A neighbour that cannot be read has no field for its refusal to stand beside.
            for key in breaches.keys() - wanted.keys():
                raise breaches[key]
            if not (refused := refused | breaches):
                check_cell_count({key: new for key, _, new in changes}, self._pack.cell_count)
            unchanged = {key: value for key, value in wanted.items() if held.get(key) == value}
            return Review(changes, refused, _without(rounded, left_out), unchanged, left_out)

    async def apply(self, changes: list[Change], unchanged: Mapping[str, float]) -> None:
        """Write reviewed changes, if the pack still holds every value that the review found."""
        async with self._writing():
            held = self._pack.settings
            for key, reviewed in {**unchanged, **{key: old for key, old, _ in changes}}.items():
                if key not in held:
                    raise RejectedError("setting_unreadable", setting=key)
                if held[key] != reviewed:
                    raise RejectedError("changed_since_review", setting=key)
            if changes:
                await self._restore(self._snapped({key: new for key, _, new in changes}))

    async def restore(self, given: Mapping[Any, object] | Backup, *, dry_run: bool) -> Restored:
        """Check a whole set of settings, then write those that differ."""
        async with self._reading() if dry_run else self._writing():
            wanted = self._snapped(given)
            # What cannot be written must not keep the rest of a backup from being restored.
            is_whole = isinstance(given, Backup) or is_backup(given)
            left_out = self._read_only_differences(wanted) if is_whole else []
            wanted = _without(wanted, left_out)
            if not dry_run:
                return Restored(await self._restore(wanted), left_out)
            if risk_of(wanted, self._pack) is Risk.ANY:
                refuse_open_questions(self._pack)
            return Restored(self.policy.plan(wanted), left_out)

    async def _restore(self, wanted: Mapping[str, float]) -> list[Change]:
        require(self._pack, risk_of(wanted, self._pack))
        if changes := self.policy.plan(wanted):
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
            pack.identity.identifying_fields,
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
        self._pack.state.part(WriteCounter).note(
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
            unconfirmed = self._pack.state.part(_Unconfirmed)
            unconfirmed.write = (beside, before, names) if seen is None and names else None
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
        unconfirmed = self._pack.state.part(_Unconfirmed)
        if unconfirmed.write and self._pack.settings.keys() >= set(unconfirmed.write[0]):
            (group, before, names), unconfirmed.write = unconfirmed.write, None
            self._note_misread(group, _changes(before, self._held(), names))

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
