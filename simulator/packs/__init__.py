"""The six register maps, each written from its vendor's document."""

from .device import Device
from .pace import Pace, Ztt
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

__all__ = ["KINDS", "Device", "Pace", "Renogy", "SmgBms", "SmgInverter", "Voltronic", "Ztt"]
