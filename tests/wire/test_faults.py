"""Each wire format under each fault of the line, and every protocol under all of them at once."""

import asyncio
from dataclasses import replace
import errno
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from homeassistant.config_entries import ConfigEntryState
from simulator.faults import Faults, every_fault
from simulator.packs import ALL_KINDS
from simulator.talkers import Inverter, garbage
from tests.dialogs import text_of_issue
from tests.rig import BUS, GATEWAY, PORT, as_many_as_fit, steady

HARMLESS = {
    "echo": Faults(echo="alone"),
    "glued echo": Faults(echo="glued"),
    "strays": Faults(strays=1),
    "pieces 16 ms": Faults(pieces=1, pause=0.016),
    "pieces 200 ms": Faults(pieces=1, pause=0.2),
    "replays": Faults(replays=1),
    "heartbeats": Faults(heartbeats=1),
    "foreign": Faults(foreign=1),
}
HARMFUL = {
    "lost": Faults(lost=3),
    "flipped": Faults(flipped=3),
    "cut": Faults(cut=3),
    "late": Faults(late=3),
    "very late": Faults(late=3, late_by=1.9),
    "seventh late": Faults(late=7),
}
VARIANTS = [*ALL_KINDS, "single registers"]
# Faults of the line are met by code that all protocols of a wire format share. A pack that gives
# only single registers is read in another way, and so counts as a format of its own.
ONE_OF_EACH_FORMAT = ["pace", "single registers", "pace_ascii", "pylontech"]
# These move by themselves, or say something about the link.
MOVING = ("energy_charged", "energy_discharged", "clock_drift", "link_quality", "current_share")
MOVING += ("last_incident",)


def pack_of(kind, address=1, **battery):
    if kind != "single registers":
        return steady(kind, address, **battery)
    pack = steady("voltronic", address, **battery)
    pack.widest_read, pack.form, pack.latency, pack.has_cells = 1, "bytes", 0.105, False
    return pack


def news(rig, changes):
    return {
        (change["entity_id"], change["new_state"].state)
        for change in changes
        if not change["entity_id"].endswith(MOVING)
        and not change["entity_id"].split(".")[1].startswith("bus_")
    }


async def run(rig, kind, faults, seconds=330, **entry):
    """Start on a clean line, and return what changes once the faults begin."""
    await rig.start(pack_of(kind), pack_of(kind, 2, soc=30, current=7), wait=100, **entry)
    rig.wire.faults, changes = replace(faults), rig.watch()
    await rig.wait(seconds)
    return news(rig, changes)


@pytest.mark.parametrize("fault", HARMLESS)
@pytest.mark.parametrize("kind", ONE_OF_EACH_FORMAT)
async def test_harmless_faults_cost_no_reading(rig, kind, fault):
    assert await run(rig, kind, HARMLESS[fault], 60) == set()
    assert rig.entry.runtime_data.bus.traffic.timeouts == 0


@pytest.mark.parametrize("fault", HARMFUL)
@pytest.mark.parametrize("kind", ONE_OF_EACH_FORMAT)
async def test_harmful_faults_change_no_entity(rig, kind, fault):
    assert await run(rig, kind, HARMFUL[fault]) == set()
    # Replies that are often late are waited for, and then time out no more.
    bus = rig.entry.runtime_data.bus
    timing = bus.readers[bus.packs[0]].access.learnt()["timing"]
    assert bus.traffic.timeouts > 10 or ("late" in fault and timing["timeout"] > 1.9)
    assert rig.issues() == {}
    rig.wire.devices[0].battery.current = 5
    await rig.until(lambda: rig.value("current") == 5, 90)


@pytest.mark.parametrize("fault", HARMFUL)
@pytest.mark.parametrize("kind", ["pace", "single registers"])
async def test_faults_behind_a_modbus_tcp_gateway(rig, kind, fault):
    assert await run(rig, kind, HARMFUL[fault], 100, port=GATEWAY, framing="modbus_tcp") == set()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", VARIANTS)
async def test_no_wrong_value_when_all_faults_mix_from_the_start(rig, kind, seed):
    changes = rig.watch()
    packs = as_many_as_fit(pack_of(kind), pack_of(kind, 2, soc=30))
    await rig.start(*packs, faults=every_fault(seed, 8), wait=900)
    seen = news(rig, changes)
    rig.wire.faults = Faults()
    await rig.reload(100)
    truth = {(state.entity_id, state.state) for state in rig.hass.states.async_all()}
    assert len(seen & truth) > 30
    assert {state for _, state in seen - truth} <= {"unavailable", "unknown"}


OUTAGES = {
    "pulled adapter": (PORT, lambda rig: rig.port.unplug()),
    "gateway down": (GATEWAY, lambda rig: rig.port.unplug()),
    "half-open socket": (
        GATEWAY,
        lambda rig: (rig.port.restart(), setattr(rig.port, "error", errno.ETIMEDOUT)),
    ),
    "sleeping packs": (
        PORT,
        lambda rig: [setattr(pack, "asleep", True) for pack in rig.wire.devices],
    ),
}


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize(
    ("kind", "count"),
    [*((kind, 2) for kind in ONE_OF_EACH_FORMAT), ("pace", 16), ("pace_ascii", 16)],
)
async def test_gone_within_30_s_and_back_within_30_s(rig, kind, count, outage):
    port, begin = OUTAGES[outage]
    await rig.start(*(pack_of(kind, at + 1) for at in range(count)), port=port, wait=41)

    def all_show(value):
        return lambda: all(rig.value("current", n) == value for n in range(count))

    begin(rig)
    await rig.until(all_show("unavailable"), 30)
    await rig.wait(100)
    cause = "port_gone" if port == PORT else "cannot_connect"
    issues = {key: issue.issue_id for key, issue in rig.issues().items()}
    expected = {cause: f"port_gone_{rig.entry.entry_id}"}
    assert issues == ({} if outage == "sleeping packs" else expected)
    rig.port.error = None
    for pack in rig.wire.devices:
        pack.asleep = False
    await rig.until(all_show(-12.3), 30)
    await rig.wait(10)
    assert (rig.issues(), len(rig.port.open)) == ({}, 1)


@pytest.mark.parametrize("kind", VARIANTS)
async def test_one_sleeping_pack_among_others(rig, kind):
    packs = as_many_as_fit(*(pack_of(kind, at) for at in (1, 2, 3)))
    await rig.start(*packs, wait=60)
    packs[middle := len(packs) // 2].asleep = True
    await rig.until(lambda: rig.value("current", middle) == "unavailable", 30)
    packs[middle].asleep = False
    await rig.until(lambda: rig.value("current", middle) == -12.3, 30)


async def test_a_gateway_that_restarts_at_once_costs_no_entity(rig):
    await rig.start(steady("pace"), port=GATEWAY)
    changes = rig.watch()
    rig.port.restart()
    rig.wire.devices[0].battery.current = 5
    await rig.until(lambda: rig.value("current") == 5, 20)
    assert "unavailable" not in {change["new_state"].state for change in changes}


async def test_a_pack_that_is_off_does_not_renew_the_connection(rig):
    packs = [steady("pace", 1), steady("pace", 2)]
    packs[1].asleep = True
    await rig.start(*packs, port=GATEWAY, options={"scan_interval": 30}, wait=40)
    [connection] = rig.port.open
    await rig.wait(200)
    assert rig.port.open == [connection]


async def test_a_fault_of_our_own_leaves_no_value_standing(rig, caplog):
    await rig.start(steady("pace"), steady("pace", 2))
    with patch.object(PROTOCOLS["pace"], "decode", side_effect=ZeroDivisionError):
        await rig.wait(5)
    assert rig.value("current", 1) == rig.value("current", BUS) == "unavailable"
    assert "ZeroDivisionError" in caplog.text
    caplog.clear()
    await rig.wait(65)
    assert rig.value("current", 1) == -12.3


async def test_a_port_that_is_missing_at_start_up(rig):
    rig.connect(steady("pace")).devices.append(steady("pace", 2))
    rig.add_entry(steady("pace"))
    rig.port.unplug()
    await rig.hass.config_entries.async_setup(rig.entry.entry_id)
    assert rig.entry.state is ConfigEntryState.SETUP_RETRY
    await rig.wait(3000)
    assert "no such port" in text_of_issue(rig.issues()["port_gone"])
    rig.port.error = None
    await rig.until(lambda: rig.entry.state is ConfigEntryState.LOADED, 25)
    await rig.wait(5)
    assert (rig.value("current"), rig.issues()) == (-12.3, {})


async def test_another_master_silences_us_until_it_has_stopped_for_a_minute(rig):
    await rig.start(steady("pace"), steady("pace", 2, soc=20))
    inverter, changes = Inverter(rig.wire, [(1, 60, 37), (2, 0, 37)], 1), rig.watch()
    await rig.wait(10)
    sent = rig.wire.bytes_received
    await rig.wait(300)
    assert rig.issues().keys() == {"other_master"}
    inverter.running = False
    await rig.wait(58)
    assert rig.wire.bytes_received == sent
    assert {state for _, state in news(rig, changes)} == {"unavailable"}
    await rig.wait(20)
    assert (rig.value("soc", 1), rig.issues()) == (20, {})


async def test_a_link_that_loses_most_frames(rig):
    await rig.start(steady("pace"), steady("pace", 2), wait=70)
    assert rig.value("link_quality", BUS) == 100
    rig.wire.faults = Faults(lost=2, flipped=2, cut=3, seed=1)
    await rig.until(lambda: "lossy_link" in rig.issues(), 300)
    assert rig.value("link_quality", BUS) < 50
    rig.wire.faults = Faults()
    await rig.until(lambda: not rig.issues(), 130)


@pytest.mark.parametrize("listen_only", [False, True])
async def test_endless_garbage_piles_nothing_up(rig, listen_only):
    await rig.start(steady("pace"), steady("voltronic", 2), listen_only=listen_only)
    noise, changes = garbage(rig.wire), rig.watch()
    for pack in rig.wire.devices:
        pack.asleep = True
    await rig.wait(300)
    bus = rig.entry.runtime_data.bus
    assert bus.traffic.discarded_bytes > 300 * 960 - 600
    assert sum(len(frame["bytes"]) for frame in bus.traffic.frames(0, ())) < 25_000
    assert {state for _, state in news(rig, changes)} <= {"unavailable"}
    noise.running = False


async def test_an_overrun_is_followed_at_once_and_nothing_piles_up(rig):
    packs = [steady("pace", at) for at in range(1, 17)]
    await rig.start(*packs, options={"scan_interval": 1}, wait=100)
    tasks = len(asyncio.all_tasks())
    rig.wire.heard.clear()
    await rig.wait(100)
    assert all(0.1 < heard.gap < 0.102 for heard in rig.wire.heard)
    assert len(asyncio.all_tasks()) == tasks
