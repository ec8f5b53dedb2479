"""Packs that differ from their vendor's document, in Home Assistant."""

import pytest

from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.battery import Battery
from simulator.frames import ascii_row
from simulator.packs import Pace, Voltronic
from tests.rig import PORT, WRITES, refused, steady
from tests.setup.flows import finish, listed, scan

LIMITS = ("charge_voltage_limit", "charge_current_limit", "discharge_current_limit")


@pytest.mark.parametrize("cells", [4, 16, 20])
async def test_the_second_layout(rig, cells):
    battery = Battery(cell_count=cells, probes=2, frozen=True, forced={2: 3.35})
    pack = Pace(battery=battery, second_layout=True)
    await rig.start(pack, options=WRITES)
    keys = ("cell_voltage_2", "cell_temperature_2", "mosfet_temperature", "pack_serial")
    assert [rig.value(key) for key in keys] == [3.35, 21.4, 26, "GP240800001"]
    assert (rig.device().model, rig.device().sw_version) == ("GP-LA12-314", "V2.11")
    assert rig.value(f"cell_voltage_{cells}") > 3
    assert not rig.values().keys() & {"clock_drift", "sleep_delay", "cell_temperature_3", *LIMITS}
    with refused("map_unverified"):
        await rig.press("sync_clock")
    assert (await async_get_config_entry_diagnostics(rig.hass, rig.entry))["packs"][0]["registers"][
        "180"
    ] == "**REDACTED**"
    battery.forced[1] = 0.01
    await rig.reload()
    assert (rig.value("cell_voltage_1"), rig.value("cell_voltage_2"), pack.writes) == (
        0.01,
        3.35,
        [],
    )


async def test_limits_come_with_every_poll_in_one_read(rig):
    pack = steady("pace")
    pack.limits = (56.8, 100, 200)
    await rig.start(pack)
    rig.wire.heard.clear()
    pack.limits = (54.4, 0, 200)
    await rig.wait(5)
    assert ([rig.value(key) for key in LIMITS], len(rig.wire.heard)) == ([54.4, 0, 200], 1)


async def test_limits_that_equal_the_probes_make_no_ztt(rig):
    pack = steady("pace", cell_count=8, temperature=27)
    pack.limits = (28.2, 27, 100)
    rig.connect(pack)
    assert " PACE " in listed(await scan(rig, device=PORT))[0]


async def test_limits_are_no_temperatures_of_a_pack_that_was_called_ztt(rig):
    pack = steady("pace")
    pack.limits = (54.4, 0, 200)
    await rig.start(pack, packs={0: {"protocol": "ztt"}})
    assert (rig.value("cell_temperature_min"), rig.value("cell_temperature_max")) == (21, 22.2)


async def test_minutes_are_no_lifetime_counter(rig):
    pack = steady("pace", current=-8.7379)
    pack.counts_minutes = True
    await rig.start(pack)
    assert pack.registers(0)[40] == 412
    assert not [key for key in rig.values() if "lifetime" in key]


@pytest.mark.parametrize(
    ("model", "step"), [("RBT12200LFP-BT", 0.1), ("RBT-L12314-X", 0.1), ("RBT12500LFP-SHBT", 0.01)]
)
async def test_the_current_scale_goes_by_the_model_from_the_first_value_on(rig, model, step):
    pack = steady("renogy", 48)
    pack.model, pack.current_step = model, step
    rig.connect(pack)
    changes = rig.watch()
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(20)
    assert rig.entry.subentries[rig.owner()].data["current_scale"] == "auto"
    current = rig.entity_id("current")
    assert [c["new_state"].state for c in changes if c["entity_id"] == current] == ["-12.3"]


@pytest.mark.parametrize("current", [-30, 30])
@pytest.mark.parametrize(("set_up", "true"), [("auto", 0.1), (0.01, 0.1), (0.1, 0.01)])
async def test_a_current_that_the_charge_contradicts(rig, set_up, true, current):
    pack = steady("renogy", frozen=False, current=current)
    pack.current_step = true
    await rig.start(pack, packs={0: {"current_scale": set_up}}, wait=0)
    await rig.until(lambda: rig.issue("current_scale"), 180)
    assert (await rig.repair("current_scale"))["description_placeholders"]["scale"] == str(true)
    await rig.repair("current_scale", {})
    await rig.wait(300)
    assert (rig.value("current"), rig.issues()) == (current, {})


async def test_a_gauge_that_jumps_or_sticks_contradicts_nothing(rig):
    pack = steady("renogy", frozen=False, load=lambda time: -40 if time % 70 < 20 else -2)
    await rig.start(pack)
    for _ in range(6):
        pack.battery.soc -= 3
        await rig.wait(200)
    pack.battery.frozen = True
    await rig.wait(2000)
    assert rig.issues() == {}


async def test_diagnostics_hide_the_long_serial_number(rig):
    pack = steady("renogy")
    pack.memory |= ascii_row(5228, "22RBH4A9000900091X", 9)
    await rig.start(pack)
    await rig.act("read_registers", start=5228, count=9)
    frames = (await async_get_config_entry_diagnostics(rig.hass, rig.entry))["frames"]
    assert frames[-1]["bytes"] == "01 03 12" + " xx" * 20


@pytest.mark.parametrize("cell_count", [8, 16])
async def test_a_voltronic_map_in_millivolts(rig, cell_count):
    pack = Voltronic.felicity()
    pack.battery = Battery(cell_count, current=-12.3, frozen=True, forced={1: 3.341, 2: 0.6})
    rig.connect(pack)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(60)
    assert rig.value("voltage") == pytest.approx(pack.battery.measure(0).voltage, abs=0.001)
    assert [rig.value(f"cell_voltage_{n}") for n in (1, 2)] == [3.341, 0.6]
    # Its alarms cannot be read, which is not the same as having none.
    assert rig.value("problem") is None


def test_one_junk_word_does_not_change_a_voltronic_s_unit():
    words = steady("voltronic").registers(0) | {0x12: 3300, 0x32: 41000}
    reading = PROTOCOLS["voltronic"].decode(words, Profile())
    assert (reading.cells[:3], reading.values.get("voltage")) == ([3.3, None, 3.3], None)
