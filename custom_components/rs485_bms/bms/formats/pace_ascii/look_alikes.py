"""Naming the packs whose frames look like PACE's, and mean something else."""

from ...framing.ascii import AsciiFrame
from .requests import ANALOG, PaceRequest

# Reads that those answer which ignore PACE's version.
PROBES = (
    PaceRequest(0, ANALOG, b"\x00", 0x20),
    PaceRequest(2, ANALOG, b"\x02", 0x20),
    PaceRequest(1, ANALOG, b"", 0x20, 0x4A),
)

_NAMES = {
    (0x20, 0x46): "Pylontech / Seplos",
    (0x20, 0x4A): "EG4 LifePower4",
    (0x22, 0x4A): "Dipower",
    (0x25, 0x4F): "TDT",
}
# By the byte between the remaining and the full capacity.
_BY_COUNT = {0x0A: "Seplos", 0x02: "Pylontech", 0x04: "Pylontech"}


def name_of(frame: AsciiFrame) -> str:
    """Return the make that sends such replies, or else how they begin."""
    kind, info = (frame.version, frame.family), frame.info
    if kind == (0x20, 0x46) and len(info) > 2 and len(rest := info[3 + 2 * info[2] :]) > 0:
        count = rest[7 + 2 * rest[0] :][:1]
        if count and count[0] in _BY_COUNT:
            return _BY_COUNT[count[0]]
    return _NAMES.get(kind) or f"~{frame.version:02X}..{frame.family:02X}"
