"""What can be sent, and telling replies apart."""

from contextlib import suppress
from dataclasses import replace

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.discovery.look_alikes import PROBES
from custom_components.rs485_bms.bms.framing.ascii import parse
from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.pylontech import replies as layouts

from .stacks import frame, new_listener, stack

MAY_BE_SENT = {0x42, 0x44, 0x47, 0x4F, 0x51, 0x60, 0x61, 0x62, 0x63, 0x92, 0x93, 0x96}
FAMILY = PROTOCOLS["pylontech"], PROTOCOLS["pylontech_system"]
ALLOWED = sorted({command for each in FAMILY for command in each.listed_commands})
KNOWN = Profile(current_scale=0.1, capacity_scale=0.001)


def replies(pack):
    return {command: pack.info(command, 0, [pack]) for command in pack.make.commands & {*ALLOWED}}


def decode(pack, profile=KNOWN, kind="pylontech", **changed):
    said = replies(pack) | {int(name[1:], 16): info for name, info in changed.items()}
    return PROTOCOLS[kind].decode(said, profile)


def test_nothing_but_the_reads_can_be_encoded():
    encoded = {probe.code for probe in PROBES}
    for protocol in (*FAMILY, *FAMILY[0].other_jacks):
        for command in range(-1, 257):
            with suppress(ValueError):
                encoded |= {parse(each).code for each in protocol.requests(2, command)}
    assert {0x42, 0x61} <= encoded <= MAY_BE_SENT
    assert not encoded & {0x9B, 0xA0, 0xA1, 0x64, 0x91, 0x94, 0x95}


@pytest.mark.parametrize(
    ("address", "command", "expected"),
    [
        (2, 0x42, b"~20024642E00202FD33\r"),
        (3, 0x93, b"~20034693E00203FD2B\r"),
        (2, 0x51, b"~200246510000FDAC\r"),
        (0x12, 0x61, b"~201246610000FDAA\r"),
    ],
)
def test_requests(address, command, expected):
    assert FAMILY[command == 0x61].requests(address, command) == [expected]


@pytest.mark.parametrize("code", [0x90, 0x91, 0x04])
def test_a_return_code_is_no_request(code):
    assert not parse(frame(5, code)).is_request
    assert parse(frame(5, 0x90, kind="25..46")).is_request


@pytest.mark.parametrize("make", ["us3000c", "us2000", "pace"])
@pytest.mark.parametrize("cells", [4, 8, 12, 15, 16])
@pytest.mark.parametrize("address", [2, 14])
def test_each_reply_fits_only_its_command(make, cells, address):
    [pack] = stack(make, address, cell_count=cells)
    for command, info in replies(pack).items():
        assert [each for each in ALLOWED if layouts.fits(each, info)] == [command]


def test_a_list_of_serial_numbers_is_no_summary():
    info = b"US3000C\0\0\0" + b"Pylon".ljust(20, b"-") + b"\1\3\1" + b"PPT0000000000002"
    assert (len(info), layouts.fits(0x61, info)) == (49, False)


def spoilt():
    sound = st.sampled_from(list(replies(stack()[0]).items()))
    return st.builds(
        lambda pair, at, byte: (pair[0], pair[1][:at] + bytes([byte]) + pair[1][at + 1 :]),
        sound,
        st.integers(0, 64),
        st.integers(0, 255),
    )


@given(spoilt() | st.tuples(st.sampled_from([*ALLOWED]), st.binary(max_size=80)), st.booleans())
def test_the_decoders_take_any_bytes(exchange, for_all):
    said = replies(stack()[0])
    listener = new_listener(lambda heard: said.update({heard.start: heard.said[0]}))
    listener.feed(frame(2, exchange[0], b"\xff" * for_all) + frame(2, 0, exchange[1]), 0)
    for kind in ("pylontech", "pylontech_system"):
        reading = PROTOCOLS[kind].decode(said, KNOWN)
        assert all(0 <= cell <= 5 for cell in reading.cells if cell is not None)
        assert 0 <= reading.values.get("soc", 0) <= 100
        assert PROTOCOLS[kind].identify(said).serial != ""
        assert len(PROTOCOLS[kind].read_settings(said)) <= 12


@pytest.mark.parametrize(
    ("bit", "celsius", "alarm"),
    [
        (0, 21, "pack_overvoltage_tripped"),
        (1, 21, "cell_undervoltage_tripped"),
        (2, 21, "charge_overcurrent_tripped"),
        (4, 21, "discharge_overcurrent_tripped"),
        (5, 62, "discharge_overtemperature_tripped"),
        (5, -12, "discharge_undertemperature_tripped"),
        (6, 62, "charge_overtemperature_tripped"),
        (6, -2, "charge_undertemperature_tripped"),
        (7, 21, "pack_undervoltage_tripped"),
    ],
)
def test_protections(bit, celsius, alarm):
    [pack] = stack(temperature=celsius)
    pack.tripped = 1 << bit
    assert decode(pack).details["problem"]["active"] == [alarm]


@pytest.mark.parametrize(
    ("alarms", "key"),
    [
        ("80000000", "pack_overvoltage_warning"),
        ("10000000", "cell_undervoltage_warning"),
        ("01000000", "cell_imbalance_warning"),
        ("00800000", "temperature_imbalance_warning"),
        ("00200000", "discharge_overcurrent_warning"),
        ("00100000", "communication_warning"),
        ("00002000", "cell_overvoltage_tripped"),
        ("00000400", "cell_undertemperature_tripped"),
        ("00000200", "mosfet_overtemperature_tripped"),
        ("00000040", "charge_overcurrent_tripped"),
        ("ffff0008", "system_fault"),
    ],
)
def test_the_alarms_of_a_summary(alarms, key):
    reading = decode(stack("jk")[0], kind="pylontech_system", x62=bytes.fromhex(alarms))
    assert [each for each, raised in reading.alarms.items() if raised] == [key]


def test_faulty_cells_are_named_and_no_balancing():
    reading = decode(stack(forced={2: 4.3, 11: 0.4})[0])
    assert reading.details["cell_fault"] == {"cells": [2, 11]}
    assert reading.details["cell_overvoltage_warning"] == {"cells": [2]}
    assert (reading.cells[10], "balancing" in reading.flags) == (0.4, False)


def test_a_status_of_ten_bytes_or_of_zeros_says_nothing():
    [pack] = stack("pace")
    info = pack.info(0x44, 0, [pack])
    for odd in (info[:-5] + bytes(2) + info[-5:], info[:-8] + bytes(8)):
        assert layouts.fits(0x44, odd)
        reading = decode(pack, x44=odd)
        assert (reading.alarms, "charge_mosfet" in reading.flags) == ({}, False)


def test_a_broken_sense_wire_is_no_cell_that_is_left_out():
    reading = decode(stack(forced={4: 0}, voltage=49.3)[0])
    assert (reading.evidence.cell_count, reading.values["cell_voltage_min"]) == (15, 0)


def test_a_voltage_beyond_its_field_goes_by_the_cells():
    [pack] = stack(cell_count=16, forced=dict.fromkeys(range(1, 17), 4.15))
    assert decode(pack).values["voltage"] == 66.4


@pytest.mark.parametrize(
    ("kind", "name", "key"),
    [
        ("pylontech", "x92", "charge_requested"),
        ("pylontech_system", "x63", "full_charge_requested"),
    ],
)
def test_bit_4_of_the_limits(kind, name, key):
    info = b"\2" * (name == "x92") + bytes.fromhex("d002b7980000ff0610")
    reading = decode(stack()[0], kind=kind, **{name: info})
    assert [each for each, on in reading.flags.items() if on and "requested" in each] == [key]
    assert [reading.values[f"{way}_current_limit"] for way in ("charge", "discharge")] == [0, 25]


def test_what_a_summary_does_not_support_has_no_value():
    info = bytes.fromhex("c350ffff50") + b"\xff" * 44
    reading = decode(
        stack("jk")[0], kind="pylontech_system", x61=info, x62=b"\xff" * 4, x63=b"\xff" * 9
    )
    assert (reading.values, reading.flags) == ({"voltage": 50, "soc": 80}, {})


@pytest.mark.parametrize(
    ("make", "volts", "switches", "cells"),
    [
        ("us3000c", 3.7, 0x0C, [5]),
        ("us3000c", 3.7, 0x0E, []),
        ("us3000c", 3.5, 0x0C, []),
        ("dyness_b4850", 3.7, 0x0C, [5]),
    ],
    ids=["tripped", "still charging", "off for another reason", "a clone"],
)
def test_a_cell_that_is_marked_high_while_charging_is_off_has_tripped(make, volts, switches, cells):
    [pack] = stack(make, forced={5: volts})
    pack.make = replace(pack.make, switches=switches)
    reading = decode(pack)
    assert reading.details["problem"]["active"] == ["cell_overvoltage_tripped"] * len(cells)
    assert reading.details.get("cell_overvoltage_tripped", {"cells": []}) == {"cells": cells}


def test_a_clone_that_marks_a_sound_cell_has_not_tripped():
    [marked], [sound] = stack("pace", forced={5: 3.7}), stack("pace")
    marked.make = replace(marked.make, switches=0x04)
    reading = decode(sound, x44=replies(marked)[0x44])
    assert (reading.flags["charge_mosfet"], reading.details["problem"]["active"]) == (False, [])
