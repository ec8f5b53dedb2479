"""An owner's own corrections and rewiring lock nobody out."""

import json
from unittest.mock import patch

import pytest

from homeassistant.helpers import issue_registry as ir
from tests.control.test_card_commands import ask, upload
from tests.dialogs import text_of
from tests.rig import WRITES, refused, steady
from tests.setup.flows import add_pack

LOWERED = {
    f"{way}_overcurrent_{stage}": amperes
    for way in ("charge", "discharge")
    for stage, amperes in (("alarm", 40), ("protection", 50))
}


async def open_file(rig, backup):
    return await ask(rig, "open_file", content=upload(json.dumps(backup).encode()))


async def gets_its_own_back(rig, pack, backup):
    assert rig.issue("pack_changed") is None
    assert rig.state("charge_overcurrent_protection").attributes["max"] == 110
    await rig.act("restore_settings", settings=(await open_file(rig, backup))["settings"])
    assert (pack.memory[76], pack.memory[77]) == (104, 110)


@pytest.mark.parametrize("serial", [1, 0])
async def test_a_design_capacity_that_is_corrected_with_the_vendor_s_tool(rig, serial):
    await rig.start(pack := steady("pace", 1, serial), options=WRITES)
    backup = await rig.act("backup_settings")
    await rig.scene(**LOWERED)
    pack.battery.design_capacity = 105
    await rig.until(lambda: rig.issue("pack_changed"), 20)
    with refused("pack_in_doubt", "Repairs"):
        await rig.act("restore_settings")
    step = await rig.repair("pack_changed")
    assert step["menu_options"] == ["same_pack", "new_pack"][:: 1 if serial else -1]
    assert "100 → 105" in step["description_placeholders"]["differences"]
    await rig.answer(step, "same_pack")
    await rig.reload()
    await gets_its_own_back(rig, pack, backup)


@pytest.mark.parametrize("serial", [1, 0])
async def test_a_protocol_that_is_corrected(rig, serial):
    await rig.start(
        pack := steady("ztt", 1, serial), options=WRITES, packs={0: {"protocol": "pace"}}
    )
    backup = await rig.act("backup_settings")
    await rig.scene(**LOWERED)
    await rig.change_pack(protocol="ztt")
    await gets_its_own_back(rig, pack, backup)


async def test_currents_that_are_changed_with_the_vendor_s_tool_on_a_nameless_pack(rig):
    await rig.start(pack := steady("pace", 1, 0), options=WRITES)
    backup = await rig.act("backup_settings")
    pack.memory |= {76: 40, 77: 50, 79: 40, 80: 50}
    await rig.until(lambda: rig.issue("pack_changed"), 310)
    await rig.repair("pack_changed", "same_pack")
    await gets_its_own_back(rig, pack, backup)


@pytest.mark.parametrize(
    ("kind", "names"),
    [("pace", {"bms_serial": "A", "pack_serial": "B"}), ("renogy", {"unique_id": 7})],
)
async def test_backup_files_from_before_and_after_a_change_of_names(rig, kind, names):
    pack = steady(kind)
    pack.memory |= {5226: 0, 5227: 3, 5228: 100, 5229: 100} if kind == "renogy" else {}
    await rig.start(pack, options=WRITES)
    before = await rig.act("backup_settings")
    await rig.act("set_identity", **names)
    after = await rig.act("backup_settings")
    await rig.reload()
    assert before["pack"] != after["pack"]
    for backup in (before, after):
        assert await open_file(rig, backup) == {"settings": backup["settings"]}
    other = {**before, "pack": dict.fromkeys(before["pack"], "9")}
    assert "another pack" in (await open_file(rig, other))["error"]


@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
@pytest.mark.parametrize("lag", [1, 8])
async def test_a_write_that_takes_effect_late(rig, kind, lag):
    await rig.start(pack := steady(kind, 1, 0), options=WRITES, wait=20)
    raised, pack.write_lag = rig.watch("repairs_issue_registry_updated"), lag
    if lag == 1:
        await rig.set("charge_overcurrent_protection", 105)
    else:
        with refused("not_held"):
            await rig.set("charge_overcurrent_protection", 105)
    await rig.wait(20)
    assert rig.value("charge_overcurrent_protection") == 105
    pack.write_lag = 0
    await rig.reload(20)
    await rig.set("charge_overcurrent_protection", 110)
    assert (raised, pack.memory[77]) == ([], 110)


@pytest.mark.parametrize("what", ["a rating", "a name"])
async def test_a_power_cut_as_a_write_is_sent(rig, what):
    await rig.start(pack := steady("pace", 1, 0), options=WRITES)
    raised, memory = rig.watch("repairs_issue_registry_updated"), dict(pack.memory)
    write = (
        rig.set("charge_overcurrent_protection", 105)
        if what == "a rating"
        else rig.act("set_identity", pack_serial="SHED")
    )
    await rig.cut_power_during(write, pack)
    assert pack.memory != memory
    await rig.set("sleep_delay", 9)
    assert (raised, rig.state("charge_overcurrent_protection").attributes["max"]) == ([], 110)


async def test_a_full_disk_does_not_stop_a_later_write(rig):
    await rig.start(pack := steady("pace", 1, 0), options=WRITES)
    await rig.set("sleep_delay", 9)
    with patch("homeassistant.helpers.storage.Store.async_save"):
        await rig.set("charge_overcurrent_protection", 105)
    assert (pack.memory[77], rig.issue("pack_changed")) == (105, None)


@pytest.mark.parametrize("named", [True, False])
async def test_the_first_pack_is_taken_out_while_home_assistant_is_off(rig, named):
    packs = [steady("pace", n, n * named, rating=40 * n, current=-n) for n in (1, 2, 3)]
    await rig.start(*packs, options=WRITES)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    del rig.wire.devices[0]
    for pack in rig.wire.devices:
        pack.address -= 1
    await rig.reload(30)
    await rig.repair("pack_changed", "follow")
    assert rig.addresses() == [3, 1, 2]
    assert [rig.value("current", n) for n in range(3)] == ["unavailable", -2, -3]
    assert [rig.issue("pack_changed", n) for n in range(3)] == [None] * 3
    assert rig.state("charge_overcurrent_protection", 2).attributes["max"] == 132


@pytest.mark.parametrize("reload", [False, True])
@pytest.mark.parametrize("key", ["pack_changed", "wrong_chemistry"])
async def test_an_ignored_repair_does_not_hide_the_next(rig, key, reload):
    def nmc(serial):
        return steady("pace", serial=serial, cell_count=14, chemistry="nmc", cycles=100 * serial)

    await rig.start(nmc(1), packs={0: {"chemistry": "lfp"}})
    if key == "pack_changed":
        rig.wire.devices[0] = nmc(2)
        await rig.wait(20)
    ir.async_ignore_issue(rig.hass, "rs485_bms", rig.issue(key).issue_id, True)
    await (rig.reload(20) if reload else rig.wait(20))
    assert rig.issue(key).dismissed_version
    rig.wire.devices[0] = nmc(3)
    await (rig.reload(20) if reload else rig.wait(20))
    if key == "wrong_chemistry":
        await rig.repair("pack_changed", "new_pack")
    assert rig.issue(key).dismissed_version is None


async def earlier_packs(rig, pack=0):
    step = await rig.entry.start_subentry_reconfigure_flow(rig.hass, rig.owner(pack))
    field = step["data_schema"].schema.get("earlier_pack")
    return {each["label"]: each["value"] for each in field.config["options"]} if field else {}


@pytest.mark.parametrize("how", ["a slip of the mouse", "back after a loan", "as a new device"])
async def test_a_pack_that_was_taken_for_a_new_one_gets_its_record_back(rig, how):
    pack = steady("pace", 1, 0 if how == "back after a loan" else 1)
    await rig.start(pack, options=WRITES)
    assert await earlier_packs(rig) == {}
    backup, device = await rig.act("backup_settings"), 0
    await rig.scene(**LOWERED)
    if how == "as a new device":
        pack.address, device = 2, 1
        await add_pack(rig, "manual", address="2", protocol="pace")
        await rig.wait(30)
    else:
        pack.battery.design_capacity = 105
        for each in [steady("pace", 1, 0, rating=200)] * (how == "back after a loan") + [pack]:
            rig.wire.devices[0] = each
            await rig.reload()
            await rig.repair("pack_changed", "new_pack")
    with refused("out_of_limits", "Reconfigure"):
        await rig.act("restore_settings", device, settings=backup)
    [choice] = [
        value
        for label, value in (await earlier_packs(rig, device)).items()
        if "100 Ah · 110 A" in label
    ]
    with (
        patch("homeassistant.helpers.storage.Store.async_save"),
        pytest.raises(KeyError, match="reason"),
    ):
        await rig.change_pack(device, earlier_pack=choice)
    await rig.change_pack(device, earlier_pack=choice)
    await rig.act("restore_settings", device)
    assert (pack.memory[77], rig.issues()) == (110, {})


async def test_the_record_of_a_pack_with_other_serial_numbers_is_not_offered(rig):
    await rig.start(steady("pace", rating=200))
    rig.wire.devices[0] = steady("pace", serial=9)
    await rig.reload()
    await rig.repair("pack_changed", "new_pack")
    assert await earlier_packs(rig) == {}


async def test_tightening_a_pack_that_is_in_doubt_does_not_keep_it_there(rig):
    await rig.start(pack := steady("pace", 1, 0), options=WRITES)
    pack.battery.design_capacity = 105
    await rig.until(lambda: rig.issue("pack_changed"), 20)
    await rig.scene(**LOWERED)
    pack.battery.design_capacity = None
    await rig.until(lambda: not rig.issues(), 20)
    await rig.set("charge_overcurrent_protection", 110)


async def test_a_question_that_our_own_write_has_left_without_evidence_says_so(rig):
    await rig.start(pack := steady("pace", 1, 0), options=WRITES)
    pack.memory[77] = 120
    await rig.until(lambda: rig.issue("pack_changed"), 310)
    await rig.set("charge_overcurrent_protection", 110)
    assert "changed from here" in text_of(await rig.repair("pack_changed"), issue="pack_changed")
