"""Each documented bit and scale, and what real packs do against the documents."""

import math
from types import MappingProxyType

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.base import Fit
from simulator.frames import ascii_row, row, wide
from simulator.packs import KINDS
from tests.rig import steady


def image(kind, changes=(), **battery):
    return steady(kind, **battery).registers(0) | dict(changes)


def decode(kind, changes=(), profile=None, **battery):
    return PROTOCOLS[kind].decode(image(kind, changes, **battery), profile or Profile())


def raised(reading):
    return {key for key, active in reading.alarms.items() if active}


# From bit 0 upwards; a dash is a bit that raises nothing.
PACE_WARNINGS = """cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage
    charge_overcurrent discharge_overcurrent - {} charge_overtemperature discharge_overtemperature
    charge_undertemperature discharge_undertemperature ambient_overtemperature
    ambient_undertemperature mosfet_overtemperature low_soc"""
PACE_PROTECTIONS = """cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage
    charge_overcurrent discharge_overcurrent short_circuit charger_overvoltage
    charge_overtemperature discharge_overtemperature charge_undertemperature
    discharge_undertemperature mosfet_overtemperature ambient_overtemperature
    ambient_undertemperature -"""
PACE_FAULTS = """charge_mosfet discharge_mosfet temperature_sensor - cell sampling - - - - - - - -
    charger_reversed -"""
RENOGY_PROTECTIONS = """short_circuit - - - charge_overcurrent_fast discharge_overcurrent_fast
    pack_overvoltage cell_undervoltage cell_overvoltage charge_overcurrent discharge_overcurrent
    discharge_undertemperature discharge_overtemperature charge_undertemperature
    charge_overtemperature pack_undervoltage"""
RENOGY_WARNINGS = """cell_undervoltage cell_overvoltage pack_undervoltage pack_overvoltage
    charge_undertemperature charge_overtemperature discharge_undertemperature
    discharge_overtemperature - - - - - - - -"""
RENOGY_OTHERS = """- - discharge_overcurrent discharge_overcurrent charge_overcurrent
    charge_overcurrent heater_undertemperature heater_overtemperature heater_undertemperature
    heater_overtemperature ambient_undertemperature ambient_overtemperature
    ambient_undertemperature ambient_overtemperature board_undertemperature board_overtemperature"""


@pytest.mark.parametrize(
    ("kind", "register", "names", "suffix"),
    [
        ("pace", 9, PACE_WARNINGS.format("-"), "warning"),
        ("ztt", 9, PACE_WARNINGS.format("cell_imbalance"), "warning"),
        ("pace", 10, PACE_PROTECTIONS, "tripped"),
        ("ztt", 10, PACE_PROTECTIONS, "tripped"),
        ("pace", 11, PACE_FAULTS, "fault"),
        ("renogy", 5104, RENOGY_OTHERS, "warning"),
        ("renogy", 5106, RENOGY_PROTECTIONS, "tripped"),
        ("renogy", 5107, RENOGY_WARNINGS, "warning"),
        ("renogy", 5108, "cell " * 4 + "- " * 12, "fault"),
    ],
    ids=lambda value: value if isinstance(value, int) else value[:7].strip(),
)
def test_alarm_bits(kind, register, names, suffix):
    for bit, name in zip(range(16), names.split(), strict=True):
        reading = decode(kind, {register: 1 << bit})
        expected = set() if name == "-" else {f"{name}_{suffix}"}
        assert raised(reading) == expected
        assert reading.flags["warning"] == bool(expected and suffix == "warning")
        assert reading.flags["problem"] == bool(expected and suffix != "warning")


CHARGER = {
    7: "charge_allowed",
    6: "discharge_allowed",
    5: "charge_requested_urgently",
    4: "charge_requested",
    3: "full_charge_requested",
}


@pytest.mark.parametrize(
    ("kind", "register", "flags"),
    [
        ("pace", 10, {15: "fully_charged"}),
        ("pace", 11, {8: "charging", 9: "discharging", 10: "charge_mosfet"}),
        ("pace", 11, {11: "discharge_mosfet", 12: "charge_limiter", 15: "heater"}),
        ("renogy", 5106, {1: "charge_mosfet", 2: "discharge_mosfet", 3: "using_battery_power"}),
        ("renogy", 5107, {8: "buzzer", 11: "fully_charged", 13: "heater"}),
        ("renogy", 5109, CHARGER),
        ("voltronic", 0x74, CHARGER),
    ],
)
def test_status_bits(kind, register, flags):
    clear = decode(kind, {register: 0}).flags
    for bit, key in flags.items():
        assert decode(kind, {register: 1 << bit}).flags == clear | {key: True} != clear


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_battery_reads_the_same_in_every_protocol(kind):
    cells = dict.fromkeys(range(1, 17), 3.3001)
    reading = decode(kind, cell_count=16, forced=cells, soc=60, capacity=100, current=-12.3)
    expected = {"voltage": 52.8, "current": -12.3, "power": -649.4, "soc": 60, "full_capacity": 100}
    assert {key: reading.values[key] for key in expected} == expected
    assert (reading.flags["charging"], reading.flags["discharging"]) == (False, True)


@pytest.mark.parametrize("kind", KINDS)
def test_each_map_fits_only_its_own_protocol(kind):
    words = dict.fromkeys(range(6000), 0) | image(kind)
    fits = {key: PROTOCOLS[key].fit(words) for key in KINDS}
    assert max(fits, key=fits.get) == kind
    family = {"pace", "ztt"} if kind in ("pace", "ztt") else {kind}
    assert {key for key, fit in fits.items() if fit >= Fit.POSSIBLE} == family


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_registers_give_only_plausible_values(kind, data):
    protocol, words = PROTOCOLS[kind], image(kind)
    word = st.one_of(
        st.none(), st.sampled_from([0, 1, 0x7FFF, 0x8000, 0xFFFF]), st.integers(0, 0xFFFF)
    )
    words |= data.draw(st.dictionaries(st.sampled_from(sorted(words)), word, max_size=40))
    words = {at: word for at, word in words.items() if word is not None}
    protocol.fit(words)
    protocol.identify(words)
    protocol.read_settings(words)
    for key, value in protocol.decode(words, Profile()).values.items():
        assert value is None or math.isfinite(value)
        if key.startswith("cell_voltage"):
            assert 0 <= value <= 5
        elif "temperature" in key:
            assert -40 < value <= 150
        elif key in ("soc", "soh"):
            assert 0 <= value <= 100


@pytest.mark.parametrize("protocol", [PROTOCOLS[key] for key in KINDS], ids=KINDS)
def test_no_other_reply_has_the_size_of_a_live_one(protocol):
    live = [block for block in protocol.live_blocks if not (block.when or block.once)]
    others = [*protocol.identity_blocks, *protocol.settings_blocks, *protocol.slow_blocks]
    sizes = [block.count for block in live + others]
    assert [sizes.count(block.count) for block in live] == [1] * len(live)


@pytest.mark.parametrize("count", [4, 8, 13, 15, 16])
@pytest.mark.parametrize("unused", [0, 0xFFFF, 3300, 1234])
def test_pace_counts_cells_by_their_sum(count, unused):
    reading = decode("pace", dict.fromkeys(range(15 + count, 31), unused), cell_count=count)
    assert len(reading.cells) == count
    assert reading.verified


@pytest.mark.parametrize("cell", [1, 7, 16])
@pytest.mark.parametrize("volts", [0, 0.02, 0.9, 4.6])
def test_pace_shows_a_failing_cell(cell, volts):
    reading = decode("pace", profile=Profile(cell_count=16), forced={cell: volts})
    assert reading.values[f"cell_voltage_{cell}"] == volts
    assert len(reading.cells) == 16


@pytest.mark.parametrize("profile", [Profile(), Profile(cell_count=16)], ids=["new", "known"])
@pytest.mark.parametrize("broken", [{19: 0}, {19: 0, 20: 6600}, {19: 0xFFFF}, {30: 0}, {15: 0}])
def test_pace_keeps_its_map_with_one_broken_sense_wire(profile, broken):
    reading = decode("pace", broken, profile)
    assert (len(reading.cells), reading.verified) == (16, True)
    assert reading.cells[min(broken) - 15] in (0, None)


@pytest.mark.parametrize("changes", [{19: 0, 25: 0}, {19: 0, 20: 0, 21: 0}, {19: 0, 1: 4000}])
def test_pace_shows_cells_that_no_broken_wire_explains_but_fails_the_map_check(changes):
    reading = decode("pace", changes, Profile(cell_count=16))
    assert (reading.values["cell_voltage_5"], reading.verified) == (0, False)


@pytest.mark.parametrize("kind", KINDS)
def test_decoding_changes_neither_the_registers_nor_the_profile(kind):
    words, profile = MappingProxyType(image(kind)), Profile(probes_near_marker=MappingProxyType({}))
    first = PROTOCOLS[kind].decode(words, profile)
    decode(kind, profile=profile, cell_count=8, current=40, temperature=0)
    assert (PROTOCOLS[kind].decode(words, profile), profile) == (first, Profile())


def test_pace_layout_with_a_cell_count_is_never_verified():
    other = row(15, [16] + [3300] * 16 + [4, 210, 210, 210, 210]) | {
        1: 5280,
        10: 0x8000,
        11: 0x2C00,
    }
    reading = decode("pace", other)
    assert (reading.values["voltage"], reading.flags["fully_charged"]) == (52.8, True)
    assert (reading.cells, reading.values.get("cell_temperature_1")) == ([3.3] * 16, None)
    assert not reading.verified
    assert not reading.flags["problem"]


def test_pace_scales():
    values = decode(
        "pace",
        row(4, [40000, 56000, 50000]) | row(35, [-105, 312]) | wide(40, 123456) | wide(42, 63210),
    ).values
    assert [values[f"{kind}_capacity"] for kind in ("remaining", "full", "design")] == [
        400,
        560,
        500,
    ]
    assert (values["mosfet_temperature"], values["ambient_temperature_1"]) == (-10.5, 31.2)
    assert values["lifetime_discharged_capacity"] == 1234.56
    assert values["lifetime_discharged_energy"] == 63.21


@pytest.mark.parametrize("blank", [0, 0xFFFF])
def test_pace_blank_counters_are_no_value(blank):
    assert not [key for key in decode("pace", row(40, [blank] * 4)).values if "lifetime" in key]


def test_pace_tells_a_missing_probe_from_a_frosty_one():
    assert "mosfet_temperature" not in decode("pace", {35: 0xFFFF}).values
    profile = Profile(probes_near_marker=decode("pace", {35: 2}).evidence.probes_near_marker)
    assert decode("pace", {35: 0xFFFF}, profile).values["mosfet_temperature"] == -0.1


def test_pace_balancing_lists_cells():
    reading = decode("pace", {12: 0x8005})
    assert (reading.flags["balancing"], reading.details["balancing"]) == (
        True,
        {"cells": [1, 3, 16]},
    )


@pytest.mark.parametrize("pad", [b"\x00", b" ", b"\xff"])
@pytest.mark.parametrize("text", ["SN 1", "ABCDEFGHIJ0123456789"])
def test_strings_with_any_padding(pad, text):
    assert PROTOCOLS["pace"].identify(ascii_row(170, text, 10, pad)).serial == text


def test_ztt_extremes_may_come_from_unlisted_probes():
    values = decode("ztt", row(37, [305, -12])).values
    assert (values["cell_temperature_max"], values["cell_temperature_min"]) == (30.5, -1.2)


@pytest.mark.parametrize(("remaining", "full"), [(398_000, 100_000), (50_000, 0)])
def test_renogy_has_no_soc_where_the_capacities_make_no_sense(remaining, full):
    assert "soc" not in decode("renogy", wide(5044, remaining) | wide(5046, full)).values


def test_renogy_a_little_over_full_is_full():
    assert decode("renogy", wide(5044, 110_000)).values["soc"] == 100
    assert "soc" not in decode("renogy", wide(5044, 110_100)).values


@pytest.mark.parametrize(
    ("kind", "register", "gone"),
    [
        ("renogy", 5104, "other_temperature_warning"),
        ("renogy", 5106, "problem"),
        ("renogy", 5107, "warning"),
        ("renogy", 5108, "cell_fault"),
        ("renogy", 5109, "charge_allowed"),
        ("pace", 9, "warning"),
        ("pace", 10, "problem"),
        ("pace", 12, "balancing"),
    ],
)
def test_a_status_word_of_all_ones_is_no_value(kind, register, gone):
    reading = decode(kind, {register: 0xFFFF})
    assert (raised(reading), gone in reading.flags | reading.alarms) == (set(), False)


def test_pace_a_health_of_0_is_no_value():
    assert "soh" not in decode("pace", {3: 0}).values


@pytest.mark.parametrize(
    ("ampere_hours", "kilowatt_hours", "shown"),
    [
        (900, 46, "capacity energy"),
        (4000, 0, "capacity"),
        (4000, 9000, "capacity"),
        (9, 200, "energy"),
        (270_008, 0, ""),
    ],
)
def test_pace_counters_agree_with_each_other_or_with_42_cycles(ampere_hours, kilowatt_hours, shown):
    values = decode("pace", wide(40, 100 * ampere_hours) | wide(42, 1000 * kilowatt_hours)).values
    assert [key.rpartition("_")[2] for key in values if "lifetime" in key] == shown.split()


def test_renogy_trusts_its_counts_and_signs():
    values = decode("renogy", {5017: 2, 5018: 65436, 5020: 18352, 5038: 250, 5035: 315}).values
    assert (values["cell_temperature_1"], values["board_temperature"]) == (-10, 31.5)
    assert not values.keys() & {"cell_temperature_3", "ambient_temperature_2"}


def test_renogy_current_scale_applies_to_the_current_alone():
    values = decode("renogy", {5042: 65413, 5051: 5000}, Profile(current_scale=0.1)).values
    assert (values["current"], values["charge_current_limit"]) == (-12.3, 50)


def test_renogy_two_bit_fields_are_attributes_only():
    reading = decode("renogy", {5100: 0x4000, 5101: 0b111001, 5103: 0b1000})
    assert reading.details["warning"] == {
        "active": [],
        "cells_below_limit": [1, 16],
        "cells_above_limit": [2],
        "cells_other_alarm": [3],
        "probes_below_limit": [],
        "probes_above_limit": [2],
        "probes_other_alarm": [],
    }


def test_renogy_power_limits_that_hold_a_serial_number_are_none():
    settings = PROTOCOLS["renogy"].read_settings(image("renogy", {5228: 0x3030, 5229: 0x0039}))
    assert len(settings) == 22


def test_voltronic_pages():
    reading = decode("voltronic", cell_count=45, probes=12, forced={21: 3.7, 45: 2.5})
    assert len(reading.cells) == 45
    assert (reading.values["cell_voltage_21"], reading.values["cell_voltage_45"]) == (3.7, 2.5)
    assert reading.values["cell_temperature_12"] == 25.4
    assert reading.details["cell_overvoltage_warning"] == {"cells": [21, 22]}
    assert reading.details["cell_undervoltage_warning"] == {"cells": [45]}


@pytest.mark.parametrize(
    ("register", "state", "key"),
    [
        (0x60, 0x02, "pack_overvoltage_warning"),
        (0x61, 0x01, "pack_undervoltage_warning"),
        (0x61, 0xF0, "pack_voltage_fault"),
        (0x62, 0x02, "cell_overvoltage_warning"),
        (0x63, 0x01, "cell_undervoltage_warning"),
        (0x64, 0x02, "charge_overcurrent_warning"),
        (0x65, 0x02, "discharge_overcurrent_warning"),
        (0x66, 0x01, "charge_undertemperature_warning"),
        (0x67, 0x02, "discharge_overtemperature_warning"),
        (0x68, 0x02, "charge_overtemperature_warning"),
        (0x69, 0xF0, "temperature_sensor_fault"),
        (0x41, 0xF000, "cell_fault"),
        (0x52, 0x0200, "cell_overtemperature_warning"),
    ],
)
def test_voltronic_states(register, state, key):
    assert raised(decode("voltronic", {register: state})) == {key}


@pytest.mark.parametrize(
    ("changes", "key"), [({0x31: 19000}, "current"), ({0x32: 9000}, "voltage")]
)
def test_voltronic_values_that_the_pack_itself_contradicts(changes, key):
    assert not decode("voltronic", changes).values.keys() & {key, "power"}


def test_voltronic_temperatures_are_in_kelvin():
    values = decode("voltronic", {0x26: 2731, 0x27: 2631, 0x28: 0}).values
    assert (values["cell_temperature_1"], values["cell_temperature_2"]) == (0, -10)
    assert "cell_temperature_3" not in values


def test_voltronic_distrusts_a_run_time_in_minutes():
    assert decode("voltronic", current=-30).values["reported_time_to_empty"] == 120
    assert (
        decode("voltronic", row(0x75, [120, 0]), current=-30).values["reported_time_to_empty"]
        is None
    )


@pytest.mark.parametrize("changes", [{114: 1800}, {100: 0}, {100: 40000}])
def test_smg_bms_needs_its_own_map(changes):
    assert decode("smg_bms", changes).is_empty


@pytest.mark.parametrize(
    ("kind", "changes", "key", "state"),
    [
        ("smg_bms", {114: 1}, "charge_requested", True),
        ("smg_bms", {115: 1}, "discharge_allowed", False),
        ("smg_bms", {116: 1}, "charge_allowed", False),
        ("smg_inverter", {760: 0xC000}, "charge_requested", True),
        ("smg_inverter", {760: 0xA000}, "charge_allowed", False),
        ("smg_inverter", {760: 0x9000}, "discharge_allowed", False),
    ],
)
def test_smg_switches(kind, changes, key, state):
    usual = decode(kind).flags
    assert decode(kind, changes).flags == usual | {key: state} != usual
