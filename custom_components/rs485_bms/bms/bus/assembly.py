"""Putting a bus together, in its wire format."""

from collections.abc import Sequence

from ..ascii.client import AsciiClient
from ..line.link import Link
from ..modbus.client import Client
from ..modbus.frames import Framing
from ..model.wire_format import WireFormat
from .ascii_access import AsciiAccess
from .ascii_bank import AsciiBank
from .base import Observer
from .master_bus import MasterBus
from .modbus_access import ModbusAccess
from .pack import Pack


def polling_bus(
    link: Link,
    wire_format: WireFormat,
    packs: Sequence[Pack],
    observer: Observer,
    interval: float | None,
    *,
    framing: str = Framing.RTU,
    timeout: float | None = None,
    gap: float | None = None,
) -> MasterBus:
    """Return a bus that polls these packs."""
    if wire_format is WireFormat.PACE_ASCII:
        bank = AsciiBank(AsciiClient(link, timeout=timeout, gap=gap))
        numbers = {pack: AsciiAccess(bank, pack.station.address, pack.protocol) for pack in packs}
        return MasterBus(bank.client, numbers, observer, interval)
    client, widths = Client(link, Framing(framing), timeout=timeout, gap=gap), list[int]()
    accesses = {pack: ModbusAccess(client, pack.station, pack.protocol, widths) for pack in packs}
    return MasterBus(client, accesses, observer, interval)
