"""Packs that are swapped or replaced, or are of another chemistry."""

from contextlib import suppress
import random
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.bus.recognition import Recognition
from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util.file import WriteError
from simulator.frames import ascii_row, row
from simulator.packs import Voltronic
from simulator.talkers import Inverter
from tests.rig import PORT, WRITES, refused, steady
from tests.setup.flows import finish, listed, scan


def addresses(rig):
    return [pack.data["address"] for pack in rig.entry.subentries.values()]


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
    assert step["menu_options"] == ["follow", "new_pack"]
    assert step["description_placeholders"]["moves"] == "- Pack 1: 1 → 2\n- Pack 2: 2 → 1"
    await rig.repair("pack_changed", "follow")
    assert (addresses(rig), rig.value("current"), rig.issue("pack_changed", 1)) == (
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
async def test_each_mark_is_read_afresh_before_a_write(rig, newcomer, line, interval):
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
    assert rig.device().serial_number == "PACK240700009"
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


async def test_a_dead_last_cell_is_no_other_pack_and_is_not_written_to(rig):
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    pack.battery.forced = {16: 0}
    await rig.wait(100)
    assert (rig.value("cell_voltage_16"), rig.issues()) == (0, {})
    with refused("map_unverified"):
        await rig.set("sleep_delay", 9)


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
    assert addresses(rig) == [2, 3, 1]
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
    manager = repairs_flow_manager(rig.hass)
    step = await manager.async_configure(step["flow_id"], {"next_step_id": "new_pack"})
    assert (step["reason"], bool(rig.issue("pack_changed"))) == ("no_answer", True)
    new.asleep = False
    await rig.wait(20)
    rig.wire.devices[0] = old
    assert ((await rig.repair("pack_changed"))["type"], rig.issues()) == ("create_entry", {})


def nmc_cells_only():
    pack = steady("pace", cell_count=14, forced=dict.fromkeys(range(1, 15), 4.05))
    pack.missing = set(range(60, 115))
    return pack


@pytest.mark.parametrize(
    ("pack", "chemistry"),
    [
        (nmc_cells_only, "nmc"),
        (lambda: steady("pace", cell_count=14, chemistry="nmc", soc=10), "nmc"),
        (lambda: steady("renogy", chemistry="nmc", soc=90), "nmc"),
        (lambda: steady("pace", forced={3: 4.3}), "lfp"),
        (lambda: steady("pace", forced=dict.fromkeys(range(1, 17), 3.65), soc=100), "lfp"),
    ],
)
async def test_set_up_chooses_the_chemistry(rig, pack, chemistry):
    rig.connect(pack())
    step = await scan(rig, device=PORT, addresses="1")
    assert listed(step)[0].endswith("NMC") == (chemistry == "nmc")
    await finish(rig, step)
    assert rig.entry.subentries[rig.owner()].data["chemistry"] == chemistry
    await rig.wait(60)
    assert rig.issues() == {}


@pytest.mark.parametrize("soc", [10, 90], ids=["by its limits", "by its cells too"])
async def test_an_nmc_pack_that_was_set_up_as_lfp(rig, soc):
    pack = steady("pace", cell_count=14, chemistry="nmc", soc=soc)
    await rig.start(pack, options=WRITES, packs={0: {"chemistry": "lfp"}})
    with refused("wrong_chemistry", "as LFP", "show NMC"):
        await rig.set("cell_undervoltage_protection", 2.2)
    if soc == 90:
        step = await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
        assert step["errors"] == {"base": "cells_too_high"}
    await rig.repair("wrong_chemistry", {})
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={"cell_undervoltage_protection": 2.2})
    await rig.set("cell_undervoltage_protection", 3)
    assert (pack.writes, rig.issues()) == ([(0x10, 73, (3000,))], {})


@pytest.mark.parametrize("serial", [1, 9])
async def test_lfp_in_the_place_of_nmc_does_not_inherit_its_first_values(rig, serial):
    await rig.start(steady("pace", cell_count=15, chemistry="nmc"), options=WRITES)
    await rig.set("discharge_overcurrent_fast_protection", 120)
    pack = rig.wire.devices[0] = steady("pace", 1, serial, cell_count=15)
    high = {"cell_overvoltage_protection": 4.25}
    if serial == 9:
        await rig.wait(310)
        await rig.repair("pack_changed", "new_pack")
    with refused("wrong_chemistry"):
        await rig.act("restore_settings", settings=high)
    await rig.repair("wrong_chemistry", {})
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings=high)
    assert pack.writes == []


async def test_the_owner_can_overrule_limits_that_were_set_wrongly(rig):
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    pack.memory |= {64: 4200, 65: 4250}
    await rig.until(lambda: rig.issue("wrong_chemistry"), 310)
    await rig.repair("wrong_chemistry", {"chemistry": "lfp"})
    await rig.reload()
    await rig.scene(cell_overvoltage_alarm=3.6, cell_overvoltage_protection=3.7)
    assert (pack.memory[65], rig.issues()) == (3700, {})
    pack.memory |= {64: 4200, 65: 4250}
    await rig.until(lambda: rig.issue("wrong_chemistry"), 310)
    pack.asleep = True
    await rig.wait(30)
    assert (await rig.repair("wrong_chemistry"))["reason"] == "no_answer"


async def test_one_runaway_cell_is_no_other_chemistry(rig):
    pack = steady("pace", forced={3: 4.3})
    await rig.start(pack, options=WRITES, wait=60)
    await rig.set("sleep_delay", 9)
    assert rig.issues() == {}


def forbidden(pack, register, word):
    """Judge a write by the battery that takes it, not by our tables."""
    battery = pack.battery
    low, high = {"lfp": (2000, 3900), "nmc": (2700, 4250)}[battery.chemistry]
    if register in (60, 61, 62, 68, 69, 70, 107):
        return not low <= word / battery.cell_count <= high
    if register in (64, 65, 66, 72, 73, 74, 105, 109):
        return not low <= word <= high
    if register in (5211, 5212, 5213, 5214):
        return not low <= 100 * word / battery.cell_count <= high
    most = dict.fromkeys((76, 77, 79, 80), 1.1) | {82: 1.5, 113: 1.5, 5208: 150, 5219: 150}
    most |= dict.fromkeys((5209, 5210, 5220, 5221), 130)
    return min(word, 0x10000 - word) > most.get(register, 1e9) * battery.rating + 0.5


LOWERED = ("discharge_overcurrent_fast_protection", "pack_overvoltage_protection")


async def misadventures(rig, kind, seed):
    """Swap, replace, reset, set scenes and restore at random, and return all that was written."""
    draw, made, backups = random.Random(seed), [], []

    def make(address):
        chemistry = draw.choice(["lfp", "lfp", "nmc"]) if kind == "pace" else "lfp"
        counts = (4, 15) if kind == "renogy" else (15, 16) if chemistry == "lfp" else (14, 15)
        serial = draw.choice([0, len(made) + 1])
        battery = {"chemistry": chemistry, "cell_count": draw.choice(counts)}
        made.append(steady(kind, address, serial, rating=draw.choice([50, 100, 200]), **battery))
        return made[-1]

    await rig.start(make(1), make(2), make(3), options=WRITES)
    if kind == "renogy":
        for pack in range(3):
            await rig.enable("factory_reset", pack=pack)
    for _ in range(50):
        pack = draw.randrange(3)
        others = draw.choice(backups or [{"settings": {}}])
        some = dict(draw.sample(sorted(others["settings"].items()), 3 * bool(backups)))
        with suppress(HomeAssistantError):
            if draw.random() < 0.4:
                await settle(rig, draw)
            match draw.randrange(10):
                case 0:
                    rig.swap(pack, pack - 1)
                case 1:
                    rig.wire.devices[pack] = make(rig.wire.devices[pack].address)
                case 2:
                    await (rig.press("factory_reset", pack) if kind == "renogy" else rig.reload())
                case 3 | 4:
                    backups.append(backup := await rig.act("backup_settings", pack))
                    # So that a restore has something to write.
                    await rig.scene(
                        pack,
                        **{
                            key: backup["settings"][key] - 0.1 - ("current" in key)
                            for key in LOWERED
                        },
                    )
                case 5:
                    await rig.scene(pack, **some)
                case 6:
                    await rig.act("restore_settings", pack)
                case 7:
                    await rig.act("restore_settings", pack, settings=draw.choice([some, others]))
                case 8:
                    for each in (await rig.act("list_backups", pack))["backups"][-1:]:
                        await rig.act("restore_settings", pack, created=each["created"])
                case _:
                    await rig.wait(draw.choice([5, 320]))
    await rig.wait(13)
    return [
        (pack, start, *words) for pack in made for code, start, words in pack.writes if code == 16
    ]


async def settle(rig, draw):
    for pack in range(3):
        if rig.issue("pack_changed", pack):
            options = (await rig.repair("pack_changed", pack=pack)).get("menu_options")
            if options:
                await rig.repair("pack_changed", draw.choice(options), pack=pack)
        if rig.issue("wrong_chemistry", pack):
            await rig.repair("wrong_chemistry", {}, pack=pack)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_no_sequence_puts_a_forbidden_value_into_a_pack(rig, kind, seed):
    writes = await misadventures(rig, kind, seed)
    assert writes
    assert [write[1:] for write in writes if forbidden(*write)] == []


async def test_the_sequences_do_harm_where_packs_are_not_told_apart(rig):
    with patch.object(Recognition, "differences", []):
        assert any(forbidden(*write) for write in await misadventures(rig, "pace", 1))
