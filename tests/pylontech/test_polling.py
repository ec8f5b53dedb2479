"""Finding stacks, and polling them."""

from dataclasses import replace
import json

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.faults import Faults
from simulator.packs import Recording
from simulator.talkers import PylontechInverter
from tests.dialogs import text_of, text_of_issue
from tests.rig import BUS, GATEWAY, PORT, WRITES, refused, steady
from tests.setup.flows import (
    add_pack,
    details,
    error,
    finish,
    listed,
    reconfigure,
    scan,
    scan_despite_noise,
    submit,
)

from .stacks import NOTHING, commands_sent, frame, listen, places, poll, shown, stack


@pytest.mark.parametrize("baudrate", [9600, 115200])
async def test_a_stack_of_three_from_the_port_alone(rig, clock, baudrate):
    wire = rig.connect(*stack("us3000c", 2, 3, 4), baudrate=baudrate)
    began = clock()
    step = await scan(rig, device=PORT)
    assert clock() - began <= 20
    assert [label.split(" · ")[:-1] for label in listed(step)] == [
        ["2 (0x02)", "Pylontech", "US3000C"],
        ["3 (0x03)", "Pylontech"],
        ["4 (0x04)", "Pylontech"],
    ]
    await finish(rig, step)
    await rig.wait(75)
    assert (rig.entry.data["baudrate"], rig.issues()) == (baudrate, {})
    expected = {
        "current": -12.3,
        "soc": 57,
        "remaining_capacity": 42.18,
        "full_capacity": 74,
        "energy_capacity": 3.552,
        "cycles": 43,
        "board_temperature": 26,
        "cell_temperature_max": 22.2,
        "charge_mosfet": "on",
        "problem": "off",
        "warning": "off",
        "charge_voltage_limit": 53.25,
        "discharge_current_limit": 37,
        "cell_overvoltage_alarm": 3.65,
        "cell_undervoltage_protection": 2.8,
        "charge_undertemperature_protection": -10,
        "discharge_overcurrent_protection": 90,
        "main_line_version": "0.6.9",
        "advice": "off",
    }
    assert shown(rig, 1, expected) == expected
    assert (rig.value("current", BUS), rig.value("energy_discharged", BUS) > 0) == (-36.9, True)
    assert [
        (device.manufacturer, device.model, device.serial_number, device.sw_version)
        for device in map(rig.device, (0, 1))
    ] == [
        ("Pylontech", "US3000C", "PPT0000000000002", "1.3"),
        ("Pylontech", None, "PPT0000000000003", "1.3"),
    ]
    assert commands_sent(wire) == {0x42, 0x44, 0x47, 0x51, 0x92, 0x93, 0x96}


@pytest.mark.parametrize(
    ("make", "addresses", "line"),
    [
        ("us2000", [2, 3, 6, 7], {}),
        ("us2000", range(2, 16), {}),
        ("us2000", [0x12, 0x13], {}),
        ("us2000", [0x72, 0x73], {"baudrate": 115200}),
        ("us2000", [2, 3], {"baudrate": 19200}),
        ("us2000", [2, 3], {"port": GATEWAY, "delay": 0.7}),
        ("us2000", [2, 3], {"faults": Faults(echo="glued", strays=1, pieces=2)}),
        ("pace", [2, 3], {}),
        ("lytvolt", [2, 3], {}),
    ],
    ids=str,
)
async def test_other_stacks(rig, make, addresses, line):
    await poll(rig, *stack(make, *addresses), wait=90, **line)
    assert places(rig) == [("pylontech", at) for at in addresses]
    assert (rig.value("current", -1), rig.value("full_capacity", -1), rig.issues()) == (
        -12.3,
        50 if make == "us2000" else 280,
        {},
    )


async def test_a_slow_pack(rig):
    packs = stack("us2000", 2, 3)
    for pack in packs:
        pack.latency = 0.6
    await poll(rig, *packs, wait=60)
    assert [rig.value("current", n) for n in (0, 1)] == [-12.3, -12.3]


async def test_further_groups_and_packs(rig):
    rig.connect(*stack("us3000c", 2, 9, 0x22, 0x23))
    step = await scan(rig, device=PORT)
    step = await submit(rig.hass.config_entries.flow, step, {"packs": ["2"], "search_all": True})
    await finish(rig, step, packs=["2", "34"])
    await rig.wait(10)
    assert [label[:2] for label in listed(step)] == ["2 ", "9 ", "34", "35"]
    assert [label[:2] for label in listed(await add_pack(rig, "search"))] == ["35"]


async def test_a_clone_s_codes_raise_nothing(rig):
    await poll(rig, *stack("pace"))
    assert (rig.value("problem"), rig.value("warning"), rig.device().manufacturer) == (
        "off",
        None,
        "PACE",
    )


@pytest.mark.parametrize(
    ("make", "address", "protocol"),
    [
        ("jk", 2, "auto"),
        ("seplos", 0x12, "auto"),
        ("deye", 2, "auto"),
        ("us3000c", 2, "pylontech_system"),
    ],
)
async def test_a_summary_where_there_is_nothing_else(rig, make, address, protocol):
    wire = rig.connect(*stack(make, address, cell_count=16))
    await finish(rig, await scan(rig, device=PORT, protocol=protocol))
    await rig.wait(30)
    assert places(rig) == [("pylontech_system", address)]
    keys = ("soc", "charge_voltage_limit", "discharge_current_limit", "problem", "current")
    assert [*map(rig.value, keys)] == [58, 56.8, 37, "off", None]
    assert next(each.frame[7:9] for each in wire.heard if each.frame[:3] == b"~20") == b"42"


@pytest.mark.parametrize("protocol", ["auto", "pylontech", "pylontech_system"])
async def test_a_look_alike_is_named_and_asked_nothing_else(rig, protocol):
    [pack] = stack("shoto")
    rig.connect(pack)
    step = await scan(rig, device=PORT, protocol=protocol)
    assert (error(step), details(step), pack.asked) == ("look_alike", {"name": "Shoto"}, {0x42})


@pytest.mark.parametrize("protocol", ["pylontech", "pylontech_system"])
@pytest.mark.parametrize("address", [0, 2])
async def test_a_seplos_is_named_and_asked_nothing_else(rig, address, protocol):
    wire = rig.connect(steady("seplos_v2", address))
    step = await scan(rig, device=PORT, protocol=protocol)
    assert (error(step), details(step)) == ("other_protocol_answers", {"name": "Seplos V2"})
    assert wire.devices[0].forbidden == []


async def test_a_look_alike_that_is_added_by_hand_shows_nothing(rig):
    await rig.start(*stack("shoto"), wait=90)
    assert (rig.is_blank(), commands_sent(rig.wire)) == (True, {0x42})


async def test_the_wrong_protocol_was_chosen(rig):
    rig.connect(*stack("pace"))
    step = await scan(rig, device=PORT, protocol="pace_ascii")
    assert (error(step), details(step)) == ("other_protocol_answers", {"name": "Pylontech"})


async def test_a_board_that_gives_one_pack_at_every_address(rig):
    [pack] = stack()
    info = pack.info(0x42, 0, [pack])
    replies = {
        frame(at, 0x42, bytes([at])): frame(at, 0, b"\0\0" + info[2:]) for at in range(2, 16)
    }
    await poll(rig, Recording(replies=replies))
    assert places(rig) == [("pylontech", 2)]


async def test_junk_frames_are_no_master(rig):
    [pack] = stack("jk")
    wire = rig.connect(pack)

    def junk():
        wire.send(b"~000000020000FDBE\r")
        wire.after(1.1, junk)

    junk()
    await finish(rig, await scan_despite_noise(rig, device=PORT))
    await rig.wait(100)
    assert (rig.value("soc"), rig.issues().keys()) == (58, {"unknown_scale"})


@pytest.mark.parametrize("make", ["us3000c", "pace"])
async def test_a_pack_that_is_off(rig, make):
    packs = stack(make, 2, 3, 4)
    await rig.start(*packs, wait=30)
    changes, packs[1].asleep = rig.watch(), True
    await rig.wait(30)
    assert [rig.value("soc", n) for n in range(3)] == [58, "unavailable", 56]
    packs[1].asleep = False
    await rig.wait(30)
    states = {
        e["new_state"].state for e in changes if e["entity_id"] == rig.entity_id("current", 1)
    }
    assert (states, rig.issues()) == ({"unavailable", "-12.3"}, {})


async def test_rewired_packs_are_followed(rig):
    await rig.start(*stack("us3000c", 2, 3), wait=30)
    rig.wire.devices[0].battery.cycles = 400
    await rig.wait(30)
    rig.swap()
    await rig.until(lambda: rig.issue("pack_changed", 0) and rig.issue("pack_changed", 1), 60)
    await rig.repair("pack_changed", "follow")
    assert (rig.addresses(), rig.value("cycles"), rig.issues()) == ([3, 2], 400, {})


async def test_limits_follow_the_pack(rig):
    [pack] = stack()
    await rig.start(pack)
    pack.charge_limit, pack.charger_flags = 0, 0x40
    await rig.wait(15)
    assert (rig.value("charge_current_limit"), rig.value("charge_allowed")) == (0, "off")


async def test_nothing_can_be_written(rig):
    await rig.start(*stack(), options=WRITES, wait=30)
    assert {each.domain for each in rig.entities().values()} == {"sensor", "binary_sensor", "event"}
    with refused("only_reads", "Pylontech"):
        await rig.act("restore_settings", settings={"cell_overvoltage_alarm": 3.6})
    for action, data in (
        ("set_address", {"address": "5"}),
        ("send_command", {"command": "lock"}),
        ("read_registers", {"start": "0", "count": "1"}),
    ):
        with refused("not_supported"):
            await rig.act(action, **data)
    assert (await rig.act("backup_settings"))["settings"]["pack_overvoltage_alarm"] == 54


async def test_a_protection_that_has_failed(rig):
    await rig.start(*stack(forced={7: 2.6}), wait=90)
    assert "protection_failed" in rig.state("advice").attributes["active"]


@pytest.mark.parametrize("make", ["dyness_powerbrick", "dyness_powerhaus"])
async def test_a_cell_that_is_left_out_is_not_invented(rig, make):
    await rig.start(*stack(make), packs={0: {"current_scale": 0.1}}, wait=30)
    assert rig.value("voltage") == pytest.approx(16 * rig.value("cell_voltage_15"), abs=0.01)
    assert (rig.value("cell_voltage_16"), rig.value("cell_voltage_max")) == (None, None)
    assert (rig.value("soc"), rig.value("energy_capacity")) == (58, 3.789)
    assert rig.state("advice").attributes["waiting"]["cell_imbalance"] == "cell_missing"


async def test_no_bank_counts_a_summary_and_its_packs(rig):
    await poll(rig, *stack("us3000c", 2, 3))
    fields = {"address": "2", "protocol": "pylontech_system", "current_scale": "0.01"}
    await add_pack(rig, "manual", **fields)
    await rig.wait(200)
    assert (rig.value("current", 2), rig.value("current", BUS)) == (-24.6, -24.6)
    assert rig.value("energy_discharged", BUS) < 1.2 * 24.6 * 49.3 * 230 / 3.6e6
    assert error(await add_pack(rig, "manual", **fields)) == "address_in_use"


async def test_an_inverter_that_is_connected_later(rig):
    await rig.start(*stack("us3000c", 2, 3))
    PylontechInverter(rig.wire, "samoto_ihf")
    await rig.wait(30)
    assert "Listen only" in text_of_issue(rig.issues()["pylontech_master"])
    step = await reconfigure(rig, device=PORT, listen_only=True)
    assert "would stay unavailable: Pack 2 (2), Pack 3 (3)." in text_of(step)
    assert "A summary of the stack can be heard" in text_of(step)
    await submit(rig.hass.config_entries.flow, step, {})
    await rig.wait(30)
    step = await add_pack(rig, "search")
    assert listed(step)[0].startswith("2 (0x02) · Pylontech system")

    # The owner goes on as the dialog has advised.
    await submit(rig.hass.config_entries.subentries, step, {})
    await rig.wait(60)
    for _ in range(2):
        rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(0))
        await rig.wait(30)
    await rig.repair("unknown_scale", {"current_scale": "0.01"})
    await rig.wait(70)
    before = rig.value("energy_discharged", BUS)
    await rig.wait(300)
    assert (rig.value("current", BUS), rig.issues()) == (-24.6, {})
    counted = rig.value("energy_discharged", BUS) - before
    assert counted == pytest.approx(24.6 * 49.3 * 300 / 3.6e6, rel=0.05)

    await rig.change_pack(in_bank=False)
    assert "energy totals stand still" in text_of_issue(rig.issues()["bank_empty"])
    await rig.change_pack(in_bank=True)
    assert rig.issues() == {}


@pytest.mark.parametrize("way", ["polled", "checksum", "overheard", "summary"])
async def test_a_replay(rig, tmp_path, way):
    if way in ("polled", "checksum"):
        await poll(rig, *stack("us3000c" if way == "polled" else "dyness_powerhaus", 2, 3))
    elif way == "overheard":
        await listen(rig, "pack_by_pack", *stack("us2000", 2, 3, 4, frozen=False), wait=900)
    else:
        await listen(rig, "anenji", *stack("jk"))
    for pack in rig.wire.devices:
        pack.battery.frozen = True
    await rig.wait(400)
    keys = ("voltage", "soc", "current", "full_capacity", "problem", "charge_current_limit")
    before = shown(rig, -1, keys)
    text = json.dumps(await async_get_config_entry_diagnostics(rig.hass, rig.entry))
    for secret in (b"PPT0", b"PPT0".hex().upper().encode()):
        assert secret.decode() not in text
        assert secret.hex(" ") not in text
    assert "registers" not in text
    (tmp_path / "file").write_text(text)
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    rig.wire.close()
    await rig.replay(tmp_path / "file")
    assert shown(rig, -1, keys) == before
    assert (before["soc"] not in NOTHING, "current" in before) == (
        True,
        way in ("polled", "overheard"),
    )


async def test_a_scale_that_the_protocol_lacks_is_refused(rig):
    await rig.start(steady("renogy", 48))
    step = await add_pack(rig, "manual", address="49", protocol="renogy", current_scale="0.001")
    assert error(step) == "scale_not_possible"


@pytest.mark.parametrize("since_start", [True, False])
async def test_alarms_return_soon_after_a_spell_without_them(rig, since_start):
    pack, other = stack("us3000c", 2, 3)
    await poll(rig, pack, other, wait=60)
    make = pack.make
    pack.make = replace(make, commands=frozenset({0x42}), otherwise="ignores")
    await (rig.reload(40) if since_start else rig.wait(40))
    bank = rig.state("problem", BUS).attributes
    assert "Pylontech 2" in (*bank.get("unwatched", ()), *bank["missing"])
    pack.make, pack.tripped = make, 1
    await rig.wait(130)
    assert (rig.value("problem"), rig.value("problem", BUS)) == ("on", "on")


async def test_a_cell_that_is_left_out_collapses(rig):
    [pack] = stack("dyness_powerbrick")
    await poll(rig, pack, wait=60)
    pack.battery.forced = {16: 0.2}
    await rig.wait(120)
    assert (rig.value("cell_voltage_min") in NOTHING, rig.issue("pack_changed")) == (True, None)


@pytest.mark.parametrize(("cells", "volts"), [(4, 3.3), (16, 3.3), (20, 3.35)])
async def test_a_summary_whose_voltage_wraps(rig, cells, volts):
    [pack] = stack("jk", cell_count=cells)
    pack.battery.forced = dict.fromkeys(range(1, cells + 1), volts)
    await poll(rig, pack)
    assert rig.value("voltage") == pytest.approx(cells * volts, abs=0.02)
    limit = rig.value("charge_voltage_limit")
    assert limit in NOTHING if cells > 16 else limit > cells * volts


async def test_a_summary_of_24_cells_is_not_taken_for_one_of_4(rig):
    rig.connect(*stack("jk", cell_count=24))
    assert (await scan(rig, device=PORT))["errors"]


async def test_a_typed_address_finds_a_summary_beside_a_stack(rig):
    await poll(rig, *stack("us3000c", 2, 3), *stack("seplos", 0x12))
    assert len(listed(await add_pack(rig, "search", addresses="18"))) == 1


@pytest.mark.parametrize("make", ["us3000c", "pace"])
async def test_a_stack_of_sixteen_packs(rig, make):
    await poll(rig, *stack(make, *range(2, 0x12)), wait=120)
    assert (rig.addresses(), rig.value("packs_online", BUS)) == ([*range(2, 0x12)], 16)
    assert rig.value("current", BUS) == pytest.approx(-12.3 * 16)
    # They are slaves, and so do not take their master's model for their own.
    assert [rig.device(n).model for n in (14, 15)] == [None, None]
