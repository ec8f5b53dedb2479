"""What the load does to a pack's readings: the sag of its cells, and ripple on its current."""

import math

# Volts that a cell moves at one capacity an hour and 25 °C, on the high side: at once, and
# within a minute. They double for so many degrees colder.
FAST, DOUBLES_IN = 0.09, 26
# The part that takes ten minutes is small when warm, and the largest in the cold.
SLOW, SLOW_DOUBLES_IN, SLOWEST = 0.035, 7, 0.7
# Amperes either way. More than this is a load that changes, and no ripple.
MOST_RIPPLE = 3.5


class Load:
    """Follows the current of one pack."""

    def __init__(self) -> None:
        """Start at rest."""
        self._minute = self._ten_minutes = self._last = 0.0
        self._usual_change = 0.2

    @property
    def ripple(self) -> float:
        """Return the amperes by which the readings of a steady current stray either way."""
        return self._usual_change / 0.6

    def sag(self, current: float, rate: float, celsius: float, elapsed: float) -> float:
        """Take in a reading, and return the volts by which the load has raised a cell at most."""
        if current and self._last:
            # This creeps towards the median change, which steps of the load do not move.
            step = 1.05 if abs(current - self._last) > self._usual_change else 1 / 1.05
            self._usual_change = min(max(self._usual_change * step, 0.02), 0.6 * MOST_RIPPLE)
        self._last = current
        # After a gap, the load is taken to have been on all along.
        self._minute += (rate - self._minute) * (-math.expm1(-elapsed / 60) or 1)
        self._ten_minutes += (rate - self._ten_minutes) * (-math.expm1(-elapsed / 600) or 1)
        colder = 25 - celsius
        slow = min(SLOW * 2 ** (colder / SLOW_DOUBLES_IN), SLOWEST)
        return float(
            FAST * 2 ** (colder / DOUBLES_IN) * (rate + self._minute) + slow * self._ten_minutes
        )
