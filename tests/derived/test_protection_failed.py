"""A pack that goes on working where its own protection should have stopped it."""

import pytest

from simulator.battery import Noise
from tests.rig import GATEWAY, steady

# PACE's status register with both MOSFETs on, and with one of them off.
BOTH_ON, CHARGE_OFF, DISCHARGE_OFF, LIMITER = 0x0C00, 0x0800, 0x0400, 0x1000
HIGH, LOW = {5: 3.8}, {5: 2.3}


def causes(rig):
    findings = rig.state("advice").attributes["findings"]
    return [(each["cause"], each["cells"]) for each in findings if "cause" in each]


async def started(rig, kind="pace"):
    pack = steady(kind, current=0)
    await rig.start(pack, wait=60)
    return pack


@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
@pytest.mark.parametrize(
    ("battery", "status", "found", "words"),
    [
        ({"current": 30, "forced": HIGH}, BOTH_ON, ("overvoltage", [5]), "charger"),
        ({"current": -30, "forced": LOW}, BOTH_ON, ("undervoltage", [5]), "load"),
        ({"current": 30, "temperature": 70}, BOTH_ON, ("hot", []), "charger"),
        ({"current": 30, "temperature": -15}, BOTH_ON, ("cold", []), "charger"),
        ({"current": 5}, CHARGE_OFF, ("charge_mosfet", []), "charger"),
        ({"current": -5}, DISCHARGE_OFF, ("discharge_mosfet", []), "load"),
    ],
    ids=lambda each: each[0] if isinstance(each, tuple) else "",
)
async def test_it_is_named_first_and_within_a_minute(rig, kind, battery, status, found, words):
    pack = await started(rig, kind)
    vars(pack.battery).update(battery)
    pack.pinned = {11: status}
    await rig.wait(60)
    advice = rig.state("advice").attributes
    assert (causes(rig), advice["active"][0]) == ([found], "protection_failed")
    assert advice["messages"][0].startswith(f"Disconnect the {words} now.")
    # The owner who has pulled the plug can still read why.
    pack.battery.current = 0
    await rig.wait(300)
    assert causes(rig) == [found]
    await rig.wait(400)
    assert (causes(rig), pack.writes) == ([], [])


@pytest.mark.parametrize(
    ("battery", "status"),
    [
        ({"current": 0, "forced": HIGH}, CHARGE_OFF),
        ({"current": -30, "forced": HIGH}, CHARGE_OFF),
        ({"current": 30, "forced": LOW}, DISCHARGE_OFF),
        ({"current": -30, "temperature": -15}, CHARGE_OFF),
        ({"current": 20}, CHARGE_OFF | LIMITER),
        ({"current": 0.6}, CHARGE_OFF),
        ({"current": 30, "forced": {5: 3.68}}, BOTH_ON),
    ],
    ids=["tripped", "drained", "recharged", "cold", "limiter", "offset", "only past its alarm"],
)
async def test_a_protection_that_works_is_not_named(rig, battery, status):
    pack = await started(rig)
    vars(pack.battery).update(battery)
    pack.pinned = {11: status}
    await rig.wait(180)
    assert causes(rig) == []


async def test_one_welded_mosfet_is_one_finding(rig):
    pack = await started(rig)
    pack.battery.current, pack.battery.forced, pack.pinned = 30, HIGH, {11: CHARGE_OFF}
    await rig.wait(90)
    assert causes(rig) == [("charge_mosfet", [])]


async def test_brief_peaks_are_not_named(rig):
    pack = await started(rig)
    pack.battery.current, pack.pinned = 30, {11: BOTH_ON}
    for _ in range(8):
        for forced in (HIGH, {}):
            pack.battery.forced = forced
            await rig.wait(15)
    assert causes(rig) == []


async def test_a_board_that_leaves_its_status_empty_is_not_named(rig):
    pack = steady("pace", current=30)
    pack.pinned = {11: 0}
    await rig.start(pack, wait=90)
    pack.battery.current, pack.battery.forced = 0, HIGH
    await rig.wait(15)
    pack.battery.current, pack.battery.forced = -10, {}
    await rig.wait(90)
    assert causes(rig) == []


@pytest.mark.parametrize(("volts", "found"), [(3.75, []), (4.1, [("overvoltage", [5])])])
async def test_a_limiter_excuses_no_cell_that_is_far_past_its_limit(rig, volts, found):
    pack = await started(rig)
    pack.battery.current, pack.battery.forced = 20, {5: volts}
    pack.pinned = {11: CHARGE_OFF | LIMITER}
    await rig.wait(60)
    assert causes(rig) == found


async def test_a_heater_in_the_cold_is_not_named(rig):
    pack = await started(rig, "renogy")
    pack.battery.current, pack.battery.temperature, pack.pinned = 12, -5, {5107: 1 << 13}
    await rig.wait(90)
    assert (rig.value("heater"), causes(rig)) == ("on", [])


async def test_the_pack_voltage_shows_what_coarse_cells_hide(rig):
    pack = await started(rig, "renogy")
    pack.battery.current, pack.battery.forced = 30, dict.fromkeys(range(1, 5), 3.79)
    pack.pinned = {5106: 0xE}
    await rig.wait(60)
    assert (rig.value("cell_voltage_max"), causes(rig)) == (3.7, [("overvoltage", [1, 2, 3, 4])])


async def test_a_small_current_under_ripple(rig):
    pack = steady("pace", current=4, noise=Noise(ripple=3))
    await rig.start(pack, wait=400)
    pack.battery.forced, pack.pinned = HIGH, {11: BOTH_ON}
    await rig.wait(60)
    assert causes(rig) == [("overvoltage", [5])]


async def test_a_gateway_that_repeats_a_peak_names_nothing_and_says_so(rig):
    pack = steady("pace", current=30)
    await rig.start(pack, port=GATEWAY, habits={"repeats": 10}, wait=150)
    for _ in range(14):
        pack.battery.forced, pack.pinned = HIGH, {11: BOTH_ON}
        await rig.wait(5)
        pack.battery.forced, pack.pinned = {}, {}
        await rig.wait(56)
        assert causes(rig) == []
    assert rig.state("advice").attributes["waiting"]["protection_failed"] == "cached"


async def test_a_pack_whose_limits_are_unknown_is_not_said_to_be_checked(rig):
    await rig.start(steady("pace_ascii", 1), steady("pace_ascii", 2), wait=60)
    waits = [rig.state("advice", n).attributes["waiting"].get("protection_failed") for n in (0, 1)]
    assert waits == [None, "no_limits"]


async def test_a_limit_that_was_raised_with_another_tool_is_read_first(rig):
    pack = await started(rig)
    pack.memory[65] = 3850
    pack.battery.current, pack.battery.forced, pack.pinned = 30, HIGH, {11: BOTH_ON}
    await rig.wait(90)
    assert (causes(rig), rig.value("cell_overvoltage_protection")) == ([], 3.85)
