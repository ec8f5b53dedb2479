"""What a wire format has to provide: one row of the table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol as Interface

from ..framing.modbus import Framing
from ..line.link import Link
from ..line.other_master import FrameKind
from ..line.traffic import Traffic
from ..model.image import OverheardReply
from ..model.wire_format import WireFormat
from ..protocols.base import Protocol
from .access import Access
from .look_alikes import LookAlike
from .search import Scanner, Search


class LineOptions(NamedTuple):
    """How a client is to use its link. No timeout or gap means that it is learnt."""

    framing: Framing = Framing.RTU
    timeout: float | None = None
    gap: float | None = None
    # A scan has just tried another wire format, whose echoes are no other master.
    follows_other_format: bool = False


class PackAddress(NamedTuple):
    """Where a pack is asked, and in which protocol."""

    address: int
    protocol: Protocol


class Listener(Interface):
    """Reads a line that another master polls. It has no means of sending."""

    traffic: Traffic
    # The make that answers the master, if that only looks like one of this format.
    look_alike: LookAlike | None

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on."""

    def forget(self, address: int) -> None:
        """Drop what was learnt of the pack at this address."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Format[C]:
    """One wire format. `C` is its client, a subclass of `Master`."""

    key: WireFormat
    # RTU stands for a transparent line. A gateway that converts passes only Modbus on.
    framings: tuple[Framing, ...] = (Framing.RTU,)
    # The rates that its packs are known to have, at which all their addresses are asked.
    baudrates: tuple[int, ...] = (9600, 19200)
    # If its packs leave the factory at another rate than the first, that is tried early.
    factory_baudrate: int | None = None
    client: Callable[[Link, LineOptions], C]
    accesses: Callable[[C, Sequence[PackAddress]], list[Access]]
    # Takes a client, what to look for, and the time after which to ask nothing more.
    scanner: Callable[[C, Search, float], Scanner]
    # The address of a pack that is alone on the line, if that is fixed.
    lone_address: int | None = None

    listener: Callable[[Callable[[OverheardReply], None]], Listener]
    # How the frames of another master in this format are recognised.
    heard_as: FrameKind
    # The message for a master whose requests nothing answers.
    unanswered: str
    # The master is a pack itself, whose own values a listener never hears.
    master_is_a_pack: bool = False
