"""The commands that may be sent, and the shape of each reply, since none names its command."""

from dataclasses import dataclass

from ...framing.ascii import OVERHEAD, AsciiFrame
from ...protocols.pace import records
from ...protocols.pace.groups import GROUPS

ANALOG, STATUS = 0x42, 0x44
HISTORY = 0xA1
VERSION_TEXT, SERIALS = 0xC1, 0xC2
CHARGE_SWITCH, DISCHARGE_SWITCH = 0x9A, 0x9B
ALL_PACKS = 0xFF
TEXT_SIZE = 20

PARSERS = {ANALOG: records.analog, STATUS: records.status}

_TEXTS = (VERSION_TEXT, SERIALS)
_SIZES = (
    {group.read: group.size for group in GROUPS}
    | {group.write: 0 for group in GROUPS}
    | {CHARGE_SWITCH: 1, DISCHARGE_SWITCH: 1}
)
READS = frozenset({*PARSERS, *_TEXTS, HISTORY, *(group.read for group in GROUPS)})
# Other commands shut a pack down, calibrate it, or cut its inverter off.
ALLOWED = READS.union(_SIZES)

# A Seplos V2 takes any header for its own, and these reads for writes.
WRITES_TO_SEPLOS = frozenset({0xA0, HISTORY, 0xA6})

# What the reply for a bank of 16 takes, and that for any other request.
_LONGEST_INFO = {ANALOG: 1400, STATUS: 700}
_USUAL_INFO = 90


@dataclass(frozen=True, slots=True)
class PaceRequest:
    """One request. Another master's can have any command, which we could never send."""

    address: int
    command: int
    info: bytes = b""

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""
        return self.command in READS

    @property
    def is_for_all(self) -> bool:
        """Tell whether it asks for the whole bank."""
        return self.command in PARSERS and self.info == bytes([ALL_PACKS])

    @property
    def number(self) -> int | None:
        """Return the one pack whose values or flags it asks for."""
        return (
            self.info[0] if self.command in PARSERS and self.info and not self.is_for_all else None
        )

    @property
    def longest_reply(self) -> int:
        """Return how many bytes its reply may have."""
        return OVERHEAD + 2 * (_LONGEST_INFO[self.command] if self.is_for_all else _USUAL_INFO)

    @property
    def _shape(self) -> object:
        return "text" if self.command in _TEXTS else _SIZES.get(self.command, (self.command,))

    def resembles(self, other: PaceRequest, *, refusals: bool) -> bool:
        """Tell whether their replies look the same. All refusals do."""
        unknown = not ALLOWED.issuperset((self.command, other.command))
        return refusals or unknown or self._shape == other._shape

    def encode(self) -> bytes:
        """Return its frame. Nothing reaches the wire but through this."""
        if self.command not in ALLOWED:
            raise ValueError(f"Command {self.command:02X} is never sent")
        return AsciiFrame(self.address, self.command, self.info).encode()

    def fits(self, info: bytes, count: int | None = None) -> bool:
        """Tell whether a good reply answers this. A board may give a count for a pack's number."""
        if parse := PARSERS.get(self.command):
            if self.is_for_all or not self.info:
                return records.begins_bank(info, parse)
            is_record = parse(info[2:]) is not None
            return is_record and info[1] in (self.number, count, *records.NO_NUMBER)
        if self.command == HISTORY:
            return not info or records.history(info) is not None
        if self.command in _TEXTS:
            is_record = any(records.begins_bank(info, parse) for parse in PARSERS.values())
            return len(info) in (TEXT_SIZE, 2 * TEXT_SIZE) and not is_record
        return len(info) == _SIZES.get(self.command, len(info))
