"""The protocols, in the order in which a scan tries them."""

from .base import Protocol
from .pace import Pace, Ztt
from .pace_ascii import PaceAscii
from .pylontech import Pylontech, PylontechSystem
from .renogy import Renogy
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
        PaceAscii(),
        Pylontech(),
        PylontechSystem(),
    )
}

# Diagnostics hide these for every address, since a listener overhears strangers too.
SECRET_REGISTERS = frozenset(
    address for protocol in PROTOCOLS.values() for address in protocol.secret
)
