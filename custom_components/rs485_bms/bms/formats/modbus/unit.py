"""One address on a Modbus line."""

from dataclasses import dataclass

from ...framing.modbus import Dialect, LengthForm
from ...line.master import Unit


@dataclass(slots=True, kw_only=True)
class ModbusUnit(Unit):
    """A unit with its address and its dialect."""

    address: int
    dialect: Dialect
    # Settled by the first reply: with stray zeros behind it, a short reply in one
    # form passes for a longer one in another, CRC and all.
    form: LengthForm | None = None

    @classmethod
    def at(cls, address: int, dialect: Dialect) -> ModbusUnit:
        """Return a unit of which nothing is learnt yet."""
        return cls(address=address, dialect=dialect, timeout=dialect.timeout, gap=dialect.gap)

    @property
    def forms(self) -> tuple[LengthForm, ...]:
        """Return the length forms that its next reply may have."""
        return (self.form,) if self.form else self.dialect.forms
