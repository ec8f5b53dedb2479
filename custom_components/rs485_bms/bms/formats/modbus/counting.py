"""Entering Modbus frames in a link's statistics."""

from ...framing.modbus import READ, READ_INPUT, WRITE, ModbusRequest, Pattern, PatternKind
from ...line.traffic import NOTHING_SECRET, RegisterSpan, Traffic


def registers_in(request: ModbusRequest, frame: bytes, crc_size: int = 2) -> RegisterSpan:
    """Return the registers in a request."""
    if request.function != WRITE:
        return NOTHING_SECRET
    return RegisterSpan(len(frame) - crc_size - 2 * request.count, request.start, request.count)


def count_answer(
    traffic: Traffic, now: float, request: ModbusRequest | None, pattern: Pattern, frame: bytes
) -> None:
    """Note a reply or refusal; the request is None where it is in doubt."""
    refusal = pattern.kind is PatternKind.REFUSAL
    span = None if request is None else NOTHING_SECRET
    if request and request.function in (READ, READ_INPUT) and not refusal:
        span = RegisterSpan(len(pattern.head), request.first, request.count)
    traffic.answer(now, frame, span, refusal=refusal)
