"""A pack's image: what it has last said, and when."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
import math
from typing import Any, NamedTuple

from .age import OverheardPeriod

# What a pack has said: words by register, or the INFO of its replies by command.
type RawData[V = Any] = Mapping[int, V]
type Words = RawData[int]
type Replies = RawData[bytes]


class OverheardReply[V = Any](NamedTuple):
    """One reply to another master: the registers from a first one on, or one command's INFO."""

    address: int
    start: int
    said: tuple[V, ...]
    time: float


class Image[V = Any]:
    """Keyed by register or by command. Whoever fills it also removes what has gone stale."""

    def __init__(self) -> None:
        """Start empty."""
        self.said: dict[int, V] = {}
        self.times: dict[int, float] = {}
        self._lives: dict[int, float] = {}
        self._periods = defaultdict[int, OverheardPeriod](OverheardPeriod)

    def store(self, start: int, said: Sequence[V], now: float) -> None:
        """Enter one reply."""
        keys = range(start, start + len(said))
        self.said.update(zip(keys, said, strict=True))
        self.times.update(dict.fromkeys(keys, now))

    def replace(
        self, keys: Sequence[int], said: RawData[V], now: float, since: float = math.inf
    ) -> None:
        """Enter what a read has brought for these keys. Those stored since a time stay."""
        if since < math.inf:
            said = {key: each for key, each in said.items() if self.times.get(key, since) <= since}
            self.forget(key for key in keys if self.times.get(key, since) <= since)
        elif len(said) < len(keys):
            self.forget(keys)
        self.said.update(said)
        self.times.update(dict.fromkeys(said, now))

    def age(self, key: int, now: float) -> float:
        """Return how many seconds ago something was said, which is never if it is not held."""
        return now - self.times[key] if key in self.said else math.inf

    def time_of(self, keys: Iterable[int]) -> float | None:
        """Return when the first of these keys that is held was said."""
        return next((self.times[key] for key in keys if key in self.said), None)

    def overhear(self, start: int, said: Sequence[V], now: float, least_period: float = 0) -> None:
        """Enter what another master reads, and learn its pace, which may be known to vary."""
        for key in range(start, start + len(said)):
            self._lives[key] = self._periods[key].add(now - self.times.get(key, now), least_period)
        self.store(start, said, now)

    def expire(self, now: float) -> bool:
        """Remove what is no longer overheard, and tell whether there was any."""
        stale = [key for key in self.said if now - self.times[key] > self._lives[key]]
        self.forget(stale)
        return bool(stale)

    def forget(self, keys: Iterable[int]) -> None:
        """Remove what can no longer be vouched for."""
        for key in keys:
            self.said.pop(key, None)
