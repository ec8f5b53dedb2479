"""Real JBD, Daly, Seplos and EG4 packs, from the whole scan to their entities."""

from contextlib import suppress
import struct

import pytest

from custom_components.rs485_bms.bms.model.errors import BmsError
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.packs import Recording
from simulator.replay import ReplayedPack
from simulator.talkers import Talker
from tests.rig import CAPTURES, PORT
from tests.setup.flows import error, finish, scan

from .packs import search

PLAIN = ("voltage", "current", "soc", "remaining_capacity", "full_capacity", "cycles")
FURTHER = ("design_capacity", "charge_current_limit", "discharge_current_limit")
ALARMS = {
    "mosfet_locked_by_software": None,
    "cell_difference_level_1": "cell_imbalance_warning",
    "soc_low_warning": "low_soc_warning",
    "temperature_sensor_fault": "temperature_sensor_fault",
    "cell_spread_fault": "cell_imbalance_tripped",
    "cell_low_protection": "cell_undervoltage_tripped",
    "pack_low_warning": "pack_undervoltage_warning",
    "discharge_cold_protection": "discharge_undertemperature_tripped",
    "cell_too_low_to_charge": "deep_discharge_tripped",
}
SETTINGS = {
    "cell_high_warning": "cell_overvoltage_alarm",
    "cell_low_warning": "cell_undervoltage_alarm",
    "cell_high_protection": "cell_overvoltage_protection",
    "cell_low_protection": "cell_undervoltage_protection",
    "balance_start": "balance_start_voltage",
    "pack_high_protection": "pack_overvoltage_protection",
    "pack_low_protection": "pack_undervoltage_protection",
    "charge_hot_protection": "charge_overtemperature_protection",
    "charge_cold_protection": "charge_undertemperature_protection",
    "charge_current_protection": "charge_overcurrent_protection",
    "discharge_current_protection": "discharge_overcurrent_protection",
    "charge_voltage_limit": "charge_voltage_limit",
}
# The markers for a probe that is absent.
NO_PROBE = {"jbd": -30, "seplos_v2": -50, "eg4": 0}
PACKS = {
    "jbd": (
        "jbd-16s-bench-no-probes",
        "jbd-4s-charge-locked",
        "jbd-4s-discharging",
        "jbd-4s-sp04s034",
        "jbd-4s-sp04s060-long",
        "jbd-ble-16s-balancing",
        "jbd-ble-4s-dp04s007",
        "jbd-ble-4s-overkill-probe-minus-30",
        "jbd-ble-8s-560ah",
    ),
    "daly": ("daly-14s-r24ts", "daly-16s-discharging-50a", "daly-4s", "daly-6s-imbalance-alarm"),
    "seplos_v2": (
        "seplos-v2-200ah-discharging",
        "seplos-v2-280ah-slave",
        "seplos-v2-bank-of-12",
        "seplos-v2-bench-alarms",
        "seplos-v2-charging-data-only",
        "seplos-v2-sp15-discharging",
        "seplos-v2-sp76-304ah",
        "seplos-v2-za11-idle",
    ),
    "seplos_v3": (
        "seplos-v3-150ah-discharging",
        "seplos-v3-280ah-bluetooth",
        "seplos-v3-280ah-data-only",
        "seplos-v3-290ah-charging",
        "seplos-v3-330ah-bluetooth",
        "seplos-v3-master-polls-slave-data-only",
    ),
    "eg4": ("eg4-ll-v2-charging",),
    "eg4_ascii": ("eg4-lifepower4-ascii-402-cycles", "eg4-lifepower4-ascii-empty"),
}


def raw(text):
    return f"{text.strip()}\r".encode() if text.startswith("~") else bytes.fromhex(text)


def pairs(data):
    """Return each request with its reply, the first of several last, so that it counts."""
    exchanges = (e for e in reversed(data["exchanges"]) if e.get("request") and e.get("reply"))
    return [(raw(each["request"]), raw(each["reply"])) for each in exchanges]


def replayed(kind, data):
    """Return a pack that holds a capture's registers, or else repeats its replies."""
    if kind not in ("seplos_v3", "eg4"):
        replies = dict(pairs(data))
        # A Seplos V2 ignores the byte of INFO.
        if odd := replies.get(b"~20004642E00201FD36\r"):
            replies[b"~20004642E00200FD37\r"] = odd
        return Recording(replies=replies)
    memory = {}
    for request, reply in pairs(data):
        address, function, start, count = struct.unpack_from(">BBHH", request)
        if reply[1] == 1:
            bits = int.from_bytes(reply[3:-2], "little")
            memory |= {0x20000 + start + n: bits >> n & 1 for n in range(count)}
        elif reply[1] == function:
            first = start + 0x10000 * (function == 4)
            memory |= enumerate(struct.unpack(f">{count}H", reply[3:-2]), first)
    return ReplayedPack(address, memory=memory)


@pytest.mark.parametrize(
    ("kind", "name"), [(k, name) for k, names in PACKS.items() for name in names]
)
async def test_from_the_port_to_the_entities(rig, capture, kind, name):
    data = capture(name)
    expected, baudrate = data["expected"], PROTOCOLS[kind].baudrates[0]
    rig.connect(replayed(kind, data), baudrate=baudrate)
    await finish(rig, await scan(rig, device=PORT))
    await rig.wait(90)
    assert [each.data["protocol"] for each in rig.entry.subentries.values()] == [kind]
    values = {key: value for key, value in rig.values().items() if value != "unavailable"}
    # One board on a bench gives 0 V beside its cells.
    wanted = {key: expected[key] for key in PLAIN} | {"voltage": expected["voltage"] or None}
    wanted |= {key: expected[key] for key in FURTHER if key in expected}
    wanted["soh"] = None if kind == "seplos_v2" else expected.get("soh")
    settings = expected.get("settings", {})
    wanted |= {
        key: abs(settings[n]) if "current" in n else settings[n]
        for n, key in SETTINGS.items()
        if n in settings
    }
    for key in ("charge_mosfet", "discharge_mosfet"):
        if expected[key] is not None:
            wanted[key] = "on" if expected[key] else "off"
    if "highest_cell" in expected:
        wanted |= {
            "cell_voltage_max": expected["highest_cell"],
            "cell_voltage_min": expected["lowest_cell"],
        }
    assert {key: values.get(key) for key in wanted} == wanted
    cells = [values[key] for n in range(1, 33) if (key := f"cell_voltage_{n}") in values]
    assert cells == (expected["cell_voltages"] or [])
    keys = [
        *(f"cell_temperature_{n}" for n in range(1, 7)),
        "ambient_temperature_1",
        "mosfet_temperature",
    ]
    probes = [each for each in expected["temperatures"] or () if each != NO_PROBE.get(kind)]
    # That capture's read of the cells stops short, at a size that we never ask for.
    if name != "seplos-v3-150ah-discharging":
        assert [values[key] for key in keys if key in values] == probes
    raised = {
        k for k, v in values.items() if v == "on" and k.endswith(("_warning", "_tripped", "_fault"))
    }
    assert raised == {ALARMS[each] for each in expected["alarms"] or ()} - {None}
    if "balancing_cells" in expected:
        assert rig.state("balancing").attributes["cells"] == expected["balancing_cells"]
    if "model" in expected:
        assert rig.device().model == expected["model"]


@pytest.mark.parametrize("name", sorted(each.stem for each in CAPTURES.glob("*.json")))
async def test_no_capture_is_taken_for_one_of_these_makes(ports, capture, name):
    data, own = capture(name), [kind for kind, names in PACKS.items() if name in names]
    found = []
    if "look-alikes" not in name and not own and (replies := dict(pairs({"exchanges": []} | data))):
        with suppress(BmsError):
            found = await search(ports, Recording(replies=replies))
    words = data["registers"]
    fitting = [key for key in ("eg4", "seplos_v3") if PROTOCOLS[key].fit(words)]
    assert fitting == ["eg4"] * (name == "foreign-eg4-ll")
    assert not {kind for kind, _ in found} & PACKS.keys()


def test_daly_s_leftovers(capture):
    data, daly = capture("daly-16s-leftovers"), PROTOCOLS["daly"]
    parts = [f.payload for _, f in daly.new_framer().feed(raw(data["exchanges"][0]["reply"])) if f]
    joined = [daly.join(0x95, parts[:n], {0x94: bytes([16, 1])}) for n in range(1, len(parts) + 1)]
    assert joined[:-1] == [None] * 6
    assert [mv / 1000 for mv in struct.unpack(">16H", joined[-1])] == data["expected"][
        "cell_voltages"
    ]


async def test_a_real_eg4_master_and_a_boqiang_are_named(rig, capture):
    master = replayed("eg4", capture("eg4-ll-v2-bank-to-inverter"))
    master.memory = dict.fromkeys(range(39), 0) | master.memory
    rig.connect(master)
    assert error(await scan(rig, device=PORT)) == "eg4_master"
    rig.connect(replayed("seplos_v2", capture("seplos-v2-boqiang-no-cells")))
    assert error(await scan(rig, device=PORT)) == "look_alike"


async def test_a_real_seplos_master_is_named(rig, capture):
    frames = [each for pair in pairs(capture("seplos-v2-master-polls-slaves")) for each in pair]
    Talker(wire := rig.connect(baudrate=19200), iter(frames * 100), 0.2)
    assert (error(await scan(rig, device=PORT)), wire.bytes_received) == ("seplos_master", 0)
