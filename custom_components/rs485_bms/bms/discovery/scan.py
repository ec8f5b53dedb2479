"""A whole search, step by step: on a port of its own, or on a bus that is running."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from itertools import product
from typing import NamedTuple

from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.passive_bus import PassiveBus
from ..formats import formats
from ..formats.row import LineOptions
from ..formats.search import ScanDepth, Scanner, ScanResult, Search
from ..framing.modbus import Framing
from ..line import ports
from ..line.errors import LinkError, OtherMasterError
from ..line.link import Link
from ..line.wire_log import WireLog
from ..model.errors import BmsError
from ..protocols import PROTOCOLS
from .look_alikes import BINARY_PROBES, PROBES, LookAlikeWatch
from .overhear import UNEXPLAINED, listen_first, name_master, overhear, recognise_images
from .schedule import BAUDRATES, Baudrates, ScanStage, Step, schedule

# No probe begins later than this, in seconds after the start.
PATIENCE = 116.0
PATIENCE_FOR_ALL = 57.5
# A line that has returned only our echo for so long is named. A second scan goes on.
ECHO_PATIENCE = 13.5
# Seconds for which a look-alike's reply is waited for.
LOOK_ALIKE_WAIT = 0.4
# A running bus that has skipped bytes within so many seconds is listened to before a scan.
RECENT_JUNK_TIME = 30.0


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


_STAGES = {ScanDepth.LIKELY: ScanStage.LIKELY, ScanDepth.FURTHER: ScanStage.FURTHER}


@contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except LinkError as err:
        raise BmsError(err.fault) from err
    except OtherMasterError as err:
        raise name_master(err.heard) from err


def _rarity(baudrate: int) -> int:
    return BAUDRATES.index(baudrate) if baudrate in BAUDRATES else len(BAUDRATES)


def _framings(port: str, framing: Framing | None) -> Sequence[Framing]:
    if framing:
        return (framing,)
    if ports.likely_modbus_tcp(port):
        return (Framing.MODBUS_TCP, Framing.RTU)
    return (Framing.RTU, Framing.MODBUS_TCP) if ports.may_be_modbus_tcp(port) else (Framing.RTU,)


class _Scan:
    """One search on one link."""

    def __init__(self, link: Link, search: Search, watch: ScanWatch) -> None:
        self._link = link
        self._search = search
        self._progress = watch.progress
        self._now = asyncio.get_running_loop().time
        self._began = self._now()
        self.deadline = self._began + (PATIENCE_FOR_ALL if search.after else PATIENCE)
        self._scanners: dict[tuple[str, Framing, int], Scanner] = {}
        self._attached: object = None
        self._look_alikes = LookAlikeWatch()
        self._has_echo = False
        # Set until something has answered, which fixes the baud rate and the framing.
        self._is_line_open = True
        # The protocols whose packs also answer in others, which say less.
        self._better = [each for each in search.protocols if each.speaks_all_at_once]

    def report(self, stage: ScanStage, share: float, depth: ScanDepth = ScanDepth.LIKELY) -> None:
        trying = self._search.describe(ScanDepth.USUAL if depth is ScanDepth.AGAIN else depth)
        self._progress(ScanProgress(stage, self._link.baudrate, share, trying))

    async def tune(self, baudrate: int) -> None:
        self._link.baudrate, self._attached = baudrate, None
        await self._link.open()

    async def require_quiet(self, others: Sequence[int]) -> None:
        """Listen first. Traffic that makes no frame may be a master at one of these other rates."""
        search = self._search
        # Only for a make that the owner has named is there time to wait for its master's round.
        rounds = (each.longest_round for each in search.protocols if search.is_named)
        monitor = await listen_first(
            self._link, max(rounds, default=0), expects_traffic=search.expects_traffic
        )
        if not monitor.has_traffic:
            return
        # A whole frame at the highest rate makes only a byte or two at the first.
        for other in others if monitor.bytes > UNEXPLAINED else sorted(others)[-1:]:
            await self.tune(other)
            self.report(ScanStage.BAUDRATE, 0)
            await listen_first(self._link, expects_traffic=True)
        if not search.despite_noise:
            raise monitor.noise

    async def run(self, steps: Sequence[Step]) -> ScanResult:
        """Take the steps until something answers, and then search on at only that baud rate."""
        for step in steps:
            if self._now() >= self.deadline:
                break
            if not step.protocols:
                await self._ask_look_alikes(step.baudrate)
                continue
            stage = [each for each in steps if each.stage is step.stage]
            progress = partial(
                self._check_and_report, step.stage, step.depth, stage.index(step), len(stage)
            )
            if self._search.after:
                return await self.finish(await self._attach(step), step.wire_format)
            scanner = await self._ask(step, progress)
            if scanner.result.packs or scanner.result.unreadable:
                return await self._finish_best(scanner, step)
            is_named = self._look_alikes.named and self._look_alikes.named.wire_format
            if (
                scanner.has_answers
                or is_named
                or (scanner.collided and step.depth >= ScanDepth.AGAIN)
            ):
                return await self._search_line(step, steps)
        self._name_look_alike(if_unsure=True)
        collided = {address for each in self._scanners.values() for address in each.collided}
        return ScanResult(collided=collided)

    async def _ask(self, step: Step, progress: Callable[[float], None]) -> Scanner:
        scanner = await self._attach(step)
        try:
            await scanner.ask(step.depth, step.protocols, progress)
        except LinkError:
            # A gateway may hang up on frames of the wrong kind.
            if scanner.has_answers or self._link.fault or not self._link.remote:
                raise
        self._check()
        return scanner

    async def _search_line(self, answered: Step, steps: Sequence[Step]) -> ScanResult:
        """Ask in every wire format at the baud rate and in the framing that have got an answer.

        A pack may refuse another make's request before it gets its own, as a JK refuses PACE's.
        """
        line, self._is_line_open = (answered.baudrate, answered.framing), False
        for scanner in self._scanners.values():
            scanner.pauses_at_refusal = False
        asked = [each for step in steps if step.framing is line[1] for each in step.protocols]
        keys = dict.fromkeys(each.wire_format for each in asked)
        named = self._look_alikes.named and self._look_alikes.named.wire_format
        depths, answering = self._search.depths, {answered.wire_format}
        likely, usual = ScanDepth.LIKELY, ScanDepth.USUAL
        # First a make whose reply was recognised, and those that refuse other makes' requests.
        first_turns = [
            *product((likely, usual, ScanDepth.FURTHER), [named]),
            *((likely, each.wire_format) for each in self._better),
            (likely, answered.wire_format),
            *(
                (depth, e.wire_format)
                for depth in (likely, usual)
                for e in asked
                if e.has_any_address
            ),
        ]
        turns = [
            (depth, key)
            for depth, key in dict.fromkeys([*first_turns, *product(depths, keys)])
            if depth in depths and key is not None and key in keys
        ]
        for number, (depth, key) in enumerate(turns):
            if depth > ScanDepth.AGAIN and key not in (*answering, named):
                continue
            stage = _STAGES.get(depth, ScanStage.USUAL)
            step = Step(stage, depth, *line, tuple(self._search.on_wire(key).protocols))
            progress = partial(self._check_and_report, stage, depth, number, len(turns))
            scanner = await self._ask(step, progress)
            if scanner.result.packs or scanner.result.unreadable:
                return await self._finish_best(scanner, step)
            answering.update([key] * scanner.has_answers)
        if answered.framing is Framing.RTU:
            await self._ask_look_alikes(answered.baudrate)
        first = tuple(self._search.on_wire(min(answering, key=[*keys].index)).protocols)
        return await (await self._attach(answered._replace(protocols=first))).conclude()

    async def _finish_best(self, scanner: Scanner, step: Step) -> ScanResult:
        """Finish with this scanner, unless its packs also answer in a protocol that says more.

        A Seplos V2 gives Voltronic's registers and Pylontech's summary, but its cells in neither.
        """
        found = {each.protocol.key for each in scanner.result.packs.values()}
        for protocol in self._better:
            is_better = found & {*protocol.also_speaks}
            if is_better and step.framing in formats()[protocol.wire_format].framings:
                own = step._replace(depth=ScanDepth.LIKELY, protocols=(protocol,))
                if (better := await self._ask(own, lambda _: None)).result.packs:
                    return await self.finish(better, protocol.wire_format)
        return await self.finish(await self._attach(step), step.wire_format)

    async def finish(self, scanner: Scanner, wire_format: str) -> ScanResult:
        """Widen the search in one wire format until it has found packs, or for all of them."""
        search, scanner.pauses_at_refusal = self._search, False
        protocols, depths = search.on_wire(wire_format).protocols, search.depths
        for number, depth in enumerate(depths):
            if depth is ScanDepth.AGAIN and scanner.result.packs:
                continue
            stage = ScanStage.ALL if search.after else _STAGES.get(depth, ScanStage.USUAL)
            await scanner.ask(
                depth, protocols, partial(self._check_and_report, stage, depth, number, len(depths))
            )
            is_sparse = (
                any(each.has_any_address for each in protocols) and depth is ScanDepth.LIKELY
            )
            if scanner.result.packs and not (search.after or is_sparse):
                break
        self._name_look_alike()
        return await scanner.conclude()

    async def _switch_to(self, user: object, baudrate: int) -> None:
        # Frames of the wrong kind leave a gateway out of step, or make it hang up.
        is_out_of_step = self._link.remote and self._attached not in (None, user)
        if baudrate != self._link.baudrate or is_out_of_step:
            await self.tune(baudrate)
        self._attached = user

    async def _attach(self, step: Step) -> Scanner:
        """Give the link to the scanner of a step."""
        link, wire_format = self._link, step.wire_format
        key = wire_format, step.framing, step.baudrate
        await self._switch_to(key, step.baudrate)
        if key not in self._scanners:
            row = formats()[wire_format]
            client = row.client(link, LineOptions(step.framing, in_scan=True))
            search = self._search.on_wire(wire_format)
            self._scanners[key] = row.scanner(client, search, self.deadline)
            self._scanners[key].pauses_at_refusal = bool(self._better) and self._is_line_open
        self._scanners[key].client.attach()
        to_client = link.on_data

        def receive(data: bytes) -> None:
            self._look_alikes.feed(data)
            to_client(data)

        link.on_data = receive
        return self._scanners[key]

    async def _ask_look_alikes(self, baudrate: int) -> None:
        await self._switch_to(PROBES, baudrate)
        self._link.on_data = self._look_alikes.feed
        is_usual_rate = baudrate == BAUDRATES[0] or not ports.has_baudrate(self._link.port)
        for probe in (*(each.encode() for each in PROBES), *BINARY_PROBES * is_usual_rate):
            with suppress(LinkError):
                await self._link.revive()
                self._link.write(probe)
            await asyncio.sleep(LOOK_ALIKE_WAIT)
            self._check()
        self._name_look_alike(if_unsure=True)

    def _name_look_alike(self, *, if_unsure: bool = False) -> None:
        """End the scan over a make that it cannot read, unless packs have been found."""
        named, search = self._look_alikes.named, self._search
        if named is None or search.known or any(e.result.packs for e in self._scanners.values()):
            return
        is_searched = named.wire_format in {PROTOCOLS[e.key].wire_format for e in search.protocols}
        if not is_searched and (named.is_sure or if_unsure):
            raise named.error

    @property
    def hears_only_echo(self) -> bool:
        """Tell whether our requests come back, and nothing else does."""
        scanners = self._scanners.values()
        counts = [scanner.client.traffic for scanner in scanners]
        self._has_echo |= any(e.echoes > max(e.requests / 2, e.discarded_bytes) for e in counts)
        return self._has_echo and not any(scanner.has_answers for scanner in scanners)

    def _check(self) -> None:
        """End the scan if asking on cannot help."""
        self._name_look_alike()
        is_over = self._now() - self._began > ECHO_PATIENCE
        if self.hears_only_echo and is_over and not self._search.despite_echo:
            raise BmsError("only_echo")

    def _check_and_report(
        self, stage: ScanStage, depth: ScanDepth, number: int, count: int, share: float
    ) -> None:
        self._check()
        self.report(stage, (number + share) / count, depth)


async def scan_port(
    port: str,
    search: Search,
    watch: ScanWatch,
    *,
    baudrate: int | None,
    framing: Framing | None,
    listen_only: bool,
    likeliest_baudrate: int | None = None,
) -> ScanResult:
    """Find the packs behind a port, and leave it closed. No baud rate or framing means any."""
    is_fixed = bool(baudrate) or not ports.has_baudrate(port)
    rates = Baudrates(
        baudrate or likeliest_baudrate or (BAUDRATES[0] if is_fixed else None), is_fixed
    )
    first = rates.first or min((each.baudrates[0] for each in search.protocols), key=_rarity)
    others = rates.others(each for each in BAUDRATES if each != first)
    link = Link(port, first)
    link.log = watch.log
    async with AsyncExitStack() as stack:
        stack.push_async_callback(link.close)
        stack.enter_context(_named_failures())
        scan = _Scan(link, search, watch)
        scan.report(ScanStage.LIKELY, 0)
        if listen_only:
            result = await _overhear(scan, link, search, [first, *others])
        else:
            asked = search.on_wire(search.after.wire_format) if search.after else search
            if not (steps := schedule(asked, rates, _framings(port, framing))):
                raise BmsError("ascii_needs_transparent")
            await scan.tune(first)
            # A master at any other rate makes bytes at this rate too.
            await scan.require_quiet(others)
            result = await scan.run(steps)
            result.require_packs("only_echo" if scan.hears_only_echo else "no_reply")
    result.baudrate = link.baudrate
    return result


async def _overhear(
    scan: _Scan, link: Link, search: Search, baudrates: Sequence[int]
) -> ScanResult:
    noises: list[BmsError] = []
    for baudrate in baudrates:
        await scan.tune(baudrate)
        progress = partial(scan.report, ScanStage.BAUDRATE if noises else ScanStage.LIKELY)
        try:
            return await overhear(link, search, progress, gives_up_on_noise=len(baudrates) > 1)
        except BmsError as err:
            if err.key != "noise":
                raise
            noises.append(err)
    raise noises[0]


async def scan_bus(bus: Bus, search: Search, watch: ScanWatch) -> ScanResult:
    """Find further packs in a bus's wire format, without interrupting those that are set up."""
    if isinstance(bus, PassiveBus):
        result = recognise_images(bus.images, search)
    else:
        assert isinstance(bus, MasterBus)
        scan = _Scan(bus.link, search, watch)
        # The polls take their share of the time.
        scanner = bus.format.scanner(bus.client, search, scan.deadline + PATIENCE)
        bus.link.log = watch.log
        try:
            with _named_failures():
                if asyncio.get_running_loop().time() - bus.traffic.skipped_at < RECENT_JUNK_TIME:
                    async with bus.client.lending_link():
                        await scan.require_quiet(())
                result = await scan.finish(scanner, bus.format.key)
        finally:
            bus.link.log = None
    result.baudrate = bus.link.baudrate
    result.require_packs("no_new_packs")
    return result
