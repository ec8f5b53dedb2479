"""What the three blocks of a JK's memory mean, from hardware 11 on."""

from collections.abc import Sequence
import struct
from typing import override

from ...model.errors import BmsError
from ...model.image import Replies
from ...model.profile import Fingerprint, Profile
from ...model.reading import Nameplate, Reading
from ..base import Fit
from ..command import Query
from ..registers import (
    CAPACITY,
    CELL,
    CHARGE,
    CYCLES,
    PERCENT,
    TEMPERATURE,
    Bits,
    adds_up,
    named_bits,
    printable,
    set_bits,
    sift_zeros,
    within,
)
from ..setting import Stage, Subject, table
from ..thresholds import read_thresholds, threshold
from .frames import (
    BLOCK_SIZE,
    IDENTITY,
    IDENTITY_FRAME,
    LIVE,
    LIVE_FRAME,
    MODEL,
    READS,
    SERIAL,
    SETTINGS,
    SETTINGS_FRAME,
    JkFrames,
)

MAKER = "JK"
_SLOTS, _OLD_SLOTS = 32, 24
# The probes by their numbers in JK's app, with their offsets. Probe 3 only repeats the MOSFETs'.
_PROBES = {1: 156, 2: 158, 4: 250, 5: 252}
# Boards with two probes may report exactly 0 °C for these.
_OPTIONAL_PROBES = (4, 5)
_MOST_BALANCE_AMPERES = 20

# Bit 19 only reminds the owner to change the passcode, and is set on many healthy packs.
_ALARMS: Bits = {
    0: "balance_lead_warning",
    1: "mosfet_overtemperature_tripped",
    2: "cell_count_fault",
    3: "current_fault",
    4: "cell_overvoltage_tripped",
    5: "pack_overvoltage_tripped",
    6: "charge_overcurrent_tripped",
    7: "short_circuit_tripped",
    8: "charge_overtemperature_tripped",
    9: "charge_undertemperature_tripped",
    10: "communication_fault",
    11: "cell_undervoltage_tripped",
    12: "pack_undervoltage_tripped",
    13: "discharge_overcurrent_tripped",
    14: "short_circuit_tripped",
    15: "discharge_overtemperature_tripped",
    16: "charge_mosfet_fault",
    17: "discharge_mosfet_fault",
    18: "gps_link_warning",
    20: "discharge_start_fault",
    21: "cell_overtemperature_warning",
    22: "temperature_sensor_fault",
    23: "charge_limiter_fault",
    24: "short_circuit_tripped",
    25: "discharge_overcurrent_fast_tripped",
    26: "discharge_overcurrent_fast_tripped",
    27: "discharge_undertemperature_tripped",
    28: "gps_lock_tripped",
}

_MILLI, _TENTH = 0.001, 0.1
_TEMPERATURE_LIMITS = {
    Subject.CHARGE_OVERTEMPERATURE: 76,
    Subject.DISCHARGE_OVERTEMPERATURE: 84,
    Subject.CHARGE_UNDERTEMPERATURE: 92,
    Subject.MOSFET_OVERTEMPERATURE: 100,
}
# By their offsets. Each has four bytes.
_SETTINGS = table(
    threshold(Subject.SLEEP_CELL_VOLTAGE, Stage.VALUE, 0, _MILLI),
    threshold(Subject.CELL_UNDERVOLTAGE, Stage.PROTECTION, 4, _MILLI),
    threshold(Subject.CELL_UNDERVOLTAGE, Stage.RELEASE, 8, _MILLI),
    threshold(Subject.CELL_OVERVOLTAGE, Stage.PROTECTION, 12, _MILLI),
    threshold(Subject.CELL_OVERVOLTAGE, Stage.RELEASE, 16, _MILLI),
    threshold(Subject.BALANCE_START_DELTA, Stage.VALUE, 20, _MILLI),
    threshold(Subject.FULL_CELL_VOLTAGE, Stage.VALUE, 24, _MILLI),
    threshold(Subject.EMPTY_CELL_VOLTAGE, Stage.VALUE, 28, _MILLI),
    threshold(Subject.CHARGE_TARGET_CELL_VOLTAGE, Stage.VALUE, 32, _MILLI),
    threshold(Subject.FLOAT_TARGET_CELL_VOLTAGE, Stage.VALUE, 36, _MILLI),
    threshold(Subject.SHUTDOWN_CELL_VOLTAGE, Stage.VALUE, 40, _MILLI),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.PROTECTION, 44, _MILLI),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.DELAY, 48, 1),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.RELEASE_DELAY, 52, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.PROTECTION, 56, _MILLI),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.DELAY, 60, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.RELEASE_DELAY, 64, 1),
    threshold(Subject.SHORT_CIRCUIT, Stage.RELEASE_DELAY, 68, 1),
    threshold(Subject.BALANCE_CURRENT_LIMIT, Stage.VALUE, 72, _MILLI),
    *(threshold(each, Stage.PROTECTION, at, _TENTH) for each, at in _TEMPERATURE_LIMITS.items()),
    *(threshold(each, Stage.RELEASE, at + 4, _TENTH) for each, at in _TEMPERATURE_LIMITS.items()),
    threshold(Subject.SHORT_CIRCUIT, Stage.DELAY, 128, 1, "μs"),
    threshold(Subject.BALANCE_START_VOLTAGE, Stage.VALUE, 132, _MILLI),
)
_CELL_COUNT, _DESIGN_CAPACITY, _OPTIONS = 108, 124, 276
_IGNORES_PROBES = 1 << 1


class _Memory:
    """One block, whether it came as a frame or in parts through function 03."""

    def __init__(self, said: Replies, trigger: int, first_register: int) -> None:
        self._order, self._parts = "<", {0: said.get(trigger, b"")}
        if trigger not in said:
            offsets = ((at - first_register, said[at]) for at in READS if at in said)
            self._order = ">"
            self._parts = {at: part for at, part in offsets if 0 <= at < BLOCK_SIZE}

    def row(self, offset: int, layout: str) -> tuple[int, ...]:
        """Return the numbers of a `struct` layout at an offset, or none if they were not read."""
        layout = self._order + layout
        for at, part in self._parts.items():
            if at <= offset and offset - at + struct.calcsize(layout) <= len(part):
                return struct.unpack_from(layout, part, offset - at)
        return ()

    def number(self, offset: int, layout: str) -> int:
        """Return one number, or 0 if it was not read."""
        return next(iter(self.row(offset, layout)), 0)

    def text(self, offset: int, size: int) -> str | None:
        """Return a text, which has the same order of bytes in both forms."""
        return printable(bytes(self.row(offset, f"{size}B")))


def _cells(live: _Memory, slots: int, at_least: int = 0) -> list[float | None]:
    """Return the cells that the bits behind the slots mark as present, and any between them."""
    count = max(live.number(2 * slots, "I").bit_length(), at_least)
    return [within(cell / 1000, CELL) for cell in live.row(0, f"{slots}H")[:count]]


def _has_old_layout(live: _Memory) -> bool:
    """Tell firmware up to 10, which has the same header, but 24 slots and other offsets."""
    voltage, present = live.number(112, "I") / 1000, live.number(2 * _OLD_SLOTS, "I")
    is_possible = 0 < present < 1 << _OLD_SLOTS
    return is_possible and adds_up(_cells(live, _OLD_SLOTS), voltage)


def _settings(said: Replies) -> _Memory | None:
    """Return the settings, unless they are missing or a gateway's zeros."""
    settings = _Memory(said, SETTINGS_FRAME, SETTINGS)
    return settings if 0 < settings.number(_CELL_COUNT, "I") <= _SLOTS else None


def _put_probes(reading: Reading, live: _Memory, profile: Profile) -> None:
    """Enter the temperatures. An absent probe reads -200 °C, even with its bit set."""
    present = live.number(208, "B")

    def celsius(bit: int, offset: int) -> float | None:
        return within(live.number(offset, "h") / 10, TEMPERATURE) if present >> bit & 1 else None

    reading.put("mosfet_temperature", celsius(0, 138))
    probes = {number: celsius(number, offset) for number, offset in _PROBES.items()}
    probes |= sift_zeros(reading, {each: probes[each] for each in _OPTIONAL_PROBES}, profile)
    reading.put_probes("cell_temperature", [probes.get(n) for n in range(1, max(probes) + 1)])


def _put_gauge(reading: Reading, live: _Memory) -> None:
    soc, remaining, full, cycles = live.row(167, "BiII")
    reading.put("soc", within(soc, PERCENT))
    reading.put("remaining_capacity", within(remaining / 1000, CHARGE))
    reading.put("full_capacity", within(full / 1000, CAPACITY))
    reading.put("cycles", within(cycles, CYCLES))
    reading.put("soh", within(live.number(184, "B") or None, PERCENT))


def _put_states(reading: Reading, live: _Memory) -> None:
    balance_current, balancer = live.row(164, "hB")
    if abs(balance_current) <= 1000 * _MOST_BALANCE_AMPERES:
        reading.values["balance_current"] = balance_current / 1000
    charge, discharge = live.row(192, "BB")
    reading.flags |= {
        "charge_mosfet": charge == 1,
        "discharge_mosfet": discharge == 1,
        "balancing": balancer in (1, 2),
        "heater": live.number(209, "B") == 1,
    }
    if reading.alarms["balance_lead_warning"] and (leads := live.number(140, "I")):
        reading.details["balance_lead_warning"] = {"cells": set_bits(leads, _SLOTS)}


def _reads(first_register: int, *, essential: bool = False) -> tuple[Query, ...]:
    """Return the reads with function 03 that stand in for a block's frame."""
    parts = (at for at in READS if 0 <= at - first_register < BLOCK_SIZE)
    return tuple(Query(at, essential=essential) for at in parts)


class Jk(JkFrames):
    """The PB boards, and the B and BD boards from hardware 11 on."""

    key = "jk"
    name = MAKER
    also_speaks = ("jk_uart", "pace", "voltronic", "pylontech_system")
    is_set_up_by_owner = True
    # Where another master's wide reads of the passcodes land. Renogy's settings lie between.
    secret: Sequence[int] = (*range(0x141C, 5200), *range(5224, 0x1480))
    proof = Query(MODEL)
    probe = Query(LIVE_FRAME, True, essential=True, fallback=_reads(LIVE, essential=True))
    live_blocks = (probe,)
    identity_blocks = (Query(IDENTITY_FRAME, True, fallback=(proof, Query(SERIAL))),)
    settings_blocks = (Query(SETTINGS_FRAME, True, fallback=_reads(SETTINGS)),)
    scan_blocks = (proof, *settings_blocks)
    settings = read_only = _SETTINGS

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if self.decode(said, Profile()).verified else Fit.NO

    @override
    def unreadable_variant(self, said: Replies, /) -> BmsError | None:
        is_old = _has_old_layout(_Memory(said, LIVE_FRAME, LIVE))
        return BmsError("jk_old_layout") if is_old else None

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading, live = Reading(), _Memory(said, LIVE_FRAME, LIVE)
        voltage, alarms = live.number(144, "I") / 1000, named_bits(live.number(160, "I"), _ALARMS)
        # The board clears the bit of a cell that it has lost, which must not vanish with it.
        cells = _cells(live, _SLOTS, (profile.cell_count or 0) * alarms["cell_count_fault"])
        if _has_old_layout(live) or not adds_up(cells, voltage):
            return reading
        reading.verified, reading.alarms = True, alarms
        reading.values |= {"voltage": voltage, "current": live.number(152, "i") / 1000}
        reading.state_cell_count(len(cells))
        reading.put_cells(cells, 0.001)
        _put_probes(reading, live, profile)
        _put_gauge(reading, live)
        _put_states(reading, live)
        if settings := _settings(said):
            design = settings.number(_DESIGN_CAPACITY, "I") / 1000
            reading.put("design_capacity", within(design, CAPACITY))
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        identity = _Memory(said, IDENTITY_FRAME, IDENTITY)
        return Nameplate(
            MAKER,
            model=identity.text(0, 16),
            hardware=identity.text(16, 8),
            firmware=identity.text(24, 8),
            serial=identity.text(80, 16),
        )

    @override
    def fingerprint(self, said: Replies, /) -> Fingerprint:
        is_read = IDENTITY_FRAME in said or SERIAL in said
        return {"serial": self.identify(said).serial or ""} if is_read else {}

    @override
    def not_overheard(self, said: Replies, /) -> list[str]:
        return [] if self.fingerprint(said) else ["names"]

    @override
    def read_settings(self, said: Replies, /) -> dict[str, float]:
        if (block := _settings(said)) is None:
            return {}
        offsets = (each.register for each in _SETTINGS.values())
        return read_thresholds(_SETTINGS, {at: n for at in offsets for n in block.row(at, "i")})

    @override
    def read_protections(self, said: Replies, /) -> dict[Subject, bool]:
        block = _settings(said)
        options = block.row(_OPTIONS, "H") if block else ()
        of_cells = _TEMPERATURE_LIMITS.keys() - {Subject.MOSFET_OVERTEMPERATURE}
        return {each: not word & _IGNORES_PROBES for word in options for each in sorted(of_cells)}
