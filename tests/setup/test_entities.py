"""Entities: what each protocol shows, and how they come and go."""

from datetime import timedelta
import json
import logging

import pytest

from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import EVENT_HOMEASSISTANT_STOP
from homeassistant.util import dt as dt_util
from simulator.faults import Faults
from simulator.frames import row
from simulator.packs import KINDS, Pace, Voltronic
from simulator.talkers import Inverter
from tests.rig import BUS, steady


def table(rig, pack):
    """Return a line for each entity: state, unit, class, precision, category, name and the rest."""
    lines = []
    for key, entity in sorted(rig.entities(pack).items()):
        state = rig.state(key, pack)
        attributes = dict(state.attributes) if state else {}
        for known in ("friendly_name", "unit_of_measurement", "device_class"):
            attributes.pop(known, None)
        parts = (
            state.state if state else "disabled",
            entity.unit_of_measurement,
            entity.original_device_class,
            entity.options.get("sensor", {}).get("suggested_display_precision"),
            entity.entity_category,
            entity.original_name,
            json.dumps(attributes) if attributes else None,
        )
        shown = " | ".join(str(part) for part in parts if part is not None)
        lines.append(f"{entity.domain}.{key}: {shown}")
    device = rig.device(pack)
    about = (
        device.manufacturer,
        device.model,
        device.serial_number,
        device.sw_version,
        device.hw_version,
    )
    return "\n".join([str(about), *lines])


def local_time():
    return dt_util.now().replace(tzinfo=None)


@pytest.mark.parametrize("kind", KINDS)
async def test_every_entity(rig, snapshot, kind):
    pack = steady(kind)
    pack.missing = {56}
    await rig.start(pack)
    assert table(rig, 0) == snapshot


async def test_every_entity_of_the_bus(rig, snapshot):
    await rig.start(steady("pace", 1), steady("ztt", 2, soc=50))
    assert table(rig, BUS) == snapshot
    assert rig.device(0).via_device_id == rig.device(BUS).id


async def test_set_up_waits_for_no_pack(rig, clock):
    began = clock()
    await rig.start(*(Pace(at, asleep=True) for at in range(1, 17)), wait=0)
    assert rig.entry.state is ConfigEntryState.LOADED
    assert clock() - began < 0.1


async def test_a_silent_pack_blanks_only_itself_and_logs_once_each_way(rig, caplog):
    caplog.set_level(logging.INFO)
    packs = [steady("pace", 1), steady("pace", 2)]
    await rig.start(*packs)
    before, other = rig.values(0), rig.values(1)
    packs[0].asleep = True
    await rig.wait(30)
    assert rig.is_blank(0)
    rig.wire.heard.clear()
    await rig.wait(300)
    asked = [heard.frame[0] for heard in rig.wire.heard]
    assert asked.count(1) <= 31
    assert asked.count(2) >= 60
    assert rig.values(1).keys() == other.keys()
    assert "unavailable" not in rig.values(1).values()
    packs[0].asleep = False
    await rig.wait(30)
    assert rig.values(0).keys() == before.keys()
    assert "unavailable" not in rig.values(0).values()
    assert (caplog.text.count("Pack 1 is unavailable"), caplog.text.count("Pack 1 is back")) == (
        1,
        1,
    )


async def test_a_pack_that_is_off_at_start_up_joins_when_it_wakes(rig):
    pack = steady("renogy")
    pack.asleep = True
    await rig.start(pack, wait=600)
    assert rig.value("voltage") is None
    pack.asleep = False
    await rig.wait(30)
    assert (rig.value("current"), rig.value("cell_overvoltage_protection")) == (-12.3, 3.7)


async def test_an_implausible_value_blanks_only_itself(rig):
    pack = steady("pace")
    await rig.start(pack)
    pack.pinned = {2: 398, 31: 10000}
    await rig.wait(5)
    assert [rig.value(key) for key in ("soc", "cell_temperature_1")] == ["unavailable"] * 2
    assert rig.value("current") == -12.3


async def test_the_cell_count_outlasts_a_restart(rig):
    pack = steady("pace")
    await rig.start(pack)
    pack.battery.forced = {16: 0}
    await rig.reload()
    assert (rig.value("cell_voltage_16"), rig.value("cell_voltage_min")) == (0, 0)


@pytest.mark.parametrize("mute", [False, True])
async def test_narrow_blocks_stand_in_and_the_wide_one_is_tried_hourly(rig, mute):
    pack = steady("pace")
    pack.missing, pack.mute = {8, *range(37, 60)}, mute
    await rig.start(pack, wait=90)
    assert (rig.value("current"), rig.value("problem"), rig.value("cell_voltage_16") > 3) == (
        -12.3,
        "off",
        True,
    )
    assert rig.value("lifetime_discharged_energy") is None
    pack.missing = set()
    await rig.wait(3400)
    assert rig.value("lifetime_discharged_energy") is None
    await rig.wait(300)
    assert rig.value("lifetime_discharged_energy") == 215.04
    assert {heard.frame[5] for heard in list(rig.wire.heard)[-5:]} & {8, 22} == set()


@pytest.mark.parametrize("mute", [False, True])
async def test_a_block_that_stops_answering_blanks_only_its_values(rig, mute):
    pack = steady("renogy")
    await rig.start(pack)
    changes = rig.watch()
    pack.missing, pack.mute = {5000}, mute
    await rig.wait(30)
    assert (rig.value("cell_voltage_1"), rig.value("current")) == ("unavailable", -12.3)
    assert rig.entity_id("current") not in {change["entity_id"] for change in changes}
    pack.missing = set()
    await rig.wait(70)
    assert rig.value("cell_voltage_1") == 3.2


@pytest.mark.parametrize("form", ["standard", "bytes", "words"])
@pytest.mark.parametrize("widest", [1, 125])
async def test_voltronic_in_every_form_and_over_pages(rig, form, widest):
    pack = steady("voltronic", cell_count=32, probes=11, forced={32: 3.5})
    pack.form, pack.widest_read = form, widest
    await rig.start(pack, faults=Faults(strays=1), wait=30)
    assert (rig.value("cell_voltage_32"), rig.value("cell_temperature_11")) == (3.5, 25)
    assert (rig.value("current"), rig.device().sw_version) == (-12.3, "0x00010203")


async def test_voltronic_that_ignores_wide_reads(rig):
    pack = Voltronic.single()
    pack.mute = True
    await rig.start(pack, wait=60)
    assert (rig.value("soc"), rig.value("charge_current_limit"), rig.value("problem")) == (
        60,
        100,
        "off",
    )


@pytest.mark.parametrize("form", ["standard", "bytes"])
@pytest.mark.parametrize("kind", ["smg_bms", "smg_inverter"])
async def test_smg_zeros_are_an_error(rig, kind, form):
    pack = steady(kind)
    pack.form = form
    await rig.start(pack)
    changes = rig.watch()
    pack.failing = True
    await rig.wait(30)
    shown = {e["entity_id"] for e in changes if e["new_state"].state != "unavailable"}
    assert (shown, rig.is_blank()) == ({rig.entity_id("last_incident")}, True)
    pack.failing = False
    await rig.wait(30)
    assert rig.value("soc") == 60


async def test_smg_inverter_follows_its_link_bit(rig):
    pack = steady("smg_inverter")
    await rig.start(pack)
    pack.linked = False
    await rig.wait(5)
    assert (rig.value("bms_connected"), rig.value("voltage")) == ("off", "unavailable")


async def test_clock_drift(rig):
    pack = Pace(local_time=local_time, clock_ahead=timedelta(minutes=-7))
    await rig.start(pack)
    assert rig.value("clock_drift") == pytest.approx(-420, abs=2)
    pack.pinned = row(56, [0x1A0D, 0x2000, 0])
    await rig.wait(300)
    assert rig.value("clock_drift") == "unknown"


async def test_stopping_home_assistant_frees_the_port(rig):
    await rig.start(Pace())
    rig.hass.bus.async_fire(EVENT_HOMEASSISTANT_STOP)
    await rig.wait(0.1)
    assert not rig.port.open


@pytest.mark.parametrize("faults", [None, Faults(flipped=2), Faults(late=2, echo="alone")])
async def test_diagnostics_hold_registers_and_frames_but_no_secret(rig, faults):
    url = "esphome://user:hunter2@127.0.0.1:6053/?port_name=a&key=topsecret"
    await rig.start(steady("pace", 1), steady("renogy", 48), port=url, faults=faults, wait=18)
    data = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    assert data["packs"][0]["registers"]["0"] == 0x10000 - 1230
    assert (
        data["packs"][0]["registers"]["160"]
        == data["packs"][1]["registers"]["5110"]
        == "**REDACTED**"
    )
    assert data["link"]["replies"] > 10
    frames = " ".join(frame["bytes"] for frame in data["frames"])
    assert "01 03 00 00 00 25 84 11" in frames
    assert "xx xx" in frames
    for serial in ("BMS2", "PACK", "RBT2"):
        assert serial.encode().hex(" ") not in frames
    for secret in ("hunter2", "topsecret", "BMS2406", "PACK2407", "RBT2403"):
        assert secret not in json.dumps(data)


async def test_diagnostics_of_a_listener_and_of_a_bus_that_is_down(rig):
    port = "/dev/serial/by-id/usb-FTDI_A50285BI-if00-port0"
    await rig.start(steady("pace", 1), port=port, listen_only=True, wait=0)
    rig.wire.devices.append(steady("pace", 2))
    Inverter(rig.wire, [(2, 0, 8), (2, 160, 10)])
    await rig.wait(3)
    data = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    assert (data["overheard"]["2"]["2"], data["overheard"]["2"]["160"]) == (60, "**REDACTED**")
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    data = await async_get_config_entry_diagnostics(rig.hass, rig.entry)
    assert data["data"]["device"] == "/dev/serial/by-id/**REDACTED**"
