"""Which blocks to read from a pack, and what to do when a read fails. No I/O happens here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ..line.errors import BusyError, ExchangeError, NoDataError, RefusedError
from ..model.image import Words
from ..protocols.base import Read

RETRY_ABSENT = 3600.0
# A block that used to answer is more likely the victim of a bad spell than absent. So may be a
# live one that is ignored, and the alarms with it: the wait for such a block doubles from here.
RETRY_PROVEN = 60.0
STRIKES_PROVEN = 3
STRIKES_UNPROVEN = 2


class Outcome(Enum):
    """How a read has failed, or what the ping after an unanswered one has shown."""

    NO_DATA = auto()
    REFUSED = auto()
    BUSY = auto()
    NO_REPLY = auto()
    # The pack answered the ping, so it ignores this block.
    IGNORED = auto()
    ABSENT = auto()

    @classmethod
    def of(cls, err: ExchangeError) -> Outcome:
        """Return the outcome of a read that raised this."""
        kinds = {NoDataError: cls.NO_DATA, RefusedError: cls.REFUSED, BusyError: cls.BUSY}
        return next((each for kind, each in kinds.items() if isinstance(err, kind)), cls.NO_REPLY)


class NextStep(Enum):
    """What follows a failed read."""

    READ = auto()
    PING = auto()
    # Go on to the next block, with this one's registers forgotten, or as they are.
    FORGET = auto()
    SKIP = auto()
    # A live block ends the poll. After a slow one the others are still read, unless ABORT.
    FAIL = auto()
    ABORT = auto()


@dataclass(slots=True)
class BlockRead:
    """One read of a block, with what the plan needs to know of its circumstances."""

    block: Read
    is_live: bool
    # Whether the pack had ever answered the block when this read began.
    was_proven: bool
    # Without it there is no reading.
    is_vital: bool = False
    # The pack has answered another block in this poll, or else has failed its last poll.
    pack_is_there: bool = False
    pack_is_failing: bool = False
    timeouts: int = 0


@dataclass(slots=True)
class _BlockState:
    proven: bool = False
    strikes: int = 0
    # Set while the block's fallback is read in its place.
    retry_at: float | None = None
    wait: float = RETRY_ABSENT


class ReadPlan:
    """Learns which blocks one pack answers, and maps each outcome to the next step."""

    def __init__(self) -> None:
        """Start by expecting the widest blocks to work."""
        self._states: defaultdict[Read, _BlockState] = defaultdict(_BlockState)

    def in_use(self, blocks: Sequence[Read], words: Words) -> Iterator[tuple[Read, bool]]:
        """Yield the blocks in use, and whether each is worth reading.

        One that is dropped while the caller holds it is followed by its fallback.
        """
        for block in blocks:
            if block.when and not block.when(words):
                yield block, False
                continue
            if block.once and block.keys[0] in words:
                continue
            state = self._states[block]
            if state.retry_at is None:
                yield block, True
            if state.retry_at is not None:
                yield from self.in_use(block.fallback, words)

    def is_proven(self, block: Read) -> bool:
        """Tell whether the pack has ever answered the block."""
        return self._states[block].proven

    def answered(self, block: Read) -> None:
        """Take a block into use."""
        state = self._states[block]
        state.proven, state.strikes, state.retry_at = True, 0, None

    def next_step(self, read: BlockRead, outcome: Outcome, now: float) -> NextStep:
        """Return what to do after an outcome."""
        block, fail = read.block, NextStep.FAIL
        match outcome:
            case Outcome.NO_DATA:
                return fail if read.is_live and read.is_vital else NextStep.FORGET
            case Outcome.ABSENT:
                return NextStep.ABORT
            case Outcome.BUSY if not read.is_live or read.timeouts:
                return fail
            case Outcome.BUSY if not (read.was_proven or block.essential):
                is_dropped = self._strike(read, now, refused=False, busy=True)
                return NextStep.FORGET if is_dropped else NextStep.SKIP
            case Outcome.NO_REPLY:
                read.timeouts += 1
                return self._after_timeout(read, now)
        refused, busy = outcome is Outcome.REFUSED, outcome is Outcome.BUSY
        if self._strike(read, now, refused=refused, busy=busy):
            return NextStep.FORGET
        # No reading can be made before it is known whether the pack has a new live block.
        is_new = read.is_live and not read.was_proven
        return NextStep.READ if is_new and outcome is Outcome.IGNORED else fail

    def _after_timeout(self, read: BlockRead, now: float) -> NextStep:
        if not read.is_live:
            return NextStep.PING
        if not read.was_proven:
            has_no_alternative = read.block.essential and not read.block.fallback
            return NextStep.FAIL if has_no_alternative and read.timeouts > 1 else NextStep.PING
        if read.pack_is_there:
            return self.next_step(read, Outcome.IGNORED, now)
        # One lost poll is common, and not worth a ping.
        return NextStep.PING if read.pack_is_failing else NextStep.FAIL

    def _strike(self, read: BlockRead, now: float, *, refused: bool, busy: bool = False) -> bool:
        """Count a failure of a pack that is there, and tell whether it drops the block."""
        block = read.block
        if block.essential and (busy or not block.fallback):
            return False
        state = self._states[block]
        # "Try again" is no sign that a block is absent.
        state.proven |= busy
        state.strikes += 1
        allowed = STRIKES_PROVEN if state.proven else 1 if refused else STRIKES_UNPROVEN
        if state.strikes < allowed:
            return False
        may_return = state.proven or (read.is_live and not (refused or block.fallback))
        state.wait = RETRY_PROVEN if may_return else RETRY_ABSENT
        state.retry_at = now + state.wait
        return True

    def retry(self, blocks: Sequence[Read]) -> None:
        """Give dropped blocks and their fallbacks a fresh start."""
        for block in blocks:
            if block in self._states and self._states[block].retry_at is not None:
                del self._states[block]
                self.retry(block.fallback)

    def due_again(self, now: float) -> list[Read]:
        """Return the dropped blocks that are due for another try, and book the next."""
        due = []
        for block, state in self._states.items():
            if state.retry_at is not None and state.retry_at <= now:
                state.strikes += 1
                if not state.proven or state.strikes >= 3 * STRIKES_PROVEN:
                    state.wait = min(2 * state.wait, RETRY_ABSENT)
                state.retry_at = now + state.wait
                due.append(block)
        return due

    def dropped(self) -> list[str]:
        """Name the blocks that are not in use."""
        return [str(block) for block, state in self._states.items() if state.retry_at is not None]
