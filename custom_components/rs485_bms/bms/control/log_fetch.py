"""Fetching a pack's LOG, and merging it with the records that are already kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from ..line.errors import BusyError, NoDataError, NoReplyError, RefusedError
from ..line.priority_lock import Priority
from ..model.errors import BmsError, RejectedError
from ..protocols.base import Log, moment
from .guard import Risk
from .writer import Writer, named_failures

MAX_RECORDS = 5000
# A pack that gives the same record so often is not following the index.
MAX_REPEATS = 5

type Raw = tuple[int, ...]


class LogEntry(NamedTuple):
    """A record as its pack gave it, and how many cells that pack has."""

    raw: Raw
    cell_count: int


@dataclass(slots=True)
class StoredLog:
    """The records of the packs that a device has stood for, newest first."""

    records: list[LogEntry] = field(default_factory=list)
    # The id of the record of the pack that was last fetched from. The rest is true of it alone.
    pack: str | None = None
    # The last fetch reached the end or known ground, so there is no hole.
    complete: bool = False
    # Whether the dates showed that index 0 is the newest.
    newest_first: bool = False


def _direction(log: Log, records: Sequence[Raw]) -> int:
    """Return 1 if dates clearly fall as the index rises, -1 if they rise, else 0."""
    times = [time for raw in records if (time := moment(log.decode(raw, 0).stamp))]
    falls = sum(later < earlier for earlier, later in pairwise(times))
    rises = sum(later > earlier for earlier, later in pairwise(times))
    # A clock that was set or reset accounts for a few steps the wrong way.
    return 1 if falls > 3 * rises else -1 if rises > 3 * falls else 0


async def require_log(writer: Writer) -> None:
    """Find out by reading alone: on other firmware the selector could be anything."""
    protocol = writer.pack.protocol
    assert protocol.log is not None
    await writer.check(Risk.TIGHTEN)
    with named_failures():
        try:
            await writer.read(protocol.log.record)
        except RefusedError as err:
            if err.code != protocol.log.end_code:
                raise BmsError("no_log") from err
        except BusyError:
            raise
        except NoReplyError as err:
            await writer.read(protocol.probe)
            raise BmsError("no_log") from err


class LogFetch:
    """One fetch, which shares the line with the polls."""

    def __init__(self, writer: Writer, stored: StoredLog) -> None:
        """Prepare to add to the stored records."""
        log = writer.pack.protocol.log
        assert log is not None
        self._log = log
        self._writer = writer
        self._pack_id, self._cell_count = writer.pack.identity.record.id, writer.pack.cell_count
        self._stored = stored if stored.pack == self._pack_id else StoredLog(stored.records)
        self._fetched: dict[Raw, None] = {}
        self._complete = False
        self._met_known = False

    async def run(self, progress: Callable[[int], None]) -> None:
        """Read records until the end. Call `merge` afterwards, however this ends."""
        stored = self._stored
        is_whole = stored.complete and stored.newest_first
        known = {self._log.event(raw) for raw, _ in stored.records} if is_whole else set()
        with named_failures():
            for index in range(MAX_RECORDS):
                record = await self._record(index)
                if record is None:
                    break
                if self._writer.pack.identity.record.id != self._pack_id:
                    raise RejectedError("pack_changed")
                if self._log.event(record) in known:
                    self._met_known = True
                    break
                self._fetched[record] = None
                progress(len(self._fetched))
                # The pack may have been swapped or reset since the check.
                if index % 50 == 49:
                    await self._writer.check(Risk.TIGHTEN, priority=Priority.FETCH)
        self._complete = True

    async def _record(self, index: int) -> Raw | None:
        """Return a record, or None past the last."""
        writer, log = self._writer, self._log
        for attempt in range(MAX_REPEATS):
            try:
                await writer.send(log.selector, (index,), priority=Priority.FETCH)
                words = await writer.reader.access.read(log.record, Priority.FETCH)
            except RefusedError as err:
                if err.code == log.end_code:
                    return None
                if index == 0:
                    raise BmsError("no_log") from err
                raise
            if len(words) < log.record.count:
                raise NoDataError
            record = tuple(word for _, word in sorted(words.items()))
            if len(set(record)) == 1:
                return None
            # A repeat is either a dropped index, or the LOG moving up by a new record.
            if record not in self._fetched or (attempt and self._moved(index)):
                return record
        raise BmsError("log_stuck")

    def _moved(self, index: int) -> bool:
        return index - len(self._fetched) < MAX_REPEATS

    def merge(self) -> StoredLog:
        """Return the stored records with what was fetched. Slow for long ones."""
        stored, fetched = self._stored, list(self._fetched)
        if not fetched:
            return replace(stored, pack=self._pack_id, complete=self._complete)
        direction = 1 if self._met_known else _direction(self._log, fetched)
        if direction == 0 and stored.newest_first:
            direction = 1
        if direction < 0:
            fetched.reverse()
        events = set(map(self._log.event, fetched))
        kept = [each for each in stored.records if self._log.event(each.raw) not in events]
        new = [LogEntry(raw, self._cell_count or 0) for raw in fetched]
        # A fetch that was cut short holds the old end of a LOG that counts upwards.
        records = kept + new if direction < 0 and not self._complete else new + kept
        return StoredLog(records, self._pack_id, self._complete, direction > 0)
