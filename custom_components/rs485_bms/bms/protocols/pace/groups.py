"""The groups in which settings and the clock travel, as registers of PACE's Modbus map."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
import struct

from .records import KELVIN

# A group's enable byte is kept at this register plus that of its first setting.
ENABLES = 1000
CLOCK = range(56, 59)

_TEMPERATURES = range(84, 105)
# Read negative, and written positive.
_DISCHARGE_CURRENTS = (79, 80, 82)


@dataclass(frozen=True, slots=True)
class SettingsGroup:
    """Values that are read and written as a whole."""

    read: int
    write: int
    # A letter of `struct` for each register.
    layout: str
    registers: tuple[int, ...]
    # How many of them a write takes, if not all.
    written: int | None = None
    # Firmware of the newer layout expects more fields in a write, and would take the wrong bytes.
    grows: bool = False

    @property
    def size(self) -> int:
        """Return the only size of a reply whose fields are known to lie as we expect."""
        return struct.calcsize(f">{self.layout}")

    def decode(self, info: bytes) -> dict[int, int]:
        """Return the registers in a reply."""
        fields = zip(self.registers, struct.unpack(f">{self.layout}", info), strict=True)
        return {
            at: (word - KELVIN) & 0xFFFF if at in _TEMPERATURES else word for at, word in fields
        }

    def encode(self, words: Mapping[int, int]) -> bytes:
        """Return the INFO that writes these registers."""
        fields = []
        for at in self.registers[: self.written]:
            word = words[at]
            if at in _TEMPERATURES:
                word += KELVIN
            elif at in _DISCHARGE_CURRENTS and word & 0x8000:
                word = -word
            fields.append(word & 0xFFFF)
        return struct.pack(f">{self.layout[: self.written]}", *fields)


def _protection(read: int, layout: str, *registers: int) -> SettingsGroup:
    return SettingsGroup(read, read - 1, f"B{layout}", (ENABLES + min(registers), *registers))


SETTINGS = (
    _protection(0xD5, "HHHB", *range(60, 64)),
    _protection(0xD1, "HHHB", *range(64, 68)),
    _protection(0xD7, "HHHB", *range(68, 72)),
    _protection(0xD3, "HHHB", *range(72, 76)),
    replace(_protection(0xD9, "HHB", *range(76, 79)), grows=True),
    replace(_protection(0xDB, "HHB", *range(79, 82)), grows=True),
    # Only the newest edition writes the second half.
    SettingsGroup(0xE3, 0xE2, "HBHB", (82, 83, 113, 114), written=2, grows=True),
    _protection(0xDD, "HHHHHH", *range(84, 90)),
    _protection(0xDF, "HHHHHH", *range(90, 96)),
    _protection(0xE1, "HHH", *range(96, 99)),
    _protection(0xE7, "HHHHHH", *range(102, 105), *range(99, 102)),
    SettingsGroup(0xB6, 0xB5, "HH", (105, 106)),
    SettingsGroup(0xAF, 0xAE, "HHB", (107, 108, 112)),
    SettingsGroup(0xA0, 0xA8, "HH", (109, 110)),
    SettingsGroup(0xE5, 0xE4, "B", (111,)),
)
GROUPS = (*SETTINGS, SettingsGroup(0xB1, 0xB2, "HHH", tuple(CLOCK)))
GROUP_OF = {register: group for group in GROUPS for register in group.registers}
# The one group whose reply shows the newer layout, by being longer.
SHOWS_LAYOUT = GROUP_OF[79]
