"""Real JK packs, against what their sources say of them."""

import pytest

from custom_components.rs485_bms.bms.formats.command.listener import CommandListener
from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.frames import rtu
from simulator.packs import Jk, Recording
from simulator.talkers import Talker
from tests.rig import PORT
from tests.setup.flows import error, finish, offer, scan

JK, UART = PROTOCOLS["jk"], PROTOCOLS["jk_uart"]
TRIGGERS = {1: 0x161E, 2: 0x1620, 3: 0x161C}
SETTINGS = {
    "cell_undervoltage": "cell_undervoltage_protection",
    "cell_overvoltage": "cell_overvoltage_protection",
    "charge_voltage_per_cell": "charge_target_cell_voltage",
    "float_voltage_per_cell": "float_target_cell_voltage",
    "charge_current": "charge_overcurrent_protection",
    "discharge_current": "discharge_overcurrent_protection",
    "charge_cold": "charge_undertemperature_protection",
}
ALARMS = {
    "cell_overvoltage_or_full": "cell_overvoltage_tripped",
    "charge_mosfet_fault": "charge_mosfet_fault",
    "battery_cold": "cell_undertemperature_tripped",
}
PLAIN = ("voltage", "current", "soc", "remaining_capacity", "full_capacity", "cycles", "soh")


def replies(data):
    return [bytes.fromhex(each["reply"]) for each in data["exchanges"] if each["reply"]]


def acknowledged(reply, address=1):
    """Add the acknowledgement that a source leaves out, and that Bluetooth lacks."""
    trigger = TRIGGERS[reply[4]].to_bytes(2)
    return reply if len(reply) > 300 else reply + rtu(address, b"\x10" + trigger + b"\0\1")


def check(protocol, said, expected):
    reading = protocol.decode(said, Profile())
    values = reading.values
    assert {key: values.get(key) for key in PLAIN} == {key: expected.get(key) for key in PLAIN}
    assert list(reading.cells) == expected["cell_voltages"]
    first, second = expected["temperatures"]
    _, fourth, fifth = expected.get("temperatures_3_4_5", (0, 0, 0))
    probes = {1: first, 2: second, 4: fourth or -200, 5: fifth or -200}
    probes = {f"cell_temperature_{n}": each for n, each in probes.items()}
    probes["mosfet_temperature"] = expected["mosfet_temperature"]
    shown = {k: v for k, v in values.items() if "temperature" in k and k[-3:] not in ("min", "max")}
    assert shown == {key: each for key, each in probes.items() if each != -200}
    for key in ("charge_mosfet", "discharge_mosfet"):
        assert reading.flags[key] is expected[key]
    alarms = {ALARMS[name] for name in expected["alarms"] if name != "change_password_reminder"}
    assert {key for key, is_on in reading.alarms.items() if is_on} == alarms
    assert (reading.flags["problem"], reading.flags["warning"]) == (bool(alarms), False)
    if "balance_state" in expected:
        assert values["balance_current"] == expected["balance_current"]
        assert reading.flags["balancing"] is bool(expected["balance_state"])
    if settings := expected.get("settings"):
        read = protocol.read_settings(said)
        assert {name: read[key] for name, key in SETTINGS.items()}.items() <= settings.items()
        assert values["design_capacity"] == settings["design_capacity"]
    nameplate = protocol.identify(said)
    for name, text in expected.get("identity", {}).items():
        assert getattr(nameplate, name) == text


@pytest.mark.parametrize(
    "name",
    [
        "jk-frames-15.10-8s-charging",
        "jk-frames-15.41-8s-discharging",
        "jk-frames-2024-charging",
        "jk-frames-ble-19.04-absent-probes",
        "jk-frames-ble-19.27-discharging",
        "jk-frames-ble-25s-alarms",
        "jk-frames-ble-4s-charging",
        "jk-frames-ble-8s-full",
        "jk-frames-gobel-lone-master",
    ],
)
def test_frames(capture, name):
    data = capture(name)
    frames = [JK.parse(acknowledged(each)) for each in replies(data) if len(each) >= 300]
    check(JK, {frame.command: frame.payload for frame in frames}, data["expected"])


def test_a_bank_s_round_gives_each_frame_to_its_pack(capture):
    data, said = capture("jk-frames-bank-314ah"), {}
    listener = CommandListener(
        lambda heard: said.setdefault(heard.address, {}).update({heard.start: heard.said[0]}), [JK]
    )
    for each in data["exchanges"]:
        listener.feed(bytes.fromhex((each["request"] or "") + (each["reply"] or "")), 0)
    assert (said.keys(), listener.traffic.discarded_bytes) == ({0, 1}, 0)
    for address, expected in data["expected_by_address"].items():
        check(JK, said[int(address)], expected)


async def test_a_real_round_is_set_up_from_the_port(rig, capture):
    exchanges = capture("jk-frames-bank-314ah")["exchanges"]
    frames = [bytes.fromhex(e[part]) for e in exchanges for part in ("request", "reply") if e[part]]
    Talker(wire := rig.connect(baudrate=115200), iter(frames * 30), 0.45)
    assert offer(await scan(rig, device=PORT)) == "command_master"
    await finish(rig, await scan(rig, device=PORT, advanced={"listen_only": True}))
    await rig.wait(20)
    assert ([rig.value("soc", n) for n in (0, 1)], wire.bytes_received) == ([65, 64], 0)


class Registers(Jk):
    """Holds the registers of a capture, and sends no frames."""

    def __init__(self, data, address=1):
        super().__init__(address, sends_frames=False)
        self.memory = {}
        for each in data["exchanges"]:
            start = int(each["request"][4:8], 16)
            self.memory |= enumerate(bytes.fromhex(each["reply"])[3:-2], start)

    def _read(self, start, count, now):
        wanted = range(start, start + 2 * count)
        if not self.memory.keys() >= set(wanted):
            return rtu(self.address, b"\x83\x02")
        return rtu(self.address, bytes([3, 2 * count, *map(self.memory.get, wanted)]))


async def test_real_registers_show_what_jk_s_app_showed(rig, capture):
    data = capture("jk-modbus-15.41-registers")
    rig.connect(Registers(data), baudrate=115200)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(40)
    check(JK, rig.entry.runtime_data.bus.packs[0].image.said, data["expected"])
    assert (rig.value("soc"), rig.value("cell_temperature_5"), rig.issues()) == (59, 21.8, {})


def test_settings_at_address_0(capture):
    data = capture("jk-modbus-address-0-settings")
    [exchange] = data["exchanges"]
    assert JK.requests(0, 0x1000) == [bytes.fromhex(exchange["request"])]
    read = JK.read_settings({0x1000: JK.parse(bytes.fromhex(exchange["reply"])).payload})
    settings = data["expected"]["settings"]
    assert {name: read[key] for name, key in SETTINGS.items()}.items() <= settings.items()


def test_cells_without_a_voltage_to_add_up_to_make_no_reading(capture):
    cells = replies(capture("jk-modbus-9600-8s-cells"))[-1][3:-2]
    assert JK.decode({0x1200: cells.ljust(64, b"\0") + b"\0\0\0\xff"}, Profile()).is_empty


async def test_the_old_layout_is_refused_by_name(rig, capture):
    [frame] = replies(capture("jk-frames-ble-old-layout-to-refuse"))
    request = bytes.fromhex("011016200001020000D6F1")
    rig.connect(Recording(replies={request: acknowledged(frame)}), baudrate=115200)
    assert error(await scan(rig, device=PORT, protocol="jk")) == "jk_old_layout"


@pytest.mark.parametrize(
    ("name", "model", "hardware", "firmware"),
    [
        ("jk-uart-13s-10.07-off", "JK-B2A24S15P", "10.XW", "10.07"),
        ("jk-uart-14s-6.1.3", None, "6.X", "6.1.3S"),
        ("jk-uart-16s-11.26", "JK_B2A20S20P", "11.XW", "11.26"),
        ("jk-uart-16s-charging", "JK_B1A24S15P", "11.XW", "11.262H"),
        ("jk-uart-16s-cold", "JK_B1A24S15P", "11.XW", "11.262H"),
        ("jk-uart-7s-11.51", "JK_B1A8S20P", "11.XA", "11.51"),
        ("jk-uart-8s-11.54", None, "11A", "11.54"),
    ],
)
def test_4e_57(capture, name, model, hardware, firmware):
    data = capture(name)
    assert UART.requests(1, 6) == [bytes.fromhex(data["exchanges"][0]["request"])]
    identity = {"model": model, "hardware": hardware, "firmware": firmware}
    check(
        UART, {6: UART.parse(replies(data)[0]).payload}, data["expected"] | {"identity": identity}
    )


def test_the_settings_of_4e_57(capture):
    said = {6: UART.parse(replies(capture("jk-uart-16s-cold"))[0]).payload}
    expected = {
        "pack_overvoltage_protection": 57.6,
        "cell_undervoltage_protection": 2.6,
        "discharge_overcurrent_protection": 40,
        "charge_undertemperature_protection": 3,
        "discharge_undertemperature_protection": -20,
    }
    assert UART.read_settings(said).items() >= expected.items()
