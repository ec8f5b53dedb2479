"""The order in which a scan asks: what is likely first, at each protocol's own baud rate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import groupby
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
    done: set[tuple[Protocol, ScanDepth, int]] = set()

    def steps(
        stage: ScanStage, depths: Iterable[ScanDepth], rates_of: Callable[[Protocol], list[int]]
    ) -> Iterator[Step]:
        """Ask each protocol at the first of its rates, then each at the second, and so on."""
        for rank in range(len(BAUDRATES)):
            for depth in filter(search.depths.__contains__, depths):
                wanted = [(p, rate) for p in protocols for rate in rates_of(p)[rank : rank + 1]]
                wanted = [(p, rate) for p, rate in wanted if (p, depth, rate) not in done]
                done.update((p, depth, rate) for p, rate in wanted)
                yield from _runs(stage, depth, wanted, framings)
                text_rates = (rate for p, rate in wanted if rows[p.wire_format].is_text)
                if depth is ScanDepth.AGAIN and Framing.RTU in framings:
                    for rate in dict.fromkeys(text_rates):
                        yield Step(stage, depth, rate, Framing.RTU, ())

    def known(protocol: Protocol) -> list[int]:
        return [*rates.own(protocol)[1:], *rates.others(protocol.rare_baudrates)]

    def settable(baudrates: Sequence[int]) -> Callable[[Protocol], list[int]]:
        """Return these rates for the makes whose owners are known to change the rate."""
        return lambda protocol: rates.others(baudrates if protocol.rare_baudrates else ())

    likely, usual, again, further, _ = ScanDepth
    other_rate = ScanStage.BAUDRATE
    return [
        *steps(ScanStage.LIKELY, [likely], rates.own),
        *steps(ScanStage.USUAL, [usual], lambda each: rates.own(each) * each.has_any_address),
        *steps(ScanStage.USUAL, [usual, again], lambda protocol: rates.own(protocol)[:1]),
        *steps(other_rate, [likely], settable(_COMMON_BAUDRATES)),
        *steps(ScanStage.FURTHER, [further], lambda protocol: rates.own(protocol)[:1]),
        *steps(other_rate, [likely, usual, again], known),
        *steps(other_rate, [likely], settable(BAUDRATES)),
        *steps(other_rate, [further], known),
        *steps(other_rate, [likely], lambda _: rates.others(BAUDRATES)),
    ]


def _runs(
    stage: ScanStage,
    depth: ScanDepth,
    wanted: Sequence[tuple[Protocol, int]],
    framings: Sequence[Framing],
) -> Iterator[Step]:
    """Make one step of neighbours in the list that share a wire format and a baud rate."""
    rows = formats()
    for framing in framings:
        for (key, rate), run in groupby(wanted, lambda each: (each[0].wire_format, each[1])):
            if framing in rows[key].framings:
                yield Step(stage, depth, rate, framing, tuple(protocol for protocol, _ in run))
