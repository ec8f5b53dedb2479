"""The packs of every protocol, each written from its documents and field notes."""

from .device import Device
from .jk import Jk, JkUart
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
    "jk": Jk,
    "jk_uart": JkUart,
}

__all__ = [
    "ALL_KINDS",
    "KINDS",
    "Device",
    "Jk",
    "JkUart",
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
