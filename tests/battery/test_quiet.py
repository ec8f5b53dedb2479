"""What a pack shows on Home Assistant's own pages."""

import pytest

from homeassistant.helpers import entity_registry as er
from simulator.packs import ALL_KINDS
from tests.rig import WRITES, steady


def visible_problems(rig):
    entities = rig.entities().items()
    return {key for key, e in entities if e.original_device_class == "problem" and not e.hidden}


@pytest.mark.parametrize("kind", ALL_KINDS)
async def test_a_pack_has_few_primary_entities_and_few_visible_problems(rig, kind):
    await rig.start(steady(kind, 1 + (kind == "pylontech")), options=WRITES, wait=70)
    primary = [key for key, each in rig.entities().items() if not each.entity_category]
    assert "soc" in primary
    assert (len(primary) <= 16, len(visible_problems(rig)) <= 4) == (True, True)


async def test_an_update_hides_alarms_once_and_leaves_what_the_owner_has_set(rig):
    await rig.start(steady("pace"))
    change, entries = er.async_get(rig.hass).async_update_entity, rig.hass.config_entries
    for each in rig.entities().values():
        change(each.entity_id, hidden_by=None)
    assert len(visible_problems(rig)) > 30
    change(rig.entity_id("cell_fault"), name="Look at the cells")
    change(rig.entity_id("sampling_fault"), hidden_by=er.RegistryEntryHider.USER)
    entries.async_update_entry(rig.entry, minor_version=2)
    await rig.reload()
    assert visible_problems(rig) == {"problem", "warning", "advice", "cell_fault"}
    assert rig.entities()["sampling_fault"].hidden_by is er.RegistryEntryHider.USER
    assert rig.value("short_circuit_tripped") == "off"
    change(rig.entity_id("short_circuit_tripped"), hidden_by=None)
    await rig.reload()
    assert "short_circuit_tripped" in visible_problems(rig)
