"""Several buses as one battery."""

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.config_entries import ConfigEntryDisabler
from tests.dialogs import text_of_issue
from tests.rig import BUS, PORT, refused, steady
from tests.setup.flows import scan

from .packs import resting


@pytest.fixture
async def house(rig):
    """Return two PACE packs at 60 %, a JBD of 200 Ah at 30 %, and the two buses combined."""
    await rig.start(steady("pace", 1), steady("pace", 2))
    rack = await rig.another(steady("jbd", soc=30, capacity=200))
    return rig, rack, await rig.combine(rack)


async def reconfigure(combined, typed=None):
    flows = combined.hass.config_entries.flow
    context = {"source": "reconfigure", "entry_id": combined.entry.entry_id}
    step = await flows.async_init("rs485_bms", context=context)
    shown = {str(key): key.description["suggested_value"] for key in step["data_schema"].schema}
    step = await flows.async_configure(step["flow_id"], shown | (typed or {}))
    await combined.wait(6)
    return step


async def test_it_has_all_of_a_bank_s_entities(house):
    rig, _, combined = house
    link = {"link_quality", "poll_duration", "requests", "replies", "refusals", "timeouts"}
    of_bank = rig.entities(BUS).keys() - link - {"late_replies", "discarded_bytes"}
    assert (combined.entities(BUS).keys(), combined.device(BUS).name) == (of_bank, "House")
    values = [combined.value(key, BUS) for key in ("soc", "usable_soc", "current", "packs_online")]
    assert values == [45, 45, -36.9, 3]
    # The JBD states no limit, and takes half of the current at 0.3 C.
    assert combined.value("recommended_charge_current", BUS) == 120
    assert (rig.offers(), combined.entry.supported_subentry_types) == ([], {})
    data = await async_get_config_entry_diagnostics(rig.hass, combined.entry)
    assert data["values"]["soc"] == 45
    with refused("not_one_pack"):
        await combined.act("get_log", BUS)


@pytest.mark.parametrize("how", ["unload", "disable", "delete"])
async def test_a_bus_that_is_gone_is_missing_and_lowers_no_total(house, how):
    rig, rack, combined = house
    entries = rig.hass.config_entries
    await rig.wait(600)
    total = combined.value("energy_discharged", BUS)
    assert total == pytest.approx(3 * 12.3 * 52.8 * 600 / 3.6e6, rel=0.03)
    if how == "disable":
        await entries.async_set_disabled_by(rack.entry.entry_id, ConfigEntryDisabler.USER)
    else:
        await (entries.async_unload if how == "unload" else entries.async_remove)(
            rack.entry.entry_id
        )
    for _ in ("at once", "after a restart"):
        await rig.wait(2)
        assert (combined.value("usable_soc", BUS), combined.value("problem", BUS)) == (30, "on")
        assert combined.state("problem", BUS).attributes["missing"] == ["Pack 1"]
        assert combined.value("energy_discharged", BUS) >= total
        await combined.reload(0)
    assert ("bus_deleted" in rig.issues()) == (how == "delete")
    if how == "delete":
        assert "Reconfigure" in text_of_issue(rig.issues()["bus_deleted"])
        await reconfigure(combined)
        assert (combined.value("usable_soc", BUS), rig.issues()) == (60, {})
        assert combined.value("energy_discharged", BUS) >= total


async def test_a_bus_that_is_reloaded_is_never_missing(house):
    rig, _, combined = house
    limit = combined.value("recommended_charge_current", BUS)
    changes = rig.watch()
    await rig.reload(30)
    ours = {combined.entity_id(key, BUS) for key in ("usable_soc", "problem", "packs_online")}
    assert combined.value("recommended_charge_current", BUS) == limit
    assert {each["entity_id"] for each in changes} & ours == set()


async def test_with_every_bus_gone_no_value_stays(house):
    *buses, combined = house
    for each in buses:
        await each.hass.config_entries.async_unload(each.entry.entry_id)
    await combined.wait(2)
    shown = {key for key, value in combined.values(BUS).items() if value != "unavailable"}
    assert shown == {
        "last_incident",
        "problem",
        "packs_online",
        "energy_charged",
        "energy_discharged",
    }


async def test_buses_are_added_and_taken_out(house):
    rig, rack, combined = house
    third = await rig.another(resting(soc=90))
    assert rig.offers() == []
    step = await reconfigure(combined, {"buses": []})
    assert step["errors"] == {"base": "no_bus_ticked"}
    rig.hass.config_entries.flow.async_abort(step["flow_id"])
    await reconfigure(
        combined, {"name": "Barn", "buses": [rig.entry.entry_id, third.entry.entry_id]}
    )
    assert (combined.value("soc", BUS), combined.device(BUS).name) == (70, "Barn")
    await reconfigure(combined, {"buses": [rack.entry.entry_id]})
    assert (combined.value("soc", BUS), len(rig.offers())) == (30, 1)


async def test_the_maxima_of_each_bus_and_of_the_whole_hold(house):
    rig, _, combined = house
    await rig.set_options(max_charge_current=20)
    assert combined.value("recommended_charge_current", BUS) == 40
    await combined.set_options(max_charge_current=25, max_charge_voltage=55)
    keys = ("recommended_charge_current", "recommended_charge_voltage")
    assert [combined.value(key, BUS) for key in keys] == [25, 55]


async def test_an_offer_that_is_submitted_unread_combines_nothing(rig):
    await rig.start(resting())
    assert rig.offers() == []
    van, flows = await rig.another(resting()), rig.hass.config_entries.flow
    [offer], both = rig.offers(), [rig.entry.entry_id, van.entry.entry_id]
    for typed, error in (
        ({}, "too_few_buses"),
        ({"buses": both[:1] * 2}, "too_few_buses"),
        ({"buses": both, "name": "x" * 81}, "name_too_long"),
    ):
        assert (await flows.async_configure(offer["flow_id"], typed))["errors"] == {"base": error}
    await rig.hass.config_entries.async_remove(van.entry.entry_id)
    assert rig.offers() == []
    step = await flows.async_init("rs485_bms", context={"source": "integration_discovery"}, data={})
    assert step["reason"] == "nothing_to_combine"


async def test_a_bus_that_is_deleted_while_the_form_is_open(house):
    rig, rack, combined = house
    flows = rig.hass.config_entries.flow
    context = {"source": "reconfigure", "entry_id": combined.entry.entry_id}
    step = await flows.async_init("rs485_bms", context=context)
    await rig.hass.config_entries.async_remove(rack.entry.entry_id)
    step = await flows.async_configure(step["flow_id"], {"buses": [rack.entry.entry_id]})
    assert step["errors"] == {"base": "bus_taken"}


async def test_an_ignored_offer_returns_with_a_further_bus(rig):
    await rig.start(resting())
    await rig.another(resting())
    data = {"unique_id": rig.offers()[0]["context"]["unique_id"], "title": "Combine"}
    await rig.hass.config_entries.flow.async_init(
        "rs485_bms", context={"source": "ignore"}, data=data
    )
    await rig.reload()
    assert rig.offers() == []
    await rig.another(resting())
    assert len(rig.offers()) == 1


async def test_deleting_it_leaves_no_file_and_offers_again(house):
    rig, _, combined = house
    await rig.wait(61)
    assert combined.file("members").exists()
    await rig.hass.config_entries.async_remove(combined.entry.entry_id)
    await rig.wait(1)
    assert (combined.file("members").exists(), combined.file("energy").exists()) == (False, False)
    assert len(rig.offers()) == 1


@pytest.mark.parametrize(("name", "title"), [(" My\n van ", "My van"), (" ", "Battery bus ttyBMS")])
async def test_a_new_bus_can_be_named(rig, name, title):
    rig.connect(steady("pace"))
    flows, step = rig.hass.config_entries.flow, await scan(rig, device=PORT)
    step = await flows.async_configure(step["flow_id"], {"name": "x" * 81})
    assert step["errors"] == {"base": "name_too_long"}
    assert (await flows.async_configure(step["flow_id"], {"name": name}))["title"] == title


async def test_an_entry_of_another_integration_leaves_the_offer_as_it_is(rig):
    await rig.start(steady("pace"))
    await rig.another(steady("jbd"))
    [offer] = rig.offers()
    (other := MockConfigEntry(domain="other")).add_to_hass(rig.hass)
    rig.hass.config_entries.async_update_entry(other, title="Renamed")
    await rig.wait(1)
    assert rig.offers() == [offer]
