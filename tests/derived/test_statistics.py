"""The totals in the recorder's statistics and in the Energy dashboard."""

import json

import pytest
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
    do_adhoc_statistics,
    statistics_during_period,
)

from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.energy.validate import async_validate
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from simulator.virtual import memory_ports
from tests.rig import BUS, Rig, steady


@pytest.fixture
async def rig(recorder_mock, home):
    """Use the real clock, since the recorder has a thread of its own."""
    with memory_ports() as ports:
        yield Rig(home, ports)
        for port in ports.values():
            port.wire.close()


async def compile_statistics(rig):
    """Compile the present five minutes, and return when they began."""
    await async_wait_recording_done(rig.hass)
    now = dt_util.utcnow()
    start = now.replace(minute=now.minute // 5 * 5, second=0, microsecond=0)
    do_adhoc_statistics(rig.hass, start=start)
    await async_wait_recording_done(rig.hass)
    return start


async def test_the_energy_dashboard_has_no_complaint(rig):
    assert await async_setup_component(rig.hass, "energy", {})
    await rig.start(steady("pace", 1), steady("renogy", 2), wait=0)
    await rig.until(lambda: rig.value("power", BUS), 60)
    await compile_statistics(rig)
    sources = [
        {
            "type": "battery",
            "stat_energy_from": rig.entity_id("energy_discharged", owner),
            "stat_energy_to": rig.entity_id("energy_charged", owner),
            "stat_rate": rig.entity_id("power", owner),
            "stat_soc": rig.entity_id("soc", owner),
        }
        for owner in (0, 1, BUS)
    ]
    await (await async_get_manager(rig.hass)).async_update({"energy_sources": sources})
    assert (await async_validate(rig.hass)).as_dict()["energy_sources"] == [[], [], []]


async def test_a_damaged_store_puts_no_step_into_the_statistics(rig):
    rig.connect(steady("pace", current=0))
    rig.add_entry(steady("pace"))
    file = rig.file("energy")
    file.parent.mkdir(exist_ok=True)
    totals = {rig.owner(): {"charged": 812.5, "discharged": 790.25}}
    for text, shown in ((json.dumps({"version": 1, "data": totals}), 790.25), ("[]", 0)):
        await rig.hass.config_entries.async_unload(rig.entry.entry_id)
        file.write_text(text)
        await rig.reload(0)
        await rig.until(lambda shown=shown: rig.value("energy_discharged") == shown, 60)
    start, entity_id = await compile_statistics(rig), rig.entity_id("energy_discharged")
    [row] = statistics_during_period(rig.hass, start, None, {entity_id}, "5minute")[entity_id]
    assert (row["state"], row["sum"]) == (0, 0)
