"""Frames of real packs and inverters."""

from itertools import cycle

import pytest

from custom_components.rs485_bms.bms.model.profile import CurrentTrace, Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.packs import Recording
from simulator.talkers import Talker
from tests.rig import PORT
from tests.setup.flows import details, error, finish, listed, offer, scan

from .stacks import frame, new_listener, places, poll, shown

PACK, SYSTEM = PROTOCOLS["pylontech"], PROTOCOLS["pylontech_system"]


def raw(text):
    return f"{text or ''}\r".encode()


def overhear(exchange):
    """Return what a listener takes from an exchange, by address. JK needs it twice."""
    said = {}
    listener = new_listener(lambda e: said.update({e.address: {e.start: e.said[0]}}))
    listener.feed((raw(exchange["request"]) + raw(exchange["reply"])) * 2, 0)
    return said


def check_values(said, expected, ampere_hours):
    profile = Profile(current_scale=0.1, capacity_scale=ampere_hours)
    values = (reading := PACK.decode(said, profile)).values
    assert reading.cells == [mv / 1000 for mv in expected["cells_mv"]]
    probes = [values["board_temperature"], *(values[f"cell_temperature_{n}"] for n in range(1, 5))]
    assert probes == expected["temperatures_c"]
    assert values["current"] == (expected["current_a"] or expected["current_counts"] / 10)
    names = {
        "voltage": "voltage_v",
        "remaining_capacity": "remaining_ah",
        "full_capacity": "full_ah",
        "cycles": "cycles",
        "soc": "soc_from_capacities",
    }
    assert {key: values[key] for key in names} == {
        key: expected[name] for key, name in names.items()
    }


def check_summary(said, expected):
    # A large current is shown only once it is known not to have wrapped.
    steady = CurrentTrace(True, expected["current_counts"], None, None)
    values = SYSTEM.decode(said, Profile(current_scale=0.01, current_trace=steady)).values
    assert [values[key] for key in ("voltage", "soc", "cycles", "soh")] == [
        expected["voltage_v"],
        expected["soc"],
        expected["cycles_mean_max"][0],
        expected["soh_mean_min"][0],
    ]
    assert [values["cell_voltage_max"], values["cell_voltage_min"]] == [
        expected["cell_max_mv"] / 1000,
        expected["cell_min_mv"] / 1000,
    ]
    assert [values["cell_temperature_max"], values["cell_temperature_min"]] == expected[
        "cell_mean_max_min_c"
    ][1:]
    assert expected["current_a"] in (None, values["current"])


@pytest.mark.parametrize(
    "name",
    [
        "pylon-anenji-jk",
        "pylon-bridge-jk-wrapped-limit",
        "pylon-document-examples",
        "pylon-dyness-b4850",
        "pylon-pace-lytvolt",
        "pylon-samoto-emulator",
        "pylon-stacks-all-at-once",
        "pylon-unnamed-system-replies",
        "pylon-us2000-polled-2-packs",
        "pylon-us2000b-plus",
        "pylon-us2000c-mixed-names",
        "pylon-us3000c",
        "pylon-wattcycle",
    ],
)
def test_values(capture, name):
    data, checked = capture(name), 0
    for at, expected in data["expected"]["by_exchange"].items():
        heard = overhear(data["exchanges"][int(at)])
        if expected["command"] == "42":
            for said, pack in zip(heard.values(), expected.get("packs", ()), strict=True):
                check_values(said, pack, 0.01 if "pace" in name else 0.001)
                checked += 1
        elif expected["command"] == "61":
            check_summary(heard[expected["reply_address"]], expected)
            checked += 1
    assert checked


def test_the_one_alarm_is_a_warning(capture):
    exchanges = capture("pylon-stacks-all-at-once")["exchanges"]
    values, status = overhear(exchanges[1]), overhear(exchanges[3])
    readings = [PACK.decode(values[at] | status[at], Profile()) for at in range(2, 6)]
    assert [each.details["warning"]["active"] for each in readings] == [
        ["cell_undervoltage_warning"],
        [],
        [],
        [],
    ]
    assert not any(each.flags["problem"] for each in readings)


def recording(data):
    """Answer our requests with the replies that were captured for the same commands."""
    replies = {}
    for exchange in reversed(data["exchanges"]):
        address, command = (int(exchange["request"][at : at + 2], 16) for at in (3, 7))
        number = bytes([address] * (command in (0x42, 0x44, 0x92, 0x93, 0x96)))
        replies[frame(address, command, number)] = raw(exchange["reply"])
        replies[raw(exchange["request"])] = raw(exchange["reply"])
    return Recording(replies=replies)


@pytest.mark.parametrize(
    ("name", "names", "expected"),
    [
        (
            "pylon-us3000c",
            ("Pylontech", "US3000C", "PACK000000000001", "1.3"),
            {
                "current": 2.3,
                "remaining_capacity": 50.068,
                "charge_voltage_limit": 53.25,
                "discharge_current_limit": 37,
                "cell_undervoltage_protection": 2.8,
                "pack_undervoltage_protection": 43,
                "discharge_overcurrent_protection": 90,
                "discharge_mosfet": "on",
                "problem": "off",
            },
        ),
        (
            "pylon-us2000b-plus",
            ("Pylontech", "US2KBPL", None, "2.3"),
            {
                "current": 2.1,
                "full_capacity": 50,
                "charge_overcurrent_protection": 102,
                "charge_undertemperature_protection": -11,
                "pack_overvoltage_alarm": 54,
                "main_line_version": "0.6.5",
            },
        ),
        (
            "pylon-pace-lytvolt",
            ("PACE", "48100-9538", "PACK000000000004", "1.0"),
            {
                "current": -0.7,
                "full_capacity": 279.91,
                "charge_current_limit": 0,
                "discharge_current_limit": 200,
                "charge_allowed": "off",
            },
        ),
    ],
)
async def test_a_pack_of_a_known_maker(rig, capture, name, names, expected):
    await poll(rig, recording(capture(name)), wait=90)
    device = rig.device()
    assert (device.manufacturer, device.model, device.serial_number, device.sw_version) == names
    assert (shown(rig, 0, expected), rig.issues()) == (expected, {})


@pytest.mark.parametrize(
    ("name", "volts", "problem"),
    [
        ("pylon-pace-sungold", 53.559, "off"),
        ("pylon-wattcycle", 53.37, None),
        ("pylon-dyness-b4850", 49.94, "off"),
    ],
)
async def test_a_pack_that_names_no_maker(rig, capture, name, volts, problem):
    await poll(rig, recording(capture(name)), wait=90)
    assert (places(rig), shown(rig), rig.issues().keys()) == (
        [("pylontech", 2)],
        {},
        {"unknown_scale"},
    )
    assert [*map(rig.value, ("voltage", "problem", "warning"))] == [volts, problem, None]


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("pylon-anenji-jk", [57.6, 41.6, 38, 190]),
        ("pylon-bridge-jk-wrapped-limit", [None, 45.44, 38, 190]),
        ("pylon-samoto-emulator", [53.6, 46, 45, 80]),
    ],
)
async def test_the_limits_that_an_inverter_is_given(rig, capture, name, limits):
    exchanges = capture(name)["exchanges"]
    wire = rig.connect()
    Talker(wire, cycle(raw(e[side]) for e in exchanges for side in ("request", "reply")), 0.3)
    assert offer(await scan(rig, device=PORT)) == "pylontech_master"
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(20)
    keys = [
        f"{way}_{what}_limit" for what in ("voltage", "current") for way in ("charge", "discharge")
    ]
    assert (places(rig), [*map(rig.value, keys)]) == ([("pylontech_system", 2)], limits)
    assert (shown(rig), rig.value("board_temperature"), wire.bytes_received) == ({}, None, 0)


async def test_inverters_that_nothing_answers(rig, capture):
    exchanges = capture("pylon-inverters-unanswered")["exchanges"]
    Talker(rig.connect(), cycle(raw(each["request"]) for each in exchanges), 0.4)
    step = await scan(rig, device=PORT, advanced={"listen_only": True})
    assert error(step) == "no_replies_overheard"


@pytest.mark.parametrize("protocol", ["auto", "pylontech"])
@pytest.mark.parametrize(("at", "name"), [(0, "Seplos V2"), (4, "Boqiang")])
async def test_look_alikes(rig, capture, at, name, protocol):
    exchanges = capture("pylon-look-alikes-to-refuse")["exchanges"]
    assert [overhear(each) for each in exchanges if each["request"][7:9] != "51"] == [{}] * 4
    rig.connect(Recording(otherwise=raw(exchanges[at]["reply"])))
    step = await scan(rig, device=PORT, protocol=protocol)
    if (name, protocol) == ("Seplos V2", "auto"):
        assert listed(step)[0].startswith("3 (0x03) · Seplos V2 ·")
    else:
        key = "look_alike" if name == "Boqiang" else "other_protocol_answers"
        assert (error(step), details(step)) == (key, {"name": name})
