"""Fetching and reading PACE's LOG."""

from itertools import pairwise
import struct
from unittest.mock import patch

import pytest

from homeassistant.const import EVENT_LOGBOOK_ENTRY
from homeassistant.util.file import WriteError
from simulator.faults import Faults
from simulator.showroom import history
from tests.modbus.test_frames import LOG_REPLY
from tests.rig import refused, steady


@pytest.fixture
async def pack(rig):
    pack = steady("pace")
    await rig.start(pack)
    return pack


async def fetch(rig, patience=600):
    await rig.press("fetch_log")
    await rig.until(lambda: rig.value("log_status") != "fetching", patience)
    return (await rig.act("get_log"))["records"]


def times(records):
    return [record["time"] for record in records]


def stamps(log):
    fields = (struct.pack(">3H", *record[:3]) for record in log)
    return ["20{:02}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*stamp) for stamp in fields]


async def test_the_example_of_the_document(rig, pack):
    pack.log = [struct.unpack(">33H", LOG_REPLY[3:-2])]
    [record] = await fetch(rig)
    assert bytes.fromhex("01 10 00 C8 00 01 02 00 00 B6 18") in [
        heard.frame for heard in rig.wire.heard
    ]
    expected = {
        "time": "2107-05-18T12:03:58",
        "current": 0,
        "voltage": 52.49,
        "remaining_capacity": 6,
        "full_capacity": 20,
        "cell_temperature_1": 19.7,
        "cell_temperature_4": 19.4,
        "mosfet_temperature": 21.2,
        "ambient_temperature_1": 20.8,
        "cycles": 0,
        "charge_mosfet": True,
        "discharge_mosfet": True,
        "alarms": [],
    }
    assert {key: record[key] for key in expected} == expected
    assert record["cell_voltages"][::15] == [3.325, 3.28]


async def test_odd_dates_are_kept_and_alarms_are_in_words(rig, pack):
    pack.log = [[0x1A0D, 0x2019, 0, *history(pack, 1)[0][3:30], 0x0001, 0x0040, 0x0010]]
    [record] = await fetch(rig)
    assert (record["time"], record["time_valid"]) == ("2026-13-32T25:00:00", False)
    assert record["alarms"] == [
        "Cell overvoltage warning",
        "Short circuit protection tripped",
        "Cell fault",
    ]


async def test_a_fetch_runs_in_the_background_and_leaves_no_trace_of_a_write(rig, pack, clock):
    pack.log, lines = history(pack, 400), rig.watch(EVENT_LOGBOOK_ENTRY)
    assert pack.writes == []
    rig.wire.heard.clear()
    began = clock()
    await rig.press("fetch_log")
    # The live values, the names, and one record.
    assert (len(rig.wire.heard), clock() - began < 0.7) == (3, True)
    await rig.wait(60)
    await rig.press("fetch_log")
    assert (rig.value("log_status"), 100 < rig.value("log_progress") < 400) == ("fetching", True)
    await rig.until(lambda: rig.value("log_status") == "done", 120)
    polls = [heard.time for heard in rig.wire.heard if heard.frame[1:6] == b"\x03\x00\x00\x00\x25"]
    assert all(4.7 < later - earlier < 5.3 for earlier, later in pairwise(polls))
    assert pack.writes == [(0x10, 200, (index,)) for index in range(401)]
    assert (rig.value("log_progress"), lines) == (400, [])
    assert "before_first_write" not in rig.file("packs").read_text()
    await rig.reload()
    assert times((await rig.act("get_log"))["records"]) == stamps(pack.log)


async def test_a_later_fetch_stops_at_what_it_has_and_keeps_what_the_pack_forgot(rig, pack):
    log = history(pack, 60)
    pack.log = log[10:]
    await fetch(rig)
    pack.log, pack.writes = log[:50], []
    assert times(await fetch(rig)) == stamps(log)
    assert len(pack.writes) == 11
    assert times(await fetch(rig)) == stamps(log)


async def test_a_log_that_counts_upwards_is_read_whole(rig, pack):
    log = history(pack, 30)
    pack.log = log[:9:-1]
    assert times(await fetch(rig)) == stamps(log[10:])
    pack.log = log[::-1]
    assert times(await fetch(rig)) == stamps(log)


@pytest.mark.parametrize("cause", ["silence", "reload"])
@pytest.mark.parametrize("upwards", [False, True])
async def test_an_interrupted_fetch_leaves_no_hole(rig, pack, cause, upwards):
    log, step = history(pack, 90), -1 if upwards else 1
    pack.log = log[60:][::step]
    await fetch(rig)
    pack.log = log[::step]
    await rig.press("fetch_log")
    await rig.until(lambda: rig.value("log_progress") >= 40, 60)
    if cause == "silence":
        pack.asleep = True
        await rig.until(lambda: rig.value("log_status") == "failed", 10)
        assert rig.state("log_status").attributes["reason"] == "The pack does not answer."
        pack.asleep = False
    await rig.reload()
    partial = times((await rig.act("get_log"))["records"])
    assert 40 <= len(partial) < 90
    assert partial == sorted(partial, reverse=True)
    assert times(await fetch(rig)) == stamps(log)


async def is_complete(rig):
    return (await rig.act("get_log"))["complete"]


async def test_an_interrupted_log_says_so_while_its_pack_is_away(rig, pack):
    pack.log = history(pack, 90)
    await rig.press("fetch_log")
    await rig.until(lambda: rig.value("log_progress") >= 20, 60)
    pack.asleep = True
    await rig.until(lambda: rig.value("voltage") == "unavailable", 60)
    status = rig.state("log_status")
    assert (status.state, await is_complete(rig)) == ("failed", False)
    assert {name: value for name, value in status.attributes.items() if "reason" in name} == {
        "reason": "The pack does not answer.",
        "reason_key": "no_answer",
        "reason_placeholders": {},
    }
    await rig.reload()
    assert not await is_complete(rig)
    pack.asleep = False
    await rig.reload()
    assert (len(await fetch(rig)), await is_complete(rig)) == (90, True)


async def test_a_fetch_that_breaks_off_before_its_first_record_is_not_complete(rig, pack):
    log = history(pack, 5)
    pack.log = log[2:]
    await fetch(rig)
    pack.log = log
    await rig.press("fetch_log")
    pack.asleep = True
    await rig.until(lambda: rig.value("log_status") == "failed", 30)
    assert (len((await rig.act("get_log"))["records"]), await is_complete(rig)) == (3, False)


async def test_a_record_that_is_added_meanwhile_doubles_none(rig, pack):
    log = history(pack, 40)
    pack.log = log[1:]
    rig.wire.after(5, lambda: pack.log.insert(0, log[0]))
    assert times(await fetch(rig)) == stamps(log[1:])
    assert times(await fetch(rig)) == stamps(log)


@pytest.mark.parametrize("faults", [Faults(late=4), Faults(lost=3), Faults(echo="glued", cut=5)])
async def test_a_fetch_on_a_bad_line(rig, pack, faults):
    pack.log, rig.wire.faults = history(pack, 30), faults
    assert times(await fetch(rig)) == stamps(pack.log)


async def test_at_most_5000_records(rig):
    pack = steady("pace")
    [record] = history(pack, 1)
    pack.log = [[*record[:29], n, *record[30:]] for n in range(5010)]
    await rig.start(pack, options={"scan_interval": 600})
    await rig.press("fetch_log")
    await rig.wait(1900)
    assert len((await rig.act("get_log"))["records"]) == len(pack.writes) == 5000


@pytest.mark.parametrize("mute", [False, True])
async def test_a_pack_without_a_log_says_so_and_is_not_written_to(rig, pack, mute):
    pack.log, pack.mute = None, mute
    with refused("no_log"):
        await rig.press("fetch_log")
    assert (rig.value("log_status"), pack.writes) == ("no_log", [])


async def test_a_pack_that_has_the_record_but_no_index(rig, pack):
    pack.log, pack.pinned = None, dict.fromkeys(range(201, 234), 0)
    assert (await fetch(rig), rig.value("log_status"), len(pack.writes)) == ([], "no_log", 1)


async def test_blank_records_end_the_log(rig, pack):
    pack.log = [*history(pack, 2), *[[0xFFFF] * 33] * 50]
    assert (len(await fetch(rig)), rig.value("log_status"), len(pack.writes)) == (2, "done", 3)


async def test_an_empty_log(rig, pack):
    assert not await is_complete(rig)
    assert (await fetch(rig), rig.value("log_status"), await is_complete(rig)) == ([], "done", True)


async def test_a_pack_that_ignores_the_index(rig, pack):
    pack.log, pack.drops_writes = history(pack, 50), True
    assert (len(await fetch(rig)), rig.value("log_status")) == (1, "failed")


async def test_a_log_that_cannot_be_stored(rig, pack):
    pack.log = history(pack, 3)
    with patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError):
        assert (await fetch(rig), rig.value("log_status")) == ([], "failed")


async def test_the_map_check_comes_first(rig, pack):
    pack.pinned = {20: 100, 25: 100}
    await rig.wait(5)
    with refused("map_unverified"):
        await rig.press("fetch_log")
    assert pack.writes == []


async def test_only_pace_has_a_log(rig):
    await rig.start(steady("ztt"))
    assert "fetch_log" not in rig.entities()
    with refused("not_supported", "ZTT"):
        await rig.act("get_log")
