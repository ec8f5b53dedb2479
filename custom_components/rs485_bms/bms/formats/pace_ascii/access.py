"""A pack's registers over PACE's ASCII protocol. Only the cabled one has more than values."""

from collections.abc import Collection, Sequence
import struct
from typing import override

from ...framing.ascii import AsciiFrame
from ...line.errors import NoDataError, NoReplyError, OtherLayoutError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, TWO_TRIES, RetryPolicy
from ...model.errors import BmsError, RejectedError
from ...model.image import Words
from ...protocols.base import Block, Protocol
from ...protocols.pace import records
from ...protocols.pace.ascii import CHARGE_ENABLED, DISCHARGE_ENABLED, SERIAL_TEXTS, VERSION_ROW
from ...protocols.pace.boards import LOG
from ...protocols.pace.groups import CLOCK, GROUP_OF, SHOWS_LAYOUT, SettingsGroup
from ..access import Access
from ..row import PackAddress
from .bank import PaceBank, place_of
from .client import CABLED, PaceClient
from .requests import (
    CHARGE_SWITCH,
    DISCHARGE_SWITCH,
    HISTORY,
    SERIALS,
    TEXT_SIZE,
    VERSION_TEXT,
    PaceRequest,
)

_SWITCHES = {CHARGE_ENABLED: CHARGE_SWITCH, DISCHARGE_ENABLED: DISCHARGE_SWITCH}
_TEXTS = ((VERSION_TEXT, VERSION_ROW), (SERIALS, SERIAL_TEXTS))


class PaceAccess(Access[int, Block]):
    """One pack of a bank."""

    def __init__(self, bank: PaceBank, number: int, protocol: Protocol) -> None:
        """Start with nothing read."""
        self._protocol = protocol
        self._bank = bank
        self._number = number
        self._place: int | None = None
        self._groups: dict[SettingsGroup, AsciiFrame] = {}
        self._other_layouts: set[SettingsGroup] = set()
        self._answered: set[int] = set()
        self._log_index = 0

    @property
    @override
    def is_slow(self) -> bool:
        return True

    @override
    def learnt(self) -> dict[str, object]:
        bank = self._bank
        timing = bank.client.learnt(bank.client.unit)
        return {
            "timing": timing,
            "slots": bank.slots,
            "asked_by_number": bank.by_number(),
            "answers_as": bank.client.cabled_answers_as,
        }

    async def _ask(
        self, command: int, priority: Priority, retry: RetryPolicy, info: bytes = b""
    ) -> AsciiFrame:
        """Send a request to the cabled pack. At another ADR it could reach another pack."""
        if self._number != CABLED:
            raise ValueError("Only the cabled pack can be asked for more than its values")
        address = self._bank.client.cabled_answers_as
        # No try waits longer than the timeout, which is long already. Those of a command
        # that the pack may simply ignore must leave room for the polls.
        timeouts = (1,) * len(retry.timeouts)
        retry = RetryPolicy(timeouts=timeouts, retries_at_once=command in self._answered)
        try:
            frame = await self._bank.client.ask(
                PaceRequest(address, command, info), priority, retry
            )
        except NoReplyError as err:
            self._answered.update([command] * err.garbled)
            raise
        self._answered.add(command)
        return frame

    @override
    async def read(
        self,
        block: Block,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: Words | None = None,
    ) -> dict[int, int]:
        if block.start in records.LIVE:
            if live and priority is Priority.POLL:
                words = await self._bank.poll(self._number)
            else:
                flags = records.CONTROL in block.addresses
                words = await self._bank.read(self._number, priority, TWO_TRIES, flags=flags)
            self._place = words.get(records.PLACE)
            return words
        if block.start == LOG.record.start:
            frame = await self._ask(HISTORY, priority, retry, self._log_index.to_bytes(2))
            if (record := records.history(frame.info)) is None:
                raise RefusedError(LOG.end_code)
            return dict(enumerate(record, block.start))
        words = {}
        for command, row in _TEXTS:
            if row.start in block.addresses:
                text = (await self._ask(command, priority, retry)).info.ljust(2 * TEXT_SIZE)
                words.update(zip(row, struct.unpack(f">{TEXT_SIZE}H", text), strict=False))
        for group in dict.fromkeys(GROUP_OF[at] for at in block.addresses if at in GROUP_OF):
            words |= group.decode((await self._read_group(group, priority, retry)).info)
        return words

    async def _read_group(
        self, group: SettingsGroup, priority: Priority, retry: RetryPolicy
    ) -> AsciiFrame:
        try:
            frame = self._groups[group] = await self._ask(group.read, priority, retry)
        except OtherLayoutError:
            self._other_layouts.add(group)
            raise
        self._other_layouts.discard(group)
        if place_of(frame) != self._place:
            # The cable has been moved since the pack was last recognised.
            raise NoDataError
        return frame

    @override
    async def _ask_once(self, priority: Priority) -> None:
        if priority is Priority.POLL:
            await self._bank.poll(self._number, ONE_TRY, peek=True)
        else:
            await self._bank.read(self._number, priority, ONE_TRY, flags=False)

    @override
    def covering(self, registers: Collection[int]) -> Block:
        first, *others = sorted({at for each in registers for at in GROUP_OF[each].registers})
        return Block(first, 1, also=(*others,))

    @override
    async def write(
        self, start: int, words: Sequence[int], retry: RetryPolicy, priority: Priority
    ) -> None:
        if start == LOG.selector:
            self._log_index = words[0]
        elif start in _SWITCHES:
            await self._ask(_SWITCHES[start], priority, retry, bytes([not words[0]]))
        else:
            group, new = GROUP_OF[start], dict(enumerate(words, start))
            if not new.keys() <= set(group.registers[: group.written]):
                raise ValueError(f"Register {start} cannot be written")
            if group.grows:
                await self._require_old_layout(priority, retry)
            held = {} if start in CLOCK else await self._read_surely(group, priority, retry)
            await self._ask(group.write, priority, retry, group.encode({**held, **new}))

    async def _require_old_layout(self, priority: Priority, retry: RetryPolicy) -> None:
        try:
            await self._read_group(SHOWS_LAYOUT, priority, retry)
        except RefusedError:
            # A refusal says nothing of the layout. A reply of another size has been noted.
            pass
        except NoReplyError as err:
            raise BmsError("no_answer") from err
        if self._other_layouts:
            raise RejectedError("newer_layout")

    async def _read_surely(
        self, group: SettingsGroup, priority: Priority, retry: RetryPolicy
    ) -> Words:
        """Read a group until two replies agree. Another's of its size would be written into it."""
        for _ in range(3):
            last = self._groups.get(group)
            if await self._read_group(group, priority, retry) == last:
                return group.decode(self._groups[group].info)
        raise NoDataError

    @override
    def forget_pack(self, *, is_gone: bool = False) -> None:
        self._groups.clear()
        self._other_layouts.clear()
        self._answered.clear()


def pace_accesses(client: PaceClient, packs: Sequence[PackAddress]) -> list[Access]:
    """Return the access to each pack of a bank."""
    bank = PaceBank(client)
    return [PaceAccess(bank, *pack) for pack in packs]
