"""The stages of a scan, and lines on which it must not send."""

import asyncio
from functools import partial
from itertools import cycle, repeat

import pytest

from custom_components.rs485_bms.const import DOMAIN
from simulator.faults import Faults
from simulator.frames import rtu
from simulator.packs import Pace, Recording
from simulator.talkers import (
    Inverter,
    LinkMaster,
    Talker,
    binary_master,
    garbage,
    pylontech_master,
)
from tests.dialogs import notes_of, text_of
from tests.rig import GATEWAY, PORT, steady

from .flows import (
    add_pack,
    error,
    finish,
    listed,
    offer,
    scan,
    scan_despite_noise,
    submit,
    suggested,
)

# Where packs read alike, the scan asks here, to rule out that one pack answers everywhere.
UNUSED_ADDRESS = 231
CAN_BE_OVERHEARD = ("ascii_chatter", "pylontech_master")
RAREST_RATES = ("38400", "4800", "2400")


def addresses(step):
    return [int(label.split()[0]) for label in listed(step)]


@pytest.mark.parametrize(
    ("kind", "rack"),
    [
        *((kind, [1, 2, 3, 4]) for kind in ("pace", "ztt", "voltronic", "smg_bms")),
        ("pace", [0, 1, 2, 3]),
        ("pace", [1, 2, 5, 7]),
        ("renogy", [48, 49, 50, 51]),
        ("renogy", [33, 34, 35, 247]),
    ],
    ids=str,
)
async def test_a_rack_of_four_within_ten_seconds(rig, clock, kind, rack):
    rig.connect(*(steady(kind, at) for at in rack))
    began = clock()
    assert addresses(await scan(rig, device=PORT)) == rack
    assert clock() - began <= 10


async def test_the_list_says_what_was_asked_and_offers_the_rest(rig, clock):
    wire = rig.connect(*(steady("pace", at) for at in (1, 2, 12)), steady("renogy", 200))
    step = await scan(rig, device=PORT)
    assert "PACE, ZTT: 0-5; Renogy: 33, 48, 247" in step["description_placeholders"]["asked"]
    assert {heard.frame[0] for heard in wire.heard} == {*range(6), 33, 48, 64, 247, UNUSED_ADDRESS}
    began, flow = clock(), rig.hass.config_entries.flow
    step = await submit(flow, step, {"packs": ["2"], "search_all": True})
    assert clock() - began <= 60
    assert (addresses(step), "search_all" in step["data_schema"].schema) == ([1, 2, 12, 200], False)
    assert {heard.frame[0] for heard in wire.heard} == set(range(248))
    await finish(rig, step)
    assert [pack.data["address"] for pack in rig.entry.subentries.values()] == [2, 12, 200]


@pytest.mark.parametrize(
    ("kind", "address", "baudrate", "seconds", "texts"),
    [
        ("smg_inverter", 16, 9600, 30, ["scan", "scan_usual"]),
        ("renogy", 95, 9600, 60, ["scan", "scan_usual", "19200", "scan_further"]),
        (
            "renogy",
            143,
            19200,
            120,
            [
                "scan",
                "scan_usual",
                "19200",
                "scan_further",
                "115200",
                "9600",
                "38400",
                "4800",
                "2400",
            ],
        ),
        # It refuses JK's request, which shows its baud rate.
        ("pace", 1, 115200, 20, ["scan", "scan_usual"]),
    ],
)
async def test_the_scan_goes_on_by_itself(rig, clock, kind, address, baudrate, seconds, texts):
    rig.connect(steady(kind, address), baudrate=baudrate)
    flow, began, shown = rig.hass.config_entries.flow, clock(), {}
    step = await flow.async_init(DOMAIN, context={"source": "user"})
    step = await flow.async_configure(step["flow_id"], {"device": PORT})
    while step["type"] == "progress":
        text = step["progress_action"]
        shown[step["description_placeholders"]["baudrate"] if "baud" in text else text] = True
        await asyncio.sleep(0.3)
        step = await flow.async_configure(step["flow_id"])
    assert (list(shown), clock() - began <= seconds) == (texts, True)
    await finish(rig, step)
    await rig.wait(5)
    assert (rig.entry.data["baudrate"], rig.value("current")) == (baudrate, -12.3)


@pytest.mark.parametrize("typed", [19200, 19200.0, "19200", " Auto"])
async def test_a_baud_rate_as_scripts_and_people_give_it(rig, typed):
    rig.connect(Pace(), baudrate=19200)
    await finish(rig, await scan(rig, device=PORT, addresses="1", advanced={"baudrate": typed}))
    assert rig.entry.data["baudrate"] == 19200


@pytest.mark.parametrize("baudrate", [9600, 19200])
@pytest.mark.parametrize("listen_only", [False, True])
@pytest.mark.parametrize(
    ("talker", "key", "code"),
    [
        (LinkMaster, "ascii_chatter", "25"),
        (pylontech_master, "pylontech_master", "20"),
        (partial(pylontech_master, version=0), "pylontech_master", "00"),
        (binary_master, "link_jack_binary", "45"),
        (partial(binary_master, function=0x2B), "foreign_master", "2B"),
        (garbage, "noise", None),
    ],
)
async def test_a_line_that_is_not_ours_gets_no_byte(rig, talker, key, code, listen_only, baudrate):
    if talker is LinkMaster and listen_only:
        key, code = "no_other_packs", None
    elif key == "pylontech_master" and listen_only:
        key, code = "no_replies_overheard", None
    wire = rig.connect(Pace(), baudrate=baudrate)
    talker(wire)
    step = await scan(rig, device=PORT, advanced={"listen_only": listen_only})
    named = offer(step) if key in CAN_BE_OVERHEARD else error(step)
    assert (named, step["description_placeholders"].get("code")) == (key, code)
    assert wire.bytes_received == 0


@pytest.mark.parametrize("listen_only", [False, True])
@pytest.mark.parametrize(
    ("name", "key"),
    [("pace-link-jack", "ascii_chatter"), ("pace-link-jack-0x45", "link_jack_binary")],
)
async def test_the_captured_link_jacks_get_no_byte(rig, capture, name, key, listen_only):
    frames = [bytes.fromhex(each["on_the_wire"]) for each in capture(name)["exchanges"]]
    wire = rig.connect(Pace())
    Talker(wire, cycle(frames), 0.15)
    step = await scan(rig, device=PORT, advanced={"listen_only": listen_only})
    # The line can be listened to, but no pack answers the master in this capture.
    expected = "no_other_packs" if listen_only and key == "ascii_chatter" else key
    named = offer(step) if expected in CAN_BE_OVERHEARD else error(step)
    assert (named, wire.bytes_received) == (expected, 0)


async def test_an_inverter_at_another_baud_rate_is_listened_to(rig):
    wire = rig.connect(steady("pace"), baudrate=19200)
    Inverter(wire, [(1, 0, 37)], 1)
    assert offer(await scan(rig, device=PORT)) == "other_master"
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(5)
    assert (rig.value("current"), wire.bytes_received) == (-12.3, 0)


async def test_the_replies_to_another_client_are_a_master_too(rig):
    wire = rig.connect(steady("pace"), port=GATEWAY)
    Talker(wire, repeat(rtu(1, b"\x03\x04\x12\x34\x56\x78")), 1)
    assert (offer(await scan(rig, device=GATEWAY)), wire.bytes_received) == ("other_master", 0)


@pytest.mark.parametrize(
    "beat",
    [b"www.usr.cn", b"\x00\x00\x00\x00\x00", b"\xa4\xcf\x12\x00\x00\x01", b"~2002464F0000FFFF\r"],
)
async def test_a_heartbeat_is_no_master(rig, beat):
    Talker(rig.connect(steady("pace"), port=GATEWAY), repeat(beat), 0.9)
    await finish(rig, await scan_despite_noise(rig, device=GATEWAY))
    await rig.wait(120)
    assert (rig.value("current"), rig.issues()) == (-12.3, {})


@pytest.mark.parametrize(
    ("habits", "key"),
    [
        ({"turns_away": b"Port already in use\r\n"}, "gateway_in_use"),
        ({"turns_away": b"Device open failure: No such file\r\n"}, "gateway_no_device"),
        ({"turns_away": b"Goodbye"}, "port_lost"),
        ({"no_path": True, "modbus_tcp": True}, "gateway_no_path"),
        ({"faults": Faults(busy=1, busy_code=4)}, "kept_busy"),
    ],
)
async def test_a_gateway_that_says_why(rig, habits, key):
    rig.connect(Pace(), port=GATEWAY, **habits)
    assert error(await scan(rig, device=GATEWAY)) == key


# The requests of a Tian Power and of a JBD's addressed frames, and a JK's that is cut short.
UNKNOWN_REQUESTS = ["7e010100fe0d", "dd01a50300ff5777", "4e5700130000000006030000"]


@pytest.mark.parametrize("pace", [0.2, 1, 2.9, 5])
@pytest.mark.parametrize(("port", "baudrate"), [(PORT, 9600), (PORT, 115200), (GATEWAY, 9600)])
@pytest.mark.parametrize("request_", UNKNOWN_REQUESTS)
async def test_a_master_in_an_unknown_protocol_gets_no_byte(rig, request_, port, baudrate, pace):
    wire = rig.connect(Pace(), port=port, baudrate=baudrate)
    wire.after(1, lambda: Talker(wire, repeat(bytes.fromhex(request_)), pace))
    step = await scan(rig, device=port)
    assert (error(step), wire.bytes_received) == ("noise", 0)
    if baudrate == 9600:
        assert bytes.fromhex(request_).hex(" ").upper() in text_of(step)
    # The question has no answer preselected.
    unread = step["data_schema"]({"device": port})
    step = await submit(rig.hass.config_entries.flow, step, unread)
    assert (unread["only_noise"], error(step), wire.bytes_received) == (False, "noise", 0)


async def test_a_master_that_can_be_named_gets_no_byte_whatever_the_owner_confirms(rig):
    noise = garbage(wire := rig.connect(Pace()))
    step = await scan(rig, device=PORT)
    noise.running = False
    Inverter(wire, [(1, 0, 37)], 1)
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, "only_noise": True})
    assert (offer(step), wire.bytes_received) == ("other_master", 0)


async def test_a_gateway_s_greeting_is_no_traffic(rig, clock):
    rig.connect(steady("pace"), port=GATEWAY, greeting=b"Welcome to port 1 of USR-N510\r\n" * 4)
    began = clock()
    assert (addresses(await scan(rig, device=GATEWAY)), clock() - began <= 10) == ([1], True)


async def test_one_burst_of_noise_is_waited_out(rig):
    wire = rig.connect(steady("pace"))
    wire.after(1, lambda: wire.send(b"\x12\x34" * 9))
    assert addresses(await scan(rig, device=PORT)) == [1]


JUNK_ECHO = bytes.fromhex("f0ffffffffbfffffffffffffffbff7f71f")


@pytest.mark.parametrize(
    ("kind", "address", "baudrate", "seconds"),
    [("pylontech", 2, 115200, 20), ("pace", 1, 9600, 10), ("pace", 1, 19200, 60)],
)
async def test_an_adapter_that_returns_junk_after_each_request(
    rig, clock, kind, address, baudrate, seconds
):
    rig.connect(steady(kind, address), baudrate=baudrate, junk_echo=JUNK_ECHO)
    began, step = clock(), await scan(rig, device=PORT)
    assert (addresses(step), notes_of(step)) == ([address], ["asked"])
    assert clock() - began <= seconds
    await finish(rig, step)
    await rig.wait(100)
    assert (rig.value("soc"), rig.issues()) == (60, {})


async def test_the_captured_adapter_that_returns_junk(rig, capture):
    answered, _ = capture("pylon-us3000c-garbled-echo")["exchanges"]
    request, reply = (f"{answered[side]}\r".encode() for side in ("request", "reply"))
    pack = Recording(replies={request: reply + bytes.fromhex(answered["after"])})
    rig.connect(pack, baudrate=115200, junk_echo=bytes.fromhex(answered["before"]))
    assert listed(await scan(rig, device=PORT)) == ["2 (0x02) · Pylontech · 49.81 V"]


@pytest.mark.parametrize("fields", [{}, {"addresses": "1"}])
async def test_junk_from_an_adapter_with_no_pack_is_no_collision(rig, fields):
    rig.connect(junk_echo=JUNK_ECHO)
    assert error(await scan(rig, device=PORT, **fields)) == "no_reply"


@pytest.mark.parametrize("states", ["number", "zero"])
async def test_a_pace_board_that_answers_every_number_is_one_pack(rig, states):
    board = steady("pace_ascii", frozen=False, load=lambda time: -80 * (time % 2 < 1))
    board.ignores_number, board.ignores_all, board.states = True, True, states
    rig.connect(board)
    assert addresses(await scan(rig, device=PORT)) == [1]


@pytest.mark.parametrize("kind", ["renogy", "voltronic", "smg_inverter"])
async def test_a_modbus_pack_that_answers_every_address_is_one_pack(rig, kind):
    pack = steady(kind)
    pack.hears, pack.serve = (lambda _: True), partial(_serve_as_own, pack, pack.serve)
    rig.connect(pack)
    step = await scan(rig, device=PORT, protocol=kind)
    assert (len(listed(step)), notes_of(step)) == (1, ["asked"])


def _serve_as_own(pack, serve, _, pdu, now):
    return serve(pack.address, pdu, now)


@pytest.mark.parametrize(
    ("kind", "rack"), [("pace_ascii", range(1, 5)), ("pylontech", range(2, 18))], ids=str
)
async def test_new_packs_that_read_alike_are_all_listed(rig, kind, rack):
    packs = [steady(kind, at) for at in rack]
    packs[0].ignores_all = True
    rig.connect(*packs)
    assert addresses(await scan(rig, device=PORT)) == [*rack]


async def test_only_noise_holds_for_the_port_that_it_was_said_of(rig):
    Talker(rig.connect(port=GATEWAY), repeat(b"www.usr.cn"), 0.9)
    assert '"www.usr.cn' in text_of(await scan(rig, device=GATEWAY, addresses="1"))
    rig.wire.bytes_received = 0
    step = await scan_despite_noise(rig, device=GATEWAY, addresses="1")
    Talker(wire := rig.connect(Pace()), repeat(bytes.fromhex(UNKNOWN_REQUESTS[0])), 0.5)
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, "only_noise": True})
    assert (error(step), wire.bytes_received) == ("noise", 0)
    assert suggested(step["data_schema"])["only_noise"] is False


async def test_adding_a_pack_beside_an_unknown_master_asks_no_address(rig):
    await rig.start(steady("pace"))
    rig.wire.devices.append(steady("pace", 2, soc=20))
    talker = Talker(rig.wire, repeat(bytes.fromhex(UNKNOWN_REQUESTS[0])), 0.5)
    await rig.wait(5)
    step = await add_pack(rig, "search")
    assert (error(step), {heard.frame[0] for heard in rig.wire.heard}) == ("noise", {1})
    talker.running = False
    assert addresses(await submit(rig.hass.config_entries.subentries, step, {})) == [2]
    assert rig.value("soc") == 60
