"""Changing one setting."""

import asyncio
from itertools import permutations
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.settings.limits import Limits
from homeassistant.const import EVENT_LOGBOOK_ENTRY
from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM
from simulator.faults import Faults
from simulator.frames import row
from simulator.talkers import Inverter
from tests.rig import WRITES, refused, steady

UNLOCK, LOCK = (0x10, 5224, (0xA5A5,)), (0x10, 5224, (0x5A5A,))


@pytest.fixture
async def pace(rig):
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    return pack


def limits(rig, key):
    attributes = rig.state(key).attributes
    return attributes["min"], attributes["max"]


@pytest.mark.parametrize(
    ("kind", "newer", "count"),
    [("pace", False, 55), ("ztt", False, 55), ("renogy", False, 22), ("renogy", True, 24)],
)
async def test_every_setting_is_a_number_with_a_register_of_its_own(rig, kind, newer, count):
    pack = steady(kind)
    pack.memory |= row(5226, [1, 2, 100, 100]) if newer else {}
    await rig.start(pack, options=WRITES)
    numbers = {key: each for key, each in rig.entities().items() if each.domain == "number"}
    assert len(numbers) == count
    for key, entity in numbers.items():
        assert (entity.entity_category, entity.disabled) == ("config", False)
        step, (low, _) = rig.state(key).attributes["step"], limits(rig, key)
        old = rig.value(key)
        new = round(old - step if old - step >= low else old + step, 3)
        await rig.set(key, new)
        assert rig.value(key) == new
    expected = range(60, 115) if count == 55 else [*range(5200, 5222), 5228, 5229][:count]
    assert rig.issues() == {}
    assert sorted(start for _, start, _ in pack.writes) == list(expected)


@pytest.mark.parametrize(
    ("kind", "key", "value", "register", "word"),
    [
        ("pace", "cell_overvoltage_delay", 2.3, 67, 23),
        ("pace", "discharge_undertemperature_alarm", -4.1, 93, 0x10000 - 41),
        ("pace", "cell_overvoltage_protection", 3.6549, 65, 3654),
        ("pace", "pack_overvoltage_protection", 58.9, 61, 58900),
        ("pace", "discharge_overcurrent_fast_delay", 0.3, 83, 12),
        ("pace", "charge_overcurrent_fast_protection", 120, 113, 120),
        ("pace", "short_circuit_delay", 440, 111, 17),
        ("pace", "full_charge_current", 1.5, 108, 1500),
        ("renogy", "cell_undervoltage_protection", 2.66, 5203, 27),
        ("renogy", "charge_overcurrent_alarm", 58.3, 5210, 5830),
        ("renogy", "discharge_overcurrent_alarm", 100, 5221, 0x10000 - 10000),
    ],
)
async def test_values_are_rounded_to_the_step(rig, kind, key, value, register, word):
    pack = steady(kind)
    await rig.start(pack, options=WRITES)
    await rig.set(key, value)
    assert pack.writes == [(0x10, register, (word,))]


async def test_fahrenheit(rig):
    rig.hass.config.units = US_CUSTOMARY_SYSTEM
    pack = steady("pace")
    await rig.start(pack, options=WRITES)
    await rig.set("charge_overtemperature_alarm", 113)
    assert pack.writes == [(0x10, 84, (450,))]


async def test_settings_follow_the_live_values_and_then_come_every_five_minutes(rig, pace):
    assert rig.wire.heard[0].frame[2:6] == b"\x00\x00\x00\x25"
    pace.memory[65] = 3650
    await rig.wait(270)
    assert rig.value("cell_overvoltage_protection") == 3.7
    await rig.wait(30)
    assert rig.value("cell_overvoltage_protection") == 3.65


async def test_a_setting_that_cannot_be_read_is_unavailable(rig, pace):
    pace.pinned = {65: 0xFFFF} | row(102, [0xFFFF] * 3)
    await rig.wait(300)
    assert rig.value("cell_overvoltage_protection") == "unavailable"
    assert rig.value("ambient_undertemperature_alarm") == "unavailable"
    with refused("setting_unreadable", "Cell overvoltage protection"):
        await rig.set("cell_overvoltage_alarm", 3.8)
    pace.missing = set(range(60, 115))
    await rig.wait(300)
    assert rig.value("sleep_delay") == "unavailable"


async def test_writes_are_off_by_default(rig):
    pack = steady("pace")
    await rig.start(pack)
    assert rig.value("cell_overvoltage_protection") == 3.7
    with refused("writes_off", "Allow writes"):
        await rig.set("cell_overvoltage_protection", 3.65)
    assert pack.writes == []


@pytest.mark.parametrize(
    ("chemistry", "cells", "key", "expected"),
    [
        ("lfp", 16, "cell_overvoltage_protection", (3.4, 3.9)),
        ("lfp", 16, "cell_overvoltage_release", (3.25, 3.9)),
        ("lfp", 16, "cell_undervoltage_protection", (2.0, 3.15)),
        ("lfp", 16, "pack_undervoltage_release", (32, 52.8)),
        ("lfp", 16, "pack_overvoltage_protection", (54.4, 62.4)),
        ("lfp", 8, "full_charge_voltage", (27, 29.6)),
        ("lfp", 16, "sleep_cell_voltage", (2, 3.2)),
        ("lfp", 16, "balance_start_voltage", (3.35, 3.65)),
        ("lfp", 16, "balance_start_delta", (0.02, 0.1)),
        ("lfp", 16, "charge_undertemperature_protection", (-5, 15)),
        ("lfp", 16, "charge_overtemperature_protection", (35, 60)),
        ("lfp", 16, "discharge_overtemperature_protection", (35, 70)),
        ("lfp", 16, "mosfet_overtemperature_protection", (45, 110)),
        ("lfp", 16, "ambient_overtemperature_protection", (35, 70)),
        ("lfp", 16, "charge_overcurrent_protection", (1, 110)),
        ("lfp", 16, "discharge_overcurrent_alarm", (1, 110)),
        ("lfp", 16, "charge_overcurrent_fast_protection", (1, 150)),
        ("lfp", 16, "cell_overvoltage_delay", (0.1, 10)),
        ("lfp", 16, "discharge_overcurrent_fast_delay", (0.025, 2)),
        ("nmc", 13, "cell_overvoltage_protection", (3.9, 4.25)),
        ("nmc", 14, "cell_undervoltage_protection", (2.7, 3.5)),
        ("nmc", 14, "pack_overvoltage_protection", (54.6, 59.5)),
    ],
)
async def test_limits(rig, chemistry, cells, key, expected):
    pack = steady("pace", cell_count=cells, chemistry=chemistry)
    await rig.start(pack, options=WRITES)
    assert limits(rig, key) == expected
    with pytest.raises(ServiceValidationError):
        await rig.set(key, expected[1] + 0.1)
    with refused("not_a_number"):
        await rig.set(key, "nan")
    assert pack.writes == []


async def test_the_current_limit_is_that_of_the_first_sight(rig, pace):
    pace.memory[82] = 280
    await rig.reload()
    assert rig.value("discharge_overcurrent_fast_protection") == 280
    assert limits(rig, "discharge_overcurrent_fast_protection") == (1, 150)


@pytest.mark.parametrize("came_with_it", [True, False])
@pytest.mark.parametrize(
    ("key", "register", "high"),
    [
        ("mosfet_overtemperature_protection", 97, 118),
        ("ambient_overtemperature_protection", 100, 85),
    ],
)
async def test_a_hotter_limit_can_be_kept_tightened_and_gone_back_to(
    rig, key, register, high, came_with_it
):
    pack = steady("pace")
    pack.memory |= {register: 10 * high} if came_with_it else {}
    await rig.start(pack, options=WRITES)
    pack.memory[register] = 10 * high
    await rig.wait(300)
    await rig.set(key, high)
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={key: high + 1})
    for value in (high - 3, high):
        await rig.set(key, value)
    assert pack.writes == [(0x10, register, (10 * high - 30,)), (0x10, register, (10 * high,))]


async def test_a_backup_from_when_the_limits_were_wider_can_be_restored(rig):
    key = "ambient_overtemperature_protection"
    with patch.object(Limits, "range", lambda _, setting: setting.bounds):
        await rig.start(pack := steady("pace"), options=WRITES)
        await rig.set(key, 85)
        await rig.act("backup_settings")
        await rig.set(key, 70)
    await rig.reload()
    with refused("out_of_limits", "70 °C"):
        await rig.set(key, 80)
    await rig.act("restore_settings", backup="manual")
    assert pack.memory[100] == 850


async def test_a_first_value_beyond_the_limits_can_be_written_back(rig):
    pack = steady("pace")
    pack.memory[65] = 4100
    await rig.start(pack, options=WRITES)
    await rig.set("cell_overvoltage_protection", 3.7)
    await rig.reload()
    with refused("out_of_limits", "3.9 V", "4 V"):
        await rig.set("cell_overvoltage_protection", 4.0)
    await rig.set("cell_overvoltage_protection", 4.1)
    assert pack.memory[65] == 4100


@pytest.mark.parametrize(
    ("key", "value", "error", "words"),
    [
        ("cell_overvoltage_alarm", 3.75, "must_be_lower", ("3.75 V", "3.7 V")),
        ("cell_overvoltage_release", 3.7, "must_be_lower", ("Cell overvoltage protection",)),
        ("cell_overvoltage_protection", 3.5, "must_be_higher", ("3.5 V", "3.6 V")),
        ("cell_undervoltage_alarm", 2.4, "must_be_higher", ("2.4 V", "2.5 V")),
        ("discharge_overcurrent_fast_delay", 1.5, "must_be_lower", ("1.5 s", "1 s")),
        ("charge_overcurrent_delay", 0.1, "must_be_higher", ("0.1 s", "0.2 s")),
        ("charge_undertemperature_protection", 5, "must_be_lower", ("5 °C", "2 °C")),
        ("charge_overcurrent_fast_protection", 100, "must_be_higher", ("100 A", "110 A")),
    ],
)
async def test_the_order_is_kept(rig, pace, key, value, error, words):
    with refused(error, *words):
        await rig.set(key, value)
    assert pace.writes == []


async def test_a_release_may_lie_on_either_side_of_its_alarm(rig, pace):
    for value in (3.6, 3.65):
        await rig.set("cell_overvoltage_release", value)
    assert pace.memory[66] == 3650


async def test_neighbours_are_read_afresh(rig, pace):
    pace.memory[65] = 3610
    with refused("must_be_lower", "3.61 V"):
        await rig.set("cell_overvoltage_alarm", 3.65)
    assert rig.value("cell_overvoltage_protection") == 3.61


async def test_a_number_is_written_even_if_its_state_shows_that_value(rig, pace):
    pace.memory[65] = 3850
    await rig.set("cell_overvoltage_protection", rig.value("cell_overvoltage_protection"))
    assert pace.writes == [(16, 65, (3700,))]


async def test_a_neighbour_that_was_unreadable_is_asked_for_again(rig, pace):
    pace.pinned = {113: 0xFFFF}
    await rig.act("backup_settings")
    pace.pinned = {}
    await rig.set("charge_overcurrent_protection", 105)
    assert rig.value("charge_overcurrent_fast_protection") == pace.memory[113]


async def test_settings_that_are_out_of_order_can_be_put_right(rig, pace):
    pace.memory |= {64: 3850, 65: 3500, 66: 3800}
    with refused("must_be_lower"):
        await rig.set("cell_overvoltage_alarm", 3.9)
    await rig.set("cell_overvoltage_protection", 3.65)
    await rig.set("cell_overvoltage_alarm", 3.6)
    await rig.set("cell_overvoltage_release", 3.4)
    assert [pace.memory[at] for at in (64, 65, 66)] == [3600, 3650, 3400]


async def test_a_discharge_limit_that_reads_back_negative(rig, pace):
    store = pace.store
    pace.store = lambda start, words: store(start, [-words[0] & 0xFFFF])
    await rig.set("discharge_overcurrent_alarm", 100)
    assert (pace.writes, rig.value("discharge_overcurrent_alarm")) == ([(0x10, 79, (100,))], 100)


async def test_a_write_is_in_the_logbook_under_its_user(rig, pace, hass_admin_user):
    events = []
    rig.hass.bus.async_listen(EVENT_LOGBOOK_ENTRY, events.append)
    entity_id, context = rig.entity_id("cell_overvoltage_alarm"), Context(hass_admin_user.id)
    for _ in range(2):
        data = {"entity_id": entity_id, "value": 3.55}
        await rig.hass.services.async_call("number", "set_value", data, True, context)
    await rig.wait(1)
    [event] = events
    assert event.data["message"] == "had Cell overvoltage alarm changed from 3.6 V to 3.55 V"
    assert (event.data["entity_id"], event.context.user_id) == (entity_id, hass_admin_user.id)


async def test_a_late_reply_from_before_a_write_does_not_hide_it(rig, pace):
    read = pace.read

    def late_once(start, count, now):
        if start == 60:
            pace.latency, pace.read = 0.42, read
            rig.wire.after(0, lambda: setattr(pace, "latency", 0.02))
        return read(start, count, now)

    pace.read = late_once
    await rig.until(lambda: pace.read == read, 310)
    await rig.set("cell_overvoltage_alarm", 3.55)
    await rig.wait(5)
    assert rig.value("cell_overvoltage_alarm") == 3.55


async def test_a_write_that_is_acknowledged_and_dropped(rig, pace):
    pace.drops_writes, lines = True, rig.watch(EVENT_LOGBOOK_ENTRY)
    with refused("not_held", "3.55 V", "3.6 V"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    assert (rig.value("cell_overvoltage_alarm"), lines) == (3.6, [])


async def test_a_write_that_is_clamped(rig, pace):
    pace.clamps, lines = {65: 3750}, rig.watch(EVENT_LOGBOOK_ENTRY)
    with refused("not_held", "3.8 V", "3.75 V"):
        await rig.set("cell_overvoltage_protection", 3.8)
    assert rig.value("cell_overvoltage_protection") == 3.75
    assert "from 3.7 V to 3.75 V" in lines[0]["message"]


async def test_a_write_that_is_refused(rig, pace):
    registers = pace.registers(0)
    pace.live = lambda _: registers
    del pace.memory[64]
    with refused("refused", "02"):
        await rig.set("cell_overvoltage_alarm", 3.55)


async def test_a_pack_that_falls_silent_after_the_write(rig, pace):
    pace.writes_left, lines = 0, rig.watch(EVENT_LOGBOOK_ENTRY)
    with refused("unconfirmed"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    assert rig.value("cell_overvoltage_alarm") == "unavailable"
    assert "did not confirm" in lines[0]["message"]
    pace.asleep = False
    await rig.wait(20)
    assert rig.value("cell_overvoltage_alarm") == 3.6


async def test_a_pack_or_port_that_has_just_gone(rig, pace):
    pace.asleep = True
    with refused("no_answer"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    await rig.wait(30)
    with refused("no_answer"):
        await rig.act("restore_settings", settings={"sleep_delay": 9})
    pace.asleep = False
    await rig.wait(40)
    rig.port.unplug()
    await rig.wait(0)
    with refused("port_closed"):
        await rig.set("cell_overvoltage_alarm", 3.55)


@pytest.mark.parametrize(
    "faults", [Faults(lost=2), Faults(late=3), Faults(echo="alone", flipped=3)]
)
async def test_a_write_on_a_bad_line(rig, pace, faults):
    rig.wire.faults = faults
    for millivolts in range(3550, 3556):
        await rig.set("cell_overvoltage_alarm", millivolts / 1000)
        assert pace.memory[64] == millivolts
    assert {start for _, start, _ in pace.writes} == {64}


@pytest.mark.parametrize("manner", ["refuse", "ignore"])
async def test_renogy_is_unlocked_only_if_need_be_and_locked_again(rig, manner):
    pack = steady("renogy")
    pack.while_locked = manner
    await rig.start(pack, options=WRITES)
    await rig.set("cell_overvoltage_alarm", 3.5)
    write = (0x10, 5201, (35,))
    assert pack.writes == [write, UNLOCK, write, LOCK]
    pack.drops_writes = True
    with refused("not_held"):
        await rig.set("cell_overvoltage_alarm", 3.4)
    assert pack.writes[-1] == LOCK


async def test_renogy_is_locked_again_when_the_bus_is_unloaded_meanwhile(rig):
    pack = steady("renogy")
    pack.while_locked, pack.latency = "ignore", 0.15
    await rig.start(pack, options=WRITES)
    write = asyncio.create_task(rig.set("cell_overvoltage_alarm", 3.5))
    await rig.until(lambda: not pack.locked, 5)
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    await write
    assert pack.locked


async def test_renogy_that_falls_silent_while_unlocked(rig):
    pack = steady("renogy")
    pack.while_locked, pack.writes_left = "ignore", 2
    await rig.start(pack, options=WRITES)
    with refused("left_unlocked"):
        await rig.set("cell_overvoltage_alarm", 3.5)
    writes = [heard.frame for heard in rig.wire.heard if heard.frame[1] == 0x10]
    assert writes[-1][7:9] == b"\x5a\x5a"


@pytest.mark.parametrize("echo", [None, "alone"])
async def test_renogy_that_knows_only_function_06(rig, echo):
    pack = steady("renogy")
    pack.knows_0x10 = False
    await rig.start(pack, options=WRITES, faults=Faults(echo=echo))
    await rig.set("cell_overvoltage_alarm", 3.5)
    assert pack.writes == [(0x10, 5201, (35,)), (0x06, 5201, (35,))]


@pytest.mark.parametrize("interval", [5, 600])
async def test_a_pack_that_fails_the_map_check_is_not_written_to(rig, interval):
    pack = steady("pace")
    await rig.start(pack, options=WRITES | {"scan_interval": interval})
    pack.pinned = {20: 100, 25: 100}
    await rig.wait(11)
    with refused("map_unverified", "PACE"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    assert pack.writes == []


@pytest.mark.parametrize(("kind", "address"), [("pace", 0), ("renogy", 255)])
async def test_a_broadcast_address_is_not_written_to(rig, kind, address):
    pack = steady(kind, address)
    await rig.start(pack, options=WRITES)
    with refused("broadcast_address", str(address)):
        await rig.set("cell_overvoltage_alarm", 3.5)
    assert pack.writes == []


async def test_a_listener_shows_overheard_settings_and_writes_none(rig):
    await rig.start(steady("pace"), options=WRITES, listen_only=True, wait=0)
    Inverter(rig.wire, [(1, 0, 37), (1, 60, 55)])
    await rig.wait(5)
    with refused("listen_only"):
        await rig.set("cell_overvoltage_alarm", 3.55)
    assert (rig.value("cell_overvoltage_alarm"), rig.wire.bytes_received) == (3.6, 0)


async def test_a_change_takes_under_a_second_of_wire_time_among_16_packs(rig, clock):
    packs = [steady("pace", at) for at in range(1, 17)]
    await rig.start(*packs, options=WRITES | {"scan_interval": 1}, wait=400)
    for n in range(16):
        began = clock()
        await rig.set("cell_overvoltage_alarm", 3.55, n)
        assert clock() - began < 1
        await rig.wait(1.03)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("pace", "sleep_cell_voltage", 3.8),
        ("pace", "full_charge_voltage", 35),
        ("pace", "discharge_overcurrent_protection", 150),
        ("pace", "charge_overcurrent_protection", 111),
        ("pace", "cell_undervoltage_alarm", 3.35),
        ("pace", "discharge_undertemperature_alarm", 25),
        ("pace", "cell_overvoltage_delay", 25),
        ("renogy", "charge_overcurrent_protection", 120),
        ("renogy", "discharge_overcurrent_protection", 131),
        ("renogy", "cell_overvoltage_alarm", 3.2),
    ],
)
async def test_harmful_values_that_the_register_would_take(rig, kind, key, value):
    pack = steady(kind)
    await rig.start(pack, options=WRITES)
    with refused("out_of_limits"):
        await rig.act("restore_settings", settings={key: value})
    assert pack.writes == []


@pytest.mark.parametrize("order", list(permutations(range(3))))
async def test_a_scene_is_checked_and_ordered_as_one(rig, pace, order):
    wanted = [
        ("cell_overvoltage_protection", 3.55),
        ("cell_overvoltage_alarm", 3.5),
        ("cell_overvoltage_release", 3.35),
    ]
    await rig.scene(**dict(wanted[n] for n in order))
    starts = [start for _, start, _ in pace.writes]
    assert [pace.memory[at] for at in (65, 64, 66)] == [3550, 3500, 3350]
    assert starts.index(64) < starts.index(65)


async def test_a_scene_that_is_invalid_as_a_whole_writes_nothing(rig, pace):
    with refused("must_be_lower"):
        await rig.scene(
            sleep_delay=9, cell_overvoltage_alarm=3.68, cell_overvoltage_protection=3.65
        )
    assert pace.writes == []


async def test_two_values_for_one_setting_are_written_in_turn(rig, pace):
    await asyncio.gather(rig.set("sleep_delay", 8), rig.set("sleep_delay", 9))
    assert pace.writes == [(0x10, 110, (8,)), (0x10, 110, (9,))]


@pytest.mark.parametrize("keys", [["sleep_delay"], ["sleep_delay", "low_soc_alarm"]])
async def test_frequent_writes(rig, pace, keys):
    for n in range(20):
        assert n > 11 or rig.issues() == {}
        await rig.set(keys[n % len(keys)], 8 + n // len(keys) % 2)
    assert rig.issue("frequent_writes").translation_placeholders["pack"] == "Pack 1"
    await rig.wait(3700)
    assert rig.issues() == {}


async def test_writes_every_twenty_minutes_add_up_too(rig):
    await rig.start(steady("pace"), options=WRITES | {"scan_interval": 600})
    for n in range(52):
        assert rig.issues() == {}
        await rig.set("sleep_delay", 8 + n % 2)
        await rig.wait(1200)
    assert rig.issues().keys() == {"frequent_writes"}
