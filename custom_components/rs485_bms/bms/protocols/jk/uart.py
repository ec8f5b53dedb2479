"""The 4E 57 frames of JK's B and BD boards: one request, and one reply with all values."""

import re
from typing import override

from ...framing.stream import Partial
from ...model.image import Replies
from ...model.profile import Profile
from ...model.reading import Nameplate, Reading
from ..base import Fit
from ..command import CommandProtocol, Frame, Query
from ..registers import (
    CAPACITY,
    CELL,
    CYCLES,
    PERCENT,
    TEMPERATURE,
    Bits,
    adds_up,
    named_bits,
    printable,
    signed,
    within,
)
from ..setting import Stage, Subject, table
from ..thresholds import read_thresholds, threshold
from .boards import MAKER

READ_ALL = 0x06
_START, _END = b"\x4e\x57", b"\x68\x00\x00"
# Before the data stand the start, the length, a terminal, the command, a source and the kind.
# Behind it stand a record's number, the end and the sum.
_HEAD, _TAIL, _LONGEST = 11, 9, 512
_REQUEST, _REPLY = 0, 1
_FROM_COMPUTER = 3

_CELLS, _PASSWORD, _OWNER_NAME, _VERSIONS, _NAME_AND_MODEL = 0x79, 0xB2, 0xB4, 0xB7, 0xBA
_NAME_SIZE = 12
# The data are tags with values and no lengths, so they can be walked only by this table.
_SIZES = {
    **dict.fromkeys((*range(0x80, 0x85), 0x87, 0x8A, 0x8B, 0x8C, 0xAD, 0xB0), 2),
    **dict.fromkeys((*range(0x8E, 0x9D), *range(0x9E, 0xA9)), 2),
    **dict.fromkeys((0x85, 0x86, 0x9D, 0xA9, 0xAB, 0xAC, 0xAE, 0xAF, 0xB1, 0xB3, 0xB8, 0xC0), 1),
    **dict.fromkeys((0x89, 0xAA, 0xB5, 0xB6, 0xB9), 4),
    _PASSWORD: 10,
    _OWNER_NAME: 8,
    _VERSIONS: 15,
    _NAME_AND_MODEL: 24,
}
# Such as "11.XW_S11.26___": the hardware, and after the S the firmware.
_HARDWARE_AND_FIRMWARE = re.compile(r"H?([^_]+)_+S([^_]+)")
# A temperature above this is frost: 101 is -1 °C.
_FROST = 100
_NEAR_FREEZING = 15

_ALARMS: Bits = {
    0: "low_soc_warning",
    1: "mosfet_overtemperature_tripped",
    2: "pack_overvoltage_tripped",
    3: "pack_undervoltage_tripped",
    4: "cell_overtemperature_tripped",
    5: "charge_overcurrent_tripped",
    6: "discharge_overcurrent_tripped",
    7: "cell_imbalance_warning",
    8: "ambient_overtemperature_warning",
    9: "cell_undertemperature_tripped",
    10: "cell_overvoltage_tripped",
    11: "cell_undervoltage_tripped",
}
_STATES: Bits = {0: "charge_mosfet", 1: "discharge_mosfet", 2: "balancing"}
# By their tags.
_SETTINGS = table(
    threshold(Subject.PACK_OVERVOLTAGE, Stage.PROTECTION, 0x8E, 0.01),
    threshold(Subject.PACK_UNDERVOLTAGE, Stage.PROTECTION, 0x8F, 0.01),
    threshold(Subject.CELL_OVERVOLTAGE, Stage.PROTECTION, 0x90, 0.001),
    threshold(Subject.CELL_OVERVOLTAGE, Stage.RELEASE, 0x91, 0.001),
    threshold(Subject.CELL_OVERVOLTAGE, Stage.DELAY, 0x92, 1),
    threshold(Subject.CELL_UNDERVOLTAGE, Stage.PROTECTION, 0x93, 0.001),
    threshold(Subject.CELL_UNDERVOLTAGE, Stage.RELEASE, 0x94, 0.001),
    threshold(Subject.CELL_UNDERVOLTAGE, Stage.DELAY, 0x95, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.PROTECTION, 0x97, 1),
    threshold(Subject.DISCHARGE_OVERCURRENT, Stage.DELAY, 0x98, 1),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.PROTECTION, 0x99, 1),
    threshold(Subject.CHARGE_OVERCURRENT, Stage.DELAY, 0x9A, 1),
    threshold(Subject.BALANCE_START_VOLTAGE, Stage.VALUE, 0x9B, 0.001),
    threshold(Subject.BALANCE_START_DELTA, Stage.VALUE, 0x9C, 0.001),
    threshold(Subject.CHARGE_OVERTEMPERATURE, Stage.PROTECTION, 0xA3, 1),
    threshold(Subject.DISCHARGE_OVERTEMPERATURE, Stage.PROTECTION, 0xA4, 1),
    threshold(Subject.CHARGE_UNDERTEMPERATURE, Stage.PROTECTION, 0xA5, 1),
    threshold(Subject.CHARGE_UNDERTEMPERATURE, Stage.RELEASE, 0xA6, 1),
    threshold(Subject.DISCHARGE_UNDERTEMPERATURE, Stage.PROTECTION, 0xA7, 1),
    threshold(Subject.DISCHARGE_UNDERTEMPERATURE, Stage.RELEASE, 0xA8, 1),
)


def _frame(source: int, kind: int, data: bytes) -> bytes:
    length = (_HEAD + len(data) + _TAIL - len(_START)).to_bytes(2)
    body = _START + length + bytes(4) + bytes([READ_ALL, source, kind]) + data + bytes(4) + _END
    return body + (sum(body) & 0xFFFF).to_bytes(2)


def _tags(data: bytes) -> dict[int, bytes]:
    """Return the values by their tags, up to the first tag whose size is not known."""
    tags, at = {}, 0
    while at + 1 < len(data):
        size = 1 + data[at + 1] if data[at] == _CELLS else _SIZES.get(data[at], len(data))
        if at + 1 + size > len(data):
            break
        tags[data[at]] = data[at + 1 : at + 1 + size]
        at += 1 + size
    return tags


def _without_secrets(data: bytes) -> bytes:
    """Return the known tags, without the password and the owner's names."""
    tags = {tag: each for tag, each in _tags(data).items() if tag not in (_PASSWORD, _OWNER_NAME)}
    if _NAME_AND_MODEL in tags:
        model = tags[_NAME_AND_MODEL][_NAME_SIZE:]
        tags[_NAME_AND_MODEL] = (model * model.startswith(b"JK")).rjust(2 * _NAME_SIZE, b"\0")
    return b"".join(bytes([tag]) + value for tag, value in tags.items())


def _numbers(tags: dict[int, bytes]) -> dict[int, int]:
    return {tag: int.from_bytes(value) for tag, value in tags.items()}


def _current(word: int | None, version: int | None) -> float | None:
    """Return the amperes, in the coding of the protocol's version. Without that there are none."""
    if word is None or version not in (0, 1):
        return None
    if version == 0:
        return (10_000 - word) / 100
    return (word & 0x7FFF if word & 0x8000 else -word) / 100


def _temperatures(words: list[int | None]) -> list[float | None]:
    """Return the degrees. 100 is sent just below freezing, and is never shown as hot."""
    degrees = [_FROST - word if word and word >= _FROST else word for word in words]
    is_cold = all(each < _NEAR_FREEZING for each in degrees[1:] if each is not None)
    return [
        within(each, TEMPERATURE) if word != _FROST or is_cold else None
        for word, each in zip(words, degrees, strict=True)
    ]


class JkUart(CommandProtocol):
    """Its frames name no pack, so a line has one."""

    key = wire_format = "jk_uart"
    name = "JK UART"
    is_set_up_by_owner = True
    baudrates = (115200,)
    usual_addresses = (1,)
    frame_start = _START[:1]
    gap = 0.1
    longest_reply = 340
    probe = Query(READ_ALL, essential=True)
    live_blocks = identity_blocks = settings_blocks = (probe,)
    settings = read_only = _SETTINGS

    @override
    def accepts(self, address: int) -> bool:
        return address in self.usual_addresses

    @override
    def encode(self, address: int, command: int) -> bytes:
        return _frame(_FROM_COMPUTER, _REQUEST, b"\0")

    @override
    def parse(self, data: bytes) -> Frame | Partial | None:
        if not _START.startswith(data[:2]):
            return None
        size = len(_START) + int.from_bytes(data[2:4]) if len(data) >= 4 else _LONGEST
        if not _HEAD + _TAIL <= size <= _LONGEST:
            return None
        if len(data) < size:
            return Partial.WAIT
        body, check = data[: size - 2], int.from_bytes(data[size - 2 : size])
        if not body.endswith(_END) or sum(body) & 0xFFFF != check:
            return None
        # The echo of our request has a good sum too, and only its kind tells it from a reply.
        command, _, kind = data[8:_HEAD]
        if kind != _REPLY:
            return Frame(size, True, None, command, body[_HEAD:] * (command != READ_ALL))
        return Frame(size, False, None, command, _without_secrets(data[_HEAD : size - _TAIL]))

    @override
    def fits(self, command: int, payload: bytes) -> bool:
        return _CELLS in _tags(payload)

    @override
    def redact(self, command: int, raw: bytes) -> bytes:
        return _frame(0, _REPLY, _without_secrets(raw[_HEAD:-_TAIL]))

    @override
    def fit(self, said: Replies, /) -> Fit:
        return Fit.YES if self.decode(said, Profile()).verified else Fit.NO

    @override
    def decode(self, said: Replies, profile: Profile, /) -> Reading:
        reading, tags = Reading(), _tags(said.get(READ_ALL, b""))
        number, listed = _numbers(tags).get, tags.get(_CELLS, b"")
        # Each cell has its number, and then its millivolts.
        millivolts = (int.from_bytes(listed[at : at + 2]) for at in range(2, len(listed) - 1, 3))
        cells, voltage = [within(each / 1000, CELL) for each in millivolts], number(0x83, 0) / 100
        if not adds_up(cells, voltage):
            return reading
        reading.verified, reading.values["voltage"] = True, voltage
        reading.state_cell_count(len(cells))
        reading.put_cells(cells, 0.001)
        mosfet, *probes = _temperatures([number(tag) for tag in (0x80, 0x81, 0x82)])
        reading.put("mosfet_temperature", mosfet)
        reading.put_probes("cell_temperature", probes[: number(0x86)])
        reading.put("current", _current(number(0x84), number(0xC0)))
        reading.put("soc", within(number(0x85), PERCENT))
        reading.put("cycles", within(number(0x87), CYCLES))
        # The gauge counts against the capacity that the owner has set, and learns no other.
        for key in ("design_capacity", "full_capacity"):
            reading.put(key, within(number(0xAA), CAPACITY))
        if (alarms := number(0x8B)) is not None:
            reading.alarms = named_bits(alarms, _ALARMS)
        if (states := number(0x8C)) is not None:
            reading.flags = named_bits(states, _STATES)
        return reading.finish(profile)

    @override
    def identify(self, said: Replies, /) -> Nameplate:
        tags = _tags(said.get(READ_ALL, b""))
        versions = printable(tags.get(_VERSIONS, b""))
        match = _HARDWARE_AND_FIRMWARE.match(versions or "")
        hardware, firmware = match.groups() if match else (None, versions)
        model = printable(tags.get(_NAME_AND_MODEL, b""))
        return Nameplate(MAKER, model, firmware=firmware, hardware=hardware)

    @override
    def read_settings(self, said: Replies, /) -> dict[str, float]:
        numbers = _numbers(_tags(said.get(READ_ALL, b"")))
        return read_thresholds(_SETTINGS, {tag: signed(each) for tag, each in numbers.items()})
