"""What a JK's memory and its 4E 57 reply mean, over the whole range of each value."""

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.command import Frame
from simulator.frames import read_request

from .banks import jk

JK, UART = PROTOCOLS["jk"], PROTOCOLS["jk_uart"]
READS = {0x1200: 34, 0x128A: 58, 0x1000: 64, 0x1080: 4, 0x1114: 1, 0x1400: 16, 0x1450: 8}


def in_frames(pack):
    return {at: JK.parse(pack.frame(at, 0)).payload for at in (0x1620, 0x161E, 0x161C)}


def in_registers(pack):
    return {at: pack.reply_to(read_request(1, at, n), 0, [])[3:-2] for at, n in READS.items()}


def uart_reading(**battery):
    pack = jk(kind="jk_uart", version=battery.pop("version", 1), battery=battery)
    reply = pack.reply_to(UART.encode(1, 6), 0, [])
    return UART.decode({6: UART.parse(reply).payload}, Profile())


def raised(reading):
    return {key for key, is_on in reading.alarms.items() if is_on}


@given(
    cells=st.integers(3, 32),
    milliamperes=st.integers(-900_000, 900_000),
    tenths=st.integers(-350, 900),
    soc=st.integers(1, 99),
)
def test_frames_and_registers_give_the_same_true_values(cells, milliamperes, tenths, soc):
    truth = {"current": milliamperes / 1000, "soc": soc}
    pack = jk(battery={"cell_count": cells, "capacity": 314, "temperature": tenths / 10, **truth})
    said, words = in_frames(pack), in_registers(pack)
    reading = JK.decode(said, Profile())
    assert reading.values.items() >= (truth | {"cell_temperature_1": tenths / 10}).items()
    assert reading.cells == pytest.approx(pack.battery.measure(0).cells, abs=0.00051)
    assert JK.decode(words, Profile()) == reading
    for read in (JK.identify, JK.read_settings, JK.read_protections, JK.fingerprint):
        assert read(words) == read(said) != {}


@pytest.mark.parametrize("version", [0, 1])
def test_the_current_of_4e_57(version):
    for counts in (*range(-32000, 10000, 137), -1, 0, 1):
        reading = uart_reading(current=counts / 100, version=version, capacity=300)
        assert reading.values["current"] == counts / 100


def test_the_current_of_an_unknown_version_of_4e_57_is_withheld():
    assert "current" not in uart_reading(version=2).values


def test_frost_in_4e_57_is_never_shown_as_heat():
    for tenths in range(-300, 900):
        values = uart_reading(temperature=tenths / 10).values
        assert values["cell_temperature_1"] == pytest.approx(tenths / 10, abs=0.51)


def test_a_mosfet_at_100_degrees_beside_warm_cells_is_not_shown_as_frozen():
    assert "mosfet_temperature" not in uart_reading(temperature=95).values


@pytest.mark.parametrize("bit", range(32))
def test_each_alarm_bit_raises_one_alarm_but_for_the_reminder(bit):
    reading = JK.decode(in_frames(jk(alarm_bits=1 << bit)), Profile())
    assert len(raised(reading)) == (bit != 19 and bit <= 28)


@pytest.mark.parametrize("absent", [-200, 0])
@pytest.mark.parametrize("temperature", [21, 1, -0.4])
def test_absent_probes_and_the_mosfet_s_copy_are_no_cell_probes(absent, temperature):
    pack = jk(absent_probe=absent, battery={"probes": 2, "temperature": temperature})
    values = JK.decode(in_frames(pack), Profile()).values
    assert [n for n in range(1, 6) if f"cell_temperature_{n}" in values] == [1, 2]
    assert values["cell_temperature_max"] == pytest.approx(temperature + 0.4)


async def test_a_real_probe_is_still_shown_at_exactly_0_degrees(rig):
    await rig.start(pack := jk(battery={"temperature": 3}))
    pack.battery.temperature = -0.8
    await rig.wait(30)
    assert rig.value("cell_temperature_4") == 0


@pytest.mark.parametrize("cells", range(4, 25))
def test_the_old_layout_is_never_decoded(cells):
    said = in_frames(jk(has_old_layout=True, battery={"cell_count": cells}))
    assert JK.decode(said, Profile()).is_empty
    assert JK.unreadable_variant(said).key == "jk_old_layout"


def test_cells_that_do_not_add_up_make_no_reading():
    assert JK.decode(in_frames(jk(battery={"voltage": 26})), Profile()).is_empty
    assert uart_reading(voltage=26).is_empty


def test_a_last_cell_that_the_board_has_lost_does_not_vanish():
    pack = jk(alarm_bits=1 << 2, battery={"cell_count": 15})
    values = JK.decode(in_frames(pack), Profile(cell_count=16)).values
    assert (values["cell_voltage_16"], values["cell_voltage_min"]) == (0, 0)


def test_no_flipped_bit_makes_another_frame():
    whole = jk().frame(0x1620, 0)
    for bit in range(8 * len(whole)):
        damaged = (int.from_bytes(whole) ^ 1 << bit).to_bytes(len(whole))
        assert not any(frame and frame.payload for _, frame in JK.new_framer().feed(damaged))


def test_a_frame_that_is_cut_short_does_not_run_into_the_next():
    first, second = jk(1).frame(0x1620, 0), jk(2).frame(0x1620, 0)
    for size in range(1, len(first)):
        frames = [frame for _, frame in JK.new_framer().feed(first[:size] + second) if frame]
        assert frames == [JK.parse(second)]


@given(st.binary(min_size=1, max_size=330), st.sampled_from([b"", b"NW\0\x13", b"\1\3\x44"]))
def test_junk_makes_no_frame_and_no_reading(junk, head):
    for protocol in (JK, UART):
        assert not isinstance(protocol.parse(head + junk), Frame)
        said = dict.fromkeys(protocol.listed_commands, junk.ljust(293, b"\1"))
        assert protocol.decode(said, Profile()).is_empty
        assert protocol.identify(said).manufacturer == "JK"
