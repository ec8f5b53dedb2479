"""Modbus RTU and TCP, as battery packs, adapters and gateways really speak it."""

from ...framing.modbus import Framing
from ...line.other_master import FrameKind
from ...protocols.modbus import MODBUS
from ..row import Format
from .access import modbus_accesses
from .client import ModbusClient
from .listener import ModbusListener
from .scanner import ModbusScanner

MODBUS_FORMAT = Format(
    key=MODBUS,
    framings=tuple(Framing),
    client=ModbusClient,
    accesses=modbus_accesses,
    scanner=ModbusScanner,
    listener=ModbusListener,
    heard_as=FrameKind.MODBUS,
)
