"""The framer and the decoders, on any bytes."""

from itertools import pairwise

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.discovery import look_alikes
from custom_components.rs485_bms.bms.formats.pace_ascii.listener import PaceListener
from custom_components.rs485_bms.bms.formats.pace_ascii.requests import ALLOWED, PaceRequest
from custom_components.rs485_bms.bms.framing.ascii import LONGEST, AsciiFrame, AsciiFramer, parse
from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.pace import records
from simulator.text_frames import text_frame
from tests.rig import steady

BYTE = st.integers(0, 255)
FRAMES = st.tuples(BYTE, BYTE, st.binary(max_size=200)).map(lambda fields: AsciiFrame(*fields))


def reply(command, number=1, **battery):
    pack = steady("pace_ascii", **battery)
    return pack.reply_to(text_frame(1, command, bytes([number])), 0, [pack])


def pieces(data, cuts):
    return [
        data[a:b] for a, b in pairwise(sorted({0, len(data), *(c % (len(data) + 1) for c in cuts)}))
    ]


def test_the_example_of_the_document():
    assert PaceRequest(1, 0x42, b"\x01").encode() == b"~25014642E00201FD30\r"


@given(st.lists(st.tuples(st.binary(max_size=40), FRAMES)), st.lists(st.integers(0)))
def test_every_frame_is_found_among_any_bytes_split_anywhere(parts, cuts):
    data = b"".join(junk + text_frame(*frame[:3]) for junk, frame in parts)
    framer = AsciiFramer()
    stretches = [each for piece in pieces(data, cuts) for each in framer.feed(piece)]
    assert [frame for _, frame in stretches if frame] == [frame for _, frame in parts]
    assert b"".join(raw for raw, _ in stretches) + framer.flush() == data


@given(st.integers(0, 8 * len(reply(0x42)) - 1))
def test_no_flipped_bit_changes_a_frame(bit):
    good = reply(0x42)
    assert parse((int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))) in (None, parse(good))


@pytest.mark.parametrize("endless", [b"~" + b"0" * 999, b"A" * 1000, b"~" * 1000, b"\xff" * 7])
def test_input_without_an_end_piles_nothing_up(endless):
    framer = AsciiFramer()
    framer.feed(b"~")
    for _ in range(200):
        framer.feed(endless)
        assert framer.held < LONGEST
    assert framer.feed(reply(0x44))[-1][1] == parse(reply(0x44))


@st.composite
def spoilt(draw):
    """Return the INFO of a real reply, with some bytes changed, added or missing."""
    info = bytearray(parse(reply(draw(st.sampled_from([0x42, 0x44])))).info)
    for at, byte in draw(st.lists(st.tuples(st.integers(0, len(info) - 1), BYTE), max_size=8)):
        info[at] = byte
    return bytes(info[: draw(st.integers(0, 120))]) + draw(st.binary(max_size=20))


@given(st.one_of(st.binary(max_size=300), spoilt()), st.lists(st.integers(0)))
def test_the_decoders_take_any_bytes(info, cuts):
    words = {}
    listener = PaceListener(lambda heard: words.update(enumerate(heard.said, heard.start)))
    for piece in pieces(text_frame(1, 0, info), cuts):
        listener.feed(piece, 0)
    banks = [records.of_bank(info, each) or [] for each in (records.analog, records.status)]
    for record in (words, *banks[0], *banks[1]):
        reading = PROTOCOLS["pace_ascii"].decode({8: 1} | record, Profile())
        assert all(0 <= cell <= 5 for cell in reading.cells if cell is not None)
        assert 0 <= reading.values.get("soc", 0) <= 100
    assert len(records.history(info) or [0] * 33) == 33
    assert look_alikes.name_of(AsciiFrame(0, 0, info, 0x20)).name


@pytest.mark.parametrize("cell_count", [4, 8, 16])
def test_no_reply_fits_the_request_of_another(cell_count):
    packs = [steady("pace_ascii", n, cell_count=cell_count) for n in (1, 2)]
    packs[0].log = [[0] * 33]
    requests = [PaceRequest(1, code, bytes([n])) for code in (0x42, 0x44) for n in (1, 2)]
    requests += [PaceRequest(0, 0xC2), PaceRequest(0, 0xD1), PaceRequest(0, 0xA1, b"\0\0")]
    for tail in (0, 1, 10, 14, 22, 26):
        for pack in packs:
            pack.tail = tail
        for asked in (*requests, PaceRequest(1, 0x42, b"\xff"), PaceRequest(1, 0x44, b"\xff")):
            info = parse(packs[0].reply_to(asked.encode(), 0, packs)).info
            assert [each for each in requests if each.fits(info)] == [asked] * (asked in requests)


def test_nothing_outside_the_list_can_go_out():
    settings = "D0 D1 D2 D3 D4 D5 D6 D7 D8 D9 DA DB DC DD DE DF E0 E1 E2 E3 E4 E5 E6 E7"
    listed = bytes.fromhex(f"42 44 C1 C2 A1 B1 B2 9A 9B {settings} B5 B6 AE AF A0 A8")
    assert set(listed) == ALLOWED
    for command in set(range(256)) - set(listed):
        with pytest.raises(ValueError, match="never sent"):
            PaceRequest(1, command).encode()
