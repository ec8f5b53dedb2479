"""Setting a bus up, moving it, and its options."""

import errno

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.rs485_bms.const import DOMAIN
from homeassistant.config_entries import ConfigEntryState
from homeassistant.data_entry_flow import EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE, InvalidData
from simulator.faults import Faults
from simulator.frames import read_request
from simulator.packs import Pace, Renogy, SmgBms, SmgInverter, Voltronic
from simulator.talkers import Inverter
from simulator.text_frames import is_text
from simulator.virtual import MemoryPort
from tests.dialogs import notes_of, text_of
from tests.rig import GATEWAY, PORT, steady

from .flows import details, error, finish, listed, offer, reconfigure, scan, submit, suggested


def found(entry):
    return [(pack.data["protocol"], pack.data["address"]) for pack in entry.subentries.values()]


BUSES = [
    [("pace", 1)],
    [("pace", 0), ("pace", 1), ("pace", 2), ("pace", 16)],
    [("ztt", 0), ("ztt", 15)],
    [("renogy", 33), ("renogy", 48), ("renogy", 63), ("renogy", 247)],
    [("voltronic", 16)],
    [("smg_bms", 1), ("smg_bms", 4)],
    [("smg_inverter", 16)],
    [("smg_bms", 2), ("voltronic", 7), ("ztt", 9), ("renogy", 40)],
]


@pytest.mark.parametrize("packs", BUSES, ids=str)
@pytest.mark.parametrize(
    ("port", "framing", "limit"),
    [(PORT, "rtu", 30), (GATEWAY, "rtu", 60), (GATEWAY, "modbus_tcp", 60)],
)
async def test_the_port_is_enough(rig, clock, packs, port, framing, limit):
    wire = rig.connect(*(steady(*pack) for pack in packs), port=port, modbus_tcp=framing != "rtu")
    progress = rig.watch(EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE)
    began = clock()
    step = await scan(rig, device=port)
    assert clock() - began <= limit
    assert wire.heard[0].time - began >= 3
    codes = {h.frame[7:9] if is_text(h.frame) else h.frame[1] for h in wire.heard}
    assert {3} <= codes <= {3, 4, b"42", b"44"}
    assert len(progress) > 5
    assert not rig.port.open
    if len(listed(step)) < len(packs):
        began = clock()
        step = await submit(rig.hass.config_entries.flow, step, {"search_all": True})
        assert clock() - began <= 60

    await finish(rig, step)
    assert found(rig.entry) == packs
    assert rig.entry.data == {
        "device": port,
        "baudrate": 9600,
        "framing": framing,
        "listen_only": False,
        "wire_format": "modbus",
    }
    await rig.wait(10)
    assert [rig.value("current", n) for n in range(len(packs))] == [-12.3] * len(packs)


@pytest.mark.parametrize(
    "faults",
    [Faults(echo="glued"), Faults(echo="alone"), Faults(strays=1), Faults(late=1), Faults(lost=3)],
    ids=["glued", "echo", "strays", "late", "lost"],
)
async def test_a_scan_on_a_bad_line(rig, faults):
    rig.connect(*(steady("pace", at) for at in (1, 2, 3)), faults=faults)
    assert [label[0] for label in listed(await scan(rig, device=PORT))] == ["1", "2", "3"]


@pytest.mark.parametrize("framing", ["auto", "modbus_tcp"])
@pytest.mark.parametrize("port", [GATEWAY, "socket://127.0.0.1:502"])
async def test_a_strict_modbus_tcp_gateway(rig, clock, port, framing):
    pack = steady("renogy", 50)
    rig.connect(pack, port=port, modbus_tcp=True, faults=Faults(gateway_timeout=0.4))
    rig.port.hangs_up, began = True, clock()
    step = await scan(rig, device=port, advanced={"framing": framing})
    assert clock() - began <= 60
    assert notes_of(step) == ["asked"]
    await finish(rig, step)
    assert (found(rig.entry), rig.entry.data["framing"]) == ([("renogy", 50)], "modbus_tcp")
    await rig.wait(10)
    pack.asleep = True
    await rig.until(lambda: rig.value("soc") == "unavailable", 30)


async def test_odd_packs_are_found(rig):
    strict = Voltronic(3, minds_others=True)
    rig.connect(
        Voltronic.single(), Pace(2, missing={*range(37, 60), *range(150, 180)}, mute=True), strict
    )
    step = await scan(rig, device=PORT)
    assert [label.split(" · ")[1] for label in listed(step)] == ["Voltronic", "PACE", "Voltronic"]
    assert notes_of(step) == ["asked"]


async def test_the_list_and_unticking(rig):
    cells = dict.fromkeys(range(1, 17), 3.3)
    rig.connect(
        steady("pace", 1, forced=cells), steady("renogy", 48, forced=cells), SmgBms(4, failing=True)
    )
    step = await scan(rig, device=PORT, addresses="1–4; 0x30")
    assert listed(step) == [
        "1 (0x01) · PACE · P16S100A · 52.8 V",
        "48 (0x30) · Renogy · RBT100LFP12S-G1 · 13.2 V",
    ]
    notes = text_of(step)
    assert "Nothing answered at address 2-3." in notes
    assert "answers at address 4 in another protocol" in notes
    step = await finish(rig, step, packs=[])
    assert error(step) == "no_pack_ticked"
    await finish(rig, step, packs=["48"])
    assert found(rig.entry) == [("renogy", 48)]
    assert rig.entry.title == "Battery bus ttyBMS"


async def test_a_pack_that_also_answers_address_0_is_not_ticked_twice(rig):
    pack = steady("pace", 1)
    pack.hears = lambda address: address in (0, 1)
    rig.connect(pack)
    step = await scan(rig, device=PORT, protocol="pace")
    assert len(listed(step)) == 2
    await finish(rig, step)
    assert found(rig.entry) == [("pace", 1)]


async def test_255_is_read_only_where_it_is_typed(rig):
    wire = rig.connect(Renogy(200))
    assert error(await scan(rig, device=PORT)) == "no_reply"
    assert 255 not in {heard.frame[0] for heard in wire.heard}
    assert listed(await scan(rig, device=PORT, addresses="FFh"))[0].startswith(
        "255 (0xFF) · Renogy"
    )


async def test_an_inverter_without_a_bms_is_listed_without_a_voltage(rig):
    rig.connect(SmgInverter(linked=False))
    assert listed(await scan(rig, device=PORT, addresses="1")) == ["1 (0x01) · SMG inverter"]


@pytest.mark.parametrize(
    ("number", "key"),
    [
        (errno.ENOENT, "port_not_found"),
        (errno.EACCES, "port_no_permission"),
        (errno.EBUSY, "port_busy"),
        (errno.ENOTTY, "port_invalid"),
    ],
)
async def test_a_port_that_does_not_open(rig, number, key):
    rig.connect(Pace())
    rig.port.error = number
    typed = {"device": PORT, "protocol": "pace", "addresses": "1"}
    step = await scan(rig, **typed)
    assert error(step) == key
    assert typed.items() <= suggested(step["data_schema"]).items()
    rig.port.error = None
    await finish(rig, await submit(rig.hass.config_entries.flow, step, typed))
    assert found(rig.entry) == [("pace", 1)]


@pytest.mark.parametrize(
    ("fields", "key"),
    [
        ({"device": "127.0.0.1:1"}, "cannot_connect"),
        ({"device": "ttyUSB0"}, "port_invalid"),
        ({"device": " "}, "port_invalid"),
        ({"device": "socket://127.0.0.1"}, "port_invalid"),
        ({"device": "socket://127.0.0.1:99999"}, "port_invalid"),
        ({"device": "/dev/" + "x" * 2000}, "port_invalid"),
        ({"advanced": {"baudrate": "fast"}}, "baudrate_invalid"),
        ({"advanced": {"baudrate": 300}}, "baudrate_invalid"),
        ({"addresses": "one"}, "addresses_invalid"),
        ({"addresses": "4-1"}, "addresses_invalid"),
        ({"addresses": "1," * 200}, "addresses_too_long"),
        ({"addresses": "1-99999999999"}, "address_out_of_range"),
        ({"addresses": "250"}, "address_out_of_range"),
        ({"addresses": "0", "protocol": "renogy"}, "address_out_of_range"),
        ({"advanced": {"framing": "modbus_tcp"}}, "modbus_tcp_needs_gateway"),
        (
            {"advanced": {"framing": "modbus_tcp", "listen_only": True}},
            "cannot_overhear_modbus_tcp",
        ),
    ],
)
async def test_bad_input(rig, fields, key):
    wire = rig.connect(Pace())
    assert error(await scan(rig, **{"device": PORT, **fields})) == key
    assert wire.bytes_received == 0


async def test_a_port_is_known_by_any_path(rig, tmp_path):
    await rig.start(Pace(), wait=0)
    (tmp_path / "alias").symlink_to(PORT)
    step = await scan(rig, device=str(tmp_path / "alias"))
    assert (error(step), details(step)) == ("port_configured", {"bus": "Bus"})


async def test_a_gateway_is_known_by_any_name(rig):
    await rig.start(Pace(), port=GATEWAY, wait=0)
    assert error(await scan(rig, device="localhost:8899")) == "port_configured"


async def test_two_flows_cannot_take_one_port(rig):
    rig.connect(Pace())
    first, second = [await scan(rig, device=PORT, addresses="1") for _ in range(2)]
    await finish(rig, first)
    assert (await finish(rig, second))["reason"] == "already_configured"


@pytest.mark.parametrize(("port", "limit"), [(PORT, 120), (GATEWAY, 120)])
@pytest.mark.parametrize("echo", [None, "alone"])
async def test_silence(rig, clock, port, limit, echo):
    rig.connect(port=port, faults=Faults(echo=echo))
    began = clock()
    assert error(await scan(rig, device=port)) == ("only_echo" if echo else "no_reply")
    assert clock() - began <= limit
    assert not rig.port.open


async def test_a_foreign_map(rig, capture):
    registers = capture("pace-wrong-protocol")["registers"]
    rig.connect(Pace(pinned=registers, missing=set(range(6000)) - registers.keys()))
    step = await scan(rig, device=PORT)
    assert (error(step), details(step)) == ("foreign_map", {"addresses": "1"})


async def test_two_packs_on_one_address(rig):
    rig.connect(steady("renogy", 247, soc=40), steady("renogy", 247, soc=80))
    step = await scan(rig, device=PORT)
    assert error(step) == "address_collision"
    assert details(step) == {"addresses": "247"}


async def test_two_packs_that_answer_one_after_the_other(rig):
    wire = rig.connect(steady("pace"))
    answer = wire.answer
    wire.answer = lambda frame, delay, _: (answer(frame, delay), answer(frame, delay + 0.05))
    assert error(await scan(rig, device=PORT, addresses="1")) == "address_collision"


@pytest.mark.parametrize("pause", [0.3, 5])
async def test_another_master_leads_to_listening(rig, pause):
    wire = rig.connect(steady("pace"))
    Inverter(wire, [(1, 0, 37)], pause)
    await rig.wait(3)
    step = await scan(rig, device=PORT)
    assert offer(step) == "other_master"
    section = step["data_schema"].schema["advanced"]
    assert suggested(section.schema) == {"listen_only": True}
    assert not section.options["collapsed"]
    step = await submit(
        rig.hass.config_entries.flow, step, {"device": PORT, "advanced": {"listen_only": True}}
    )
    await finish(rig, step)
    await rig.wait(10)
    assert rig.value("current") == -12.3
    assert wire.bytes_received == 0


async def test_a_master_that_starts_during_the_scan_ends_it(rig):
    wire = rig.connect(steady("pace", 16))
    wire.after(6, lambda: Inverter(wire, [(16, 0, 37)]))
    assert offer(await scan(rig, device=PORT)) == "other_master"
    assert wire.requests < 25


async def test_one_leftover_request_is_no_master(rig):
    wire = rig.connect(steady("pace"))
    wire.after(1, lambda: wire.send(read_request(9, 0, 8)))
    assert len(listed(await scan(rig, device=PORT, addresses="1"))) == 1


@pytest.mark.parametrize("listen_only", [False, True])
async def test_an_adapter_pulled_during_the_scan(rig, listen_only):
    rig.connect(Pace()).after(5, rig.port.unplug)
    assert error(await scan(rig, device=PORT, advanced={"listen_only": listen_only})) == "port_lost"


async def test_closing_the_dialog_frees_the_port(rig):
    rig.connect(Pace())
    flow = rig.hass.config_entries.flow
    step = await flow.async_init(DOMAIN, context={"source": "user"})
    await flow.async_configure(step["flow_id"], {"device": PORT})
    await rig.wait(5)
    assert rig.port.open
    flow.async_abort(step["flow_id"])
    await rig.wait(0.1)
    assert not rig.port.open


async def test_an_esphome_url_reaches_serialx_untouched_and_stays_out_of_the_title(rig):
    url = "esphome://127.0.0.1:6053/?port_name=RS485&key=c2VjcmV0%2B/="
    rig.connect(Pace(), port=url)
    await finish(rig, await scan(rig, device=url, addresses="1"))
    assert (rig.entry.data["device"], rig.entry.title) == (url, "Battery bus 127.0.0.1:6053 RS485")


@pytest.mark.parametrize(
    ("query", "title"),
    [("port_name=RS485+A", "Shed RS485 A"), ("port_udev_id=usb-FTDI_1-if00-port0", "Shed FTDI_1")],
)
async def test_a_proxy_from_the_list_is_named(rig, query, title):
    proxy = MockConfigEntry(domain="esphome", title="Shed")
    proxy.add_to_hass(rig.hass)
    url = f"esphome-hass://esphome/{proxy.entry_id}?{query}"
    rig.connect(Pace(), port=url)
    await finish(rig, await scan(rig, device=url, addresses="1"))
    assert rig.entry.title == f"Battery bus {title}"


@pytest.mark.parametrize("old_port_gone", [False, True])
async def test_moving_to_a_gateway_keeps_the_entities(rig, old_port_gone):
    pack = steady("pace", 5)
    await rig.start(pack)
    rig.hass.config_entries.async_update_entry(rig.entry, title="Battery bus ttyBMS")
    await rig.wait(10)
    before, old = rig.entities().keys(), rig.port
    if old_port_gone:
        old.unplug()
        await rig.hass.config_entries.async_reload(rig.entry.entry_id)
    rig.connect(pack, port=GATEWAY, modbus_tcp=True)
    assert (await reconfigure(rig, device="127.0.0.1:8899"))["reason"] == "reconfigure_successful"
    await rig.wait(10)
    assert (rig.entry.data["framing"], rig.entry.title) == (
        "modbus_tcp",
        "Battery bus 127.0.0.1:8899",
    )
    assert (rig.entities().keys(), rig.value("current")) == (before, -12.3)
    assert (len(old.open), len(rig.port.open)) == (0, 1)


async def test_moving_to_another_port_on_the_same_wire(rig):
    await rig.start(*(steady("pace", at) for at in range(1, 9)), options={"scan_interval": 1})
    rig.ports[GATEWAY] = MemoryPort(rig.wire)
    assert (await reconfigure(rig, device=GATEWAY))["reason"] == "reconfigure_successful"


async def test_switching_to_listening_on_the_same_port(rig):
    await rig.start(steady("pace"))
    Inverter(rig.wire, [(1, 0, 37)])
    step = await reconfigure(rig, device=PORT)
    assert (offer(step), suggested(step["data_schema"])["listen_only"]) == ("other_master", True)
    await rig.wait(1)
    assert rig.entry.state is ConfigEntryState.LOADED
    await submit(rig.hass.config_entries.flow, step, {"device": PORT, "listen_only": True})
    await rig.wait(5)
    assert (rig.entry.data["listen_only"], rig.entry.title, rig.value("current")) == (
        True,
        "Bus",
        -12.3,
    )


async def test_a_failed_move_changes_nothing(rig):
    await rig.start(Pace(), port=GATEWAY, wait=0)
    await rig.start(steady("pace"))
    rig.connect(port="/dev/ttyEmpty")
    assert error(await reconfigure(rig, device="/dev/ttyEmpty")) == "no_reply"
    assert (await reconfigure(rig, device=GATEWAY))["step_id"] == "exchange_ports"
    await rig.wait(5)
    assert (rig.entry.data["device"], rig.value("current")) == (PORT, -12.3)


async def test_options(rig):
    await rig.start(Pace())
    options = rig.hass.config_entries.options
    step = await options.async_init(rig.entry.entry_id)
    with pytest.raises(InvalidData):
        await options.async_configure(step["flow_id"], {"scan_interval": 601})
    step = await options.async_configure(step["flow_id"], {"packs_in_series": 2})
    assert (error(step), suggested(step["data_schema"])["packs_in_series"]) == ("uneven_strings", 2)
    await options.async_configure(step["flow_id"], {"scan_interval": 60, "request_gap": 250})
    assert rig.entry.options == {
        "scan_interval": 60,
        "allow_writes": False,
        "request_gap": 250,
        "packs_in_series": 1,
    }
    await rig.wait(1)
    rig.wire.heard.clear()
    await rig.wait(600)
    assert sum(heard.frame[2:6] == b"\x00\x00\x00\x25" for heard in rig.wire.heard) == 10
    assert min(heard.gap for heard in rig.wire.heard) == pytest.approx(0.25, abs=0.001)


@pytest.mark.parametrize(("before", "after"), [(9600, 115200), (115200, 9600), (57600, 57600)])
async def test_a_move_finds_the_baud_rate_of_the_new_port(rig, before, after):
    await rig.start(pack := steady("pylontech", 2), port=GATEWAY, baudrate=before)
    rig.connect(pack, baudrate=after)
    step = await rig.entry.start_reconfigure_flow(rig.hass)
    fields = {key: text for key, text in suggested(step["data_schema"]).items() if key != "device"}
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, **fields})
    assert (step["reason"], rig.entry.data["baudrate"]) == ("reconfigure_successful", after)
    await rig.wait(10)


async def test_a_listening_bus_offers_no_option_for_sending_and_keeps_them(rig):
    options = {"scan_interval": 30, "allow_writes": True, "timeout": 900}
    await rig.start(steady("pace", 1), steady("pace", 2), listen_only=True, options=options)
    flows = rig.hass.config_entries.options
    step = await flows.async_init(rig.entry.entry_id)
    assert list(step["data_schema"].schema) == [
        "packs_in_series",
        "max_charge_current",
        "max_discharge_current",
        "max_charge_voltage",
    ]
    await submit(flows, step, {"packs_in_series": 2})
    assert rig.entry.options == options | {"packs_in_series": 2}
    await rig.wait(5)


async def test_listening_for_another_protocol_than_the_master_s_is_not_offered_again(rig):
    Inverter(rig.connect(steady("pace")), [(1, 0, 37)])
    step = await scan(rig, device=PORT, protocol="pylontech", advanced={"listen_only": True})
    assert (error(step), "Choose the protocol Automatic" in text_of(step)) == ("other_master", True)
