"""What makes an incident, what it says, and what is stored of it."""

from datetime import datetime
import errno
import re
from unittest.mock import patch

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.derived.incidents.snapshots import (
    FLAGS,
    VALUES,
    Snapshot,
    from_text,
    to_text,
)
from homeassistant.core import CoreState
from homeassistant.util.file import WriteError
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM
from simulator.packs import ALL_KINDS
from tests.battery.packs import resting
from tests.rig import BUS, WRITES, steady

from .nights import SHORT_CIRCUIT, incidents, on_disk, power_cut, sag, told_incidents

WEAK = (
    "Pack 1: cell 7 fell to 2.45 V at 21 A, and discharging was switched off; "
    "the others were at 3.29 V, so this one cell is weak, out of balance or badly connected."
)


def without_time(message):
    assert re.match(r"\d\d:\d\d, ", message)
    return message[7:]


async def test_a_weak_cell_from_its_sentence_to_its_readings(rig):
    await rig.start(pack := steady("pace", current=-21), steady("pace", 2), wait=700)
    told, activity = await told_incidents(rig), rig.watch("logbook_entry")
    await sag(rig, pack)
    await rig.wait(200)
    assert [*map(without_time, told())] == [WEAK]
    [incident] = await incidents(rig)
    assert (incident["key"], incident["cells"], incident["limit"]) == (
        "cell_undervoltage_tripped",
        [7],
        2.5,
    )
    moment, samples = datetime.fromisoformat(incident["time"]), incident["samples"]
    seconds = [(datetime.fromisoformat(each["time"]) - moment).total_seconds() for each in samples]
    assert (seconds[0], seconds[-1], len(seconds)) == pytest.approx((-600, 120, 145), abs=5.1)
    trip = samples[seconds.index(0)]
    assert (trip["cell_voltages"][6], trip["current"], trip["discharge_mosfet"]) == (
        2.45,
        -21,
        False,
    )
    assert [(e["message"], e["entity_id"]) for e in activity] == [
        (told()[0], rig.entity_id("last_incident"))
    ]
    for owner in (0, BUS):
        assert rig.state("last_incident", owner).attributes["message"] == incident["message"]
    assert (rig.value("last_incident", 1), await incidents(rig, BUS)) == ("unknown", [incident])
    await rig.reload()
    assert (await incidents(rig), len(told())) == ([incident], 1)


@pytest.mark.parametrize(
    ("others", "soc", "words"),
    [
        (3.15, 60, "this one cell is weak"),
        (3.05, 60, "this one cell is weak"),
        (3.08, 20, "this one cell is weak"),
        (3.12, 3, "the pack was empty."),
        (3.0, 3, "the pack was empty."),
        (2.7, 3, "the pack was empty."),
        (2.7, 60, "empty despite its gauge, or overloaded"),
    ],
)
async def test_one_weak_cell_is_told_from_an_empty_pack(rig, others, soc, words):
    await rig.start(pack := steady("pace", soc=soc))
    await sag(rig, pack, others=others)
    assert words in (await incidents(rig))[0]["message"]


@pytest.mark.parametrize(
    ("before", "after", "text"),
    [
        ({"forced": {7: 2.55}, "current": -80}, 1 << 1, "cell 7 fell to 2.55 V at 80 A, and"),
        ({"forced": {2: 3.28}}, 1 << 1, "caught the moment; the nearest was cell 2, with 3.28 V."),
        ({"forced": {3: 3.69}, "current": 5.55}, 1 << 0, "cell 3 rose to 3.69 V at 5.5 A, and"),
        ({"current": -108}, 1 << 5, "the highest current that was read just before is 108 A."),
        ({"temperature": 50}, 1 << 8, "Charge overtemperature protection tripped, at 51.2 °C."),
        ({"current": -30}, 1 << 6, "Pack 1: Short circuit protection tripped."),
    ],
)
async def test_the_cause_is_found_in_the_readings_before_the_trip(rig, before, after, text):
    await rig.start(resting(1, {9: 0, 10: 0}, **before))
    rig.wire.devices[:] = [resting(1, {10: after})]
    await rig.wait(6)
    assert text in (await incidents(rig))[0]["message"]


async def test_every_weak_cell_is_named_and_another_cell_is_another_incident(rig):
    await rig.start(pack := steady("pace"))
    for forced in ({3: 2.47, 9: 2.45}, {9: 2.45}, {12: 2.0}, {3: 2.45}):
        for pack.battery.forced, seconds in ((forced, 6), ({}, 200)):
            await rig.wait(seconds)
    second, first = await incidents(rig)
    assert "cells 3, 9 fell as low as 2.45 V" in first["message"]
    assert [(e["cells"], e["repeats"]) for e in (first, second)] == [([3, 9], 1), ([12], 1)]


@pytest.mark.parametrize(
    ("volts", "others", "story"),
    [(3.72, 3.45, "full"), (3.72, 3.33, "cell_ahead"), (3.85, 3.45, "overcharged")],
)
async def test_only_a_harmless_trip_at_full_charge_is_routine(rig, volts, others, story):
    await rig.start(pack := resting(soc=100))
    for cell, rest in ((3.71, 3.45), (volts, others)):
        level = dict.fromkeys(range(1, 17), rest)
        for pack.battery.forced, seconds in ((level | {9: cell}, 6), ({}, 700)):
            await rig.wait(seconds)
    latest, _ = await incidents(rig)
    assert (latest["story"], latest["routine"]) == (story, story == "full")


async def test_a_current_from_before_a_long_silence_explains_nothing(rig):
    await rig.start(pack := steady("pace", current=-21))
    pack.asleep = True
    await rig.wait(300)
    pack.asleep, pack.battery.current, pack.battery.forced = False, 0, {7: 2.45}
    await rig.wait(20)
    assert "cell 7 fell to 2.45 V, and" in (await incidents(rig))[0]["message"]


@pytest.mark.parametrize(("last_silence", "count"), [(50, 1), (3000, 2)])
async def test_a_flaky_pack_is_one_incident_until_it_stays_away(rig, last_silence, count):
    await rig.start(pack := resting())
    for pack.asleep, seconds in ((True, 50), (False, 400), (True, last_silence), (False, 400)):
        await rig.wait(seconds)
    assert len(await incidents(rig)) == count


@pytest.mark.parametrize(
    ("silent", "text"), [(1, "Pack 1: the pack could not"), (2, "Bus: no pack on the bus could")]
)
async def test_a_pack_that_is_gone_after_a_restart_is_one_incident(rig, silent, text):
    await rig.start(*(packs := [resting(1), resting(2)]))
    told = await told_incidents(rig)
    for pack in packs[:silent]:
        pack.asleep = True
    for _ in range(2):
        await rig.reload(500)
    assert [*map(without_time, told())] == [f"{text} be read after a restart."]


async def test_one_power_cut_is_one_message(rig):
    packs = [steady("pace", at, forced={7: volts}) for at, volts in ((1, 2.74), (2, 2.6), (3, 2.7))]
    await rig.start(*packs)
    told = await told_incidents(rig)
    await power_cut(rig)
    [message] = told()
    assert ("Pack 2: cell 7 was at 2.6 V" in message, len(await incidents(rig, BUS))) == (True, 3)


async def test_a_sentence_follows_the_language_and_the_units(rig):
    rig.hass.config.language, rig.hass.config.units = "de", US_CUSTOMARY_SYSTEM
    await rig.start(resting(1, {10: 1 << 10}, temperature=-4))
    assert (await incidents(rig))[0]["message"].endswith(", bei 24,8 °F.")


@pytest.mark.parametrize("kind", ALL_KINDS)
async def test_every_make_has_incidents_and_a_report(rig, kind):
    await rig.start(pack := steady(kind, 1 + (kind == "pylontech")), wait=30)
    pack.battery.forced = {3: 1.9}
    await rig.wait(12)
    has_tripped, pack.asleep = rig.value("problem") == "on", True
    await rig.wait(60)
    lost, *tripped = await incidents(rig)
    assert (lost["key"], len(tripped), len(lost["samples"]) > 4) == ("pack_lost", has_tripped, True)
    report = await rig.act("get_report")
    assert report["extremes"]["discharge_current_max"]["value"] == 12.3
    assert not any("?" in each["message"] or "_" in each["message"] for each in report["incidents"])


async def test_a_failed_protection_is_an_incident(rig):
    await rig.start(steady("pace", current=20, forced={3: 3.95}), wait=60)
    failed, _ = await incidents(rig)
    assert (failed["key"], failed["cells"], "3.95 V" in failed["message"]) == (
        "protection_failed",
        [3],
        True,
    )


async def test_a_trip_outlasts_a_power_cut_a_second_later_and_is_told_again(rig):
    await rig.start(pack := steady("pace", current=-21), wait=60)
    told = await told_incidents(rig)
    pack.battery.forced = {7: 2.45}
    await rig.until(told, 6)
    await rig.wait(0.9)
    await power_cut(rig)
    assert (len(await incidents(rig)), [*map(without_time, told())]) == (1, [WEAK, WEAK])
    assert (await rig.act("get_report"))["trips"][0]["count"] == 1
    pack.battery.forced = {}
    await rig.wait(200)
    await power_cut(rig)
    assert (len(await incidents(rig)), len(told())) == (1, 2)


async def test_a_trip_that_cuts_the_power_unread_leaves_its_trace(rig):
    await rig.start(pack := steady("pace", current=-21), wait=300)
    told = await told_incidents(rig)
    assert {file.name.split(".")[2] for file in rig.file("").parent.glob("rs485_bms.*")} == {
        "energy",
        "packs",
    }
    for volts in (2.79, 2.7):
        pack.battery.forced = {7: volts}
        await rig.wait(65)
    await power_cut(rig, pack.battery.forced.clear)
    [incident] = await incidents(rig)
    assert told() == [incident["message"]]
    assert "as in a power cut" in told()[0]
    assert "cell 7 was at 2.7 V at 21 A" in told()[0]
    assert (len(incident["samples"]) > 75, on_disk(rig, "trace")) == (True, None)


async def test_no_trace_stays_once_all_is_well_or_after_a_clean_stop(rig):
    await rig.start(pack := steady("pace", forced={7: 2.7}))
    assert on_disk(rig, "trace")
    await rig.reload()
    pack.battery.forced = {}
    await rig.wait(130)
    assert (on_disk(rig, "trace"), await incidents(rig)) == (None, [])


async def test_a_trip_while_home_assistant_starts_is_stored_at_once_and_told_later(rig):
    await rig.start(pack := resting())
    told = await told_incidents(rig)
    rig.hass.set_state(CoreState.starting)
    pack.pinned = SHORT_CIRCUIT
    await rig.wait(30)
    assert (len(on_disk(rig)), told()) == (1, [])
    rig.hass.set_state(CoreState.running)
    await rig.wait(7)
    assert len(told()) == 1


@pytest.mark.parametrize(("period", "count", "trips"), [(5, 1, 1), (200, 1, 6), (700, 6, 6)])
async def test_an_alarm_that_toggles_is_one_incident(rig, period, count, trips):
    await rig.start(pack := resting())
    for _ in range(6):
        for pack.pinned, seconds in ((SHORT_CIRCUIT, 5), ({}, period)):
            await rig.wait(seconds)
    assert len(await incidents(rig)) == count
    assert (await rig.act("get_report"))["trips"][0]["count"] == trips


async def test_an_alarm_that_stands_is_no_news_after_a_restart_or_a_silence(rig):
    await rig.start(pack := resting(1, SHORT_CIRCUIT))
    await rig.reload()
    for pack.asleep, seconds in ((True, 900), (False, 30)):
        await rig.wait(seconds)
    assert [each["key"] for each in await incidents(rig)] == ["pack_lost", "short_circuit_tripped"]


@pytest.mark.parametrize("interval", [5, 60])
@pytest.mark.parametrize(
    ("silent", "text"),
    [
        (1, "Pack 1: the pack could no longer be read."),
        (4, "Bus: no pack on the bus could be read any more."),
    ],
)
async def test_a_silent_bus_is_one_incident(rig, interval, silent, text):
    packs = [resting(at) for at in range(1, 5)]
    await rig.start(*packs, options={"scan_interval": interval}, wait=30)
    told = await told_incidents(rig)
    for pack in packs[:silent]:
        pack.asleep = True
    await rig.wait(110)
    assert [*map(without_time, told())] == [text]
    await power_cut(rig)
    assert (len(await incidents(rig, BUS)), len(told())) == (1, 2)
    assert rig.value("last_incident", silent - 1) not in ("unknown", "unavailable")


async def test_a_daly_s_sleep_is_no_incident(rig):
    await rig.start(pack := resting(kind="daly"))
    pack.asleep = True
    await rig.wait(60)
    assert await incidents(rig) == []


async def test_a_trip_at_every_full_charge_buries_nothing(rig):
    await rig.start(pack := resting(1, SHORT_CIRCUIT, soc=100), options={"scan_interval": 60})
    told = await told_incidents(rig)
    full = dict.fromkeys(range(1, 17), 3.45) | {2: 3.72}
    for _ in range(25):
        for pack.pinned, pack.battery.forced, seconds in (({}, {}, 700), ({}, full, 60)):
            await rig.wait(seconds)
    found = await incidents(rig)
    assert [each["routine"] for each in found] == [True, True, False, False]
    assert (found[-1]["key"], len(told())) == ("short_circuit_tripped", 1)
    assert "at every full charge" in told()[0]
    assert [each["count"] for each in (await rig.act("get_report"))["trips"]] == [25, 1]


@pytest.mark.parametrize(
    ("interval", "rounds", "kept"), [(60, 22, range(20, 21)), (1, 10, range(5, 10))]
)
async def test_the_store_is_limited_and_keeps_the_rare_incident(rig, interval, rounds, kept):
    await rig.start(pack := resting(1, {11: 0x0C10}), options={"scan_interval": interval})
    for _ in range(rounds):
        for pack.pinned, seconds in (({}, 670), (SHORT_CIRCUIT | {9: 1 << 4}, 61)):
            await rig.wait(seconds)
    found, files = await incidents(rig), rig.file("").parent.glob(f"*.{rig.owner()}")
    assert (len(found) in kept, found[-1]["key"]) == (True, "cell_fault")
    assert sum(file.stat().st_size for file in files) < 1_000_000


@pytest.mark.parametrize("damage", [("2.45", "x"), ('"story"', '"tale"'), ("{", "")])
async def test_a_damaged_store_costs_no_total_and_no_backup(rig, damage):
    await rig.start(pack := steady("pace"), options=WRITES, wait=130)
    await rig.act("backup_settings")
    await sag(rig, pack)
    total, file = rig.value("energy_discharged"), rig.file(f"incidents.{rig.owner()}")
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    file.write_text(file.read_text().replace(*damage))
    await rig.reload()
    assert (rig.issues().keys(), await incidents(rig)) == ({"store_damaged"}, [])
    assert (
        rig.value("energy_discharged") >= total > 0,
        len((await rig.act("list_backups"))["backups"]),
    ) == (True, 1)


@pytest.mark.parametrize("kind", ["seplos_v2", "eg4_ascii"])
async def test_a_cell_that_drops_between_two_requests_of_a_poll_is_named(rig, kind):
    await rig.start(pack := steady(kind))
    reply_to = pack.reply_to

    def drop_after_the_cells(frame, *args):
        reply = reply_to(frame, *args)
        if frame[7:9] == b"42":
            pack.battery.forced = {7: 2.45}
        return reply

    pack.reply_to, told = drop_after_the_cells, await told_incidents(rig)
    await rig.wait(16)
    [found] = await incidents(rig)
    assert (found["cells"], "fell to 2.45 V" in found["message"]) == ([7], True)
    assert ["no reading caught" in message for message in told()] == [True]
    assert (rig.state("last_incident").attributes["cells"], on_disk(rig)[0]["facts"]["cells"]) == (
        [7],
        [7],
    )


async def test_on_a_full_disk_it_is_told_and_stored_later(rig):
    await rig.start(pack := resting())
    told = await told_incidents(rig)
    with patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError):
        pack.pinned = SHORT_CIRCUIT
        await rig.wait(200)
        assert (len(told()), on_disk(rig), rig.issues().keys()) == (1, None, {"store_unwritable"})
    await rig.wait(61)
    assert (len(on_disk(rig)), rig.issues()) == (1, {})


async def test_on_a_read_only_disk_a_bus_reloads_and_is_deleted_with_its_issues(rig):
    await rig.start(pack := resting())
    with (
        patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError),
        patch("os.unlink", side_effect=OSError(errno.EROFS, "Read-only file system")),
    ):
        await rig.reload()
        pack.pinned = SHORT_CIRCUIT
        await rig.wait(70)
        assert (rig.value("problem"), rig.issues().keys()) == ("on", {"store_unwritable"})
        await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    assert rig.issues() == {}


@given(
    values=st.dictionaries(
        st.sampled_from(VALUES), st.integers(-9_999_999, 9_999_999).map(lambda n: n / 100)
    ),
    flags=st.dictionaries(st.sampled_from(FLAGS), st.booleans()),
    cells=st.lists(st.none() | st.integers(0, 5000).map(lambda n: n / 1000), max_size=48),
)
def test_a_reading_is_stored_exactly(values, flags, cells):
    snapshot = Snapshot(-12.5, values | flags, cells)
    assert from_text(to_text([snapshot], 0)) == [snapshot]
