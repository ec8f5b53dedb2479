"""A pack of another chemistry than the chosen one, and one that only looks like that."""

import pytest

from tests.dialogs import text_of
from tests.rig import PORT, WRITES, refused, steady
from tests.setup.flows import finish, listed, scan


def all_cells(volts, count=16):
    return dict.fromkeys(range(1, count + 1), volts)


def nmc_cells_only():
    pack = steady("pace", cell_count=14, forced=dict.fromkeys(range(1, 15), 4.05))
    pack.missing = set(range(60, 115))
    return pack


@pytest.mark.parametrize(
    ("pack", "chemistry"),
    [
        (nmc_cells_only, "nmc"),
        (lambda: steady("pace", cell_count=14, chemistry="nmc", soc=10), "nmc"),
        (lambda: steady("renogy", chemistry="nmc", soc=90), "nmc"),
        (lambda: steady("pace", forced={3: 4.3}), "lfp"),
        (lambda: steady("pace", forced=dict.fromkeys(range(1, 17), 3.65), soc=100), "lfp"),
    ],
)
async def test_set_up_chooses_the_chemistry(rig, pack, chemistry):
    rig.connect(pack())
    step = await scan(rig, device=PORT, addresses="1")
    assert listed(step)[0].endswith("NMC") == (chemistry == "nmc")
    await finish(rig, step)
    assert rig.entry.subentries[rig.owner()].data["chemistry"] == chemistry
    await rig.wait(60)
    assert rig.issues() == {}


@pytest.mark.parametrize("soc", [10, 90], ids=["by its limits", "by its cells too"])
async def test_an_nmc_pack_that_was_set_up_as_lfp(rig, soc):
    pack = steady("pace", cell_count=14, chemistry="nmc", soc=soc)
    await rig.start(pack, options=WRITES, packs={0: {"chemistry": "lfp"}})
    with refused("wrong_chemistry", "as LFP", "show NMC"):
        await rig.set("cell_undervoltage_protection", 2.2)
    if soc == 90:
        step = await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
        assert step["errors"] == {"base": "cells_too_high"}
    await rig.repair("wrong_chemistry", {})
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_undervoltage_protection": 2.2})
    await rig.set("cell_undervoltage_protection", 3)
    assert (pack.writes, rig.issues()) == ([(0x10, 73, (3000,))], {})


@pytest.mark.parametrize("serial", [1, 9])
async def test_lfp_in_the_place_of_nmc_does_not_inherit_its_first_values(rig, serial):
    await rig.start(steady("pace", cell_count=15, chemistry="nmc"), options=WRITES)
    await rig.set("discharge_overcurrent_fast_protection", 120)
    pack = rig.wire.devices[0] = steady("pace", 1, serial, cell_count=15)
    high = {"cell_overvoltage_protection": 4.25}
    if serial == 9:
        await rig.wait(310)
        await rig.repair("pack_changed", "new_pack")
    with refused("wrong_chemistry"):
        await rig.act("restore_settings", settings=high)
    await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings=high)
    assert pack.writes == []


async def test_the_owner_can_overrule_limits_that_were_set_wrongly(rig):
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    pack.memory |= {64: 4200, 65: 4250}
    await rig.until(lambda: rig.issue("wrong_chemistry"), 310)
    await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
    await rig.reload()
    await rig.scene(cell_overvoltage_alarm=3.6, cell_overvoltage_protection=3.7)
    assert (pack.memory[65], rig.issues()) == (3700, {})
    pack.memory |= {64: 4200, 65: 4250}
    await rig.until(lambda: rig.issue("wrong_chemistry"), 310)
    pack.asleep = True
    await rig.wait(30)
    assert (await rig.repair("wrong_chemistry"))["reason"] == "no_answer"


async def test_one_runaway_cell_is_no_other_chemistry(rig):
    pack = steady("pace", forced={3: 4.3})
    await rig.start(pack, options=WRITES, wait=60)
    await rig.set("sleep_delay", 9)
    assert rig.issues() == {}


@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
@pytest.mark.parametrize("from_the_start", [False, True])
async def test_an_overcharged_lfp_pack_with_lfp_limits_stays_lfp(rig, kind, from_the_start):
    pack = steady(kind, soc=100, forced=all_cells(3.85) if from_the_start else {})
    await rig.start(pack, options=WRITES, wait=30)
    pack.battery.forced = all_cells(3.85)
    await rig.wait(400)
    assert rig.issues() == {}
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 4.2})
    await rig.set("cell_overvoltage_protection", 3.65)
    assert pack.memory[65] == 3650


async def test_an_empty_nmc_pack_with_a_drifted_gauge_stays_nmc(rig):
    pack = steady("pace", cell_count=14, chemistry="nmc", soc=70, forced=all_cells(3.3, 14))
    await rig.start(pack, options=WRITES, wait=400)
    assert rig.issues() == {}
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_undervoltage_protection": 2.2})


@pytest.mark.parametrize(
    ("chemistry", "volts", "shown"), [("lfp", 3.85, "NMC"), ("nmc", 3.3, "LFP")]
)
async def test_a_sign_alone_asks_and_preselects_nothing(rig, chemistry, volts, shown):
    pack = steady("pace", cell_count=14, chemistry=chemistry, soc=70, forced=all_cells(volts, 14))
    pack.missing = set(range(60, 115))
    await rig.start(pack, options=WRITES, wait=60)
    step = await rig.repair("wrong_chemistry", {})
    assert (step["errors"], step["description_placeholders"]["shown"]) == (
        {"base": "no_choice"},
        shown,
    )
    assert f"{volts} V" in text_of(step, issue="wrong_chemistry")
    assert rig.entry.subentries[rig.owner()].data["chemistry"] == chemistry
    await rig.repair("wrong_chemistry", {"chemistry": chemistry})
    await rig.reload(60)
    assert rig.issues() == {}


async def test_lfp_cells_under_limits_that_were_set_for_nmc_can_only_be_tightened(rig):
    pack = steady("pace", soc=100, forced=all_cells(3.85))
    pack.memory |= {64: 4200, 65: 4250, 66: 4100}
    await rig.start(pack, options=WRITES, wait=30)
    with refused("wrong_chemistry", "Repairs"):
        await rig.set("sleep_delay", 9)
    await rig.scene(
        cell_overvoltage_alarm=3.6, cell_overvoltage_protection=3.65, cell_overvoltage_release=3.4
    )
    assert [pack.memory[at] for at in (64, 65, 66)] == [3600, 3650, 3400]
    await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 4.25})


async def test_the_answer_is_not_given_to_a_pack_that_came_meanwhile(rig):
    pack = steady("pace", cell_count=14, chemistry="nmc")
    await rig.start(pack, packs={0: {"chemistry": "lfp"}})
    step = await rig.repair("wrong_chemistry")
    rig.wire.devices[0] = steady("pace", serial=9)
    await rig.wait(20)
    step = await rig.answer(step, {"chemistry": "nmc"})
    assert (step["reason"], rig.entry.subentries[rig.owner()].data["chemistry"]) == (
        "pack_changed",
        "lfp",
    )


@pytest.mark.parametrize("limits", [(3800, 3900, 3600), (3700, 3950, 3500)])
async def test_lfp_with_lax_limits_does_not_inherit_nmc(rig, limits):
    await rig.start(steady("pace", cell_count=14, chemistry="nmc"), options=WRITES)
    pack = rig.wire.devices[0] = steady("pace", serial=9, soc=30)
    pack.memory |= dict(enumerate(limits, 64))
    await rig.wait(20)
    await rig.repair("pack_changed", "new_pack")
    with refused("wrong_chemistry"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 4.2})
