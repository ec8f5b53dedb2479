"""The limits for an inverter."""

from itertools import pairwise

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.derived.bound import Bound, LimitCause
from custom_components.rs485_bms.bms.derived.pack_limits import CellsInSeries, PackLimiter
from custom_components.rs485_bms.bms.derived.permission import Way
from custom_components.rs485_bms.bms.derived.steady import SteadyLimit
from custom_components.rs485_bms.bms.model.chemistry import LFP, NMC
from custom_components.rs485_bms.bms.model.reading import Reading
from simulator.homes import KINDS
from simulator.packs import ALL_KINDS
from tests.derived.steered_homes import live
from tests.rig import BUS, steady

from .packs import CHARGE_SWITCHED_OFF, DISCHARGE_TRIPPED, resting

CHARGE, DISCHARGE = "recommended_charge_current", "recommended_discharge_current"
VOLTAGE = "recommended_charge_voltage"


def why(rig, key=CHARGE, pack=BUS):
    attributes = rig.state(key, pack).attributes
    return rig.value(key, pack), attributes["cause"], attributes["pack"]


def limits(chemistry=LFP, cell=None, celsius=20, settings=None, **values):
    reading = Reading({"full_capacity": 100, **values})
    reading.put_cells([cell or chemistry.resting, *[chemistry.resting] * 15], 0.001)
    reading.put_probes("cell_temperature", [celsius])
    limiter = PackLimiter(chemistry)
    limiter.see_settings(settings or {})
    return limiter.limits(reading, CellsInSeries(16, is_guessed=False))


@pytest.mark.parametrize("kind", ALL_KINDS)
async def test_every_make_has_limits_within_all_that_it_states(rig, kind):
    await rig.start(steady(kind, 1 + (kind == "pylontech")), wait=30)
    for way in Way:
        stated = rig.value(f"{way}_current_limit") or 1000
        protection = rig.value(f"{way}_overcurrent_protection") or 1000
        assert 25 <= rig.value(f"recommended_{way}_current") <= min(stated, 0.9 * protection)
    cells = 4 if kind == "renogy" else 16
    assert 3.4 * cells <= rig.value(VOLTAGE) <= 3.5 * cells
    assert rig.value("usable_soc") == 60


def test_a_pack_that_states_nothing_gets_a_cautious_rate():
    assert [each.value for each in limits().currents.values()] == [30, 50]


@pytest.mark.parametrize(
    ("chemistry", "way", "name", "sweep"),
    [
        (LFP, Way.CHARGE, "cell", [n / 1000 for n in range(3300, 3651)]),
        (LFP, Way.DISCHARGE, "cell", [n / 1000 for n in range(3250, 2699, -1)]),
        (NMC, Way.CHARGE, "cell", [n / 1000 for n in range(3750, 4201)]),
        (NMC, Way.DISCHARGE, "cell", [n / 1000 for n in range(3750, 2999, -1)]),
        *((each, Way.CHARGE, "celsius", range(20, -1, -1)) for each in (LFP, NMC)),
        *((each, Way.CHARGE, "celsius", range(20, 56)) for each in (LFP, NMC)),
        *((each, Way.DISCHARGE, "celsius", range(20, -21, -1)) for each in (LFP, NMC)),
        *((each, Way.DISCHARGE, "celsius", range(20, 61)) for each in (LFP, NMC)),
        *((LFP, way, "mosfet_temperature", range(20, 91)) for way in Way),
    ],
)
def test_a_current_tapers_to_nothing(chemistry, way, name, sweep):
    stated = {"charge_current_limit": 80, "discharge_current_limit": 80}
    found = [limits(chemistry, **{name: each}, **stated).currents[way].value for each in sweep]
    assert (found[0], found[-1], len(set(found))) == (80, 0, 5)
    assert found == sorted(found, reverse=True)


@given(trip=st.integers(3400, 3900), frost=st.integers(-5, 10))
def test_a_charge_stops_inside_the_pack_s_own_protections(trip, frost):
    settings = {
        "cell_overvoltage_protection": trip / 1000,
        "charge_undertemperature_protection": frost,
    }
    assert limits(cell=(trip - 50) / 1000, settings=settings).currents[Way.CHARGE].value == 0
    assert limits(celsius=frost + 1, settings=settings).currents[Way.CHARGE].value == 0
    assert limits(settings=settings).voltage.value / 16 < trip / 1000 - 0.05


def test_no_voltage_is_made_of_a_guess_or_of_too_few_cells():
    reading = Reading({"full_capacity": 100, "voltage": 52.8})
    assert PackLimiter(LFP).limits(reading, CellsInSeries(16, is_guessed=True)).voltage is None
    reading.put_cells([3.3] * 15, 0.001)
    assert PackLimiter(LFP).limits(reading, CellsInSeries(15, is_guessed=False)).voltage is None


async def test_cells_of_another_chemistry_get_no_limits(rig):
    await rig.start(resting(), packs={0: {"chemistry": "nmc"}})
    assert (rig.value(VOLTAGE), rig.value(CHARGE), rig.value("usable_soc")) == (None, None, 60)


async def test_packs_of_different_voltages_have_no_limits_in_common(rig):
    await rig.start(resting(1), resting(2, cell_count=15))
    assert [rig.value(VOLTAGE, each) for each in (0, 1, BUS)] == [56, 52.5, None]


async def test_a_frozen_pack_stops_the_charge_until_its_mosfet_is_off(rig):
    packs = [resting(1), resting(2), resting(3)]
    await rig.start(*packs)
    alone = 0.9 * rig.value("charge_overcurrent_protection")
    assert why(rig) == (3 * alone, "overcurrent_protection", "Pack 1")
    packs[1].battery.temperature = 1
    await rig.until(lambda: rig.value(CHARGE, BUS) == 0, 6)
    assert (why(rig), rig.value(CHARGE)) == ((0, "cold", "Pack 2"), alone)
    packs[1].pinned, changes = CHARGE_SWITCHED_OFF, rig.watch()
    await rig.wait(290)
    assert why(rig)[:2] == (0, "recovering")
    await rig.wait(1200)
    entity_id = rig.entity_id(CHARGE, BUS)
    steps = [float(e["new_state"].state) for e in changes if e["entity_id"] == entity_id]
    assert (steps[-1], len(set(steps))) == (2 * alone, 4)
    # Its MOSFET is welded.
    packs[1].battery.current = 10
    await rig.until(lambda: why(rig) == (0, "cold", "Pack 2"), 20)


async def test_a_pack_that_cannot_discharge_does_not_black_the_home_out(rig):
    await rig.start(resting(1), resting(2, DISCHARGE_TRIPPED, forced={3: 2.4}))
    assert rig.value(DISCHARGE, BUS) == rig.value(DISCHARGE, 0) > 0
    assert why(rig, DISCHARGE, 1)[:2] == (0, "switched_off")


async def test_the_pack_that_takes_most_sets_the_limit(rig):
    await rig.start(steady("pace", 1, current=-15), steady("pace", 2, current=-45), wait=40)
    alone = rig.value(DISCHARGE, 1)
    assert rig.value(DISCHARGE, BUS) == pytest.approx(alone / 0.75, abs=1)
    assert why(rig, DISCHARGE)[2] == "Pack 2"


async def test_a_small_pack_sets_the_limit_by_its_share_of_the_capacity(rig):
    await rig.start(resting(1, capacity=100, forced={1: 3.52}), resting(2, capacity=300))
    assert (rig.value(CHARGE), why(rig)) == (10, (40, "highest_cell", "Pack 1"))


@pytest.mark.parametrize(
    ("battery", "lapses"), [({"temperature": 1}, False), ({"forced": {1: 3.62}}, True)]
)
async def test_a_lost_pack_never_raises_a_limit(rig, battery, lapses):
    packs = [resting(1, soc=75), resting(2, soc=100, **battery)]
    await rig.start(*packs)
    packs[1].asleep = True
    await rig.wait(1500)
    assert why(rig) == (0, "missing", "Pack 2")
    assert rig.value(DISCHARGE, BUS) <= rig.value(DISCHARGE)
    # A cell that was full is no longer so once the battery has been discharged.
    packs[0].battery.soc = 60
    await rig.wait(400)
    assert (rig.value(CHARGE, BUS) > 0) == lapses
    await rig.reload(40)
    assert (rig.value(CHARGE, BUS) > 0) == lapses


@pytest.mark.parametrize("is_swapped_first", [False, True])
async def test_a_lost_frozen_pack_stops_the_charge_whoever_has_its_address(rig, is_swapped_first):
    await rig.start(frozen := resting(1, temperature=1), resting(2))
    house = await rig.combine(await rig.another(resting(4)))
    if is_swapped_first:
        await rig.while_off(30, rig.swap)
        await rig.wait(40)
    frozen.asleep = True
    await rig.wait(30)
    if not is_swapped_first:
        rig.swap()
    await rig.wait(400)
    assert [why(each)[:2] for each in (rig, house)] == [(0, "missing")] * 2
    await rig.repair("pack_changed", "follow", pack=0)
    await rig.wait(400)
    assert [why(each) for each in (rig, house)] == [(0, "missing", "Pack 1")] * 2


async def test_a_lost_frozen_pack_stops_the_charge_of_boards_that_number_themselves(rig):
    packs = [resting(n, kind="pace_ascii", cycles=40 * n, soc=40 + 5 * n) for n in (1, 2, 3)]
    packs[0].numbers_packs, packs[1].battery.temperature = True, 1
    await rig.start(*packs, wait=60)
    packs[1].asleep = True
    await rig.wait(400)
    assert why(rig) == (0, "missing", "Pack 2")


@pytest.mark.parametrize("case", ["replaced", "swapped", "doubted"])
async def test_a_frozen_pack_that_is_replaced_or_has_thawed_stops_no_charge(rig, case):
    await rig.start(frozen := resting(1, temperature=1), resting(2))
    if case == "replaced":
        new = steady("pace", 1, serial=9, current=0)
        await rig.while_off(30, lambda: rig.wire.devices.__setitem__(0, new))
    elif case == "swapped":
        await rig.while_off(30, rig.swap)
    else:
        frozen.battery.design_capacity = 105
    await rig.wait(40)
    frozen.battery.temperature = 20
    assert "pack_changed" in rig.issues()
    if case == "replaced":
        assert why(rig) == (0, "missing", "Pack 1")
        await rig.repair("pack_changed", "new_pack")
    await rig.until(lambda: rig.value(CHARGE, BUS) not in (0, "unavailable"), 340)


async def test_a_van_s_limits_never_become_those_of_a_house(rig):
    await rig.start(house := resting(1, temperature=1), resting(2, cell_count=4))
    assert not rig.entry.runtime_data.view.outlook.can[Way.CHARGE]
    house.asleep = True
    await rig.wait(60)
    assert (rig.value(VOLTAGE, BUS), rig.value(VOLTAGE, 1)) == (None, 14)


@pytest.mark.parametrize("kind", ALL_KINDS)
async def test_frost_stops_no_discharge(rig, kind):
    await rig.start(resting(1 + (kind == "pylontech"), kind=kind, temperature=-1), wait=30)
    assert (rig.value("usable_soc"), rig.value(DISCHARGE) > 0) == (60, True)
    assert rig.value(CHARGE) == 0 or rig.state(CHARGE).attributes["unwatched"]


@pytest.mark.parametrize("listen_only", [False, True])
async def test_the_owner_s_maxima_can_be_set_and_cleared(rig, listen_only):
    await rig.start(resting(1), resting(2), listen_only=listen_only)
    maxima = {"max_charge_current": 50, "max_discharge_current": 70, "max_charge_voltage": 55.2}
    await rig.set_options(**maxima)
    assert rig.entry.options.items() >= maxima.items()
    if not listen_only:
        assert [rig.value(key, BUS) for key in (CHARGE, DISCHARGE, VOLTAGE)] == [50, 70, 55.2]
        assert (why(rig), rig.value(CHARGE)) == ((50, "owner_maximum", None), 50)
    await rig.set_options()
    assert not rig.entry.options.keys() & maxima.keys()


async def test_a_maximum_voltage_that_would_empty_the_battery_is_refused(rig):
    await rig.start(resting())
    step = await rig.set_options(max_charge_voltage=14.2)
    assert (step["errors"], step["description_placeholders"]) == (
        {"base": "voltage_too_low"},
        {"nominal": "51.2"},
    )


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(5, 3000)), min_size=1, max_size=300))
def test_a_limit_is_never_above_what_is_wanted_and_never_rises_soon(wishes):
    limit, now, shown = SteadyLimit(is_current=True), 0, []
    for amperes, seconds in wishes:
        now += seconds
        shown.append((now, limit.follow(Bound(amperes, LimitCause.C_RATE), now).value))
        assert shown[-1][1] <= amperes
    rises = [time for (_, old), (time, new) in pairwise(shown) if new > old]
    assert all(later - earlier >= 300 for earlier, later in pairwise(rises))


@pytest.mark.parametrize("period", [10, 100, 700, 1500, 4000])
@pytest.mark.parametrize("shape", ["square", "falling", "rising"])
def test_a_restless_limit_changes_at_most_40_times_a_day(period, shape):
    limit, shown = SteadyLimit(is_current=True), []
    for now in range(0, 86400, 5):
        phase = now / period % 1
        part = {"square": phase < 0.8, "falling": 1 - phase, "rising": phase}[shape]
        shown.append(limit.follow(Bound(200 * part, LimitCause.C_RATE), now).value)
    assert sum(old != new for old, new in pairwise(shown)) <= 40


def test_a_cell_that_is_ahead_trips_only_without_the_limits():
    free, steered = (
        live(KINDS["one of 100 Ah"], 303, 3, is_steered=each, has_cell_ahead=True)
        for each in (False, True)
    )
    assert (free.overvoltage_trips > 0, steered.overvoltage_trips) == (True, 0)
    assert steered.full_days == free.full_days
    assert (steered.most_changes <= 40, steered.charged > 0.98 * free.charged) == (True, True)
