"""What an LFP cell's voltage at rest says of its charge, near empty."""

from bisect import bisect
from collections.abc import Sequence

_SOC = (0, 0.5, 1, 2, 3, 5, 8, 10, 12, 15, 20, 30, 35, 40, 70)
# Volts after a discharge. Published curves differ by up to 130 mV here: the first row is the
# mean of two, and the second is the lower one.
_USUAL = (
    *(2.25, 2.565, 2.66, 2.775, 2.85, 2.95, 3.047, 3.096),
    *(3.135, 3.17, 3.198, 3.232, 3.251, 3.269, 3.293),
)
_LOWEST = (
    *(2.0, 2.56, 2.63, 2.725, 2.796, 2.89, 2.98, 3.03),
    *(3.082, 3.141, 3.175, 3.213, 3.238, 3.255, 3.274),
)


def _look_up(volts: float, curve: Sequence[float]) -> float:
    if not 0 < (at := bisect(curve, volts)) < len(curve):
        return 100 if at else 0
    part = (volts - curve[at - 1]) / (curve[at] - curve[at - 1])
    return _SOC[at - 1] + part * (_SOC[at] - _SOC[at - 1])


def usual_soc(volts: float) -> float:
    """Return the charge in % that such a cell usually has. Above the lower plateau it is 100."""
    return _look_up(volts, _USUAL)


def highest_soc(volts: float) -> float:
    """Return the most charge in % that such a cell can have."""
    return _look_up(volts, _LOWEST)
