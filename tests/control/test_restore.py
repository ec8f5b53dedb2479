"""Backup, restore and copy."""

from datetime import UTC, datetime
import json
from unittest.mock import patch

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.model.chemistry import CHEMISTRIES
from custom_components.rs485_bms.bms.model.errors import RejectedError
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.settings.limits import Limits
from custom_components.rs485_bms.bms.settings.order import OrderRules
from homeassistant.util.file import WriteError
from simulator.packs import KINDS
from tests.rig import WRITES, refused, steady


def in_order(kind, memory):
    """Judge registers by the documents' own layout, not by our table of rules."""

    def at(register):
        word = memory[register]
        signed = register >= 5200 or 84 <= register <= 104
        return word - 0x10000 if signed and word >= 0x8000 else word

    if kind == "renogy":
        windows = [[at(first + n) for n in range(4)] for first in (5200, 5204, 5211, 5215)]
        currents = [[abs(at(first + n)) for n in range(3)] for first in (5208, 5219)]
        return all(a >= b > c >= d for a, b, c, d in windows) and all(
            a >= b >= c for a, b, c in currents
        )
    overs, unders = (60, 64, 84, 87, 99, 96), (68, 72, 90, 93, 102)
    return (
        all(at(r) <= at(r + 1) > at(r + 2) for r in overs)
        and all(at(r) >= at(r + 1) < at(r + 2) for r in unders)
        and all(
            max(at(low), at(low + 2)) < min(at(high), at(high + 2))
            for high, low in zip(overs, unders, strict=False)
        )
        and at(76) <= at(77) <= at(113)
        and at(79) <= at(80) <= at(82)
        and at(83) <= 4 * at(81)
        and at(114) <= 4 * at(78)
    )


@pytest.mark.parametrize("kind", ["pace", "renogy"])
@given(data=st.data())
def test_no_sequence_of_accepted_writes_breaks_the_order(kind, data):
    pack, protocol = KINDS[kind](), PROTOCOLS[kind]
    memory, table = pack.memory, protocol.settings
    first = protocol.read_settings(memory)
    limits, order = (
        Limits(CHEMISTRIES["lfp"], pack.battery.cell_count, first),
        OrderRules(table, [first]),
    )
    subject = data.draw(st.sampled_from(sorted({key.split("_")[0] for key in first})))
    keys = st.sampled_from([key for key in first if key.startswith(subject)])

    def write(changes):
        now = protocol.read_settings(memory)
        for key in order.steps(now, {k: v for k, v in changes.items() if v != now[k]}):
            memory[table[key].register] = table[key].encode(
                changes[key], memory[table[key].register]
            )
            assert in_order(kind, memory)

    for _ in range(12):
        changes = {
            key: table[key].snap(data.draw(st.floats(*limits.range(table[key]))))
            for key in data.draw(st.lists(keys, min_size=1, max_size=3))
        }
        before = dict(memory)
        try:
            write(changes)
        except RejectedError:
            wanted = {
                table[k].register: table[k].encode(v, memory[table[k].register])
                for k, v in changes.items()
            }
            assert not in_order(kind, before | wanted)
    write(first)
    assert protocol.read_settings(memory) == first


@pytest.fixture
async def pair(rig):
    packs = [steady("pace", 1), steady("pace", 2)]
    await rig.start(*packs, options=WRITES)
    return packs


def stored_backups(rig, pack=0):
    return json.loads(rig.file("packs").read_text())["data"][rig.owner(pack)]["own"]["backups"]


async def test_backup_and_restore(rig, pair):
    pack = pair[0]
    with refused("no_backup"):
        await rig.act("restore_settings")
    backup = await rig.act("backup_settings")
    assert (len(backup["settings"]), backup["settings"]["cell_overvoltage_protection"]) == (55, 3.7)
    original = dict(pack.memory)
    pack.memory |= {64: 3400, 65: 3450, 66: 3300}
    changes = [
        {"key": "cell_overvoltage_protection", "old": 3.45, "new": 3.7},
        {"key": "cell_overvoltage_release", "old": 3.3, "new": 3.38},
        {"key": "cell_overvoltage_alarm", "old": 3.4, "new": 3.6},
    ]
    await rig.reload()
    assert await rig.act("restore_settings", dry_run=True) == {"changes": changes}
    assert pack.writes == []
    assert await rig.act("restore_settings") == {"changes": changes}
    assert (pack.memory, [start for _, start, _ in pack.writes]) == (original, [65, 66, 64])
    assert await rig.act("restore_settings") == {"changes": []}


async def test_a_backup_and_a_dry_run_need_no_permission(rig):
    await rig.start(steady("renogy"))
    assert len((await rig.act("backup_settings"))["settings"]) == 22
    assert await rig.act("restore_settings", dry_run=True) == {"changes": []}
    with refused("writes_off"):
        await rig.act("restore_settings")


@pytest.mark.parametrize("whole", [False, True])
async def test_copying_ends_the_repair_issue(rig, whole):
    packs = [steady("pace", 1), steady("pace", 2), steady("pace", 3, cell_count=8)]
    packs[1].memory |= {65: 3750, 110: 9}
    await rig.start(*packs, options=WRITES)
    differences = rig.issues()["settings_differ"].translation_placeholders["differences"]
    assert differences == "- **Cell overvoltage protection**: 3.7 V (Pack 1); 3.75 V (Pack 2)"
    backup = await rig.act("backup_settings", 0)
    await rig.act("restore_settings", 1, settings=backup if whole else backup["settings"])
    await rig.wait(5)
    assert (packs[1].memory[65], packs[1].memory[110], rig.issues()) == (3700, 5, {})


async def test_the_first_write_leaves_a_backup_that_stays(rig, pair):
    store = pair[0].store
    seen = []
    pair[0].store = lambda *write: (seen.append(stored_backups(rig)), store(*write))
    await rig.set("cell_overvoltage_alarm", 3.5)
    assert seen[0][0]["settings"]["cell_overvoltage_alarm"] == 3.6
    for n in range(15):
        await rig.set("sleep_delay", 10 + n)
        await rig.act("backup_settings")
    assert [each["reason"] for each in stored_backups(rig)] == ["before_first_write"] + [
        "manual"
    ] * 10
    await rig.act("restore_settings", backup="before_first_write")
    assert (pair[0].memory[64], pair[0].memory[110]) == (3600, 5)


async def test_no_write_without_that_backup(rig, pair):
    full = patch("homeassistant.helpers.storage.write_utf8_file_atomic", side_effect=WriteError)
    with full, refused("backup_not_stored"):
        await rig.set("cell_overvoltage_alarm", 3.5)
    assert pair[0].writes == []
    await rig.set("cell_overvoltage_alarm", 3.5)
    assert len(stored_backups(rig)) == 1


async def test_numbers_as_people_type_them(rig, pair):
    typed = {
        "cell_overvoltage_protection": "3,65",
        " cell_overvoltage_alarm": " 3.55 v ",
        "discharge_undertemperature_alarm": "−4,1 °C",
        "short_circuit_delay": "400µs",
        "sleep_delay": 7.0,
    }
    await rig.act("restore_settings", settings=typed)
    assert [pair[0].memory[at] for at in (65, 64, 93, 111, 110)] == [3650, 3550, 65495, 16, 7]


@pytest.mark.parametrize(
    ("bad", "key"),
    [
        ({"cell_overvoltage_alram": 3.5}, "unknown_settings"),
        ({200: 1}, "unknown_settings"),
        ({"Sleep_Delay": 8}, "settings_repeat"),
        ({"sleep_delay ": 8}, "settings_repeat"),
        ({"low_soc_alarm": True}, "not_a_number"),
        ({"low_soc_alarm": None}, "not_a_number"),
        ({"low_soc_alarm": [5]}, "not_a_number"),
        ({"low_soc_alarm": ""}, "not_a_number"),
        ({"low_soc_alarm": float("inf")}, "not_a_number"),
        ({"low_soc_alarm": 10**5000}, "not_a_number"),
        ({"cell_overvoltage_alarm": "3550 mA"}, "not_a_number"),
        ({"cell_overvoltage_alarm": "1,003.5"}, "not_a_number"),
        ({"cell_overvoltage_protection": 4.5}, "out_of_limits"),
        ({"charge_overcurrent_fast_protection": 151}, "out_of_limits"),
        ({"cell_overvoltage_alarm": 3.66, "cell_overvoltage_protection": 3.65}, "must_be_lower"),
        (dict.fromkeys(range(5000), 1), "too_many_settings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_one_bad_entry_means_that_nothing_is_written(rig, pair, bad, key):
    with refused(key):
        await rig.act("restore_settings", settings={"sleep_delay": 9, **bad})
    assert pair[0].writes == []


@pytest.mark.parametrize("settings", [{}, "sleep_delay: 9", [1], None])
async def test_settings_that_are_no_mapping(rig, pair, settings):
    with refused("no_settings_given"):
        await rig.act("restore_settings", settings=settings)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    ("source", "target", "key"),
    [
        (("renogy", 16), ("pace", 16), "other_protocol"),
        (("pace", 16), ("renogy", 16), "other_protocol"),
        (("pace", 15), ("pace", 16), "other_cell_count"),
        (("pace", 16), ("ztt", 15), "other_cell_count"),
        (("renogy", 4), ("renogy", 15), "other_cell_count"),
    ],
)
async def test_a_backup_of_another_kind_of_pack(rig, source, target, key, whole):
    packs = [
        steady(kind, at, cell_count=cells) for at, (kind, cells) in enumerate((source, target), 1)
    ]
    await rig.start(*packs, options=WRITES)
    backup = await rig.act("backup_settings", 0)
    with refused(key):
        await rig.act("restore_settings", 1, settings=backup if whole else backup["settings"])
    assert packs[1].writes == []


async def test_a_backup_that_was_edited_by_hand(rig, pair):
    backup = {"protocol": " ZTT ", "cell_count": 16.0, "settings": {"sleep_delay": 9}}
    await rig.act("restore_settings", settings=backup)
    assert pair[0].memory[110] == 9


async def test_keys_in_any_letter_case(rig, pair):
    await rig.act("restore_settings", settings={"SLEEP_DELAY": 8})
    await rig.act("restore_settings", settings={"Settings": {"Low_SOC_Alarm": 9}})
    with refused("other_cell_count"):
        await rig.act(
            "restore_settings", settings={"Cell_Count": 15, "settings": {"sleep_delay": 7}}
        )
    with refused("settings_repeat", '"settings"'):
        await rig.act("restore_settings", settings={"Settings": {"sleep_delay": 7}, "settings": {}})
    assert pair[0].writes == [(16, 110, (8,)), (16, 112, (9,))]


async def test_a_backup_that_names_a_protocol_without_settings(rig, pair):
    with refused("other_protocol", "voltronic"):
        await rig.act(
            "restore_settings", settings={"protocol": "voltronic", "settings": {"sleep_delay": 9}}
        )


async def test_a_setting_that_this_firmware_lacks(rig, pair):
    pair[0].missing = {113, 114}
    await rig.reload()
    with refused("setting_unreadable", "Charge fast overcurrent delay"):
        await rig.act("restore_settings", settings={"charge_overcurrent_fast_delay": 1})


async def test_a_restore_that_stops_says_what_was_written(rig, pair):
    pair[0].writes_left = 1
    settings = {"sleep_delay": 9, "low_soc_alarm": 10, "balance_start_delta": 0.04}
    words = (
        "stopped at low_soc_alarm = 10 %",
        "stopped answering",
        "Written before that: sleep_delay = 9 min.",
        "Not tried: balance_start_delta",
    )
    with refused("restore_stopped", *words):
        await rig.act("restore_settings", settings=settings)
    assert (pair[0].memory[110], pair[0].memory[106]) == (9, 30)


async def test_packs_without_settings(rig):
    packs = [steady("voltronic", 1), steady("pace", 2)]
    packs[1].missing = set(range(60, 115))
    await rig.start(*packs, options=WRITES)
    with refused("not_supported", "Voltronic"):
        await rig.act("backup_settings")
    with refused("no_settings"):
        await rig.act("backup_settings", 1)


async def listed(rig, pack=0):
    return (await rig.act("list_backups", pack))["backups"]


async def test_nightly_backups_of_the_same_settings_push_nothing_out(rig, pair):
    first = await rig.act("backup_settings")
    pair[0].memory[110] = 9
    answers = [await rig.act("backup_settings") for _ in range(12)]
    backups = await listed(rig)
    assert [(each["kind"], each["settings"]["sleep_delay"]) for each in backups] == [
        ("manual", 9),
        ("manual", 5),
    ]
    assert {each["created"] for each in answers} == {backups[0]["created"]}
    assert backups[1]["pack"] == {
        "model": "P16S100A",
        "bms_serial": "BMS240600001",
        "pack_serial": "PACK240700001",
        "design_capacity": 100,
        "cell_count": 16,
    }
    await rig.act("restore_settings", created=first["created"])
    assert pair[0].memory[110] == 5


async def test_a_restore_keeps_what_it_overwrites_and_that_is_never_the_default(rig, pair):
    await rig.act("backup_settings")
    pair[0].memory[110] = 9
    await rig.act("restore_settings")
    assert await rig.act("restore_settings") == {"changes": []}
    kinds = [each["kind"] for each in await listed(rig)]
    assert kinds == ["before_restore", "before_first_write", "manual"]
    await rig.act("restore_settings", backup="before_restore")
    assert pair[0].memory[110] == 9


async def test_automatic_backups_are_bounded_and_the_first_stays(rig):
    pack = steady("renogy")
    await rig.start(pack, options=WRITES)
    await rig.enable("factory_reset")
    for n in range(15):
        pack.memory[5205] = 400 + 10 * (n % 10) + n // 10
        await rig.press("factory_reset")
    for _ in range(2):
        await rig.press("factory_reset")
    backups = await listed(rig)
    held = [each["settings"]["charge_overtemperature_alarm"] for each in backups]
    assert (len(held), held[:2], held[-1]) == (11, [50, 44.1], 40)
    assert len({each["created"] for each in backups}) == 11
    await rig.act("restore_settings", created=backups[-1]["created"])
    assert pack.memory[5205] == 400


async def test_created_as_people_and_yaml_give_it(rig, pair):
    time = datetime.fromisoformat((await rig.act("backup_settings"))["created"])
    for created in (time, f" {time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}", f"{time:%Y-%m-%d %X}"):
        assert await rig.act("restore_settings", created=created) == {"changes": []}
    for data, key in (
        ({"created": "yesterday"}, "bad_time"),
        ({"created": "2001-01-01"}, "no_backup"),
        ({"created": time, "backup": "before_restore"}, "no_backup"),
        ({"created": time, "settings": {"sleep_delay": 9}}, "no_settings_given"),
    ):
        with refused(key):
            await rig.act("restore_settings", **data)


@pytest.mark.parametrize("read_by", ["a backup", "polling"])
async def test_what_this_pack_has_held_can_be_restored_to_it_and_to_no_other(rig, pair, read_by):
    # With the vendor's tool: higher currents, a long delay, and a release above its protection.
    odd = {80: 180, 82: 250, 83: 200, 66: 3750, 109: 3300}
    usual = dict(pair[0].memory)
    pair[0].memory |= odd
    await (rig.act("backup_settings") if read_by == "a backup" else rig.wait(310))
    settings = PROTOCOLS["pace"].read_settings(pair[0].memory)
    pair[0].memory = dict(usual)
    await rig.reload()
    with refused("out_of_limits"):
        await rig.act("restore_settings", 1, settings=settings)
    with refused("out_of_limits"):
        await rig.set("discharge_overcurrent_fast_protection", 249)
    await rig.act("restore_settings", settings=settings)
    assert (pair[0].memory, pair[1].writes) == (usual | odd, [])
