"""Energy totals and estimates."""

from datetime import timedelta
from itertools import pairwise
import json
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.derived.energy import Integrator, Totals
from custom_components.rs485_bms.storage.schemas import VERSION
from homeassistant.config_entries import ConfigEntryState
from homeassistant.util import dt as dt_util
from homeassistant.util.file import WriteError
from simulator.battery import Noise, household
from simulator.packs import KINDS, Voltronic
from tests.rig import BUS, steady

FLAT = dict.fromkeys(range(1, 17), 3.125)


def kilowatt(kind="pace", address=1):
    """Return a pack that gives 1 kW: 20 A at 50 V."""
    return steady(kind, address, cell_count=16, forced=FLAT, current=-20)


def totals(rig, pack=0):
    return rig.value("energy_charged", pack), rig.value("energy_discharged", pack)


def integrate(*samples, capacity=5.0):
    integrator, total = Integrator(120), Totals()
    for time, power in samples:
        total.add(integrator.add(time, power, capacity))
    return round(total.charged * 3.6e6), round(total.discharged * 3.6e6)


@pytest.mark.parametrize(
    ("samples", "joules"),
    [
        ([(0, 100), (10, 300)], (2000, 0)),
        ([(0, 300), (4, -100)], (450, 50)),
        ([(0, -100), (5, -100), (200, -100), (205, -100)], (0, 1000)),
        ([(0, 100), (5, 2e6), (10, 100)], (1000, 0)),
        ([(0, 2e6), (5, 100), (10, 100)], (500, 0)),
        ([(0, 0), (5, -20000), (10, -20000)], (0, 150_000)),
    ],
    ids=["ramp", "sign", "gap", "absurd", "absurd first", "heavy load"],
)
def test_integration(samples, joules):
    assert integrate(*samples) == joules


@pytest.mark.parametrize("kind", KINDS)
async def test_a_kilowatt_for_an_hour_in_every_protocol(rig, kind):
    await rig.start(kilowatt(kind), wait=3601)
    assert totals(rig) == (0, pytest.approx(1, abs=0.002))


@pytest.mark.parametrize(("kind", "seed"), [("pace", 1), ("smg_bms", 2)])
async def test_a_day_of_sun_and_load(rig, kind, seed):
    load = household(25, seed=seed)
    pack = steady(kind, capacity=300, frozen=False, load=load, noise=Noise())
    await rig.start(pack, wait=86401)
    truth = pack.battery.charged, pack.battery.discharged
    assert min(truth) > 2
    assert totals(rig) == pytest.approx(truth, rel=0.005)


async def test_only_what_is_stored_is_shown(rig):
    await rig.start(kilowatt())
    for _ in range(30):
        await rig.wait(7)
        file = rig.file("energy")
        stored = (
            json.loads(file.read_text())["data"][rig.owner()]["discharged"] if file.exists() else 0
        )
        assert totals(rig) == (0, round(stored, 3))
    shown = totals(rig)
    assert shown[1] == pytest.approx(0.05, abs=0.002)
    with patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError):
        await rig.wait(300)
        assert (totals(rig), rig.issues().keys()) == (shown, {"store_unwritable"})
    await rig.wait(60)
    assert rig.issues() == {}
    assert totals(rig)[1] == pytest.approx(0.15, abs=0.002)


async def test_totals_never_fall_or_jump(rig):
    packs = [kilowatt("voltronic", 1), kilowatt("voltronic", 2)]
    await rig.start(*packs)
    changes = rig.watch()
    await rig.wait(100)
    await rig.reload(100)
    await rig.wait(2)
    for absurd, seconds in (({0x31: 9000}, 5), ({0x31: 19000}, 20), ({0x32: 9000}, 20)):
        packs[0].pinned = absurd
        await rig.wait(seconds)
    packs[0].pinned = {}
    for days in (400, -400):
        with patch("homeassistant.util.dt.utcnow", return_value=dt_util.utcnow() + timedelta(days)):
            await rig.wait(100)
    packs[0].asleep = True
    await rig.wait(1800)
    await rig.reload(100)
    packs[0].asleep = False
    await rig.wait(100)
    for owner, most in ((0, 0.029), (BUS, 0.046)):
        entity_id = rig.entity_id("energy_discharged", owner)
        states = [each["new_state"].state for each in changes if each["entity_id"] == entity_id]
        values = [float(state) for state in states if state != "unavailable"]
        assert len(values) > 6
        steps = [later - earlier for earlier, later in pairwise(values)]
        assert 0 <= min(steps) <= max(steps) <= most + 0.002
    assert totals(rig)[1] == pytest.approx(560 / 3600, abs=0.02)


async def test_a_pack_that_is_away_for_a_month(rig):
    pack = kilowatt()
    await rig.start(pack, options={"scan_interval": 600}, wait=3700)
    before, pack.asleep = totals(rig), True
    assert before[1] == pytest.approx(1, abs=0.001)
    await rig.wait(30 * 86400)
    pack.asleep = False
    await rig.wait(600)
    assert totals(rig) == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "{}",
        lambda text: "[1]",
        lambda text: text.replace('"data"', '"dada"'),
        lambda text: text.replace('"discharged": ', '"discharged": -'),
        lambda text: text.replace('"charged": 0.0', '"charged": "0"'),
        lambda text: text.replace('"charged": 0.0', '"charged": 1e300'),
    ],
)
async def test_a_damaged_store_is_kept_aside_and_counts_as_a_new_meter(rig, damage, caplog):
    await rig.start(kilowatt(), wait=200)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    file = rig.file("energy")
    damaged = damage(file.read_text())
    file.write_text(damaged)
    await rig.reload()
    [aside] = file.parent.glob(f"{file.name}.corrupt.*")
    assert aside.read_text() == damaged
    caplog.clear()
    assert rig.issues()["store_damaged"].translation_placeholders["file"] == file.name
    assert totals(rig) == (0, 0)
    await rig.wait(60)
    assert totals(rig)[1] == pytest.approx(0.016, abs=0.002)


async def test_a_store_of_a_later_version_is_left_alone(rig, caplog):
    await rig.start(kilowatt(), wait=70)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    newer = rig.file("energy").read_text().replace(f'"version": {VERSION}', '"version": 99')
    rig.file("energy").write_text(newer)
    await rig.hass.config_entries.async_setup(rig.entry.entry_id)
    assert rig.entry.state is ConfigEntryState.SETUP_ERROR
    assert "newer version" in rig.entry.reason
    assert (rig.file("energy").read_text(), rig.port.open) == (newer, [])
    caplog.clear()


@pytest.mark.parametrize("kind", KINDS)
async def test_estimates(rig, kind):
    pack = steady(kind, cell_count=16, capacity=100, soc=60, current=-20)
    await rig.start(pack)

    def times():
        return rig.value("time_to_empty"), rig.value("time_to_full")

    assert (rig.value("stored_energy"), rig.value("energy_capacity")) == (3.072, 5.12)
    assert times() == (180, "unknown")
    pack.battery.current = 0
    await rig.wait(40)
    assert times() == ("unknown", "unknown")
    pack.battery.current = 10
    await rig.wait(40)
    assert times() == ("unknown", 240)


async def test_the_time_follows_a_smoothed_current(rig):
    pack = steady("pace", load=lambda time: -30 if time % 20 < 10 else -10)
    await rig.start(pack, wait=400)
    for _ in range(20):
        await rig.wait(5)
        assert rig.value("time_to_empty") == pytest.approx(180, rel=0.08)


async def test_a_pack_without_cells_keeps_the_nominal_voltage_it_was_first_given(rig):
    pack = Voltronic.single()
    await rig.start(pack)
    pack.pinned = {0x70: 520, 0x32: 470}
    await rig.reload()
    assert rig.value("energy_capacity") == 5.12


async def test_nmc_has_its_own_nominal_voltage(rig):
    await rig.start(steady("pace", cell_count=13, chemistry="nmc"))
    assert rig.value("energy_capacity") == 4.81


@pytest.mark.parametrize(("before", "after", "minutes"), [(-100, -2, 1500), (-2, -100, 30)])
async def test_the_time_follows_a_large_step_within_half_a_minute(rig, before, after, minutes):
    pack = steady("pace", soc=50, current=before, noise=Noise())
    await rig.start(pack, wait=301)
    pack.battery.current = after
    await rig.wait(30)
    assert rig.value("time_to_empty") == pytest.approx(minutes, rel=0.05)


async def test_a_kettle_of_ten_seconds_is_no_step(rig):
    pack = steady("pace", soc=50, load=lambda time: -100 if 300 < time < 310 else -10)
    await rig.start(pack, wait=312)
    assert rig.value("time_to_empty") > 100
    await rig.wait(30)
    assert rig.value("time_to_empty") == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("kind", ["pace", "pace_ascii", "renogy"])
@pytest.mark.parametrize("pause", [20, 45, 400])
async def test_an_absence_is_bridged_where_the_charge_bears_it_out(rig, kind, pause):
    pack = steady(kind, cell_count=16, capacity=300, rating=200, current=-190, frozen=False)
    await rig.start(pack, wait=100)
    pack.asleep = True
    await rig.wait(pause)
    pack.asleep = False
    await rig.wait(601 - 100 - pause)
    pack.battery.advance(rig.hass.loop.time())
    assert totals(rig) == (0, pytest.approx(pack.battery.discharged, abs=0.02))


@pytest.mark.parametrize(("current", "soc"), [(0, 60), (50, 60), (-190, 20)])
async def test_an_absence_is_not_bridged_against_the_charge(rig, current, soc):
    pack = steady("pace", capacity=300, rating=200, current=-190, frozen=False)
    await rig.start(pack, wait=101)
    before = rig.entry.runtime_data.stores.energy[rig.owner()].discharged
    pack.battery.advance(rig.hass.loop.time())
    pack.asleep, pack.battery.current = True, current
    pack.battery.soc += soc - 60
    await rig.wait(200)
    pack.battery.advance(rig.hass.loop.time())
    pack.asleep, pack.battery.current = False, -190
    await rig.until(lambda: rig.value("power") != "unavailable", 20)
    totals = rig.entry.runtime_data.stores.energy[rig.owner()]
    assert (totals.charged, totals.discharged) == (0, before)
