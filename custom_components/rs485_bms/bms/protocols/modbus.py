"""What a protocol declares whose registers are read over Modbus."""

from collections.abc import Container, Sequence
from typing import override

from ..framing.modbus import Dialect
from .base import Block, Protocol

MODBUS = "modbus"


class ModbusProtocol(Protocol[int, Block]):
    """A map of registers and coils. `framing/modbus.py` has the offsets of the three kinds."""

    wire_format = MODBUS
    rare_baudrates: Sequence[int] = (19200,)
    dialect: Dialect = Dialect()
    # Beyond 1 to 247: broadcast addresses at which its packs can be read.
    special_addresses: Sequence[int] = ()
    # The exception with which its packs answer any address outside the usual ones.
    wrong_address_code: int | None = None
    # Whether its packs answer with zeros where others send an exception.
    errs_with_zeros: bool = False
    # Rows of registers that are never all 0. A gateway's empty table answers with zeros.
    never_zero: Sequence[range] = ()
    # Registers that should come in one reply with the register before, as one 32-bit value.
    low_words: Container[int] = ()
    # Whether function 06 may stand in where a pack does not know 0x10.
    writes_singly: bool = False

    @property
    def ping(self) -> Block:
        """Return the narrowest read that every pack answers."""
        return Block(self.probe.start, 1)

    @override
    def accepts(self, address: int) -> bool:
        return super().accepts(address) or address in self.special_addresses

    def is_error(self, start: int, words: Sequence[int]) -> bool:
        """Tell whether a well-formed reply is a pack's or a gateway's way to say "no data"."""
        end = start + len(words)
        return not any(words) and any(start <= r.start and r.stop <= end for r in self.never_zero)
