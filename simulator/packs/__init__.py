"""The six register maps and two ASCII protocols, each written from its document."""

from .device import Device
from .pace import Pace, Ztt
from .pace_ascii import PaceAscii, Recording
from .pylontech import Pylontech, PylontechSystem
from .renogy import Renogy
from .smg import SmgBms, SmgInverter
from .voltronic import Voltronic

KINDS: dict[str, type[Device]] = {
    "pace": Pace,
    "ztt": Ztt,
    "renogy": Renogy,
    "voltronic": Voltronic,
    "smg_bms": SmgBms,
    "smg_inverter": SmgInverter,
}
# These cannot share a bus with those of Modbus.
ALL_KINDS = KINDS | {
    "pace_ascii": PaceAscii,
    "pylontech": Pylontech,
    "pylontech_system": PylontechSystem,
}

__all__ = [
    "ALL_KINDS",
    "KINDS",
    "Device",
    "Pace",
    "PaceAscii",
    "Pylontech",
    "PylontechSystem",
    "Recording",
    "Renogy",
    "SmgBms",
    "SmgInverter",
    "Voltronic",
    "Ztt",
]
