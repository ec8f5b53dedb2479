"""The live values of all packs behind one RS232 jack, from as few requests as it allows."""

import asyncio
from contextlib import suppress
import math

from ...framing.ascii import AsciiFrame
from ...line.errors import (
    AbsentError,
    BeyondBankError,
    ExchangeError,
    NoDataError,
    NoReplyError,
    OtherLayoutError,
    RefusedError,
)
from ...line.priority_lock import Priority
from ...line.retry import ONE_TRY, TWO_TRIES, RetryPolicy
from ...protocols.pace import records
from ...protocols.pace.records import Record
from .addresses import search_addresses
from .client import CABLED, PaceClient
from .requests import ALL_PACKS, ANALOG, PARSERS, STATUS, PaceRequest

# One reply for all serves each pack once, for so many seconds.
FRESH = 1.0
RETRY_ALL = 600.0
RETRY_STATUS = 30.0
# After so many seconds without any reply, other addresses are tried, and again at this pace.
# By then the packs are shown as gone, which the search would delay.
SILENT_FOR, SEARCH_PACE = 30.0, 60.0


def place_of(frame: AsciiFrame) -> int:
    """Return the number in the bank of the pack that replies. One that stands alone has 0."""
    return max(frame.address, CABLED)


class PaceBank:
    """Asks for all packs at once, or pack by pack if that reply is missing or unreadable.

    A poll gets two tries: with a timeout of 2 s, more would leave old values standing too long.
    """

    def __init__(self, client: PaceClient) -> None:
        """Start by expecting the replies for all to work."""
        self.client = client
        # How many packs the cabled one has last announced.
        self.slots: int | None = None
        self._now = asyncio.get_running_loop().time
        # The commands whose reply for all has divided.
        self._works_for_all: set[int] = set()
        self._has_status = False
        self._by_number_until = dict.fromkeys(PARSERS, -math.inf)
        self._no_status_until = -math.inf
        self._fetched: list[Record] | ExchangeError = []
        self._fetched_at = -math.inf
        self._served: set[int] = set()
        self._blank: set[int] = set()
        self._search_at = -math.inf
        # Whether the master has to be asked for the others at its own ADR, once that is known.
        self._asks_master: bool | None = None

    def by_number(self, command: int = ANALOG) -> bool:
        """Tell whether the packs are asked one by one."""
        return self._now() < self._by_number_until[command]

    async def poll(
        self, number: int, retry: RetryPolicy = TWO_TRIES, *, peek: bool = False
    ) -> Record:
        """Return a pack's values and flags. What is peeked at also serves its next poll."""
        answers = self.client.traffic.answers
        try:
            return await self._poll(number, retry, peek=peek)
        except NoReplyError:
            if number != CABLED or self._now() < self._search_at:
                raise
            self._search_at = self._now() + SEARCH_PACE
            if await search_addresses(self.client) != [CABLED]:
                raise
            self._fetched_at = -math.inf
            return await self._poll(number, retry, peek=peek)
        finally:
            if self.client.traffic.answers != answers:
                self._search_at = max(self._search_at, self._now() + SILENT_FOR)

    async def _poll(self, number: int, retry: RetryPolicy, *, peek: bool) -> Record:
        stale = self._now() - self._fetched_at > FRESH or (number in self._served and not peek)
        if stale and not self.by_number():
            await self._fetch(number, retry)
        if self.by_number():
            return await self.read(number, Priority.POLL, retry, flags=not peek)
        if not peek:
            self._served.add(number)
        if isinstance(self._fetched, ExchangeError):
            raise self._fetched.with_traceback(None)
        if number > len(self._fetched):
            raise BeyondBankError
        if records.is_absent(record := self._fetched[number - 1]):
            raise AbsentError
        if peek:
            return record
        if records.CONTROL in record:
            return await self._unless_gone(record, number, Priority.POLL)
        return await self._with_flags(record, number, Priority.POLL, retry)

    async def _fetch(self, number: int, retry: RetryPolicy) -> None:
        retry = retry.resumed() if isinstance(self._fetched, ExchangeError) else retry
        try:
            values = await self._all(ANALOG, number, retry)
            # A bank that has just answered is worth a second try.
            flags = await self._all(STATUS, number, TWO_TRIES) if values else []
        except ExchangeError as err:
            self._fetched = err
        else:
            # Between the two, packs may have come or gone, or the cable may have been moved.
            if (
                len(flags) == len(values) > 0
                and values[0][records.PLACE] == flags[0][records.PLACE]
            ):
                values = [one | other for one, other in zip(values, flags, strict=True)]
            self._fetched = values
        # Without a master, the silence of one pack says nothing of the others.
        is_shared = number == CABLED or self.client.has_cabled
        self._fetched_at = self._now() if is_shared else -math.inf
        self._served.clear()

    async def _all(self, command: int, number: int, retry: RetryPolicy) -> list[Record]:
        """Return every slot, or none if the packs have to be asked by number."""
        if self.by_number(command):
            return []
        request, found = PaceRequest(self.client.cabled_asked_at, command, bytes([ALL_PACKS])), None
        if command in self._works_for_all:
            frame: AsciiFrame | None = await self.client.ask(request, Priority.POLL, retry)
        else:
            frame = await self._first_for_all(request, number, retry)
        if frame:
            self.slots = None if frame.info[1] in records.NO_NUMBER else frame.info[1]
            found = records.of_bank(frame.info, PARSERS[command])
        if not (frame and found):
            self._works_for_all.discard(command)
            self._by_number_until[command] = self._now() + RETRY_ALL
            return []
        self._works_for_all.add(command)
        self._has_status |= command == STATUS
        found[0][records.PLACE] = self._note_cabled(frame)
        return found

    async def _first_for_all(
        self, request: PaceRequest, number: int, retry: RetryPolicy
    ) -> AsciiFrame | None:
        """Tell a pack that is off from one that ignores or refuses the request for all."""
        if request.command == ANALOG:
            try:
                return await self.client.ask(request, Priority.POLL, ONE_TRY)
            except NoReplyError:
                with suppress(OtherLayoutError):
                    await self._one(STATUS, number, Priority.POLL, ONE_TRY)
            except RefusedError:
                return None
        try:
            return await self.client.ask(request, Priority.POLL, retry.resumed())
        except NoReplyError, RefusedError:
            return None

    def _note_cabled(self, frame: AsciiFrame) -> int:
        """Keep the ADR that the cabled pack answers as, and return its place in the bank."""
        self.client.cabled_answers_as, self.client.has_cabled = frame.address, True
        return place_of(frame)

    async def _ask_for(
        self, command: int, number: int, priority: Priority, retry: RetryPolicy
    ) -> AsciiFrame:
        """Ask at the pack's own ADR, which real masters accept, or else at the master's."""
        client, info = self.client, bytes([number])
        if number != CABLED and not self._asks_master:
            try:
                frame = await client.ask(PaceRequest(number, command, info), priority, retry)
            except NoReplyError:
                if self._asks_master is False or CABLED not in client.pending.senders:
                    raise
            else:
                self._asks_master = False
                return frame
        frame = await client.ask(
            PaceRequest(client.cabled_asked_at, command, info), priority, retry
        )
        self._asks_master = self._asks_master if number == CABLED else True
        return frame

    async def _one(
        self, command: int, number: int, priority: Priority, retry: RetryPolicy
    ) -> Record:
        frame = await self._ask_for(command, number, priority, retry)
        record = PARSERS[command](frame.info[2:]) or {}
        is_on_link = frame.address == number != self.client.cabled_answers_as
        if number == CABLED:
            record[records.PLACE] = self._note_cabled(frame)
        elif place_of(frame) != CABLED and not is_on_link:
            # Only the master pack answers for others.
            raise AbsentError
        elif not is_on_link and 0 < frame.info[1] < number:
            # That is the count of packs, and the record another pack's.
            raise BeyondBankError
        self._has_status |= command == STATUS
        return record

    async def read(
        self, number: int, priority: Priority, retry: RetryPolicy = TWO_TRIES, *, flags: bool = True
    ) -> Record:
        """Ask for one pack by its number."""
        # What was fetched before is older than this.
        self._served.add(number)
        record = await self._one(ANALOG, number, priority, retry)
        if records.is_absent(record):
            raise AbsentError
        return await self._with_flags(record, number, priority, retry) if flags else record

    async def _with_flags(
        self, record: Record, number: int, priority: Priority, retry: RetryPolicy
    ) -> Record:
        """Add a pack's flags. A bank that has never given any still shows its values."""
        if self._now() < self._no_status_until:
            return record
        try:
            flags = await self._one(STATUS, number, priority, retry)
        except NoReplyError, RefusedError:
            if self._has_status:
                raise
            self._no_status_until = self._now() + RETRY_STATUS
            return record
        if flags.get(records.PLACE) != record.get(records.PLACE):
            raise NoDataError
        return await self._unless_gone(record | flags, number, priority)

    async def _unless_gone(self, record: Record, number: int, priority: Priority) -> Record:
        """Check that a pack whose flags have all become 0 has not left since it gave its values."""
        if any(record[at] for at in records.STATUS):
            self._blank.discard(number)
        elif number not in self._blank:
            values = await self.read(number, priority, flags=False)
            self._blank.add(number)
            # It may also have left and come back.
            return await self._with_flags(values, number, priority, TWO_TRIES)
        return record
