"""Real ports and sockets on loopback, with pymodbus and pyserial as independent peers."""

import asyncio
from contextlib import closing
import os
from pathlib import Path

from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
import pytest
import serial
from serial.rfc2217 import PortManager

from custom_components.rs485_bms.bms.line.errors import LinkError
from custom_components.rs485_bms.bms.line.link import Link
from homeassistant.config_entries import ConfigEntryState
from lab.home import free_port
from simulator.ports import LOOPBACK, Adapter, Gateway
from simulator.session import Session
from simulator.wire import Wire
from tests.rig import WRITES, Rig, steady
from tests.setup.flows import error, finish, scan

pytestmark = pytest.mark.usefixtures("real_time")


@pytest.fixture
def rig(home):
    return Rig(home, {})


@pytest.fixture
async def wire():
    with closing(Wire([steady("pace")])) as wire:
        yield wire


async def set_up(rig, port):
    await finish(rig, await scan(rig, device=port, protocol="pace", addresses="1"))
    await rig.until(lambda: rig.value("current") == -12.3, 60)
    return rig.entry.data


@pytest.mark.parametrize(
    ("framer", "framing"), [(FramerType.RTU, "rtu"), (FramerType.SOCKET, "modbus_tcp")]
)
async def test_our_client_against_pymodbus(rig, framer, framing):
    registers = steady("pace").registers(0)
    words = [(registers.get(at, 0) ^ 0x8000) - 0x8000 for at in range(180)]
    block = SimData(0, values=words, datatype=DataType.REGISTERS)
    address = (LOOPBACK, free_port())
    server = ModbusTcpServer(SimDevice(1, [block]), framer=framer, address=address)
    await server.serve_forever(background=True)
    try:
        assert (await set_up(rig, "{}:{}".format(*address)))["framing"] == framing
        rig.hass.config_entries.async_update_entry(rig.entry, options=WRITES)
        await rig.wait(1)
        await rig.until(lambda: rig.value("cell_overvoltage_alarm") == 3.6, 60)
        await rig.set("cell_overvoltage_alarm", 3.55)
        assert await rig.act("read_registers", start=64, count=1) == {"registers": {"64": 3550}}
        await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    finally:
        await server.shutdown()


@pytest.mark.parametrize("framer", [FramerType.RTU, FramerType.SOCKET])
async def test_pymodbus_against_our_simulator(wire, framer):
    wire.devices.append(steady("renogy", 48))
    with closing(await Gateway(wire, modbus_tcp=framer is FramerType.SOCKET).start()) as gateway:
        port = int(gateway.port.partition(":")[2])
        async with AsyncModbusTcpClient(LOOPBACK, port=port, framer=framer) as client:
            reply = await client.read_holding_registers(0, count=3, device_id=1)
            assert reply.registers[::2] == [0x10000 - 1230, 60]
            await client.write_registers(64, [3550], device_id=1)
            await client.write_register(5201, 35, device_id=48)
            refusal = await client.read_holding_registers(5034, device_id=48)
    assert (wire.devices[0].memory[64], wire.devices[1].memory[5201]) == (3550, 35)
    assert refusal.exception_code == 2


async def test_a_transparent_gateway(rig, wire):
    with closing(await Gateway(wire).start()) as gateway:
        assert (await set_up(rig, f"socket://{gateway.port}"))["framing"] == "rtu"


class AccessServer(PortManager):
    """pyserial's server, which leaves out two acknowledgements that the RFC requires."""

    def _telnet_process_subnegotiation(self, suboption):
        super()._telnet_process_subnegotiation(suboption)
        if suboption[1] in (10, 11):
            self.rfc2217_send_subnegotiation(bytes([suboption[1] + 100]), suboption[2:])


async def test_giving_up_on_a_mute_rfc2217_server_closes_the_socket():
    closed = asyncio.Event()

    async def serve(reader, writer):
        with closing(writer):
            await reader.read(1)
            opening.cancel()
            await reader.read()
        closed.set()

    async with await asyncio.start_server(serve, LOOPBACK, 0) as server:
        link = Link(f"rfc2217://{LOOPBACK}:{server.sockets[0].getsockname()[1]}", 9600)
        opening = asyncio.create_task(link.open())
        await asyncio.wait_for(closed.wait(), 30)
    assert not link.is_open


async def test_rfc2217(rig, wire):
    line = serial.serial_for_url("loop://", baudrate=115200)

    async def serve(reader, writer):
        manager = AccessServer(line, writer)
        session = Session(wire, lambda data: writer.write(b"".join(manager.escape(data))))
        with closing(writer):
            while data := await reader.read(256):
                session.receive(b"".join(manager.filter(data)))
            session.detach()

    async with await asyncio.start_server(serve, LOOPBACK, 0) as server:
        await set_up(rig, f"rfc2217://{LOOPBACK}:{server.sockets[0].getsockname()[1]}")
        await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    assert line.baudrate == 9600


async def test_an_adapter_that_returns_under_another_name(rig, wire, tmp_path):
    with closing(Adapter(wire, tmp_path / "by-id")) as adapter:
        await set_up(rig, adapter.port)
        before = Path(adapter.port).resolve()
        # Whoever still holds the old name keeps it from being given out again.
        with closing(os.fdopen(os.open(before, os.O_RDONLY | os.O_NOCTTY))):
            adapter.close()
            wire.devices[0].battery.current = 5
            adapter.plug()
        assert Path(adapter.port).resolve() != before
        await rig.until(lambda: rig.value("current") == 5, 60)


async def test_real_ports_that_do_not_open(rig, wire, tmp_path):
    (tmp_path / "file").touch()
    for port, key in (
        (str(tmp_path / "nothing"), "port_not_found"),
        (str(tmp_path / "file"), "port_invalid"),
        ("nonsense://127.0.0.1", "port_invalid"),
        (f"{LOOPBACK}:{free_port()}", "cannot_connect"),
    ):
        assert error(await scan(rig, device=port)) == key
    with closing(Adapter(wire, tmp_path / "tty")) as adapter:
        holder = Link(adapter.port, 9600)
        await holder.open()
        with pytest.raises(LinkError, match="port busy"):
            await Link(adapter.port, 9600).open()
        await holder.close()


@pytest.mark.parametrize("kind", ["serial", "gateway"])
async def test_200_reloads_and_failed_set_ups_leave_nothing_behind(rig, wire, tmp_path, kind):
    line = Adapter(wire, tmp_path / "tty") if kind == "serial" else await Gateway(wire).start()
    entries = rig.hass.config_entries

    async def leftovers():
        await entries.async_unload(rig.entry.entry_id)
        await rig.wait(0.5)
        listeners = sum(rig.hass.bus.async_listeners().values())
        return len(os.listdir("/proc/self/fd")), len(asyncio.all_tasks()), listeners  # noqa: PTH208

    with closing(line):
        good = line.port if kind == "serial" else f"socket://{line.port}"
        bad = str(tmp_path / "gone") if kind == "serial" else f"socket://{LOOPBACK}:{free_port()}"
        rig.add_entry(wire.devices[0], port=good)
        await rig.reload(0.5)
        before = await leftovers()
        for n in range(200):
            await rig.reload(n % 4 * 0.04)
            await entries.async_unload(rig.entry.entry_id)
            entries.async_update_entry(rig.entry, data={**rig.entry.data, "device": bad})
            await entries.async_setup(rig.entry.entry_id)
            assert rig.entry.state is ConfigEntryState.SETUP_RETRY
            entries.async_update_entry(rig.entry, data={**rig.entry.data, "device": good})
        await rig.reload(0)
        await rig.until(lambda: rig.value("current") == -12.3, 60)
        after = await leftovers()
        assert all(now <= was for now, was in zip(after, before, strict=True)), (after, before)
