"""What a release stored opens whole. The files in `formats/` never change."""

import json
from pathlib import Path
import shutil
from unittest.mock import patch

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.rs485_bms.storage.schemas import VERSION
from homeassistant.util.file import WriteError
from simulator.frames import ascii_row
from tests.rig import BUS, Rig, refused, steady

FORMATS = Path(__file__).parent / "formats"


def load(rig, version, name="config_entry"):
    folder = FORMATS / str(version)
    entry = json.loads((folder / f"{name}.json").read_text())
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
    file.write_text(newer := file.read_text().replace('"version": 1', '"version": 99'))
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
    assert json.loads(rig.file("packs").read_text())["version"] == 4
    assert not rig.file("settings").exists()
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


@pytest.mark.parametrize("starts", [1, 2], ids=["as it is", "as it is stored again"])
async def test_version_2(rig, replaced, starts):
    for _ in range(starts):
        await rig.reload()
    assert (rig.entry.minor_version, rig.entry.data["wire_format"]) == (3, "modbus")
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


async def test_version_2_is_kept_until_the_new_version_is_on_the_disk(rig, replaced):
    before = {name: rig.file(name).read_text() for name in ("packs", "settings")}
    with patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError):
        await rig.reload(70)
        await rig.reload()
    assert {name: rig.file(name).read_text() for name in before} == before
    await rig.reload()
    assert len((await rig.act("list_backups"))["backups"]) == 4


async def test_an_ascii_bus_of_version_2_gets_its_wire_format(rig):
    await rig.start(steady("pace_ascii"))
    assert (rig.entry.data["wire_format"], rig.value("soc")) == ("pace_ascii", 60)


async def test_version_3(rig):
    """Load a string of two. The first has replaced a pack of 15 cells; the second is in doubt."""
    load(rig, 3)
    first, second = steady("pace", 1, 9, current=0), steady("pace", 2, current=0)
    first.memory |= ascii_row(170, "SHED", 10) | {76: 90}
    second.battery.design_capacity = 105
    rig.connect(first, second)
    await rig.reload()
    assert (rig.issues().keys(), rig.value("voltage", BUS) > 100) == ({"pack_changed"}, True)
    assert rig.value("energy_discharged", 1) == pytest.approx(0.5, abs=0.01)
    records = (await rig.act("get_log"))["records"]
    assert [len(each["cell_voltages"]) for each in records] == [16, 15, 15]
    backups = (await rig.act("list_backups"))["backups"]
    assert [(each["kind"], each["same_pack"], each["cell_count"]) for each in backups] == [
        ("before_first_write", True, 16),
        ("manual", False, 15),
    ]
    await rig.act("restore_settings")
    await rig.repair("pack_changed", "same_pack", pack=1)
    assert (first.writes, rig.issue("pack_changed", 1)) == ([(16, 76, (104,))], None)


async def test_version_4(rig):
    """Load two packs that gave 21 A for an hour, and their battery, whose other bus is gone.

    Cell 7 of the first pack has tripped. The power was cut while cell 3 of the second was low.
    """
    load(rig, 4)
    load(combined := Rig(rig.hass, rig.ports), 4, "combined_entry")
    rig.connect(steady("pace", 1, current=0), steady("pace", 2, current=0))
    await rig.reload(40)
    trace, trip = (await combined.act("get_incidents", BUS))["incidents"]
    assert "Pack 1: cell 7 fell to 2.45 V at 21 A, and discharging" in trip["message"]
    assert (len(trip["samples"]), "cell 3 was at 2.7 V" in trace["message"]) == (25, True)
    report = await rig.act("get_report")
    assert (report["extremes"]["cell_voltage_min"]["value"], report["trips"][0]["count"]) == (
        2.45,
        1,
    )
    assert rig.value("energy_discharged") == pytest.approx(21 * 52.8 / 1000, rel=0.02)
    assert [each["kind"] for each in (await rig.act("list_backups"))["backups"]] == ["manual"]
    # The missing pack has 200 Ah, and counts as empty.
    assert (combined.value("usable_soc", BUS), combined.value("energy_discharged", BUS) > 2.7) == (
        30,
        True,
    )
