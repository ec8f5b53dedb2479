"""Daly's A5 frames. Each has 13 bytes, and a write differs from a read only in its command."""

from collections.abc import Sequence
import math
import struct
from typing import override

from ..framing.stream import Partial
from ..model.image import Replies
from ..model.profile import GaugeTrace, Profile
from ..model.reading import WANDERS, Nameplate, Part, Reading
from .base import Fit
from .command import CommandProtocol, Frame, Query
from .registers import (
    CAPACITY,
    CELL,
    CHARGE,
    CYCLES,
    PERCENT,
    TEMPERATURE,
    TEMPERATURE_ALARMS,
    VOLTAGE_ALARMS,
    Bits,
    alarm_pairs,
    named_bits,
    printable,
    put_cells_and_voltage,
    within,
)
from .setting import Stage, Subject, table
from .thresholds import read_thresholds, threshold

BASICS, CELL_EXTREMES, PROBE_EXTREMES, STATE, COUNTS = range(0x90, 0x95)
CELLS, PROBES, BALANCING, ALARMS = range(0x95, 0x99)
RATINGS, CELL_LIMITS, PACK_LIMITS, CURRENT_LIMITS = 0x50, 0x59, 0x5A, 0x5B
FIRMWARE, HARDWARE = 0x62, 0x63

_START, _SIZE, _DATA = 0xA5, 13, 8
# Board n is asked as 3F + n, and replies as n. Some answer only the Bluetooth dongle's address.
_ASKED_AS, _DONGLE = 0x3F, 0x80
_ADDRESSES = range(1, 17)
_NO_CURRENT, _DEGREES_AT_ZERO = 30_000, 40
_MOST_CELLS, _MOST_PROBES = 48, 16
_DIRECTIONS = {1: 1, 2: -1}
# So many steps of the remaining charge in a row, against a current of at least these amperes,
# show that the state has the wrong direction.
_STEPS_AGAINST, _CLEARLY_FLOWING = 3, 1.0
# Below this charge in %, its steps of 0.1 % say too little of the capacity.
_LEAST_SOC = 5

_ALARMS: Bits = {
    **alarm_pairs(
        0, f"{VOLTAGE_ALARMS} {TEMPERATURE_ALARMS} charge_overcurrent discharge_overcurrent"
    ),
    # Bits 20 and 21 say that the charge is high, which a full pack is meant to be.
    **alarm_pairs(22, "low_soc cell_imbalance temperature_imbalance"),
    **dict.fromkeys((32, 33), "mosfet_overtemperature_warning"),
    **dict.fromkeys((34, 35, 42), "temperature_sensor_fault"),
    **dict.fromkeys((36, 38), "charge_mosfet_fault"),
    **dict.fromkeys((37, 39), "discharge_mosfet_fault"),
    40: "sampling_fault",
    41: "cell_fault",
    **dict.fromkeys((43, 44), "system_fault"),
    45: "discharge_start_fault",
    46: "communication_warning",
    47: "communication_fault",
    48: "current_fault",
    49: "pack_voltage_fault",
    50: "short_circuit_tripped",
    51: "deep_discharge_tripped",
}
_LIMITS = {
    CELL_LIMITS: ((Subject.CELL_OVERVOLTAGE, Subject.CELL_UNDERVOLTAGE), 0.001),
    PACK_LIMITS: ((Subject.PACK_OVERVOLTAGE, Subject.PACK_UNDERVOLTAGE), 0.1),
    CURRENT_LIMITS: ((Subject.CHARGE_OVERCURRENT, Subject.DISCHARGE_OVERCURRENT), 0.1),
}
# Each reply has two levels of two subjects. A setting's place is 4 * its command + its word.
_SETTINGS = table(
    *(
        threshold(subject, stage, 4 * command + 2 * half + level, step)
        for command, (subjects, step) in _LIMITS.items()
        for half, subject in enumerate(subjects)
        for level, stage in enumerate((Stage.ALARM, Stage.PROTECTION))
    )
)


def _frame(address: int, command: int) -> bytes:
    body = bytes([_START, address, command, _DATA]) + bytes(_DATA)
    return body + bytes([sum(body) & 0xFF])


def _numbered_frames(parts: Sequence[bytes], per_frame: int, size: int) -> bytes | None:
    """Return so many bytes of a reply's frames, once all of those frames have come in order.

    The end of an earlier reply may come first, and spare slots hold zeros or copies of real cells.
    """
    frames = parts[-math.ceil(size / per_frame) :]
    data = b"".join(each[1 : 1 + per_frame] for each in frames)
    is_whole = [each[0] for each in frames] == [*range(1, len(frames) + 1)] and len(data) >= size
    return data[:size] if size and is_whole else None


def _counts(said: Replies) -> tuple[int, int]:
    """Return how many cells and probes the pack has stated."""
    cells, probes = said.get(COUNTS, bytes(2))[:2]
    return (cells, probes) if cells <= _MOST_CELLS and probes <= _MOST_PROBES else (0, 0)


def _celsius(byte: int) -> float | None:
    return within(byte - _DEGREES_AT_ZERO, TEMPERATURE)


def _put_extremes(reading: Reading, said: Replies) -> None:
    """Enter the highest and the lowest cell and probe, where the single ones are missing."""
    if not reading.cells and CELL_EXTREMES in said:
        high, low = (each / 1000 for each in struct.unpack_from(">HxH", said[CELL_EXTREMES]))
        if within(high, CELL) and 0 < low <= high:
            reading.values |= {"cell_voltage_max": high, "cell_voltage_min": low}
            reading.values["cell_voltage_delta"] = round(high - low, 3)
    if PROBES not in said and PROBE_EXTREMES in said:
        reading.put("cell_temperature_max", _celsius(said[PROBE_EXTREMES][0]))
        reading.put("cell_temperature_min", _celsius(said[PROBE_EXTREMES][2]))


def _follow_gauge(last: GaugeTrace, remaining: float, current: float, soc: float) -> GaugeTrace:
    """Count the steps of the remaining charge that go against the current."""
    direction = 0 if abs(current) < _CLEARLY_FLOWING else 1 if current > 0 else -1
    moved = 0 if last.remaining is None else remaining - last.remaining
    against = last.steps_against
    if moved and direction and direction == last.direction:
        against = min(against + 1, _STEPS_AGAINST) if moved * direction < 0 else 0
    capacity = within(round(100 * remaining / soc, 1), CAPACITY) if soc >= _LEAST_SOC else None
    return GaugeTrace(remaining, direction, against, capacity or last.capacity)


def _put_flow(reading: Reading, said: Replies, counts: int, profile: Profile) -> None:
    """Enter the current. Boards differ in its sign, so the state gives its direction."""
    size = abs(counts - _NO_CURRENT) / 10
    if STATE not in said:
        reading.put("current", 0.0 if size <= WANDERS else None)
        return
    state, charge_mosfet, discharge_mosfet, remaining = struct.unpack(">BBBxI", said[STATE])
    reading.flags |= {
        "charge_mosfet": charge_mosfet == 1,
        "discharge_mosfet": discharge_mosfet == 1,
    }
    reading.put("remaining_capacity", within(remaining / 1000, CHARGE))
    is_reversed = (profile.current_scale or 0) < 0
    current = size * _DIRECTIONS.get(state, 0) * (-1 if is_reversed else 1) + 0.0
    soc = reading.values.get("soc") or 0
    trace = _follow_gauge(profile.gauge_trace, remaining / 1000, current, soc)
    reading.evidence.gauge_trace = trace
    reading.evidence.has_reversed_current = trace.steps_against == _STEPS_AGAINST
    # A state of rest beside a real current is from the moment after, and gives no direction.
    if size <= WANDERS or (current and not reading.evidence.has_reversed_current):
        reading.put("current", None if profile.scale_is_unknown else current)


class Daly(CommandProtocol):
    """Daly's Modbus, which its newer boards speak instead, is not read."""

    key = wire_format = "daly"
    name = "Daly"
    is_set_up_by_owner = sleeps_at_rest = True
    usual_addresses = (1, 2)
    # Only the sign can be chosen, by the owner of a board whose state is reversed too.
    current_scales = (0.1, -0.1)
    frame_start = bytes([_START])
    timeout, gap = 0.3, 0.0205
    longest_reply = 16 * _SIZE
    probe_tries = 2
    probe = Query(BASICS, essential=True)
    live_blocks = (
        probe,
        Query(STATE),
        Query(COUNTS),
        Query(CELLS, when=lambda said: _counts(said)[0] > 0),
        Query(CELL_EXTREMES, when=lambda said: CELLS not in said),
        Query(PROBES, when=lambda said: _counts(said)[1] > 0),
        Query(PROBE_EXTREMES, when=lambda said: PROBES not in said and COUNTS not in said),
        Query(BALANCING),
        Query(ALARMS),
    )
    parts = {Part.CELLS: CELLS, Part.PROBES: PROBES, Part.MOSFETS: STATE}
    scan_blocks = (Query(COUNTS), Query(CELLS), Query(CELL_LIMITS))
    identity_blocks = (Query(FIRMWARE), Query(HARDWARE))
    settings_blocks = tuple(map(Query, (*_LIMITS, RATINGS)))
    settings = read_only = _SETTINGS

    @override
    def accepts(self, address: int) -> bool:
        return address in _ADDRESSES

    @override
    def row_of(self, address: int) -> range:
        return _ADDRESSES

    @override
    def encode(self, address: int, command: int) -> bytes:
        return _frame(_ASKED_AS + address, command)

    @override
    def encode_otherwise(self, address: int, command: int) -> Sequence[bytes]:
        return [_frame(_DONGLE, command)] if address == 1 else []

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        if data[0] != _START or data[3:4] not in (b"", bytes([_DATA])):
            return None
        if len(data) < _SIZE:
            return Partial.WAIT
        if sum(data[: _SIZE - 1]) & 0xFF != data[_SIZE - 1]:
            return None
        # The echo of a request has a good checksum too, and only its address tells it apart.
        sender, command, payload = data[1], data[2], data[4 : _SIZE - 1]
        if sender in _ADDRESSES:
            return Frame(_SIZE, False, sender, command, payload)
        asked = 1 if sender == _DONGLE else sender - _ASKED_AS
        return Frame(_SIZE, True, asked, command, payload) if asked in _ADDRESSES else None

    @override
    def join(self, command: int, parts: Sequence[bytes], said: Replies) -> bytes | None:
        cells, probes = _counts(said)
        if command == CELLS:
            return _numbered_frames(parts, 6, 2 * cells)
        if command == PROBES:
            return _numbered_frames(parts, 7, probes)
        return _numbered_frames(parts, 7, 14) if command in (FIRMWARE, HARDWARE) else parts[-1]

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        return True

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if "voltage" in self.decode(said, Profile()).values else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading = Reading()
        if BASICS not in said:
            return reading
        voltage, current, soc = struct.unpack(">H2xHH", said[BASICS])
        (count, _), row = _counts(said), said.get(CELLS, b"")
        millivolts = struct.unpack(f">{count}H", row) if len(row) == 2 * count else ()
        put_cells_and_voltage(reading, millivolts, voltage / 10)
        if not reading.values:
            return reading
        reading.put("soc", within(soc / 10, PERCENT))
        if count:
            reading.state_cell_count(count)
            reading.put("cycles", within(int.from_bytes(said[COUNTS][5:7]), CYCLES))
        reading.put_probes("cell_temperature", [*map(_celsius, said.get(PROBES, b""))])
        _put_extremes(reading, said)
        _put_flow(reading, said, current, profile)
        if RATINGS in said:
            design = int.from_bytes(said[RATINGS][:4]) / 1000
            reading.put("design_capacity", within(design, CAPACITY))
        # Programs disagree on which bit is which cell.
        if BALANCING in said:
            reading.flags["balancing"] = any(said[BALANCING][: math.ceil((count or 8) / 8)])
        if ALARMS in said:
            reading.alarms = named_bits(int.from_bytes(said[ALARMS], "little"), _ALARMS)
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        firmware, hardware = (printable(said.get(each, b"")) for each in (FIRMWARE, HARDWARE))
        return Nameplate(self.name, firmware=firmware, hardware=hardware)

    @override
    def read_settings(self, said: Replies, /) -> dict[str, float]:
        counts = {
            4 * command + place: abs(word - _NO_CURRENT) if command == CURRENT_LIMITS else word
            for command in _LIMITS.keys() & said.keys()
            for place, word in enumerate(struct.unpack(">4H", said[command]))
        }
        return read_thresholds(_SETTINGS, counts)
