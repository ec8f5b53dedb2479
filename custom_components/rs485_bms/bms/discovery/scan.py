"""A whole search, in stages: on a port of its own, or on a bus that is running."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from enum import StrEnum
from functools import partial
from itertools import product
from operator import methodcaller
from typing import Any, NamedTuple

from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.passive_bus import PassiveBus
from ..formats import FORMATS
from ..formats.row import Format, LineOptions
from ..formats.search import ScanDepth, Scanner, ScanResult, Search
from ..framing.modbus import Framing
from ..line import ports
from ..line.errors import LinkError, OtherMasterError
from ..line.link import Link
from ..line.wire_log import WireLog
from ..model.errors import BmsError
from .overhear import (
    NOISE,
    UNEXPLAINED,
    listen_first,
    name_look_alike,
    name_master,
    overhear,
    recognise_images,
)

# In the order in which they are tried.
BAUDRATES = (9600, 19200, 115200, 38400, 4800, 2400)
# No probe begins later than this, in seconds after the start.
PATIENCE = 114.0
PATIENCE_FOR_ALL = 57.5
# A line that has returned only our echo for so long is named. A second scan goes on.
ECHO_PATIENCE = 13.0


class ScanStage(StrEnum):
    """What a scan is trying. The value is the key of the text that says so."""

    LIKELY = "scan"
    USUAL = "scan_usual"
    FURTHER = "scan_further"
    BAUDRATE = "scan_baudrate"
    ALL = "scan_all"


class ScanProgress(NamedTuple):
    """How far a scan has come."""

    stage: ScanStage
    baudrate: int
    share: float
    # The protocols and addresses that are being asked.
    trying: str = ""


class ScanWatch(NamedTuple):
    """Where a scan reports its progress, and all that it sends and hears."""

    progress: Callable[[ScanProgress], None]
    log: WireLog


_STAGES = {
    ScanDepth.LIKELY: ScanStage.LIKELY,
    ScanDepth.USUAL: ScanStage.USUAL,
    ScanDepth.FURTHER: ScanStage.FURTHER,
}


@contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except LinkError as err:
        raise BmsError(err.fault) from err
    except OtherMasterError as err:
        raise name_master(err.heard) from err


def _framings(port: str, framing: Framing | None) -> Sequence[Framing]:
    if framing:
        return (framing,)
    if ports.likely_modbus_tcp(port):
        return (Framing.MODBUS_TCP, Framing.RTU)
    return (Framing.RTU, Framing.MODBUS_TCP) if ports.may_be_modbus_tcp(port) else (Framing.RTU,)


def _rows(search: Search) -> list[Format[Any]]:
    rows = [FORMATS[search.after.wire_format]] if search.after else FORMATS.values()
    return [row for row in rows if search.on_wire(row.key).protocols]


def _scanners(
    link: Link, search: Search, ways: Iterable[tuple[Framing, Format[Any]]], deadline: float
) -> dict[Scanner, Format[Any]]:
    """Return a scanner for each way in which the link may carry frames, the likeliest first."""
    scanners: dict[Scanner, Format[Any]] = {}
    for framing, row in ways:
        if framing in row.framings:
            client = row.client(link, LineOptions(framing, follows_other_format=bool(scanners)))
            scanners[row.scanner(client, search.on_wire(row.key), deadline)] = row
    return scanners


class _Scan:
    """The stages of one search on one link."""

    def __init__(self, link: Link, search: Search, watch: ScanWatch) -> None:
        self._link = link
        self._search = search
        self._progress = watch.progress
        self._now = asyncio.get_running_loop().time
        self._began = self._now()
        self._scanners: list[Scanner] = []
        self._has_echo = False
        patience = PATIENCE_FOR_ALL if search.after else PATIENCE
        self.deadline = self._began + patience
        self._attached: Scanner | None = None
        self._trying = {depth: search.describe(depth) for depth in ScanDepth}

    def report(self, stage: ScanStage, share: float, depth: ScanDepth = ScanDepth.LIKELY) -> None:
        self._progress(ScanProgress(stage, self._link.baudrate, share, self._trying[depth]))

    @property
    def hears_only_echo(self) -> bool:
        """Tell whether our requests come back, and nothing else does."""
        counts = [scanner.client.traffic for scanner in self._scanners]
        self._has_echo |= any(e.echoes > max(e.requests / 2, e.discarded_bytes) for e in counts)
        return self._has_echo and not any(scanner.has_answers for scanner in self._scanners)

    def _give_up_on_echo(self) -> None:
        is_over = self._now() - self._began > ECHO_PATIENCE
        if self.hears_only_echo and is_over and not self._search.despite_echo:
            raise BmsError("only_echo")

    async def tune(self, baudrate: int) -> None:
        self._link.baudrate, self._attached = baudrate, None
        await self._link.open()

    async def require_quiet(self, others: Sequence[int]) -> None:
        """Listen first. What makes no frame is listened to at the other baud rates too."""
        link, baudrate = self._link, self._link.baudrate
        heard = await listen_first(link)
        if heard <= UNEXPLAINED:
            # A whole frame at the highest rate makes only a byte or two at this one.
            others = [other for other in others if heard and other == max(BAUDRATES)]
        for other in others:
            await self.tune(other)
            self.report(ScanStage.BAUDRATE, 0)
            await listen_first(link)
        if others:
            await self.tune(baudrate)
        if heard > NOISE:
            raise BmsError("noise")

    async def run(
        self,
        scanners: list[Scanner],
        thorough: Collection[Scanner],
        stage: ScanStage | None = None,
        early: Iterable[tuple[int, Scanner]] = (),
    ) -> Scanner:
        """Widen the search until packs are found, with the first scanner that gets an answer.

        Only the thorough ones go beyond the likely addresses. Before they do, the early ones
        ask theirs, each at its baud rate.
        """
        search, self._scanners = self._search, scanners
        deepest = ScanDepth.FURTHER if thorough else ScanDepth.LIKELY
        if search.after:
            deepest, stage = ScanDepth.REST, ScanStage.ALL
        depths = [each for each in ScanDepth if each <= (not search.addresses) * deepest]
        for depth in depths:
            progress = partial(self._share, stage, depth, len(depths))
            scanners = await self._each(scanners, methodcaller("ask", depth, progress))
            if depth is ScanDepth.LIKELY and not scanners[0].has_answers:
                rest = [each for each in scanners if each in thorough or search.addresses]
                scanners = await self._ask_early(early) or rest or scanners
            if (depth is ScanDepth.USUAL or search.addresses) and not scanners[0].result.packs:
                scanners = await self._each(scanners, methodcaller("ask_again"))
                self._name_look_alike(scanners, if_unsure=True)
            if scanners[0].result.packs and not search.after:
                break
        self._name_look_alike(scanners, if_unsure=True)
        # Nothing but garbled bytes can be left to explain, and only RTU has those.
        return min(scanners, key=lambda scanner: scanner.result.framing is not Framing.RTU)

    async def _ask_early(self, early: Iterable[tuple[int, Scanner]]) -> list[Scanner]:
        """Return the scanner that gets an answer, and then leave the link at its baud rate."""
        usual = self._link.baudrate
        for baudrate, scanner in early:
            await self.tune(baudrate)
            await self._each([scanner], methodcaller("ask", ScanDepth.LIKELY, lambda _: None))
            if scanner.has_answers:
                self._scanners = [scanner]
                return self._scanners
            await self.tune(usual)
        return []

    def _name_look_alike(self, scanners: list[Scanner], *, if_unsure: bool = False) -> None:
        """End the scan over a make that it cannot read. One in doubt may be another scanner's."""
        searched = {protocol.wire_format for protocol in self._search.protocols}
        heard = [named for each in scanners if (named := each.look_alike) and not each.has_answers]
        for named in sorted(heard, key=lambda each: not each.is_sure):
            if named.wire_format not in searched and (named.is_sure or if_unsure):
                raise name_look_alike(named)

    async def _each(
        self, scanners: list[Scanner], step: Callable[[Scanner], Awaitable[None]]
    ) -> list[Scanner]:
        """Take a step in each framing, and return those that can still be the right one."""
        for scanner in scanners:
            await self._attach(scanner)
            try:
                await step(scanner)
            except LinkError:
                if len(scanners) == 1 or scanner.has_answers or self._link.fault:
                    raise
            if scanner.has_answers:
                return [scanner]
            self._name_look_alike([scanner])
            self._give_up_on_echo()
        return scanners

    def _share(self, stage: ScanStage | None, depth: ScanDepth, depths: int, share: float) -> None:
        self._give_up_on_echo()
        self.report(stage or _STAGES[depth], (depth + share) / depths if stage else share, depth)

    async def _attach(self, scanner: Scanner) -> None:
        if self._attached not in (None, scanner) and self._link.remote:
            # Frames of the wrong kind leave a gateway out of step, or make it hang up.
            await self._link.open()
        self._attached = scanner
        scanner.client.attach()


async def scan_port(
    port: str,
    search: Search,
    watch: ScanWatch,
    *,
    baudrate: int | None,
    framing: Framing | None,
    listen_only: bool,
    likeliest_baudrate: int = BAUDRATES[0],
) -> ScanResult:
    """Find the packs behind a port, and leave it closed. No baud rate or framing means any."""
    baudrates = [baudrate or likeliest_baudrate]
    if not baudrate and ports.has_baudrate(port):
        baudrates += (each for each in BAUDRATES if each != likeliest_baudrate)
    link = Link(port, baudrates[0])
    link.log = watch.log
    async with AsyncExitStack() as stack:
        stack.push_async_callback(link.close)
        stack.enter_context(_named_failures())
        scan = _Scan(link, search, watch)
        scan.report(ScanStage.LIKELY, 0)
        if listen_only:
            result = await _overhear(scan, link, search, baudrates)
        else:
            result = await _ask(scan, link, search, baudrates, _framings(port, framing))
    result.baudrate = link.baudrate
    return result


async def _overhear(
    scan: _Scan, link: Link, search: Search, baudrates: Sequence[int]
) -> ScanResult:
    for baudrate in baudrates:
        await scan.tune(baudrate)
        stage = ScanStage.LIKELY if baudrate == baudrates[0] else ScanStage.BAUDRATE
        try:
            return await overhear(
                link, search, partial(scan.report, stage), gives_up_on_noise=len(baudrates) > 1
            )
        except BmsError as err:
            if err.key != "noise":
                raise
    raise BmsError("noise")


async def _ask(
    scan: _Scan, link: Link, search: Search, baudrates: Sequence[int], framings: Sequence[Framing]
) -> ScanResult:
    rows = _rows(search)
    for number, baudrate in enumerate(baudrates):
        await scan.tune(baudrate)
        if not number:
            # A master at any other rate would have made bytes at this one.
            await scan.require_quiet(baudrates[1:])
        early = [
            (row.factory_baudrate, scanner)
            for row in rows
            if row.factory_baudrate and row.factory_baudrate in baudrates[1:] and not number
            for scanner in _scanners(link, search, product(framings, [row]), scan.deadline)
        ]
        scanners = _scanners(link, search, product(framings, rows), scan.deadline)
        if not scanners:
            raise BmsError("ascii_needs_transparent")
        thorough = [
            each for each, row in scanners.items() if baudrate in row.baudrates or not number
        ]
        stage = ScanStage.BAUDRATE if number else None
        scanner = await scan.run([*scanners], thorough, stage, early)
        result = await scanner.conclude()
        if scanner.has_answers or result.collided:
            break
    result.require_packs("only_echo" if scan.hears_only_echo else "no_reply")
    return result


async def scan_bus(bus: Bus, search: Search, watch: ScanWatch) -> ScanResult:
    """Find further packs in a bus's wire format, without interrupting those that are set up."""
    if isinstance(bus, PassiveBus):
        result = recognise_images(bus.images, search)
    else:
        assert isinstance(bus, MasterBus)
        scan = _Scan(bus.link, replace(search, despite_echo=True), watch)
        # The polls take their share of the time.
        scanner = bus.format.scanner(bus.client, search, scan.deadline + PATIENCE)
        bus.link.log = watch.log
        try:
            with _named_failures():
                result = await (await scan.run([scanner], [scanner])).conclude()
        finally:
            bus.link.log = None
    result.baudrate = bus.link.baudrate
    result.require_packs("no_new_packs")
    return result
