"""Packs that fall silent together, and are noticed to go and to return one by one."""

import pytest

from tests.jk.banks import listen_to_bank
from tests.rig import BUS, steady

from .test_triggers import watch

KEYS = ("usable_soc", "recommended_discharge_current")


async def states_through_a_silence(rig, battery, packs, seconds):
    """Return the states that the battery shows besides those it had, and the messages."""
    before = {battery.entity_id(key, BUS): battery.state(key, BUS).state for key in KEYS}
    told, changes = await watch(rig, "charge_low", percent=35), rig.watch()
    for is_asleep in (True, False):
        for pack in packs:
            pack.asleep = is_asleep
        await rig.wait(seconds)
    assert {key: rig.hass.states.get(key).state for key in before} == before
    shown = {e["new_state"].state for e in changes if e["entity_id"] in before}
    return shown - {*before.values()}, told()


@pytest.mark.parametrize("phase", [0, 2, 4])
@pytest.mark.parametrize(("count", "interval"), [(2, 5), (3, 5), (3, 60), (7, 5)])
async def test_a_silent_bus_is_no_low_battery(rig, count, interval, phase):
    packs = [steady("pace", at, soc=50) for at in range(1, count + 1)]
    await rig.start(*packs, options={"scan_interval": interval}, wait=20 + interval + phase)
    shown = await states_through_a_silence(rig, rig, packs, 40 + interval)
    assert shown == ({"unavailable"}, [])


@pytest.mark.parametrize("round_time", [4.4, 15])
async def test_an_overheard_bank_that_falls_silent_is_no_low_battery(rig, round_time):
    packs = await listen_to_bank(rig, (1, 7, 15), round_time, wait=70)
    assert await states_through_a_silence(rig, rig, packs, 100) == ({"unavailable"}, [])


async def test_buses_that_fall_silent_together_are_no_low_battery(rig):
    packs = [steady("pace", soc=50), steady("jbd", soc=50)]
    await rig.start(packs[0])
    house = await rig.combine(await rig.another(packs[1], wait=17))
    assert await states_through_a_silence(rig, house, packs, 60) == ({"unavailable"}, [])


async def test_a_pack_that_does_not_return_with_the_others_counts_as_empty(rig):
    await rig.start(*(packs := [steady("pace", at, soc=50) for at in (1, 2)]))
    for pack in packs:
        pack.asleep = True
    await rig.wait(60)
    packs[0].asleep = False
    await rig.until(lambda: rig.value("usable_soc", BUS) == 25, 40)


async def test_a_slow_bus_does_not_hide_the_loss_of_another(rig):
    await rig.start(pack := steady("pace", soc=50))
    other = await rig.another(steady("jbd", soc=50), options={"scan_interval": 300})
    house = await rig.combine(other)
    await rig.until(lambda: house.value("usable_soc", BUS) == 50, 10)
    pack.asleep = True
    await rig.until(lambda: house.value("usable_soc", BUS) == 25, 45)
