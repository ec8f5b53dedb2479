"""Writes reach the cabled pack, and no other."""

from datetime import timedelta

import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util
from simulator.faults import Faults, every_fault
from simulator.showroom import history
from tests.rig import WRITES, refused, steady

from .test_reading import bank, socs

TABLE = PROTOCOLS["pace"].settings


@pytest.fixture
async def packs(rig):
    packs = bank(1, 2, 3)
    await rig.start(*packs, options=WRITES, wait=20)
    return packs


async def test_each_setting_changes_its_register_alone(rig, packs):
    packs[0].disabled = {0xD3, 0xDB}
    for key, setting in TABLE.items():
        before = dict(packs[0].memory)
        step = 1 if "under" in key and "protection" not in key else -1
        value = round(rig.value(key) + step * setting.step, 3)
        if setting.register > 112:
            with refused("setting_read_only", "cannot be written"):
                await rig.set(key, value)
            step = 0
        else:
            await rig.set(key, value)
            assert rig.value(key) == value
        changed = {setting.register: (before[setting.register] + step) & 0xFFFF}
        assert packs[0].memory == before | changed
    assert (packs[0].disabled, len(packs[0].commands)) == ({0xD3, 0xDB}, 53)
    assert (await rig.act("list_backups"))["backups"][0]["kind"] == "before_first_write"


async def test_limits_order_and_permission_hold(rig, packs):
    with refused("must_be_lower"):
        await rig.set("cell_overvoltage_alarm", 3.8)
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 4.2})
    for action, fields in (("read_registers", {"start": 0, "count": 1}), ("set_identity", {})):
        with refused("not_supported"):
            await rig.act(action, **fields)
    for action in ("backup_settings", "get_log"):
        with refused("not_cabled", "Move the cable"):
            await rig.act(action, 1)
    with refused("not_cabled"):
        await rig.act("restore_settings", 1, settings={"sleep_delay": 9})
    await rig.enable("charge_enabled")
    rig.hass.config_entries.async_update_entry(rig.entry, options={})
    await rig.wait(20)
    with refused("writes_off"):
        await rig.switch("charge_enabled", on=False)
    assert packs[0].commands == []


async def test_a_group_is_resent_as_it_is_now(rig, packs):
    packs[0].memory[112] = 9
    await rig.set("full_charge_current", 1.5)
    assert [packs[0].memory[at] for at in (107, 108, 112)] == [56000, 1500, 9]


async def test_a_backup_from_modbus_is_restored_but_for_what_cannot_be(rig, packs):
    backup = await rig.act("backup_settings")
    backup["settings"] |= {"sleep_delay": 9, "charge_overcurrent_fast_protection": 120}
    done = await rig.act("restore_settings", settings=backup | {"protocol": "pace"})
    assert done == {
        "changes": [{"key": "sleep_delay", "old": 5, "new": 9}],
        "left_out": ["charge_overcurrent_fast_protection"],
    }


@pytest.mark.parametrize("from_the_start", [False, True])
async def test_a_group_of_another_length_is_never_written(rig, from_the_start):
    [pack] = bank(1, longer={0xD9, 0xDB} if from_the_start else set())
    await rig.start(pack, options=WRITES, wait=60)
    pack.longer = {0xD9, 0xDB}
    with refused("setting_unreadable" if from_the_start else "refused"):
        await rig.act("restore_settings", settings={"charge_overcurrent_alarm": 90})
    assert (pack.commands, rig.value("current")) == ([], -12.3)
    assert rig.value("charge_overcurrent_alarm") in (None, "unavailable")


async def test_a_protection_that_is_off_shows(rig, packs):
    assert rig.value("protection_disabled") == "off"
    packs[0].disabled = {0xD1, 0xDF}
    await rig.wait(320)
    state = rig.state("protection_disabled")
    assert (state.state, state.attributes["active"]) == (
        "on",
        ["cell_overvoltage", "charge_undertemperature", "discharge_undertemperature"],
    )
    assert rig.state("cell_overvoltage_protection").attributes["protection_disabled"]
    assert "protection_disabled" not in rig.state("pack_overvoltage_protection").attributes


@pytest.mark.parametrize("shows_forced", [True, False])
async def test_the_switches(rig, packs, shows_forced):
    master = packs[0]
    master.shows_forced = shows_forced
    assert rig.entities()["discharge_enabled"].disabled_by == "integration"
    await rig.enable("charge_enabled", "discharge_enabled")
    logbook = rig.watch("logbook_entry")
    with refused("switch_refused", "Charging enabled"):
        await rig.switch("charge_enabled", on=False)
    await rig.switch("discharge_enabled", on=False)
    assert (rig.value("discharge_enabled"), rig.value("discharge_mosfet")) == ("off", "off")
    master.drops_writes = True
    with refused("switch_not_held"):
        await rig.switch("discharge_enabled", on=True)
    master.drops_writes = False
    await rig.switch("discharge_enabled", on=True)
    assert master.commands == [(0x9A, b"\1"), (0x9B, b"\1"), (0x9B, b"\0"), (0x9B, b"\0")]
    assert [line["message"][-3:] for line in logbook] == ["off", " on"]
    master.battery.forced = {3: 3.75}
    await rig.wait(6)
    assert (rig.value("charge_mosfet"), rig.value("charge_enabled")) == ("off", "on")


async def test_the_clock_and_the_log(rig):
    over_modbus, cabled = steady("pace"), steady("pace_ascii")
    over_modbus.log = cabled.log = history(cabled, 30)
    cabled.local_time = lambda: dt_util.now().replace(tzinfo=None)
    cabled.clock_ahead, logs = timedelta(minutes=-7), []
    for pack in (over_modbus, cabled):
        await rig.start(pack, port=f"/dev/tty{len(logs)}", options=WRITES, wait=20)
        await rig.press("fetch_log")
        await rig.until(lambda: rig.value("log_status") == "done", 30)
        logs.append((await rig.act("get_log"))["records"])
    assert (len(logs[1]), logs[1], cabled.commands) == (30, logs[0], [])
    assert rig.value("clock_drift") == pytest.approx(-420, abs=2)
    await rig.press("sync_clock")
    assert abs(cabled.clock_ahead) < timedelta(seconds=2)
    cabled.log = None
    with refused("no_log"):
        await rig.press("fetch_log")


def move_cable(packs, number):
    for pack in packs:
        pack.cabled = pack.address == number


@pytest.mark.parametrize("serial", [None, 0], ids=["own", "blank"])
async def test_moving_the_cable_is_a_change_of_pack(rig, serial):
    packs = [steady("pace_ascii", n, serial, soc=15 + n) for n in (1, 2, 3)]
    await rig.start(*packs, options=WRITES, wait=20)
    move_cable(packs, 2)
    with refused("pack_changed"):
        await rig.set("sleep_delay", 9)
    assert [pack.commands for pack in packs] == [[], [], []]

    for number, cabled in ((2, 0), (3, 1), (1, 2)):
        move_cable(packs, number)
        await rig.until(lambda cabled=cabled: rig.issue("pack_changed", cabled), 20)
        await rig.repair("pack_changed", "follow", pack=cabled)
        await rig.wait(10)
        await rig.set("sleep_delay", 10 + number, number - 1)
        assert (rig.value("soc", number - 1), rig.issues()) == (15 + number, {})
    assert (socs(rig), [pack.memory[110] for pack in packs]) == ([16, 17, 18], [11, 12, 13])


@pytest.mark.parametrize(
    "faults",
    [Faults(late=3, late_by=3.5), Faults(replays=1, lost=5), *(every_fault(n, 9) for n in (1, 2))],
)
async def test_no_fault_of_the_line_writes_a_wrong_group(rig, packs, faults):
    rig.wire.faults, master, written = faults, packs[0], 0
    before = dict(master.memory)
    for millivolts in range(3550, 3570):
        try:
            await rig.set("cell_overvoltage_alarm", millivolts / 1000)
            written += 1
        except HomeAssistantError:
            await rig.wait(40)
        assert master.memory | {64: 3600} == before
        assert master.memory[64] in (3600, *range(3550, millivolts + 1))
    assert (written > 10, rig.issue("pack_changed")) == (True, None)
