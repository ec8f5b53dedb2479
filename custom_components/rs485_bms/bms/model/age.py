"""How long a value may be shown without being read again."""

from collections import deque

# A value lasts for three of the periods in which it is read, and at least so many seconds.
PERIODS = 3
SHORTEST_LIFE = 25.0
# No master is waited for longer than this.
LONGEST_OVERHEARD_LIFE = 900.0


def lifetime(period: float) -> float:
    """Return the age at which a value that is read with this period becomes unavailable."""
    return max(PERIODS * period, SHORTEST_LIFE)


class OverheardPeriod:
    """The period with which another master reads a value. One long pause does not make it."""

    def __init__(self) -> None:
        """Start with no pause seen."""
        self._pauses = deque[float](maxlen=4)

    def add(self, pause: float, least_period: float = 0) -> float:
        """Enter the seconds since the value was last overheard, and return its lifetime."""
        pauses = self._pauses
        if 0 < pause <= LONGEST_OVERHEARD_LIFE:
            pauses.append(pause)
        # A first pause may be a slow master's, so it is waited out once more, and no longer.
        period = sorted(pauses)[-2] if len(pauses) > 1 else 0.4 * sum(pauses)
        return min(lifetime(max(period, least_period)), LONGEST_OVERHEARD_LIFE)
