"""Following a current past the end of its 16 bits.

At 10 mA a count the field ends at ±327 A, and a discharge of 360 A is sent as a charge of
295 A. So a large current may as well be a larger one in the other direction. It is shown only
while the readings before it, the voltage or the state of charge say which of the two it is.
"""

from collections.abc import Mapping

from ..model.chemistry import LFP
from ..model.profile import CurrentTrace, Profile

_FIELD = 0x10000
# From so many counts on, a current can have wrapped: 164 A, which would be 491 A the other way.
# A change by up to so many counts from one reading to the next is taken for no wrap either.
_LARGE = _FIELD // 4
# By what part the voltage has to follow a jump of the current, and go against it to cast doubt.
_VOLTAGE_CONFIRMS, _VOLTAGE_CONTRADICTS = 0.002, 0.005
# A change of the current by fewer counts than this explains no such step of the voltage.
_FELT = _LARGE // 4
# The points by which the charge has to move. The first may still be due to the current before.
_SOC_STEP = 2
# LFP cells stay above the first volts only on a charger. Unless they are nearly empty, they
# fall below the second only under a load.
_LIFTED, _SAGGING, _NOT_EMPTY = 3.37, 3.27, 40

type Values = Mapping[str, float | None]


def follow_current(sent: int, values: Values, profile: Profile) -> CurrentTrace:
    """Return the trace after a reading whose field holds `sent`, beside these other values."""
    voltage, soc = values.get("voltage"), values.get("soc")
    last = profile.current_trace or CurrentTrace(False, None, None, soc)
    wrapped = sent - _FIELD if sent > 0 else sent + _FIELD
    is_large = abs(sent) >= _LARGE
    if not (is_large or (sent and _is_near(wrapped, last))):
        return _trace_of_small(sent, voltage, soc, last)

    rise = voltage / last.voltage - 1 if voltage and last.voltage else 0
    moved = 0 if soc is None or last.soc is None else soc - last.soc
    by_charge = None if abs(moved) < _SOC_STEP else sent if moved * sent > 0 else wrapped
    since = soc if by_charge or last.soc is None else last.soc
    for near, far in ((sent, wrapped), (wrapped, sent)) if is_large else ():
        if _is_near(near, last) and not _only_explains(far, near, rise, last, _VOLTAGE_CONTRADICTS):
            # The mean charge of a stack also jumps when a pack joins it, so it only casts doubt.
            if by_charge == far:
                return CurrentTrace(False, None, None, soc)
            return CurrentTrace(True, near, voltage, since)

    if _only_explains(sent, wrapped, rise, last, _VOLTAGE_CONFIRMS) or (
        last.counts is None and profile.chemistry is LFP and _lfp_direction(values) * sent > 0
    ):
        return CurrentTrace(True, sent, voltage, soc)
    if last.is_sure:
        return last._replace(is_sure=False, soc=soc)
    # A wrap to a small value is not followed: it looks just like a load that is switched off.
    if by_charge and (is_large or by_charge == sent):
        return CurrentTrace(True, by_charge, voltage, soc)
    return last._replace(soc=since)


def _trace_of_small(
    sent: int, voltage: float | None, soc: float | None, last: CurrentTrace
) -> CurrentTrace:
    """Believe a small current, unless the charge keeps moving the other way.

    A discharge of 560 A is sent as a charge of 95 A. Only creeping counts, since the charge
    also jumps when a gauge corrects itself.
    """
    moved = 0 if soc is None or last.soc is None else soc - last.soc
    is_steady = abs(sent) >= _FELT and sent * (last.counts or 0) > 0
    crept = last.crept_against + abs(moved) if is_steady and moved * sent <= 0 else 0
    crept = last.crept_against if crept and abs(moved) > 1 else crept
    return CurrentTrace(crept <= _SOC_STEP, sent, voltage, soc, crept)


def _is_near(counts: int, last: CurrentTrace) -> bool:
    return last.counts is not None and abs(counts - last.counts) <= _LARGE


def _only_explains(counts: int, other: int, rise: float, last: CurrentTrace, least: float) -> bool:
    """Tell whether the voltage has moved by this part, as `counts` explains and `other` not."""
    if last.counts is None or abs(rise) < least:
        return False
    way = 1 if rise > 0 else -1
    return way * (counts - last.counts) > _FELT >= way * (other - last.counts)


def _lfp_direction(values: Values) -> int:
    """Return 1 if LFP cells show a charge, -1 if they show a load, and 0 if neither is sure."""
    lowest, highest = values.get("cell_voltage_min") or 0, values.get("cell_voltage_max") or 0
    if _LIFTED <= lowest <= LFP.charged:
        return 1
    return -1 if 0 < highest <= _SAGGING and (values.get("soc") or 0) >= _NOT_EMPTY else 0
