"""When packs are read: on request, with polling switched off, and after a failure."""

import asyncio
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.control.log_fetch import LogFetch
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.runtime.pack_monitor import PackMonitor
from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import EVENT_HOMEASSISTANT_STOP
from homeassistant.setup import async_setup_component
from simulator.showroom import history
from simulator.talkers import Inverter
from tests.derived.test_energy import kilowatt
from tests.rig import BUS, WRITES, steady

SELDOM = {"scan_interval": 600}


async def update(rig, *keys, pack=0):
    assert await async_setup_component(rig.hass, "homeassistant", {})
    data = {"entity_id": [rig.entity_id(key, pack) for key in keys]}
    await rig.hass.services.async_call("homeassistant", "update_entity", data, blocking=True)


async def switch_polling_off(rig):
    rig.hass.config_entries.async_update_entry(rig.entry, pref_disable_polling=True)
    await rig.wait(20)
    rig.wire.heard.clear()


async def test_with_polling_off_only_a_request_reads(rig):
    packs = [steady("pace", 1), steady("pace", 2), steady("pace", 3)]
    packs[2].asleep = True
    await rig.start(*packs)
    await switch_polling_off(rig)
    for pack in packs:
        pack.battery.current, pack.asleep = 5, False
    await rig.wait(7200)
    assert (len(rig.wire.heard), rig.value("current"), rig.value("sleep_delay")) == (0, -12.3, 5)
    await update(rig, "current")
    assert [rig.value("current", n) for n in (0, 1, BUS)] == [5, -12.3, -7.3]
    await rig.wait(7200)
    assert {heard.frame[0] for heard in rig.wire.heard} == {1}
    await update(rig, "current", pack=BUS)
    assert [rig.value("current", n) for n in (1, 2, BUS)] == [5, 5, 15]


async def test_many_entities_share_one_read_and_no_change_is_held_back(rig):
    pack = steady("pace")
    await rig.start(pack, options=SELDOM)
    rig.wire.heard.clear()
    pack.battery.current = -12.25
    await update(rig, "current", "voltage", "problem", "cell_voltage_3")
    assert (len(rig.wire.heard), rig.value("current")) == (1, -12.25)


async def test_updating_a_number_reads_the_settings(rig):
    pack = steady("pace")
    await rig.start(pack, options=SELDOM)
    pack.memory[110] = 9
    await update(rig, "sleep_delay")
    assert rig.value("sleep_delay") == 9


async def test_a_request_that_fails_ends_in_unavailable_also_with_polling_off(rig):
    pack = steady("pace")
    await rig.start(pack)
    await switch_polling_off(rig)
    pack.asleep = True
    await update(rig, "current")
    await rig.until(lambda: rig.value("current") == "unavailable", 20)
    pack.asleep = False
    await rig.wait(3)
    await update(rig, "current")
    assert rig.value("current") == -12.3


async def test_a_listener_sends_nothing_on_request(rig):
    await rig.start(steady("pace"), listen_only=True, wait=0)
    Inverter(rig.wire, [(1, 0, 37)])
    await rig.wait(5)
    await update(rig, "current")
    assert (rig.value("current"), rig.wire.bytes_received) == (-12.3, 0)


@pytest.mark.parametrize("interval", [15, 60, 600])
async def test_a_failed_poll_is_repeated_within_seconds(rig, interval):
    packs = [steady("pace", 1), steady("pace", 2)]
    await rig.start(*packs, options={"scan_interval": interval})
    packs[0].asleep = True
    rig.wire.heard.clear()
    await rig.until(lambda: rig.wire.heard, interval)
    await rig.until(lambda: rig.value("current") == "unavailable", 20)
    await rig.wait(0.1)
    assert rig.value("current", BUS) == -12.3
    packs[0].asleep = False
    await rig.until(lambda: rig.value("current") == -12.3, 15)


async def test_settings_are_read_after_a_reset_however_long_the_interval(rig):
    pack = steady("renogy")
    pack.memory[5201] = 35
    await rig.start(pack, options=WRITES | SELDOM)
    await rig.enable("factory_reset")
    await rig.press("factory_reset")
    await rig.until(lambda: rig.value("cell_overvoltage_alarm") == 3.6, 10)


async def test_a_fault_in_showing_the_loss_leaves_no_value_standing_either(rig, caplog):
    await rig.start(steady("pace"), steady("pace", 2))
    with patch.object(PackMonitor, "show_reading", side_effect=ZeroDivisionError):
        await rig.wait(5)
        await update(rig, "current")
    for owner in (0, 1):
        assert set(rig.values(owner).values()) == {"unavailable"}
    assert rig.value("current", BUS) == "unavailable"
    caplog.clear()
    await rig.wait(65)
    assert "unavailable" not in rig.values(1).values()


async def test_a_request_does_not_outwait_a_fault_of_our_own(rig, caplog):
    await rig.start(steady("pace"), options=SELDOM)
    with patch.object(PROTOCOLS["pace"], "decode", side_effect=ZeroDivisionError):
        await asyncio.wait_for(update(rig, "current"), 5)
    await rig.wait(0.1)
    assert rig.value("current") == "unavailable"
    caplog.clear()


@pytest.mark.parametrize("stop", [False, True], ids=["unload", "stop"])
@pytest.mark.parametrize("broken", ["run", "merge", "close", "records"])
async def test_shutdown_finishes_whatever_was_raised(rig, caplog, broken, stop):
    pack = kilowatt()
    pack.log = history(pack, 400)
    await rig.start(pack, wait=12)
    # After this there is nothing new to store before the end.
    await rig.act("backup_settings")
    coordinator = rig.entry.runtime_data
    target = {
        "run": (LogFetch, "_record"),
        "merge": (LogFetch, "merge"),
        "close": (coordinator.packs[0].log, "async_stop"),
        "records": (coordinator.stores, "async_save_records"),
    }[broken]
    with patch.object(*target, side_effect=ZeroDivisionError):
        await rig.press("fetch_log")
        await rig.wait(3)
        assert rig.value("log_status") == ("failed" if broken == "run" else "fetching")
        if stop:
            rig.hass.bus.async_fire(EVENT_HOMEASSISTANT_STOP)
        else:
            await rig.hass.config_entries.async_unload(rig.entry.entry_id)
            assert rig.entry.state is ConfigEntryState.NOT_LOADED
        await rig.wait(5)
    assert (set(rig.values().values()), rig.port.open) == ({"unavailable"}, [])
    assert '"discharged": 0.004' in rig.file("energy").read_text()
    assert "ZeroDivisionError" in caplog.text
    caplog.clear()
