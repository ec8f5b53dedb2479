"""The table of wire formats. Code above asks a row for what it needs, never which one it is."""

from typing import Any

from ..model.wire_format import WireFormat
from .modbus import MODBUS
from .pace_ascii import PACE_ASCII
from .pylontech import PYLONTECH
from .row import Format

# In the order in which a scan tries them.
FORMATS: dict[WireFormat, Format[Any]] = {row.key: row for row in (MODBUS, PACE_ASCII, PYLONTECH)}
