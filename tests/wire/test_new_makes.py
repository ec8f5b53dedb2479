"""A make needs only its class and a place in the list, and the scan has room for many."""

from itertools import cycle
import json
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.discovery.scan import ScanWatch, scan_port
from custom_components.rs485_bms.bms.formats.search import Search
from custom_components.rs485_bms.bms.line.wire_log import WireLog
from custom_components.rs485_bms.bms.model.errors import BmsError
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.modbus import ModbusProtocol
from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.faults import Faults
from simulator.frames import read_request
from simulator.talkers import Talker
from simulator.virtual import MemoryPort
from simulator.wire import Wire
from tests.dialogs import text_of_issue
from tests.rig import PORT, steady
from tests.setup.flows import finish, offer, scan

from .stand_ins import CELLS, PASSCODE, STAND_INS, VALUES, StandInPack

ALL = PROTOCOLS | STAND_INS
OF_COMMANDS = ["unaddressed", "in_pieces", "slow_text"]


@pytest.fixture(autouse=True)
def _registered():
    with patch.dict(PROTOCOLS, STAND_INS):
        yield


def pack_of(kind, address):
    if kind in STAND_INS:
        return StandInPack(address, kind=kind)
    return steady(kind, 0 if kind == "pylontech_system" else address)


@pytest.fixture
def search(ports, clock):
    """Return a function that scans a line for every protocol, and says what it found how soon."""

    async def search(*packs, baudrate=9600):
        ports[PORT], began = MemoryPort(Wire(packs, baudrate=baudrate)), clock()
        watch = ScanWatch(lambda _: None, WireLog())
        result = await scan_port(
            PORT, Search([*ALL.values()]), watch, baudrate=None, framing=None, listen_only=False
        )
        assert result.baudrate == baudrate
        found = [(each.protocol.key, each.address) for each in result.packs.values()]
        return sorted(found), clock() - began

    return search


@pytest.mark.parametrize(
    ("kind", "baudrate"),
    [(key, rate) for key, each in ALL.items() for rate in (*each.baudrates, *each.rare_baudrates)],
)
async def test_each_protocol_is_found_at_each_of_its_rates(search, kind, baudrate):
    address = ALL[kind].likely_addresses[0]
    found, took = await search(pack_of(kind, address), baudrate=baudrate)
    assert found == [(kind, address)]
    assert took <= (20 if baudrate in ALL[kind].baudrates else 120)


@pytest.mark.parametrize(("kind", "first"), [("pace", 1), ("renogy", 48), ("pace_ascii", 1)])
async def test_the_usual_racks_are_found_within_ten_seconds(search, kind, first):
    rack = range(first, first + 4)
    found, took = await search(*(steady(kind, at) for at in rack))
    assert found == [(kind, at) for at in rack]
    assert took <= 10


@pytest.mark.parametrize("kind", [k for k, each in ALL.items() if isinstance(each, ModbusProtocol)])
async def test_a_modbus_pack_at_the_last_usual_address_is_found_within_40_seconds(search, kind):
    address = max(ALL[kind].usual_addresses)
    found, took = await search(pack_of(kind, address), baudrate=ALL[kind].baudrates[0])
    assert found == [(kind, address)]
    assert took <= 40


@pytest.mark.parametrize("baudrate", [115200, 38400])
async def test_a_pace_pack_at_a_rate_of_its_owner_s_choice(search, baudrate):
    assert (await search(steady("pace"), baudrate=baudrate))[0] == [("pace", 1)]


async def test_an_empty_line_takes_two_minutes_at_the_most(search, clock):
    began = clock()
    with pytest.raises(BmsError, match="no_reply"):
        await search()
    assert clock() - began <= 120


@pytest.mark.parametrize("kind", [*OF_COMMANDS, "inputs_and_coils"])
async def test_from_the_port_to_a_replay(rig, tmp_path, kind):
    faults = Faults(echo="glued", strays=1, flipped=7)
    rig.connect(pack_of(kind, 1), baudrate=ALL[kind].baudrates[0], faults=faults)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(60)
    expected = {"cell_voltage_1": 3.293, "cell_voltage_16": 3.308}
    if kind == "inputs_and_coils":
        expected = {"charge_mosfet": "on", "discharge_mosfet": "off"}
    assert rig.values().items() >= (expected | {"voltage": 52.8}).items()
    file = tmp_path / "diagnostics.json"
    file.write_text(json.dumps(await async_get_config_entry_diagnostics(rig.hass, rig.entry)))
    assert (PASSCODE.hex(" ") in file.read_text()) == (kind == "in_pieces")
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    rig.wire.close()
    await rig.replay(file)
    assert rig.values().items() >= expected.items()


class OtherMaster(Talker):
    def __init__(self, wire, kind):
        protocol = ALL[kind]
        if isinstance(protocol, ModbusProtocol):
            requests = [read_request(1, each.start, each.count) for each in protocol.live_blocks]
        else:
            requests = [protocol.encode(1, command) for command in (VALUES, CELLS)]
        super().__init__(wire, cycle(requests), 0.6)

    def _said(self, message, took):
        self._wire.answer(message, took)


@pytest.mark.parametrize("kind", [*OF_COMMANDS, "inputs_and_coils"])
async def test_listening_beside_its_master(rig, kind):
    OtherMaster(wire := rig.connect(pack_of(kind, 1)), kind)
    heard_as = "command_master" if kind in OF_COMMANDS else "other_master"
    assert offer(await scan(rig, device=PORT)) == heard_as
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(10)
    key, value = ("cell_voltage_16", 3.308) if kind in OF_COMMANDS else ("charge_mosfet", "on")
    assert (rig.value("voltage"), rig.value(key), wire.bytes_received) == (52.8, value, 0)


@pytest.mark.parametrize("kind", OF_COMMANDS)
@pytest.mark.parametrize("own", ["pace", "pace_ascii", "pylontech"])
async def test_a_running_bus_falls_silent_for_its_master(rig, own, kind):
    await rig.start(steady(own, 1 + (own == "pylontech")))
    OtherMaster(rig.wire, kind)
    await rig.wait(15)
    sent = rig.wire.bytes_received
    await rig.wait(100)
    assert rig.wire.bytes_received == sent
    assert f"polls in the {kind} protocol" in text_of_issue(rig.issues()["command_master"])


def test_only_the_commands_of_its_queries_can_be_encoded():
    with pytest.raises(ValueError, match="never sent"):
        ALL["in_pieces"].requests(1, 0xD9)
