"""What may be sent, and to whom."""

from itertools import cycle

import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.command import CommandProtocol
from simulator.packs import ALL_KINDS
from simulator.showroom import history
from simulator.talkers import Talker
from tests.dialogs import text_of_issue
from tests.rig import PORT, WRITES, refused, steady
from tests.setup.flows import finish, offer, scan

from .packs import SIX, pack

# From each make's notes.
MAY_BE_SENT = {
    "jbd": {0x03, 0x04, 0x05, 0xAA},
    "daly": {*range(0x90, 0x99), 0x50, 0x53, 0x57, 0x59, 0x5A, 0x5B, 0x62, 0x63},
    "seplos_v2": {0x42, 0x44, 0x47, 0x4F, 0x51},
    "eg4_ascii": {0x42, 0x44, 0x51},
}
ONLY_READ = [*SIX, "jk", "jk_uart"]


@pytest.mark.parametrize("kind", MAY_BE_SENT)
def test_only_the_reads_on_a_make_s_list_can_be_encoded(kind):
    for command in set(range(0x100)) - MAY_BE_SENT[kind]:
        with pytest.raises(ValueError, match="never sent"):
            PROTOCOLS[kind].requests(1, command)


@pytest.mark.parametrize(("kind", "functions"), [("seplos_v3", {1, 4}), ("eg4", {3})])
async def test_the_modbus_makes_get_only_reads(rig, kind, functions):
    await rig.start(pack(kind), options=WRITES, wait=400)
    with refused("only_reads"):
        await rig.act("restore_settings", settings={"cell_overvoltage_protection": 3.6})
    assert {heard.frame[1] for heard in rig.wire.heard} == functions
    assert {each.domain for each in rig.entities().values()} == {"sensor", "binary_sensor", "event"}


@pytest.mark.parametrize("own", ALL_KINDS)
async def test_a_cable_that_is_moved_to_another_make_carries_no_write(rig, own):
    await rig.start(device := steady(own, 1 + (own == "pylontech")), options=WRITES, wait=16)
    for kind in ONLY_READ:
        for is_mute in (False, True) if own == "jk" else (False,):
            other = pack(
                kind, 1 if kind in ("jbd", "jk_uart") else device.address % 16, mute=is_mute
            )
            rig.wire.devices[:] = [other]
            await rig.wait(40)
            assert (kind, other.forbidden, other.writes) == (kind, [], [])
            if kind != own and own not in PROTOCOLS[kind].also_speaks:
                assert (kind, rig.value("voltage")) == (kind, "unavailable")
            rig.wire.devices[:] = [device]
            await rig.until(lambda: rig.value("voltage") != "unavailable", 30)
            await rig.wait(3)


@pytest.mark.parametrize("tenths", range(0, 50, 7))
async def test_a_seplos_gets_none_of_pace_s_further_commands(rig, tenths):
    await rig.start(own := steady("pace_ascii"), options=WRITES, wait=0.5 + tenths / 10)
    own.asleep = True
    # Nobody moves a cable faster.
    await rig.wait(1.6)
    rig.wire.devices[:] = [seplos := pack("seplos_v2", 1)]
    await rig.wait(120)
    assert seplos.forbidden == []


async def test_a_log_that_is_being_fetched_stops_at_a_seplos(rig):
    own = steady("pace_ascii")
    own.log = history(own, 40)
    await rig.start(own, options=WRITES, wait=30)
    await rig.press("fetch_log")
    await rig.wait(3)
    own.asleep = True
    await rig.wait(1.6)
    rig.wire.devices[:] = [seplos := pack("seplos_v2", 1)]
    await rig.wait(120)
    assert (seplos.forbidden, any(b"46A1" in e.frame for e in rig.wire.heard)) == ([], True)


class OtherMaster(Talker):
    """Asks for a pack's live values, as a display or another program does."""

    def __init__(self, wire, kind):
        protocol = PROTOCOLS[kind]
        assert isinstance(protocol, CommandProtocol)
        super().__init__(
            wire, cycle(protocol.encode(1, e.command) for e in protocol.live_blocks), 0.6
        )

    def _said(self, message, took):
        self._wire.answer(message, took)


@pytest.mark.parametrize("kind", ["jbd", "daly", "eg4_ascii", "seplos_v2"])
async def test_listening_beside_another_program(rig, kind):
    OtherMaster(wire := rig.connect(pack(kind, 1)), kind)
    heard_as = "pylontech_master" if kind == "seplos_v2" else "command_master"
    assert offer(await scan(rig, device=PORT)) == heard_as
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(20)
    spread = rig.value("cell_voltage_delta")
    assert (rig.value("current"), spread, wire.bytes_received) == (-12.3, 0.015, 0)


@pytest.mark.parametrize("kind", ["jbd", "daly", "eg4_ascii"])
@pytest.mark.parametrize("own", ["pace", "pace_ascii", "pylontech"])
async def test_a_running_bus_falls_silent_for_another_make_s_master(rig, own, kind):
    await rig.start(steady(own, 1 + (own == "pylontech")))
    OtherMaster(rig.wire, kind)
    await rig.wait(15)
    sent = rig.wire.bytes_received
    await rig.wait(100)
    assert rig.wire.bytes_received == sent
    assert f"in the {PROTOCOLS[kind].name} protocol" in text_of_issue(
        rig.issues()["command_master"]
    )
