"""The captures of real packs, through Home Assistant, against what each is said to mean."""

from datetime import datetime
from itertools import cycle

import pytest

from custom_components.rs485_bms.bms.formats.pace_ascii.requests import PaceRequest
from custom_components.rs485_bms.bms.framing.ascii import AsciiFramer, parse
from custom_components.rs485_bms.bms.protocols.pace import groups, records
from simulator.packs import Recording
from simulator.talkers import Talker
from simulator.text_frames import text_frame
from tests.rig import PORT, WRITES, refused
from tests.setup.flows import details, error, finish, listed, scan

BANKS = (
    "ascii-eenovance-8-probes",
    "ascii-greenrich-rs232-and-link-bus",
    "ascii-jakiper-5-packs-by-number",
    "ascii-jakiper-settings-history",
    "ascii-revov-7-packs-mixed",
    "ascii-ten-packs-one-absent",
)


def raw(text):
    return f"{text}\r".encode()


def replies(data):
    """Return the first sound reply to each request."""
    sound = [each for each in data["exchanges"] if each["reply"] and each.get("verifies", True)]
    return {raw(each["request"]): raw(each["reply"]) for each in reversed(sound)}


def meant(data, command, *, link=False):
    """Return what the first replies to a command say of each pack."""
    exchanges = reversed(data["expected"]["by_exchange"].items())
    return {
        pack["pack"]: pack
        for at, each in exchanges
        if each["command"] == command
        and link == ("link" in data["exchanges"][int(at)].get("jack", ""))
        for pack in each["packs"]
    }


def check_values(rig, pack, expected):
    *probes, mosfet, ambient = expected["temperatures_c"]
    wanted = {
        **{f"cell_voltage_{n}": mv / 1000 for n, mv in enumerate(expected["cells_mv"], 1)},
        **{f"cell_temperature_{n}": each for n, each in enumerate([*probes, None], 1)},
        "mosfet_temperature": mosfet,
        "ambient_temperature_1": ambient,
        "current": expected["current_a"],
        "voltage": expected["voltage_v"],
        "soc": expected.get("soc", expected["soc_from_capacities"]),
        "soh": expected.get("soh"),
        "cycles": expected["cycles"],
        **{f"{k}_capacity": expected[f"{k}_ah"] for k in ("remaining", "full", "design")},
        "lifetime_discharged_capacity": None,
    }
    assert {key: rig.value(key, pack) for key in wanted} == wanted


@pytest.mark.parametrize("name", BANKS)
async def test_from_the_port_alone_to_each_pack_s_values(rig, capture, name):
    data = capture(name)
    rig.connect(Recording(replies=replies(data), otherwise=text_frame(1, 4)))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(30)
    packs = {n: each for n, each in sorted(meant(data, "42").items()) if not each.get("absent")}
    assert [pack.data["address"] for pack in rig.entry.subentries.values()] == list(packs)
    for place, (number, expected) in enumerate(packs.items()):
        check_values(rig, place, expected)
        flags = [rig.value(key, place) for key in ("problem", "warning", "charge_mosfet")]
        assert flags == (["off", "off", "on"] if number in meant(data, "44") else [None] * 3)


@pytest.mark.parametrize("name", BANKS)
def test_frames_and_status(capture, name):
    data = capture(name)
    for at, exchange in enumerate(data["exchanges"]):
        for text in filter(None, (exchange["request"], exchange["reply"])):
            [(_, frame)] = AsciiFramer().feed(raw(text))
            sound = text is exchange["request"] or exchange.get("verifies", True)
            assert (frame and frame.encode()) == (raw(text) if sound else None)
        expected = data["expected"]["by_exchange"].get(str(at), {})
        if expected.get("command") == "44":
            info, packs = parse(raw(exchange["reply"])).info, expected["packs"]
            found = records.of_bank(info, records.status) or [records.status(info[2:])]
            assert [[each[n] for n in range(9, 13)] for each in found] == [
                list(pack["as_modbus"].values()) for pack in packs
            ]


async def test_probes_that_a_slave_lacks(rig, capture):
    data = capture("ascii-eenovance-8-probes")
    two = bytes.fromhex(data["exchanges"][3]["reply"][17:][: 4 * 77])
    reply = text_frame(1, 0, b"\x00\x02" + two)
    rig.connect(Recording(replies={raw("~25014642E002FFFD05"): reply}, otherwise=text_frame(1, 4)))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(10)
    for place, expected in enumerate(data["expected"]["complete_packs_of_exchange_3"]):
        check_values(rig, place, expected)


async def test_the_link_bus(rig, capture):
    data = capture("ascii-greenrich-rs232-and-link-bus")
    heard = [each for each in data["exchanges"] if "link" in each["jack"]]
    wire = rig.connect()
    Talker(wire, cycle(raw(e[k]) for e in heard for k in ("request", "reply") if e[k]), 0.1)
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(10)
    check_values(rig, 0, meant(data, "42", link=True)[2])
    assert (rig.device().name, rig.value("problem"), wire.bytes_received) == (
        "PACE ASCII 2",
        "off",
        0,
    )


def test_the_captured_writes_come_out_byte_for_byte(capture):
    data = capture("ascii-jakiper-settings-history")
    sent, held = [each["request"] for each in data["exchanges"]], {}
    for group in groups.SETTINGS:
        reply = parse(replies(data)[PaceRequest(0, group.read).encode()])
        held |= (words := group.decode(reply.info))
        words |= {60: 57610}
        assert PaceRequest(0, group.write, group.encode(words)).encode()[:-1].decode() in sent
    assert {at: word for at, word in held.items() if at < groups.ENABLES} == {
        int(at): value & 0xFFFF for at, value in data["expected"]["registers"].items()
    }


async def test_settings_switches_clock_and_log(rig, capture):
    data = capture("ascii-jakiper-settings-history")
    pack = Recording(replies=replies(data), otherwise=text_frame(1, 4))
    pack.replies[text_frame(0, 0xA1, b"\0\0")] = pack.replies[raw("~250046A1C004018FFCA7")]
    pack.replies[text_frame(0, 0xA1, b"\0\1")] = pack.replies[raw("~250046A1C0040190FCBC")]
    wire = rig.connect(pack)
    await finish(rig, await scan(rig, device=PORT))
    rig.hass.config_entries.async_update_entry(rig.entry, options=WRITES)
    await rig.wait(30)
    device = rig.device()
    assert (device.model, device.serial_number) == ("P16S100A", "BOARD000010000")
    assert rig.value("discharge_overcurrent_protection") == 110
    assert rig.value("charge_undertemperature_protection") == -5
    assert rig.value("charge_overcurrent_fast_delay") == 0.1

    # A recording goes on holding the old values.
    with refused("not_held"):
        await rig.set("pack_overvoltage_alarm", 57.61)
    await rig.enable("discharge_enabled")
    with refused("switch_refused"):
        await rig.switch("discharge_enabled", on=False)
    sent = {heard.frame for heard in wire.heard}
    # The tool sent ~250046D4F01001E10AE740D2F00AF9FB and ~2500469BE00201FD1C, to ADR 0.
    assert sent >= {raw("~250146D4F01001E10AE740D2F00AF9FA"), raw("~2501469BE00201FD1B")}

    await rig.press("fetch_log")
    await rig.wait(5)
    [record] = (await rig.act("get_log"))["records"]
    expected = data["expected"]["by_exchange"]["17"]
    assert datetime.fromisoformat(record["time"]) == datetime.fromisoformat(expected["time"])
    assert record["cell_voltages"] == [mv / 1000 for mv in expected["cells_mv"]]
    keys = ("current", "voltage", "cycles", "cell_temperature_4", "ambient_temperature_1", "alarms")
    assert [record[key] for key in keys] == [-1.46, 55.77, 67, 20.4, 20.7, []]


async def test_a_date_is_no_serial_number(rig, capture):
    data = capture("ascii-jakiper-5-packs-by-number")
    texts = {
        text_frame(1, int(e["request"][7:9], 16)): raw(e["reply"]) for e in data["exchanges"][1:3]
    }
    rig.connect(Recording(replies=replies(data) | texts, otherwise=text_frame(1, 4)))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(30)
    assert (rig.device().serial_number, rig.device(1).serial_number) == ("BOARD0000200000", None)


@pytest.mark.parametrize("answers_25", [False, True])
@pytest.mark.parametrize(
    ("at", "name"),
    list(enumerate(["Seplos V2", "EG4 ASCII", "Pylontech", "Pylontech", "Dipower", "TDT"])),
)
async def test_look_alikes_are_named(rig, capture, at, name, answers_25):
    exchange = capture("ascii-look-alikes-to-refuse")["exchanges"][at]
    reply = raw(exchange["reply"])
    otherwise = reply if answers_25 or exchange["request"].startswith("~25") else None
    rig.connect(Recording(replies={raw(exchange["request"]): reply}, otherwise=otherwise))
    step = await scan(rig, device=PORT)
    if name not in ("Dipower", "TDT"):
        assert [label.split(" · ")[1] for label in listed(step)] == [name]
    else:
        assert (error(step), details(step)) == ("look_alike", {"name": name})


@pytest.mark.parametrize(("exchange", "cells", "volts"), [(0, 16, 53.27), (2, 15, 50.03)])
async def test_a_tdt_6032_board(rig, capture, exchange, cells, volts):
    exchanges = capture("ascii-tdt-6032-clone")["exchanges"]
    # As it was seen to, it answers ADR 0, and bears 0 for any pack's number.
    answers = {
        text_frame(0, command, bytes([number])): raw(exchanges[at]["reply"])
        for command, at in ((0x42, exchange), (0x44, 1))
        for number in (0, 1, 0xFF)
    }
    rig.connect(Recording(replies=answers))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(30)
    assert (rig.addresses(), rig.value("voltage"), rig.value("problem")) == ([1], volts, "off")
    assert (bool(rig.value(f"cell_voltage_{cells}")), rig.value("cell_voltage_17")) == (True, None)


def test_a_reply_that_lost_bytes(capture):
    text = capture("ascii-hubble-13s-nmc-damaged")["exchanges"][0]["reply"]
    assert parse(raw(text)) is None
