"""A pack that goes on working where its own protection should have stopped it."""

import pytest

from simulator.battery import Noise
from simulator.talkers import Inverter, PylontechInverter
from tests.pylontech.stacks import frame, stack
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


async def test_a_pack_behind_the_first_is_held_against_its_chemistry(rig):
    packs = steady("pace_ascii", 1), steady("pace_ascii", 2, current=30)
    await rig.start(*packs, wait=60)
    packs[1].battery.forced, packs[1].pinned = {5: 4.1}, {11: BOTH_ON}
    await rig.wait(60)
    [finding] = rig.state("advice", 1).attributes["findings"]
    assert (finding["cause"], finding["usual"]) == ("overvoltage", 3.9)


async def test_a_limit_that_was_raised_with_another_tool_is_read_first(rig):
    pack = await started(rig)
    pack.memory[65] = 3850
    pack.battery.current, pack.battery.forced, pack.pinned = 30, HIGH, {11: BOTH_ON}
    await rig.wait(90)
    assert (causes(rig), rig.value("cell_overvoltage_protection")) == ([], 3.85)


def waits(rig, pack=0):
    waiting = rig.state("advice", pack).attributes["waiting"]
    return {key: reason for key, reason in waiting.items() if key.startswith("protection")}


@pytest.mark.parametrize("make", ["us3000c", "lytvolt", "dyness_powerbrick"])
@pytest.mark.parametrize(
    ("volts", "found"), [(3.9, []), (3.92, [("overvoltage", [5])]), (4.1, [("overvoltage", [5])])]
)
async def test_a_pack_that_states_no_limit_is_held_against_its_chemistry(rig, make, volts, found):
    [pack] = stack(make, current=30)
    await rig.start(pack, packs={0: {"current_scale": 0.1}}, wait=30)
    pack.battery.forced = {5: volts}
    await rig.wait(60)
    assert causes(rig) == found


@pytest.mark.parametrize(
    ("battery", "found"),
    [
        ({"current": -30, "forced": {5: 1.8}}, ("undervoltage", [5])),
        ({"current": 30, "temperature": 65}, ("hot", [])),
        ({"current": 30, "temperature": -10}, ("cold", [])),
    ],
    ids=str,
)
async def test_the_other_limits_of_the_chemistry(rig, battery, found):
    pack = await started(rig, "voltronic")
    vars(pack.battery).update(battery)
    await rig.wait(60)
    assert causes(rig) == [found]


@pytest.mark.parametrize(("volts", "found"), [(4.15, False), (4.3, True)])
async def test_cells_of_another_chemistry_than_the_chosen_one(rig, volts, found):
    [pack] = stack("wattcycle", current=30, cell_count=14)
    await rig.start(pack, packs={0: {"current_scale": 0.01}}, wait=30)
    pack.battery.forced = dict.fromkeys(range(1, 15), volts)
    await rig.wait(90)
    assert (bool(rig.issue("wrong_chemistry")), bool(causes(rig))) == (True, found)


@pytest.mark.parametrize(
    ("make", "blind"),
    [
        ("us3000c", {}),
        ("lytvolt", {"charge_mosfet": "no_mosfets", "discharge_mosfet": "no_mosfets"}),
        ("dyness_powerbrick", {"overvoltage": "cell_missing", "undervoltage": "cell_missing"}),
    ],
)
async def test_each_cause_that_cannot_be_judged_is_named(rig, make, blind):
    await rig.start(*stack(make), packs={0: {"current_scale": 0.1}}, wait=60)
    expected = {f"protection_failed_{cause}": reason for cause, reason in blind.items()}
    assert waits(rig) == (expected and expected | {"protection_failed": "in_part"})
    checked = rig.state("advice").attributes["checked"]
    assert ("protection_failed" in checked, "cell_dead" in checked) == (
        not blind,
        "overvoltage" not in blind,
    )


async def test_a_summary_is_not_judged_since_its_extreme_pack_may_be_off(rig):
    await rig.start(steady("pylontech_system", current=30, temperature=-10), wait=90)
    assert (causes(rig), waits(rig)) == ([], {"protection_failed": "summary"})


@pytest.mark.parametrize("is_welded", [False, True])
@pytest.mark.parametrize("kind", ["pace", "pylontech"])
async def test_a_status_that_is_asked_for_only_once_a_minute(rig, kind, is_welded):
    pack = steady(kind, 2, current=0)
    await rig.start(pack, listen_only=True, packs={0: {"current_scale": 0.1}}, wait=0)
    if kind == "pace":
        Inverter(rig.wire, [(2, 9, 28), *[(2, 0, 8)] * 30], 2)
    else:
        requests = [frame(2, each, b"\2") for each in (0x44, *[0x42] * 30)]
        PylontechInverter(rig.wire, (requests, 2))

    def trip(is_tripped):
        pack.pinned, pack.tripped = {11: CHARGE_OFF if is_tripped else BOTH_ON}, is_tripped
        pack.battery.forced = HIGH if is_tripped and not is_welded else {}

    await rig.wait(150)
    for _ in range(1 if is_welded else 4):
        trip(True)
        pack.battery.current = 0
        await rig.until(lambda: rig.value("charge_mosfet") == "off", 70)
        trip(is_welded)
        pack.battery.current = 30
        await rig.wait(220 if is_welded else 80)
        assert causes(rig) == [("charge_mosfet", [])] * is_welded


@pytest.mark.parametrize(("current", "found"), [(10, [("overvoltage", [3])]), (0, []), (-10, [])])
async def test_an_overcharged_cell_is_named_before_the_scale_is_known(rig, current, found):
    await rig.start(*stack("dyness_b4850", current=current, forced={3: 4.1}), wait=90)
    assert (rig.value("current"), causes(rig)) == (None, found)


@pytest.mark.parametrize(("current", "found"), [(8, []), (30, [("cold", [])])])
async def test_a_cold_charge_that_may_be_a_heater_whose_state_is_unknown(rig, current, found):
    packs = stack("wattcycle", current=current, temperature=-12, cell_count=16)
    await rig.start(*packs, packs={0: {"current_scale": 0.01}}, wait=90)
    assert (rig.value("heater"), causes(rig)) == (None, found)
