"""Publishing what matters."""

import gc

import pytest

from homeassistant.const import EVENT_STATE_REPORTED
from homeassistant.core import callback
from simulator.battery import Noise
from tests.rig import BUS, steady


@pytest.mark.parametrize("current", [0, -3])
@pytest.mark.parametrize("kind", ["pace", "ztt", "renogy"])
async def test_noise_makes_a_fifth_of_the_changes_at_most(rig, kind, current):
    pack = steady(kind, noise=Noise(), current=current, frozen=False)
    await rig.start(pack, wait=60)
    read, last, changed = pack.read, {}, []

    def count(start, size, now):
        words = dict(enumerate(read(start, size, now), start))
        changed.extend(at for at, word in words.items() if last.get(at, word) != word)
        last.update(words)
        return list(words.values())

    pack.read, changes = count, rig.watch()
    await rig.wait(3600)
    assert 0 < len(changes) <= len(changed) / 5


async def test_a_small_change_waits_up_to_five_minutes(rig):
    pack = steady("pace", temperature=20)
    await rig.start(pack)
    keys = ("cell_voltage_5", "current", "cell_temperature_1")
    before = [rig.value(key) for key in keys]
    pack.battery.offsets[5] += 0.004
    pack.battery.current, pack.battery.temperature = -12.4, 20.3
    await rig.wait(200)
    assert [rig.value(key) for key in keys] == before
    await rig.wait(100)
    assert [rig.value(key) for key in keys] == [pytest.approx(before[0] + 0.004), -12.4, 20.3]


async def test_a_real_step_shows_in_the_same_poll(rig):
    pack = steady("pace", forced={5: 3.3})
    await rig.start(pack)
    for volts, shown in (
        (3.296, 3.3),
        (3.304, 3.304),
        (3.314, 3.314),
        (3.318, 3.314),
        (3.321, 3.321),
    ):
        pack.battery.forced[5] = volts
        await rig.wait(5)
        assert rig.value("cell_voltage_5") == shown


async def test_an_alarm_shows_at_once_with_the_values_behind_it(rig):
    pack = steady("pace", forced={5: 3.599})
    await rig.start(pack)
    pack.battery.forced[5] = 3.602
    await rig.wait(5)
    assert (rig.value("cell_overvoltage_warning"), rig.value("cell_voltage_5")) == ("on", 3.602)


@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_polling_leaves_nothing_to_the_garbage_collector(rig, kind):
    await rig.start(*(steady(kind, at, noise=Noise()) for at in (1, 2)), wait=70)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        await rig.wait(310)
        gc.collect()
        owners = [getattr(each, "__module__", None) or "" for each in gc.garbage]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert [owner for owner in owners if "rs485_bms" in owner] == []


async def test_what_did_not_change_is_not_written(rig):
    packs = [steady("renogy", at, current=0) for at in (1, 2)]
    await rig.start(*packs, wait=700)
    written = rig.watch()
    rig.hass.bus.async_listen(EVENT_STATE_REPORTED, written.append, callback(lambda _: True))
    stored = rig.file("energy").stat().st_ino
    await rig.wait(900)
    assert (written, rig.file("energy").stat().st_ino) == ([], stored)


@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_the_extremes_name_their_cells_but_not_each_trade_of_places(rig, kind):
    level, dip = (3.3, 3.298) if kind == "pace" else (3.301, 3.299)
    pack = steady(kind, forced={1: dip, 2: level, 3: 3.52, 4: 3.52}, cell_count=4)
    await rig.start(pack, steady(kind, 2, cell_count=4, forced=dict.fromkeys(range(5), 3.41)))

    def named(owner=0):
        return [rig.state(f"cell_voltage_{e}", owner).attributes["cells"] for e in ("min", "max")]

    assert named() == named(BUS) == [[1], [3, 4]]
    changes, forced = rig.watch(), pack.battery.forced
    for _ in range(60):
        forced[1], forced[2] = forced[2], forced[1]
        await rig.wait(10)
    assert not [each for each in changes if each["entity_id"] == rig.entity_id("cell_voltage_min")]
    forced[1], forced[3] = 3.52, dip
    forced[2] = 3.41
    await rig.wait(5)
    assert named()[0] == [3]
    await rig.wait(300)
    assert named() == named(BUS) == [[3], [1, 4]]
