"""Which blocks a pack answers, learnt by asking."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..model.image import Words
from ..protocols.base import Block

RETRY_ABSENT = 3600.0
# A block that used to answer is more likely the victim of a bad spell than absent.
RETRY_PROVEN = 60.0
STRIKES_PROVEN = 3
STRIKES_UNPROVEN = 2


@dataclass(slots=True)
class _Record:
    proven: bool = False
    strikes: int = 0
    # Set while the block's fallback is read in its place.
    retry_at: float | None = None


class AnsweredBlocks:
    """The standing of each block with one pack."""

    def __init__(self) -> None:
        """Start by expecting the widest blocks to work."""
        self._records: defaultdict[Block, _Record] = defaultdict(_Record)

    def in_use(self, blocks: Sequence[Block], words: Words) -> Iterator[tuple[Block, bool]]:
        """Yield the blocks in use, and whether each is worth reading.

        One that is dropped while the caller holds it is followed by its fallback.
        """
        for block in blocks:
            if block.when and not block.when(words):
                yield block, False
                continue
            if block.once and block.start in words:
                continue
            record = self._records[block]
            if record.retry_at is None:
                yield block, True
            if record.retry_at is not None:
                yield from self.in_use(block.fallback, words)

    def is_proven(self, block: Block) -> bool:
        """Tell whether the pack has ever answered the block."""
        return self._records[block].proven

    def answered(self, block: Block) -> None:
        """Take a block into use."""
        record = self._records[block]
        record.proven, record.strikes, record.retry_at = True, 0, None

    def strike(self, block: Block, now: float, *, refused: bool, busy: bool = False) -> bool:
        """Count a failure of a pack that is there, and tell whether it drops the block."""
        if block.essential and (busy or not block.fallback):
            return False
        record = self._records[block]
        # "Try again" is no sign that a block is absent.
        record.proven |= busy
        record.strikes += 1
        allowed = STRIKES_PROVEN if record.proven else 1 if refused else STRIKES_UNPROVEN
        if record.strikes < allowed:
            return False
        record.retry_at = now + (RETRY_PROVEN if record.proven else RETRY_ABSENT)
        return True

    def retry(self, blocks: Sequence[Block]) -> None:
        """Give dropped blocks and their fallbacks a fresh start."""
        for block in blocks:
            if block in self._records and self._records[block].retry_at is not None:
                del self._records[block]
                self.retry(block.fallback)

    def due_again(self, now: float) -> list[Block]:
        """Return the dropped blocks that are owed another try, and book the next."""
        due = []
        for block, record in self._records.items():
            if record.retry_at is not None and record.retry_at <= now:
                record.strikes += 1
                soon = record.proven and record.strikes < 3 * STRIKES_PROVEN
                record.retry_at = now + (RETRY_PROVEN if soon else RETRY_ABSENT)
                due.append(block)
        return due

    def dropped(self) -> list[str]:
        """Name the blocks that are not in use."""
        return [
            f"{block.start}x{block.count}"
            for block, record in self._records.items()
            if record.retry_at is not None
        ]
