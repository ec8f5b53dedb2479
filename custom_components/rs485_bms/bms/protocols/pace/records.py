"""The records of live values, status and history, as registers.

Registers 0 to 12 are those of PACE's Modbus map, but for a voltage in mV. A reply has
more probes than that map has room for, so the rows that follow lie elsewhere.
"""

from collections.abc import Callable, Sequence
import struct

type Record = dict[int, int]
type Parse = Callable[[bytes], Record | None]

UNSET = 0xFFFF
NO_PROBE = 0x8000
KELVIN = 2730

VOLTAGE = 1
# The number in the bank that the cabled pack's switches give it.
PLACE = 8
FAULTS, CONTROL = 11, 13
CELL_COUNT, PROBE_COUNT = 14, 15
CELLS, PROBES = range(16, 40), range(40, 56)
LIVE = range(56)
STATUS = range(9, 14)

_ABSENT_PROBES = (0, NO_PROBE, UNSET)
# A tail may end after any of its fields.
_TAILS_WITH_SOC = (1, 5, 9, 10, 12, 14, 18, 22, 26)
_SOH_AT = 9
_LONGEST_TAIL = 32
_LONGEST_STATUS_TAIL = 8
# A status tail of this size or more has the cells of an active balancer.
_ACTIVE_BALANCER_TAIL = 5
# In the place of a pack's number or of their count, these say nothing.
NO_NUMBER = (0x00, 0xFF)
_ALARM_CODES = frozenset({0, 1, 2, *range(0x80, 0xF1)})
# From the bits of the state byte to those of register 11.
_STATE_BITS = {0: 12, 1: 10, 2: 11, 4: 14, 7: 15}
# From this many on, the last two probes are the MOSFETs' and the ambient one.
PROBES_WITH_OTHERS = 6


def _rows(data: bytes, width: int) -> tuple[Sequence[int], Sequence[int], bytes] | None:
    """Return the counted rows of cells and probes that a record begins with, and its rest."""
    rows = []
    for most in (len(CELLS), len(PROBES)):
        count = data[0] if data else 0
        end = 1 + width * count
        if not 0 < count <= most or len(data) < end:
            return None
        rows.append(struct.unpack_from(f">{count}{'BH'[width - 1]}", data, 1))
        data = data[end:]
    return rows[0], rows[1], data


def _celsius(probes: Sequence[int], absent: int) -> list[int]:
    return [absent if probe in _ABSENT_PROBES else (probe - KELVIN) & 0xFFFF for probe in probes]


def _padded(row: Sequence[int], size: int) -> list[int]:
    return [*row, *[UNSET] * size][:size]


def analog(data: bytes, *, whole: bool = True) -> Record | None:
    """Return one pack's values. Unless the bytes are `whole`, other records may follow."""
    # The flags of a small pack can be long enough, if one of its codes passes for a count.
    if (rows := _rows(data, 2)) is None or len(rows[2]) < 13 or status(data, whole=whole):
        return None
    cells, probes, rest = rows
    current, voltage, remaining, full, cycles, design = struct.unpack_from(">3Hx3H", rest)
    tail = rest[13:]
    # No second record may hide in the tail.
    if whole and (len(tail) > _LONGEST_TAIL or 2 * len(tail) >= len(data)):
        return None
    soc = tail[0] if len(tail) in _TAILS_WITH_SOC else UNSET
    soh = tail[_SOH_AT] if len(tail) in _TAILS_WITH_SOC and len(tail) > _SOH_AT else UNSET
    return {
        **dict(enumerate((current, voltage, soc, soh, remaining, full, design, cycles))),
        CELL_COUNT: len(cells),
        PROBE_COUNT: len(probes),
        **dict(zip(CELLS, cells, strict=False)),
        **dict(zip(PROBES, _celsius(probes, NO_PROBE), strict=False)),
    }


def is_absent(record: Record) -> bool:
    """Tell whether these values are those of an empty slot."""
    return not (record[VOLTAGE] or any(map(record.get, CELLS)))


def _flags(protection: bytes, state: int, fault: int, warning: bytes) -> list[int]:
    """Return registers 9 to 11. Pairs of status bytes have the low one first."""
    states = sum(1 << to for bit, to in _STATE_BITS.items() if state >> bit & 1)
    return [int.from_bytes(warning, "little"), int.from_bytes(protection, "little"), states | fault]


def status(data: bytes, *, whole: bool = True) -> Record | None:
    """Return one pack's flags. Healthy packs set bits in the tail, so no alarm comes from it."""
    if (rows := _rows(data, 1)) is None or len(rows[2]) < 12:
        return None
    cells, probes, rest = rows
    if not _ALARM_CODES.issuperset((*cells, *probes, *rest[:3])):
        return None
    if whole and len(rest) - 12 > _LONGEST_STATUS_TAIL:
        return None
    flags = _flags(rest[3:5], rest[5], rest[7], rest[10:12])
    balancing = int.from_bytes(rest[8:10], "little")
    if whole and len(rest) - 12 >= _ACTIVE_BALANCER_TAIL:
        balancing |= int.from_bytes(rest[14:16], "little")
    return dict(zip(STATUS, (*flags, balancing, rest[6]), strict=True))


def of_bank(info: bytes, parse: Parse) -> list[Record] | None:
    """Return the records in a reply for all packs, if it divides into like ones.

    Nothing in a record tells its size, and a search for the next one would find
    a state of charge of 16 % as well as a count of 16 cells.
    """
    count, data = info[1] if len(info) > 2 else 0, info[2:]
    if count in NO_NUMBER or len(data) % count:
        return None
    size = len(data) // count
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    records = [record for chunk in chunks if chunk[0] == data[0] and (record := parse(chunk))]
    return records if len(records) == count else None


def begins_bank(info: bytes, parse: Callable[..., Record | None]) -> bool:
    """Tell whether a reply could be the one for all packs, dividing or not."""
    return len(info) > 2 and parse(info[2:], whole=info[1] == 1) is not None


def history(info: bytes) -> tuple[int, ...] | None:
    """Return a LOG record as Modbus gives it, followed by the cells that do not fit there."""
    if (rows := _rows(info[6:], 2)) is None or not 16 <= len(rows[2]) <= 28:
        return None
    cells, probes, rest = rows
    current, voltage, remaining, full, cycles = struct.unpack_from(">4H6xH", rest)
    temperatures = _celsius(probes, UNSET)
    split = len(probes) - 2 * (len(probes) >= PROBES_WITH_OTHERS)
    flags = _flags(rest[8:10], rest[13], rest[10], rest[11:13])
    flags[2] |= 0 if not current else 1 << 9 if current & 0x8000 else 1 << 8
    return (
        *struct.unpack_from(">3H", info),
        *(current, round(voltage / 10), remaining, full),
        *_padded(cells, 16),
        *_padded(temperatures[:split], 4),
        *_padded(temperatures[split:], 2),
        cycles,
        *flags,
        *cells[16:],
    )
