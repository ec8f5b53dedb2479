"""A device has the name, the model and the serial number of its own pack."""

import pytest

from tests.pylontech.stacks import poll, stack
from tests.rig import steady


def alike(*addresses):
    return stack("us3000c", *addresses, cycles=50, soc=60)


async def remove_the_middle_pack(rig):
    """Take a pack out of a stack that numbers itself, so that the last one moves up."""
    await poll(rig, *alike(2, 3, 4), wait=120)
    serials = [rig.device(n).serial_number for n in range(3)]
    removed = rig.wire.devices.pop(1)
    rig.wire.devices[1].address = 3
    await rig.until(lambda: rig.issue("pack_changed", 1), 30)
    return serials, removed


async def test_a_pack_that_moves_up_and_back_is_noticed_at_once(rig):
    _, removed = await remove_the_middle_pack(rig)
    await rig.wait(120)
    rig.wire.devices[1].address = 4
    rig.wire.devices.insert(1, removed)
    await rig.until(lambda: not rig.issues(), 30)


async def test_devices_that_follow_their_packs_keep_their_names_and_serial_numbers(rig):
    serials, _ = await remove_the_middle_pack(rig)
    await rig.repair("pack_changed", "follow", pack=1)
    await rig.wait(60)
    devices = [rig.device(n) for n in range(3)]
    assert (rig.addresses(), [each.serial_number for each in devices]) == ([2, 4, 3], serials)
    assert [each.name for each in devices] == ["Pylontech 2", "Pylontech 3", "Pylontech 4"]
    states = [rig.hass.states.get(f"sensor.pylontech_{n}_voltage").state for n in (3, 4)]
    assert [state == "unavailable" for state in states] == [True, False]

    # The name that goes with an address may be another device's by now.
    await rig.change_pack(0, address=9)
    await rig.change_pack(1, address=2)
    await rig.change_pack(0, address=4)
    assert len({pack.title for pack in rig.entry.subentries.values()}) == 3


async def test_a_new_pack_gives_the_device_its_serial_number_once_it_is_accepted(rig):
    await rig.start(steady("pace", 1, 1))
    before = rig.device().serial_number
    rig.wire.devices[0] = steady("pace", 1, 9)
    await rig.reload()
    assert rig.device().serial_number == before
    await rig.repair("pack_changed", "new_pack")
    assert rig.device().serial_number == before[:-1] + "9"


@pytest.mark.parametrize(
    ("kind", "maker", "keeps"),
    [("voltronic", "Voltronic", False), ("smg_bms", "SMG BMS", False), ("ztt", "ZTT", True)],
)
async def test_a_device_of_another_protocol_loses_the_old_nameplate(rig, kind, maker, keeps):
    await rig.start(steady("pace"))
    rig.wire.devices[0] = steady(kind)
    await rig.change_pack(protocol=kind)
    device = rig.device()
    assert (device.manufacturer, bool(device.model), bool(device.serial_number)) == (
        maker,
        keeps,
        keeps,
    )
