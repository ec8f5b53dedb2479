"""PACE's ASCII protocol, on the RS232 jack and the pack-to-pack jacks."""

from ...line.other_master import FrameKind
from ...model.wire_format import WireFormat
from ..row import Format
from .access import pace_accesses
from .client import CABLED, PaceClient
from .listener import PaceListener
from .scanner import PaceScanner

PACE_ASCII = Format(
    key=WireFormat.PACE_ASCII,
    client=PaceClient,
    accesses=pace_accesses,
    scanner=PaceScanner,
    lone_address=CABLED,
    listener=PaceListener,
    heard_as=FrameKind.PACE_TEXT,
    unanswered="no_other_packs",
    master_is_a_pack=True,
)
