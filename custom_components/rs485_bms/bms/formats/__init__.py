"""The wire formats, as they follow from the list of protocols."""

from typing import Any

from ..protocols import every_protocol
from ..protocols.command import CommandProtocol
from .command import command_format
from .modbus import MODBUS_FORMAT
from .pace_ascii import PACE_ASCII_FORMAT
from .row import Format


def formats() -> dict[str, Format[Any]]:
    """Return each wire format by its key. Protocols of commands that share a key share a bus."""
    sharing: dict[str, list[CommandProtocol]] = {}
    for protocol in every_protocol():
        if isinstance(protocol, CommandProtocol):
            sharing.setdefault(protocol.wire_format, []).append(protocol)
    rows: list[Format[Any]] = [MODBUS_FORMAT, PACE_ASCII_FORMAT]
    rows += map(command_format, sharing.values())
    return {row.key: row for row in rows}
