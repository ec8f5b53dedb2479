"""What the card asks of the server, which makes every check itself."""

import asyncio
import base64
import json
from types import SimpleNamespace

import pytest

from homeassistant.core import Context
from homeassistant.exceptions import Unauthorized
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM
from tests.rig import GATEWAY, WRITES, refused, steady


async def ask(rig, command, pack=0, *, admin=True, **data):
    """Send a command as a connection would, without a socket that needs the real clock."""
    handler, schema = rig.hass.data["websocket_api"][kind := f"rs485_bms/{command}"]
    done = rig.hass.loop.create_future()
    connection = SimpleNamespace(
        user=SimpleNamespace(is_admin=admin),
        context=lambda _: Context(),
        send_result=lambda _, result: done.set_result(json.loads(json.dumps(result))),
        async_handle_exception=lambda _, err: done.set_exception(err),
    )
    message = {"id": 1, "type": kind, "device_id": rig.device(pack).id, **data}
    handler(rig.hass, connection, schema(message))
    return await done


def upload(content):
    return base64.b64encode(content).decode()


@pytest.fixture
async def pack(rig):
    await rig.start(pack := steady("pace"), steady("pace", 2), steady("smg_bms", 3), options=WRITES)
    return pack


async def test_a_review_writes_nothing_and_apply_only_the_differences(rig, pack):
    shown = (await ask(rig, "settings"))["settings"]
    assert (len(shown), shown["cell_overvoltage_protection"]["value"]) == (55, 3.7)
    draft = {
        "cell_overvoltage_alarm": " 3550 mV",
        "cell_overvoltage_protection": "3,58",
        "sleep_delay": "5",
    }
    review = await ask(rig, "review", draft=draft)
    assert (review["refusals"], pack.writes) == ({}, [])
    assert await ask(rig, "apply", changes=review["changes"]) == {
        "held": {"cell_overvoltage_alarm": 3.55, "cell_overvoltage_protection": 3.58}
    }
    assert pack.writes == [(16, 64, (3550,)), (16, 65, (3580,))]
    kinds = {each["kind"] for each in (await ask(rig, "backups"))["backups"]}
    assert kinds == {"before_first_write", "before_restore"}


async def test_each_refusal_names_its_field(rig, pack):
    draft = {
        "cell_overvoltage_protection": "4.4",
        "sleep_delay": "soon",
        "balance_start_delta": "0.04",
    }
    review = await ask(rig, "review", draft=draft)
    assert review["refusals"].keys() == {"cell_overvoltage_protection", "sleep_delay"}
    assert "3.9 V" in review["refusals"]["cell_overvoltage_protection"]
    review = await ask(rig, "review", draft={"cell_overvoltage_protection": "3.55"})
    assert "Cell overvoltage alarm" in review["refusals"]["cell_overvoltage_protection"]
    assert "nonsense" in (await ask(rig, "review", draft={"nonsense": "1"}))["error"]


async def test_apply_makes_the_checks_again(rig, pack):
    change = {"key": "cell_overvoltage_protection", "old": 3.7, "new": 4.4}
    assert "3.9 V" in (await ask(rig, "apply", changes=[change]))["error"]
    pack.memory[65] = 3680
    result = await ask(rig, "apply", changes=[change | {"new": 3.65}])
    assert ("review" in result["error"].lower(), result["held"]) == (True, {change["key"]: 3.68})
    rig.swap()
    assert "Another pack" in (await ask(rig, "apply", changes=[change | {"new": 3.65}]))["error"]
    assert [device.writes for device in rig.wire.devices] == [[], [], []]


async def test_a_write_that_fails_halfway_says_what_the_pack_holds(rig, pack):
    draft = {"cell_overvoltage_alarm": "3.55", "sleep_delay": "9", "low_soc_alarm": "7"}
    changes = (await ask(rig, "review", draft=draft))["changes"]
    pack.clamps = {110: 6}
    result = await ask(rig, "apply", changes=changes)
    assert "6 min" in result["error"]
    assert result["held"] == {
        "cell_overvoltage_alarm": pack.memory[64] / 1000,
        "sleep_delay": 6,
        "low_soc_alarm": pack.memory[112],
    }


async def test_what_a_pack_holds_is_told_only_once_its_writes_have_ended(rig, pack):
    draft = {"cell_overvoltage_alarm": "3.55", "sleep_delay": "9", "low_soc_alarm": "7"}
    changes = (await ask(rig, "review", draft=draft))["changes"]
    applying = asyncio.create_task(ask(rig, "apply", changes=changes))
    while not pack.writes:
        await rig.wait(0.05)
    assert len(pack.writes) < 3
    held = (await ask(rig, "held"))["held"]
    assert [held[key] for key in draft] == [3.55, 9, 7]
    await applying
    pack.memory[110] = 6
    assert (await ask(rig, "held"))["held"]["sleep_delay"] == 6
    pack.asleep = True
    result = await ask(rig, "held")
    assert (result["held"], "answer" in result["error"]) == ({}, True)


async def test_a_review_finds_differences_that_the_shown_values_hide(rig, pack):
    saved = (await ask(rig, "back_up"))["settings"]
    pack.memory[65] = 3850
    assert rig.value("cell_overvoltage_protection") == 3.7
    review = await ask(rig, "review", draft=saved)
    assert review["changes"] == [{"key": "cell_overvoltage_protection", "old": 3.85, "new": 3.7}]
    assert len(review["unchanged"]) == 54
    applied = await ask(rig, "apply", changes=review["changes"], unchanged=review["unchanged"])
    assert (applied, pack.writes) == ({"held": saved}, [(16, 65, (3700,))])


@pytest.mark.parametrize("delay", [5, 9])
async def test_apply_notices_a_change_to_what_was_equal_at_the_review(rig, pack, delay):
    saved = (await ask(rig, "back_up"))["settings"]
    review = await ask(rig, "review", draft=saved | {"sleep_delay": delay})
    pack.memory[65] = 3850
    result = await ask(rig, "apply", changes=review["changes"], unchanged=review["unchanged"])
    assert "Cell overvoltage protection has changed since the review" in result["error"]
    assert (result["held"]["cell_overvoltage_protection"], pack.writes) == (3.85, [])


async def test_a_failed_apply_tells_no_value_that_it_has_not_read(rig, pack):
    pack.memory[110], pack.asleep = 7, True
    result = await ask(rig, "apply", changes=[{"key": "sleep_delay", "old": 5, "new": 9}])
    assert result == {"error": "The pack does not answer.", "held": {"sleep_delay": None}}


async def test_what_is_left_out_follows_from_the_fresh_read(rig, pack):
    backup = await ask(rig, "back_up")
    draft = backup["settings"] | {"low_soc_alarm": 9}
    pack.pinned = {112: 0xFFFF}
    review = await ask(rig, "review", draft=draft, leave_out=True)
    assert (review["left_out"], review["changes"], review["refusals"]) == (
        ["low_soc_alarm"],
        [],
        {},
    )
    assert (await ask(rig, "review", draft=draft))["refusals"].keys() == {"low_soc_alarm"}
    compared = await ask(rig, "compare", created=backup["created"])
    assert compared == {"differences": {}, "left_out": ["low_soc_alarm"]}
    partial = await rig.act("backup_settings")
    assert partial["left_out"] == (await ask(rig, "back_up"))["left_out"] == ["low_soc_alarm"]
    pack.pinned = {}
    review = await ask(rig, "review", draft=draft, leave_out=True)
    assert (review["left_out"], [each["new"] for each in review["changes"]]) == ([], [9])
    compared = await ask(rig, "compare", created=partial["created"])
    assert compared["differences"] == {"low_soc_alarm": [None, backup["settings"]["low_soc_alarm"]]}


async def test_a_review_leaves_out_a_read_only_setting_only_if_it_differs(rig):
    await rig.start(steady("pace_ascii"), options=WRITES, wait=30)
    draft = (await ask(rig, "back_up"))["settings"] | {"charge_overcurrent_fast_protection": 120}
    review = await ask(rig, "review", draft=draft, leave_out=True)
    assert (review["left_out"], review["refusals"]) == (["charge_overcurrent_fast_protection"], {})


async def test_compare_reads_afresh_for_any_user_and_without_allow_writes(rig):
    await rig.start(pack := steady("pace"))
    created = (await ask(rig, "back_up"))["created"]
    assert await ask(rig, "compare", created=created) == {"differences": {}, "left_out": []}
    pack.memory[65] = 3850
    compared = await ask(rig, "compare", created=created, admin=False)
    assert compared["differences"] == {"cell_overvoltage_protection": [3.7, 3.85]}
    pack.asleep = True
    assert await ask(rig, "compare", created=created) == {"error": "The pack does not answer."}
    pack.asleep = False
    listening = {**rig.entry.data, "listen_only": True}
    rig.hass.config_entries.async_update_entry(rig.entry, data=listening)
    await rig.reload()
    assert "Listen only" in (await ask(rig, "compare", created=created))["error"]


async def test_nothing_is_concluded_from_a_gateway_s_cache(rig):
    await rig.start(steady("pace"), port=GATEWAY, options=WRITES)
    created = (await ask(rig, "back_up"))["created"]
    rig.port.habits.repeats = 10
    await rig.reload()
    await rig.until(lambda: "caching_gateway" in rig.issues(), 600)
    for command, data in (("compare", {"created": created}), ("held", {}), ("back_up", {})):
        assert "from its cache" in (await ask(rig, command, **data))["error"]
    with refused("caching_gateway_read"):
        await rig.act("backup_settings")
    with refused("caching_gateway_read"):
        await rig.act("restore_settings", dry_run=True)


async def test_a_review_tells_what_it_has_rounded(rig):
    await rig.start(steady("renogy", 48), options=WRITES)
    held = rig.value("cell_undervoltage_protection")
    draft = {
        "cell_overvoltage_alarm": "3.55",
        "cell_undervoltage_protection": f"{held - 0.09:.2f}",
        "charge_overcurrent_alarm": "48300 mA",
    }
    review = await ask(rig, "review", draft=draft)
    assert review["rounded"] == {
        "cell_overvoltage_alarm": 3.5,
        "cell_undervoltage_protection": held,
    }
    assert {each["key"]: each["new"] for each in review["changes"]} == {
        "cell_overvoltage_alarm": 3.5,
        "charge_overcurrent_alarm": 48.3,
    }


async def test_a_file_is_rounded_only_by_the_review(rig, pack):
    backup = await ask(rig, "back_up")
    backup["settings"]["cell_overvoltage_alarm"] = 3.5559
    opened = await ask(rig, "open_file", content=upload(json.dumps(backup).encode()))
    assert opened["settings"]["cell_overvoltage_alarm"] == 3.5559


async def test_temperatures_are_typed_and_refused_in_the_users_unit(rig, pack):
    rig.hass.config.units = US_CUSTOMARY_SYSTEM
    key = "charge_overtemperature_protection"
    for typed in ("129.2", "129,2 °F", "54 °C"):
        [change] = (await ask(rig, "review", draft={key: typed}))["changes"]
        assert change["new"] == 54
    refusal = (await ask(rig, "review", draft={key: "200"}))["refusals"][key]
    assert ("140 °F" in refusal, "°C" in refusal) == (True, False)


async def test_refusals_come_in_the_users_language(rig, pack):
    draft = {"cell_overvoltage_protection": "4.4"}
    for language, word in (("de", "Zellüberspannung"), ("uk", "комірки"), ("xx", "Cell over")):
        [refusal] = (await ask(rig, "review", draft=draft, language=language))["refusals"].values()
        assert word in refusal


@pytest.mark.parametrize(
    ("command", "data"),
    [
        ("review", {"draft": {"sleep_delay": "9"}}),
        ("apply", {"changes": [{"key": "sleep_delay", "old": 5, "new": 9}]}),
        ("held", {}),
        ("back_up", {}),
        ("open_file", {"content": ""}),
    ],
)
async def test_only_an_administrator_may_do_more_than_look(rig, pack, command, data):
    assert "administrator" in (await ask(rig, "settings", admin=False))["locked"]
    with pytest.raises(Unauthorized):
        await ask(rig, command, admin=False, **data)
    assert (pack.writes, await ask(rig, "backups", admin=False)) == ([], {"backups": []})


@pytest.mark.parametrize(
    ("entry", "why"), [({}, "options"), ({"options": WRITES, "listen_only": True}, "Listen only")]
)
async def test_a_bus_that_may_not_write(rig, entry, why):
    await rig.start(pack := steady("pace"), **entry)
    assert why in (await ask(rig, "settings"))["locked"]
    result = await ask(rig, "apply", changes=[{"key": "sleep_delay", "old": 5, "new": 9}])
    assert (why in result["error"], pack.writes) == (True, [])


async def test_a_pack_without_settings_and_a_bus_that_is_not_running(rig, pack):
    result = await ask(rig, "settings", 2)
    assert (result["settings"], "SMG" in result["why_none"]) == ({}, True)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    assert (await ask(rig, "settings")).keys() == {"error"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
async def test_a_backup_that_notepad_has_saved_reads_the_same(rig, pack, encoding):
    backup = await ask(rig, "back_up")
    fingerprint = {name: str(value) for name, value in backup["pack"].items()}
    text = json.dumps(backup | {"note": "Größe", "pack": fingerprint}, indent=2, ensure_ascii=False)
    content = text.replace("\n", "\r\n").encode(encoding)
    expected = {"settings": backup["settings"]}
    assert await ask(rig, "open_file", content=upload(content)) == expected
    assert await ask(rig, "open_backup", created=backup["created"]) == expected


@pytest.mark.parametrize("recase", [str.upper, str.lower, str.title])
async def test_a_backup_file_in_another_letter_case_reads_the_same(rig, pack, recase):
    backup = await ask(rig, "back_up")
    opened = await ask(rig, "open_file", content=upload(recase(json.dumps(backup)).encode()))
    assert opened == {"settings": backup["settings"]}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text + " " * 70_000, "64 kB"),
        (lambda text: text[:-5], "JSON"),
        (lambda text: "", "JSON"),
        (lambda text: "[" * 60_000, "backup"),
        (lambda text: "[1]", "backup"),
        (lambda text: text.replace('"settings"', '"other"'), "backup"),
        (
            lambda text: text.replace('"sleep_delay"', '"sleep_delay": 9, "sleep_delay"'),
            "sleep_delay",
        ),
        (lambda text: text.replace('"sleep_delay": 5', '"sleep_delay": NaN, "x": 5'), "x"),
        (lambda text: text.replace("PACK240700001", "PACK240700002"), "another pack"),
        (lambda text: text.replace('_serial": "PACK24', '_Serial": "PACK25'), "another pack"),
        (lambda text: text.replace('"pack"', '"Pack"').replace("PACK24", "PACK25"), "another pack"),
        (lambda text: text.replace('"protocol": "pace"', '"Protocol": "renogy"'), "Renogy"),
        (
            lambda text: text.replace('"sleep_delay"', '"Sleep_Delay": 9, "sleep_delay"'),
            '"sleep_delay" more than once',
        ),
        (lambda text: text.replace('"design_capacity": 1', '"design_capacity": 2'), "has 200"),
        (lambda text: text.replace('"design_capacity": 100.0', '"design_capacity": []'), "has []"),
        (lambda text: text.replace('"pace"', '"renogy"'), "Renogy"),
    ],
)
async def test_a_file_that_is_no_backup_of_this_pack(rig, pack, spoil, words):
    text = spoil(json.dumps(await ask(rig, "back_up")))
    assert words in (await ask(rig, "open_file", content=upload(text.encode())))["error"]
    assert pack.writes == []
