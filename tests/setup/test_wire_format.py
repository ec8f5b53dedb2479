"""A bus keeps its wire format, and can be moved to a jack of another."""

import pytest

from simulator.showroom import history
from tests.rig import BUS, PORT, WRITES, steady

from .flows import add_pack, error, listed, reconfigure, submit


def move_cable(packs, *, to_modbus):
    for pack in packs:
        pack.on_modbus = to_modbus


@pytest.mark.parametrize("first", ["pace", "pace_ascii"])
async def test_to_the_other_jack_and_back_keeps_devices_and_history(rig, first):
    packs = [steady("pace_ascii", n, soc=20 * n, current=-50) for n in (1, 2)]
    packs[0].log = history(packs[0], 3)
    move_cable(packs, to_modbus=first == "pace")
    await rig.start(*packs, options=WRITES, packs={n: {"protocol": first} for n in (0, 1)}, wait=70)
    await rig.set("charge_overcurrent_alarm", 90)
    ids, energy = (rig.device(1).id, rig.entity_id("soc", 1)), rig.value("energy_discharged", BUS)
    for protocol in ("pace_ascii", "pace")[:: 1 if first == "pace" else -1]:
        await rig.press("fetch_log")
        await rig.wait(20)
        move_cable(packs, to_modbus=protocol == "pace")
        assert (await reconfigure(rig, device=PORT))["reason"] == "reconfigure_successful"
        await rig.wait(70)
        assert {pack.data["protocol"] for pack in rig.entry.subentries.values()} == {protocol}
        assert [rig.value("soc", n) for n in (0, 1)] == [20, 40]
        assert (rig.device(1).id, rig.entity_id("soc", 1)) == ids
        assert rig.issues().keys() <= {"settings_differ"}
        assert rig.value("energy_discharged", BUS) > energy > 0
        assert len((await rig.act("get_log"))["records"]) == 3
    await rig.act("restore_settings")
    assert packs[0].memory[76] == 104


async def test_a_lone_pack_is_number_1_on_its_rs232_jack(rig):
    pack = steady("pace_ascii", 0)
    pack.on_modbus = True
    await rig.start(pack, packs={0: {"protocol": "pace"}})
    pack.on_modbus = False
    await reconfigure(rig, device=PORT)
    await rig.wait(20)
    assert (rig.addresses(), rig.value("soc"), rig.issues()) == ([1], 60, {})


async def test_a_bus_with_other_makes_cannot_move_to_that_jack(rig):
    pace = steady("pace_ascii", 1)
    pace.on_modbus = True
    await rig.start(pace, steady("renogy", 48), packs={0: {"protocol": "pace"}})
    pace.on_modbus, rig.wire.devices[1].asleep = False, True
    step = await reconfigure(rig, device=PORT)
    assert (error(step), step["description_placeholders"]["addresses"]) == (
        "packs_cannot_move",
        "48",
    )
    assert rig.entry.data["wire_format"] == "modbus"


@pytest.mark.parametrize("kind", ["pace_ascii", "renogy"])
async def test_an_ascii_bus_whose_last_pack_was_deleted_finds_packs_again(rig, kind):
    await rig.start(steady("pace_ascii"))
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner())
    await rig.wait(5)
    assert rig.entry.data["wire_format"] == "pace_ascii"
    rig.wire.devices[0] = steady(kind)
    step = await add_pack(rig, "search")
    assert len(listed(step)) == 1
    await submit(rig.hass.config_entries.subentries, step, {})
    await rig.wait(15)
    assert rig.value("soc") == 60


async def test_a_bus_that_got_a_pack_of_another_wire_format_meanwhile(rig):
    await rig.start(steady("pace_ascii"))
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner())
    step = await add_pack(rig, "search")
    await add_pack(rig, "manual", address="5", protocol="pace")
    step = await submit(rig.hass.config_entries.subentries, step, {})
    await rig.wait(15)
    assert (step["reason"], rig.addresses()) == ("already_configured", [5])
