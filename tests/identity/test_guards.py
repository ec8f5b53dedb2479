"""A guard is as strong as the harm that its write can do, and no stronger."""

import asyncio

import pytest

from tests.rig import WRITES, refused, steady

from .test_chemistry import all_cells


@pytest.fixture
async def pack(rig):
    await rig.start(pack := steady("pace_ascii", current=5), options=WRITES, wait=20)
    await rig.enable("charge_enabled")
    return pack


def broken_sense_wire(pack):
    pack.battery.voltage = 52.8
    pack.battery.forced = {7: 0}


def nonsense_cells(pack):
    pack.battery.voltage = 52.8
    pack.battery.forced = {3: 0, 7: 0, 9: 1}


def overcharged(pack):
    pack.battery.forced = all_cells(3.85)


def nmc_limits(pack):
    pack.memory |= {64: 4200, 65: 4250}


def other_design_capacity(pack):
    pack.battery.design_capacity = 105


TROUBLES = {
    # What refuses tightening, and what refuses all else.
    broken_sense_wire: (None, None),
    overcharged: (None, None),
    nonsense_cells: ("map_unverified", "map_unverified"),
    nmc_limits: (None, "wrong_chemistry"),
    other_design_capacity: (None, "pack_in_doubt"),
}


@pytest.mark.parametrize("trouble", TROUBLES)
async def test_what_each_write_needs(rig, pack, trouble):
    trouble(pack)
    await rig.wait(320)
    await rig.switch("charge_enabled", on=False)
    assert pack.forced_off == {0x9A}
    tightening = (
        lambda: rig.set("charge_overcurrent_alarm", 90),
        lambda: rig.press("sync_clock"),
    )
    others = (
        lambda: rig.set("charge_overtemperature_alarm", 53),
        lambda: rig.switch("charge_enabled", on=True),
    )
    for writes, refusal in zip((tightening, others), TROUBLES[trouble], strict=True):
        for write in writes:
            before = len(pack.commands)
            if refusal:
                with refused(refusal):
                    await write()
            else:
                await write()
            assert len(pack.commands) - before == (not refusal)


async def test_another_pack_is_not_even_switched_off(rig, pack):
    other = rig.wire.devices[0] = steady("pace_ascii", serial=9, current=5)
    with refused("pack_changed"):
        await rig.switch("charge_enabled", on=False)
    assert other.commands == []


async def test_switching_off_waits_neither_for_a_restore_nor_for_ignored_commands(rig, pack, clock):
    lower = {"sleep_delay": 9, "low_soc_alarm": 10, "charge_overcurrent_alarm": 90}
    restore = asyncio.create_task(rig.act("restore_settings", settings=lower))
    await rig.wait(1)
    await rig.switch("charge_enabled", on=False)
    assert (pack.forced_off, restore.done()) == ({0x9A}, False)
    await restore
    pack.forced_off, pack.mute, pack.unknown = set(), True, {0xC1, 0xC2, *range(0xD0, 0xE8)}
    await rig.wait(10)
    began = clock()
    await rig.switch("charge_enabled", on=False)
    assert (pack.forced_off, clock() - began < 10) == ({0x9A}, True)


async def test_a_lax_limit_can_be_tightened_step_by_step(rig):
    pack = steady("pace")
    pack.memory |= {84: 800, 85: 900}
    await rig.start(pack, options=WRITES)
    await rig.set("charge_overtemperature_alarm", 70)
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"charge_overtemperature_protection": 95})
    assert pack.writes == [(16, 84, (700,))]


@pytest.mark.parametrize("old_serial", [1, 7], ids=["old one had its own", "all three equal"])
async def test_a_new_pack_with_its_neighbour_s_serial_numbers_has_its_own_limits(rig, old_serial):
    old, neighbour = steady("pace", 1, old_serial, rating=50), steady("pace", 2, 7, rating=200)
    await rig.start(old, neighbour, options=WRITES)
    await rig.act("backup_settings", 1)
    new = rig.wire.devices[0] = steady("pace", 1, 7)
    await rig.reload()
    await rig.repair("pack_changed", "new_pack")
    assert [rig.state("charge_overcurrent_protection", n).attributes["max"] for n in (0, 1)] == [
        110,
        220,
    ]
    with refused("no_backup"):
        await rig.act("restore_settings")
    assert (new.writes, rig.issue("pack_changed", 1)) == ([], None)


@pytest.mark.parametrize("restart", [False, True])
async def test_nameless_packs_with_copied_settings_are_told_apart_by_their_counters(rig, restart):
    strong, weak = steady("pace", 1, 0, rating=200, cycles=5), steady("pace", 2, 0, cycles=300)
    await rig.start(strong, weak, options=WRITES)
    await rig.act("restore_settings", settings=await rig.act("backup_settings", 1))
    rig.swap()
    await (rig.reload() if restart else rig.wait(0))
    with refused("pack_in_doubt"):
        await rig.act("restore_settings")
    await rig.wait(13)
    await rig.repair("pack_changed", "follow")
    await rig.act("restore_settings")
    assert (strong.memory[77], weak.writes) == (220, [])


async def test_serial_numbers_that_two_packs_had_prove_nothing_once_one_has_left(rig):
    strong, weak = steady("pace", 1, 7, rating=200), steady("pace", 2, 7)
    await rig.start(strong, weak, options=WRITES)
    await rig.act("backup_settings")
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(1))
    await rig.wait(13)
    rig.wire.devices[:], weak.address = [weak], 1
    with refused("pack_in_doubt"):
        await rig.act("restore_settings")
    assert weak.writes == []
