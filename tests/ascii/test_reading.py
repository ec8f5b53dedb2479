"""A bank through one RS232 jack, and overheard on the pack-to-pack line."""

from itertools import pairwise
import json

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.core import callback
from homeassistant.exceptions import HomeAssistantError
from simulator.faults import Faults, every_fault
from simulator.packs import Recording
from simulator.talkers import LinkMaster, Talker
from simulator.text_frames import text_frame
from tests.dialogs import text_of
from tests.rig import BUS, GATEWAY, PORT, steady
from tests.setup.flows import add_pack, error, finish, listed, offer, scan, submit, suggested
from tests.wire.test_faults import news


def bank(*numbers, battery=None, **quirks):
    packs = [steady("pace_ascii", n, soc=15 + n, **battery or {}) for n in numbers]
    for pack in packs:
        for name, value in quirks.items():
            setattr(pack, name, value)
    return packs


def socs(rig):
    return [rig.value("soc", n) for n in range(len(rig.entry.subentries))]


def commands(rig):
    return [heard.frame[7:9].decode() + heard.frame[13:15].decode() for heard in rig.wire.heard]


@pytest.mark.parametrize(
    ("port", "line", "limit"),
    [
        (PORT, {}, 10),
        (PORT, {"faults": Faults(echo="glued", strays=1)}, 10),
        (PORT, {"baudrate": 115200}, 120),
        (GATEWAY, {}, 12),
        (GATEWAY, {"delay": 1.6, "idle": 4, "faults": Faults(echo="alone")}, 30),
    ],
)
async def test_found_from_the_port_alone(rig, clock, port, line, limit):
    packs = bank(1, 2, 4, 5)
    rig.connect(*packs, port=port, **line)
    began = clock()
    step = await scan(rig, device=port)
    assert clock() - began <= limit
    assert listed(step)[0].startswith("1 (0x01) · PACE ASCII · P16S100A · 51.")
    assert "search_all" not in step["data_schema"].schema
    await finish(rig, step)
    # The settings take some twenty exchanges, for which the polls leave a third of the time.
    await rig.wait(90 + 60 * line.get("delay", 0))
    assert (socs(rig), rig.value("packs_online", BUS)) == ([16, 17, 19, 20], 4)
    assert (rig.value("sleep_delay"), packs[0].commands) == (5, [])


async def test_the_keys_are_those_of_modbus(rig):
    over_modbus, cabled = steady("pace"), steady("pace_ascii")
    for pack in (over_modbus, cabled):
        pack.pinned = {9: 0x8102, 10: 0x9040, 11: 0xDE11, 12: 0x0111}
    await rig.start(over_modbus, port="/dev/ttyModbus")
    expected, balancing = rig.values(), rig.state("balancing").attributes["cells"]
    await rig.start(cabled, steady("pace_ascii", 2), wait=40)
    for key in ("lifetime_discharged_capacity", "lifetime_discharged_energy"):
        del expected[key]
    # The voltage is finer, and the alarm event and the incident have a time.
    timed = ("alarm", "last_incident", "clock_drift")
    own = {key: rig.value(key) for key in ("voltage", "power", *timed)}
    assert "unknown" not in (own["last_incident"], expected["last_incident"])
    own |= {f"{name}_fault": "off" for name in ("communication", "charge_limiter", "heater")}
    assert rig.values() == expected | own | {"protection_disabled": "off", "current_share": 100}
    assert own["voltage"] == pytest.approx(expected["voltage"], abs=0.0051)
    assert rig.state("balancing").attributes["cells"] == balancing == [1, 5, 9]
    others = rig.entities(1)
    assert {each.domain for each in others.values()} == {"sensor", "binary_sensor", "event"}
    assert not others.keys() & {"clock_drift", "bms_serial", "log_status", "protection_disabled"}


@pytest.mark.parametrize("tail", [0, 1, 10, 14, 22, 26])
@pytest.mark.parametrize(("cells", "probes"), [(8, 4), (13, 6), (15, 7), (16, 8)])
async def test_any_size_of_record(rig, tail, cells, probes):
    battery = {"cell_count": cells, "probes": probes - 2 * (probes > 4)}
    packs = bank(1, 2, 3, battery=battery, tail=tail, other_probes=probes > 4)
    for pack in packs:
        pack.status_tail = b"\x0f\x00\x40\x00\x00"[: tail % 7]
    await rig.start(*packs, wait=4)
    assert (socs(rig), rig.value("problem", 2)) == ([16, 17, 18], "off")
    shown = rig.values(2)
    assert shown.get(f"cell_voltage_{cells}") - shown["cell_voltage_1"] == pytest.approx(
        (cells - 1) / 1000
    )
    assert shown["cell_temperature_max"] == pytest.approx(20.6 + 0.4 * battery["probes"])
    assert shown.get("mosfet_temperature") == (26 if probes > 4 else None)
    assert shown.get("soh") == (99 if tail >= 10 else None)


async def test_one_pair_of_requests_serves_the_bank_and_an_empty_slot_hides_none(rig, caplog):
    packs = bank(*range(1, 11))
    await rig.start(*packs, options={"scan_interval": 1}, wait=60)
    packs[1].asleep, changes = True, rig.watch()
    await rig.until(lambda: rig.value("voltage", 1) == "unavailable", 20)
    assert "no such pack at this address" in caplog.text
    # The loss of a pack has the names read once.
    await rig.wait(30)
    rig.wire.heard.clear()
    packs[9].battery.current = 5
    await rig.wait(60)
    assert set(commands(rig)) == {"42FF", "44FF"}
    assert (len(rig.wire.heard) >= 2 * 21, rig.value("current", 9)) == (True, 5)
    assert {state for entity, state in news(rig, changes) if "pack_2" in entity} == {"unavailable"}
    packs[1].asleep = False
    await rig.until(lambda: rig.value("soc", 1) == 17, 15)


@pytest.mark.parametrize("quirk", ["clone", "ignores_all", "mixed cells"])
async def test_pack_by_pack_where_the_reply_for_all_does_not_do(rig, quirk):
    packs = bank(1, 2, 3, **{} if quirk == "mixed cells" else {quirk: True})
    packs[1].battery.cell_count = 15 if quirk == "mixed cells" else 16
    rig.connect(*packs)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(40)
    rig.wire.heard.clear()
    await rig.wait(10)
    assert socs(rig) == [16, 17, 18]
    assert set(commands(rig)) == {f"{code}0{n}" for code in (42, 44) for n in (1, 2, 3)}


async def test_a_pack_that_joins_later_can_be_added(rig):
    await rig.start(*bank(1, 2))
    assert error(await add_pack(rig, "search")) == "no_new_packs"
    assert error(await add_pack(rig, "search", protocol="pace")) == "mixed_formats"
    assert error(await add_pack(rig, "manual", address="7", protocol="pace")) == "mixed_formats"
    rig.wire.devices += bank(3)
    await submit(rig.hass.config_entries.subentries, await add_pack(rig, "search"), {})
    await rig.wait(10)
    assert socs(rig) == [16, 17, 18]


async def test_no_ascii_through_a_converting_gateway(rig):
    await rig.start(steady("pace"), port=GATEWAY, framing="modbus_tcp")
    rig.hass.config_entries.async_remove_subentry(rig.entry, rig.owner())
    step = await add_pack(rig, "manual", address="1", protocol="pace_ascii")
    assert error(step) == "ascii_needs_transparent"
    rig.connect(port="socket://127.0.0.1:1")
    typed = {"protocol": "pace_ascii", "advanced": {"framing": "modbus_tcp"}}
    assert error(await scan(rig, device="127.0.0.1:1", **typed)) == "ascii_needs_transparent"


async def test_nmc_is_seen_in_the_cabled_pack_s_limits(rig):
    rig.connect(*bank(1, 2, battery={"chemistry": "nmc", "cell_count": 14}))
    assert [label[-3:] for label in listed(await scan(rig, device=PORT))] == ["NMC", "NMC"]


async def test_the_master_s_switch_knocked_to_0(rig):
    packs = bank(1, 2)
    await rig.start(*packs)
    packs[0].address = 0
    await rig.wait(30)
    assert (socs(rig), rig.issues()) == ([16, "unavailable"], {})


@pytest.mark.parametrize("kind", ["20..46", "25..4F", "23..41"])
async def test_a_look_alike_makes_no_pack(rig, kind):
    [pack] = bank(1)
    info = bytes.fromhex(pack.reply_to(text_frame(1, 0x42, b"\xff"), 0, [pack])[13:-5].decode())
    rig.connect(Recording(otherwise=text_frame(1, 0, info, kind)))
    assert error(await scan(rig, device=PORT)) == "look_alike"
    rig.add_entry(pack)
    await rig.reload(60)
    assert rig.is_blank()


@pytest.mark.parametrize("faults", [Faults(), every_fault(2, 12)])
async def test_the_pack_to_pack_jack_is_only_listened_to(rig, faults):
    packs = bank(1, 2, 3, on_link=True)
    wire = rig.connect(*packs, faults=faults)
    LinkMaster(wire)
    step = await scan(rig, device=PORT)
    assert offer(step) == "ascii_chatter"
    offered = suggested(step["data_schema"].schema["advanced"].schema)
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, "advanced": offered})
    assert "master's own values do not appear" in text_of(step)
    await finish(rig, step)
    await rig.wait(40)
    changes = rig.watch()
    await rig.wait(200)
    assert {state for _, state in news(rig, changes)} <= ({"unavailable"} if faults.lost else set())
    assert (socs(rig), rig.value("problem"), wire.bytes_received) == ([17, 18], "off", 0)
    packs[2].asleep = True
    await rig.until(lambda: socs(rig) == [17, "unavailable"], 60)


async def test_a_master_without_others(rig):
    LinkMaster(rig.connect())
    assert error(await scan(rig, device=PORT, advanced={"listen_only": True})) == "no_other_packs"


async def test_the_vendor_s_tool_on_the_same_gateway_silences_us(rig):
    await rig.start(*bank(1), port=GATEWAY)
    Talker(rig.wire, iter(lambda: text_frame(0, 0xA6), None), 1)
    await rig.wait(10)
    sent = rig.wire.bytes_received
    await rig.wait(100)
    assert (rig.wire.bytes_received, rig.issues().keys()) == (sent, {"ascii_chatter"})


@pytest.mark.parametrize("faults", [Faults(), Faults(flipped=2), Faults(late=2, late_by=3)])
async def test_diagnostics_hide_the_serial_numbers(rig, faults):
    await rig.start(*bank(1), faults=faults, wait=0)
    bus = rig.entry.runtime_data.bus
    await rig.until(lambda: rig.value("voltage"), 20)
    # On so bad a line, a read in the background can wait for minutes.
    await bus.refresh(bus.packs, details=True)
    await rig.until(lambda: rig.value("pack_serial"), 100)
    found = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    text = json.dumps(found)
    for secret in (b"BMS2406", b"PACK2407"):
        for form in (secret.decode(), secret.hex().upper().encode().hex(" "), secret.hex(" ")):
            assert form not in text
    assert b"~25014642".hex(" ") in text
    assert found["packs"][0]["slots"] == 1


async def test_a_tripped_pack_that_leaves_between_two_requests_is_never_shown_sound(rig):
    packs = bank(1, 2)
    packs[1].pinned = {10: 0x40}
    await rig.start(*packs)
    answer, changes = packs[0].reply_to, rig.watch()

    def leave_after_the_values(frame, now, bus):
        packs[1].asleep |= frame[7:9] == b"44"
        return answer(frame, now, bus)

    packs[0].reply_to = leave_after_the_values
    await rig.wait(30)
    assert {state for _, state in news(rig, changes)} == {"unavailable"}


async def test_a_tripped_pack_that_is_gone_for_one_request_is_never_shown_sound(rig):
    packs = bank(1, 2)
    packs[1].pinned = {10: 0x40}
    await rig.start(*packs)
    answer, changes, gone = packs[0].reply_to, rig.watch(), []

    def miss_the_flags_once(frame, now, bus):
        packs[1].asleep = frame[7:9] == b"44" and not gone
        gone.extend([now] * packs[1].asleep)
        return answer(frame, now, bus)

    packs[0].reply_to = miss_the_flags_once
    await rig.wait(30)
    assert (len(gone), news(rig, changes), rig.value("problem", 1)) == (1, set(), "on")


@pytest.mark.parametrize("late_by", [2.2, 3, 3.9])
async def test_a_late_group_is_not_taken_for_the_next_of_its_size(rig, late_by):
    await rig.start(*bank(1), wait=20)
    truth = {(state.entity_id, state.state) for state in rig.hass.states.async_all()}
    changes, rig.wire.faults = rig.watch(), Faults(late=3, late_by=late_by, seed=1)
    for _ in range(10):
        await rig.entry.runtime_data.bus.refresh(rig.entry.runtime_data.bus.packs, details=True)
    assert rig.entry.runtime_data.bus.traffic.late_replies > 20
    assert {state for _, state in news(rig, changes) - truth} <= {"unavailable"}


@pytest.mark.parametrize("from_the_start", [True, False])
@pytest.mark.parametrize("ask", ["by itself", "for a backup", "after a jump"])
async def test_currents_move_while_the_settings_are_ignored(rig, clock, from_the_start, ask):
    packs = bank(1, 2, 3, battery={"load": lambda time: -5 - time % 200})
    ignored = {0xC1, 0xC2, 0xB1, 0xB6, 0xAF, 0xA0, *range(0xD0, 0xE8)}
    packs[0].mute, packs[0].unknown = True, ignored if from_the_start else set()
    await rig.start(*packs, wait=30)
    packs[0].unknown, times = ignored, [clock()]

    @callback
    def note(event):
        if event.data["entity_id"] == rig.entity_id("current", 2):
            times.append(clock())

    rig.hass.bus.async_listen("state_changed", note)
    packs[0].battery.cycles += 50 * (ask == "after a jump")
    if ask == "for a backup":
        with pytest.raises(HomeAssistantError):
            await rig.act("backup_settings")
    await rig.wait(400)
    gap = max(later - earlier for earlier, later in pairwise([*times, clock()]))
    assert gap < 15
    assert rig.value("current", 2) < 0
