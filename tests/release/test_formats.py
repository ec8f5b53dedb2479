"""What a release stored opens whole. The files in `formats/` never change."""

import json
from pathlib import Path
import shutil

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.rs485_bms.storage.formats import VERSION
from tests.rig import BUS, refused, steady

FORMATS = Path(__file__).parent / "formats"


def load(rig, version):
    folder = FORMATS / str(version)
    entry = json.loads((folder / "config_entry.json").read_text())
    fields = ("entry_id", "domain", "title", "data", "options", "version", "minor_version")
    rig.entry = MockConfigEntry(
        **{key: entry[key] for key in fields}, subentries_data=entry["subentries"]
    )
    rig.entry.add_to_hass(rig.hass)
    shutil.copytree(folder, rig.file("").parent, dirs_exist_ok=True)


@pytest.fixture
async def stored(rig):
    """Load a bus that ran for an hour: a PACE pack giving 1 kW, a Renogy pack taking 500 W."""
    load(rig, 1)
    packs = [steady("pace", 1, current=0), steady("renogy", 48, current=0)]
    packs[0].pinned, packs[0].memory[82] = {10: 0x40}, 250
    rig.connect(*packs)
    return packs


async def test_version_1(rig, stored):
    await rig.reload()
    assert (rig.value("soc", 0), rig.value("soc", 1), rig.issues()) == (60, 60, {})
    for owner, expected in ((0, (0, 1)), (1, (0.5, 0)), (BUS, (0.5, 1))):
        totals = rig.value("energy_charged", owner), rig.value("energy_discharged", owner)
        assert totals == pytest.approx(expected, abs=0.002)
    assert (rig.value("problem"), rig.value("alarm")) == ("on", "unknown")
    assert rig.state("discharge_overcurrent_fast_protection").attributes["max"] == 150
    [record] = (await rig.act("get_log"))["records"]
    assert (record["time"], record["voltage"]) == ("2107-05-18T12:03:58", 52.49)
    await rig.act("restore_settings")
    assert (stored[0].memory[64], stored[0].memory[82]) == (3550, 150)
    await rig.act("restore_settings", backup="before_first_write")
    assert stored[0].memory[64] == 3600


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("packs", ": 16", ": -1"),
        ("settings", "3.55", '"x"'),
        ("log.*", "6b05", "6b"),
        ("log.*", "6b", "xy"),
    ],
)
async def test_a_damaged_file_is_kept_aside_and_spares_the_others(rig, stored, name, old, new):
    [file] = rig.file("").parent.glob(rig.file(name).name)
    file.write_text(damaged := file.read_text().replace(old, new))
    await rig.reload()
    records = (await rig.act("get_log"))["records"]
    [aside] = file.parent.glob(f"{file.name}.corrupt.*")
    assert (aside.read_text(), rig.issues().keys()) == (damaged, {"store_damaged"})
    assert len(records) == (name != "log.*")
    assert rig.value("energy_discharged") == pytest.approx(1, abs=0.002)
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)
    assert rig.issues() == {}


async def test_a_log_of_a_later_version_is_not_overwritten(rig, stored):
    [file] = rig.file("").parent.glob(rig.file("log.*").name)
    file.write_text(newer := file.read_text().replace('"version": 1', '"version": 3'))
    await rig.reload()
    with refused("store_too_new"):
        await rig.act("get_log")
    await rig.press("fetch_log")
    await rig.wait(5)
    assert (rig.value("log_status"), file.read_text()) == ("failed", newer)


async def test_a_file_that_cannot_be_read_delays_the_set_up(rig, stored, caplog):
    rig.file("energy").unlink()
    rig.file("energy").mkdir()
    assert not await rig.hass.config_entries.async_setup(rig.entry.entry_id)
    assert "cannot be read" in rig.entry.reason
    caplog.clear()


async def test_version_1_is_adopted_by_the_pack_that_is_there(rig, stored):
    before = json.loads(rig.file("settings").read_text())["data"][rig.owner()]["backups"]
    await rig.reload()
    await rig.reload()
    assert json.loads(rig.file("settings").read_text())["version"] == 2
    backups = (await rig.act("list_backups"))["backups"]
    assert [(each["kind"], each["created"], each["settings"]) for each in backups] == [
        (each["reason"], each["created"], each["settings"]) for each in reversed(before)
    ]
    assert all(each["same_pack"] for each in backups)
    rig.wire.devices[0] = steady("pace", 1, serial=9)
    with refused("pack_changed"):
        await rig.act("restore_settings")


async def test_version_1_of_a_pack_with_other_cells_allows_none_of_its_voltages(rig, stored):
    rig.wire.devices[0] = steady("pace", 1, cell_count=8)
    await rig.reload()
    assert (rig.issues(), rig.value("cell_voltage_min") > 3) == ({}, True)
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"pack_overvoltage_protection": 58.4})


def test_every_version_has_its_files():
    assert {int(folder.name) for folder in FORMATS.iterdir()} == set(range(1, VERSION + 1))


@pytest.fixture
async def replaced(rig):
    """Load two packs. The first has replaced another, and each has been found wanting."""
    load(rig, 2)
    packs = [steady("pace", 1, serial=9, current=0), steady("pace", 2, current=0)]
    packs[0].memory[64] = 3550
    rig.connect(*packs)
    return packs


async def test_version_2(rig, replaced):
    await rig.reload()
    assert rig.issues().keys() == {"settings_differ"}
    assert [rig.value("energy_discharged", owner) for owner in (0, 1, BUS)] == [0.143, 0, 0.143]
    assert [rig.state("advice", n).attributes["active"] for n in (0, 1)] == [
        ["cell_resistance_high", "cell_imbalance"],
        ["current_share_low"],
    ]
    assert rig.state("advice").attributes["cells"] == [3, 4]
    assert rig.value("cell_resistance") == pytest.approx(1, rel=0.1)
    assert rig.value("last_full_charge") == "2026-12-23T18:05:45+00:00"
    assert len((await rig.act("get_log"))["records"]) == 2
    backups = (await rig.act("list_backups"))["backups"]
    assert [(each["kind"], each["same_pack"]) for each in backups] == [
        ("before_restore", True),
        ("before_first_write", True),
        ("before_first_write", False),
        ("manual", False),
    ]
    await rig.act("restore_settings")
    assert replaced[0].writes == [(16, 64, (3600,))]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"amperes": ', '"amperes": -'),
        ('"by_cell": [', '"by_cell": [1,'),
        ('"full_at": ', '"full_at": 99'),
        ('"is_open"', '"open"'),
    ],
)
async def test_a_damaged_record_of_health_starts_again(rig, replaced, old, new):
    rig.file("packs").write_text(rig.file("packs").read_text().replace(old, new, 1))
    await rig.reload()
    assert ("store_damaged" in rig.issues(), rig.value("advice")) == (True, "off")
    assert len((await rig.act("list_backups"))["backups"]) == 4
