"""Asking JK's boards: finding them, reading them, and what may be sent."""

import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.faults import Faults
from tests.dialogs import notes_of
from tests.rig import GATEWAY, PORT, refused, steady
from tests.setup.flows import add_pack, error, finish, listed, offer, reconfigure, scan, submit

from .banks import connect_bank, functions_sent, jk


@pytest.mark.parametrize("baudrate", [115200, 9600])
@pytest.mark.parametrize("address", [0, 1, 2, 9, 15])
async def test_a_lone_pack_is_found_within_20_s(rig, clock, address, baudrate):
    rig.connect(jk(address), baudrate=baudrate)
    began, step = clock(), await scan(rig, device=PORT)
    assert clock() - began <= 20
    [label] = listed(step)
    assert label.startswith(f"{address} (0x{address:02X}) · JK · JK_PB2A16S20P · 52.")
    await finish(rig, step)
    await rig.wait(10)
    assert (rig.entry.data["baudrate"], rig.value("soc")) == (baudrate, 40 + address)


async def test_a_bank_with_gaps_and_new_packs_that_read_alike(rig):
    rig.connect(*(steady("jk", at) for at in (1, 2, 7, 13, 15)), baudrate=115200)
    await finish(rig, await scan(rig, device=PORT))
    assert rig.addresses() == [1, 2, 7, 13, 15]


@pytest.mark.parametrize("quirks", [{}, {"sends_frames": False}, {"pads": True}, {"dozes": True}])
async def test_a_pack_is_a_device_with_all_its_values(rig, quirks):
    pack = jk(3, {"cell_count": 32}, heater=True, balance_current=-1.5, **quirks)
    await rig.start(pack, baudrate=115200, faults=Faults(echo="glued"), wait=130)
    expected = {
        "current": -4,
        "soc": 43,
        "soh": 100,
        "cycles": 42,
        "remaining_capacity": 43,
        "design_capacity": 100,
        "cell_temperature_5": 22.2,
        "mosfet_temperature": 26,
        "balance_current": -1.5,
        "balancing": "on",
        "heater": "on",
        "charge_mosfet": "on",
        "problem": "off",
        "warning": "off",
        "protection_disabled": "off",
        "cell_overvoltage_protection": 3.65,
        "charge_target_cell_voltage": 3.5,
        "discharge_overcurrent_delay": 300,
        "short_circuit_delay": 1500,
    }
    assert {key: rig.value(key) for key in expected} == expected
    assert rig.value("cell_voltage_32") - rig.value("cell_voltage_1") == pytest.approx(0.031)
    assert rig.value("energy_discharged") > 0
    device = rig.device()
    names = device.manufacturer, device.model, device.sw_version, device.serial_number
    assert names == ("JK", "JK_PB2A16S20P", "15.41", "50213491003")
    assert {each.domain for each in rig.entities().values()} == {"sensor", "binary_sensor", "event"}
    assert (pack.forbidden, rig.issues()) == ([], {})


async def test_a_pack_that_stops_sending_frames_is_read_with_function_03_and_back(rig):
    await rig.start(pack := jk())
    for sends_frames, current in ((False, 5), (True, 9)):
        pack.sends_frames, pack.battery.current, pack.cell_over = sends_frames, current, 3.6
        await rig.until(lambda current=current: rig.value("current") == current, 30)
        await rig.wait(3700)
        assert rig.value("cell_overvoltage_protection") == 3.6
    rig.wire.heard.clear()
    await rig.wait(20)
    assert {heard.frame[2:4].hex() for heard in rig.wire.heard} <= {"1400", "1620", "161e"}


async def test_through_a_gateway_that_converts_to_modbus_tcp(rig):
    wire = rig.connect(
        jk(1), jk(4), port=GATEWAY, modbus_tcp=True, faults=Faults(gateway_timeout=0.1)
    )
    await finish(rig, await scan(rig, device=GATEWAY))
    await rig.wait(20)
    assert (rig.entry.data["framing"], functions_sent(wire) & {0x10}) == ("modbus_tcp", set())
    assert [rig.value("soc", n) for n in (0, 1)] == [41, 44]
    assert rig.value("cell_overvoltage_protection") == 3.65
    wire.devices[0].asleep = True
    await rig.until(lambda: rig.value("soc") == "unavailable", 30)
    wire.devices[0].asleep = False
    await rig.until(lambda: rig.value("soc") == 41, 30)


async def test_a_pack_that_ignores_function_03_is_found_once_its_make_is_named(rig):
    wire = rig.connect(pack := jk(dozes=True), baudrate=115200)
    assert error(await scan(rig, device=PORT)) == "no_reply"
    assert 0x10 not in functions_sent(wire)
    await finish(rig, await scan(rig, device=PORT, protocol="jk"))
    await rig.wait(60)
    pack.asleep = True
    await rig.wait(120)
    pack.asleep = False
    await rig.until(lambda: rig.value("soc") == 41, 15)


async def test_the_older_boards(rig, clock):
    wire = rig.connect(jk(kind="jk_uart"), baudrate=115200, faults=Faults(echo="alone"))
    began, step = clock(), await scan(rig, device=PORT)
    assert (clock() - began <= 20, "search_all" in step["data_schema"].schema) == (True, False)
    await finish(rig, step)
    wire.heard.clear()
    await rig.wait(130)
    expected = {"current": -2, "soc": 41, "stored_energy": 2.099, "remaining_capacity": None}
    assert {key: rig.value(key) for key in expected} == expected
    assert (rig.device().name, rig.device().model) == ("JK UART 1", "JK_B2A20S20P")
    assert rig.value("charge_overcurrent_protection") == 100
    assert {heard.frame.hex() for heard in wire.heard} == {
        "4e5700130000000006030000000000006800000129"
    }


def test_only_reads_the_three_triggers_and_one_request_can_be_encoded():
    sent = {"jk": set(), "jk_uart": set()}
    for key, frames in sent.items():
        for command in range(0x10000):
            try:
                frames.update(PROTOCOLS[key].requests(1, command))
            except ValueError:
                continue
    assert {frame.hex() for frame in sent["jk"] if frame[1] != 3} == {
        "011016200001020000d6f1",
        "0110161e0001020000d22f",
        "0110161c0001020000d3cd",
    }
    assert len(sent["jk_uart"]) == 1
    with pytest.raises(ValueError, match="never written"):
        PROTOCOLS["jk"].encode(1, 0x160A)


async def test_nothing_can_be_written_even_with_writes_allowed(rig):
    await rig.start(jk(), options={"allow_writes": True})
    with refused("only_reads", "JK"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 3.6})


@pytest.mark.parametrize("protocol", ["auto", "jk"])
async def test_a_scan_sends_no_trigger_to_a_pack_that_names_another_make(rig, protocol):
    wire = rig.connect(jk(model="XY-16S200"), baudrate=115200)
    await scan(rig, device=PORT, protocol=protocol, addresses="1")
    assert 0x10 not in functions_sent(wire)


async def test_add_pack_sends_no_trigger_to_a_silent_address(rig):
    await rig.start(jk(1))
    rig.wire.devices.append(jk(9))
    assert listed(await add_pack(rig, "search"))[0].startswith("9 ")
    assert {heard.frame[0] for heard in rig.wire.heard if heard.frame[1] == 0x10} == {1, 9}


@pytest.mark.parametrize("is_mute", [False, True])
async def test_a_cable_that_is_moved_to_another_make_carries_no_trigger(rig, is_mute):
    await rig.start(first := jk(1), jk(2))
    rig.wire.devices[:] = others = [steady("pace", at) for at in (1, 2)]
    for each in others:
        each.mute = is_mute
    await rig.wait(600)
    assert ([each.writes for each in others], rig.value("soc")) == ([[], []], "unavailable")
    rig.wire.devices[:] = [first]
    await rig.until(lambda: rig.value("soc") == 41, 15)


async def test_a_bus_that_asks_falls_silent_once_a_pack_becomes_the_master(rig):
    packs = connect_bank(rig)
    packs[0].asleep = True
    rig.add_entry(*packs[1:], baudrate=115200)
    await rig.reload()
    packs[0].asleep = False
    await rig.wait(20)
    sent = rig.wire.bytes_received
    await rig.wait(100)
    assert (rig.wire.bytes_received, [*rig.issues()]) == (sent, ["command_master"])


async def test_naming_the_make_waits_out_a_master_s_longest_rest(rig):
    connect_bank(rig, round_time=15, in_burst=True)
    await rig.wait(3.5)
    assert offer(await scan(rig, device=PORT, protocol="jk")) == "command_master"
    assert rig.wire.bytes_received == 0


@pytest.mark.parametrize("kind", ["jk", "jk_uart"])
async def test_a_trip_at_a_full_charge_is_marked_as_such(rig, kind):
    await rig.start(pack := jk(kind=kind, battery={"soc": 100}))
    pack.battery.forced = {5: 3.66}
    await rig.wait(10)
    event = rig.state("alarm").attributes
    assert (event["key"], event["cells"], event["at_full_charge"]) == (
        "cell_overvoltage_tripped",
        [5],
        True,
    )


@pytest.mark.parametrize("kind", ["jk", "jk_uart"])
async def test_a_current_through_a_mosfet_that_is_off_is_a_failed_protection(rig, kind):
    await rig.start(pack := jk(kind=kind, battery={"current": 30}))
    pack.charge_switch = False
    await rig.until(lambda: rig.value("advice") == "on", 60)
    assert rig.state("advice").attributes["active"] == ["protection_failed"]


async def test_a_pack_that_is_swapped_is_noticed_by_its_serial_number(rig):
    await rig.start(jk(1))
    rig.wire.devices[0] = jk(1, {"soc": 90, "cycles": 3}, serial=77)
    await rig.until(lambda: "pack_changed" in rig.issues(), 30)


@pytest.mark.parametrize("kind", ["pace", "voltronic", "renogy"])
async def test_a_bus_that_starts_on_another_make_s_port_sends_no_trigger(rig, kind):
    other = steady(kind)
    other.mute = True
    rig.connect(other)
    rig.add_entry(jk())
    await rig.reload(300)
    assert (await reconfigure(rig, device=PORT))["type"] == "form"
    assert 0x10 not in functions_sent(rig.wire)


async def test_a_dozing_pack_outlasts_its_reliable_neighbour(rig):
    await rig.start(first := jk(1), jk(2, dozes=True), wait=60)
    first.asleep = True
    await rig.wait(120)
    assert (rig.value("soc", 0), rig.value("soc", 1)) == ("unavailable", 42)


@pytest.mark.parametrize("old", ["pace", "voltronic", "jk_uart"])
@pytest.mark.parametrize("is_overheard", [False, True])
async def test_a_pack_that_is_set_to_jk_s_own_protocol_keeps_its_device(rig, old, is_overheard):
    await rig.start(steady(old), wait=130)
    entity_id, energy = rig.entity_id("soc"), rig.value("energy_discharged")
    if is_overheard:
        connect_bank(rig, ())
        assert offer(await reconfigure(rig, device=PORT)) == "command_master"
    else:
        rig.connect(jk(0), baudrate=115200)
    step = await reconfigure(rig, device=PORT, listen_only=is_overheard)
    assert (notes_of(step), rig.addresses()) == (["other_protocol"], [1])
    await submit(rig.hass.config_entries.flow, step, {})
    await rig.wait(130)
    assert (rig.addresses(), rig.entity_id("soc"), rig.value("soc")) == ([0], entity_id, 40)
    assert (rig.value("energy_discharged") > energy, rig.issues()) == (True, {})


async def test_a_capacity_that_the_owner_corrects_is_no_other_pack(rig):
    await rig.start(pack := jk(), wait=60)
    pack.battery.capacity = 105
    await rig.wait(400)
    assert (rig.value("design_capacity"), rig.issues()) == (105, {})


@pytest.mark.parametrize(("volts", "over", "under"), [(2.3, 2.7, 1.8), (3.1, 3.95, 1.5)])
async def test_lto_and_sodium_cells_are_not_judged_as_lfp(rig, volts, over, under):
    cells = {"forced": dict.fromkeys(range(1, 17), volts), "current": 0}
    await rig.start(jk(battery=cells, cell_over=over, cell_under=under), wait=3000)
    assert (rig.value("advice"), rig.value("cell_voltage_1")) == ("off", volts)
    assert rig.value("stored_energy") in (None, "unavailable")
    assert rig.issues() == {}
