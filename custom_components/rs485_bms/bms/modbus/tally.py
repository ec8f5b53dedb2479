"""Entering Modbus frames in a link's statistics."""

from ..line.traffic import Carried, Traffic
from .frames import READ, WRITE, Kind, Pattern, Request

_NO_REGISTERS = Carried()


def carried_by(request: Request, frame: bytes, crc_size: int = 2) -> Carried:
    """Return the registers in a request."""
    if request.function != WRITE:
        return _NO_REGISTERS
    return Carried(len(frame) - crc_size - 2 * request.count, request.start, request.count)


def tally_answer(
    traffic: Traffic, now: float, request: Request | None, pattern: Pattern, frame: bytes
) -> None:
    """Note a reply or refusal; the request is None where it is in doubt."""
    refusal = pattern.kind is Kind.REFUSAL
    carried = None if request is None else _NO_REGISTERS
    if request and request.function == READ and not refusal:
        carried = Carried(len(pattern.head), request.start, request.count)
    traffic.answer(now, frame, carried, refusal=refusal)
