"""Deciding that another master uses the line, from the frames that are no answer to ours."""

from collections import deque
from enum import StrEnum
import math
from typing import NamedTuple

# One frame can be a gateway's leftover; so many within the window are a master.
REPEATS = 3
WINDOW = 60.0
# Seconds after its last frame for which we send nothing.
HOLD_OFF = 60.0
KINDS_KEPT = 64
# For so many seconds after a frame of a known protocol, vaguer kinds are taken for the same master.
NAME_LASTS = 20.0


class FrameKind(StrEnum):
    """What another master speaks. The value is the key of the message that names it."""

    MODBUS = "other_master"
    PACE_TEXT = "ascii_chatter"
    PACE_BINARY = "link_jack_binary"
    PYLONTECH = "pylontech_master"
    # Any other command protocol that can be read. The frame's code is that protocol's name.
    COMMANDS = "command_master"
    SEPLOS = "seplos_master"
    OTHER_TEXT = "foreign_text_master"
    OTHER_BINARY = "foreign_master"


class ForeignFrame(NamedTuple):
    """The kind of another master's frame, and its version or function in hex."""

    kind: FrameKind
    code: str = ""


class OtherMasterDetector:
    """Counts foreign frames."""

    def __init__(self) -> None:
        """Start with a line of our own."""
        self.heard: ForeignFrame | None = None
        # The most frames of one kind within the window.
        self.most = 0
        self._recent: dict[tuple[ForeignFrame, int], deque[float]] = {}
        self._silent_until = self._named_at = -math.inf

    def active(self, now: float) -> bool:
        """Tell whether we must keep silent."""
        return now < self._silent_until

    def hear(self, frame: ForeignFrame, now: float, size: int = 0) -> None:
        """Count a frame. A request and its reply differ in size, and are not a repeat."""
        if len(self._recent) > KINDS_KEPT:
            del self._recent[next(iter(self._recent))]
        recent = self._recent.setdefault((frame, size), deque(maxlen=REPEATS))
        recent.append(now)
        count = sum(now - time <= WINDOW for time in recent)
        # JK's and Seplos's requests are Modbus frames too, and their own names say more.
        is_named = frame.kind in (FrameKind.COMMANDS, FrameKind.SEPLOS)
        self._named_at = now if is_named else self._named_at
        if count >= self.most and (is_named or now - self._named_at > NAME_LASTS):
            self.heard, self.most = frame, count
        if count == REPEATS or (self.active(now) and frame == self.heard):
            self._silent_until = now + HOLD_OFF
