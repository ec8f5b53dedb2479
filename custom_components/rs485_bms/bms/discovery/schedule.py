"""The order in which a scan asks: what is likely first, at each protocol's own baud rate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import groupby, product
from typing import NamedTuple

from ..formats import formats
from ..formats.search import ScanDepth, Search
from ..framing.modbus import Framing
from ..protocols.base import Protocol

# The rates that an owner may have set on any make, the commonest first.
BAUDRATES = (9600, 19200, 115200, 38400, 4800, 2400)
_COMMON_BAUDRATES = BAUDRATES[:3]


class ScanStage(StrEnum):
    """What a scan is trying. The value is the key of the text that says so."""

    LIKELY = "scan"
    USUAL = "scan_usual"
    FURTHER = "scan_further"
    BAUDRATE = "scan_baudrate"
    ALL = "scan_all"


class Step(NamedTuple):
    """Protocols of one wire format that are asked in a row. With none, look-alikes are asked."""

    stage: ScanStage
    depth: ScanDepth
    baudrate: int
    framing: Framing
    protocols: tuple[Protocol, ...]

    @property
    def wire_format(self) -> str:
        """Return the wire format that its protocols share."""
        return self.protocols[0].wire_format


class Baudrates(NamedTuple):
    """What is known of a line's baud rate."""

    # The rate to begin with, if there is a reason to prefer one.
    first: int | None = None
    # No other rate is tried: the owner has typed it, or a gateway has its own.
    is_fixed: bool = False

    def own(self, protocol: Protocol) -> list[int]:
        """Return the rates at which a protocol is expected."""
        rates = [*filter(None, [self.first]), *(() if self.is_fixed else protocol.baudrates)]
        return [*dict.fromkeys(rates)]

    def others(self, rates: Iterable[int]) -> list[int]:
        """Return those of these rates that may be tried."""
        return [] if self.is_fixed else [*rates]


def schedule(search: Search, rates: Baudrates, framings: Sequence[Framing]) -> list[Step]:
    """Return the steps of a scan. Protocols are asked in the order of their list."""
    rows, protocols = formats(), [*search.protocols]
    if len(protocols) == 1:
        protocols += protocols[0].other_jacks
        # The baud rate that the owner has typed hints at the jack.
        protocols.sort(key=lambda protocol: rates.first not in protocol.baudrates)
    protocols = [each for each in protocols if each in search.on_wire(each.wire_format).protocols]
    done: set[tuple[Protocol, ScanDepth, int, Framing]] = set()

    def steps(
        stage: ScanStage,
        depths: Iterable[ScanDepth],
        rates_of: Callable[[Protocol], list[int]],
        framings: Sequence[Framing] = framings,
    ) -> Iterator[Step]:
        """Ask each protocol at the first of its rates, then each at the second, and so on.

        Neighbours in the list that share a wire format and a baud rate make one step.
        """
        for rank, depth in product(range(len(BAUDRATES)), depths):
            wanted = [(p, rate) for p in protocols for rate in rates_of(p)[rank : rank + 1]]
            runs = groupby(wanted, lambda each: (each[0].wire_format, each[1]))
            for ((key, rate), run), framing in product([(at, [*e]) for at, e in runs], framings):
                new = tuple(p for p, _ in run if (p, depth, rate, framing) not in done)
                done.update((p, depth, rate, framing) for p in new)
                if new and depth in search.depths and framing in rows[key].framings:
                    yield Step(stage, depth, rate, framing, new)

    def first(protocol: Protocol) -> list[int]:
        return rates.own(protocol)[:1]

    def rare(protocol: Protocol) -> list[int]:
        return rates.others(protocol.rare_baudrates)

    def settable(baudrates: Sequence[int]) -> Callable[[Protocol], list[int]]:
        """Return these rates for the makes whose owners are known to change the rate."""
        return lambda protocol: rates.others(baudrates if protocol.rare_baudrates else ())

    likely, usual, again, further, _ = ScanDepth
    other_rate = ScanStage.BAUDRATE
    text_rates = [first(each)[0] for each in protocols if rows[each.wire_format].is_text]
    look_alikes = [
        Step(ScanStage.FURTHER, again, rate, Framing.RTU, ())
        for rate in text_rates[:1]
        if Framing.RTU in framings
    ]
    return [
        *steps(ScanStage.LIKELY, [likely], rates.own),
        *steps(ScanStage.USUAL, [usual], lambda e: rates.own(e) * e.has_any_address, framings[:1]),
        *steps(ScanStage.USUAL, [usual], first),
        *steps(other_rate, [likely], settable([19200])),
        *steps(ScanStage.USUAL, [again], first),
        *steps(ScanStage.FURTHER, [further], first),
        *look_alikes,
        *steps(other_rate, [likely], settable(_COMMON_BAUDRATES)),
        *steps(other_rate, [usual], rates.own),
        *steps(other_rate, [likely, usual, again], rare),
        *steps(other_rate, [likely], settable(BAUDRATES)),
        *steps(other_rate, [further], rates.own),
        *steps(other_rate, [further], rare),
        *steps(other_rate, [likely], lambda _: rates.others([19200])),
        *steps(other_rate, [again], rates.own),
        *steps(other_rate, [likely], lambda _: rates.others(BAUDRATES)),
    ]
