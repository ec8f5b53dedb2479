"""The register image: the words last read from a pack, and when."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
import math
from typing import NamedTuple

from .age import OverheardPeriod

type Words = Mapping[int, int]


class OverheardReply(NamedTuple):
    """The registers of one reply to another master."""

    address: int
    start: int
    words: tuple[int, ...]
    time: float


class RegisterImage:
    """Words by address. Whoever fills the image also removes what has gone stale."""

    def __init__(self) -> None:
        """Start empty."""
        self.words: dict[int, int] = {}
        self.times: dict[int, float] = {}
        self._lives: dict[int, float] = {}
        self._periods = defaultdict[int, OverheardPeriod](OverheardPeriod)

    def store(self, start: int, words: Sequence[int], now: float) -> None:
        """Enter the registers of one reply."""
        addresses = range(start, start + len(words))
        self.words.update(zip(addresses, words, strict=True))
        self.times.update(dict.fromkeys(addresses, now))

    def replace(
        self, addresses: Sequence[int], words: Words, now: float, since: float = math.inf
    ) -> None:
        """Enter what a read has brought of these registers. Those stored since a time stay."""
        if since < math.inf:
            words = {a: w for a, w in words.items() if self.times.get(a, since) <= since}
            self.forget(a for a in addresses if self.times.get(a, since) <= since)
        elif len(words) < len(addresses):
            self.forget(addresses)
        self.words.update(words)
        self.times.update(dict.fromkeys(words, now))

    def overhear(self, start: int, words: Sequence[int], now: float) -> None:
        """Enter registers that another master reads, and learn its pace."""
        for address in range(start, start + len(words)):
            self._lives[address] = self._periods[address].add(now - self.times.get(address, now))
        self.store(start, words, now)

    def expire(self, now: float) -> bool:
        """Remove overheard words that stopped coming, and tell whether there were any."""
        stale = [a for a in self.words if now - self.times[a] > self._lives[a]]
        self.forget(stale)
        return bool(stale)

    def forget(self, addresses: Iterable[int]) -> None:
        """Remove words that can no longer be vouched for."""
        for address in addresses:
            self.words.pop(address, None)
