"""Waiting out the beginning and the end of an outage.

Packs that fall silent together are found to be lost one by one, and they return one by one. A sum
of that moment would show a battery that is nearly empty, and would cut the inverter's limits.
"""

from collections.abc import Sequence

from .member import Member

# Seconds. A polled bus is given up within that time, and an overheard one has had its round.
LONGEST_WAIT = 20.0


def _may_all_be_silent(members: Sequence[Member], now: float) -> bool:
    """Tell whether no pack has answered in the later half of the silence of one that is lost."""
    lost_since = max((each.read_at for each in members if not each.reading), default=0)
    last_heard = max((each.read_at for each in members if each.reading), default=now)
    return bool(lost_since) and last_heard < (lost_since + now) / 2


class OutageFilter:
    """Belongs to one bank or combined battery."""

    def __init__(self) -> None:
        """Start as if no pack had ever answered."""
        self._before_outage: set[str] = set()
        self._is_in_outage = False
        self._waits_since: float | None = None

    def must_wait(self, members: Sequence[Member], now: float) -> bool:
        """Take in the packs, and tell whether the others may be about to go or to return too."""
        answering = {each.id for each in members if each.reading}
        if self._is_in_outage:
            is_changing = bool(answering and self._before_outage - answering)
        else:
            is_changing = _may_all_be_silent(members, now)
        self._waits_since = (self._waits_since or now) if is_changing else None
        if self._waits_since and now - self._waits_since < LONGEST_WAIT:
            return True
        self._is_in_outage, self._before_outage = not answering, answering or self._before_outage
        return False
