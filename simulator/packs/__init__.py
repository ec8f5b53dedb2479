"""The packs of every protocol, each written from its documents and field notes."""

from .daly import Daly
from .device import Device
from .eg4 import Eg4, Eg4Ascii
from .jbd import Jbd
from .jk import Jk, JkUart
from .pace import Pace, Ztt
from .pace_ascii import PaceAscii, Recording
from .pylontech import Pylontech, PylontechSystem
from .renogy import Renogy
from .seplos import SeplosV2, SeplosV3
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
# The others have frames of their own, or are only read.
ALL_KINDS = KINDS | {
    "pace_ascii": PaceAscii,
    "pylontech": Pylontech,
    "pylontech_system": PylontechSystem,
    "jk": Jk,
    "jk_uart": JkUart,
    "jbd": Jbd,
    "daly": Daly,
    "seplos_v2": SeplosV2,
    "seplos_v3": SeplosV3,
    "eg4": Eg4,
    "eg4_ascii": Eg4Ascii,
}

__all__ = [
    "ALL_KINDS",
    "KINDS",
    "Daly",
    "Device",
    "Eg4",
    "Eg4Ascii",
    "Jbd",
    "Jk",
    "JkUart",
    "Pace",
    "PaceAscii",
    "Pylontech",
    "PylontechSystem",
    "Recording",
    "Renogy",
    "SeplosV2",
    "SeplosV3",
    "SmgBms",
    "SmgInverter",
    "Voltronic",
    "Ztt",
]
