"""What a protocol declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from types import MappingProxyType
from typing import Any

from ..framing.modbus import WRITE, Dialect
from ..model.image import Said, Words
from ..model.profile import Fingerprint, Profile, Scales
from ..model.reading import Nameplate, Part, Reading
from ..model.wire_format import WireFormat
from .setting import Setting, Subject

MAX_ADDRESS = 247
_SUMMARIES = 0x100


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """What is read together: registers, in one request if the pack allows, or one command."""

    start: int
    count: int
    # Its parts, for a pack that lacks some of its registers.
    fallback: tuple[Block, ...] = ()
    # Without it there is no reading, so it is never counted as absent.
    essential: bool = False
    # Whether the registers read so far make it worth asking for.
    when: Callable[[Words], bool] | None = None
    # It does not change, so it is asked for only while the image lacks it.
    once: bool = False
    # A live block that not every poll needs is asked for only once it is so many seconds old.
    pace: float = 0
    # Further registers that come with it, in a wire format that groups them its own way.
    also: tuple[int, ...] = ()

    @property
    def addresses(self) -> Sequence[int]:
        """Return the registers that it covers."""
        row = range(self.start, self.start + self.count)
        return (*row, *self.also) if self.also else row


class Fit(IntEnum):
    """How well registers fit a protocol. From POSSIBLE on, they make a pack."""

    NO = 0
    UNSURE = 1
    POSSIBLE = 2
    YES = 3
    DISTINCT = 4


@dataclass(frozen=True, slots=True)
class Command:
    """A request that makes a pack do something. It is sent once, and not read back."""

    register: int
    # The word to send, or the range from which the user picks it.
    value: int | range
    function: int = WRITE
    resets_settings: bool = False
    may_clear_cycles: bool = False


@dataclass(frozen=True, slots=True)
class Switch:
    """A register to which 1 or 0 is written, and the flag of the MOSFET that it forces off."""

    register: int
    mosfet: str


@dataclass(frozen=True, slots=True)
class IdentityField:
    """A writable identity: ASCII text, or else one unsigned number."""

    block: Block
    is_text: bool = True


def moment(stamp: Sequence[int]) -> datetime | None:
    """Return the time that a year, month and so on make, if it is a possible one."""
    year, month, day, hour, minute, second = stamp
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def show_stamp(stamp: Sequence[int]) -> str:
    """Return a pack's date and time, possible or not."""
    return "{}-{:02}-{:02} {:02}:{:02}:{:02}".format(*stamp)


@dataclass(frozen=True, slots=True)
class LogRecord:
    """One record of a pack's LOG."""

    # Year to second, as the pack stored them, possible or not.
    stamp: tuple[int, ...]
    reading: Reading = field(default_factory=Reading)


@dataclass(frozen=True, slots=True)
class Log:
    """How a pack's LOG is read: write an index, then read the record."""

    selector: int
    record: Block
    end_code: int
    # Takes a record's words, and the cell count of the pack that they came from.
    decode: Callable[[Sequence[int], int], LogRecord]
    # Returns how many of a record's cells add up to its voltage.
    count_cells: Callable[[Sequence[int]], int | None]
    # Returns the words that say which event a record is, whatever jack it was read through.
    event: Callable[[Sequence[int]], tuple[int, ...]]


@dataclass(frozen=True, slots=True)
class Clock:
    """Where a pack keeps its date and time."""

    block: Block
    decode: Callable[[Sequence[int]], tuple[int, ...]]
    encode: Callable[[Sequence[int]], tuple[int, ...]]

    def read(self, words: Words) -> list[int] | None:
        """Return its registers. Firmware without a clock has all zeros or ones there."""
        held = [words.get(address, 0) for address in self.block.addresses]
        return None if set(held) in ({0}, {0xFFFF}) else held

    def drift(self, words: Sequence[int], now: datetime) -> float | None:
        """Return by how many seconds it is ahead of local time."""
        time = moment(self.decode(words))
        return (time - now.replace(tzinfo=None)).total_seconds() if time else None


class Protocol[V = Any](ABC):
    """A vendor's map, and how to recognise it. `V` is what its packs say: words, or replies."""

    key: str
    name: str
    dialect: Dialect = Dialect()
    wire_format: WireFormat = WireFormat.MODBUS
    # Protocols of one board have the same settings and names, and a pack can move between them.
    board: str | None = None
    # Its packs take the addresses of those before them in the chain that are switched off.
    may_move_up: bool = False
    # Its device stands for a whole stack, whose packs may be devices too.
    is_summary: bool = False
    # Nothing can be written in it, so its settings are plain values.
    only_reads: bool = False

    usual_addresses: Sequence[int]
    # The addresses that a lone pack most often has.
    likely_addresses: Sequence[int] = (1,)
    # Where its vendor's software looks too.
    further_addresses: Sequence[int] = ()
    # Beyond 1 to 247: broadcast addresses at which its packs can be read.
    special_addresses: Sequence[int] = ()
    # The exception with which its packs answer any address outside the usual ones.
    wrong_address_code: int | None = None
    # The amperes and the Ah that a count can be, where its packs differ in that.
    current_scales: tuple[float, ...] = ()
    capacity_scales: tuple[float, ...] = ()
    # No scale is taken for granted: those values are withheld until one is known.
    needs_scales: bool = False
    scales_by_maker: Mapping[str, Scales] = MappingProxyType({})
    # Whether its packs answer with zeros where others send an exception.
    errs_with_zeros: bool = False
    # Rows of registers that are never all 0. A gateway's empty table answers with zeros.
    never_zero: Sequence[range] = ()
    # Registers that have to come in one reply with the one before, as one value.
    low_words: Container[int] = ()

    # A small read that every pack answers, and what a scan reads after it.
    probe: Block
    scan_blocks: Sequence[Block] = ()
    # Each in a size that no other block has, so that no replayed reply can pass for it.
    live_blocks: Sequence[Block]
    # A register or command of each part that the probe does not read along with the current.
    parts: Mapping[Part, int] = MappingProxyType({})
    identity_blocks: Sequence[Block] = ()
    settings_blocks: Sequence[Block] = ()
    # Values that change too slowly for every poll; read with the settings.
    slow_blocks: Sequence[Block] = ()
    # Registers that most packs lack. Read hourly, to see whether a live block can have them.
    rare_blocks: Sequence[Block] = ()
    # Registers that hold serial numbers.
    secret: Sequence[int] = ()

    settings: Mapping[str, Setting] = MappingProxyType({})
    # The settings that show, but cannot be written.
    read_only: Collection[str] = ()
    # By the flags that show whether they are on.
    switches: Mapping[str, Switch] = MappingProxyType({})
    commands: Mapping[str, Command] = MappingProxyType({})
    labels: Mapping[str, IdentityField] = MappingProxyType({})
    # Whether function 06 may stand in where a pack does not know 0x10.
    writes_singly: bool = False
    renumber: Command | None = None
    clock: Clock | None = None
    log: Log | None = None

    @property
    def settings_map(self) -> str:
        """Return the name under which a pack's first settings are kept."""
        return self.board or self.key

    @property
    def all_blocks(self) -> Sequence[Block]:
        """Return all blocks that are read in turn."""
        return (
            *self.live_blocks,
            *self.identity_blocks,
            *self.settings_blocks,
            *self.slow_blocks,
            *self.rare_blocks,
        )

    @property
    def ping(self) -> Block:
        """Return the narrowest read that every pack answers."""
        return Block(self.probe.start, 1)

    def at(self, address: int) -> Protocol:
        """Return the protocol with only what a pack at this address can be asked."""
        return self

    def slot(self, address: int) -> int:
        """Return what no two devices of a bus share. A summary may have a pack's address."""
        return address + _SUMMARIES * self.is_summary

    def accepts(self, address: int) -> bool:
        """Tell whether one of its packs can be at this address."""
        return 1 <= address <= MAX_ADDRESS or address in self.special_addresses

    def is_error(self, start: int, words: Sequence[V]) -> bool:
        """Tell whether a well-formed reply is a pack's or a gateway's way to say "no data"."""
        end = start + len(words)
        return not any(words) and any(start <= r.start and r.stop <= end for r in self.never_zero)

    @abstractmethod
    def fit(self, said: Said[V], /) -> Fit:
        """Judge whether what a pack has said, however little, belongs to this protocol."""

    @abstractmethod
    def decode(self, said: Said[V], profile: Profile, /) -> Reading:
        """Make a reading, leaving out whatever is implausible. Changes nothing."""

    def identify(self, said: Said[V], /) -> Nameplate:
        """Return the pack's names and versions."""
        return Nameplate()

    def fingerprint(self, said: Said[V], /) -> Fingerprint:
        """Return those of the pack's names that a firmware update leaves as they are."""
        return {}

    def not_overheard(self, said: Said[V], /) -> list[str]:
        """Name what a listener lacks, if another master asks for no more than this."""
        return []

    def _setting_words(self, said: Said[V], /) -> Mapping[int, Any]:
        """Return the words that hold the settings, each by its setting's `register`."""
        return said

    def read_settings(self, said: Said[V], /) -> dict[str, float]:
        """Return the settings that the pack has given."""
        words = self._setting_words(said)
        return {
            key: value
            for key, setting in self.settings.items()
            if (value := setting.decode(words.get(setting.register))) is not None
        }

    def read_protections(self, said: Said[V], /) -> dict[Subject, bool]:
        """Return the subjects whose protection can be switched off, and whether it is on."""
        return {}
