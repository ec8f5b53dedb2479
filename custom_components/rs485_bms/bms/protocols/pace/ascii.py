"""PACE's boards on their RS232 and pack-to-pack jacks."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import override

from ...model.image import Words
from ...model.profile import Profile
from ...model.reading import Nameplate, Part, Reading
from ..base import Block, Fit, Protocol, Switch
from ..registers import CELL, PACK, TEMPERATURE, WORKING_PACK, Field, put_bits, put_fields, within
from ..setting import Setting, Stage, Subject
from . import groups, records
from .boards import BASICS, CLOCK, LOG, PaceBoard, drop_odd_voltage, put_balancing, put_flags
from .variants import cells_add_up

PACE_ASCII = "pace_ascii"
MOST_PACKS = 32
VERSION_ROW, SERIAL_TEXTS = range(150, 160), range(160, 180)
CHARGE_ENABLED, DISCHARGE_ENABLED = 1001, 1002

_BASICS = BASICS | {"voltage": Field(records.VOLTAGE, 1000, PACK)}
_CELLS = Field(records.CELLS.start, 1000, CELL)
_PROBES = Field(records.PROBES.start, 10, TEMPERATURE, signed=True)
# The bit in the control byte that says that a switch forces its MOSFET off.
_FORCED_BITS = {"charge_enabled": 1, "discharge_enabled": 2}
# Modbus has these bits of the fault byte reserved.
_MORE_FAULTS = {3: "communication_fault", 6: "charge_limiter_fault", 7: "heater_fault"}
_SUBJECTS = {
    setting.subject: enable
    for setting in PaceBoard.settings.values()
    if setting.stage is Stage.PROTECTION
    and (enable := groups.GROUP_OF[setting.register].registers[0]) >= groups.ENABLES
}


def _block(group: groups.SettingsGroup) -> Block:
    first, *others = sorted(group.registers)
    return Block(first, 1, also=(*others,))


def _put_probes(reading: Reading, words: Words) -> None:
    probes = _PROBES.row(words, words.get(records.PROBE_COUNT, 0))
    # Of fewer probes it is not known which is which.
    if len(probes) >= records.PROBES_WITH_OTHERS:
        *probes, mosfet, ambient = probes
        reading.put("mosfet_temperature", mosfet)
        reading.put_probes("ambient_temperature", [ambient])
    reading.put_probes("cell_temperature", probes)


class _BankMember(PaceBoard):
    """A pack that the cabled one answers for, which gives only its values and flags."""

    key = "pace_ascii"
    name = "PACE ASCII"
    wire_format = PACE_ASCII
    rare_baudrates = (19200,)
    may_move_up = True
    usual_addresses = range(1, 17)
    probe = Block(0, 8)
    parts = {Part.MOSFETS: records.FAULTS}
    live_blocks = (Block(0, len(records.LIVE), essential=True),)
    settings: Mapping[str, Setting] = MappingProxyType({})

    @override
    def accepts(self, address: int) -> bool:
        return 1 <= address <= MOST_PACKS

    @override
    def fit(self, words: Words) -> Fit:
        return Fit.YES if within(_BASICS["voltage"].read(words), WORKING_PACK) else Fit.NO

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading = Reading()
        if not (count := words.get(records.CELL_COUNT)):
            return reading
        put_fields(reading, words, _BASICS)
        values = reading.values
        remaining, full = values.get("remaining_capacity"), values.get("full_capacity")
        if "soc" not in values and full and remaining is not None and remaining <= 1.1 * full:
            values["soc"] = min(round(100 * remaining / full, 1), 100)
        put_flags(reading, words)
        put_bits(reading.alarms, words.get(records.FAULTS), _MORE_FAULTS)
        # No bit has the direction, which follows from the current.
        for flag in ("charging", "discharging"):
            reading.flags.pop(flag, None)
        put_balancing(reading, words, count)
        reading.state_cell_count(count)
        reading.put_cells(_CELLS.row(words, count), 0.001)
        _put_probes(reading, words)
        drop_odd_voltage(reading)
        reading.verified = cells_add_up(reading.cells, values.get("voltage") or 0)
        return reading.finish(profile)

    @override
    def identify(self, words: Words) -> Nameplate:
        return replace(super().identify(words), manufacturer="PACE")


_BANK_MEMBER = _BankMember()


class PaceAscii(_BankMember):
    """The pack in which the cable is, and which counts as number 1."""

    may_move_up = False
    identity_blocks = (Block(150, 30, fallback=(Block(150, 10), Block(160, 20))),)
    settings_blocks = tuple(map(_block, groups.SETTINGS))
    slow_blocks = (CLOCK.block,)
    scan_blocks = (Block(150, 10), Block(64, 3))
    settings = PaceBoard.settings
    read_only = ("charge_overcurrent_fast_protection", "charge_overcurrent_fast_delay")
    switches = {
        "charge_enabled": Switch(CHARGE_ENABLED, "charge_mosfet"),
        "discharge_enabled": Switch(DISCHARGE_ENABLED, "discharge_mosfet"),
    }
    clock = CLOCK
    log = LOG

    @override
    def at(self, address: int) -> Protocol:
        return self if address == 1 else _BANK_MEMBER

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading = super().decode(words, profile)
        if reading.is_empty or (place := words.get(records.PLACE)) is None:
            return reading
        reading.evidence.fingerprint = {"place": place}
        flags = reading.flags
        for key, bit in _FORCED_BITS.items():
            if (mosfet := self.switches[key].mosfet) in flags:
                # The bit for "forced off" is only hearsay, so a MOSFET that is off counts too,
                # unless the pack has a reason of its own.
                explained = flags.get("problem") or (bit == 1 and flags.get("fully_charged"))
                forced = words[records.CONTROL] >> bit & 1
                flags[key] = bool(not forced and (flags[mosfet] or explained))
        return reading

    @override
    def read_protections(self, words: Words) -> dict[Subject, bool]:
        return {subject: bool(words[at]) for subject, at in _SUBJECTS.items() if at in words}
