"""Entities are created a few in each turn of the event loop."""

import asyncio
from itertools import pairwise

import pytest

from homeassistant.core import callback
from homeassistant.helpers.entity_registry import EVENT_ENTITY_REGISTRY_UPDATED
from tests.rig import steady


def on_cell_created(rig, act):
    """Act once, as the first cell's entity is created."""

    @callback
    def see(event):
        if event.data["action"] == "create" and event.data["entity_id"].endswith("cell_voltage_1"):
            stop()
            act()

    stop = rig.hass.bus.async_listen(EVENT_ENTITY_REGISTRY_UPDATED, see)


async def test_no_turn_creates_many(rig):
    counts = []

    async def count_each_turn():
        for _ in range(60):
            await asyncio.sleep(0)
            counts.append(rig.hass.states.async_entity_ids_count())

    on_cell_created(rig, lambda: rig.hass.async_create_task(count_each_turn()))
    await rig.start(steady("pace", 1))
    assert counts[-1] - counts[0] > 30
    assert max(later - count for count, later in pairwise(counts)) <= 10


@pytest.mark.parametrize("way", ["reload", "remove"])
async def test_a_bus_or_pack_that_goes_meanwhile(rig, caplog, way):
    entries = rig.hass.config_entries

    def go():
        [entry] = entries.async_entries("rs485_bms")
        if way == "reload":
            entries.async_schedule_reload(entry.entry_id)
        else:
            rig.hass.loop.call_soon(
                entries.async_remove_subentry, entry, next(iter(entry.subentries))
            )

    on_cell_created(rig, go)
    await rig.start(steady("pace", 1), steady("pace", 2), wait=30)
    assert [each.getMessage() for each in caplog.records if each.levelname == "ERROR"] == []
    assert rig.value("cell_voltage_16", -1) > 3
