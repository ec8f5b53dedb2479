"""The rules of the wire."""

import asyncio
from itertools import pairwise

import pytest

from custom_components.rs485_bms.bms.formats.modbus.client import ModbusClient
from custom_components.rs485_bms.bms.formats.modbus.unit import ModbusUnit
from custom_components.rs485_bms.bms.formats.row import LineOptions
from custom_components.rs485_bms.bms.framing.modbus import ModbusRequest
from custom_components.rs485_bms.bms.line.errors import (
    BusyError,
    LinkError,
    NoReplyError,
    RefusedError,
)
from custom_components.rs485_bms.bms.line.link import Link
from custom_components.rs485_bms.bms.line.priority_lock import Priority
from custom_components.rs485_bms.bms.line.retry import ONE_TRY, SEND_ONCE
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.faults import Faults
from simulator.frames import rtu
from simulator.packs import Pace, Renogy, Voltronic
from simulator.virtual import MemoryPort
from simulator.wire import Wire
from tests.rig import PORT, kind_of


@pytest.fixture
async def connect(ports):
    link = Link(PORT, 9600)

    async def connect(device, faults=None, **options):
        wire = Wire([device], faults)
        ports[PORT] = MemoryPort(wire)
        await link.open()
        unit = ModbusUnit.at(device.address, PROTOCOLS[kind_of(device)].dialect)
        return ModbusClient(link, LineOptions(**options)), unit, wire

    yield connect
    await link.close()


@pytest.mark.parametrize(("device", "start", "gap"), [(Pace(), 0, 0.1), (Renogy(), 5000, 0.01)])
async def test_the_gap_follows_every_frame_and_the_opening(connect, clock, device, start, gap):
    opened = clock()
    client, unit, wire = await connect(device)
    await asyncio.gather(*(client.read(unit, start, n) for n in range(1, 9)))
    assert wire.heard[0].time - opened > gap
    assert all(gap < heard.gap < gap + 0.005 for heard in list(wire.heard)[1:])


async def test_a_read_gets_three_tries_and_the_last_waits_longest(connect, clock):
    client, unit, wire = await connect(Pace(asleep=True))
    with pytest.raises(NoReplyError):
        await client.read(unit, 0, 8)
    first, second, third = (b - a for a, b in pairwise([*(h.time for h in wire.heard), clock()]))
    assert 0.2 < first == pytest.approx(second)
    assert second < 0.3 < third


async def test_the_timeout_covers_each_piece_not_the_whole_reply(connect):
    client, unit, wire = await connect(Pace(), Faults(pieces=1, pause=0.2))
    assert len(await client.read(unit, 60, 55)) == 55
    assert wire.requests == 1


async def test_a_command_goes_ahead_of_queued_polls(connect):
    client, unit, wire = await connect(Pace())
    polls = [asyncio.create_task(client.read(unit, 0, n)) for n in (1, 2, 3, 4)]
    await asyncio.sleep(0.11)
    await client.read(unit, 60, 9, Priority.COMMAND)
    await asyncio.gather(*polls)
    assert [heard.frame[5] for heard in wire.heard] == [1, 9, 2, 3, 4]


async def test_an_answered_retry_still_leaves_a_reply_pending(connect):
    device = Voltronic(pinned={0x30: 111, 0x31: 222}, latency=0.3)
    client, unit, _ = await connect(device)
    assert await client.read(unit, 0x30, 1) == (111,)
    device.latency = 0.15
    assert await client.read(unit, 0x31, 1) == (222,)
    assert client.traffic.late_replies == 1


async def test_a_lost_reply_blocks_only_requests_that_look_the_same(connect, clock):
    device = Voltronic(asleep=True)
    client, unit, _ = await connect(device)
    with pytest.raises(NoReplyError):
        await client.read(unit, 0x30, 1, retry=ONE_TRY)
    device.asleep, gave_up = False, clock()
    await client.read(unit, 0x30, 2)
    assert clock() - gave_up < 0.1
    await client.read(unit, 0x31, 1)
    assert 2 <= clock() - gave_up < 2.2


async def test_a_late_refusal_is_not_taken_for_the_next_request(connect):
    device = Pace(latency=0.33)
    client, unit, _ = await connect(device)
    with pytest.raises(NoReplyError):
        await client.read(unit, 500, 1, retry=ONE_TRY)
    device.latency = 0.19
    assert len(await client.read(unit, 0, 8)) == 8


async def test_a_reply_cut_by_a_late_one_is_dropped_even_if_its_crc_fits(connect):
    device = Voltronic(2, asleep=True)
    client, unit, wire = await connect(device)
    with pytest.raises(NoReplyError):
        await client.read(ModbusUnit.at(1, unit.dialect), 0x10, 32, retry=ONE_TRY)
    spliced = bytes.fromhex("02 03 00 07 02 38 01  01 03 00 20 00 10 00 21 00 21 00 21 00")
    assert spliced == rtu(2, spliced[1:-2])
    wire.after(0.05, lambda: (wire.send(spliced), setattr(device, "asleep", False)))
    assert (await client.read(unit, 0x70, 7))[:4] == (568, 464, 1000, 1200)


@pytest.mark.parametrize("echo", [None, "alone", "glued"])
@pytest.mark.parametrize("function", [0x06, 0x78, 0x79])
async def test_a_reply_that_equals_the_request(connect, echo, function):
    device = Renogy()
    client, unit, _ = await connect(device, Faults(echo=echo))
    await client.read(unit, 5042, 6)
    request = ModbusRequest(247, function, 5200 if function == 6 else 0, 1)
    assert await client.exchange(unit, request, Priority.COMMAND, SEND_ONCE) == ()
    device.asleep = True
    with pytest.raises(NoReplyError):
        await client.exchange(unit, request, Priority.COMMAND, SEND_ONCE)
    assert len(device.writes) == 1


@pytest.mark.parametrize(
    ("device", "code"), [(Renogy(), 5), (Voltronic(), 3), (Pace(), 4), (Pace(), 6)]
)
async def test_try_again_is_retried_and_is_no_refusal(connect, device, code):
    client, unit, wire = await connect(device)
    device.answer = lambda *_: rtu(device.address, bytes([0x83, code]))
    with pytest.raises(BusyError):
        await client.read(unit, 0x30, 2)
    assert wire.requests == 5


async def test_any_other_refusal_is_final(connect):
    client, unit, wire = await connect(Renogy())
    with pytest.raises(RefusedError, match="exception 02"):
        await client.read(unit, 5030, 10)
    assert wire.requests == 1


@pytest.mark.parametrize("address", [0, 255])
async def test_nothing_is_written_to_everyone(connect, address):
    client, unit, wire = await connect(Pace(address))
    with pytest.raises(ValueError, match="Every pack"):
        await client.exchange(
            unit, ModbusRequest(address, 0x10, 60, 1, (1,)), Priority.COMMAND, SEND_ONCE
        )
    assert wire.bytes_received == 0


async def test_timeout_and_gap_can_be_set(connect):
    client, unit, wire = await connect(Pace(latency=0.9), timeout=1.0, gap=0.5)
    await client.read(unit, 0, 8)
    await client.read(unit, 0, 8)
    assert wire.requests == 2
    assert wire.heard[1].gap == pytest.approx(0.5)


async def test_a_cancelled_wait_leaves_the_wire_free(connect):
    client, unit, _ = await connect(Pace())
    reads = [asyncio.create_task(client.read(unit, 0, n)) for n in (1, 2, 3)]
    await asyncio.sleep(0.11)
    reads[0].cancel()
    reads[1].cancel()
    assert len(await reads[2]) == 3


async def test_a_flood_is_cut_off(connect):
    client, unit, wire = await connect(Pace())
    for _ in range(10):
        for tap in wire.taps:
            tap(bytes(4096))
    assert not client.link.is_open
    assert client.traffic.discarded_bytes <= 32768
    with pytest.raises(LinkError):
        await client.read(unit, 0, 8)
