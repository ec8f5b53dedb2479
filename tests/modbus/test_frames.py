"""The documents' example frames, and the framer on any bytes."""

from hypothesis import given, strategies as st
import pytest

from custom_components.rs485_bms.bms.formats.foreign import ForeignRequests
from custom_components.rs485_bms.bms.formats.modbus.listener import ModbusListener
from custom_components.rs485_bms.bms.framing.crc import crc16
from custom_components.rs485_bms.bms.framing.modbus import (
    ALL_FORMS,
    ModbusRequest,
    PatternKind,
    answers,
)
from custom_components.rs485_bms.bms.framing.modbus_stream import ModbusFramer
from custom_components.rs485_bms.bms.line.other_master import OtherMasterDetector
from simulator.frames import crc, read_request, rtu

LOG_REPLY = bytes.fromhex(
    "01 03 42 6B 05 12 0C 03 3A 00 00 14 81 02 58 07 D0 0C FD 0C AE 0C D5 0C B7 0C D6 0C D3"
    "0C F1 0C C5 0C CA 0C DE 0C CB 0C DE 0C C4 0C C4 0C CD 0C D0 00 C5 00 C1 00 C1 00 C2 00 D4"
    "00 D0 00 00 00 00 00 00 0C 00 B4 E9"
)


def frames_in(pieces, patterns):
    framer, found = ModbusFramer(), []
    for piece in pieces:
        framer.feed(piece)
        while (taken := framer.take(patterns))[1]:
            found.append(taken[1:])
        assert framer.held < max(pattern.size for pattern in patterns)
    return found


@st.composite
def split(draw, data):
    cuts = sorted(draw(st.lists(st.integers(0, len(data)), max_size=8)))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


@pytest.mark.parametrize(
    ("request_", "frame"),
    [
        (ModbusRequest(1, 0x10, 200, 1, (0,)), "01 10 00 C8 00 01 02 00 00 B6 18"),
        (ModbusRequest(1, 0x03, 201, 33), "01 03 00 C9 00 21 55 EC"),
        (ModbusRequest(1, 0x03, 100, 1), "01 03 00 64 00 01 C5 D5"),
        (ModbusRequest(1, 0x03, 0x10, 2), "01 03 00 10 00 02 C5 CE"),
    ],
)
def test_requests_of_the_documents(request_, frame):
    assert request_.encode() == bytes.fromhex(frame)


@pytest.mark.parametrize(
    ("request_", "frame", "first_words"),
    [
        (ModbusRequest(1, 0x10, 200, 1, (0,)), bytes.fromhex("01 10 00 C8 00 01 80 37"), ()),
        (ModbusRequest(1, 0x03, 201, 33), LOG_REPLY, (0x6B05, 0x120C)),
        (ModbusRequest(1, 0x03, 100, 1), bytes.fromhex("01 03 00 02 00 78 E4 28"), (120,)),
    ],
)
def test_replies_of_the_documents(request_, frame, first_words):
    [(pattern, found)] = frames_in([frame], answers(request_, ALL_FORMS))
    assert (pattern.kind, found) == (PatternKind.REPLY, frame)
    assert request_.words_in(pattern.payload(frame))[:2] == first_words


def test_modbus_tcp_request():
    assert (
        ModbusRequest(7, 3, 0x1234, 2).encode(0xABCD).hex(" ")
        == "ab cd 00 00 00 06 07 03 12 34 00 02"
    )


def test_a_crc_that_fits_early_does_not_end_the_frame():
    short = rtu(1, b"\x03\x08\x11\x22")
    frame = rtu(1, short[1:] + b"\x33\x44\x55\x66")
    patterns = answers(ModbusRequest(1, 3, 0, 4), ALL_FORMS)
    assert [found for _, found in frames_in([short, frame[len(short) :]], patterns)] == [frame]


@given(st.binary(max_size=300))
def test_crc_agrees_with_a_bitwise_one(data):
    assert crc16(data).to_bytes(2, "little") == crc(data)


NEAR_MISSES = st.lists(
    st.one_of(st.binary(max_size=6), st.sampled_from([b"\x01\x03", b"\x01\x83", b"\x00", b"\x04"])),
    max_size=60,
).map(b"".join)


@given(st.data(), NEAR_MISSES, st.integers(1, 125))
def test_no_frame_is_invented(data, noise, count):
    patterns = answers(ModbusRequest(1, 3, 0, count), ALL_FORMS)
    whole = frames_in([noise], patterns)
    for _, frame in whole + frames_in(data.draw(split(noise)), patterns):
        assert frame in noise
        assert frame[0] == 1
        assert crc(frame[:-2]) == frame[-2:]


@given(
    st.data(),
    st.binary(max_size=40).map(lambda noise: noise.replace(b"\x01", b"")),
    st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=125),
    st.sampled_from(ALL_FORMS),
)
def test_a_reply_is_found_however_it_is_split(data, noise, words, form):
    payload = b"".join(word.to_bytes(2) for word in words)
    frame = rtu(1, b"\x03" + form.field(len(payload)) + payload)
    request = ModbusRequest(1, 3, 0, len(words))
    patterns = answers(request, (form,))
    [(pattern, found)] = frames_in(data.draw(split(noise + frame + noise)), patterns)
    assert list(request.words_in(pattern.payload(found))) == words


@given(st.data(), NEAR_MISSES)
def test_listeners_hear_nothing_in_noise(data, noise):
    heard = []
    listener, other_masters = ModbusListener(heard.append), ForeignRequests(OtherMasterDetector())
    for piece in data.draw(split(noise)):
        listener.feed(piece, 0)
        for request in other_masters.feed(piece, 0):
            assert request.encode() in noise
    assert not heard


@given(st.data(), st.integers(0, 14), st.sampled_from(ALL_FORMS))
def test_listener_pairs_frames_from_any_start(data, skipped, form):
    registers = {0x30: 123, 0x32: 528, 0x33: 77, 0x70: 568}
    stream = b"".join(
        read_request(1, at, 1) + rtu(1, b"\x03" + form.field(2) + word.to_bytes(2))
        for at, word in [*registers.items()] * 3
    )
    heard = []
    listener = ModbusListener(heard.append)
    for piece in data.draw(split(stream[skipped:])):
        listener.feed(piece, 0)
    assert {(each.start, *each.said) for each in heard} == set(registers.items())
