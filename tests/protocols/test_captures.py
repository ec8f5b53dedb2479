"""Every capture of a real pack, against what its source says it means."""

import struct

import pytest

from custom_components.rs485_bms.bms.framing.modbus import ModbusRequest, answers
from custom_components.rs485_bms.bms.framing.modbus_stream import ModbusFramer
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.battery import Battery
from simulator.packs import Pace, Renogy, SmgInverter, Voltronic
from tests.rig import CAPTURES, PORT, ROOT
from tests.setup.flows import finish, scan

WITH_REPLIES = (
    "pace-jk",
    "pace-titansolar",
    "renogy-48v-at-48",
    "renogy-48v-at-49",
    "renogy-500ah",
    "voltronic-jk",
    "voltronic-seplos",
    "pace-wrong-protocol",
    "pace-second-layout",
    "renogy-pro-200ah",
    "foreign-eg4-ll",
)


def only(registers):
    """Return the addresses that a pack lacks, if it has only these."""
    return set(range(6000)) - set(registers)


def shows(rig, **expected):
    values = rig.values()
    assert {key: values.get(key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", sorted(path.stem for path in CAPTURES.glob("*.*")))
def test_no_capture_is_left_out(capture, name):
    assert (CAPTURES / f"{name}.csv").exists() or capture(name).keys() & {
        "means",
        "meaning",
        "what",
    }
    if not any(f'"{name}"' in path.read_text() for path in (ROOT / "tests").rglob("*.py")):
        pytest.skip(f"No test replays {name}")


@pytest.mark.parametrize("name", WITH_REPLIES)
def test_frames(capture, name):
    data = capture(name)
    seen = {}
    for exchange in reversed(data["exchanges"]):
        reply = bytes.fromhex(exchange["reply"])
        sent = bytes.fromhex(exchange.get("request", ""))
        request = ModbusRequest(
            data["address"], 3, exchange["start"], sent[5] if sent else reply[2] // 2
        )
        assert sent in (b"", request.encode())
        framer = ModbusFramer()
        framer.feed(bytes.fromhex(exchange.get("on_the_wire", exchange["reply"])))
        _, pattern, frame = framer.take(answers(request, PROTOCOLS[data["protocol"]].dialect.forms))
        assert frame == reply
        if reply[1] == 3:
            seen |= dict(enumerate(request.words_in(pattern.payload(frame)), request.start))
    assert seen == data["registers"]


async def test_pace_jk(rig, capture):
    registers = capture("pace-jk")["registers"]
    await rig.start(Pace(pinned=registers, missing=only(registers)))
    shows(rig, current=-0.76, voltage=55.98, soc=89, cell_voltage_min=3.497, cell_voltage_max=3.502)
    shows(rig, cell_temperature_1=31.0, cell_temperature_2=30.8, cell_temperature_3=30.6)
    shows(rig, cell_temperature_4=31.2, cell_voltage_16=3.5)
    shows(rig, charge_mosfet="on", discharge_mosfet="on", problem="off", warning="off")


async def test_pace_titansolar(rig, capture):
    registers = capture("pace-titansolar")["registers"]
    await rig.start(Pace(pinned=registers, missing=only(registers)))
    shows(rig, current=-13.95, voltage=52.6, soc=72, soh=100, cycles=44)
    shows(rig, remaining_capacity=37.5, full_capacity=51.97, design_capacity=50)
    shows(rig, cell_voltage_1=None, problem=None)


async def test_pace_settings(rig, capture):
    await rig.start(Pace(pinned=capture("pace-settings")["registers"], missing={113, 114}))
    shows(rig, pack_overvoltage_alarm=57.6, pack_overvoltage_protection=59.2)
    shows(rig, cell_overvoltage_release=3.38, cell_overvoltage_delay=1, cell_undervoltage_alarm=2.8)
    shows(rig, charge_overcurrent_alarm=104, discharge_overcurrent_protection=110)
    shows(rig, discharge_overcurrent_fast_protection=150, discharge_overcurrent_fast_delay=0.1)
    shows(rig, charge_undertemperature_protection=-5, ambient_undertemperature_protection=-25)
    shows(rig, mosfet_overtemperature_protection=110, balance_start_delta=0.03)
    shows(rig, full_charge_current=2, sleep_delay=5, short_circuit_delay=300, low_soc_alarm=5)
    shows(rig, charge_overcurrent_fast_protection=None)


async def test_pace_in_another_protocol_shows_nothing(rig, capture):
    registers = capture("pace-wrong-protocol")["registers"]
    await rig.start(Pace(pinned=registers, missing=only(registers)))
    assert rig.is_blank()


async def test_renogy_12v(rig, capture):
    registers = capture("renogy-12v-full")["registers"] | {5044: 1, 5045: 99720 - 65536}
    await rig.start(Renogy(48, pinned=registers, missing=only(registers)))
    shows(rig, voltage=13.9, current=0, remaining_capacity=99.72, full_capacity=100, soc=99.7)
    shows(rig, cell_voltage_1=3.4, cell_voltage_4=3.4, cell_voltage_5=None)
    shows(rig, cell_temperature_3=23, cell_temperature_4=None, board_temperature=None)
    shows(rig, warning="on", problem="off", discharge_current_limit=100, charge_power_limit=None)
    shows(rig, discharge_overcurrent_fast_protection=150, discharge_undertemperature_alarm=-10)
    active = rig.state("warning").attributes["active"]
    assert sorted(active) == ["cell_overvoltage_warning", "pack_overvoltage_warning"]
    device = rig.device()
    assert (device.model, device.sw_version) == ("RBT100LFP12S-G1", "0018")


async def test_renogy_48v_twins_stay_two_packs(rig, capture):
    await rig.start(
        *(Renogy(at, pinned=capture(f"renogy-48v-at-{at}")["registers"]) for at in (48, 49))
    )
    for pack in (0, 1):
        assert (rig.value("voltage", pack), rig.value("current", pack)) == (52.4, 0)
        assert rig.value("remaining_capacity", pack) == pytest.approx(49.84, abs=0.005)
        assert rig.value("full_capacity", pack) == pytest.approx(50, abs=0.01)
        assert (rig.value("cell_voltage_15", pack), rig.value("cell_voltage_16", pack)) == (
            3.4,
            None,
        )
        assert (rig.value("fully_charged", pack), rig.value("problem", pack)) == ("on", "off")
        assert (rig.device(pack).model, rig.device(pack).sw_version) == ("RBT50LFP48S", "V104")
    assert rig.device(0).serial_number == rig.device(1).serial_number
    assert rig.device(0).id != rig.device(1).id


@pytest.mark.parametrize("own_address", [255, 48])
async def test_renogy_500ah_asked_at_255(rig, capture, own_address):
    device = Renogy(own_address, pinned=capture("renogy-500ah")["registers"])
    await rig.start(device, packs={0: {"address": 255}})
    shows(rig, current=-2.01, voltage=13.3, remaining_capacity=476.91, full_capacity=500, cycles=24)
    shows(rig, cell_temperature_1=23.3, cell_temperature_2=22.7, cell_temperature_3=22.6)
    shows(rig, problem="off", warning="off")


async def test_smg_inverter_without_a_bms(rig, capture):
    await rig.start(SmgInverter(pinned=capture("smg-inverter-no-bms")["registers"]))
    assert rig.values() == {"alarm": "unknown", "last_incident": "unknown", "bms_connected": "off"}


async def test_voltronic_jk(rig, capture):
    registers = capture("voltronic-jk")["registers"]
    await rig.start(Voltronic(battery=Battery(cell_count=8), form="words", pinned=registers))
    shows(rig, cell_voltage_8=3.3, cell_voltage_9=None)


async def test_voltronic_seplos(rig, capture):
    device = Voltronic.single()
    registers = capture("voltronic-seplos")["registers"]
    device.live = lambda _: registers
    await rig.start(device)
    shows(rig, voltage=56, current=0, soc=70, full_capacity=200, cell_voltage_1=None)
    shows(rig, charge_voltage_limit=57.6, discharge_voltage_limit=51.2)
    shows(rig, charge_current_limit=180, discharge_current_limit=180)
    shows(rig, charge_allowed="on", discharge_allowed="on")


async def test_pace_lytvolt(rig, capture):
    registers = capture("pace-lytvolt-limits")["registers"]
    rig.connect(Pace(pinned=registers))
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(13)
    assert rig.device().name == "PACE 1"
    shows(rig, current=-0.69, voltage=53.79, soc=98, soh=100, cycles=50, design_capacity=280)
    shows(rig, cell_voltage_min=3.358, cell_voltage_max=3.366, cell_temperature_1=32.3)
    shows(rig, mosfet_temperature=34.2, ambient_temperature_1=36.6, problem="off")
    shows(rig, charge_voltage_limit=54.4, charge_current_limit=0, discharge_current_limit=200)
    shows(rig, lifetime_discharged_capacity=None, clock_drift=None, fully_charged="on")


async def test_pace_must(rig, capture):
    registers = capture("pace-must-8s")["registers"]
    await rig.start(Pace(pinned=registers, missing=only(registers)))
    shows(rig, current=-3.58, voltage=26.52, soc=98, remaining_capacity=196.33, cycles=4)
    shows(rig, cell_voltage_min=3.309, cell_voltage_max=3.311, cell_voltage_9=None)
    shows(rig, cell_temperature_1=24, cell_temperature_2=24.2, cell_temperature_3=None)
    shows(rig, mosfet_temperature=24.7, ambient_temperature_1=27.1, cell_temperature_min=24)


async def test_pace_second_layout(rig, capture):
    registers = capture("pace-second-layout")["registers"]
    await rig.start(Pace(pinned=registers, missing=only(registers)))
    shows(rig, current=0, voltage=13.31, soc=97, remaining_capacity=315.05, full_capacity=324.93)
    shows(rig, cell_voltage_1=3.327, cell_voltage_2=3.33, cell_voltage_4=3.329, cell_voltage_5=None)
    shows(rig, cell_temperature_1=20.9, cell_temperature_2=None, mosfet_temperature=21.1)


async def test_renogy_pro_100ah(rig, capture):
    await rig.start(Renogy(pinned=capture("renogy-pro-100ah")["registers"] | {5129: 0}))
    shows(rig, voltage=13.3, remaining_capacity=102.726, full_capacity=107.23, soc=95.8)


async def test_renogy_pro_200ah(rig, capture):
    await rig.start(Renogy(model="RBT12200LFP-BT", pinned=capture("renogy-pro-200ah")["registers"]))
    shows(rig, current=-1.2, voltage=13.3, remaining_capacity=208.962, full_capacity=211.93)
    shows(rig, cycles=6, cell_voltage_4=3.3, cell_temperature_2=26.8, problem="off")


async def test_voltronic_lytvolt(rig, capture):
    await rig.start(Voltronic(pinned=capture("voltronic-lytvolt")["registers"]))
    shows(rig, voltage=53.7, current=-0.6, soc=98, full_capacity=279.91, cell_voltage_16=3.3)
    shows(rig, cell_temperature_1=32.1, cell_temperature_5=None, cell_voltage_17=None)
    shows(rig, charge_voltage_limit=54.4, discharge_voltage_limit=47, charge_current_limit=0)
    shows(rig, discharge_current_limit=200, charge_allowed="off")


async def test_an_eco_worthy(rig, capture):
    # Its other cells and its first probe were not captured, and are taken to be like the rest.
    rest = dict.fromkeys(range(15, 31), 3293) | {31: 240}
    await rig.start(Pace(pinned=rest | capture("pace-eco-worthy-314ah")["registers"]), wait=60)
    expected = {
        "voltage": 52.72,
        "soc": 30,
        "remaining_capacity": 94.14,
        "full_capacity": 314,
        "mosfet_temperature": 23.7,
        "cell_overvoltage_release": 3.38,
        "pack_undervoltage_protection": 43.2,
        "charge_voltage_limit": None,
    }
    assert {key: rig.value(key) for key in expected} == expected


def felicity_registers(data, address):
    registers = {}
    for exchange in data["exchanges"]:
        request, reply = (bytes.fromhex(exchange[name]) for name in ("request", "reply"))
        if request[0] == address:
            registers |= enumerate(struct.unpack(f">{request[5]}H", reply[4:-2]), request[3])
    return registers


@pytest.mark.parametrize("refuses_others", [False, True])
async def test_a_felicity(rig, capture, refuses_others):
    data = capture("felicity-flb48314-voltronic")
    registers, expected = felicity_registers(data, 1), data["expected"]
    pack = Voltronic(pinned=dict.fromkeys(range(0x100), 0) | registers)
    pack.missing = only(registers) if refuses_others else set()
    rig.connect(pack)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(120)
    keys = ("voltage", "current", "soc", "full_capacity", *(k for k in expected if "limit" in k))
    shows(rig, **{key: expected[key] for key in keys})
    assert [rig.value(f"cell_voltage_{n}") for n in range(1, 17)] == expected["cell_voltages"]
    assert [rig.value(f"cell_temperature_{n}") for n in range(1, 5)] == expected["temperatures"]
