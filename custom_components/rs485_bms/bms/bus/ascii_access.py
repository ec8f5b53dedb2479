"""A pack's registers over PACE's ASCII protocol. Only the cabled one has more than values."""

from collections.abc import Collection, Sequence
import struct
from typing import override

from ..ascii import records
from ..ascii.frames import Frame
from ..ascii.groups import CLOCK, GROUP_OF, Group
from ..ascii.requests import (
    CHARGE_SWITCH,
    DISCHARGE_SWITCH,
    HISTORY,
    SERIALS,
    TEXT_SIZE,
    VERSION_TEXT,
    Request,
)
from ..line.effort import GLANCE, THOROUGH, Effort
from ..line.errors import BusyError, NoDataError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..model.image import Words
from ..protocols.base import Block, Protocol
from ..protocols.pace import LOG
from ..protocols.pace_ascii import CHARGE_ENABLED, DISCHARGE_ENABLED, SERIAL_TEXTS, VERSION_ROW
from .access import Access
from .ascii_bank import CABLED, TWICE, AsciiBank, place_of

_THRICE = Effort((1, 1, 1))
_PRESSING = Effort((1, 1, 1), presses=True)
_SWITCHES = {CHARGE_ENABLED: CHARGE_SWITCH, DISCHARGE_ENABLED: DISCHARGE_SWITCH}
_TEXTS = ((VERSION_TEXT, VERSION_ROW), (SERIALS, SERIAL_TEXTS))


class AsciiAccess(Access):
    """One number of a bank."""

    def __init__(self, bank: AsciiBank, number: int, protocol: Protocol) -> None:
        """Start with nothing read."""
        super().__init__(protocol)
        self._bank = bank
        self._number = number
        self._place: int | None = None
        self._groups: dict[Group, Frame] = {}
        self._answered: set[int] = set()
        self._log_index = 0

    @property
    @override
    def is_strained(self) -> bool:
        return True

    @override
    def learnt(self) -> dict[str, object]:
        bank = self._bank
        timing = bank.client.learnt(bank.client.jack)
        return {"timing": timing, "slots": bank.slots, "asked_by_number": bank.by_number()}

    async def _ask(
        self, command: int, priority: Priority, effort: Effort, info: bytes = b""
    ) -> Frame:
        """Send what reaches the cabled pack, whichever address it bears."""
        if self._number != CABLED:
            raise ValueError("Only the cabled pack can be asked for more than its values")
        # These are the addresses to which real packs are known to have answered.
        address = CABLED if command in (VERSION_TEXT, SERIALS) else 0
        if effort is THOROUGH:
            # Tries of a command that the pack may simply ignore must leave room for the polls.
            effort = _PRESSING if command in self._answered else _THRICE
        try:
            frame = await self._bank.client.ask(Request(address, command, info), priority, effort)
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
        effort: Effort = THOROUGH,
        *,
        live: bool = False,
        before: Words | None = None,
    ) -> dict[int, int]:
        if block.start in records.LIVE:
            if live and priority is Priority.POLL:
                words = await self._bank.poll(self._number)
            else:
                flags = records.CONTROL in block.addresses
                words = await self._bank.read(self._number, priority, TWICE, flags=flags)
            self._place = words.get(records.PLACE)
            return words
        if block.start == LOG.record.start:
            frame = await self._ask(HISTORY, priority, effort, self._log_index.to_bytes(2))
            if (record := records.history(frame.info)) is None:
                raise RefusedError(LOG.end_code)
            return dict(enumerate(record, block.start))
        words = {}
        for command, row in _TEXTS:
            if row.start in block.addresses:
                text = (await self._ask(command, priority, effort)).info.ljust(2 * TEXT_SIZE)
                words.update(zip(row, struct.unpack(f">{TEXT_SIZE}H", text), strict=False))
        for group in dict.fromkeys(GROUP_OF[at] for at in block.addresses if at in GROUP_OF):
            words |= group.decode((await self._read_group(group, priority, effort)).info)
        return words

    async def _read_group(self, group: Group, priority: Priority, effort: Effort) -> Frame:
        frame = self._groups[group] = await self._ask(group.read, priority, effort)
        if place_of(frame) != self._place:
            # The cable has been moved since the pack was last recognised.
            raise NoDataError
        return frame

    @override
    async def ping(self, priority: Priority) -> bool:
        try:
            if priority is Priority.POLL:
                await self._bank.poll(self._number, GLANCE, peek=True)
            else:
                await self._bank.read(self._number, priority, GLANCE, flags=False)
        except BusyError, RefusedError:
            pass
        except NoReplyError, NoDataError:
            return False
        return True

    @override
    def covering(self, registers: Collection[int]) -> Block:
        first, *others = sorted(registers)
        return Block(first, 1, also=(*others,))

    @override
    async def write(
        self, start: int, words: Sequence[int], effort: Effort, priority: Priority
    ) -> None:
        if start == LOG.selector:
            self._log_index = words[0]
        elif start in _SWITCHES:
            await self._ask(_SWITCHES[start], priority, effort, bytes([not words[0]]))
        else:
            group, new = GROUP_OF[start], dict(enumerate(words, start))
            if not new.keys() <= set(group.registers[: group.written]):
                raise ValueError(f"Register {start} cannot be written")
            held = {} if start in CLOCK else await self._read_surely(group, priority, effort)
            await self._ask(group.write, priority, effort, group.encode({**held, **new}))

    async def _read_surely(self, group: Group, priority: Priority, effort: Effort) -> Words:
        """Read a group until two replies agree. Another's of its size would be written into it."""
        for _ in range(3):
            last = self._groups.get(group)
            if await self._read_group(group, priority, effort) == last:
                return group.decode(self._groups[group].info)
        raise NoDataError

    @override
    def start_afresh(self) -> None:
        self._groups.clear()
        self._answered.clear()

    @override
    async def try_wider(self) -> None:
        """Do nothing: the bank tries the request for all again by itself."""
