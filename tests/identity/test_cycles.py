"""A pack without a serial number is told from the one before by its cycles."""

import pytest

from tests.dialogs import text_of
from tests.rig import WRITES, refused, steady

NAMELESS = [("pace", 1), ("renogy", 48), ("pylontech", 2)]


async def replace(rig, pack, way="running"):
    old = rig.wire.devices[-1]
    if way != "at once":
        old.asleep = True
        await (rig.wait(60) if way == "running" else rig.reload(0))
    rig.wire.devices[-1], pack.asleep = pack, False
    await rig.wait(60)
    return old


@pytest.mark.parametrize("way", ["running", "stopped", "at once"])
@pytest.mark.parametrize(("kind", "address"), NAMELESS)
async def test_a_new_pack_of_the_same_model_is_asked_about(rig, kind, address, way):
    await rig.start(steady(kind, address, 0, cycles=640), wait=30)
    await replace(rig, steady(kind, address, 0, cycles=0), way)
    await rig.reload(30)
    step = await rig.repair("pack_changed")
    assert "- Cycles: 640 → 0" in text_of(step, issue="pack_changed")
    assert step["menu_options"] == ["new_pack", "same_pack"]
    await rig.answer(step, "new_pack")
    await rig.wait(60)
    assert (rig.issues(), rig.value("cycles")) == ({}, 0)


async def test_a_used_pack_in_the_place_of_a_young_one_is_asked_about(rig):
    await rig.start(steady("pace", 1, 0, cycles=12), options=WRITES)
    await replace(rig, steady("pace", 1, 0, cycles=640))
    await rig.reload(30)
    with refused("pack_in_doubt", "Repairs"):
        await rig.set("cell_overvoltage_protection", 3.75)
    await rig.repair("pack_changed", "same_pack")
    await rig.set("cell_overvoltage_protection", 3.75)
    assert (rig.issues(), rig.value("cell_overvoltage_protection")) == ({}, 3.75)


@pytest.mark.parametrize("way", ["running", "stopped"])
async def test_the_question_ends_when_the_old_pack_returns(rig, way):
    await rig.start(steady("pace", 1, 0, cycles=640))
    old = await replace(rig, steady("pace", 1, 0, cycles=0))
    assert rig.issue("pack_changed")
    old.battery.cycles += 1
    await replace(rig, old, way)
    assert rig.issues() == {}


async def test_cycles_that_grow_or_are_misread_once_raise_no_question(rig):
    await rig.start(pack := steady("pace", 1, 0, cycles=640))
    changes = rig.watch("repairs_issue_registry_updated")
    for pack.battery.cycles, seconds in ((641, 30), (0, 5), (641, 30), (642, 30)):
        await rig.wait(seconds)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    # It has worked for a year while Home Assistant was off.
    pack.battery.cycles = 990
    await rig.reload(60)
    assert changes == []


async def test_a_pack_with_a_serial_number_may_have_its_cycles_cleared(rig):
    await rig.start(pack := steady("pace", cycles=640))
    pack.battery.cycles = 0
    await rig.wait(60)
    assert rig.issues() == {}


@pytest.mark.parametrize("button", ["clear_history", "factory_reset"])
async def test_cycles_that_we_clear_raise_no_question_even_late(rig, button):
    await rig.start(pack := steady("renogy", 48, 0, cycles=640), options=WRITES)
    await rig.enable(button)
    await rig.press(button)
    await rig.reload(30)
    pack.battery.cycles = 0
    await rig.wait(60)
    assert (rig.issues(), rig.value("cycles")) == ({}, 0)
