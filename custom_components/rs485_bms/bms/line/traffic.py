"""What has passed over the link: counters, its quality and the last frames."""

from collections import Counter, deque
from collections.abc import Container, Hashable
import math
from typing import NamedTuple

FRAMES_KEPT = 60
JUNK_KEPT = 128
REPLIES_KEPT = 160
QUALITY_WINDOW = 60.0
QUALITY_MIN_REQUESTS = 8


class RegisterSpan(NamedTuple):
    """The registers in a frame: at which byte they begin, the first one, and how many."""

    at: int = 0
    start: int = 0
    size: int = 0


NOTHING_SECRET = RegisterSpan()


class _Entry(NamedTuple):
    time: float
    label: str
    data: bytes
    # None where the meaning of the bytes is in doubt.
    span: RegisterSpan | None


class Traffic:
    """The statistics of one link."""

    def __init__(self) -> None:
        """Start at zero."""
        self.requests = 0
        self.repeats = 0
        self.replies = 0
        self.refusals = 0
        self.timeouts = 0
        self.late_replies = 0
        self.discarded_bytes = 0
        self.echoes = 0
        self.asked_at = self.answered_at = self.skipped_at = -math.inf
        # In wire formats whose replies are no registers, the last reply to each request.
        self.last_replies: dict[bytes, bytes] = {}
        self.quality: float | None = None
        self.poor_windows = 0
        self._frames: deque[_Entry] = deque(maxlen=FRAMES_KEPT)
        self._window_start: float | None = None
        self._asked: Counter[Hashable] = Counter()
        self._answered = 0
        self._alive: set[Hashable] = set()

    @property
    def answers(self) -> int:
        """Return how many replies and refusals have come."""
        return self.replies + self.refusals

    def request(self, now: float, frame: bytes, span: RegisterSpan | None) -> None:
        """Note a request."""
        self.requests += 1
        self.asked_at = now
        self._frames.append(_Entry(now, "request", frame, span))

    def answer(self, now: float, frame: bytes, span: RegisterSpan | None, *, refusal: bool) -> None:
        """Note a reply or a refusal."""
        self.answered_at = now
        self.refusals += refusal
        self.replies += not refusal
        self._frames.append(_Entry(now, "refusal" if refusal else "reply", frame, span))

    def keep(self, request: bytes, reply: bytes) -> None:
        """Keep a reply for the diagnostics. It must hold no serial number."""
        if len(self.last_replies) < REPLIES_KEPT or request in self.last_replies:
            self.last_replies[request] = reply

    def junk(self, now: float, data: bytes) -> None:
        """Note bytes that belonged to no expected frame."""
        self.discarded_bytes += len(data)
        self.skipped_at = now
        if self._frames and self._frames[-1].label == "skipped":
            last = self._frames.pop()
            now, data = last.time, last.data + data
        self._frames.append(_Entry(now, "skipped", data[:JUNK_KEPT], None))

    def outcome(self, now: float, address: Hashable, *, answered: bool, garbled: bool) -> None:
        """Count one try towards the quality.

        An address from which nothing comes at all is a pack that is off, and says
        nothing about the link.
        """
        self.timeouts += not answered
        self._answered += answered
        self._asked[address] += 1
        if answered or garbled:
            self._alive.add(address)
        if self._window_start is None:
            self._window_start = now
        if now - self._window_start < QUALITY_WINDOW:
            return
        asked = sum(self._asked[alive] for alive in self._alive)
        if 0 < asked < QUALITY_MIN_REQUESTS:
            return
        self.quality = round(100 * self._answered / asked) if asked else None
        poor = 2 * self._answered < asked
        self.poor_windows = self.poor_windows + 1 if poor else 0
        self._window_start, self._answered = now, 0
        self._asked.clear()
        self._alive.clear()

    def counters(self) -> dict[str, float | None]:
        """Return the statistics by name."""
        return {
            "link_quality": self.quality,
            "requests": self.requests,
            "replies": self.replies,
            "refusals": self.refusals,
            "timeouts": self.timeouts,
            "late_replies": self.late_replies,
            "discarded_bytes": self.discarded_bytes,
        }

    def frames(self, now: float, secret: Container[int]) -> list[dict[str, object]]:
        """Return the last frames in hex, with the secret registers masked."""
        return [
            {
                "age": round(now - entry.time, 3),
                "kind": entry.label,
                "bytes": " ".join(
                    "xx" if hidden else f"{byte:02x}"
                    for byte, hidden in zip(entry.data, _mask(entry, secret), strict=True)
                ),
            }
            for entry in self._frames
        ]


def _mask(entry: _Entry, secret: Container[int]) -> list[bool]:
    if entry.span is None:
        # Bytes of unknown meaning may be part of a serial number: hide all text.
        return [0x20 < byte < 0x7F for byte in entry.data]
    hidden = [False] * len(entry.data)
    first, start, size = entry.span
    end = first + 2 * size
    for at in range(first, end):
        hidden[at] = start + (at - first) // 2 in secret
    # The CRC would give away two bytes' worth of what is hidden.
    hidden[end:] = [any(hidden)] * (len(hidden) - end)
    return hidden
