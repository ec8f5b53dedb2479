"""Every make against the whole scan: it is found in time, as itself, and unharmed."""

from itertools import cycle

import pytest

from custom_components.rs485_bms.bms.model.errors import BmsError
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.modbus import ModbusProtocol
from simulator.faults import Faults
from simulator.frames import rtu, words
from simulator.packs import Recording
from simulator.talkers import Inverter, Talker
from simulator.text_frames import text_frame
from tests.dialogs import notes_of
from tests.rig import BUS, GATEWAY, PORT, steady
from tests.setup.flows import details, error, finish, scan

from .packs import SIX, pack, search


@pytest.mark.parametrize(
    ("kind", "baudrate"),
    [
        (k, rate)
        for k, each in PROTOCOLS.items()
        for rate in (*each.baudrates, *each.rare_baudrates)
    ],
)
async def test_each_protocol_is_found_at_each_of_its_rates(ports, clock, kind, baudrate):
    device, began = pack(kind), clock()
    found = await search(ports, device, baudrate=baudrate)
    assert found == [(kind, PROTOCOLS[kind].likely_addresses[0])]
    assert clock() - began <= (20 if baudrate in PROTOCOLS[kind].baudrates else 120)
    assert (device.forbidden, device.writes) == ([], [])


@pytest.mark.parametrize(
    ("kind", "address", "baudrate", "quirks"),
    [
        ("jbd", 1, 9600, {"is_old": True, "name": None, "extension": "none"}),
        ("daly", 1, 9600, {"is_old": True}),
        ("daly", 1, 9600, {"needs_dongle_address": True}),
        ("seplos_v2", 0, 9600, {"on_can_jack": True}),
        ("seplos_v2", 0, 19200, {"latency": 0.48}),
        ("seplos_v2", 1, 9600, {"on_can_jack": True}),
        ("seplos_v2", 2, 9600, {}),
        ("seplos_v3", 1, 19200, {}),
        ("seplos_v3", 0, 19200, {"mute": True}),
        ("eg4", 1, 9600, {}),
        ("eg4", 2, 9600, {"zeros_every": 2}),
        ("eg4", 2, 9600, {"zeros_every": 3}),
        ("eg4", 0x40, 9600, {}),
        ("eg4_ascii", 1, 9600, {"refuses_strangers": True}),
    ],
)
@pytest.mark.parametrize("echo", [None, "alone"])
async def test_quirks_hide_no_pack(ports, clock, kind, address, baudrate, quirks, echo):
    device, began = pack(kind, address, **quirks), clock()
    found = await search(ports, device, baudrate=baudrate, faults=Faults(echo=echo))
    assert (found, device.forbidden) == ([(kind, address)], [])
    assert clock() - began <= 20


@pytest.mark.parametrize(
    ("kind", "addresses"),
    [
        ("daly", (1, 2, 4)),
        ("seplos_v2", (0, 1, 2, 4)),
        ("seplos_v2", (9,)),
        ("seplos_v3", (1, 2, 4)),
        ("seplos_v3", (9,)),
        ("eg4", (5, 6, 8)),
        ("eg4_ascii", (1, 2, 4)),
        ("eg4_ascii", (0,)),
        ("eg4_ascii", (15,)),
    ],
)
async def test_banks_and_other_addresses(ports, kind, addresses):
    packs = [pack(kind, at) for at in addresses]
    found = await search(ports, *packs, baudrate=PROTOCOLS[kind].baudrates[0])
    assert (found, [each.forbidden for each in packs if each.forbidden]) == (
        [(kind, at) for at in addresses],
        [],
    )


@pytest.mark.parametrize("kind", SIX)
async def test_through_a_gateway(rig, kind):
    rig.connect(
        device := pack(kind), port=GATEWAY, baudrate=PROTOCOLS[kind].baudrates[0], delay=0.05
    )
    await finish(rig, await scan(rig, device=GATEWAY))
    await rig.wait(15)
    assert (rig.value("current"), rig.addresses(), device.forbidden) == (
        -12.3,
        [device.address],
        [],
    )


@pytest.mark.parametrize(("kind", "first"), [("pace", 1), ("renogy", 48), ("pace_ascii", 1)])
async def test_the_usual_racks_are_found_within_ten_seconds(ports, clock, kind, first):
    rack, began = range(first, first + 4), clock()
    assert await search(ports, *(steady(kind, at) for at in rack)) == [(kind, at) for at in rack]
    assert clock() - began <= 10


@pytest.mark.parametrize(
    "kind", [key for key, each in PROTOCOLS.items() if isinstance(each, ModbusProtocol)]
)
async def test_a_modbus_pack_at_the_last_usual_address_is_found_within_40_s(ports, clock, kind):
    protocol, began = PROTOCOLS[kind], clock()
    address = max(protocol.usual_addresses)
    found = await search(ports, pack(kind, address), baudrate=protocol.baudrates[0])
    assert (found, clock() - began <= 40) == ([(kind, address)], True)


@pytest.mark.parametrize(
    ("kind", "address", "baudrate"),
    [
        ("pace", 1, 115200),
        ("pace", 1, 38400),
        ("pace", 1, 2400),
        ("eg4", 1, 115200),
        ("pylontech", 2, 19200),
        ("pylontech", 18, 115200),
        ("pylontech", 114, 115200),
        ("seplos_v2", 9, 9600),
    ],
)
async def test_rare_rates_and_addresses(ports, kind, address, baudrate):
    assert await search(ports, pack(kind, address), baudrate=baudrate) == [(kind, address)]


async def test_an_empty_line_takes_two_minutes_at_the_most(ports, clock):
    began = clock()
    with pytest.raises(BmsError, match="no_reply"):
        await search(ports)
    assert clock() - began <= 120


async def test_an_eg4_master_is_named_and_never_counted(rig):
    master = pack("eg4", 1, {"current": -36.9}, is_master=True)
    rig.connect(master, pack("eg4", 2), pack("eg4", 3))
    step = await scan(rig, device=PORT)
    assert notes_of(step) == ["eg4_master", "asked"]
    await finish(rig, step)
    await rig.wait(15)
    assert (rig.addresses(), rig.value("current", BUS)) == ([2, 3], -24.6)


async def test_an_eg4_master_alone_and_beside_its_inverter(rig):
    wire = rig.connect(pack("eg4", 1, is_master=True))
    assert error(await scan(rig, device=PORT)) == "eg4_master"
    Inverter(wire, [(1, 19, 17)], 1)
    assert error(await scan(rig, device=PORT, advanced={"listen_only": True})) == "eg4_master"


@pytest.mark.parametrize("listen_only", [False, True])
@pytest.mark.parametrize("version", [2, 3])
async def test_a_seplos_master_is_named_and_nothing_is_read(rig, version, listen_only):
    wire = rig.connect(pack("seplos_v3", 1), baudrate=19200)
    if version == 2:
        Talker(wire, cycle(text_frame(at, 0x5A, kind="20..46") for at in (1, 2)), 0.5)
    else:
        Inverter(wire, [(1, 0x11000, 18), (1, 0x11100, 26), (1, 0x21200, 144)], 0.1)
    step = await scan(rig, device=PORT, advanced={"listen_only": listen_only})
    assert (error(step), wire.bytes_received) == ("seplos_master", 0)


def tian(start):
    body = bytes([start, 1, 1, 10, 1, 4]) + words(3301, 3302, 3303, 3304)
    check = 0
    for byte in body:
        check ^= byte
    return body + bytes([(check ^ sum(body)) & 0xFF, 0x0D])


@pytest.mark.parametrize(
    ("name", "replies"),
    [
        ("Daly (Modbus)", {"8103000000405bfa": rtu(0x51, b"\3\x80" + words(*[3300] * 64))}),
        ("Tian Power", {"7e010100fe0d": tian(0x7E)}),
        ("Tian Power", {"7c010100020d": tian(0x7C)}),
        (
            "Felicity",
            {
                # It answers registers that it lacks with stale data.
                "0103000000070408": rtu(1, b"\3\x0e" + words(5760, 4800, 1000, 1000, 0, 0, 0)),
                rtu(1, bytes.fromhex("03132a0014")).hex(): rtu(
                    1, b"\3\x28" + words(*[3300] * 8, *[0x7FFF] * 8, 21, 22, 0x7FFF, 0x7FFF)
                ),
            },
        ),
    ],
)
async def test_a_variant_that_is_left_out_is_named(rig, name, replies):
    rig.connect(Recording(replies={bytes.fromhex(ask): each for ask, each in replies.items()}))
    step = await scan(rig, device=PORT)
    assert (error(step), details(step)) == ("unsupported_variant", {"name": name})
