"""Entering Modbus frames in a link's statistics."""

from ..line.traffic import Carried, Traffic
from .frames import READ, WRITE, Kind, Pattern, Request

_NO_REGISTERS = Carried()


def tally_request(
    traffic: Traffic, now: float, request: Request, frame: bytes, crc_size: int = 2
) -> None:
    """Note a request."""
    carried = _NO_REGISTERS
    if request.function == WRITE:
        carried = Carried(len(frame) - crc_size - 2 * request.count, request.start, request.count)
    traffic.request(now, frame, carried)


def tally_answer(
    traffic: Traffic, now: float, request: Request | None, pattern: Pattern, frame: bytes
) -> None:
    """Note a reply or refusal; the request is None where it is in doubt."""
    refusal = pattern.kind is Kind.REFUSAL
    carried = None if request is None else _NO_REGISTERS
    if request and request.function == READ and not refusal:
        carried = Carried(len(pattern.head), request.start, request.count)
    traffic.answer(now, frame, carried, refusal=refusal)
