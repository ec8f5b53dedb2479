"""Renogy V1.7."""

from collections.abc import Iterator
from typing import override

from ..framing.modbus import ANY_PACK, Dialect
from ..model.image import Words
from ..model.profile import Counts, Fingerprint, Profile, Scales
from ..model.reading import Nameplate, Part, Reading
from .base import Block, Command, Fit, IdentityField
from .modbus import ModbusProtocol
from .registers import (
    AMPERES,
    CAPACITY,
    CELL,
    CHARGE,
    CHARGER_BITS,
    CYCLES,
    PACK,
    PERCENT,
    TEMPERATURE,
    UNSET,
    WORKING_PACK,
    Bits,
    Field,
    blind_to,
    cell_sums,
    put_bits,
    put_fields,
    set_bits,
    sift_probes,
    span,
    text,
    text_fingerprint,
    within,
)
from .setting import SafeDirection, Setting, Sign, Stage, Subject, table

_CELL_COUNT = Field(5000, 1, (1, 16))
_CELLS = Field(5001, 10, CELL)
# A count, and the row of probes behind it. Slots past the count hold junk.
_PROBE_ROWS = {
    family: (Field(count, 1, (0, most)), Field(count + 1, 10, TEMPERATURE, signed=True))
    for family, count, most in (
        ("cell_temperature", 5017, 16),
        ("ambient_temperature", 5036, 2),
        ("heater_temperature", 5039, 2),
    )
}
_BOARD = Field(5035, 10, TEMPERATURE, signed=True)
_CURRENT_COUNTS = Field(5042, 1, (-32766, 32766), signed=True)
_FIELDS = {
    "voltage": Field(5043, 10, PACK),
    "remaining_capacity": Field(5044, 1000, CHARGE, wide=True),
    "full_capacity": Field(5046, 1000, CAPACITY, wide=True),
    "cycles": Field(5048, 1, CYCLES),
    "charge_voltage_limit": Field(5049, 10, PACK),
    "discharge_voltage_limit": Field(5050, 10, PACK),
    "charge_current_limit": Field(5051, 100, AMPERES),
    "discharge_current_limit": Field(5052, 100, AMPERES, signed=True, absolute=True),
}

_CELL_STATES, _PROBE_STATES, _OTHER_STATES = 5100, 5102, 5104
_STATUS_1, _STATUS_2, _CELL_ERRORS, _CHARGER = 5106, 5107, 5108, 5109
_BELOW, _ABOVE, _OTHER = 1, 2, 3
_STATE_NAMES = {_BELOW: "below_limit", _ABOVE: "above_limit", _OTHER: "other_alarm"}
# The lower bit of each probe's two in register 5104.
_OTHER_PROBES = {"board": (14,), "ambient": (12, 10), "heater": (8, 6)}
_OTHER_CURRENTS = {"charge_overcurrent_warning": 4, "discharge_overcurrent_warning": 2}

_PROTECTIONS: Bits = {
    15: "pack_undervoltage_tripped",
    14: "charge_overtemperature_tripped",
    13: "charge_undertemperature_tripped",
    12: "discharge_overtemperature_tripped",
    11: "discharge_undertemperature_tripped",
    10: "discharge_overcurrent_tripped",
    9: "charge_overcurrent_tripped",
    8: "cell_overvoltage_tripped",
    7: "cell_undervoltage_tripped",
    6: "pack_overvoltage_tripped",
    5: "discharge_overcurrent_fast_tripped",
    4: "charge_overcurrent_fast_tripped",
    0: "short_circuit_tripped",
}
_SWITCHES: Bits = {3: "using_battery_power", 2: "discharge_mosfet", 1: "charge_mosfet"}
_WARNINGS: Bits = {
    7: "discharge_overtemperature_warning",
    6: "discharge_undertemperature_warning",
    5: "charge_overtemperature_warning",
    4: "charge_undertemperature_warning",
    3: "pack_overvoltage_warning",
    2: "pack_undervoltage_warning",
    1: "cell_overvoltage_warning",
    0: "cell_undervoltage_warning",
}
_STATES: Bits = {13: "heater", 11: "fully_charged", 8: "buzzer"}
# Real packs leave these at 0 under load, so they are attributes only.
_DIRECTIONS: Bits = {15: "charging", 14: "discharging"}

# The total capacity is learnt, and can lag behind the charge.
MOST_CHARGE = 1.1
# The models whose current Renogy's app takes in steps of 0.1 A.
_COARSE_MODELS = (
    "RBT12100LFP-BT",
    "RBT12200LFP-B",
    "RBT12104LFP-SSL",
    "RBT-L12100",
    "RBT-L12200",
    "RBT-L12314",
    "RBT-L12150U-B1",
    "RBT48105LFP-GC",
)

_SERIAL = range(5110, 5118)
_MODEL = range(5122, 5130)
_UNIQUE_ID = Block(5226, 2)
_POWER_LIMITS = Block(5228, 2)


def _window(over: Subject, under: Subject, register: int, unit: str) -> Iterator[Setting]:
    """Yield four registers in a row, from the highest limit to the lowest."""
    for offset, (subject, stage, safe) in enumerate(
        (
            (over, Stage.PROTECTION, SafeDirection.LOWER),
            (over, Stage.ALARM, SafeDirection.LOWER),
            (under, Stage.ALARM, SafeDirection.HIGHER),
            (under, Stage.PROTECTION, SafeDirection.HIGHER),
        )
    ):
        if unit == "V":
            yield Setting(subject, stage, safe, register + offset, unit, 0.1, (0.1, 100))
        else:
            # The document gives only the low limits a sign.
            bounds = (-40, 30) if subject is under else (20, 100)
            yield Setting(subject, stage, safe, register + offset, unit, 0.1, bounds, Sign.SIGNED)


def _currents(subject: Subject, register: int, most: float, sign: Sign) -> Iterator[Setting]:
    for offset, stage in enumerate((Stage.FAST_PROTECTION, Stage.PROTECTION, Stage.ALARM)):
        yield Setting(
            subject, stage, SafeDirection.LOWER, register + offset, "A", 0.01, (1, most), sign
        )


def _power_limit(subject: Subject, register: int) -> Setting:
    return Setting(
        subject, Stage.VALUE, SafeDirection.LOWER, register, "%", 1, PERCENT, optional=True
    )


_SETTINGS = table(
    *_window(Subject.CELL_OVERVOLTAGE, Subject.CELL_UNDERVOLTAGE, 5200, "V"),
    *_window(Subject.CHARGE_OVERTEMPERATURE, Subject.CHARGE_UNDERTEMPERATURE, 5204, "°C"),
    *_currents(Subject.CHARGE_OVERCURRENT, 5208, 655.34, Sign.UNSIGNED),
    *_window(Subject.PACK_OVERVOLTAGE, Subject.PACK_UNDERVOLTAGE, 5211, "V"),
    *_window(Subject.DISCHARGE_OVERTEMPERATURE, Subject.DISCHARGE_UNDERTEMPERATURE, 5215, "°C"),
    *_currents(Subject.DISCHARGE_OVERCURRENT, 5219, 327.67, Sign.HELD_NEGATIVE),
    _power_limit(Subject.CHARGE_POWER_LIMIT, 5228),
    _power_limit(Subject.DISCHARGE_POWER_LIMIT, 5229),
)


def _put_current(reading: Reading, words: Words, profile: Profile) -> None:
    """Enter the current, in the scale that the owner has set or else in that of the model."""
    if profile.scale_is_unknown:
        return
    model = text(words, _MODEL) or profile.model or ""
    by_model = 0.1 if any(each in model for each in _COARSE_MODELS) else 0.01
    scale, counts = profile.current_scale or by_model, _CURRENT_COUNTS.read(words)
    if counts is not None:
        reading.put("current", round(counts * scale, 2))
    # Its capacities have one scale, and so are given in Ah.
    remaining, full = map(reading.values.get, ("remaining_capacity", "full_capacity"))
    reading.evidence.counts = Counts(counts, remaining, full, (1,))
    reading.evidence.scales = Scales(scale, 1)


def _has_power_limits(words: Words) -> bool:
    """Tell whether 5226-5229 follow the document; one pack repeats its serial there."""
    limits = span(words, _POWER_LIMITS.addresses)
    return limits is not None and max(limits) <= 100


def _put_charge(reading: Reading) -> None:
    """Work out the state of charge, for which there is no register."""
    remaining = reading.values.get("remaining_capacity")
    full = reading.values.get("full_capacity")
    if remaining is None or full is None:
        return
    if remaining > MOST_CHARGE * full:
        del reading.values["full_capacity"]
    else:
        reading.values["soc"] = min(round(100 * remaining / full, 1), 100.0)


def _put_states(reading: Reading, words: Words) -> None:
    """List the cells and probes that 5100-5103 flag. Healthy packs flag some too."""
    for what, address in (("cells", _CELL_STATES), ("probes", _PROBE_STATES)):
        pair = span(words, (address, address + 1))
        if pair is None or pair == [UNSET, UNSET]:
            continue
        states = pair[0] << 16 | pair[1]
        reading.details.setdefault("warning", {}).update(
            (f"{what}_{name}", [n + 1 for n in range(16) if states >> 2 * n & 3 == code])
            for code, name in _STATE_NAMES.items()
        )


def _put_other_alarms(reading: Reading, word: int) -> None:
    other = False
    for place, shifts in _OTHER_PROBES.items():
        states = [word >> shift & 3 for shift in shifts]
        other |= _OTHER in states
        for side, code in (("under", _BELOW), ("over", _ABOVE)):
            key = f"{place}_{side}temperature_warning"
            probes = [n for n, state in enumerate(states, 1) if state == code]
            reading.alarms[key] = bool(probes)
            reading.details[key] = {"probes": probes}
    reading.alarms["other_temperature_warning"] = other
    for key, shift in _OTHER_CURRENTS.items():
        reading.alarms[key] = bool(word >> shift & 3)


class Renogy(ModbusProtocol):
    """Renogy's smart lithium batteries."""

    key = "renogy"
    name = "Renogy"
    dialect = Dialect(bad_crc_code=5, locked_code=4)
    usual_addresses = (*range(1, 17), *range(33, 41), *range(48, 64), 247)
    likely_addresses = (247, 48, 33)
    further_addresses = (*range(64, 96), *range(128, 144))
    special_addresses = (ANY_PACK,)
    current_scales = (0.01, 0.1)
    states_trip_voltage = True
    never_zero = tuple(range(at, at + 1) for at in (5000, 5043, _STATUS_1, _MODEL[0], 5200))
    low_words = (5045, 5047, 5101, 5103, 5227)

    probe = Block(5042, 6)
    parts = {Part.CELLS: _CELLS.address, Part.PROBES: 5018, Part.MOSFETS: _STATUS_1}
    scan_blocks = (Block(5110, 22), Block(5000, 17), Block(5200, 2))
    # No read may cross 5034: packs refuse it.
    live_blocks = (
        Block(
            5035,
            18,
            essential=True,
            fallback=(
                Block(
                    5042,
                    11,
                    essential=True,
                    fallback=(Block(5042, 6, essential=True), Block(5048, 1)),
                ),
                Block(5035, 7),
            ),
        ),
        Block(5000, 34),
        Block(5100, 10, fallback=(Block(5100, 4), Block(5104, 4), Block(5108, 2))),
        # The current cannot be shown without it.
        Block(_MODEL[0], len(_MODEL), once=True),
    )
    identity_blocks = (Block(5110, 32, fallback=(Block(5110, 22), Block(5132, 10))), _UNIQUE_ID)
    settings_blocks = (Block(5200, 22), _POWER_LIMITS)
    secret = (*_SERIAL, *range(5224, 5237))

    settings = _SETTINGS
    writes_singly = True
    commands = {
        "factory_reset": Command(0, 1, function=0x78, resets_settings=True, may_clear_cycles=True),
        "clear_history": Command(0, 1, function=0x79, may_clear_cycles=True),
        "shutdown": Command(5222, 1),
        "lock": Command(5224, 0x5A5A),
        "unlock": Command(5224, 0xA5A5),
        "test_begin": Command(5225, 0x5A5A),
        "test_end": Command(5225, 0xA5A5),
        "acp_broadcast": Command(61440, 0),
        "acp_configure": Command(61441, range(1, 255)),
        "acp_shake": Command(61442, range(1, 255)),
    }
    renumber = Command(5223, range(3, 248))
    labels = {"unique_id": IdentityField(_UNIQUE_ID, is_text=False)}

    @override
    def fit(self, words: Words) -> Fit:
        voltage = within(_FIELDS["voltage"].read(words), WORKING_PACK)
        return Fit.NO if voltage is None or _CELL_COUNT.contradicts(words) else Fit.YES

    @override
    def decode(self, words: Words, profile: Profile) -> Reading:
        reading = Reading()
        put_fields(reading, words, _FIELDS)
        _put_current(reading, words, profile)
        _put_charge(reading)

        if count := int(_CELL_COUNT.read(words) or 0):
            reading.state_cell_count(count)
            reading.put_cells(_CELLS.row(words, count), 0.1)
            # Cells are cut off to 0.1 V, so each may lack that much.
            voltage = reading.values.get("voltage") or 0
            reading.verified = any(
                -0.5 <= voltage - total <= 0.1 * count + 0.5 for total in cell_sums(reading.cells)
            )
        for family, (probes, row) in _PROBE_ROWS.items():
            reading.put_probes(family, row.row(words, int(probes.read(words) or 0)))
        # Packs without the board probe hold 0 there.
        (board,) = sift_probes(reading, {_BOARD.address: _BOARD.read(words)}, 0, profile)
        reading.put("board_temperature", board)

        self._put_flags(reading, words)
        return reading.finish(profile)

    def _put_flags(self, reading: Reading, words: Words) -> None:
        reading.blind = blind_to(words, problem=_STATUS_1, warning=_STATUS_2)
        _put_states(reading, words)
        if (other := words.get(_OTHER_STATES, UNSET)) != UNSET:
            _put_other_alarms(reading, other)
        put_bits(reading.alarms, words.get(_STATUS_1), _PROTECTIONS)
        put_bits(reading.flags, words.get(_STATUS_1), _SWITCHES)
        put_bits(reading.alarms, words.get(_STATUS_2), _WARNINGS)
        put_bits(reading.flags, words.get(_STATUS_2), _STATES)
        put_bits(reading.flags, words.get(_CHARGER), CHARGER_BITS)
        directions: dict[str, bool] = {}
        put_bits(directions, words.get(_STATUS_2), _DIRECTIONS)
        for key, reported in directions.items():
            reading.details[key] = {"reported": reported}
        if (errors := words.get(_CELL_ERRORS, UNSET)) != UNSET:
            cells = set_bits(errors, len(reading.cells) or 16)
            reading.alarms["cell_fault"] = bool(cells)
            reading.details["cell_fault"] = {"cells": cells}

    @override
    def identify(self, words: Words) -> Nameplate:
        unique = span(words, _UNIQUE_ID.addresses)
        return Nameplate(
            manufacturer=text(words, range(5132, 5142)),
            model=text(words, _MODEL),
            serial=text(words, _SERIAL),
            firmware=text(words, range(5130, 5132)),
            hardware=text(words, range(5118, 5119)),
            extra={
                "main_line_version": text(words, range(5119, 5121)),
                "protocol_version": text(words, range(5121, 5122)),
                "unique_id": f"0x{unique[0]:04X}{unique[1]:04X}"
                if unique and _has_power_limits(words)
                else None,
            },
        )

    @override
    def fingerprint(self, words: Words) -> Fingerprint:
        fingerprint = text_fingerprint(words, model=_MODEL, serial=_SERIAL)
        if unique := span(words, _UNIQUE_ID.addresses):
            unset = unique in ([0, 0], [UNSET, UNSET])
            fingerprint["unique_id"] = "" if unset else "0x{:04X}{:04X}".format(*unique)
        return fingerprint

    @override
    def read_settings(self, words: Words) -> dict[str, float]:
        optional = _has_power_limits(words)
        return {
            key: value
            for key, value in super().read_settings(words).items()
            if optional or not self.settings[key].optional
        }
