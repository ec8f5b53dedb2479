"""Pylontech's ASCII protocol, which most inverters and many other makes speak."""

from ...line.other_master import FrameKind
from ...model.wire_format import WireFormat
from ..row import Format
from .access import pylontech_accesses
from .client import PylontechClient
from .listener import PylontechListener
from .scanner import PylontechScanner

PYLONTECH = Format(
    key=WireFormat.PYLONTECH,
    baudrates=(9600, 115200),
    factory_baudrate=115200,
    client=PylontechClient,
    accesses=pylontech_accesses,
    scanner=PylontechScanner,
    listener=PylontechListener,
    heard_as=FrameKind.PYLONTECH,
    unanswered="no_replies_overheard",
)
