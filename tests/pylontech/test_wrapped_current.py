"""A current that does not fit its field is followed or withheld, and never shown wrong."""

from dataclasses import replace
from itertools import pairwise

from hypothesis import assume, given, strategies as st
import pytest

from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols.wrapped_current import follow_current
from simulator.battery import Battery
from simulator.packs import PylontechSystem

from .stacks import stack
from .test_scales import currents


def summary(current, **battery):
    return PylontechSystem(2, Battery(capacity=900, current=current, **battery))


@pytest.mark.parametrize("way", [-1, 1])
async def test_a_ramp_past_the_end_of_the_field_is_followed(rig, way):
    await rig.start(pack := summary(0, soc=50 - 30 * way))
    changes = rig.watch()
    for amperes in (*range(0, 480, 20), *range(460, -1, -20)):
        pack.battery.current = way * amperes
        await rig.wait(20)
        assert rig.value("current") == way * amperes
    await rig.wait(60)
    right, wrong = ("energy_charged", "energy_discharged")[::way]
    true = pack.battery.charged + pack.battery.discharged
    assert (rig.value(wrong), rig.value(right)) == (0, pytest.approx(true, rel=0.02))
    assert min(way * each for each in currents(changes, rig)) == 0


@pytest.mark.parametrize("before", [None, 0, -100, 150])
@pytest.mark.parametrize("amperes", [-450, -360, -250, 250, 360])
async def test_a_jump_or_a_start_at_a_large_current(rig, before, amperes):
    changes = rig.watch()
    await rig.start(pack := summary(amperes if before is None else before, soc=50))
    pack.battery.current = amperes
    await rig.until(lambda: rig.value("current") == amperes, 420)
    assert currents(changes, rig) <= {before, amperes}


async def test_a_jump_that_the_voltage_follows_shows_at_once(rig):
    await rig.start(pack := summary(-160, frozen=True))
    for pack.battery.current in (200, -300, 0):
        await rig.wait(6)
        assert rig.value("current") == pack.battery.current


@pytest.mark.parametrize("amperes", [-300, 300])
async def test_cells_that_sag_or_are_lifted_show_the_direction_at_the_start(rig, amperes):
    await rig.start(PylontechSystem(2, Battery(capacity=300, current=amperes, frozen=True)))
    assert rig.value("current") == amperes


async def test_what_flowed_before_an_absence_says_nothing_of_what_flows_after(rig):
    await rig.start(pack := summary(160, frozen=True))
    pack.battery.current = 280
    await rig.wait(10)
    pack.asleep = True
    await rig.wait(60)
    changes, pack.asleep, pack.battery.current = rig.watch(), False, -360
    await rig.wait(60)
    assert (currents(changes, rig), rig.value("soc")) == (set(), 60)


async def test_a_single_pack_that_counts_in_milliamperes(rig):
    [pack] = stack("wattcycle", current=0)
    pack.make = replace(pack.make, amperes=0.001)
    await rig.start(pack, packs={0: {"current_scale": 0.001}})
    for pack.battery.current in range(0, -48, -4):
        await rig.wait(6)
        assert rig.value("current") == pack.battery.current


@given(st.lists(st.tuples(st.integers(-490, 490), st.integers(1, 30)), max_size=12))
def test_no_series_of_loads_gives_a_wrong_current(loads):
    trace, soc = None, 50.0
    # A jump by more than the whole field is sent as a small step in the same direction.
    assume(all(abs(later - earlier) <= 655 for (earlier, _), (later, _) in pairwise(loads)))
    for amperes, polls in loads:
        for _ in range(polls):
            soc += amperes * 5 / 36 / 900
            sent = (100 * amperes + 0x8000) % 0x10000 - 0x8000
            values = {"voltage": 52 + amperes / 700, "soc": round(soc)}
            trace = follow_current(sent, values, Profile(current_trace=trace))
            assert not trace.is_sure or trace.counts == 100 * amperes


@pytest.mark.parametrize("amperes", [-560, 560])
async def test_a_start_beyond_what_can_be_followed_is_withheld_once_the_charge_shows_it(
    rig, amperes
):
    await rig.start(pack := summary(amperes, soc=50))
    await rig.until(lambda: rig.value("current") == "unavailable", 240)
    changes = rig.watch()
    await rig.wait(600)
    assert currents(changes, rig) == set()
    pack.battery.current = -20
    await rig.until(lambda: rig.value("current") == -20, 6)


async def test_a_gauge_that_jumps_withholds_no_small_current(rig):
    await rig.start(pack := summary(95, frozen=True))
    for pack.battery.soc in (50, 45, 40):
        await rig.wait(20)
        assert rig.value("current") == 95
