"""Cutting a stream of bytes into frames that show by themselves where they end."""

from collections.abc import Callable
from enum import Enum, auto
import re


class Partial(Enum):
    """A frame may have begun here, and only more bytes can tell."""

    WAIT = auto()


class Framer[FrameT]:
    """Cuts a stream into frames and junk. It never holds more than the longest frame."""

    def __init__(
        self, start: bytes, parse: Callable[[bytes], tuple[int, FrameT] | Partial | None]
    ) -> None:
        """Look for frames wherever the regular expression `start` matches.

        `parse` returns the frame that the bytes begin with, and its size.
        """
        self._find_start = re.compile(start, re.DOTALL).search
        self._parse = parse
        self._begun = b""

    @property
    def held(self) -> int:
        """Return how many bytes of an unfinished frame have come."""
        return len(self._begun)

    def feed(self, data: bytes) -> list[tuple[bytes, FrameT | None]]:
        """Return the stretches that these bytes complete, each with its frame if it is one."""
        data, at, done = self._begun + data, 0, 0
        stretches: list[tuple[bytes, FrameT | None]] = []
        unfinished_at = len(data)
        # Junk can look like the start of a long frame, which must not hide a whole one behind it.
        while start := self._find_start(data, at):
            at = start.start()
            if isinstance(found := self._parse(data[at:]), tuple):
                size, frame = found
                stretches += [(data[done:at], None), (data[at : at + size], frame)]
                at = done = at + size
                unfinished_at = len(data)
            else:
                unfinished_at = min(unfinished_at, at) if found is Partial.WAIT else unfinished_at
                at += 1
        self._begun = data[unfinished_at:]
        return [each for each in (*stretches, (data[done:unfinished_at], None)) if each[0]]

    def flush(self) -> bytes:
        """Give up on an unfinished frame, and return its bytes."""
        rest, self._begun = self._begun, b""
        return rest
