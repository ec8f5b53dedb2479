"""Telling when a value has gone beyond a threshold anew."""

# Seconds after which an excursion has ended, even if the value is only just back.
ENDS_AFTER = 600.0


class Excursion:
    """It goes by the level, not by a crossing, so a value that is first seen beyond counts too."""

    def __init__(self, lasting: float = 0) -> None:
        """Set the seconds for which the value has to stay beyond the threshold."""
        self._lasting = lasting
        self._is_told = self._is_beyond = False
        self._since = 0.0

    def begins(self, beyond_by: float, hysteresis: float, now: float) -> bool:
        """Take in how far a value is beyond the threshold, and tell whether that is news."""
        if (is_beyond := round(beyond_by, 6) > 0) != self._is_beyond:
            self._is_beyond, self._since = is_beyond, now
        if not is_beyond:
            has_ended = round(beyond_by + hysteresis, 6) <= 0 or now - self._since >= ENDS_AFTER
            self._is_told = self._is_told and not has_ended
            return False
        is_news = not self._is_told and now - self._since >= self._lasting
        self._is_told |= is_news
        return is_news
