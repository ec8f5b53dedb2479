"""Listening beside an inverter."""

from dataclasses import replace

import pytest

from simulator.faults import Faults, every_fault
from simulator.frames import read_request
from simulator.packs import KINDS
from simulator.talkers import SAMPLE_POLLS, Inverter
from tests.derived.test_energy import kilowatt
from tests.rig import BUS, GATEWAY, PORT, steady
from tests.setup.flows import error, finish, listed, scan

from .test_faults import HARMFUL, HARMLESS, news, pack_of


def poll(wire, kind, *addresses, pause=0.3):
    return Inverter(wire, [(at, *each) for at in addresses for each in SAMPLE_POLLS[kind]], pause)


@pytest.mark.parametrize("port", [PORT, GATEWAY])
@pytest.mark.parametrize("kind", KINDS)
async def test_from_set_up_to_energy_without_a_byte(rig, kind, port):
    wire = rig.connect(kilowatt(kind, 1), kilowatt(kind, 2), port=port)
    inverter = poll(wire, kind, 1, 2, 3)
    await rig.wait(0.004)
    await finish(rig, await scan(rig, device=port, advanced={"listen_only": True}))
    assert [pack.data["protocol"] for pack in rig.entry.subentries.values()] == [kind] * 2
    await rig.wait(361)
    assert (rig.value("power"), rig.value("power", BUS), rig.value("soc", BUS)) == (
        -1000,
        -2000,
        60,
    )
    assert rig.value("energy_discharged", BUS) == pytest.approx(0.195, abs=0.006)
    assert not [entity for entity in rig.entities().values() if entity.domain == "button"]
    inverter.running = False
    await rig.wait(45 if kind in ("voltronic", "smg_bms") else 30)
    assert rig.is_blank()
    poll(wire, kind, 1, 2)
    await rig.wait(15)
    assert (rig.value("power"), wire.bytes_received) == (-1000, 0)


async def test_entities_follow_what_is_overheard(rig):
    await rig.start(steady("pace"), listen_only=True, wait=0)
    poll_basics = Inverter(rig.wire, [(1, 0, 8)], 1)
    await rig.wait(5)
    assert (rig.value("soc"), rig.value("problem")) == (60, None)
    poll_basics.running = False
    both = poll(rig.wire, "pace", 1)
    await rig.wait(5)
    assert (rig.value("problem"), rig.value("cell_voltage_1") > 3) == ("off", True)
    both.running = False
    Inverter(rig.wire, [(1, 0, 8)], 1)
    await rig.wait(30)
    assert [rig.value(key) for key in ("soc", "problem", "cell_voltage_1")] == [
        60,
        *["unavailable"] * 2,
    ]


async def test_a_slow_master_s_pace_is_learnt(rig):
    await rig.start(steady("pace"), listen_only=True, wait=0)
    Inverter(rig.wire, [(1, 0, 37)], 60)
    await rig.wait(65)
    changes = rig.watch()
    await rig.wait(600)
    assert (rig.value("soc"), news(rig, changes)) == (60, set())


async def test_an_inverter_that_asks_for_no_voltage(rig):
    wire = rig.connect(steady("voltronic"))
    Inverter(wire, [(1, 0x33, 1), (1, 0x70, 5)])
    assert listed(await scan(rig, device=PORT, advanced={"listen_only": True})) == [
        "1 (0x01) · Voltronic"
    ]


@pytest.mark.parametrize("form", ["standard", "bytes", "words"])
@pytest.mark.parametrize("soc", [1, 2, 8])
async def test_a_one_register_reply_has_the_shape_of_a_request(rig, form, soc):
    pack = steady("voltronic", soc=soc, current=0.1)
    pack.form, pack.pinned = form, {1: 1, 2: 2}
    await rig.start(pack, listen_only=True, faults=Faults(strays=1), wait=0)
    changes = rig.watch()
    Inverter(rig.wire, [(1, at, 1) for at in (1, 2, 0x30, 0x31, 0x32, 0x33, 0x70)])
    await rig.wait(60)
    shown = {
        key: {s for e, s in news(rig, changes) if e == rig.entity_id(key)}
        for key in ("soc", "current")
    }
    assert shown == {"soc": {str(soc)}, "current": {"0.1"}}


@pytest.mark.parametrize("fault", [*list(HARMLESS)[2:], *HARMFUL, "all"])
@pytest.mark.parametrize("kind", ["pace", "renogy", "single registers", "smg_bms"])
async def test_no_wrong_value_is_overheard(rig, kind, fault):
    await rig.start(pack_of(kind), listen_only=True, wait=0)
    poll(rig.wire, "voltronic" if kind == "single registers" else kind, 1, pause=0.55)
    await rig.wait(30)
    truth = {(state.entity_id, state.state) for state in rig.hass.states.async_all()}
    assert rig.value("current") == -12.3
    faults = every_fault(2, 12) if fault == "all" else (HARMLESS | HARMFUL)[fault]
    rig.wire.faults, changes = replace(faults), rig.watch()
    await rig.wait(300)
    allowed = set() if fault in HARMLESS else {"unavailable"}
    assert {state for _, state in news(rig, changes) - truth} <= allowed


async def test_smg_zeros_in_single_registers(rig):
    pack = steady("smg_bms", current=0)
    await rig.start(pack, listen_only=True, wait=0)
    poll(rig.wire, "smg_bms", 1)
    await rig.wait(30)
    assert (rig.value("current"), rig.value("soc")) == (0, 60)
    changes = rig.watch()
    for _ in range(12):
        pack.failing = not pack.failing
        await rig.wait(31.7)
    keys = ("soc", "cell_temperature_1", "charge_current_limit")
    shown = {
        state for entity_id, state in news(rig, changes) if entity_id in map(rig.entity_id, keys)
    }
    assert shown == {"60", "21.0", "80.0", "unavailable"}


@pytest.mark.parametrize(("port", "cut"), [(PORT, "unplug"), (GATEWAY, "restart")])
async def test_a_listener_finds_its_way_back(rig, port, cut):
    await rig.start(steady("pace"), port=port, listen_only=True, wait=0)
    poll(rig.wire, "pace", 1)
    await rig.wait(10)
    getattr(rig.port, cut)()
    rig.port.error = 2
    await rig.until(lambda: rig.value("soc") == "unavailable", 30)
    rig.port.error = None
    await rig.until(lambda: rig.value("soc") == 60, 30)
    assert rig.wire.bytes_received == 0


async def test_set_up_with_nothing_to_overhear(rig):
    wire = rig.connect(steady("pace"))
    fields = {"device": PORT, "advanced": {"listen_only": True}}
    assert error(await scan(rig, **fields)) == "nothing_overheard"
    wire.after(1, lambda: wire.send(read_request(9, 0, 8)))
    assert error(await scan(rig, **fields)) == "no_replies_overheard"
    Inverter(wire, [(1, 60, 20)])
    assert error(await scan(rig, **fields)) == "foreign_map"
    assert wire.bytes_received == 0


async def test_a_lone_reply_lives_no_longer_than_any_other(rig):
    await rig.start(steady("pace"), listen_only=True, wait=1)
    inverter = Inverter(rig.wire, [(1, 0, 37)], 5)
    await rig.until(lambda: rig.value("soc") == 60, 7)
    inverter.running = False
    assert await rig.until(lambda: rig.value("soc") == "unavailable", 27) > 20
