"""Pylontech's frames: those of one make with a short checksum, and keeping them for a replay."""

from collections import deque
from functools import lru_cache
from statistics import median_low

from ...framing.ascii import GOOD, AsciiFrame, parse
from ...line.traffic import Encodable, RegisterSpan, Traffic
from ...protocols import pylontech_replies as layouts
from ...protocols.pylontech_replies import LONG_CAPACITIES

# So many replies outvote one that is damaged, and are forgotten after so many seconds.
WITNESSES, WITNESS_FOR = 3, 30.0
NO_CAPACITIES = b"\xff" * LONG_CAPACITIES
_NOTHING_SECRET = RegisterSpan()


# Those to 44 and 92 are the same all day.
@lru_cache(maxsize=64)
def parse_reply(raw: bytes) -> AsciiFrame | None:
    """Also take a reply to 42 whose checksum leaves the capacities out, as a Dyness's does."""
    if frame := parse(raw):
        return frame
    frame = parse(raw, unchecked=LONG_CAPACITIES)
    record = frame and frame.is_pylontech and layouts.analog(frame.info)
    return frame._replace(is_checked=False) if frame and record and record.is_long else None


class UncheckedCapacities:
    """Believes capacities without a checksum once they repeat, or lie between two others."""

    def __init__(self) -> None:
        """Start with none heard."""
        self._heard: dict[int, tuple[float, deque[bytes]]] = {}

    def vouch(self, frame: AsciiFrame, now: float) -> AsciiFrame:
        """Return the reply with capacities that can be believed, or else with none."""
        if frame.is_checked:
            return frame
        then, tails = self._heard.get(frame.address, (now, deque(maxlen=WITNESSES)))
        if now - then > WITNESS_FOR:
            tails.clear()
        tails.append(tail := frame.info[-LONG_CAPACITIES:])
        self._heard[frame.address] = now, tails
        if len(tails) == WITNESSES:
            tail = median_low(each[:3] for each in tails) + median_low(each[3:] for each in tails)
        elif tails.count(tail) < 2:
            tail = NO_CAPACITIES
        return frame._replace(info=frame.info[:-LONG_CAPACITIES] + tail)


def count_reply(
    traffic: Traffic, now: float, raw: bytes, frame: AsciiFrame, asked: tuple[Encodable, int] | None
) -> None:
    """Note a reply, with its request and command if known. Diagnostics hide a serial number."""
    is_serial = asked is not None and asked[1] == layouts.SERIAL
    span = None if is_serial or asked is None else _NOTHING_SECRET
    traffic.answer(now, raw, span, refusal=frame.code != GOOD)
    if asked is None:
        return
    if is_serial and layouts.text(frame.info[1:]):
        stand_in = f"REDACTED{frame.address:02X}".encode().ljust(len(frame.info) - 1)
        raw = frame._replace(info=frame.info[:1] + stand_in).encode()
    traffic.keep(asked[0], raw if frame.is_checked else frame.encode())
