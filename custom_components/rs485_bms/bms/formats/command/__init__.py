"""Every read-only protocol of requests and replies: one client, listener and scanner."""

from collections.abc import Sequence

from ...framing import ascii as text_frames
from ...protocols.command import CommandProtocol
from ..row import Format
from .access import CommandAccess
from .client import CommandClient
from .listener import CommandListener
from .scanner import CommandScanner


def command_format(protocols: Sequence[CommandProtocol]) -> Format[CommandClient]:
    """Return the wire format of protocols that have the same frames. The first parses them."""
    first = protocols[0]
    return Format(
        key=first.wire_format,
        framings=first.framings,
        is_text=first.frame_start == text_frames.START,
        client=lambda link, options: CommandClient(link, options, first),
        accesses=lambda client, packs: [CommandAccess(client, pack) for pack in packs],
        scanner=CommandScanner,
        listener=lambda on_reply, _: CommandListener(on_reply, protocols),
        heard_as=first.heard_as,
    )
