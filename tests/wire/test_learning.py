"""Slow links, deaf and narrow packs, and gateways with habits: all with no option set."""

from dataclasses import replace
from itertools import pairwise
import logging

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.faults import Faults, every_fault
from simulator.frames import wide
from simulator.packs import KINDS
from simulator.showroom import history
from simulator.talkers import Inverter, binary_master, pylontech_master
from tests.dialogs import notes_of, text_of_issue
from tests.rig import BUS, GATEWAY, PORT, WRITES, refused, steady
from tests.setup.flows import finish, listed, scan

from .test_faults import news

QUIRKS = {
    "380 ms": ({"latency": 0.38}, {}),
    "900 ms away": ({}, {"delay": 0.9}),
    "1.6 s away": ({}, {"delay": 1.6}),
    "900 ms away, converting": ({}, {"delay": 0.9, "modbus_tcp": True}),
    **{f"deaf {s}": ({"deaf_for": s}, {}) for s in (0.2, 0.4, 0.7)},
    "deaf after all": ({"deaf_for": 0.3, "deaf_after_others": True}, {}),
    **{f"refuses over {n}": ({"widest_read": n}, {}) for n in (21, 12, 7, 2)},
    **{f"silent over {n}": ({"widest_read": n, "mute": True}, {}) for n in (19, 7)},
    "all at once": ({"widest_read": 12, "deaf_for": 0.25}, {"delay": 0.35, "idle": 2.3}),
    **{f"hangs up {s}": ({}, {"idle": s}) for s in (0.5, 2.3)},
}
SAMPLE = ("current", "soc", "full_capacity", "cell_voltage_4", "cell_temperature_1", "problem")


def odd(kind, address, **quirks):
    pack = steady(kind, address, soc=50 + address)
    for name, value in quirks.items():
        setattr(pack, name, value)
    return pack


async def learnt(rig, pack=0):
    return (await async_get_config_entry_diagnostics(rig.hass, rig.entry))["packs"][pack]


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("kind", ["pace", "renogy", "voltronic", "smg_bms"])
async def test_from_the_port_alone_to_all_values_in_two_minutes(rig, kind, quirk):
    await rig.start(odd(kind, 1), odd(kind, 2), port="/dev/ttySound")
    keys = (*SAMPLE, "sleep_delay", "charge_overcurrent_alarm", "pack_serial")
    sound = [{key: rig.value(key, n) for key in keys} for n in (0, 1)]
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)

    quirks, habits = QUIRKS[quirk]
    port = GATEWAY if habits else PORT
    wire = rig.connect(odd(kind, 1, **quirks), odd(kind, 2, **quirks), port=port, **habits)
    step = await scan(rig, device=port)
    assert (len(listed(step)), notes_of(step)) == (2, ["asked"])
    await finish(rig, step)
    await rig.wait(120)
    assert [{key: rig.value(key, n) for key in keys} for n in (0, 1)] == sound
    wire.heard.clear()
    changes = rig.watch()
    await rig.wait(120)
    repeats = sum(one.frame[-6:] == other.frame[-6:] for one, other in pairwise(wire.heard))
    assert (repeats < len(wire.heard) / 10, news(rig, changes), rig.issues()) == (True, set(), {})


@pytest.mark.parametrize("mute", [False, True])
async def test_a_narrow_pack_is_written_to_gives_its_log_and_may_grow_wide(rig, mute):
    pack = odd("pace", 1, widest_read=7, mute=mute)
    pack.log = history(pack, 3)
    pack.log[2:] = [[0] * 33]
    await rig.start(pack, options=WRITES, wait=60)
    await rig.set("cell_overvoltage_alarm", 3.55)
    await rig.press("fetch_log")
    await rig.wait(10)
    assert (pack.memory[64], len((await rig.act("get_log"))["records"])) == (3550, 2)
    assert (await learnt(rig))["widest_read"] == 7
    pack.widest_read = 125
    await rig.wait(3600)
    assert (await learnt(rig))["widest_read"] == 125


async def test_a_pack_that_is_silent_even_on_the_probe(rig):
    rig.connect(*(odd("pace", at, widest_read=3, mute=True) for at in (1, 2, 3)))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(120)
    assert [rig.value("soc", n) for n in range(3)] == [51, 52, 53]


async def test_a_pack_that_lacks_a_register_is_not_taken_for_narrow(rig):
    await rig.start(odd("pace", 1, missing={8, 13, 14, 113, 114}), wait=30)
    assert ((await learnt(rig))["widest_read"], rig.value("sleep_delay")) == (125, 5)


@pytest.mark.parametrize("widest", [21, 19, 12])
@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_the_parts_of_a_poll_have_sizes_of_their_own(rig, kind, widest):
    await rig.start(odd(kind, 1, widest_read=widest), wait=60)
    rig.wire.heard.clear()
    await rig.wait(10)
    live = {heard.frame[2:6] for heard in rig.wire.heard}
    assert len({frame[3] for frame in live}) == len(live) > 1


@pytest.mark.parametrize("widest", [1, 3, 5, 7, 10, 11, 12])
async def test_no_32_bit_value_is_torn(rig, widest):
    pack = odd("renogy", 1, widest_read=widest)
    await rig.start(pack, wait=60)
    read, turn = pack.read, []

    def across_a_carry(start, count, now):
        turn.append(start)
        pack.pinned = wide(5044, 65_000 if len(turn) % 7 < 3 else 66_000)
        return read(start, count, now)

    pack.read, changes = across_a_carry, rig.watch()
    await rig.wait(300)
    shown = {s for e, s in news(rig, changes) if e == rig.entity_id("remaining_capacity")}
    assert {"65.0", "66.0"} & shown
    assert shown <= {"65.0", "66.0", "unavailable"}


@pytest.mark.parametrize(
    "faults",
    [
        Faults(late=3, late_by=1.9),
        Faults(replays=1, lost=5),
        every_fault(1, 12),
        every_fault(2, 12),
    ],
)
@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_split_reads_take_no_look_alike(rig, kind, faults):
    await rig.start(odd(kind, 1, widest_read=7), wait=60)
    truth = {(state.entity_id, state.state) for state in rig.hass.states.async_all()}
    rig.wire.faults, changes = replace(faults), rig.watch()
    await rig.wait(700)
    assert {state for _, state in news(rig, changes) - truth} <= {"unavailable"}


async def test_what_is_learnt_shows_and_is_unlearnt(rig):
    pack = odd("renogy", 1, latency=0.6, deaf_for=0.3)
    await rig.start(pack, wait=300)
    timing = (await learnt(rig))["timing"]
    assert timing["round_trip"] == pytest.approx(0.6, abs=0.02)
    assert (0.6 < timing["timeout"] < 1, 0.3 <= timing["gap"] < 0.45) == (True, True)
    pack.latency, pack.deaf_for = 0.02, 0
    await rig.wait(5 * 3600)
    assert (await learnt(rig))["timing"] == {"round_trip": 0.02, "timeout": 0.22, "gap": 0.011}


async def test_options_win(rig):
    pack = odd("renogy", 1, latency=0.38, deaf_for=0.2)
    await rig.start(pack, options={"timeout": 250, "request_gap": 20}, wait=120)
    timing = (await learnt(rig))["timing"]
    assert (timing["timeout"], timing["gap"]) == (0.27, 0.02)


@pytest.mark.parametrize("interval", [1, 5, 70])
@pytest.mark.parametrize("idle", [0.5, 0.79, 2.3, 60])
async def test_a_gateway_that_hangs_up_costs_nothing(rig, caplog, idle, interval):
    pack = steady("pace")
    options = WRITES | {"scan_interval": interval}
    await rig.start(pack, port=GATEWAY, habits={"idle": idle}, options=options)
    caplog.clear()
    caplog.set_level(logging.INFO, "custom_components")
    rig.wire.heard.clear()
    await rig.wait(140)
    assert sum(heard.frame[5] == 37 for heard in rig.wire.heard) >= 140 // interval
    await rig.wait(3.3)
    await rig.set("sleep_delay", 9)
    assert [r for r in caplog.records if "rs485_bms" in r.name] == []


async def test_a_listener_behind_a_gateway_that_hangs_up(rig):
    wire = rig.connect(steady("pace"), port=GATEWAY, idle=0.5)
    Inverter(wire, [(1, 0, 37)])
    await finish(rig, await scan(rig, device=GATEWAY, advanced={"listen_only": True}))
    # The last entities to appear are the limits for an inverter.
    await rig.until(lambda: rig.value("recommended_charge_current"), 25)
    changes = rig.watch()
    await rig.wait(120)
    assert (rig.value("current"), news(rig, changes)) == (-12.3, set())


@pytest.mark.parametrize("code", [4, 6])
@pytest.mark.parametrize("kind", KINDS)
async def test_try_again_costs_no_block(rig, kind, code):
    rig.connect(steady(kind), faults=Faults(busy=2, busy_code=code))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(30)
    lacking = ["5226x2", "5228x2"] if kind == "renogy" else []
    assert (rig.value("current"), (await learnt(rig))["dropped_blocks"]) == (-12.3, lacking)
    assert rig.entry.subentries[rig.owner()].data["protocol"] == kind


async def test_a_block_that_is_busy_for_a_while_returns_within_a_minute(rig):
    pack = steady("renogy")
    serve = pack.serve
    pack.serve = lambda at, pdu, now: (
        b"\x83\x06" if pdu[1:3] == b"\x13\x88" else serve(at, pdu, now)
    )
    await rig.start(pack, options=WRITES, wait=40)
    assert (rig.value("current"), rig.value("cell_voltage_1")) == (-12.3, None)
    with refused("busy", "06"):
        await rig.act("read_registers", start=5000, count=1)
    pack.serve = serve
    await rig.until(lambda: rig.value("cell_voltage_1") == 3.2, 70)


@pytest.mark.parametrize("at", [None, 5035, 5000, 5100, 5200, 5110])
async def test_zeros_from_a_gateway_are_no_data(rig, at):
    pack = steady("renogy")
    pack.pinned = {5106: 0x0100}
    await rig.start(pack, port=GATEWAY)
    truth = {(state.entity_id, state.state) for state in rig.hass.states.async_all()}
    before, changes = rig.values(), rig.watch()
    rig.wire.faults = Faults(zeros=1, zeros_at=at)
    await rig.wait(3700 if at == 5110 else 320)
    assert ({state for _, state in news(rig, changes) - truth}, rig.issues()) == (
        {"unavailable"},
        {},
    )
    rig.wire.faults = Faults()
    await rig.reload()
    assert [rig.value(key) for key in SAMPLE] == [before[key] for key in SAMPLE]


@pytest.mark.parametrize("kind", KINDS)
async def test_zeros_in_every_protocol(rig, kind):
    await rig.start(steady(kind), port=GATEWAY)
    rig.wire.faults, changes = Faults(zeros=1), rig.watch()
    await rig.wait(60)
    assert {state for _, state in news(rig, changes)} == {"unavailable"}


@pytest.mark.parametrize(
    ("kind", "count"), [("pace", 1), ("pace", 16), ("renogy", 2), ("smg_bms", 1)]
)
@pytest.mark.parametrize("framing", ["rtu", "modbus_tcp"])
async def test_a_gateway_that_answers_from_memory(rig, kind, count, framing):
    packs = [steady(kind, at + 1) for at in range(count)]
    habits = {"repeats": 10}
    await rig.start(*packs, port=GATEWAY, framing=framing, habits=habits, options=WRITES, wait=0)
    await rig.until(lambda: "caching_gateway" in rig.issues(), 120)
    removed = rig.watch("repairs_issue_registry_updated")
    await rig.wait(600)
    assert removed == []
    if kind == "pace":
        with refused("caching_gateway"):
            await rig.set("sleep_delay", 9)
    rig.port.habits.repeats = 0
    await rig.until(lambda: not rig.issues(), 300)


@pytest.mark.parametrize(("baudrate", "lost"), [(9600, 11), (19200, 11), (115200, 0), (115200, 40)])
async def test_an_honest_gateway_with_a_resting_pack(rig, baudrate, lost):
    pack = steady("pace", current=0)
    pack.latency = 0.002
    rig.connect(pack, port=GATEWAY, baudrate=baudrate, faults=Faults(lost=lost))
    rig.add_entry(pack, port=GATEWAY)
    raised = rig.watch("repairs_issue_registry_updated")
    await rig.reload(1800)
    assert (rig.value("soc"), raised) == (60, [])


async def test_a_reply_with_the_id_of_the_transaction_before(rig):
    habits = {"stale_id": 4}
    await rig.start(
        odd("pace", 1, widest_read=7), port=GATEWAY, framing="modbus_tcp", habits=habits, wait=120
    )
    changes = rig.watch()
    await rig.wait(300)
    assert (rig.value("current"), news(rig, changes)) == (-12.3, set())


async def test_a_gateway_that_is_taken_by_another_client(rig, caplog):
    await rig.start(steady("pace"), port=GATEWAY)
    rig.port.habits.turns_away = b"Port already in use\r\n"
    rig.port.open[0].abort()
    await rig.wait(90)
    assert "Port already in use" in text_of_issue(rig.issues()["gateway_in_use"])
    rig.port.habits.turns_away = None
    await rig.until(lambda: rig.value("current") == -12.3 and not rig.issues(), 30)


async def test_a_gateway_without_a_path_says_so(rig, caplog):
    await rig.start(steady("pace"), port=GATEWAY, framing="modbus_tcp", options=WRITES)
    rig.port.habits.no_path = True
    with refused("gateway_no_path", "0A"):
        await rig.set("sleep_delay", 9)
    await rig.wait(30)
    assert "the gateway has no path" in caplog.text


@pytest.mark.parametrize(
    ("talker", "words"), [(pylontech_master, "right jack"), (binary_master, "0x45")]
)
async def test_any_master_silences_the_polls(rig, talker, words):
    await rig.start(steady("pace"))
    master = talker(rig.wire)
    await rig.wait(10)
    sent = rig.wire.bytes_received
    await rig.wait(200)
    [issue] = rig.issues().values()
    assert issue.issue_id.startswith("other_master_")
    assert words in text_of_issue(issue)
    assert rig.wire.bytes_received == sent
    master.running = False
    await rig.until(lambda: rig.value("current") == -12.3, 80)


async def test_a_log_on_a_full_bus(rig, clock):
    packs = [steady("pace", at) for at in range(1, 17)]
    packs[0].log = history(packs[0], 400)
    await rig.start(*packs, options={"scan_interval": 1})
    await rig.press("fetch_log")
    rig.wire.heard.clear()
    await rig.until(lambda: rig.value("log_status") == "done", 600)
    polls = [heard.time for heard in rig.wire.heard if heard.frame[:4] == b"\x02\x03\x00\x00"]
    assert max(later - earlier for earlier, later in pairwise(polls)) <= 1.6 * 3.37
    assert rig.value("packs_online", BUS) == 16
