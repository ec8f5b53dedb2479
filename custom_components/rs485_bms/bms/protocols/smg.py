"""The SMG inverter family: the map that a BMS serves, and the inverter's copy of it."""

from collections.abc import Mapping
from typing import override

from ..framing.modbus import Dialect, LengthForm
from ..model.image import Words
from ..model.profile import Profile
from ..model.reading import Part, Reading
from .base import Block, Fit
from .modbus import ModbusProtocol
from .registers import (
    AMPERES,
    CAPACITY,
    CHARGE,
    PACK,
    PERCENT,
    TEMPERATURE,
    WORKING_PACK,
    Field,
    net_current,
    put_fields,
    within,
)


def _amperes(address: int) -> Field:
    return Field(address, 10, AMPERES, signed=True, absolute=True)


def _fields(voltage: int, capacities: int, limits: int) -> Mapping[str, Field]:
    return {
        "voltage": Field(voltage, 10, PACK),
        "full_capacity": Field(capacities, 10, CAPACITY),
        "remaining_capacity": Field(capacities + 1, 10, CHARGE),
        "soc": Field(capacities + 2, 1, PERCENT),
        "charge_voltage_limit": Field(limits, 10, PACK),
        "discharge_voltage_limit": Field(limits + 1, 10, PACK),
        "charge_current_limit": _amperes(limits + 2),
        "discharge_current_limit": _amperes(limits + 3),
    }


class _SmgMap(ModbusProtocol):
    """All that the two maps share."""

    dialect = Dialect(forms=(LengthForm.STANDARD, LengthForm.WIDE_BYTES))
    errs_with_zeros = True
    fields: Mapping[str, Field]
    charge: Field
    discharge: Field

    def _values(self, words: Words) -> Reading:
        reading = Reading()
        put_fields(reading, words, self.fields)
        current = net_current(self.charge.read(words), self.discharge.read(words))
        reading.put("current", current)
        return reading

    def _is_plausible(self, words: Words) -> bool:
        voltage = within(self.fields["voltage"].read(words), WORKING_PACK)
        return voltage is not None and not self.fields["soc"].contradicts(words)


class SmgBms(_SmgMap):
    """A BMS that an SMG inverter polls."""

    key = "smg_bms"
    name = "SMG BMS"
    usual_addresses = range(1, 5)
    probe = Block(100, 7)
    scan_blocks = (Block(110, 7),)
    live_blocks = (
        Block(100, 17, essential=True, fallback=(Block(100, 7, essential=True), Block(110, 7))),
    )
    never_zero = (range(100, 101),)
    fields = _fields(voltage=100, capacities=103, limits=110)
    charge, discharge = _amperes(101), _amperes(102)
    temperature = Field(106, 10, TEMPERATURE, signed=True)
    parts = {Part.PROBES: temperature.address}
    # Each switch, and the value at which its flag is on.
    flag_words = {
        114: ("charge_requested", 1),
        115: ("discharge_allowed", 0),
        116: ("charge_allowed", 0),
    }

    def _is_foreign(self, words: Words) -> bool:
        """Tell whether these addresses hold Voltronic's limits, or an inverter's values."""
        return any(words.get(address, 0) > 1 for address in self.flag_words)

    @override
    def fit(self, words: Words) -> Fit:
        if self._is_foreign(words) or not self._is_plausible(words):
            return Fit.NO
        return Fit.YES if words.keys() >= self.flag_words.keys() else Fit.POSSIBLE

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        if self._is_foreign(words) or self.fields["voltage"].contradicts(words):
            return Reading()
        reading = self._values(words)
        reading.put_probes("cell_temperature", [self.temperature.read(words)])
        for address, (key, on) in self.flag_words.items():
            if address in words:
                reading.flags[key] = words[address] == on
        return reading.finish(profile)


class SmgInverter(_SmgMap):
    """An SMG inverter, asked what its BMS last told it."""

    key = "smg_inverter"
    name = "SMG inverter"
    usual_addresses = range(1, 17)
    probe = Block(760, 5)
    scan_blocks = (Block(770, 6),)
    live_blocks = (
        Block(
            760,
            16,
            essential=True,
            fallback=(Block(760, 5, essential=True), Block(770, 6, essential=True)),
        ),
    )
    never_zero = (range(770, 771),)
    fields = _fields(voltage=770, capacities=771, limits=761)
    charge, discharge = _amperes(774), _amperes(775)
    status = 760

    @override
    def fit(self, words: Words) -> Fit:
        if self.status not in words:
            return Fit.NO
        if self.fields["voltage"].address not in words:
            return Fit.UNSURE
        return Fit.YES if self._is_plausible(words) else Fit.NO

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        if (status := words.get(self.status)) is None:
            return Reading()
        # Without a BMS, the other registers keep whatever they last held.
        if not status >> 15:
            return Reading(flags={"bms_connected": False})
        if self.fields["voltage"].contradicts(words):
            return Reading(flags={"bms_connected": True})
        reading = self._values(words)
        reading.flags = {
            "bms_connected": True,
            "charge_requested": bool(status >> 14 & 1),
            "charge_allowed": not status >> 13 & 1,
            "discharge_allowed": not status >> 12 & 1,
        }
        return reading.finish(profile)
