"""PACE's ASCII protocol, on the RS232 jack and the pack-to-pack jacks."""

from ...line.other_master import FrameKind
from ...protocols.pace.ascii import PACE_ASCII
from ..row import Format
from .access import pace_accesses
from .client import CABLED, PaceClient
from .listener import PaceListener
from .scanner import PaceScanner

PACE_ASCII_FORMAT = Format(
    key=PACE_ASCII,
    is_text=True,
    client=PaceClient,
    accesses=pace_accesses,
    scanner=PaceScanner,
    lone_address=CABLED,
    listener=lambda on_reply, _: PaceListener(on_reply),
    heard_as=FrameKind.PACE_TEXT,
    unanswered="no_other_packs",
    master_is_a_pack=True,
)
