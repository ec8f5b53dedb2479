"""The commands that may be sent. All of them only read."""

from functools import cache
from typing import NamedTuple

from ...framing.ascii import BATTERY, OVERHEAD, PYLONTECH_VERSION, AsciiFrame
from ...protocols import pylontech_replies as layouts
from ...protocols.pylontech import place_of

# Their neighbours switch a pack or a whole group off, or override the inverter's limits.
# Each has the most bytes of INFO that its reply usually has.
ALLOWED = {
    layouts.ANALOG: 65,
    layouts.STATUS: 36,
    layouts.THRESHOLDS: 25,
    layouts.MAKER: 32,
    layouts.SYSTEM: 49,
    layouts.SYSTEM_ALARMS: 4,
    layouts.SYSTEM_LIMITS: 9,
    layouts.LIMITS: 10,
    layouts.SERIAL: 17,
    layouts.VERSIONS: 6,
}
# What a make that numbers no reply may have in the number's place: nothing, or a count of one.
_NO_NUMBER = (0, 1)


def bears_number(command: int, frame: AsciiFrame) -> bool:
    """Tell whether a reply is about the pack at its ADR, and not about another."""
    at = layouts.NUMBER_AT.get(command)
    return at is None or frame.info[at] in (frame.address, place_of(frame.address), *_NO_NUMBER)


class PylontechRequest(NamedTuple):
    """One request of ours."""

    address: int
    command: int
    # Only for the look-alikes' requests for values.
    probe: AsciiFrame | None = None

    @property
    def is_read(self) -> bool:
        """Tell whether it changes nothing."""
        return True

    @property
    def longest_reply(self) -> int:
        """Return how many bytes its reply may have."""
        return OVERHEAD + 2 * ALLOWED[self.command]

    def resembles(self, other: PylontechRequest, *, refusals: bool) -> bool:
        """Tell whether their replies look the same. All refusals from one address do."""
        return self.address == other.address and (refusals or self.command == other.command)

    def encode(self) -> bytes:
        """Return its frame. Nothing reaches the wire but through this."""
        return _encode(*self)


@cache
def _encode(address: int, command: int, probe: AsciiFrame | None) -> bytes:
    if command not in ALLOWED:
        raise ValueError(f"Command {command:02X} is never sent")
    info = bytes([address] * (command in layouts.NUMBER_AT))
    frame = probe or AsciiFrame(0, 0, info, PYLONTECH_VERSION, BATTERY)
    return frame._replace(address=address, code=command).encode()
