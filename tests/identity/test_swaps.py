"""Packs that are swapped or replaced."""

from unittest.mock import patch

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util.file import WriteError
from simulator.frames import ascii_row, row
from simulator.packs import Voltronic
from simulator.talkers import Inverter
from tests.rig import WRITES, refused, steady


def of_model(version):
    pack = steady("pace")
    pack.version = version
    return pack


def without_names():
    pack = steady("pace")
    pack.missing = set(range(150, 180))
    return pack


@pytest.mark.parametrize("serials", [(1, 2), (0, 0), (7, 7)], ids=["own", "blank", "equal"])
@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_swapped_packs_are_not_written_to_and_each_device_can_follow(rig, kind, serials):
    big, small = steady(kind, 1, serials[0], rating=200), steady(kind, 2, serials[1], rating=50)
    small.battery.current = -3
    await rig.start(big, small, options=WRITES)
    backup = await rig.act("backup_settings")
    rig.swap()
    for attempt in (
        rig.act("restore_settings"),
        rig.act("restore_settings", dry_run=True),
        rig.act("backup_settings"),
        rig.set("charge_overtemperature_alarm", 45),
        rig.press("fetch_log") if kind == "pace" else rig.act("send_command", command="unlock"),
        rig.press("sync_clock") if kind == "pace" else rig.act("set_address", address=50),
    ):
        with refused("pack_changed", "Repairs"):
            await attempt
    assert (big.writes, small.writes, rig.value("current")) == ([], [], -3)
    step = await rig.repair("pack_changed")
    # Where no serial number differs, the owner may have changed the ratings of both.
    assert step["menu_options"] == ["follow", "new_pack", *["same_pack"] * (serials != (1, 2))]
    assert step["description_placeholders"]["moves"] == "- Pack 1: 1 → 2\n- Pack 2: 2 → 1"
    await rig.repair("pack_changed", "follow")
    assert (rig.addresses(), rig.value("current"), rig.issue("pack_changed", 1)) == (
        [2, 1],
        -12.3,
        None,
    )
    await rig.set("charge_overcurrent_alarm", 20)
    await rig.act("restore_settings", created=backup["created"])
    assert (len(big.writes), small.writes) == (2, [])


@pytest.mark.parametrize(
    ("newcomer", "line"),
    [
        (lambda: steady("pace", serial=9), "BMS serial number: BMS240600001 → BMS240600009"),
        (lambda: steady("pace", serial=0), "PACK240700001 → \\-"),
        (lambda: of_model("P16S50A-1A234-2.05"), "Model: P16S100A → P16S50A"),
        (lambda: steady("pace", capacity=50), "Design capacity: 100 → 50"),
        (lambda: steady("pace", cell_count=15), "Cells: 16 → 15"),
        (without_names, "Model: P16S100A → \\-"),
    ],
)
@pytest.mark.parametrize("interval", [5, 600])
async def test_each_part_of_the_fingerprint_is_read_afresh_before_a_write(
    rig, newcomer, line, interval
):
    await rig.start(steady("pace"), options=WRITES | {"scan_interval": interval})
    pack = rig.wire.devices[0] = newcomer()
    for _ in range(3):
        with pytest.raises(HomeAssistantError):
            await rig.set("sleep_delay", 9) if rig.value("sleep_delay") == 5 else await rig.press(
                "sync_clock"
            )
    assert line in rig.issue("pack_changed").translation_placeholders["differences"]
    assert pack.writes == []
    await rig.repair("pack_changed", "new_pack")
    await rig.set("sleep_delay", 9)
    assert (pack.memory[110], rig.issues()) == (9, {})


async def test_a_swap_in_the_middle_of_a_restore(rig):
    packs = [steady("pace", 1), steady("pace", 2)]
    await rig.start(*packs, options=WRITES)
    store = packs[0].store
    packs[0].store = lambda *write: (store(*write), rig.wire.after(0.2, rig.swap))
    with refused("restore_stopped", "Another pack"):
        await rig.act("restore_settings", settings={"sleep_delay": 9, "low_soc_alarm": 10})
    assert packs[1].writes == []


@pytest.mark.parametrize(
    ("battery", "seconds"),
    [({}, 3610), ({"rating": 50}, 310), ({"cycles": 300}, 6), ({"soc": 20}, 6)],
    ids=["hourly", "settings", "cycles", "charge"],
)
async def test_a_change_is_found_without_a_write_and_ends_when_it_is_undone(rig, battery, seconds):
    old = steady("pace")
    await rig.start(old, wait=20)
    rig.wire.devices[0] = steady("pace", serial=9, **battery)
    await rig.until(lambda: rig.issue("pack_changed"), seconds)
    # The device describes its own pack until the owner has decided.
    assert "PACK240700009" in rig.issue("pack_changed").translation_placeholders["differences"]
    assert rig.device().serial_number == "PACK240700001"
    await rig.reload()
    assert (await rig.repair("pack_changed"))["menu_options"] == ["new_pack"]
    data = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    assert data["packs"][0]["changed_marks"] == ["bms_serial", "pack_serial"]
    assert "PACK24" not in str(data)
    rig.wire.devices[0] = old
    await rig.until(lambda: not rig.issues(), seconds + 15)


@pytest.mark.parametrize("way", ["at once", "after a pause", "while stopped"])
@pytest.mark.parametrize("serial", [1, 9])
@pytest.mark.parametrize(("old", "new"), [(16, 15), (15, 16)])
async def test_a_pack_of_other_cells_shows_its_own(rig, old, new, serial, way):
    await rig.start(steady("pace", cell_count=old), options=WRITES, wait=20)
    await rig.act("backup_settings")
    changes = rig.watch()
    if way != "at once":
        rig.wire.devices.clear()
        await (rig.wait(60) if way == "after a pause" else rig.reload(0))
    rig.wire.devices[:] = [pack := steady("pace", 1, serial, cell_count=new)]
    await rig.until(lambda: rig.issue("pack_changed"), 20)
    await rig.wait(1)
    assert (rig.value("cell_voltage_16") == "unavailable") == (new == 15)
    assert rig.value("energy_capacity") == new * 0.32
    cells = [
        each["new_state"].state for each in changes if ".pack_1_cell_volt" in each["entity_id"]
    ]
    assert cells
    assert "0.0" not in cells
    await rig.repair("pack_changed", "new_pack")
    assert rig.state("pack_overvoltage_protection").attributes["max"] == new * 3.9
    [backup] = (await rig.act("list_backups"))["backups"]
    assert (backup["same_pack"], backup["cell_count"]) == (False, old)
    with refused("no_backup"):
        await rig.act("restore_settings")
    with refused("other_cell_count"):
        await rig.act("restore_settings", created=backup["created"])
    assert pack.writes == []


async def test_a_dead_last_cell_is_no_other_pack(rig):
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    pack.battery.forced = {16: 0}
    await rig.wait(100)
    assert (rig.value("cell_voltage_16"), rig.issues()) == (0, {})
    await rig.set("sleep_delay", 9)
    pack.battery.forced = {3: 0, 16: 0}
    pack.pinned = {1: 5280}
    await rig.wait(5)
    with refused("map_unverified"):
        await rig.set("sleep_delay", 8)


@pytest.mark.parametrize("has_settings", [True, False])
@pytest.mark.parametrize("at_first", [True, False])
async def test_one_reading_with_junk_in_slot_16(rig, at_first, has_settings):
    pack = steady("pace", cell_count=15, forced=dict.fromkeys(range(1, 16), 3.3))
    pack.missing = set() if has_settings else set(range(60, 115))
    junk = {1: 5280, 30: 3300}
    pack.pinned = junk if at_first else {}
    await rig.start(pack, wait=3 if at_first else 23)
    if not at_first:
        pack.pinned = junk
        await rig.wait(5)
    pack.pinned, raised = {}, rig.watch("repairs_issue_registry_updated")
    await rig.wait(20)
    await rig.reload(20)
    assert (rig.value("cell_voltage_min"), rig.value("energy_capacity"), raised) == (3.3, 4.8, [])


async def test_one_junk_design_capacity_is_no_other_pack(rig):
    pack = steady("pace")
    await rig.start(pack)
    raised, pack.pinned = rig.watch("repairs_issue_registry_updated"), {6: 777}
    await rig.wait(5)
    pack.pinned = {}
    await rig.wait(20)
    assert raised == []


async def test_a_stated_cell_count_beats_a_guess(rig):
    pack = Voltronic.single()
    pack.pinned = {0x70: 550}
    await rig.start(pack)
    assert rig.value("energy_capacity") == 4.8
    pack.pinned[0x10] = 16
    await rig.reload()
    assert (rig.value("energy_capacity"), rig.issues()) == (5.12, {})


async def test_a_guess_ends_with_a_pack_of_another_voltage(rig):
    await rig.start(steady("smg_bms"))
    rig.wire.devices[0] = steady("smg_bms", cell_count=8)
    await rig.wait(5)
    assert rig.value("energy_capacity") == 2.56


async def test_a_listener_notices_a_pack_of_another_size(rig):
    await rig.start(steady("pace"), listen_only=True, wait=0)
    Inverter(rig.wire, [(1, 0, 37)], 1)
    await rig.wait(10)
    rig.wire.devices[0] = steady("pace", capacity=280)
    await rig.until(lambda: rig.issue("pack_changed"), 6)
    await rig.repair("pack_changed", "new_pack")
    assert (rig.issues(), rig.wire.bytes_received) == ({}, 0)


@pytest.mark.parametrize("serial", [1, 0])
@pytest.mark.parametrize(
    "versions", [("P16S100A-1A234-2.05", "P16S100A-1B7-3.1"), ("V1.05", "V2.0")]
)
async def test_our_own_changes_and_new_firmware_are_no_other_pack(rig, serial, versions):
    pace, renogy = steady("pace", 1, serial), steady("renogy", 2, serial)
    pace.version = versions[0]
    renogy.memory |= row(5226, [0xFFFF, 0xFFFF, 100, 100])
    await rig.start(pace, renogy, options=WRITES)
    await rig.enable("factory_reset", pack=1)
    raised = rig.watch("repairs_issue_registry_updated")
    pace.version, renogy.pinned = versions[1], ascii_row(5130, "0019", 2)
    for pack in (0, 1):
        await rig.set("charge_overcurrent_fast_protection", 115, pack)
        await rig.act("backup_settings", pack)
    await rig.press("factory_reset", 1)
    await rig.act("restore_settings", 1, backup="manual")
    await rig.act("set_identity", 0, bms_serial="A", pack_serial="B")
    await rig.act("set_identity", 1, unique_id=7)
    await rig.reload(3700)
    await rig.set("sleep_delay", 9)
    await rig.act("restore_settings")
    assert (raised, pace.memory[110], renogy.memory[5208]) == ([], 5, 11500)


async def test_a_pack_that_returns_or_moves_keeps_its_past(rig):
    await rig.start(steady("pace", 1, rating=200), steady("pace", 2, rating=50), options=WRITES)
    await rig.set("discharge_overcurrent_fast_protection", 230)
    for place in (1, 0):
        rig.swap()
        await rig.reload()
        for pack in (0, 1):
            await rig.repair("pack_changed", "new_pack", pack=pack)
        assert rig.state("discharge_overcurrent_fast_protection", place).attributes["max"] == 300
        assert rig.state("discharge_overcurrent_fast_protection", 1 - place).attributes["max"] == 75
    await rig.act("restore_settings")
    assert rig.wire.devices[0].memory[82] == 300


async def test_a_new_pack_at_the_head_of_the_chain(rig):
    await rig.start(*(steady("pace", at) for at in (1, 2, 3)))
    for pack in rig.wire.devices:
        pack.address += 1
    rig.wire.devices.append(steady("pace", 1, serial=9))
    await rig.reload()
    await rig.repair("pack_changed", "follow")
    assert rig.addresses() == [2, 3, 1]
    assert [bool(rig.issue("pack_changed", n)) for n in range(3)] == [False, False, True]
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner(2))
    await rig.wait(5)
    assert rig.issues() == {}


async def test_the_flow_goes_by_what_is_there_when_it_is_answered(rig):
    old = steady("pace")
    await rig.start(old)
    rig.wire.devices[0] = new = steady("pace", serial=9)
    await rig.reload()
    with patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError):
        assert (await rig.repair("pack_changed", "new_pack"))["reason"] == "not_stored"
    step, new.asleep = await rig.repair("pack_changed"), True
    await rig.wait(30)
    step = await rig.answer(step, "new_pack")
    assert (step["reason"], bool(rig.issue("pack_changed"))) == ("no_answer", True)
    new.asleep = False
    await rig.wait(20)
    rig.wire.devices[0] = old
    assert ((await rig.repair("pack_changed"))["type"], rig.issues()) == ("create_entry", {})
