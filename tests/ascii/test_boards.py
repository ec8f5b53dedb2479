"""Boards that differ from PACE's document: in their addresses, numbers, tails and layouts."""

import pytest

from simulator.faults import Faults
from simulator.text_frames import open_text
from tests.rig import GATEWAY, PORT, WRITES, refused
from tests.setup.flows import add_pack, finish, listed, scan

from .test_reading import bank, socs


async def set_up(rig, *packs, port=PORT, **line):
    rig.connect(*packs, port=port, **line)
    await finish(rig, await scan(rig, device=port))
    rig.hass.config_entries.async_update_entry(rig.entry, options=WRITES)
    await rig.wait(40)


@pytest.mark.parametrize("states", ["zero", "count", "ff"])
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("for_all", [{"clone": True}, {"ignores_all": True}])
async def test_boards_that_do_not_repeat_the_number(rig, states, count, for_all):
    packs = bank(*range(1, count + 1), states=states, **for_all)
    await set_up(rig, *packs)
    assert socs(rig) == [16, 17, 18][:count]
    if count > 1:
        del rig.wire.devices[-1]
        await rig.wait(60)
        assert socs(rig) == [*[16, 17][: count - 1], "unavailable"]


@pytest.mark.parametrize("address", [1, 2])
async def test_a_board_that_gives_its_own_values_for_any_number_is_one_pack(rig, address):
    await set_up(rig, *bank(address, states="zero", ignores_number=True, cabled=True))
    assert (rig.addresses(), socs(rig)) == ([1], [15 + address])


async def test_one_replay_of_the_last_pack_s_reply_is_not_taken_for_a_count(rig):
    packs = bank(1, 2, clone=True)
    await rig.start(*packs)
    changes, packs[0].asleep = rig.watch(), True
    replay = bank(1)[0].reply_to(b"~25024642E00202FD2E\r", 0, packs)
    await rig.until(lambda: rig.wire.heard[-1].time > rig.hass.loop.time() - 0.2, 10)
    rig.wire.send(replay)
    await rig.wait(3)
    assert [each for each in changes if each["entity_id"] == rig.entity_id("soc")] == []


@pytest.mark.parametrize("port", [PORT, GATEWAY])
@pytest.mark.parametrize(("address", "also_at_zero"), [(0, False), (2, True), (5, False)])
async def test_a_board_that_heeds_its_address(rig, port, address, also_at_zero, caplog):
    [pack] = bank(address, heeds_address=True, also_at_zero=also_at_zero, cabled=True)
    await set_up(rig, pack, port=port, delay=0.3 * (port == GATEWAY))
    assert (rig.addresses(), socs(rig)) == ([1], [15 + address])
    await rig.set("sleep_delay", 9)
    sent = [open_text(each.frame) for each in rig.wire.heard if open_text(each.frame)]
    assert {at for _, at, command, _ in sent if command == 0xA8} == {address}
    assert (pack.memory[110], "is unavailable" in caplog.text) == (9, False)


async def test_a_write_does_not_reach_the_pack_at_address_0(rig):
    master, other = bank(1, 0, heeds_address=True, cabled=True)
    await set_up(rig, master, other)
    await rig.set("sleep_delay", 9)
    assert (master.memory[110], other.commands) == (9, [])
    for master.asleep, soc in ((True, "unavailable"), (False, 16)):
        await rig.wait(100)
        assert socs(rig) == [soc]


async def test_a_master_that_heeds_its_address_and_has_no_reply_for_all(rig):
    await set_up(rig, *bank(1, 2, 3, heeds_address=True, ignores_all=True))
    assert socs(rig) == [16, 17, 18]


@pytest.mark.parametrize("faults", [None, Faults(lost=7)])
async def test_a_pack_to_pack_jack_without_a_master(rig, faults):
    await set_up(rig, *bank(2, 3, 9, on_link=True), faults=faults)
    assert (rig.addresses(), socs(rig)) == ([2, 3, 9], [17, 18, 24])
    rig.wire.devices[0].asleep = True
    await rig.reload(60)
    assert socs(rig) == ["unavailable", 18, 24]
    rig.wire.devices += bank(14, on_link=True)
    assert [each.split()[0] for each in listed(await add_pack(rig, "search"))] == ["14"]


@pytest.mark.parametrize(("tail", "soh"), [(5, None), (9, None), (12, 99), (18, 99)])
async def test_a_tail_may_end_after_any_field(rig, tail, soh):
    await rig.start(*bank(1, tail=tail))
    rig.wire.devices[0].battery.soc = 16.4
    await rig.wait(310)
    # The capacities would give 16.4.
    assert (rig.value("soc"), rig.value("soh")) == (16, soh)


async def test_the_cells_of_an_active_balancer_and_further_faults(rig):
    packs = bank(1, 2, status_tail=bytes([0x31, 0, 0b10001, 0b10, 0]))
    await rig.start(*packs)
    assert rig.state("balancing", 1).attributes["cells"] == [1, 5, 10]
    for bit, key in ((3, "communication"), (6, "charge_limiter"), (7, "heater")):
        packs[1].pinned = {11: 1 << bit}
        await rig.wait(6)
        assert rig.state("problem", 1).attributes["active"] == [f"{key}_fault"]
        assert (rig.value(f"{key}_fault", 1), rig.value("problem", 0)) == ("on", "off")


async def test_a_write_that_changes_another_value_of_its_group(rig):
    [pack] = bank(1, newer_writes=True)
    await rig.start(pack, options=WRITES, wait=20)
    lines = rig.watch("logbook_entry")
    with refused("changed_others", "Charge overcurrent delay 1 s → 25 s"):
        await rig.set("charge_overcurrent_alarm", 90)
    assert [rig.value(f"charge_overcurrent_{k}") for k in ("alarm", "delay")] == [90, 25]
    assert [line["message"] for line in lines] == [
        "had Charge overcurrent alarm changed from 104 A to 90 A",
        "had Charge overcurrent delay changed from 1 s to 25 s",
    ]
    await rig.reload(20)
    with refused("newer_layout"):
        await rig.set("charge_overcurrent_alarm", 80)
    assert len(pack.commands) == 1


async def test_such_a_change_is_logged_even_if_the_pack_then_falls_silent(rig):
    [pack] = bank(1, newer_writes=True)
    await rig.start(pack, options=WRITES, wait=20)
    store, lines = pack.store, rig.watch("logbook_entry")
    pack.store = lambda *write: (store(*write), setattr(pack, "asleep", True))
    with refused("unconfirmed"):
        await rig.set("charge_overcurrent_alarm", 90)
    pack.asleep = False
    await rig.wait(60)
    assert lines[-1]["message"] == "had Charge overcurrent delay changed from 1 s to 25 s"


async def test_a_write_that_switches_its_protection_off(rig):
    [pack] = bank(1)
    await rig.start(pack, options=WRITES, wait=20)
    store = pack.store
    pack.store = lambda *write: (store(*write), pack.disabled.add(0xD1))
    with refused("changed_others", "on → off"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    assert rig.value("protection_disabled") == "on"


@pytest.mark.parametrize("from_the_start", [True, False])
async def test_no_group_is_sent_in_the_old_layout_to_a_newer_pack(rig, from_the_start):
    [pack] = bank(1, newer_writes=True, longer={0xDB} if from_the_start else set())
    await rig.start(pack, options=WRITES, wait=60)
    pack.longer = {0xDB}
    with refused("newer_layout", "vendor's tool"):
        await rig.set("charge_overcurrent_alarm", 90)
    assert pack.commands == []
    await rig.set("cell_overvoltage_alarm", 3.55)


@pytest.mark.parametrize("on", [True, False])
async def test_a_refused_switch_is_an_error_whatever_the_mosfet_s_state(rig, on):
    [pack] = bank(1, forced_off=set() if on else {0x9A})
    await rig.start(pack, options=WRITES)
    await rig.enable("charge_enabled")
    pack.unknown = {0x9A}
    with refused("switch_refused"):
        await rig.switch("charge_enabled", on=on)
