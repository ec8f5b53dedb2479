"""No scale is guessed."""

from dataclasses import replace

import pytest

from custom_components.rs485_bms.bms.identity.counted_charge import ChargeCounter
from custom_components.rs485_bms.bms.model.profile import Counts
from tests.dialogs import text_of
from tests.rig import BUS
from tests.setup.flows import submit, suggested

from .stacks import AMPERE_HOURS, listen, poll, shown, stack


def choices(step):
    return {
        key.schema: [option["label"] for option in field.config["options"]]
        for key, field in step["data_schema"].schema.items()
        if key.schema.endswith("scale")
    }


def currents(changes, rig, pack=0):
    entity_id = rig.entity_id("current", pack)
    states = {e["new_state"].state for e in changes if e["entity_id"] == entity_id}
    return {float(state) for state in states - {"unavailable", "unknown"}}


async def test_an_unknown_make_shows_what_proves_itself(rig):
    step = await poll(rig, *stack("dyness_b4850", 2, 3), wait=120)
    assert (shown(rig), shown(rig, BUS), "Repairs" in text_of(step)) == ({}, {}, True)
    assert (rig.value("soc"), rig.value("cell_voltage_15") > 3, rig.value("voltage") > 45) == (
        58,
        True,
        True,
    )
    step = await rig.repair("unknown_scale")
    assert choices(step) == {
        "current_scale": [
            "-12.3 A · -605 W (100 mA)",
            "-1.23 A · -61 W (10 mA)",
            "-0.12 A · -6 W (1 mA)",
        ],
        "capacity_scale": ["29 / 50 Ah (1 mAh)", "290 / 500 Ah (10 mAh)"],
    }
    step = await rig.answer(step, {})
    assert (step["errors"], shown(rig)) == ({"base": "no_choice"}, {})
    await rig.answer(step, {"current_scale": "0.1", "capacity_scale": "0.001"})
    await rig.wait(70)
    assert (rig.value("current"), rig.value("full_capacity"), shown(rig, 1)) == (-12.3, 50, {})
    assert (rig.issue("unknown_scale", 0), bool(rig.issue("unknown_scale", 1))) == (None, True)
    assert rig.value("power", BUS) is None
    assert rig.state("energy_discharged", BUS).attributes["missing"] == ["Pylontech 3"]


async def test_the_question_while_the_pack_is_away(rig):
    await poll(rig, *stack("wattcycle"), wait=60)
    step = await rig.repair("unknown_scale")
    rig.wire.devices[0].asleep = True
    await rig.wait(60)
    step = await rig.answer(step, {})
    assert (step["type"], shown(rig)) == ("abort", {})


async def test_one_answer_for_the_whole_stack(rig):
    await poll(rig, *stack("wattcycle", 2, 3, 4), wait=60)
    step = await rig.repair("unknown_scale")
    assert list(choices(step)) == ["current_scale"]
    await rig.answer(step, {"current_scale": "0.01", "like_packs": True})
    await rig.wait(60)
    assert (rig.value("current", BUS), rig.value("full_capacity", BUS), rig.issues()) == (
        -36.9,
        300,
        {},
    )
    assert {pack.data["current_scale"] for pack in rig.entry.subentries.values()} == {0.01}


async def test_half_an_answer_leaves_the_rest_open(rig):
    await poll(rig, *stack("dyness_b4850", current=0), wait=60)
    step = await rig.repair("unknown_scale")
    assert "No current flows" in text_of(step, issue="unknown_scale")
    await rig.answer(step, {"capacity_scale": "0.001"})
    await rig.wait(30)
    assert (shown(rig).keys(), bool(rig.issue("unknown_scale"))) == (set(AMPERE_HOURS), True)


@pytest.mark.parametrize("inverter", [None, "pack_by_pack"])
@pytest.mark.parametrize(
    ("make", "traits"),
    [
        ("wattcycle", {}),
        ("wattcycle", {"amperes": 0.001}),
        ("dyness_b4850", {}),
        ("dyness_b4850", {"gauge_step": 0.01}),
        ("dyness_powerhaus", {}),
    ],
    ids=str,
)
async def test_the_counted_charge_proves_a_scale(rig, make, traits, inverter):
    packs = stack(make, 2, 3, 4, frozen=False)
    for pack in packs:
        pack.make = replace(pack.make, **traits)
    changes = rig.watch()
    await (listen(rig, inverter, *packs) if inverter else poll(rig, *packs))
    await rig.until(lambda: rig.value("current", BUS) == -36.9, 1500)
    assert 58 - packs[0].battery.soc < 6
    await rig.wait(5)
    assert (rig.value("full_capacity"), rig.issues()) == (packs[0].battery.capacity, {})
    await rig.reload(20)
    assert (currents(changes, rig), rig.value("current")) == ({-12.3}, -12.3)


async def test_counting_cannot_tell_pace_from_a_small_pack(rig):
    await listen(rig, "axpert_vm3", *stack("pace", frozen=False, current=-90), wait=900)
    assert shown(rig) == {}
    await rig.repair("unknown_scale", {"capacity_scale": "0.01"})
    assert (rig.value("current"), rig.value("full_capacity"), rig.issues()) == (-90, 280, {})


@pytest.mark.parametrize(("seconds", "ratio"), [(1700, 10), (2000, None), (3800, None)])
def test_a_gauge_that_steps_seldom_proves_nothing_wrong(seconds, ratio):
    counter = ChargeCounter()
    # At 0.1 A and 10 mAh a count, 1 % of 50 Ah takes so many seconds.
    for now in range(0, 10 * seconds, 2):
        counts = Counts(-18000 / seconds, 4000 - 50 * (now // seconds), 5000)
        counter.see(counts, now, {0.1, 1, 10, 100}, None, is_overheard=True)
    assert (counter.proof and counter.proof.ratio) == ratio


@pytest.mark.parametrize("phase", [0, 0.5, 2.5])
async def test_pulses_in_step_with_the_polls_prove_nothing_wrong(rig, phase):
    packs = stack(
        "wattcycle", frozen=False, load=lambda time: -200 if (time + phase) % 5 < 0.5 else -2.2
    )
    changes = rig.watch()
    await poll(rig, *packs, wait=3000)
    assert currents(changes, rig) <= {-200, -2.2}


async def test_an_emulator_that_borrows_the_name(rig):
    packs = stack("us2000", frozen=False, capacity=280, current=-90)
    packs[0].make = replace(packs[0].make, ampere_hours=0.01, gauge_step=0)
    await poll(rig, *packs)
    await rig.until(lambda: rig.issue("unknown_scale"), 600)
    await rig.reload(30)
    assert shown(rig, keys=("current", *AMPERE_HOURS)) == {}
    await rig.repair("unknown_scale", {"current_scale": "0.1", "capacity_scale": "0.01"})
    await rig.wait(300)
    assert (rig.value("current"), rig.value("full_capacity"), rig.issues()) == (-90, 280, {})


@pytest.mark.parametrize(("answer", "amperes"), [("0.01", -30), ("0.1", -300)])
async def test_a_wrong_answer_is_questioned_once(rig, answer, amperes):
    packs = stack("wattcycle", frozen=False, current=-30, soc=95)
    await rig.start(*packs, packs={0: {"current_scale": 0.1}})
    await rig.until(lambda: rig.issue("unknown_scale"), 600)
    step = await rig.repair("unknown_scale")
    assert "read 300 A" in text_of(step, issue="unknown_scale")
    await rig.answer(step, {"current_scale": answer})
    await rig.wait(600)
    assert (rig.value("current"), rig.issues()) == (amperes, {})


@pytest.mark.parametrize("way", ["running", "stopped"])
@pytest.mark.parametrize("serial", [0, 9])
async def test_another_make_does_not_inherit_a_scale(rig, way, serial):
    [old], [new] = stack("us3000c", capacity=100, cell_count=16), stack("wattcycle", current=-5)
    new.make = replace(new.make, commands=old.make.commands, maker="WattCycle")
    old.serial, new.serial = serial and 1, serial
    await rig.start(old, wait=30)
    changes, old.asleep = rig.watch(), True
    await (rig.wait(60) if way == "running" else rig.reload(0))
    rig.wire.devices[0] = new
    await rig.wait(60)
    assert (currents(changes, rig), rig.value("soc")) == (set(), 58)


async def test_a_listener_notices_a_pack_of_another_size(rig):
    await listen(rig, "axpert_vm3", *stack("dyness_b4850", frozen=False, current=-25), wait=400)
    assert rig.value("current") == -25
    changes = rig.watch()
    rig.wire.devices[:] = stack("wattcycle", cell_count=15, current=-5)
    await rig.wait(60)
    assert (currents(changes, rig), bool(rig.issue("unknown_scale"))) == (set(), True)


async def test_an_ignored_question_stays_ignored(rig):
    await poll(rig, *stack("jk"), wait=60)
    changes = rig.watch("repairs_issue_registry_updated")
    await rig.reload(60)
    assert ([e for e in changes if e["action"] == "remove"], bool(rig.issues())) == ([], True)


async def test_an_answer_does_not_hold_for_the_other_protocol(rig):
    await poll(rig, *stack("dyness_powerbrick"), wait=60)
    await rig.repair("unknown_scale", {"current_scale": "0.1"})
    flows, entry = rig.hass.config_entries.subentries, (rig.entry.entry_id, "pack")
    context = {"source": "reconfigure", "subentry_id": rig.owner(0)}
    step = await flows.async_init(entry, context=context)
    changes = rig.watch()
    await submit(flows, step, suggested(step["data_schema"]) | {"protocol": "pylontech_system"})
    await rig.wait(120)
    assert (currents(changes, rig) - {-12.3}, shown(rig, keys=["current", "power"])) == (set(), {})
    assert rig.issue("unknown_scale")


async def swap(rig, *packs):
    rig.wire.devices[0].asleep = True
    await rig.wait(60)
    changes, rig.wire.devices[:] = rig.watch(), packs
    await rig.wait(200)
    return currents(changes, rig)


async def test_an_answer_does_not_hold_for_a_pack_that_names_its_maker(rig):
    await poll(rig, *stack("wattcycle"))
    await rig.repair("unknown_scale", {"current_scale": "0.01"})
    assert await swap(rig, *stack("pace")) == {-12.3}
    await rig.reload(30)
    assert rig.value("current") == -12.3


async def test_an_answer_does_not_hold_for_a_pack_of_another_size(rig):
    await listen(rig, "axpert_vm3", *stack("dyness_b4850"))
    await rig.repair("unknown_scale", {"current_scale": "0.1", "capacity_scale": "0.001"})
    await rig.wait(10)
    assert await swap(rig, *stack("pace", capacity=100, cell_count=15)) == set()
    await rig.repair("unknown_scale", {"current_scale": "0.1", "capacity_scale": "0.01"})
    await rig.wait(10)
    assert rig.value("full_capacity") == 100


@pytest.mark.parametrize("cells", [15, 16])
async def test_a_pack_that_names_no_maker_does_not_inherit_one(rig, cells):
    await poll(rig, *stack("us3000c", capacity=100, cell_count=cells), wait=60)
    assert await swap(rig, *stack("wattcycle", current=-5)) == set()
    assert rig.value("soc") == 58


@pytest.mark.parametrize("capacities", [(50, 50), (50, 36)], ids=str)
@pytest.mark.parametrize("known_by", ["answer", "counting"])
@pytest.mark.parametrize("way", ["running", "stopped"])
async def test_packs_that_exchange_places_keep_their_scales(rig, capacities, known_by, way):
    packs = stack("dyness_b4850", 2, 3, frozen=known_by == "answer")
    for pack, capacity in zip(packs, capacities, strict=True):
        pack.battery.capacity = capacity
    await poll(rig, *packs, wait=60)
    if known_by == "answer":
        scales = {"current_scale": "0.1", "capacity_scale": "0.001", "like_packs": True}
        await rig.repair("unknown_scale", scales)
    await rig.until(lambda: rig.value("current", BUS) == -24.6, 900)
    for pack in packs:
        pack.battery.frozen, pack.asleep = True, True
    await (rig.wait(60) if way == "running" else rig.reload(0))
    rig.swap()
    for pack in packs:
        pack.asleep = False
    await rig.wait(90)
    assert [rig.value("full_capacity", n) for n in (1, 0)] == [*capacities]
    await rig.repair("pack_changed", "follow")
    await rig.wait(60)
    assert [rig.value("full_capacity", n) for n in (0, 1)] == [*capacities]
    assert (rig.value("current", BUS), rig.issues()) == (-24.6, {})


@pytest.mark.parametrize("way", ["running", "stopped"])
@pytest.mark.parametrize("capacity", [30, 37, 64])
async def test_a_pack_that_relearns_its_capacity_keeps_its_answer(rig, capacity, way):
    [pack] = stack("dyness_b4850")
    await poll(rig, pack, wait=60)
    await rig.repair("unknown_scale", {"current_scale": "0.1", "capacity_scale": "0.001"})
    await rig.wait(30)
    pack.battery.capacity = capacity
    await (rig.wait(60) if way == "running" else rig.reload(60))
    assert (rig.value("current"), rig.value("full_capacity"), rig.issues()) == (-12.3, capacity, {})
    await rig.reload(30)
    assert rig.value("current") == -12.3


async def catch_up(rig, battery, points):
    """Let a gauge gain ten times as fast as the current explains."""
    battery.gauge_gain, goal = 10, battery.soc + points
    await rig.until(lambda: battery.soc >= goal, 900)
    battery.gauge_gain = 1


@pytest.mark.parametrize("make", ["wattcycle", "dyness_b4850", "us3000c"])
@pytest.mark.parametrize("soc", [50, 86])
async def test_a_gauge_that_catches_up_overturns_no_scale(rig, make, soc):
    [pack] = stack(make, frozen=False, current=20, soc=soc)
    await poll(rig, pack)
    await rig.until(lambda: pack.battery.soc >= soc + 7, 3600)
    assert rig.value("current") == 20
    changes = rig.watch()
    pack.battery.current = 4
    await catch_up(rig, pack.battery, 6)
    pack.battery.current = -20
    await rig.wait(900)
    assert (currents(changes, rig), rig.value("current"), rig.issues()) == ({4, -20}, -20, {})
    await rig.reload(30)
    assert rig.value("current") == -20


@pytest.mark.parametrize(("answer", "amperes"), [("0.01", 20), ("0.1", 200)])
async def test_counting_that_contradicts_itself_withholds_and_asks(rig, answer, amperes):
    [pack] = stack("wattcycle", frozen=False, current=20, soc=12, capacity=400)
    await rig.start(pack, options={"scan_interval": 20})
    await rig.until(lambda: rig.value("current") == 20, 3600)
    await rig.wait(3600)
    changes, pack.battery.gauge_gain = rig.watch(), 10
    await rig.until(lambda: rig.issue("unknown_scale"), 900)
    await rig.wait(120)
    assert (currents(changes, rig), shown(rig, keys=["current", "power"])) == (set(), {})
    step = await rig.repair("unknown_scale")
    assert "read 20 A" in text_of(step, issue="unknown_scale")
    await rig.answer(step, {"current_scale": answer})
    await rig.wait(300)
    assert (rig.value("current"), rig.issues()) == (amperes, {})


async def test_a_gauge_that_catches_up_at_the_end_of_a_charge_proves_no_scale(rig):
    [pack] = stack("wattcycle", frozen=False, current=4, soc=94)
    changes = rig.watch()
    await poll(rig, pack)
    await catch_up(rig, pack.battery, 5.5)
    assert currents(changes, rig) == set()
