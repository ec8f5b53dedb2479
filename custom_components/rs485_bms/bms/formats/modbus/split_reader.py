"""Reading a block in as many requests as a pack needs, and finding out how many that is."""

from contextlib import suppress

from ...framing.modbus import COILS, ILLEGAL_ADDRESS, MAX_READ
from ...line.errors import BusyError, NoDataError, NoPathError, NoReplyError, RefusedError
from ...line.priority_lock import Priority
from ...line.retry import NORMAL, ONE_TRY, RetryPolicy
from ...model.image import Words
from ...protocols.base import Block
from ...protocols.modbus import ModbusProtocol
from .client import ModbusClient
from .unit import ModbusUnit

# From this width on there are enough sizes to give each part of a poll its own.
ENOUGH_SIZES = 10
# Some EG4 packs send a frame of zeros now and then, and their values at the next try.
TRIES_FOR_ZEROS = 2

type _Part = tuple[int, int]


class SplitReader:
    """Knows the widest read of one pack."""

    def __init__(
        self, client: ModbusClient, unit: ModbusUnit, protocol: ModbusProtocol, widths: list[int]
    ) -> None:
        """Start with no limit. `widths` gathers those of all packs on the bus, as first guesses."""
        self.widest = MAX_READ
        self._client = client
        self._unit = unit
        self._protocol = protocol
        self._widths = widths
        self._widest_answered = 0
        self._too_wide: _Part | None = None
        self._lacking: set[int] = set()
        self._parts: dict[_Part, list[_Part]] = {}
        self._live_sizes: set[int] = set()
        self._indivisible = {
            block.count
            for block in protocol.all_blocks
            if block not in protocol.live_blocks
            and all(address in protocol.low_words for address in block.addresses[1:])
        }

    @property
    def narrowed(self) -> bool:
        """Tell whether the pack has a limit."""
        return self.widest < MAX_READ

    def forget_pack(self) -> None:
        """Let the next pack at this address turn out to be narrower, or to lack less."""
        self._widest_answered = 0
        self._lacking.clear()

    async def try_wider(self) -> None:
        """Lift the limit if the read that set it is answered now."""
        if self._too_wide and await self._answers(*self._too_wide, Priority.BACKGROUND, ONE_TRY):
            self._set_widest(MAX_READ, None)

    async def read(
        self,
        block: Block,
        priority: Priority,
        retry: RetryPolicy = NORMAL,
        *,
        live: bool = False,
        before: Words | None = None,
    ) -> dict[int, int]:
        """Return a block's registers, but for parts that hold no data."""
        if block.start >= COILS:
            # Even 2,000 coils make a reply of only 250 bytes, so a limit on registers is no guide.
            coils = await self._client.read(self._unit, block.start, block.count, priority, retry)
            return dict(enumerate(coils, block.start))
        words: dict[int, int] = {}
        parts = self._split(block, live=live)
        while parts:
            start, count = parts.pop(0)
            try:
                reply = await self._request(start, count, priority, retry)
            except BusyError, NoPathError:
                raise
            except (RefusedError, NoReplyError) as err:
                refused = isinstance(err, RefusedError)
                if not (refused or retry.is_conclusive) or not await self._narrow(
                    start, count, priority, NORMAL if refused else ONE_TRY
                ):
                    raise
                words, parts = {}, self._split(block, live=live)
                continue
            if not self._protocol.is_error(start, reply):
                words.update(enumerate(reply, start))
            if start in self._protocol.low_words and reply[0] != (before or {}).get(start):
                await self._check_carry(words, start, priority)
        if not words or self._protocol.is_error(block.start, [*words.values()]):
            raise NoDataError
        return words

    async def _check_carry(self, words: dict[int, int], low: int, priority: Priority) -> None:
        """Drop a value that had to be read in halves, if its high half has moved meanwhile."""
        if low - 1 in words and (words[low - 1],) != await self._request(low - 1, 1, priority):
            del words[low - 1], words[low]

    async def _request(
        self, start: int, count: int, priority: Priority, retry: RetryPolicy = NORMAL
    ) -> tuple[int, ...]:
        for _ in range(TRIES_FOR_ZEROS if self._protocol.errs_with_zeros else 1):
            reply = await self._client.read(self._unit, start, count, priority, retry)
            if not self._protocol.is_error(start, reply):
                break
        self._widest_answered = max(self._widest_answered, count)
        return reply

    def _split(self, block: Block, *, live: bool) -> list[_Part]:
        whole = (block.start, block.count)
        if not self.narrowed:
            return [whole]
        if self.widest == 1 < block.count and block.fallback:
            # Its fallback leaves out the registers that are not needed.
            raise RefusedError(ILLEGAL_ADDRESS)
        if whole not in self._parts:
            parts = self._parts[whole] = []
            start, end = block.start, block.start + block.count
            while start < end:
                size = self._size(start, end, parts[-1][1] if parts else 0, live=live)
                parts.append((start, size))
                self._live_sizes |= {size} if live else set()
                start += size
        return list(self._parts[whole])

    def _size(self, start: int, end: int, last: int, *, live: bool) -> int:
        """Choose a size that no reply to another request has, or at least not the last one."""
        sizes = [
            size
            for size in range(min(self.widest, end - start), 0, -1)
            if start + size == end or start + size not in self._protocol.low_words
        ]
        taken = {last, *self._live_sizes} if self.widest >= ENOUGH_SIZES else {last}
        if live and self.widest >= ENOUGH_SIZES:
            # Leave no remainder with the size of a slow block that cannot be split.
            sizes.sort(key=lambda size: bool(self._indivisible & {size, end - start - size}))
        return next((size for size in sizes if size not in taken), sizes[0] if sizes else 1)

    async def _answers(
        self, start: int, count: int, priority: Priority, retry: RetryPolicy
    ) -> bool:
        try:
            await self._request(start, count, priority, retry)
        except BusyError, NoPathError:
            raise
        except RefusedError, NoReplyError:
            return False
        return True

    async def _narrow(self, start: int, count: int, priority: Priority, first: RetryPolicy) -> bool:
        """Check whether a read has failed for its width, and tell whether to try it again."""
        if count <= max(self._widest_answered, 1) or self._lacking & {*range(start, start + count)}:
            return False
        guesses = [self._widest_answered, *(n + more for n in self._widths[-1:] for more in (0, 1))]
        if not await self._answers(start, 1, priority, first):
            return False
        low, high = 1, count
        while high - low > 1:
            size = next((each for each in guesses if low < each < high), (low + high) // 2)
            if await self._answers(start, size, priority, NORMAL):
                low = size
            else:
                high = size
        # A bad spell on the line, or a register that the pack lacks, looks just the same.
        if low not in self._widths and await self._answers(start, high, priority, NORMAL):
            return True
        if not await self._answers(start + low, 1, priority, NORMAL):
            self._lacking.add(start + low)
            return False
        if low < self._widest_answered:
            return False
        self._set_widest(low, (start, high))
        with suppress(ValueError):
            self._widths.remove(low)
        self._widths.append(low)
        return True

    def _set_widest(self, widest: int, too_wide: _Part | None) -> None:
        self.widest, self._too_wide = widest, too_wide
        self._unit.has_alike_replies = 1 < widest < ENOUGH_SIZES
        self._parts.clear()
        self._live_sizes.clear()
