"""Naming the packs whose ASCII frames look like ours, and mean something else."""

from typing import NamedTuple

from ..framing.ascii import BATTERY, PACE_VERSION, PYLONTECH_VERSION, AsciiFrame
from ..model.wire_format import WireFormat
from ..protocols import pylontech_replies as layouts

# The requests for values that those answer which ignore any other.
PROBES = (
    AsciiFrame(0, layouts.ANALOG, b"\x00", 0x20),
    AsciiFrame(2, layouts.ANALOG, b"\x02", 0x20),
    AsciiFrame(1, layouts.ANALOG, b"", 0x20, 0x4A),
    AsciiFrame(0, layouts.ANALOG, b"\x01", 0x26),
)
_NAMES = {
    (0x20, 0x46): "Pylontech / Seplos",
    (0x20, 0x4A): "EG4 LifePower4",
    (0x22, 0x4A): "Dipower",
    (0x25, 0x4F): "TDT",
    (0x26, 0x46): "Boqiang",
}
# What Seplos V2 has between the remaining and the full capacity.
_SEPLOS_ITEMS = b"\x0a"


class LookAlike(NamedTuple):
    """The make that sends such replies, or else how they begin."""

    name: str
    # Set if it is one that can be read after all.
    wire_format: WireFormat | None = None
    # A bare refusal does not tell the makes apart.
    is_sure: bool = True


def name_of(frame: AsciiFrame) -> LookAlike:
    """Judge a reply by its layout, never by its address or by what was asked."""
    kind, info = (frame.version, frame.family), frame.info
    if kind == (PACE_VERSION, BATTERY):
        return LookAlike("PACE", WireFormat.PACE_ASCII)
    if kind != (PYLONTECH_VERSION, BATTERY):
        return LookAlike(_NAMES.get(kind) or f"~{frame.version:02X}..{frame.family:02X}")
    if layouts.analog(info):
        return LookAlike("Pylontech", WireFormat.PYLONTECH)
    if (record := layouts.analog_at(info, 2)) and record.counts_10_mv:
        return LookAlike("Shoto / Seplos")
    rest = info[3 + 2 * info[2] :] if len(info) > 2 else b""
    if rest and rest[7 + 2 * rest[0] :][:1] == _SEPLOS_ITEMS:
        return LookAlike("Seplos")
    return LookAlike(_NAMES[kind], is_sure=False)


def better(old: LookAlike | None, new: LookAlike) -> LookAlike:
    """Return the one of two that says more."""
    return old if old and old.is_sure and not new.is_sure else new
