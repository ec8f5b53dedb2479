"""What a wire format has to provide: one row of the table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol as Interface

from ..framing.modbus import Framing
from ..line.link import Link
from ..line.other_master import FrameKind
from ..line.traffic import Traffic
from ..model.image import OverheardReply
from ..protocols.base import Protocol
from .access import Access
from .search import Scanner, Search


class LineOptions(NamedTuple):
    """How a client is to use its link. No timeout or gap means that it is learnt."""

    framing: Framing = Framing.RTU
    timeout: float | None = None
    gap: float | None = None
    # A scan tries one wire format after the other, and their late replies are no other master.
    in_scan: bool = False


class PackAddress(NamedTuple):
    """Where a pack is asked, and in which protocol."""

    address: int
    protocol: Protocol


class Listener(Interface):
    """Reads a line that another master polls. It has no means of sending."""

    traffic: Traffic

    def feed(self, data: bytes, now: float) -> None:
        """Take in received bytes."""

    def interrupt(self) -> None:
        """Note that bytes may be missing from here on."""

    def forget(self, address: int) -> None:
        """Drop what was learnt of the pack at this address."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Format[ClientT]:
    """One wire format. `ClientT` is its client, a subclass of `Master`."""

    key: str
    # RTU stands for a transparent line. A gateway that converts passes only Modbus on.
    framings: tuple[Framing, ...] = (Framing.RTU,)
    # Its frames are ASCII, so makes that only look alike may answer them.
    is_text: bool = False
    client: Callable[[Link, LineOptions], ClientT]
    accesses: Callable[[ClientT, Sequence[PackAddress]], list[Access]]
    # Takes a client, what to look for, and the time after which to ask nothing more.
    scanner: Callable[[ClientT, Search, float], Scanner]
    # The address of a pack that is alone on the line, if that is fixed.
    lone_address: int | None = None

    # Takes whom to give each reply, and the packs that are set up.
    listener: Callable[[Callable[[OverheardReply], None], Sequence[PackAddress]], Listener]
    # How the frames of another master in this format are recognised.
    heard_as: FrameKind
    # The message for a master whose requests nothing answers.
    unanswered: str = "no_replies_overheard"
    # The master is a pack itself, whose own values a listener never hears.
    master_is_a_pack: bool = False
