"""The layouts of Pylontech's replies. None names its command, and their sizes collide."""

from collections.abc import Callable, Iterator
from itertools import pairwise
import struct
from typing import NamedTuple

ANALOG, STATUS, THRESHOLDS, MAKER = 0x42, 0x44, 0x47, 0x51
LIMITS, SERIAL, VERSIONS = 0x92, 0x93, 0x96
SYSTEM, SYSTEM_ALARMS, SYSTEM_LIMITS = 0x61, 0x62, 0x63
ALL_PACKS = 0xFF
UNSET = 0xFFFF
# Where a reply has the number of its pack, for the commands that ask for one pack.
NUMBER_AT = {ANALOG: 1, STATUS: 1, LIMITS: 0, SERIAL: 0, VERSIONS: 0}
MOST_CELLS, MOST_PROBES = 32, 16
# The bytes of the two capacities that follow a record whose P is 4.
LONG_CAPACITIES = 6
# The bytes after the probes' codes. One clone has ten, of which it is not known which count.
STATUS_SIZES, _ODD_STATUS_SIZES = (8, 9), range(10, 13)
# A code is normal, low, high, or from here on a maker's own.
_CODES = bytes([0, 1, 2, *range(0x80, 0x100)])
# Of the first byte: an alarm, and a switching, that have not been read.
_FLAG_BITS = 0x11
_PADDING = b"\x00\xff"
# The mV at which a voltage's field wraps, and by which a pack's cells may miss its voltage.
WRAPS_AT, SUM_TOLERANCE = 0x10000, 600
_CELSIUS_AT_ZERO = 2731

_TAIL = struct.Struct(">hHHBHH")
SYSTEM_FIELDS = struct.Struct(">HHBHHBB19H")


class AnalogRecord(NamedTuple):
    """One pack's values in a reply to 42: mV, 0.1 K, and counts of an unknown scale."""

    cells: tuple[int, ...]
    probes: tuple[int, ...]
    current: int
    voltage: int
    remaining: int
    full: int
    cycles: int
    is_long: bool
    # Where it ends in the reply.
    end: int

    @property
    def is_absent(self) -> bool:
        """Tell whether it is the record of zeros that a master sends for no pack."""
        return not (self.voltage or any(self.cells))

    @property
    def counts_10_mv(self) -> bool:
        """Tell whether its voltage has the scale of a look-alike."""
        is_a_tenth = self.voltage > 0 and 9 < sum(self.cells) / self.voltage < 11
        # 72.8 V wrap to a tenth of themselves as well.
        return is_a_tenth and not self.adds_up

    @property
    def adds_up(self) -> bool:
        """Tell whether its cells make its voltage, wrapped or not."""
        missed = sum(self.cells) - self.voltage
        return min(abs(missed), abs(missed - WRAPS_AT)) <= SUM_TOLERANCE


class StatusRecord(NamedTuple):
    """One pack's codes and flags in a reply to 44."""

    cells: bytes
    probes: bytes
    # The codes of charge current, voltage and discharge current, and then the status bytes.
    rest: bytes


def celsius(word: int) -> float:
    """Return a temperature, which counts 0.1 K."""
    return (word - _CELSIUS_AT_ZERO) / 10


def analog_at(info: bytes, at: int) -> AnalogRecord | None:
    """Return the record that begins at this byte, if there is one."""
    try:
        cells = struct.unpack_from(f">{info[at]}H", info, at + 1)
        at += 1 + 2 * len(cells)
        probes = struct.unpack_from(f">{info[at]}H", info, at + 1)
        at += 1 + 2 * len(probes)
        current, voltage, remaining, items, full, cycles = _TAIL.unpack_from(info, at)
    except IndexError, struct.error:
        return None
    at += _TAIL.size
    if items == 4:
        remaining, full = (int.from_bytes(info[n : n + 3]) for n in (at, at + 3))
        at += LONG_CAPACITIES
    is_sized = 0 < len(cells) <= MOST_CELLS and len(probes) <= MOST_PROBES and at <= len(info)
    if items not in (2, 4) or not is_sized:
        return None
    return AnalogRecord(cells, probes, current, voltage, remaining, full, cycles, items == 4, at)


def analog(info: bytes) -> AnalogRecord | None:
    """Return the record of a reply to 42 for one pack, which has to end exactly."""
    record = analog_at(info, 2)
    return record if record and record.end == len(info) and not record.counts_10_mv else None


def status(info: bytes, at: int = 2) -> StatusRecord | None:
    """Return the codes that begin at this byte, with all that follows them."""
    rows = []
    for most in (MOST_CELLS, MOST_PROBES):
        if at >= len(info) or info[at] > most:
            return None
        rows.append(info[at + 1 : (at := at + 1 + info[at])])
    cells, probes = rows
    has_codes = cells and not (cells + probes).translate(None, _CODES)
    return StatusRecord(cells, probes, info[at:]) if has_codes else None


def _is_status(info: bytes) -> bool:
    record = status(info)
    return record is not None and len(record.rest) in (*STATUS_SIZES, *_ODD_STATUS_SIZES)


def _ends(command: int, info: bytes, status_size: int) -> Iterator[int]:
    at = 2
    while at < len(info):
        if command == ANALOG and (values := analog_at(info, at)):
            at = values.end
        elif command == STATUS and (codes := status(info, at)):
            at = len(info) - len(codes.rest) + status_size
        else:
            return
        yield at


def of_stack(command: int, info: bytes) -> list[bytes]:
    """Return each pack's record in a reply to 42 or 44 for all, if they are all there."""
    for size in STATUS_SIZES:
        ends = [2, *_ends(command, info, size)]
        if ends[-1] == len(info) and info[1] == len(ends) - 1:
            return [info[begin:end] for begin, end in pairwise(ends)]
    return []


def text(data: bytes) -> str:
    """Return the printable ASCII of a string, without its padding."""
    kept = bytes(byte for byte in data.lstrip(b"\0").partition(b"\0")[0] if 0x20 <= byte < 0x7F)
    return kept.decode().strip().rstrip("- ")


def _is_text(data: bytes) -> bool:
    return all(0x20 <= byte < 0x7F for byte in data.translate(None, _PADDING))


def _begins_with_flags(info: bytes) -> bool:
    """Tell whether a reply begins as those to 42, 44 and 47 do. A summary has its voltage there."""
    return not info[0] & ~_FLAG_BITS


def _is_surely_analog(info: bytes) -> bool:
    """Tell whether a reply proves itself a pack's values.

    That it parses is no proof: a summary's current of 43.52 A reads as a count of 17 cells.
    """
    record = analog(info)
    return record is not None and _begins_with_flags(info) and (record.adds_up or record.is_absent)


def _is_analog(info: bytes) -> bool:
    return analog(info) is not None and (_begins_with_flags(info) or not _is_system(info))


def _is_thresholds(info: bytes) -> bool:
    return len(info) == 25 and not (_is_status(info) or _is_surely_analog(info))


def _is_system(info: bytes) -> bool:
    if len(info) != SYSTEM_FIELDS.size:
        return False
    if _is_surely_analog(info) or (_begins_with_flags(info) and status(info)):
        return False
    _, _, soc, _, _, _, _, highest, _, lowest, *_ = SYSTEM_FIELDS.unpack(info)
    cells = all(cell <= 5000 or cell == UNSET for cell in (highest, lowest))
    return cells and (soc <= 110 or soc == 0xFF)


_SHAPES: dict[int, Callable[[bytes], bool]] = {
    ANALOG: _is_analog,
    STATUS: _is_status,
    THRESHOLDS: _is_thresholds,
    MAKER: lambda info: len(info) == 32 and _is_text(info[:10] + info[12:]),
    LIMITS: lambda info: len(info) == 10,
    SERIAL: lambda info: 10 < len(info) <= 17 and _is_text(info[1:]),
    VERSIONS: lambda info: len(info) == 6,
    SYSTEM: _is_system,
    SYSTEM_ALARMS: lambda info: len(info) == 4,
    SYSTEM_LIMITS: lambda info: len(info) == 9,
}


def fits(command: int, info: bytes) -> bool:
    """Tell whether a good reply has the layout of this command's, for one pack or the system."""
    return command in _SHAPES and _SHAPES[command](info)


def is_empty(info: bytes) -> bool:
    """Tell whether a good reply holds no record, which is how some packs decline."""
    return not info or (len(info) <= 2 and _begins_with_flags(info))
