"""The protocols, in the order in which a scan tries them."""

from .base import Protocol
from .daly import Daly
from .eg4.ascii import Eg4Ascii
from .eg4.modbus import Eg4
from .jbd import Jbd
from .jk.boards import Jk
from .jk.uart import JkUart
from .pace.ascii import PaceAscii
from .pace.boards import Pace, Ztt
from .pylontech.packs import Pylontech, PylontechSystem
from .renogy import Renogy
from .seplos.v2 import SeplosV2
from .seplos.v3 import SeplosV3
from .smg import SmgBms, SmgInverter
from .voltronic import Voltronic

PROTOCOLS: dict[str, Protocol] = {
    protocol.key: protocol
    for protocol in (
        Pace(),
        Ztt(),
        Renogy(),
        Voltronic(),
        SmgBms(),
        SmgInverter(),
        Eg4(),
        PaceAscii(),
        Pylontech(),
        PylontechSystem(),
        Jk(),
        JkUart(),
        Jbd(),
        Daly(),
        SeplosV3(),
        Eg4Ascii(),
        SeplosV2(),
    )
}


def every_protocol() -> list[Protocol]:
    """Return the protocols, and then their forms for other jacks."""
    listed = PROTOCOLS.values()
    return [*listed, *(other for protocol in listed for other in protocol.other_jacks)]


def secret_registers() -> set[int]:
    """Return the registers that diagnostics hide at every address: a listener hears strangers."""
    return {register for protocol in PROTOCOLS.values() for register in protocol.secret}
