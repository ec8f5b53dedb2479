"""Pylontech's low-voltage ASCII protocol: each pack of a stack, or one summary of them all."""

from collections.abc import Iterator, Mapping, Sequence
import struct
from typing import override

from ...model.chemistry import WORKING_CELL
from ...model.image import Replies, Words
from ...model.profile import Counts, Fingerprint, Profile, Scales
from ...model.reading import Nameplate, Part, Reading
from ..base import Fit, Protocol
from ..command import Frame, Query
from ..registers import (
    AMPERES,
    CAPACITY,
    CELL,
    CHARGE,
    CYCLES,
    PERCENT,
    TEMPERATURE,
    WORKING_PACK,
    cell_sums,
    signed,
    within,
)
from ..setting import SafeDirection, Setting, Sign, Stage, Subject, table
from ..wrapped_current import follow_current
from . import replies as layouts
from .flags import put_limits, put_status, put_system_alarms
from .frames import CONSOLE, GROUP, MASTERS, PylontechFrames, request
from .replies import (
    ALL_PACKS,
    ANALOG,
    LIMITS,
    MAKER,
    SERIAL,
    STATUS,
    SYSTEM,
    SYSTEM_ALARMS,
    SYSTEM_LIMITS,
    THRESHOLDS,
    UNSET,
    VERSIONS,
    AnalogRecord,
    celsius,
    text,
)

PYLONTECH, PACE = "Pylontech", "PACE"
_MAKERS = {"pylon": PYLONTECH, "pylontech": PYLONTECH, "shenzhen pace": PACE}
_MILLIAMPERES = _MILLIAMPERE_HOURS = 0.001
# Volts by which the cells may miss the pack's voltage, and at which its field wraps.
_SUM_TOLERANCE, _WRAP = layouts.SUM_TOLERANCE / 1000, layouts.WRAPS_AT / 1000
# By how much they were seen to miss it, twice over, and by how much a summary's extremes may.
_EXACT_SUM, _EXTREMES_TOLERANCE = 0.05, 0.25
# Up to 20 full LFP cells. With more, a wrapped voltage can pass for that of a small pack.
_SUMMARY_VOLTS = (WORKING_PACK[0], 75)
# The first probe is the board's, the next four are the cells', and a sixth is the MOSFETs'.
_CELL_PROBES, _MOSFET_PROBE = slice(1, 5), 5
_LOWER, _HIGHER = SafeDirection.LOWER, SafeDirection.HIGHER


def _volts(first: int, over: Subject, under: Subject) -> Iterator[Setting]:
    stages = (
        (over, Stage.ALARM, _LOWER),
        (under, Stage.ALARM, _HIGHER),
        (under, Stage.PROTECTION, _HIGHER),
    )
    for at, (subject, stage, safe) in enumerate(stages, first):
        yield Setting(subject, stage, safe, at, "V", 0.001, (0, _WRAP))


def _one_way(first: int, hot: Subject, cold: Subject, current: Subject) -> Iterator[Setting]:
    yield Setting(hot, Stage.PROTECTION, _LOWER, first, "°C", 0.1, TEMPERATURE, Sign.SIGNED)
    yield Setting(cold, Stage.PROTECTION, _HIGHER, first + 1, "°C", 0.1, TEMPERATURE, Sign.SIGNED)
    yield Setting(
        current, Stage.PROTECTION, _LOWER, first + 2, "A", 0.1, AMPERES, Sign.READS_NEGATIVE
    )


# By their place among the twelve words of 47.
_THRESHOLDS = table(
    *_volts(0, Subject.CELL_OVERVOLTAGE, Subject.CELL_UNDERVOLTAGE),
    *_one_way(
        3,
        Subject.CHARGE_OVERTEMPERATURE,
        Subject.CHARGE_UNDERTEMPERATURE,
        Subject.CHARGE_OVERCURRENT,
    ),
    *_volts(6, Subject.PACK_OVERVOLTAGE, Subject.PACK_UNDERVOLTAGE),
    *_one_way(
        9,
        Subject.DISCHARGE_OVERTEMPERATURE,
        Subject.DISCHARGE_UNDERTEMPERATURE,
        Subject.DISCHARGE_OVERCURRENT,
    ),
)


def _maker(info: bytes | None) -> str | None:
    name = text(info[12:]) if info else ""
    return _MAKERS.get(name.lower(), name or None)


def _version(data: bytes) -> str | None:
    return ".".join(map(str, data)) or None


def _temperature(word: int) -> float | None:
    return within(celsius(word), TEMPERATURE)


def _in_series(cells: Sequence[float | None], voltage: float) -> int | None:
    """Return how many cells make this voltage: these, or one more that a Dyness leaves out."""
    total = sum(filter(None, cells))
    if voltage and abs(total - voltage) <= _SUM_TOLERANCE:
        return len(cells)
    if all(within(cell, WORKING_CELL) for cell in cells):
        return len(cells) + 1 if within(voltage - total, WORKING_CELL) else None
    has_broken_wire = any(abs(each - voltage) <= _SUM_TOLERANCE for each in cell_sums(cells))
    return len(cells) if has_broken_wire else None


def _put_cells(reading: Reading, record: AnalogRecord, profile: Profile) -> None:
    cells = [cell / 1000 if cell <= 1000 * CELL[1] else None for cell in record.cells]
    voltage, total = record.voltage / 1000, sum(record.cells) / 1000
    if abs(total - voltage - _WRAP) <= _SUM_TOLERANCE:
        voltage = round(voltage + _WRAP, 3)
    count = _in_series(cells, voltage)
    # The cell that is left out has collapsed.
    if profile.cell_count == len(cells) + 1 and _EXACT_SUM < voltage - total <= _SUM_TOLERANCE:
        count = profile.cell_count
    reading.verified = count is not None
    if count or (0.5 * total < voltage < 1.5 * total):
        reading.values["voltage"] = voltage
    # While a cell is in trouble, the sum does not show whether one is left out.
    count = count or (profile.cell_count if profile.cell_count == len(cells) + 1 else len(cells))
    reading.state_cell_count(count or len(cells))
    reading.put_cells(cells if count == len(cells) else [*cells, None], 0.001)


def _unwrapped_current(reading: Reading, sent: int, profile: Profile) -> int | None:
    """Return the counts of a current whose field may be too small for it, if they are sure."""
    trace = reading.evidence.current_trace = follow_current(sent, reading.values, profile)
    return trace.counts if trace.is_sure else None


def _put_counts(reading: Reading, counts: Counts, profile: Profile) -> None:
    """Enter the current and the capacities, each only if its scale is known."""
    reading.evidence.counts = counts
    if profile.scale_is_unknown:
        return
    reading.evidence.scales = amperes, hours = Scales(profile.current_scale, profile.capacity_scale)
    if amperes and counts.current is not None:
        reading.values["current"] = round(counts.current * amperes, 3)
    if hours and counts.full and counts.remaining is not None:
        reading.put("remaining_capacity", within(round(counts.remaining * hours, 3), CHARGE))
        reading.put("full_capacity", within(round(counts.full * hours, 3), CAPACITY))


class _Family(PylontechFrames):
    """All that the two families of commands share."""

    needs_scales = True
    current_scales = (0.1, 0.01, _MILLIAMPERES)

    @override
    def not_overheard(self, said: Replies, /) -> list[str]:
        commands = {
            "cells": (ANALOG,),
            "alarms": (STATUS, SYSTEM_ALARMS),
            "limits": (LIMITS, SYSTEM_LIMITS),
            "thresholds": (THRESHOLDS,),
            "names": (MAKER, SERIAL),
        }
        return [name for name, each in commands.items() if said.keys().isdisjoint(each)]


class _Slave(_Family):
    """A pack behind its master, which gives its own model and version for all."""

    key = "pylontech"
    name = "Pylontech"
    capacity_scales = (_MILLIAMPERE_HOURS, 0.01)
    scales_by_maker = {PYLONTECH: Scales(0.1, _MILLIAMPERE_HOURS), PACE: Scales(0.1, 0.01)}
    probe = Query(ANALOG, essential=True)
    live_blocks = (probe, Query(STATUS), Query(LIMITS, pace=9))
    parts = {Part.MOSFETS: STATUS}
    identity_blocks = (Query(MAKER), Query(SERIAL), Query(VERSIONS))
    settings_blocks: Sequence[Query] = (Query(THRESHOLDS),)
    scan_blocks = (Query(MAKER),)
    settings = read_only = _THRESHOLDS
    vague_settings = [key for key, each in _THRESHOLDS.items() if each.unit != "V"]

    @override
    def fit(self, said: Replies, /) -> Fit:
        reading = self.decode(said, Profile())
        is_pack = reading.verified and (reading.values["voltage"] or 0) >= WORKING_PACK[0]
        return Fit.YES if is_pack else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading, record = Reading(), layouts.analog(said.get(ANALOG, b""))
        if record is None or record.is_absent:
            return reading
        _put_cells(reading, record, profile)
        probes = [_temperature(word) for word in record.probes]
        reading.put("board_temperature", probes[0] if probes else None)
        reading.put_probes("cell_temperature", probes[_CELL_PROBES])
        if len(probes) == _MOSFET_PROBE + 1:
            reading.put("mosfet_temperature", probes[_MOSFET_PROBE])
        reading.put("cycles", within(record.cycles, CYCLES))
        remaining = full = None
        is_set = record.full not in (0, 0xFFFFFF if record.is_long else UNSET)
        if is_set and record.remaining <= 1.1 * record.full:
            reading.values["soc"] = min(round(100 * record.remaining / record.full, 1), 100)
            remaining, full = record.remaining, record.full
        current: int | None = record.current
        # In this step the field ends at 32.7 A. In the others it has room for any one pack.
        if profile.current_scale == _MILLIAMPERES:
            current = _unwrapped_current(reading, record.current, profile)
        scales = (_MILLIAMPERE_HOURS,) if record.is_long else self.capacity_scales
        _put_counts(reading, Counts(current, remaining, full, scales), profile)
        if STATUS in said:
            put_status(reading, said[STATUS], trusts_codes=_maker(said.get(MAKER)) == PYLONTECH)
        if LIMITS in said:
            put_limits(reading, said[LIMITS][1:], of_system=False)
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        versions = said.get(VERSIONS, b"")
        return Nameplate(
            manufacturer=_maker(said.get(MAKER)),
            serial=text(said.get(SERIAL, b"")[1:]) or None,
            firmware=_version(versions[1:3]),
            extra={"main_line_version": _version(versions[3:])},
        )

    @override
    def fingerprint(self, said: Replies, /) -> Fingerprint:
        return {"serial": text(said[SERIAL][1:])} if SERIAL in said else {}

    @override
    def _setting_words(self, said: Replies, /) -> Words:
        words = struct.unpack(">x12H", said[THRESHOLDS]) if THRESHOLDS in said else ()
        # A threshold of 0 is one that is not filled in.
        return {
            at: round(10 * celsius(word)) & 0xFFFF if setting.unit == "°C" else word
            for at, (word, setting) in enumerate(zip(words, _THRESHOLDS.values(), strict=False))
            if word not in (0, UNSET)
        }


_SLAVE = _Slave()


def _of_master(said: Replies, nameplate: Nameplate) -> Nameplate:
    info = said.get(MAKER, b"")
    firmware = nameplate.firmware or _version(info[10:12])
    return Nameplate(
        _maker(info), text(info[:10]) or None, nameplate.serial, firmware, extra=nameplate.extra
    )


class _StackMaster(_Slave):
    """The first pack of a stack, which also gives its model."""

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        return _of_master(said, super().identify(said))


class _OnConsole(_Slave):
    """A pack behind the master's RS232 console. All have ADR 01, and count from 1 in INFO."""

    wire_format = "pylontech_console"
    baudrates = (1200,)
    rare_baudrates = (9600, 115200)
    likely_addresses = usual_addresses = (CONSOLE,)
    further_addresses = ()

    @override
    def accepts(self, address: int) -> bool:
        return address in self.row_of(address)

    @override
    def row_of(self, address: int) -> range:
        return range(CONSOLE, CONSOLE + GROUP)

    @override
    def at(self, address: int) -> Protocol:
        return _CONSOLE_MASTER if address == CONSOLE else _CONSOLE_SLAVE

    @override
    def encode(self, address: int, command: int) -> bytes:
        return request(CONSOLE, command, address)

    @override
    def encode_otherwise(self, address: int, command: int) -> Sequence[bytes]:
        return [request(CONSOLE, command, ALL_PACKS)] if command in (ANALOG, STATUS) else []

    @override
    def unpack(self, request: Frame, reply: Frame) -> dict[int, bytes]:
        packs = super().unpack(request, reply)
        # The master gives its own maker for every pack, as it does on RS485.
        if packs and request.command == MAKER:
            return dict.fromkeys(self.row_of(CONSOLE), reply.payload)
        return packs


class _ConsoleSlave(_OnConsole):
    """The request for thresholds names no pack, so only the master's can be read."""

    settings_blocks = ()
    settings = read_only = {}


class _ConsoleMaster(_OnConsole, _StackMaster):
    """The pack in whose console the cable is."""


_CONSOLE_MASTER, _CONSOLE_SLAVE = _ConsoleMaster(), _ConsoleSlave()


class Pylontech(_StackMaster):
    """A stack on its RS485 jack."""

    other_jacks = (_CONSOLE_MASTER,)

    @override
    def at(self, address: int) -> Protocol:
        return self if address == CONSOLE or address in MASTERS else _SLAVE


class PylontechSystem(_Family):
    """What inverters are told of a whole stack. It has neither cells nor capacities."""

    key = "pylontech_system"
    name = "Pylontech system"
    is_summary = True
    probe = Query(SYSTEM, essential=True)
    live_blocks = (probe, Query(SYSTEM_ALARMS), Query(SYSTEM_LIMITS))
    identity_blocks = (Query(MAKER),)
    settings: Mapping[str, Setting] = {}

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if "voltage" in self.decode(said, Profile()).values else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading = Reading()
        if not layouts.fits(SYSTEM, info := said.get(SYSTEM, b"")):
            return reading
        voltage, current, soc, cycles, _, soh, _, *rest = layouts.SYSTEM_FIELDS.unpack(info)
        if voltage != UNSET:
            volts = _unwrapped(voltage / 1000, rest[2] / 1000, rest[0] / 1000)
            reading.put("voltage", within(volts, _SUMMARY_VOLTS))
        _put_extremes(reading, rest)
        # A stack that has no data yet sends zeros, which are no charge of 0 %.
        if not reading.values.keys() & {"voltage", "cell_voltage_max"}:
            return Reading()
        reading.put("soc", within(soc, PERCENT))
        reading.put("soh", within(soh or None, PERCENT))
        reading.put("cycles", within(cycles, CYCLES))
        # FFFF is both -1 and "not supported". A pack that measures has sent something else.
        measures = current != UNSET or profile.probes_near_marker.get(SYSTEM, False)
        reading.evidence.probes_near_marker[SYSTEM] = measures
        counts = _unwrapped_current(reading, signed(current), profile) if measures else None
        _put_counts(reading, Counts(counts), profile)
        if SYSTEM_ALARMS in said:
            put_system_alarms(reading, said[SYSTEM_ALARMS])
        if SYSTEM_LIMITS in said:
            put_limits(reading, said[SYSTEM_LIMITS], of_system=True)
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        return _of_master(said, Nameplate())


def _unwrapped(voltage: float, low: float, high: float) -> float:
    """Return a summary's voltage. It has wrapped if only then a number of cells can make it."""
    # Cells that lie further apart can make any voltage.
    if not (within(low, WORKING_CELL) and 0 <= high - low < 0.1 and 0 < voltage < _WRAP / 3):
        return voltage
    for each in (voltage, round(voltage + _WRAP, 3)):
        if (count := (each + _EXTREMES_TOLERANCE) // low) * high >= each - _EXTREMES_TOLERANCE:
            return each if count else voltage
    return voltage


def _put_extremes(reading: Reading, words: Sequence[int]) -> None:
    """Enter the cells and probes of 61. Each is followed by its place, on which makes differ."""
    high, low = words[0], words[2]
    if 0 < high != UNSET and low <= high:
        reading.values |= {
            "cell_voltage_max": high / 1000,
            "cell_voltage_min": low / 1000,
            "cell_voltage_delta": (high - low) / 1000,
        }
        reading.details["cell_voltage_delta"] = {"resolution": 0.001}
    # Each is the mean, the highest and the lowest.
    cells, mosfets, boards = ((words[at], words[at + 1], words[at + 3]) for at in (4, 9, 14))
    reading.put("cell_temperature_max", _temperature(cells[1]))
    reading.put("cell_temperature_min", _temperature(cells[2]))
    # Makes without such probes repeat the others.
    if mosfets != cells:
        reading.put("mosfet_temperature", _temperature(mosfets[1]))
    if boards not in (cells, mosfets):
        reading.put("board_temperature", _temperature(boards[1]))
