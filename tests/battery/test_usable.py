"""The usable charge, and what a bank allows."""

import pytest

from tests.rig import BUS, steady

from .packs import CHARGE_SWITCHED_OFF, DISCHARGE_TRIPPED, resting


async def test_a_pack_that_cannot_discharge_counts_as_empty(rig):
    packs = [resting(1, soc=5), resting(2, soc=5), resting(3, DISCHARGE_TRIPPED, soc=80)]
    await rig.start(*packs)
    values = [rig.value(key, BUS) for key in ("soc", "usable_soc", "usable_energy")]
    assert values == [30, 3.3, 0.512]
    attributes = rig.state("usable_soc", BUS).attributes
    assert (attributes["blocked"], attributes["highest_possible"]) == (["Pack 3"], 67)
    assert [rig.value("usable_soc", n) for n in range(3)] == [5, 5, 0]
    packs[2].pinned = {}
    await rig.until(lambda: rig.value("usable_soc", BUS) == 30, 6)


async def test_a_missing_pack_counts_as_empty_at_its_own_size_also_after_a_restart(rig):
    packs = [resting(1, soc=80), resting(2, soc=80, capacity=300)]
    await rig.start(*packs)
    packs[1].asleep = True
    await rig.wait(40)
    assert (rig.value("soc", BUS), rig.value("usable_soc", BUS)) == (80, 20)
    await rig.reload(40)
    assert rig.value("usable_soc", BUS) == 20
    assert rig.state("usable_soc", BUS).attributes["missing"] == ["Pack 2"]
    packs[0].asleep = True
    await rig.wait(40)
    assert rig.value("usable_soc", BUS) == "unavailable"


async def test_one_blocked_pack_empties_its_string(rig):
    packs = [resting(1), resting(2, DISCHARGE_TRIPPED), resting(3), resting(4)]
    await rig.start(*packs, options={"packs_in_series": 2})
    assert (rig.value("soc", BUS), rig.value("usable_soc", BUS)) == (60, 30)
    assert rig.value("recommended_charge_voltage", BUS) == 112


async def test_a_status_that_is_left_at_0_blocks_nothing(rig):
    await rig.start(resting(1, {11: 0}, current=-20))
    assert rig.value("usable_soc") == 60


@pytest.mark.parametrize("bit", [0, 2, 4, 8])
async def test_a_protection_of_the_charge_leaves_the_charge_usable(rig, bit):
    await rig.start(resting(1, {10: 1 << bit} | CHARGE_SWITCHED_OFF))
    assert (rig.value("usable_soc"), rig.value("recommended_charge_current")) == (60, 0)


async def test_the_bank_s_flags(rig):
    packs = [steady("pace", 1, current=10), steady("pace", 2, current=-4)]
    await rig.start(*packs)

    def flags():
        keys = ("charging", "discharging", "charge_allowed", "discharge_allowed")
        return [rig.value(key, BUS) == "on" for key in keys]

    assert flags() == [True, False, True, True]
    packs[0].battery.current, packs[0].pinned = 0, CHARGE_SWITCHED_OFF
    await rig.wait(6)
    assert flags() == [False, True, True, True]
    packs[1].pinned = CHARGE_SWITCHED_OFF
    await rig.wait(6)
    assert flags() == [False, True, False, True]


async def test_a_daly_that_sleeps_beside_a_resting_one_is_not_empty(rig):
    await rig.start(*(packs := [resting(at, kind="daly") for at in (1, 2)]))
    packs[1].asleep = True
    await rig.wait(60)
    assert rig.value("usable_soc", BUS) == "unavailable"
    packs[0].battery.current = -20
    await rig.until(lambda: rig.value("usable_soc", BUS) == 30, 15)
