"""A good reply is recognised whatever it measures, and junk in a good frame is not shown."""

from dataclasses import replace
from itertools import count, product

import pytest

from custom_components.rs485_bms.bms.formats import formats
from custom_components.rs485_bms.bms.formats.pace_ascii.requests import PaceRequest
from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.base import Fit
from custom_components.rs485_bms.bms.protocols.pylontech import replies as layouts
from simulator.battery import Battery
from simulator.frames import read_request
from simulator.packs import KINDS, PaceAscii, Pylontech, Voltronic
from simulator.talkers import SAMPLE_POLLS
from simulator.text_frames import open_text, text_frame
from tests.rig import steady


def steps(low, high, step):
    return [round(low + n * step, 3) for n in range(round((high - low) / step) + 1)]


# The steps are no round numbers, so that each byte of a field goes through many values.
QUANTITIES = {
    "current": steps(-160, 160, 0.83),
    "soc": range(101),
    "temperature": steps(-30, 70, 0.7),
    "cycles": range(0, 9000, 61),
    "capacity": steps(20, 620, 7.3),
    "cells": steps(2.3, 3.9, 0.011),
    "one_cell": steps(0, 4.4, 0.043),
}


def batteries(cell_count):
    for name, values in QUANTITIES.items():
        for value in values:
            change = {
                "cells": {"forced": dict.fromkeys(range(1, cell_count + 1), value)},
                "one_cell": {"forced": {2: value}},
            }.get(name, {name: value})
            yield Battery(**{"cell_count": cell_count, "current": -12.3, "frozen": True} | change)


def overhear(protocol, device, requests, cell_count):
    """Yield each battery of the sweep, with what a listener has made of the device's replies."""
    said, clock = {}, count()
    listener = formats()[protocol.wire_format].listener(
        lambda heard: said.update(enumerate(heard.said, heard.start)), ()
    )

    def ask():
        said.clear()
        for request, now in zip(requests, clock, strict=False):
            listener.feed(request, now)
            listener.feed(device.reply_to(request, 0, [device]), now + 0.05)

    # It takes a round to learn how soon the device replies.
    ask()
    for device.battery in batteries(cell_count):
        ask()
        yield device.battery, said


def check(protocol, said, battery, profile):
    sample, values = battery.measure(0), protocol.decode(said, profile).values
    assert protocol.fit(said) >= Fit.POSSIBLE, battery
    assert values.get("voltage") == pytest.approx(sample.voltage, abs=0.1), battery
    assert values["current"] == pytest.approx(sample.current, abs=0.1), battery
    assert values["soc"] == pytest.approx(sample.soc, abs=1), battery


@pytest.mark.parametrize("kind", [*KINDS, "felicity"])
def test_a_modbus_pack_is_recognised_at_any_values(kind):
    device = Voltronic.felicity() if kind == "felicity" else KINDS[kind](5)
    protocol = PROTOCOLS[kind.replace("felicity", "voltronic")]
    requests = [read_request(device.address, *poll) for poll in SAMPLE_POLLS[protocol.key]]
    for battery, said in overhear(protocol, device, requests, 4 if kind == "renogy" else 16):
        check(protocol, said, battery, Profile())


@pytest.mark.parametrize("cell_count", [4, 8, 16])
def test_a_pace_ascii_pack_is_recognised_at_any_values(cell_count):
    protocol, device = PROTOCOLS["pace_ascii"], PaceAscii(2, on_link=True)
    requests = [PaceRequest(2, command, b"\2") for command in (0x42, 0x44)]
    frames = [request.encode() for request in requests]
    for battery, said in overhear(protocol, device, frames, cell_count):
        check(protocol, said, battery, Profile())
        infos = [open_text(device.reply_to(frame, 0, [device]))[3] for frame in frames]
        assert [[each.fits(info) for each in requests] for info in infos] == [[1, 0], [0, 1]]


@pytest.mark.parametrize(("cell_count", "tail"), list(product([4, 8, 16], [0, 1, 5])))
def test_no_alarm_code_makes_a_pace_status_pass_for_values(cell_count, tail):
    sound = bytes([0, 2, cell_count, *[0] * cell_count, 6, *[0] * 9, 0, 0, 6, *[0] * (6 + tail)])
    codes = [*range(3, 3 + cell_count), *range(4 + cell_count, 13 + cell_count)]
    for at, code in product(codes, (1, 2)):
        info = sound[:at] + bytes([code]) + sound[at + 1 :]
        assert [PaceRequest(2, each, b"\2").fits(info) for each in (0x42, 0x44)] == [False, True]


@pytest.mark.parametrize(
    ("key", "cell_count", "command", "amperes"),
    [
        *(("pylontech", cells, 0x42, 0.1) for cells in (8, 12, 15, 20)),
        ("pylontech_system", 15, 0x61, 0.01),
    ],
)
def test_a_pylontech_is_recognised_at_any_values(key, cell_count, command, amperes):
    protocol, device = PROTOCOLS[key], Pylontech.of("us3000c")
    if cell_count == 12:
        # Its reply to 42 has the size of a summary.
        device.make = replace(device.make, items=2, ampere_hours=0.01)
    request = text_frame(2, command, b"\2" * (command == 0x42), "20..46")
    for battery, said in overhear(protocol, device, [request], cell_count):
        assert [each for each in (0x42, 0x61) if layouts.fits(each, said[command])] == [command]
        check(protocol, said, battery, Profile(current_scale=amperes))


# Where each word of a summary is, and the values that it can have.
_KELVIN, _PLACES = range(2331, 3532), range(0x300)
SUMMARY_FIELDS = {
    0: range(0x10000),
    2: range(0x10000),
    5: range(12000),
    7: range(12000),
    11: range(5001),
    15: range(5001),
    **dict.fromkeys((13, 17, 23, 27, 33, 37, 43, 47), _PLACES),
    **dict.fromkeys((19, 21, 25, 29, 31, 35, 39, 41, 45), _KELVIN),
}


def sweep_summary(info):
    for at, words in SUMMARY_FIELDS.items():
        yield from (info[:at] + word.to_bytes(2) + info[at + 2 :] for word in words)
    for at, byte in product((4, 9, 10), range(101)):
        yield info[:at] + bytes([byte]) + info[at + 1 :]


@pytest.mark.parametrize(("soc", "current"), [(60, 45), (1, 3)])
def test_each_field_of_a_summary_over_its_range(soc, current):
    pack = Pylontech.of("us3000c", soc=soc, current=current)
    lost = [i for i in sweep_summary(pack.info(0x61, 0, [pack])) if not layouts.fits(0x61, i)]
    assert lost == []


def test_each_field_of_a_real_summary_over_its_range(capture):
    reply = capture("pylon-unnamed-system-replies")["exchanges"][0]["reply"]
    info = open_text(f"{reply}\r".encode())[3]
    assert [each for each in sweep_summary(info) if not layouts.fits(0x61, each)] == []


def test_thresholds_that_also_parse_as_four_cells_are_recognised():
    pack = Pylontech.of("us3000c")
    info = bytearray(pack.info(0x47, 0, [pack]))
    # 3.588 V, a charge current of 37 A, and 59.9 °C.
    info[1:3], info[11:13], info[19:21] = (each.to_bytes(2) for each in (3588, 370, 3330))
    assert (bool(layouts.analog(bytes(info))), layouts.fits(0x47, bytes(info))) == (True, True)


MOST = {"V": 100, "A": 1000, "°C": 150, "%": 100, "s": 600, "min": 14_400, "μs": 10_000}


@pytest.mark.parametrize("key", ["pace", "renogy", "pylontech"])
def test_no_word_makes_a_setting_that_no_pack_can_have(key):
    for setting in PROTOCOLS[key].settings.values():
        shown = {setting.decode(word) for word in range(0, 0x10000, 7)} - {None}
        is_of_a_cell = "cell" in setting.key and setting.unit == "V"
        assert max(shown) <= (5 if is_of_a_cell else MOST[setting.unit]), setting.key
        assert min(shown) >= (1 if is_of_a_cell else -60), setting.key


async def test_thresholds_and_limits_that_are_junk_are_not_published(rig):
    pack = steady("pylontech", 2)
    info = pack.info

    def with_junk(command, now, bus):
        said = bytearray(info(command, now, bus))
        if command == 0x47:
            said[1:3], said[11:13] = (23000).to_bytes(2), (32760).to_bytes(2)
        if command == 0x92:
            said[3:7] = (9000).to_bytes(2) + (15000).to_bytes(2)
        return bytes(said)

    pack.info = with_junk
    await rig.start(pack, wait=30)
    junk = ("cell_overvoltage_alarm", "charge_overcurrent_protection", "discharge_voltage_limit")
    assert [*map(rig.value, (*junk, "charge_current_limit"))] == [None] * 4
    assert (rig.value("cell_undervoltage_alarm"), rig.value("charge_voltage_limit")) == (3.05, 56.8)


@pytest.mark.parametrize(("kind", "register"), [("voltronic", 0x70), ("smg_bms", 110)])
def test_a_voltage_limit_far_from_the_voltage_is_not_shown(kind, register):
    words = steady(kind).registers(0)
    limits = [
        PROTOCOLS[kind].decode(words | {register + 1: word}, Profile()).values for word in (90, 460)
    ]
    assert [each.get("discharge_voltage_limit") for each in limits] == [None, 46]
