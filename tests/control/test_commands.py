"""Buttons and actions that are no setting."""

from datetime import timedelta

import pytest

from custom_components.rs485_bms.const import DOMAIN
from homeassistant.const import EVENT_LOGBOOK_ENTRY
from homeassistant.core import Context
from homeassistant.exceptions import Unauthorized
from homeassistant.util import dt as dt_util
from simulator.faults import Faults
from simulator.frames import row
from simulator.packs import Pace
from simulator.talkers import Inverter
from tests.rig import BUS, WRITES, refused, steady

BUTTONS = {
    "factory_reset": (0x78, 0, (1,)),
    "clear_history": (0x79, 0, (1,)),
    "shutdown": (0x10, 5222, (1,)),
}


@pytest.fixture
async def renogy(rig):
    pack = steady("renogy", 247)
    pack.memory |= row(5226, [0xFFFF, 0xFFFF, 100, 100])
    await rig.start(pack, options=WRITES)
    return pack


@pytest.mark.parametrize("echo", [None, "alone", "glued"])
@pytest.mark.parametrize("key", BUTTONS)
async def test_a_dangerous_button_is_disabled_and_sent_once(rig, renogy, key, echo):
    rig.wire.faults.echo = echo
    assert rig.entities()[key].disabled
    await rig.enable(key)
    await rig.press(key)
    assert renogy.writes == [BUTTONS[key]]


@pytest.mark.parametrize("echo", [None, "alone", "glued"])
@pytest.mark.parametrize("key", BUTTONS)
async def test_an_unanswered_button_is_an_error_and_not_repeated(rig, renogy, key, echo):
    rig.wire.faults.echo = echo
    await rig.enable(key)
    renogy.writes_left, before = 0, len(rig.wire.heard)
    with refused("command_unanswered"):
        await rig.press(key)
    await rig.wait(30)
    assert [heard.frame[1] for heard in list(rig.wire.heard)[before:] if heard.frame[1] != 3] == [
        BUTTONS[key][0]
    ]


async def test_a_factory_reset_can_be_undone(rig, renogy):
    await rig.enable("factory_reset")
    await rig.set("cell_overvoltage_alarm", 3.5)
    await rig.press("factory_reset")
    await rig.wait(10)
    assert rig.value("cell_overvoltage_alarm") == 3.6
    await rig.act("backup_settings")
    await rig.act("restore_settings", backup="before_factory_reset")
    assert rig.value("cell_overvoltage_alarm") == 3.5


async def test_all_but_reading_needs_permission(rig):
    packs = [steady("renogy", 48), steady("pace", 1)]
    await rig.start(*packs)
    await rig.enable(*BUTTONS)
    for attempt in (
        *(rig.press(key) for key in BUTTONS),
        rig.press("sync_clock", 1),
        rig.act("set_address", address=50),
        rig.act("set_identity", 1, pack_serial="A"),
        rig.act("send_command", command="lock"),
    ):
        with refused("writes_off"):
            await attempt
    assert await rig.act("read_registers", start=5222, count=2) == {
        "registers": {"5222": 0, "5223": 48}
    }
    assert packs[0].writes == packs[1].writes == []


@pytest.mark.parametrize(
    ("action", "data"),
    [
        ("restore_settings", {}),
        ("set_address", {"address": 5}),
        ("set_identity", {}),
        ("send_command", {"command": "lock"}),
        ("read_registers", {"start": 0, "count": 1}),
    ],
)
async def test_actions_for_administrators(rig, renogy, hass_read_only_user, action, data):
    call, device = rig.hass.services.async_call, {"device_id": rig.device().id}
    context = Context(hass_read_only_user.id)
    with pytest.raises(Unauthorized):
        await call(DOMAIN, action, device | data, True, context, None, action == "read_registers")
    assert await call(DOMAIN, "backup_settings", device, True, context, None, True)


async def test_an_action_needs_one_pack(rig, renogy):
    with refused("not_one_pack"):
        await rig.act("backup_settings", BUS)
    with refused("not_one_pack"):
        await rig.act("backup_settings", device_id=[rig.device().id] * 2)


async def test_sync_clock_sets_local_time(rig):
    await rig.hass.config.async_set_time_zone("Asia/Kathmandu")
    pack = Pace(
        local_time=lambda: dt_util.now().replace(tzinfo=None), clock_ahead=timedelta(days=-900)
    )
    await rig.start(pack, options=WRITES)
    pack.drops_writes = True
    with refused("clock_not_held"):
        await rig.press("sync_clock")
    pack.drops_writes = False
    await rig.press("sync_clock")
    assert abs(pack.clock_ahead.total_seconds()) < 2
    assert abs(rig.value("clock_drift")) <= 2
    pack.missing = {56}
    with refused("no_clock"):
        await rig.press("sync_clock")


@pytest.mark.parametrize("echo", [None, "alone"])
@pytest.mark.parametrize("acknowledger", ["old", "new", "nobody"])
async def test_set_address_keeps_the_history(rig, renogy, acknowledger, echo):
    renogy.acknowledges_from, rig.wire.faults.echo = acknowledger, echo
    if acknowledger == "nobody":
        answer = renogy.answer
        renogy.answer = lambda at, pdu, now: (answer(at, pdu, now), None)[pdu[0] != 3]
    entity_id, lines = rig.entity_id("soc"), rig.watch(EVENT_LOGBOOK_ENTRY)
    await rig.act("set_address", address=48.0)
    await rig.wait(40)
    assert renogy.writes == [(0x10, 5223, (48,))]
    assert rig.entry.subentries[rig.owner()].data["address"] == 48
    assert (rig.entity_id("soc"), rig.value("soc")) == (entity_id, 60)
    assert "from 247 (0xF7) to 48 (0x30)" in lines[0]["message"]


async def test_set_address_refuses(rig):
    packs = [steady("renogy", 247), steady("renogy", 48), steady("pace", 5)]
    packs[1].asleep = True
    await rig.start(*packs, options=WRITES)
    rig.wire.devices += [steady("renogy", 49), steady("pace", 6)]
    rig.wire.devices[-1].mute = True
    for address in (48, 49, 5, 6):
        with refused("address_in_use", str(address)):
            await rig.act("set_address", address=address)
    for address in (2, 248, 50.5, "x"):
        with refused("bad_integer", "3 to 247"):
            await rig.act("set_address", address=address)
    with refused("not_supported"):
        await rig.act("set_address", 2, address=50)
    await rig.act("set_address", address=247)
    assert packs[0].writes == []


async def test_set_address_that_does_not_take(rig, renogy):
    renogy.drops_writes = True
    with refused("not_held"):
        await rig.act("set_address", address=48)
    renogy.writes_left = 0
    with refused("address_lost", "247", "48"):
        await rig.act("set_address", address=48)
    assert rig.entry.subentries[rig.owner()].data["address"] == 247


async def test_set_identity(rig):
    packs = [steady("ztt", 1), steady("renogy", 48), steady("renogy", 49)]
    packs[1].memory |= row(5226, [0xFFFF, 0xFFFF, 100, 100])
    packs[2].memory |= row(5226, [0x3030] * 4)
    await rig.start(*packs, options=WRITES)
    await rig.act("set_identity", bms_serial="AB", pack_serial="0123456789ABCDEFGHIJ")
    assert packs[0].writes[0] == (0x10, 160, (0x4142, *[0] * 9))
    assert (rig.value("bms_serial"), rig.device().serial_number) == ("AB", "0123456789ABCDEFGHIJ")
    await rig.act("set_identity", 1, unique_id="0x1234ABCD")
    assert packs[1].writes == [(0x10, 5226, (0x1234, 0xABCD))]
    for pack, data, key in (
        (0, {"bms_serial": "fine", "pack_serial": "x" * 21}, "bad_text"),
        (0, {"bms_serial": "Größe"}, "bad_text"),
        (0, {"unique_id": 1}, "identity_fields"),
        (0, {}, "identity_fields"),
        (1, {"unique_id": 2**32}, "bad_integer"),
        (2, {"unique_id": 1}, "setting_unreadable"),
    ):
        with refused(key):
            await rig.act("set_identity", pack, **data)
    assert [len(pack.writes) for pack in packs] == [2, 1, 0]
    packs[0].drops_writes = True
    with refused("not_held", "CD", "AB"):
        await rig.act("set_identity", bms_serial="CD")


async def test_send_command(rig, renogy):
    commands = {
        ("lock", None): (5224, 0x5A5A),
        ("unlock", None): (5224, 0xA5A5),
        ("test_begin", None): (5225, 0x5A5A),
        ("test_end", None): (5225, 0xA5A5),
        ("acp_broadcast", None): (61440, 0),
        ("acp_configure", 1): (61441, 1),
        ("acp_shake", 254): (61442, 254),
    }
    for command, value in commands:
        await rig.act("send_command", command=command, **({"value": value} if value else {}))
    for data, key in (
        ({"command": "acp_shake"}, "bad_integer"),
        ({"command": "acp_shake", "value": 255}, "bad_integer"),
        ({"command": "lock", "value": 1}, "takes_no_value"),
    ):
        with refused(key):
            await rig.act("send_command", **data)
    assert renogy.writes == [(0x10, register, (word,)) for register, word in commands.values()]


async def test_read_registers(rig, renogy):
    assert await rig.act("read_registers", start="0x1388", count=1) == {"registers": {"5000": 4}}
    with refused("refused", "02"):
        await rig.act("read_registers", start=5034, count=1)
    for start, count in ((0, 126), (65535, 2), (65536, 1), (-1, 1), (0, 0)):
        with refused("bad_integer"):
            await rig.act("read_registers", start=start, count=count)
    rig.wire.faults = Faults()
    Inverter(rig.wire, [(247, 5042, 6)])
    await rig.wait(5)
    with refused("other_master"):
        await rig.act("read_registers", start=5000, count=1)
