"""Entering Modbus frames in a link's statistics."""

from ...framing.modbus import READ, WRITE, ModbusRequest, Pattern, PatternKind
from ...line.traffic import RegisterSpan, Traffic

_NO_REGISTERS = RegisterSpan()


def registers_in(request: ModbusRequest, frame: bytes, crc_size: int = 2) -> RegisterSpan:
    """Return the registers in a request."""
    if request.function != WRITE:
        return _NO_REGISTERS
    return RegisterSpan(len(frame) - crc_size - 2 * request.count, request.start, request.count)


def count_answer(
    traffic: Traffic, now: float, request: ModbusRequest | None, pattern: Pattern, frame: bytes
) -> None:
    """Note a reply or refusal; the request is None where it is in doubt."""
    refusal = pattern.kind is PatternKind.REFUSAL
    span = None if request is None else _NO_REGISTERS
    if request and request.function == READ and not refusal:
        span = RegisterSpan(len(pattern.head), request.start, request.count)
    traffic.answer(now, frame, span, refusal=refusal)
