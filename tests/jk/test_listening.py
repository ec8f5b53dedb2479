"""Listening to a JK bank on its pack-to-pack jack."""

import pytest

from simulator.faults import Faults, every_fault
from tests.rig import BUS, GATEWAY, PORT
from tests.setup.flows import add_pack, error, finish, listed, offer, scan, submit

from .banks import connect_bank, jk, listen_to_bank


@pytest.mark.parametrize("port", [PORT, GATEWAY])
@pytest.mark.parametrize("phase", [0.1, 0.4, 0.8])
@pytest.mark.parametrize("round_time", [4.4, 9, 15])
async def test_from_the_port_alone_to_every_pack_without_a_byte(rig, round_time, phase, port):
    connect_bank(rig, (1, 7, 15), round_time, port=port)
    await rig.wait(phase * round_time)
    step = await scan(rig, device=port)
    assert offer(step) == "command_master"
    fields = {"device": port, "advanced": {"listen_only": True}}
    await finish(rig, await submit(rig.hass.config_entries.flow, step, fields))
    await rig.wait(130)
    assert (rig.addresses(), rig.wire.bytes_received, rig.issues()) == ([0, 1, 7, 15], 0, {})
    assert [rig.value("soc", n) for n in range(4)] == [40, 41, 47, 55]
    assert (rig.value("current", BUS), rig.value("cell_overvoltage_protection")) == (-27, 3.65)
    assert rig.value("energy_discharged", BUS) > 0


@pytest.mark.parametrize("protocol", ["auto", "jk"])
async def test_listen_only_finds_the_baud_rate_and_a_lone_master(rig, protocol):
    connect_bank(rig, (), 15)
    await rig.wait(2)
    await finish(
        rig, await scan(rig, device=PORT, protocol=protocol, advanced={"listen_only": True})
    )
    assert (rig.addresses(), rig.entry.data["baudrate"]) == ([0], 115200)


@pytest.mark.parametrize("faults", [Faults(), Faults(flipped=5), Faults(strays=1, pieces=2)])
async def test_no_value_flickers_between_slow_rounds(rig, faults):
    changes = rig.watch()
    await listen_to_bank(rig, (1, 7), 15, faults=faults, wait=600)
    assert [rig.value("soc", n) for n in range(3)] == [40, 41, 47]
    gone = [
        e["entity_id"] for e in changes if e["old_state"] and e["new_state"].state == "unavailable"
    ]
    assert gone == []


@pytest.mark.parametrize("seed", [1, 2])
async def test_no_pack_gets_another_s_values_and_none_is_invented(rig, seed):
    changes = rig.watch()
    await listen_to_bank(rig, (1, 2, 3), 4.4, faults=every_fault(seed, 5), wait=900)
    for n in range(4):
        seen = {e["new_state"].state for e in changes if e["entity_id"] == rig.entity_id("soc", n)}
        assert seen - {"unavailable"} == {str(40 + n)}
    assert error(await add_pack(rig, "search")) == "no_new_packs"


async def test_a_pack_goes_and_another_is_added(rig):
    packs = await listen_to_bank(rig)
    packs[1].asleep = True
    rig.wire.devices.append(jk(12))
    await rig.until(lambda: rig.value("soc", 1) == "unavailable", 50)
    assert (rig.value("soc", 0), rig.value("packs_online", BUS)) == (40, 2)
    assert listed(await add_pack(rig, "search"))[0].startswith("12 ")


async def test_a_limit_that_the_owner_changes_in_the_app_is_no_other_pack(rig):
    packs = await listen_to_bank(rig)
    packs[1].charge_limit = 60
    await rig.wait(60)
    assert (rig.value("charge_overcurrent_protection", 1), rig.issues()) == (60, {})


async def test_a_failed_protection_is_noticed_when_only_listening(rig):
    packs = await listen_to_bank(rig, (1,), 15)
    packs[0].discharge_switch, packs[0].battery.current = False, -30
    await rig.until(lambda: rig.value("advice") == "on", 75)
