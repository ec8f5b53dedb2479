"""A diagnostics file replays as the packs that it was downloaded from."""

import json
from pathlib import Path

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.helpers.json import json_bytes
from simulator.packs import ALL_KINDS, Voltronic
from simulator.replay import ReplayError, load
from simulator.talkers import LinkMaster
from tests.rig import GATEWAY, as_many_as_fit, kind_of, steady
from tests.wire.test_listening import poll

FILES = Path(__file__).parent / "diagnostics"
# These follow from the time that has passed, or are hidden.
UNLIKE = ("energy_", "clock_drift", "_serial", "unique_id", "current_share")


def values(rig):
    return [
        {key: v for key, v in rig.values(n).items() if not any(part in key for part in UNLIKE)}
        for n in range(len(rig.entry.subentries))
    ]


async def replays_alike(rig, tmp_path):
    before = values(rig)
    assert all(isinstance(each["voltage"], float) for each in before)
    file = tmp_path / "diagnostics.json"
    data = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    file.write_bytes(json_bytes({"home_assistant": {}, "data": data}))
    for serial in (b"BMS2406", b"PACK2407", b"RBT2403", b"5021349"):
        assert serial.hex() not in file.read_text().lower().replace(" ", "")
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    rig.wire.close()
    await rig.replay(file)
    assert values(rig) == before
    assert rig.issues() == {}


@pytest.mark.parametrize("kind", ALL_KINDS)
async def test_every_protocol(rig, tmp_path, kind):
    await rig.start(*as_many_as_fit(steady(kind, 1), steady(kind, 2, soc=31, current=7)), wait=400)
    await replays_alike(rig, tmp_path)


def odd(kind, address=1, **quirks):
    pack = steady(kind, address)
    vars(pack).update(quirks)
    return pack


@pytest.mark.parametrize(
    "pack",
    [
        lambda: odd("pace", widest_read=12, limits=(56, 50, 100)),
        lambda: odd(
            "renogy", memory=steady("renogy").memory | {5226: 0, 5227: 9, 5228: 80, 5229: 90}
        ),
        lambda: odd("pace_ascii", tail=9, clone=True, longer={0xD5}),
        Voltronic.single,
    ],
)
async def test_odd_packs_through_a_gateway(rig, tmp_path, pack):
    pack = pack()
    framing = "rtu" if kind_of(pack) in ("pace_ascii", "voltronic") else "modbus_tcp"
    await rig.start(pack, port=GATEWAY, framing=framing, wait=100)
    await replays_alike(rig, tmp_path)


@pytest.mark.parametrize("kind", ["pace", "voltronic", "pace_ascii"])
async def test_a_bus_that_only_listens(rig, tmp_path, kind):
    await rig.start(odd(kind, 2, on_link=True), listen_only=True, wait=0)
    LinkMaster(rig.wire) if kind == "pace_ascii" else poll(rig.wire, kind, 2)
    await rig.wait(40)
    await replays_alike(rig, tmp_path)


async def test_a_pack_that_makes_no_reading_is_replayed_from_the_last_frames(rig, tmp_path):
    await rig.start(pack := odd("smg_bms", pinned={100: 40000, 114: 7}), wait=30)
    file = tmp_path / "diagnostics.json"
    file.write_bytes(json_bytes(await async_get_config_entry_diagnostics(rig.hass, rig.entry)))
    [replayed] = load(file).devices
    assert (replayed.memory[100], replayed.memory[102]) == (40000, pack.registers(0)[102])


@pytest.mark.parametrize("name", ["modbus", "pace-ascii"])
async def test_a_file_of_version_0_2(rig, name):
    await rig.replay(FILES / f"0.2.0-{name}.json")
    assert [(rig.value("soc", n), rig.value("current", n)) for n in (0, 1)] == [
        (60, -12.3),
        (31, 7),
    ]


def spoilt(**changes):
    whole = json.loads((FILES / "0.2.0-modbus.json").read_text())
    return json.dumps(whole["data"] | changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON at line 1"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "not a diagnostics file"),
        ('{"data": {"entry": 1}}', "not a diagnostics file"),
        ("RS485 BMS 0.3.0, scan report", "report of a failed scan"),
        (" " * 5_000_001, "larger than 5 MB"),
        ('{"data": {}, "options": {}, "subentries": []}', "was not running"),
        (spoilt(packs=[], frames=[]), "no pack had answered"),
        (spoilt(packs=[{"address": 1, "registers": {"0": 70000}}]), "damaged"),
        (spoilt(data={"baudrate": 0}), "baud rate"),
    ],
    ids=range(10),
)
def test_anything_else_gets_a_clear_error(tmp_path, text, words):
    (file := tmp_path / "file").write_text(text)
    with pytest.raises(ReplayError, match=words):
        load(file)


async def test_a_master_that_heeds_its_address(rig, tmp_path):
    packs = [odd("pace_ascii", n, heeds_address=True, ignores_all=True) for n in (1, 2)]
    await rig.start(*packs, wait=400)
    await replays_alike(rig, tmp_path)


async def test_an_ascii_pack_that_has_fallen_silent_is_not_replayed_as_it_was(rig, tmp_path):
    await rig.start(pack := steady("pace_ascii"))
    pack.asleep = True
    await rig.wait(60)
    file = tmp_path / "diagnostics.json"
    file.write_bytes(json_bytes(await async_get_config_entry_diagnostics(rig.hass, rig.entry)))
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    await rig.replay(file)
    assert rig.value("soc") is None
