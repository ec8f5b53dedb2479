"""Adding, changing and removing packs."""

import pytest

from simulator.talkers import Inverter
from tests.rig import GATEWAY, steady

from .flows import error, listed, submit, suggested


async def choose(rig, option):
    manager = rig.hass.config_entries.subentries
    menu = await manager.async_init((rig.entry.entry_id, "pack"), context={"source": "user"})
    return await manager.async_configure(menu["flow_id"], {"next_step_id": option})


async def send(rig, step, **fields):
    return await submit(rig.hass.config_entries.subentries, step, fields)


async def test_a_scan_adds_packs_while_the_others_keep_running(rig):
    await rig.start(steady("pace", 1))
    rig.wire.devices += [steady("pace", 2, soc=20), steady("renogy", 48, soc=30)]
    changes = rig.watch()
    step = await send(rig, await choose(rig, "search"))
    assert [label.split()[0] for label in listed(step)] == ["2", "48"]
    step = await send(rig, step, search_all=True)
    assert [label.split()[0] for label in listed(step)] == ["2", "48"]
    assert not [change for change in changes if change["new_state"].state == "unavailable"]
    assert error(await send(rig, step, packs=[])) == "no_pack_ticked"
    await send(rig, step)
    await rig.wait(10)
    assert [rig.value("soc", n) for n in range(3)] == [60, 20, 30]
    assert len(rig.port.open) == 1


async def test_a_scan_s_silence_is_not_taken_for_a_dead_gateway(rig):
    await rig.start(steady("pace", 1), port=GATEWAY, options={"scan_interval": 15})
    rig.wire.devices.append(steady("smg_inverter", 16))
    assert len(listed(await send(rig, await choose(rig, "search")))) == 1


async def test_a_scan_that_fails(rig):
    await rig.start(steady("pace", 1))
    step = await send(rig, await choose(rig, "search"), addresses="x")
    assert error(step) == "addresses_invalid"
    step = await send(rig, step, addresses="1-3")
    assert (error(step), suggested(step["data_schema"])["addresses"]) == ("no_new_packs", "1-3")


async def test_a_scan_of_a_bus_that_is_not_running(rig):
    rig.connect(steady("pace", 1), steady("pace", 2))
    rig.add_entry(steady("pace", 1))
    step = await send(rig, await choose(rig, "search"), protocol="pace")
    assert [label.split()[0] for label in listed(step)] == ["2"]


async def test_a_listening_bus_offers_what_it_has_overheard(rig):
    await rig.start(steady("pace", 1), listen_only=True, wait=0)
    rig.wire.devices.append(steady("ztt", 2))
    Inverter(rig.wire, [(1, 0, 39), (2, 0, 39)])
    await rig.wait(5)
    step = await send(rig, await choose(rig, "search"))
    assert listed(step)[0].startswith("2 (0x02) · ZTT")
    assert rig.wire.bytes_received == 0


async def test_a_pack_is_added_by_address_and_only_once(rig):
    await rig.start(steady("pace", 1))
    pack = steady("renogy", 48)
    pack.current_step = 0.1
    rig.wire.devices.append(pack)
    scanned = await send(rig, await choose(rig, "search"), addresses="48")
    step = await choose(rig, "manual")
    for address, key in (
        ("1", "address_in_use"),
        ("2-3", "one_address"),
        ("0", "address_out_of_range"),
    ):
        assert error(await send(rig, step, address=address, protocol="renogy")) == key
    await send(rig, step, address="0x30", protocol="renogy", current_scale="0.1")
    await rig.wait(10)
    assert (rig.device(1).name, rig.value("current", 1)) == ("Renogy 48", -12.3)
    assert (await send(rig, scanned))["reason"] == "already_configured"


@pytest.mark.parametrize(("title", "after"), [("PACE 1", "ZTT 7"), ("Garage", "Garage")])
async def test_a_changed_pack_keeps_its_entities_and_energy(rig, title, after):
    pack = steady("pace", 1)
    await rig.start(pack, steady("pace", 2), wait=130)
    entries = rig.hass.config_entries
    entries.async_update_subentry(rig.entry, rig.entry.subentries[rig.owner()], title=title)
    await rig.wait(5)
    entity_id, energy = rig.entity_id("soc"), rig.value("energy_discharged")
    step = await rig.entry.start_subentry_reconfigure_flow(rig.hass, rig.owner())
    assert suggested(step["data_schema"])["address"] == "1"
    assert error(await send(rig, step, address="2", protocol="pace")) == "address_in_use"
    pack.address, pack.battery.soc = 7, 33
    await send(rig, step, address="7", protocol="ztt")
    await rig.wait(10)
    assert (rig.entity_id("soc"), rig.value("soc"), rig.device().name) == (entity_id, 33, after)
    assert rig.value("energy_discharged") >= energy > 0


async def test_removing_a_pack_and_then_the_bus_leaves_no_file(rig):
    packs = [steady("pace", 1), steady("pace", 2)]
    packs[1].log = [range(33)]
    await rig.start(*packs)
    await rig.press("fetch_log", 1)
    await rig.wait(70)
    gone, entity_id = rig.owner(1), rig.entity_id("soc", 1)
    assert rig.file(f"log.{gone}").exists()
    rig.hass.config_entries.async_remove_subentry(rig.entry, gone)
    await rig.wait(70)
    await rig.reload()
    assert rig.hass.states.get(entity_id) is None
    assert rig.value("soc") == 60
    files = list(rig.file("").parent.glob("rs485_bms.*"))
    assert files
    assert not [file for file in files if gone in file.name + file.read_text()]
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    assert not [file for file in files if file.exists()]
