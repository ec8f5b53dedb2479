"""A stack on its master's RS232 console: 1200 baud, ADR 01, and packs that count from 1."""

import json

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.packs import Recording
from tests.rig import BUS, GATEWAY, PORT
from tests.setup.flows import add_pack, error, finish, listed, scan, submit

from .stacks import places, stack


async def set_up(rig, packs, how="number", port=PORT, **fields):
    packs[0].console = how
    rig.connect(*packs, port=port, baudrate=1200)
    await finish(rig, await scan(rig, device=port, protocol="pylontech", **fields))
    await rig.wait(120 if how == "number" else 400)


@pytest.mark.parametrize(
    ("how", "port", "fields"),
    [
        ("number", PORT, {}),
        ("all", PORT, {}),
        ("number", GATEWAY, {}),
        ("number", PORT, {"addresses": "1-3", "advanced": {"baudrate": 1200}}),
    ],
    ids=str,
)
async def test_every_pack_is_read(rig, how, port, fields):
    await set_up(rig, stack("us2000", 2, 3, 4), how, port, **fields)
    assert places(rig) == [("pylontech", 1), ("pylontech", 2), ("pylontech", 3)]
    assert [rig.value("cycles", n) for n in range(3)] == [42, 43, 44]
    assert [rig.value("charge_mosfet", n) for n in range(3)] == ["on"] * 3
    assert (rig.value("current", BUS), rig.issues()) == (-36.9, {})
    assert {heard.frame[3:5] for heard in list(rig.wire.heard)[-40:]} == {b"01"}


async def test_a_reply_for_all_that_takes_many_seconds(rig):
    packs = stack("us2000", *range(2, 7))
    packs[0].console = "all"
    rig.connect(*packs, baudrate=1200)
    assert len(listed(await scan(rig, device=PORT, protocol="pylontech", addresses="1-5"))) == 5


async def test_a_pack_that_is_off_leaves_the_others_available(rig):
    await set_up(rig, packs := stack("us2000", 2, 3, 4))
    changes, packs[2].asleep = rig.watch(), True
    await rig.wait(90)
    gone = {each["entity_id"] for each in changes if each["new_state"].state == "unavailable"}
    assert [rig.entity_id("soc", n) in gone for n in range(3)] == [False, False, True]
    step = await add_pack(rig, "manual", address="18", protocol="pylontech")
    assert error(step) == "address_out_of_range"


async def test_only_the_master_has_a_model_and_thresholds(rig):
    await set_up(rig, stack("us2000", 2, 3))
    assert [rig.device(n).model for n in (0, 1)] == ["US2KBPL", None]
    assert [rig.device(n).serial_number[-1] for n in (0, 1)] == ["2", "3"]
    assert [rig.value("cell_undervoltage_protection", n) for n in (0, 1)] == [2.8, None]


async def test_a_pack_that_is_added_later_and_a_replay(rig, tmp_path):
    first, second = stack("us2000", 2, 3)
    await set_up(rig, [first])
    rig.wire.devices.append(second)
    await submit(rig.hass.config_entries.subentries, await add_pack(rig, "search"), {})
    await rig.wait(60)
    assert rig.value("cycles", 1) == 43
    file = tmp_path / "diagnostics.json"
    file.write_text(json.dumps(await async_get_config_entry_diagnostics(rig.hass, rig.entry)))
    assert b"PPT".hex().upper() not in file.read_text()
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    rig.wire.close()
    await rig.replay(file, 60)
    assert [rig.value("cycles", n) for n in (0, 1)] == [42, 43]


async def test_the_captured_console(rig, capture):
    [exchange] = capture("pylon-console-two-packs")["exchanges"]
    request, reply = (f"{exchange[side]}\r".encode() for side in ("request", "reply"))
    rig.connect(Recording(replies={request: reply}), baudrate=1200)
    step = await scan(rig, device=PORT, protocol="pylontech")
    assert listed(step) == [f"{n} (0x0{n}) · Pylontech · 49.8 V" for n in (1, 2)]
    await finish(rig, step)
    await rig.wait(60)
    assert [(rig.value("soc", n), rig.value("cycles", n)) for n in (0, 1)] == [(85, 1), (86, 640)]
