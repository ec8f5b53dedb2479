"""One request with the frames that answer it, for the client and the listener alike."""

from dataclasses import dataclass, field

from ...framing.stream import Partial
from ...line.traffic import NOTHING_SECRET, Traffic
from ...model.image import Replies
from ...protocols.command import CommandProtocol, Frame


@dataclass(eq=False, slots=True)
class Exchange:
    """Collects the frames of one reply."""

    protocol: CommandProtocol
    request: Frame
    raw_request: bytes
    # What the pack has said before. It may tell how many frames to expect.
    said: Replies
    payloads: list[bytes] = field(default_factory=list)
    # The frames so far, without their secrets.
    raw_reply: bytes = b""

    def take(self, raw: bytes, reply: Frame) -> dict[int, bytes] | Partial | None:
        """Return each pack's payload once the reply is whole. A refusal has none.

        None means that this frame does not answer the request.
        """
        protocol, command = self.protocol, self.request.command
        if command is None or reply.command not in (None, command):
            return None
        packs: dict[int, bytes] | Partial = {}
        if reply.refusal is None:
            payload = protocol.join(command, [*self.payloads, reply.payload], self.said)
            if payload is None:
                self.payloads.append(reply.payload)
                packs = Partial.WAIT
            elif not (packs := protocol.unpack(self.request, reply._replace(payload=payload))):
                return None
        self.raw_reply += protocol.redact(command, raw)
        return packs

    def start_again(self) -> None:
        """Drop the frames that were taken, so that the next frame begins a reply."""
        self.payloads, self.raw_reply = [], b""

    def count(self, traffic: Traffic, now: float, *, is_refusal: bool) -> None:
        """Enter the whole reply in a link's statistics, and keep it for a replay."""
        traffic.answer(now, self.raw_reply, NOTHING_SECRET, refusal=is_refusal)
        traffic.keep(self.raw_request, self.raw_reply)
