"""Packs with their quirks, and a scan of a whole line."""

from custom_components.rs485_bms.bms.discovery.scan import ScanWatch, scan_port
from custom_components.rs485_bms.bms.formats.search import Search
from custom_components.rs485_bms.bms.line.wire_log import WireLog
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.virtual import MemoryPort
from simulator.wire import Wire
from tests.rig import PORT, steady

SIX = ("jbd", "daly", "seplos_v2", "seplos_v3", "eg4", "eg4_ascii")


def pack(kind, address=None, battery=None, **quirks):
    """Return a steady pack, by default at its likeliest address."""
    address = PROTOCOLS[kind].likely_addresses[0] if address is None else address
    device = steady(kind, 0 if kind == "pylontech_system" else address, **battery or {})
    vars(device).update(quirks)
    if hasattr(device, "__post_init__") and quirks:
        device.__post_init__()
    return device


async def search(ports, *packs, baudrate=9600, faults=None):
    """Scan a line for every protocol, and return each pack's protocol and address."""
    ports[PORT] = MemoryPort(Wire(packs, faults, baudrate))
    watch = ScanWatch(lambda _: None, WireLog())
    result = await scan_port(
        PORT, Search([*PROTOCOLS.values()]), watch, baudrate=None, framing=None, listen_only=False
    )
    assert result.baudrate == baudrate
    return sorted((each.protocol.key, each.address) for each in result.packs.values())
