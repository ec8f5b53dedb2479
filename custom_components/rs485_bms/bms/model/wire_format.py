"""The ways in which requests and replies are put on the wire."""

from enum import StrEnum


class WireFormat(StrEnum):
    """All packs of a bus share one. The value is stored in the bus's config entry."""

    MODBUS = "modbus"
    PACE_ASCII = "pace_ascii"
    PYLONTECH = "pylontech"
