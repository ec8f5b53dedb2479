"""Holding a pack's current against the change in its remaining charge."""

from ..model.reading import Reading

# A stretch ends when the charge has moved by this share of the capacity: 36 s at 0.3 C.
STRETCH = 0.003
STRETCHES = 3
SHORTEST = 10.0
# Slower than this, the pack's own consumption and the offset of its sensor matter.
LONGEST = 1800.0
# How many times the counted charge the gauge has moved, if the current's scale is off by ten.
_FACTORS = {0.1: (0.05, 0.2), 1.0: (0.5, 2), 10.0: (5, 20)}


class CurrentCheck:
    """Finds the factor by which a current is off. One jump of the gauge is not enough."""

    def __init__(self) -> None:
        """Start with no verdict."""
        self.factor: float | None = None
        self._began: tuple[float, float] | None = None
        self._last = (0.0, 0.0)
        self._counted = 0.0
        self._verdicts: list[float | None] = []

    def interrupt(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self._began = None

    def see(self, reading: Reading, now: float) -> None:
        """Take note of a new reading."""
        keys = ("current", "remaining_capacity", "full_capacity")
        current, charge, capacity = map(reading.values.get, keys)
        if current is None or charge is None or not capacity:
            self.interrupt()
            return
        (time, last), self._last = self._last, (now, current)
        self._counted += (last + current) / 2 * (now - time) / 3600
        if self._began:
            took, moved = now - self._began[0], charge - self._began[1]
            if took <= LONGEST:
                if took < SHORTEST or abs(moved) < STRETCH * capacity:
                    return
                self._judge(moved / self._counted if self._counted else 0)
        self._began, self._counted = (now, charge), 0.0

    def _judge(self, ratio: float) -> None:
        fitting = (factor for factor, (low, high) in _FACTORS.items() if low <= ratio <= high)
        self._verdicts = [*self._verdicts, next(fitting, None)][-STRETCHES:]
        if self._verdicts[0] and self._verdicts == self._verdicts[:1] * STRETCHES:
            self.factor = self._verdicts[0]
