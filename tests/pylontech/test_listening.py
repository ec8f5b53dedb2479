"""Beside an inverter that speaks Pylontech's protocol."""

from dataclasses import replace
from itertools import cycle

import pytest

from simulator.talkers import PYLONTECH_POLLS, PylontechInverter, Talker
from tests.dialogs import notes_of, text_of
from tests.rig import BUS, PORT
from tests.setup.flows import (
    add_pack,
    details,
    error,
    finish,
    listed,
    offer,
    reconfigure,
    scan,
    submit,
    suggested,
)

from .stacks import frame, listen, new_listener, places, shown, stack

PACK, SYSTEM = "pylontech", "pylontech_system"


@pytest.mark.parametrize("baudrate", [9600, 115200])
@pytest.mark.parametrize("inverter", PYLONTECH_POLLS)
async def test_an_inverter_that_nothing_answers(rig, inverter, baudrate):
    wire = rig.connect(baudrate=baudrate)
    PylontechInverter(wire, inverter)
    step = await scan(rig, device=PORT)
    # One of them also polls in Modbus.
    assert offer(step) == ("other_master" if inverter == "samoto_ils" else "pylontech_master")
    line = suggested(step["data_schema"].schema["advanced"].schema)
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, "advanced": line})
    assert (error(step), wire.bytes_received) == ("no_replies_overheard", 0)


@pytest.mark.parametrize(
    ("inverter", "make", "addresses", "found", "missing"),
    [
        ("anenji", "jk", [2], [(SYSTEM, 2)], "cells alarms thresholds names"),
        ("samoto_ihf", "us3000c", [2, 3], [(SYSTEM, 2)], "cells thresholds names"),
        ("easun", "seplos", [0x12], [(SYSTEM, 0x12)], "cells thresholds names"),
        ("easun", "jk", [2], [(SYSTEM, 2)], "cells thresholds names"),
        ("infinisolar", "us3000c", [2], [(SYSTEM, 2)], "cells alarms thresholds names"),
        ("axpert", "jk", [2], [(SYSTEM, 2)], "cells thresholds names"),
        ("axpert", "us3000c", [2, 3], [(PACK, 2), (SYSTEM, 2)], "thresholds names"),
        ("axpert_vm3", "pace", [2], [(PACK, 2)], "alarms thresholds names"),
        ("pack_by_pack", "pace", [2, 3], [(PACK, 2), (PACK, 3)], "thresholds"),
    ],
)
async def test_what_an_inverter_asks_for(rig, inverter, make, addresses, found, missing):
    step = await listen(rig, inverter, *stack(make, *addresses, soc=58))
    said = [note.removeprefix("missing_") for note in notes_of(step) if "missing" in note]
    assert (places(rig), said, "Repairs" in text_of(step)) == (found, missing.split(), True)
    keys = ("soc", "charge_allowed", "charge_current_limit", "current")
    assert [*map(rig.value, keys)][::3] == [58, None]
    assert (rig.value("charge_allowed"), rig.value("charge_current_limit") >= 37) == ("on", True)
    assert rig.wire.bytes_received == 0


@pytest.mark.parametrize("addresses", [[2], [2, 3, 4]])
async def test_a_master_that_asks_for_all_at_115200_baud(rig, addresses):
    packs = stack("us2000", *addresses)
    PylontechInverter(rig.connect(*packs, baudrate=115200), "all_at_once")
    assert offer(await scan(rig, device=PORT)) == "pylontech_master"
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(10)
    assert [rig.value("cycles", n) for n in range(len(packs))] == [40 + at for at in addresses]
    assert rig.wire.bytes_received == 0


async def test_the_summary_is_the_bank_where_only_one_pack_is_asked(rig):
    await listen(rig, "axpert", *stack("us3000c", 2, 3, 4))
    await rig.repair("unknown_scale", {"current_scale": "0.1"})
    await rig.wait(30)
    await rig.repair("unknown_scale", {"current_scale": "0.01"}, pack=1)
    assert [rig.value("current", each) for each in (0, 1, BUS)] == [-12.3, -36.9, -36.9]
    assert rig.value("soc", BUS) == 57


async def test_a_stack_that_answers_at_two_addresses_is_ticked_once(rig):
    step = await listen(rig, "anenji", *stack("seplos", 2, 0x12, cycles=7), *stack("seplos", 0x22))
    assert (len(listed(step)), places(rig)) == (3, [(SYSTEM, 2), (SYSTEM, 0x22)])
    assert "Address 18 is not ticked" in text_of(step)


async def test_a_pack_that_refuses_what_is_asked(rig):
    PylontechInverter(rig.connect(*stack("jk")), "axpert_vm3")
    step = await scan(rig, device=PORT, advanced={"listen_only": True})
    assert error(step) == "no_values_overheard"


async def test_a_look_alike_is_named(rig):
    PylontechInverter(rig.connect(*stack("shoto")), "axpert_vm3")
    step = await scan(rig, device=PORT, advanced={"listen_only": True})
    assert (error(step), details(step)) == ("look_alike", {"name": "Shoto"})


async def test_another_ascii_master_is_not_offered(rig):
    wire = rig.connect()
    Talker(wire, cycle([frame(1, 0x42, kind="22..4A")]), 0.5)
    assert (error(await scan(rig, device=PORT)), wire.bytes_received) == ("foreign_text_master", 0)


async def test_a_gauge_that_steps_is_no_other_pack(rig):
    packs = stack("us2000", 2, 3, cycles=31, soc=58.3, frozen=False)
    await listen(rig, "all_at_once", *packs)
    packs[1].battery.soc = 57.5
    await rig.wait(10)
    packs[1].asleep = True
    await rig.wait(120)
    assert (rig.value("soc"), "pack_changed" in rig.issues()) == (57, False)


async def test_a_battery_that_stops_answering(rig, caplog):
    [pack] = stack("jk")
    await listen(rig, "samoto_ihf", pack)
    pack.asleep = True
    await rig.wait(30)
    assert shown(rig, keys=("soc", "voltage", "charge_current_limit", "problem")) == {}
    assert "the master asks, and nothing answers it" in caplog.text


PACKS = stack("us2000", 2, 3)
VALUES = {pack.address: frame(pack.address, 0, pack.info(0x42, 0, PACKS)) for pack in PACKS}
SUMMARY = frame(2, 0, PACKS[0].info(0x61, 0, PACKS))
ASK = frame(2, 0x42, b"\2")


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([ASK, VALUES[2]], [(2, 0x42)]),
        ([VALUES[2]], []),
        ([ASK, VALUES[2], VALUES[3]], [(2, 0x42)]),
        ([ASK, 3, VALUES[2]], []),
        ([ASK, frame(3, 0x42, b"\3")[:-3] + b"00\r", VALUES[2]], []),
        ([ASK, VALUES[3], VALUES[2]], [(2, 0x42)]),
        ([ASK, SUMMARY], []),
        ([frame(2, 0x60), SUMMARY], []),
        ([frame(2, 0x61), frame(2, 0x90), SUMMARY], []),
        ([frame(2, 0x61), frame(9, 0x90), SUMMARY], [(2, 0x61)]),
        ([frame(2, 0x61), b"~000000020000FDBE\r", SUMMARY], [(2, 0x61)]),
        ([frame(0x12, 0x61), SUMMARY] * 2, [(2, 0x61)]),
        ([frame(2, 0x42, b"\xff"), VALUES[2]], []),
        ([frame(2, 0x42, b"\3"), frame(2, 0, PACKS[1].info(0x42, 0, PACKS))], [(3, 0x42)]),
        ([ASK, frame(2, 0, PACKS[1].info(0x42, 0, PACKS))], []),
    ],
)
def test_a_reply_needs_its_request(frames, expected):
    heard, now = [], 0
    listener = new_listener(lambda reply: heard.append(reply[:2]))
    for each in frames:
        if isinstance(each, int):
            now += each
        else:
            listener.feed(each, now)
    assert heard == expected


def test_damaged_capacities_without_a_checksum_are_outvoted():
    [pack] = stack("dyness_powerhaus")
    sound, heard = pack.reply_to(ASK, 0, [pack]), []
    damaged = sound[:-17] + b"1" + sound[-16:]
    listener = new_listener(lambda reply: heard.append(reply.said[0][-6:].hex()))
    for reply in (damaged, sound, sound, sound, damaged, sound):
        listener.feed(ASK + reply, 0)
    assert heard == ["ffffffffffff"] * 2 + [f"{42920:06x}{74000:06x}"] * 4
    pack.make = replace(pack.make, items=2)
    listener.feed(ASK + pack.reply_to(ASK, 0, [pack]), 0)
    assert len(heard) == 6


async def test_a_pack_that_is_added_later_does_not_shrink_the_bank(rig):
    PylontechInverter(rig.connect(*stack("us3000c", 2, 3, 4)), "axpert")
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}), packs=["2s"])
    await rig.wait(40)
    await rig.repair("unknown_scale", {"current_scale": "0.01"})
    await submit(rig.hass.config_entries.subentries, await add_pack(rig, "search"), {})
    await rig.wait(60)
    assert (places(rig), rig.value("current", BUS)) == ([(SYSTEM, 2), (PACK, 2)], -36.9)


async def test_set_up_says_that_other_packs_will_be_missing(rig):
    step = await listen(rig, "axpert_vm3", *stack("us3000c", 2, 3, 4))
    assert "If the battery has more, they will be missing" in text_of(step)
    assert rig.value("problem", BUS) in (None, "unavailable")


@pytest.mark.parametrize("number", [0x03, 0x10, 0x11])
def test_a_master_that_is_asked_for_another_pack_of_its_stack(number):
    [pack], heard = stack("us3000c", number), []
    exchange = frame(2, 0x42, bytes([number])) + frame(2, 0, pack.info(0x42, 0, [pack]))
    new_listener(heard.append).feed(exchange, 0)
    assert [each.address for each in heard] == [number]


async def test_sixteen_packs_in_one_reply(rig):
    await listen(rig, "all_at_once", *stack("us2000", *range(2, 0x12)))
    assert (rig.addresses(), rig.value("packs_online", BUS)) == ([*range(2, 0x12)], 16)


async def test_the_bank_counts_the_summary_once_only_the_master_pack_is_left(rig):
    await rig.start(*stack("us3000c", 2, 3, 4), wait=60)
    PylontechInverter(rig.wire, "axpert")
    await rig.wait(30)
    flows = rig.hass.config_entries
    await submit(flows.flow, await reconfigure(rig, device=PORT, listen_only=True), {})
    await rig.wait(60)
    await submit(flows.subentries, await add_pack(rig, "search"), {})
    await rig.wait(60)
    await rig.repair("unknown_scale", {"current_scale": "0.01"}, pack=3)
    for unheard in list(rig.entry.subentries)[1:3]:
        flows.async_remove_subentry(rig.entry, unheard)
        await rig.wait(30)
    assert (rig.value("current"), rig.value("current", BUS)) == (-12.3, -36.9)
