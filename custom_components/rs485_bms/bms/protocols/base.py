"""What a protocol declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from types import MappingProxyType
from typing import Any, Self, override

from ..framing.modbus import WRITE
from ..model.errors import BmsError
from ..model.image import RawData, Words
from ..model.profile import Fingerprint, Profile, Scales
from ..model.reading import Nameplate, Part, Reading
from .setting import Setting, Subject

MAX_ADDRESS = 247
_SUMMARIES = 0x100


@dataclass(frozen=True, eq=False, slots=True, kw_only=True)
class Read(ABC):
    """What is read together, and when. It is a block of registers, or the reply to a command."""

    # Smaller reads to use instead, for a pack that lacks this one.
    fallback: tuple[Self, ...] = ()
    # Without it there is no reading, so it is never counted as absent.
    essential: bool = False
    # Whether what has been read so far makes it worth asking for.
    when: Callable[[RawData], bool] | None = None
    # It does not change, so it is asked for only while the image lacks it.
    once: bool = False
    # A live read that not every poll needs is repeated only once it is so many seconds old.
    pace: float = 0

    @property
    @abstractmethod
    def keys(self) -> Sequence[int]:
        """Return the keys of the image that it fills: its registers, or its command."""


@dataclass(frozen=True, eq=False, slots=True)
class Block(Read):
    """Registers that are read together, in one request if the pack allows."""

    start: int
    count: int
    # Further registers that come with it, in a wire format that groups them its own way.
    also: tuple[int, ...] = ()

    @property
    def addresses(self) -> Sequence[int]:
        """Return the registers that it covers."""
        row = range(self.start, self.start + self.count)
        return (*row, *self.also) if self.also else row

    @property
    @override
    def keys(self) -> Sequence[int]:
        return self.addresses

    @override
    def __str__(self) -> str:
        return f"{self.start}x{self.count}"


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


class Protocol[V = Any, ReadT: Read = Any](ABC):
    """A vendor's map, and how to recognise it. `V` is what its packs say: words, or payloads."""

    key: str
    name: str
    # How requests travel. All packs of a bus share it, and the bus's config entry stores it.
    wire_format: str
    # The same protocol on another kind of jack. A scan tries those once the owner has chosen it.
    other_jacks: Sequence[Protocol] = ()
    # Protocols of one board have the same settings and names, and a pack can move between them.
    board: str | None = None
    # The keys of the protocols that its packs can be set to imitate, or speak on another jack.
    also_speaks: Collection[str] = ()
    # They answer in those without any setting, so a scan that finds one of them asks on.
    speaks_all_at_once: bool = False
    # Its boards stop answering after a while without current.
    sleeps_at_rest: bool = False
    # The charge voltage limit that its packs state is where they trip, and so is no target.
    states_trip_voltage: bool = False
    # Its packs take the addresses of those before them in the chain that are switched off.
    may_move_up: bool = False
    # Its device stands for a whole stack, whose packs may be devices too.
    is_summary: bool = False
    # Nothing can be written in it, so its settings are plain values.
    only_reads: bool = False
    # Owners set its current limits in the maker's app, so other limits are no sign of another pack.
    is_set_up_by_owner: bool = False
    # The seconds that its own master may take to come back to a pack, where that is known.
    longest_round: float = 0
    # Modbus registers that diagnostics hide, since they hold serial numbers or passcodes.
    secret: Sequence[int] = ()

    # The rates at which its packs leave the factory, and others that they are known to be set to.
    baudrates: Sequence[int] = (9600,)
    rare_baudrates: Sequence[int] = ()
    usual_addresses: Sequence[int]
    # The addresses that a lone pack most often has.
    likely_addresses: Sequence[int] = (1,)
    # Even a lone pack may have any usual address, so a scan asks those before other makes'.
    has_any_address: bool = False
    # Where its vendor's software looks too.
    further_addresses: Sequence[int] = ()
    # The amperes and the Ah that a count can be, where its packs differ in that.
    current_scales: tuple[float, ...] = ()
    capacity_scales: tuple[float, ...] = ()
    # No scale is taken for granted: those values are withheld until one is known.
    needs_scales: bool = False
    scales_by_maker: Mapping[str, Scales] = MappingProxyType({})

    # A small read that every pack answers, and what a scan reads after it.
    probe: ReadT
    scan_blocks: Sequence[ReadT] = ()
    # Each in a size that no other block has, so that no replayed reply can pass for it.
    live_blocks: Sequence[ReadT]
    # A register or command of each part that the probe does not read along with the current.
    parts: Mapping[Part, int] = MappingProxyType({})
    identity_blocks: Sequence[ReadT] = ()
    settings_blocks: Sequence[ReadT] = ()
    # Values that change too slowly for every poll; read with the settings.
    slow_blocks: Sequence[ReadT] = ()
    # Registers that most packs lack. Read hourly, to see whether a live block can have them.
    rare_blocks: Sequence[ReadT] = ()

    settings: Mapping[str, Setting] = MappingProxyType({})
    # The settings that show, but cannot be written.
    read_only: Collection[str] = ()
    # The settings of which the protocol does not say whether the pack warns or trips there.
    vague_settings: Collection[str] = ()
    # By the flags that show whether they are on.
    switches: Mapping[str, Switch] = MappingProxyType({})
    commands: Mapping[str, Command] = MappingProxyType({})
    labels: Mapping[str, IdentityField] = MappingProxyType({})
    renumber: Command | None = None
    clock: Clock | None = None
    log: Log | None = None

    @property
    def settings_map(self) -> str:
        """Return the name under which a pack's first settings are kept."""
        return self.board or self.key

    @property
    def all_blocks(self) -> Sequence[ReadT]:
        """Return all blocks that are read in turn."""
        return (
            *self.live_blocks,
            *self.identity_blocks,
            *self.settings_blocks,
            *self.slow_blocks,
            *self.rare_blocks,
        )

    def on_wire(self, wire_format: str) -> Protocol | None:
        """Return the protocol as it is spoken in this wire format, if it is."""
        return next((e for e in (self, *self.other_jacks) if e.wire_format == wire_format), None)

    def at(self, address: int) -> Protocol:
        """Return the protocol with only what a pack at this address can be asked."""
        return self

    def slot(self, address: int) -> int:
        """Return what no two devices of a bus share. A summary may have a pack's address."""
        return address + _SUMMARIES * self.is_summary

    def accepts(self, address: int) -> bool:
        """Tell whether one of its packs can be at this address."""
        return 1 <= address <= MAX_ADDRESS

    @abstractmethod
    def fit(self, said: RawData[V], /) -> Fit:
        """Judge whether what a pack has said, however little, belongs to this protocol."""

    @abstractmethod
    def decode(self, said: RawData[V], profile: Profile, /) -> Reading:
        """Make a reading, leaving out whatever is implausible. Changes nothing."""

    def unreadable_variant(self, said: RawData[V], /) -> BmsError | None:
        """Return the error that names a relative of this protocol, if that has said this."""
        return None

    def identify(self, said: RawData[V], /) -> Nameplate:
        """Return the pack's names and versions."""
        return Nameplate()

    def fingerprint(self, said: RawData[V], /) -> Fingerprint:
        """Return those of the pack's names that a firmware update leaves as they are."""
        return {}

    def not_overheard(self, said: RawData[V], /) -> list[str]:
        """Name what a listener lacks, if another master asks for no more than this."""
        return []

    def _setting_words(self, said: RawData[V], /) -> Mapping[int, Any]:
        """Return the words that hold the settings, each by its setting's `register`."""
        return said

    def read_settings(self, said: RawData[V], /) -> dict[str, float]:
        """Return the settings that the pack has given."""
        words = self._setting_words(said)
        return {
            key: value
            for key, setting in self.settings.items()
            if (value := setting.decode(words.get(setting.register))) is not None
        }

    def read_protections(self, said: RawData[V], /) -> dict[Subject, bool]:
        """Return the subjects whose protection can be switched off, and whether it is on."""
        return {}
