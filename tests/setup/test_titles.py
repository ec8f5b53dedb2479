"""Every new device gets a name of its own, and no name that exists is changed."""

from homeassistant.helpers import device_registry as dr, entity_registry as er
from tests.rig import GATEWAY, PORT, steady

from .flows import add_pack, finish, scan, submit, suggested

OTHER = "/dev/ttyUSB1"


async def add_bus(rig, port, *addresses):
    rig.connect(*(steady("pace", address) for address in addresses), port=port)
    await finish(rig, await scan(rig, device=port))
    await rig.wait(10)
    return rig.entry


def titles(entry):
    return [pack.title for pack in entry.subentries.values()]


async def readdress(rig, address):
    flows, context = rig.hass.config_entries.subentries, {"subentry_id": rig.owner(0)}
    step = await flows.async_init(
        (rig.entry.entry_id, "pack"), context={"source": "reconfigure", **context}
    )
    await submit(flows, step, suggested(step["data_schema"]) | {"address": str(address)})
    await rig.wait(5)


async def test_a_second_bus_names_itself(rig):
    first = await add_bus(rig, PORT, 1)
    ids = set(er.async_get(rig.hass).entities)
    second, third = await add_bus(rig, OTHER, 1, 2), await add_bus(rig, GATEWAY, 1)
    assert (titles(first), titles(second)) == (["PACE 1"], ["PACE 1 (ttyUSB1)", "PACE 2 (ttyUSB1)"])
    assert titles(third) == [f"PACE 1 ({GATEWAY.removeprefix('socket://')})"]
    assert ids <= set(er.async_get(rig.hass).entities)
    states = rig.hass.states
    assert (
        states.get("sensor.pace_1_power").name,
        states.get("sensor.pace_1_ttyusb1_power").name,
    ) == (
        "PACE 1 Power",
        "PACE 1 (ttyUSB1) Power",
    )
    names = [state.name for state in states.async_all("sensor")]
    assert len(names) == len(set(names))


async def test_packs_that_are_added_later_follow_their_bus(rig):
    await add_bus(rig, PORT, 1, 2)
    second = await add_bus(rig, OTHER, 3)
    rig.hass.config_entries.async_update_entry(second, title="Van")
    await rig.wait(5)
    for address in ("2", "7"):
        await add_pack(rig, "manual", address=address, protocol="pace")
        await rig.wait(5)
    assert titles(second) == ["PACE 3", "PACE 2 (Van)", "PACE 7 (Van)"]


async def test_a_name_that_the_owner_gave_is_taken(rig):
    await add_bus(rig, PORT, 1)
    dr.async_get(rig.hass).async_update_device(rig.device().id, name_by_user="pace 2")
    assert titles(await add_bus(rig, OTHER, 2)) == ["PACE 2 (ttyUSB1)"]


async def test_a_new_address_makes_no_twin(rig):
    await add_bus(rig, PORT, 1)
    second = await add_bus(rig, OTHER, 2)
    await readdress(rig, 1)
    assert titles(second) == ["PACE 1 (ttyUSB1)"]
    await readdress(rig, 5)
    assert titles(second) == ["PACE 5 (ttyUSB1)"]


async def test_two_adapters_that_had_the_same_name(rig):
    first = await add_bus(rig, PORT, 1)
    rig.hass.config_entries.async_update_entry(first, title="Battery bus ttyUSB1")
    second = await add_bus(rig, OTHER, 1)
    assert (second.title, titles(second)) == ("Battery bus ttyUSB1 (2)", ["PACE 1 (ttyUSB1 (2))"])
