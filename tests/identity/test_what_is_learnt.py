"""What is learnt of one pack is not applied to the next: scale, cell count and energy."""

import pytest

from simulator.battery import Battery
from simulator.packs import Renogy
from simulator.showroom import history
from simulator.talkers import Inverter
from tests.dialogs import text_of
from tests.rig import BUS, GATEWAY, WRITES, steady


def renogy(step=0.01, serial=1, **battery):
    return Renogy(48, Battery(cell_count=4, soc=95, **battery), serial, current_step=step)


@pytest.mark.parametrize("phase", [0, 2, 5, 9, 13])
@pytest.mark.parametrize("base", [2, 20])
async def test_a_pulsed_load_is_no_wrong_scale(rig, phase, base):
    pack = renogy(capacity=200, load=lambda time: -150 if (time + phase) % 15 < 4 else -base)
    raised = rig.watch("repairs_issue_registry_updated")
    await rig.start(pack, options={"scan_interval": 15}, wait=1800)
    assert (raised, pack.battery.soc < 90) == ([], True)


@pytest.mark.parametrize("interval", [5, 15])
@pytest.mark.parametrize("load", [None, lambda time: -150 if time % 15 < 4 else -20])
async def test_a_wrong_scale_is_found_under_any_load(rig, interval, load):
    await rig.start(renogy(0.1, current=-30, load=load), options={"scan_interval": interval})
    await rig.until(lambda: rig.issue("current_scale"), 900)
    await rig.repair("current_scale", {})
    assert rig.value("current") in (-20, -30, -150)


async def test_the_owner_can_keep_the_scale_against_the_gauge(rig):
    await rig.start(renogy(0.1, current=-30))
    await rig.until(lambda: rig.issue("current_scale"), 300)
    await rig.repair("current_scale", {"current_scale": "0.01"})
    await rig.reload(600)
    assert (rig.value("current"), rig.issues()) == (-3, {})


@pytest.mark.parametrize("way", ["after a pause", "while stopped"])
@pytest.mark.parametrize("serial", [2, 0])
async def test_a_new_renogy_does_not_inherit_the_old_one_s_scale(rig, serial, way):
    old = renogy(0.1, current=-3, frozen=True)
    await rig.start(old, packs={0: {"current_scale": 0.1}})
    assert rig.value("current") == -3
    changes, old.asleep = rig.watch(), True
    await (rig.wait(60) if way == "after a pause" else rig.reload(0))
    rig.wire.devices[0] = renogy(serial=serial, current=-5, frozen=True)
    await rig.wait(30)
    await rig.repair("pack_changed", "new_pack")
    shown = {e["new_state"].state for e in changes if e["entity_id"] == rig.entity_id("current")}
    assert shown - {"unavailable", "unknown"} == {"-5.0"}
    assert rig.entry.subentries[rig.owner()].data["current_scale"] == "auto"
    rig.wire.devices[0], old.asleep = old, False
    await rig.reload()
    await rig.repair("pack_changed", "new_pack")
    assert rig.value("current") == -3


async def fetch_log(rig):
    await rig.press("fetch_log")
    await rig.wait(20)
    return (await rig.act("get_log"))["records"]


async def test_log_records_keep_the_cell_count_of_their_pack(rig):
    old, new = steady("pace", cell_count=15), steady("pace", serial=9)
    old.log, new.log = history(old, 2), history(new, 5)[2:]
    await rig.start(old, options=WRITES)
    await fetch_log(rig)
    rig.wire.devices[0] = new
    await rig.wait(20)
    await rig.repair("pack_changed", "new_pack")
    records = await fetch_log(rig)
    assert [len(each["cell_voltages"]) for each in records] == [16, 16, 16, 15, 15]
    assert min(each["cell_voltage_min"] for each in records) > 2.5


async def test_an_ascii_record_of_18_cells(rig):
    pack = steady("pace_ascii", cell_count=18, forced={17: 3.317, 18: 3.318})
    pack.log = [pack.record(pack.local_time(), pack.battery.measure(0))]
    await rig.start(pack, options=WRITES, wait=20)
    [record] = await fetch_log(rig)
    assert (len(record["cell_voltages"]), record["cell_voltages"][16:]) == (18, [3.317, 3.318])
    assert record["cell_temperature_max"] == 22.2


@pytest.mark.parametrize("alike", [False, True])
async def test_boards_that_number_themselves(rig, alike):
    packs = [
        steady("pace_ascii", n, current=-20, frozen=False, cycles=42 if alike else 40 + 3 * n)
        for n in (1, 2, 3)
    ]
    packs[0].numbers_packs = True
    await rig.start(*packs, wait=60)
    packs[1].asleep, packs[1].battery.current = True, 0
    await rig.wait(60)
    if not alike:
        step = await rig.repair("pack_changed", pack=1)
        assert "the pack that was at address 3" in text_of(step, issue="pack_changed")
    assert rig.value("current", 2) == "unavailable"
    await rig.wait(3000)
    packs[1].battery.advance(rig.hass.loop.time())
    packs[1].asleep = False
    await rig.wait(130)
    assert (rig.issues(), [rig.value("current", n) for n in range(3)]) == ({}, [-20, 0, -20])
    true = sum(pack.battery.discharged for pack in packs)
    assert rig.value("energy_discharged", BUS) == pytest.approx(true, rel=0.04)


async def test_devices_that_followed_a_move_up_can_follow_back(rig):
    packs = [steady("pace_ascii", n, soc=20 * n, cycles=40 + 3 * n) for n in (1, 2, 3)]
    packs[0].numbers_packs = True
    await rig.start(*packs, wait=60)
    for asleep, socs in ((True, [20, "unavailable", 60]), (False, [20, 40, 60])):
        packs[1].asleep = asleep
        await rig.wait(600)
        await rig.repair("pack_changed", "follow", pack=1)
        await rig.wait(20)
        assert ([rig.value("soc", n) for n in range(3)], rig.issues()) == (socs, {})


async def test_a_scale_that_is_set_before_the_new_pack_is_connected(rig):
    await rig.start(old := renogy(current=-3, frozen=True))
    rig.wire.devices.clear()
    await rig.change_pack(current_scale="0.1")
    await rig.reload()
    for pack, amperes in ((renogy(0.1, 2, current=-30, frozen=True), -30), (old, -3)):
        rig.wire.devices[:] = [pack]
        await rig.reload(30)
        await rig.repair("pack_changed", "new_pack")
        assert rig.value("current") == amperes


async def test_a_listener_claims_no_serial_number_that_it_has_not_heard(rig):
    await rig.start(steady("pace"))
    rig.hass.config_entries.async_update_entry(
        rig.entry, data={**rig.entry.data, "listen_only": True}
    )
    await rig.wait(5)
    rig.wire.devices[0] = steady("pace", serial=9, capacity=280)
    Inverter(rig.wire, [(1, 0, 37)], 1)
    await rig.wait(10)
    step = await rig.repair("pack_changed")
    assert step["menu_options"] == ["new_pack", "same_pack"]
    assert step["description_placeholders"]["differences"] == "- Design capacity: 100 → 280"


async def test_a_wrong_current_scale_is_proven_through_a_slow_gateway(rig):
    pack = steady("renogy", 48, current=-90, frozen=False)
    pack.pinned = {5042: -900 & 0xFFFF}
    await rig.start(pack, port=GATEWAY, habits={"delay": 0.9}, wait=1)
    await rig.until(lambda: "current_scale" in rig.issues(), 150)
