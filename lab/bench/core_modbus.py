"""The same values through Home Assistant's own `modbus`, with one read for each scale."""

import json
from typing import NamedTuple

from .stand import Rack


class Read(NamedTuple):
    """Neighbouring values that share a type and a scale."""

    start: int
    values: int
    data_type: str
    scale: float


READS = {
    "pace": [
        Read(0, 1, "int16", 0.01),
        Read(1, 1, "uint16", 0.01),
        Read(2, 2, "uint16", 1),
        Read(4, 3, "uint16", 0.01),
        Read(7, 1, "uint16", 1),
        Read(9, 4, "uint16", 1),
        Read(15, 16, "uint16", 0.001),
        Read(31, 6, "int16", 0.1),
    ],
    "renogy": [
        Read(5042, 1, "int16", 0.01),
        Read(5043, 1, "uint16", 0.1),
        Read(5044, 2, "uint32", 0.001),
        Read(5048, 1, "uint16", 1),
        Read(5049, 2, "uint16", 0.1),
        Read(5051, 2, "int16", 0.01),
        Read(5001, 4, "uint16", 0.1),
        Read(5018, 3, "int16", 0.1),
        Read(5035, 6, "int16", 0.1),
        Read(5100, 10, "uint16", 1),
    ],
}


def configuration(rack: Rack, port: str) -> str:
    """Return YAML that polls a rack as fast as it can."""
    sensors = [
        {
            "name": f"pack_{address}_{read.start}",
            "device_address": address,
            "address": read.start,
            "data_type": read.data_type,
            "scale": read.scale,
            "precision": 3,
            "scan_interval": 1,
        }
        | ({"virtual_count": read.values - 1} if read.values > 1 else {})
        for address in range(1, rack.count + 1)
        for read in READS[rack.kind]
    ]
    hub = {
        "name": "bench",
        "type": "serial",
        "port": port,
        "method": "rtu",
        "baudrate": 9600,
        "bytesize": 8,
        "parity": "N",
        "stopbits": 1,
        # The shortest that it takes.
        "timeout": 1,
        "message_wait_milliseconds": round(1000 * rack.gap),
        "sensors": sensors,
    }
    return f"modbus: {json.dumps([hub])}\n"
