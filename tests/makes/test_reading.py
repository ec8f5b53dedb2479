"""The values of JBD, Daly, Seplos and EG4, with the quirks of each."""

import logging

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.command import CommandProtocol
from simulator.battery import Noise, household
from simulator.faults import Faults
from tests.dialogs import text_of_issue
from tests.rig import BUS, as_many_as_fit
from tests.wire.soak import on_a_clean_line

from .packs import SIX, pack


def decode(kind, battery=None, profile=None, **quirks):
    protocol, device = PROTOCOLS[kind], pack(kind, None, battery, **quirks)
    return protocol.decode(on_a_clean_line(protocol, device), profile or Profile())


def raised(reading):
    return {key for key, is_on in reading.alarms.items() if is_on}


@pytest.mark.parametrize("kind", SIX)
@given(
    cells=st.integers(7, 16),
    tenths=st.integers(-3200, 3200).filter(lambda each: abs(each) >= 5),
    degrees=st.integers(-25, 80).filter(bool),
    soc=st.integers(1, 99),
    capacity=st.integers(40, 650),
)
def test_true_values_over_their_whole_range(kind, cells, tenths, degrees, soc, capacity):
    truth = {"current": tenths / 10, "soc": soc}
    battery = {"cell_count": cells, "temperature": degrees, "capacity": capacity, **truth}
    reading, sample = decode(kind, battery), pack(kind, None, battery).battery.measure(0)
    assert reading.values.items() >= (truth | {"cell_temperature_1": degrees}).items()
    assert reading.cells == pytest.approx(sample.cells, abs=0.00051)
    assert reading.values["voltage"] == pytest.approx(sample.voltage, abs=0.11)
    assert reading.values["remaining_capacity"] == pytest.approx(sample.remaining, abs=0.51)
    assert reading.verified


@pytest.mark.parametrize("kind", [k for k in SIX if isinstance(PROTOCOLS[k], CommandProtocol)])
@given(junk=st.binary(min_size=1, max_size=170))
def test_junk_breaks_no_parser_and_no_decoder(kind, junk):
    protocol = PROTOCOLS[kind]
    protocol.parse(protocol.frame_start + junk)
    sized = junk.ljust(8)[:8] if kind == "daly" else junk
    said = {each: sized for each in protocol.listed_commands if protocol.fits(each, sized)}
    reading = protocol.decode(said, Profile())
    assert all(cell is None or 0 <= cell <= 5 for cell in reading.cells)
    assert protocol.identify(said).manufacturer
    assert protocol.read_settings(said).keys() <= protocol.settings.keys()


@pytest.mark.parametrize("kind", SIX)
async def test_a_bank_its_energy_and_a_failed_protection(rig, kind):
    packs = as_many_as_fit(pack(kind, 1), pack(kind, 2, {"soc": 30}))
    await rig.start(*packs, wait=130)
    assert (rig.value("stored_energy"), rig.value("problem"), rig.issues()) == (3.072, "off", {})
    assert rig.value("energy_discharged") == pytest.approx(0.021, abs=0.002)
    assert len(packs) == 1 or (rig.value("soc", BUS), rig.value("current", BUS)) == (45, -24.6)
    packs[0].battery.current, packs[0].battery.forced = 20, {3: 3.95}
    await rig.until(lambda: rig.value("advice") == "on", 60)
    assert rig.state("advice").attributes["active"] == ["protection_failed"]
    assert rig.value("cell_overvoltage_tripped") == "on"


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("daly", {"cell_overvoltage_protection": 3.65, "discharge_overcurrent_protection": 150}),
        ("seplos_v2", {"ambient_undertemperature_protection": -10, "low_soc_protection": 5}),
        (
            "seplos_v3",
            {"discharge_undertemperature_protection": -15, "charge_voltage_limit": 55.52},
        ),
        ("eg4", {"pack_overvoltage_protection": 60.8, "charge_undertemperature_protection": -5}),
    ],
)
async def test_thresholds(rig, kind, expected):
    await rig.start(pack(kind), wait=60)
    assert {key: rig.value(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("kind", "lacks"),
    [
        ("jbd", ("soh", "mosfet_temperature", "cell_overvoltage_protection")),
        ("daly", ("soh", "full_capacity")),
        ("seplos_v2", ("soh",)),
        ("seplos_v3", ("cell_temperature_5",)),
        ("eg4", ("charge_mosfet", "cell_temperature_5")),
        ("eg4_ascii", ("charge_limiter", "cell_temperature_5")),
    ],
)
async def test_what_a_pack_lacks_stays_absent(rig, kind, lacks):
    await rig.start(pack(kind), wait=60)
    assert (rig.value("soc"), [*filter(rig.entity_id, lacks)]) == (60, [])


@pytest.mark.parametrize("large_units", ["switches", "humidity"])
def test_a_jbd_with_large_units(large_units):
    values = decode("jbd", {"capacity": 1256, "current": -450.3}, large_units=large_units).values
    assert (values["full_capacity"], values["current"]) == (1256, -450.3)


def test_what_a_jbd_s_clone_has_behind_its_probes_is_left_alone():
    reading = decode("jbd", extension="clone")
    assert (reading.values["current"], reading.values["full_capacity"]) == (-12.3, 100)
    assert raised(reading) == set()


def test_a_jbd_s_mosfet_that_is_switched_off_by_command_is_no_fault():
    flags = decode("jbd", is_locked=True).flags
    assert (flags["charge_mosfet"], flags["problem"]) == (False, False)


def test_a_jbd_balances_cells_beyond_16():
    reading = decode("jbd", {"cell_count": 24}, balanced=(2, 17, 24))
    assert reading.details["balancing"] == {"cells": [2, 17, 24]}


@pytest.mark.parametrize("is_old", [False, True])
async def test_a_jbd_that_dozes_between_polls_is_always_there(rig, is_old):
    device = pack("jbd", is_old=is_old)
    await rig.start(device, options={"scan_interval": 600}, faults=Faults(strays=1))
    changes = rig.watch()
    await rig.wait(4000)
    assert "unavailable" not in {change["new_state"].state for change in changes}
    assert (rig.value("cell_voltage_delta"), rig.issues()) == (0.015, {})
    device.asleep = True
    await rig.wait(5000)
    device.asleep = False
    await rig.until(lambda: rig.value("soc") == 60, 620)


@pytest.mark.parametrize("faults", [Faults(), Faults(flipped=9), Faults(cut=9, pieces=4)])
async def test_an_old_daly_s_cells_are_shown_only_as_whole_sets(rig, faults):
    device, changes = pack("daly", battery={"cell_count": 13}, is_old=True), rig.watch()
    await rig.start(device, faults=faults, wait=100)
    device.battery.offsets = {n: 0.1 + n / 1000 for n in range(1, 14)}
    await rig.wait(100)
    spreads = {
        e["new_state"].state for e in changes if e["entity_id"].endswith("voltage_difference")
    }
    assert (spreads, rig.value("cell_voltage_14"), rig.issues()) == ({"0.012"}, None, {})
    assert rig.value("cell_voltage_13") > 3.39


@pytest.mark.parametrize("counts_discharge_up", [False, True])
@pytest.mark.parametrize("current", [-40, 40])
def test_a_daly_s_direction_is_that_of_its_state(counts_discharge_up, current):
    reading = decode("daly", {"current": current}, counts_discharge_up=counts_discharge_up)
    assert reading.values["current"] == current


def test_a_daly_s_current_beside_a_state_of_rest_has_no_direction():
    said = on_a_clean_line(PROTOCOLS["daly"], pack("daly"))
    said[0x93] = b"\0" + said[0x93][1:]
    assert "current" not in PROTOCOLS["daly"].decode(said, Profile()).values


async def test_a_daly_whose_gauge_contradicts_its_state_until_the_owner_reverses_it(rig):
    await rig.start(
        pack("daly", battery={"frozen": False, "current": -40}, has_reversed_state=True)
    )
    await rig.until(lambda: rig.value("current") == "unavailable", 40)
    await rig.wait(300)
    assert (rig.value("power"), rig.value("soc") < 57) == ("unavailable", True)
    assert "-0.1" in text_of_issue(rig.issues()["reversed_current"])
    await rig.change_pack(current_scale="-0.1")
    await rig.wait(300)
    assert (rig.value("current"), rig.issues()) == (-40, {})
    await rig.reload()
    assert (rig.value("current"), rig.issues()) == (-40, {})


async def test_a_sound_daly_s_current_is_never_withheld(rig):
    device = pack(
        "daly", battery={"frozen": False, "load": household(80, 1500, 6), "noise": Noise()}
    )
    changes = rig.watch()
    await rig.start(device, wait=700)
    device.battery.soc -= 20
    await rig.wait(700)
    states = [e["new_state"].state for e in changes if e["entity_id"] == rig.entity_id("current")]
    assert (len(states) > 100, "unavailable" in states, rig.issues()) == (True, False, {})


async def test_a_daly_that_sleeps_at_rest_is_explained(rig, caplog):
    device = pack("daly", battery={"current": 0}, sleeps_after=60)
    await rig.start(device, wait=600)
    assert (rig.value("asleep"), rig.value("soc"), rig.issues()) == ("on", "unavailable", {})
    ours = [each for each in caplog.records if "rs485_bms.bms" in each.name]
    assert [(e.levelno, "sleep" in e.message) for e in ours] == [(logging.INFO, True)]
    device.battery.current = -5
    await rig.until(lambda: rig.value("current") == -5, 15)
    assert rig.value("asleep") == "off"
    device.asleep = True
    await rig.wait(60)
    assert rig.value("asleep") == "unavailable"


@pytest.mark.parametrize(
    ("battery", "asleep"),
    [({"current": -0.5}, "on"), ({"current": 0, "forced": {3: 2.4}}, "unavailable")],
)
async def test_a_daly_sleeps_within_its_noise_but_not_after_a_trip(rig, battery, asleep):
    await rig.start(device := pack("daly", battery=battery))
    device.asleep = True
    await rig.wait(60)
    assert rig.value("asleep") == asleep


async def test_a_sleeping_daly_is_the_bank_s_problem_only_while_the_others_work(rig):
    first, second = (pack("daly", at, {"current": 0}) for at in (1, 2))
    await rig.start(first, second)
    second.asleep = True
    await rig.wait(60)
    assert (rig.value("packs_online", BUS), rig.value("problem", BUS)) == (1, "off")
    first.battery.current = -20
    await rig.until(lambda: rig.value("problem", BUS) == "on", 15)


@pytest.mark.parametrize("is_old", [False, True])
async def test_a_replaced_daly_is_noticed_by_its_cycles(rig, is_old):
    await rig.start(pack("daly", battery={"cycles": 900}, is_old=is_old), wait=60)
    rig.wire.devices[:] = [pack("daly", battery={"cycles": 3}, is_old=is_old)]
    await rig.until(lambda: "pack_changed" in rig.issues(), 60)


@pytest.mark.parametrize("kind", SIX)
@pytest.mark.parametrize("lost", range(1, 16))
def test_a_pack_whose_sense_plug_is_pulled_still_shows(kind, lost):
    battery = {"forced": dict.fromkeys(range(17 - lost, 17), 0), "voltage": 52.8}
    values = decode(kind, battery, Profile(cell_count=16)).values
    assert (values["voltage"], values["cell_voltage_min"], values["soc"]) == (52.8, 0, 60)


def test_an_eg4_s_current_has_the_step_that_its_owner_has_set():
    assert (
        decode("eg4", None, Profile(current_scale=0.1), current_step=0.1).values["current"] == -12.3
    )


def test_a_seplos_v2_with_8_cells_has_two_cell_probes():
    values = decode("seplos_v2", {"cell_count": 8}).values
    assert [n for n in range(1, 7) if f"cell_temperature_{n}" in values] == [1, 2]


@pytest.mark.parametrize("bit", [30, 41, 100, 101, 109])
def test_a_seplos_v2_s_states_are_no_alarms(bit):
    assert raised(decode("seplos_v2", status_bits=1 << bit)) == set()


async def test_seplos_v2_packs_on_their_can_jacks_miss_no_request(rig):
    await rig.start(*(pack("seplos_v2", at, on_can_jack=True) for at in range(3)), wait=120)
    assert (rig.value("current", BUS), rig.entry.runtime_data.bus.traffic.timeouts) == (-36.9, 0)


@pytest.mark.parametrize("kind", ["seplos_v2", "seplos_v3", "eg4", "eg4_ascii", "jbd", "daly"])
def test_a_last_cell_that_has_collapsed_still_shows(kind):
    reading = decode(kind, {"forced": {16: 0}})
    assert (len(reading.cells), reading.values["cell_voltage_min"]) == (16, 0)


async def test_an_eg4_s_frames_of_zeros_change_nothing(rig):
    await rig.start(device := pack("eg4"), wait=60)
    device.zeros_every, changes = 3, rig.watch()
    await rig.wait(700)
    assert {each["entity_id"] for each in changes} <= {
        rig.entity_id("energy_discharged"),
        rig.entity_id("link_quality", BUS),
    }


def test_an_eg4_s_state_gives_the_direction():
    assert decode("eg4", current_step=-0.01).values["current"] == -12.3


async def test_a_12_v_eg4_s_current_waits_for_its_owner(rig):
    await rig.start(pack("eg4", battery={"cell_count": 4}, current_step=0.1), wait=60)
    absent = ("current", "full_capacity", "remaining_capacity", "cycles", "charge_current_limit")
    assert (rig.value("soc"), [*filter(rig.entity_id, absent)]) == (60, [])
    await rig.repair("unknown_scale", {"current_scale": "0.1"})
    assert (rig.value("current"), rig.issues()) == (-12.3, {})
