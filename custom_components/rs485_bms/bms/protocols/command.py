"""What a read-only protocol of requests and replies declares. `formats/command/` does the rest."""

from abc import abstractmethod
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple, final, override

from ..framing.modbus import Framing
from ..framing.stream import Framer, Partial
from ..line.other_master import FrameKind
from ..model.image import Replies
from .base import Protocol, Read

# The command of a sound frame that answers no request.
NO_COMMAND = -1


@dataclass(frozen=True, eq=False, slots=True)
class Query(Read):
    """One command. The image holds the payload of its reply under the command's number."""

    command: int
    # To another make its request is a write, so it is sent only after the protocol's `proof`.
    needs_proof: bool = False

    @property
    @override
    def keys(self) -> Sequence[int]:
        # With those of its fallback, so that its reply removes what the fallback has brought.
        return (self.command, *(each.command for each in self.fallback))

    @override
    def __str__(self) -> str:
        return f"{self.command:02X}"


class Frame(NamedTuple):
    """A request or a reply whose checksum holds."""

    size: int
    is_request: bool
    # None where frames name no pack, and where a reply does not name its command.
    address: int | None
    command: int | None
    payload: bytes
    # The code of a reply that brings no data.
    refusal: int | None = None
    # Part of the payload cannot be believed yet, so the request is worth repeating at once.
    is_provisional: bool = False

    @property
    def stands_alone(self) -> bool:
        """Tell whether it is a reply that names its pack and its command, and needs no request."""
        return not self.is_request and None not in (self.address, self.command)


class CommandProtocol(Protocol[bytes, Query]):
    """Pure methods that make and read frames. Only the commands of its queries are ever sent."""

    only_reads = True
    # A regular expression for the first byte of a frame. It may look at the next, if that is there.
    frame_start: bytes
    # With MODBUS_TCP, those of its queries that are plain Modbus reads can pass such a gateway.
    framings: tuple[Framing, ...] = (Framing.RTU,)
    # A read that harms no make, and whose reply shows this one. `is_absent` judges that reply.
    proof: Query | None = None
    # Seconds until a reply begins, and of silence before a request.
    timeout: float = 0.5
    gap: float = 0.05
    # The bytes of its longest usual reply, all of which a gateway may collect before passing it on.
    longest_reply: int = 160
    # How often a likely address or a lost pack is asked. A sleeping board loses the first request.
    probe_tries: int = 1
    # The refusals that say "your request was damaged", and "there is no such pack".
    try_again_codes: Container[int] = ()
    absent_codes: Container[int] = ()
    # The message that names another master in this protocol.
    heard_as: FrameKind = FrameKind.COMMANDS

    @abstractmethod
    def encode(self, address: int, command: int) -> bytes:
        """Return the request for a command."""

    @abstractmethod
    def parse(self, data: bytes) -> Frame | Partial | None:
        """Return the frame that these bytes begin with. More bytes may follow it."""

    @abstractmethod
    def fits(self, command: int, payload: bytes) -> bool:
        """Tell whether a payload has the layout of this command's reply."""

    def encode_otherwise(self, address: int, command: int) -> Sequence[bytes]:
        """Return further requests for the same data, for a pack that ignores the first."""
        return ()

    def join(self, command: int, parts: Sequence[bytes], said: Replies) -> bytes | None:
        """Return the payload that the frames of a reply make, or None while some are missing."""
        return parts[-1]

    def unpack(self, request: Frame, reply: Frame) -> dict[int, bytes]:
        """Return each pack's payload by its address, if the reply can answer this request."""
        named = (each for each in (reply.address, request.address) if each is not None)
        is_fitting = request.command is not None and self.fits(request.command, reply.payload)
        return {next(named, self.likely_addresses[0]): reply.payload} if is_fitting else {}

    def is_absent(self, command: int, payload: bytes) -> bool:
        """Tell whether a sound reply says that no such pack is there, as a master's zeros do."""
        return False

    def redact(self, command: int, raw: bytes) -> bytes:
        """Return a reply's frame, still sound, without serial numbers and passcodes."""
        return raw

    def new_reply_filter(self) -> Callable[[Frame, float], Frame]:
        """Return a function that corrects each reply of one line by those that came before it."""
        return lambda frame, now: frame

    def row_of(self, address: int) -> range:
        """Return the addresses of the packs that belong together with this pack, in order."""
        return range(min(self.usual_addresses), max(self.usual_addresses) + 1)

    @final
    @property
    def listed_commands(self) -> set[int]:
        """Return the commands that may be sent."""
        queries = [self.probe, *filter(None, [self.proof]), *self.scan_blocks, *self.all_blocks]
        return {command for query in queries for command in query.keys}

    @final
    def requests(self, address: int, command: int) -> list[bytes]:
        """Return the ways to ask for a command. Nothing reaches the wire but through this."""
        if command not in self.listed_commands:
            raise ValueError(f"Command {command:02X} is never sent")
        return [self.encode(address, command), *self.encode_otherwise(address, command)]

    @final
    def new_framer(self) -> Framer[Frame]:
        """Return a framer for one stream."""

        def parse(data: bytes) -> tuple[int, Frame] | Partial | None:
            return (found.size, found) if isinstance(found := self.parse(data), Frame) else found

        return Framer(self.frame_start, parse)
