"""A whole search, in stages: on a port of its own, or on a bus that is running."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from enum import StrEnum
from functools import partial
from operator import methodcaller
from typing import NamedTuple

from ..ascii.client import AsciiClient
from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.passive_bus import PassiveBus
from ..line import ports
from ..line.errors import LinkError, OtherMasterError
from ..line.link import Link
from ..line.rivals import RivalWatch
from ..modbus.client import Client
from ..modbus.frames import Framing
from ..model.errors import BmsError
from ..model.wire_format import WireFormat
from .ascii_sweep import AsciiSweep
from .findings import Findings, Reach, Search
from .overhear import NOISE, UNEXPLAINED, listen_first, name_master, overhear, recognise_images
from .sweep import Sweep

# The first two are the ones that packs are known to have, and get all addresses.
BAUDRATES = (9600, 19200, 115200, 38400, 4800, 2400)
THOROUGH_BAUDRATES = 2
# No probe begins later than this, in seconds after the start.
PATIENCE = 114.0
PATIENCE_FOR_ALL = 57.5


class Stage(StrEnum):
    """What a scan is trying. The value is the key of the text that says so."""

    LIKELY = "scan"
    USUAL = "scan_usual"
    FURTHER = "scan_further"
    BAUDRATE = "scan_baudrate"
    ALL = "scan_all"


class Step(NamedTuple):
    """How far a scan has come."""

    stage: Stage
    baudrate: int
    share: float


type AnySweep = Sweep | AsciiSweep
type Progress = Callable[[Step], None]

_STAGES = {Reach.LIKELY: Stage.LIKELY, Reach.USUAL: Stage.USUAL, Reach.FURTHER: Stage.FURTHER}


@contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except LinkError as err:
        raise BmsError(err.fault) from err
    except OtherMasterError as err:
        raise name_master(err.talk) from err


def _framings(port: str, framing: Framing | None) -> Sequence[Framing]:
    if framing:
        return (framing,)
    if ports.likely_modbus_tcp(port):
        return (Framing.MODBUS_TCP, Framing.RTU)
    return (Framing.RTU, Framing.MODBUS_TCP) if ports.may_be_modbus_tcp(port) else (Framing.RTU,)


def _framing(sweep: AnySweep) -> Framing:
    return sweep.client.framing if isinstance(sweep, Sweep) else Framing.RTU


def _sweeps(
    link: Link, search: Search, framings: Sequence[Framing], deadline: float
) -> list[AnySweep]:
    """Return a sweep for each way in which the link may carry frames, the likeliest first."""
    modbus, text = search.on_wire(WireFormat.MODBUS), search.on_wire(WireFormat.PACE_ASCII)
    sweeps: list[AnySweep] = []
    for framing in framings:
        if modbus.protocols:
            sweeps.append(Sweep(Client(link, framing), modbus, deadline))
        if text.protocols and framing is Framing.RTU and not search.after:
            # The echoes of the Modbus requests just before are no other master.
            rivals = RivalWatch(ignored=range(256) if modbus.protocols else ())
            sweeps.append(AsciiSweep(AsciiClient(link, rivals=rivals), text))
    if not sweeps:
        raise BmsError("ascii_needs_transparent")
    return sweeps


class _Scan:
    """The stages of one search on one link."""

    def __init__(self, link: Link, search: Search, progress: Progress) -> None:
        self._link = link
        self._search = search
        self._progress = progress
        patience = PATIENCE_FOR_ALL if search.after else PATIENCE
        self.deadline = asyncio.get_running_loop().time() + patience
        self._attached: AnySweep | None = None

    def report(self, stage: Stage, share: float) -> None:
        self._progress(Step(stage, self._link.baudrate, share))

    async def tune(self, baudrate: int) -> None:
        self._link.baudrate, self._attached = baudrate, None
        await self._link.open()

    async def require_quiet(self, others: Sequence[int]) -> None:
        """Listen first. What makes no frame is listened to at the other baud rates too."""
        link, baudrate = self._link, self._link.baudrate
        heard = await listen_first(link)
        if heard > UNEXPLAINED and others:
            for other in others:
                await self.tune(other)
                self.report(Stage.BAUDRATE, 0)
                await listen_first(link)
            await self.tune(baudrate)
        if heard > NOISE:
            raise BmsError("noise")

    async def run(
        self, sweeps: list[AnySweep], farthest: Reach, stage: Stage | None = None
    ) -> AnySweep:
        """Widen the search until packs are found, with the first sweep that gets an answer."""
        search = self._search
        if search.after:
            farthest, stage = Reach.REST, Stage.ALL
        reaches = (
            [Reach.LIKELY] if search.addresses else [each for each in Reach if each <= farthest]
        )
        for reach in reaches:
            progress = partial(self._share, stage, reach, len(reaches))
            sweeps = await self._each(sweeps, methodcaller("ask", reach, progress))
            if (reach is Reach.USUAL or search.addresses) and not sweeps[0].has_packs:
                sweeps = await self._each(sweeps, methodcaller("ask_again"))
            if sweeps[0].has_packs and not search.after:
                break
        # Nothing but garbled bytes can be left to explain, and only RTU has those.
        return min(sweeps, key=lambda sweep: _framing(sweep) is not Framing.RTU)

    async def _each(
        self, sweeps: list[AnySweep], step: Callable[[AnySweep], Awaitable[None]]
    ) -> list[AnySweep]:
        """Take a step in each framing, and return those that can still be the right one."""
        for sweep in sweeps:
            await self._attach(sweep)
            try:
                await step(sweep)
            except LinkError:
                if len(sweeps) == 1 or sweep.has_answers or self._link.fault:
                    raise
            if sweep.has_answers:
                return [sweep]
        return sweeps

    def _share(self, stage: Stage | None, reach: Reach, reaches: int, share: float) -> None:
        self.report(stage or _STAGES[reach], (reach + share) / reaches if stage else share)

    async def _attach(self, sweep: AnySweep) -> None:
        if self._attached not in (None, sweep) and self._link.remote:
            # Frames of the wrong kind leave a gateway out of step, or make it hang up.
            await self._link.open()
        self._attached = sweep
        sweep.client.attach()


async def scan_port(
    port: str,
    search: Search,
    progress: Progress,
    *,
    baudrate: int | None,
    framing: Framing | None,
    listen_only: bool,
) -> Findings:
    """Find the packs behind a port, and leave it closed. No baud rate or framing means any."""
    baudrates = (
        (baudrate,) if baudrate else BAUDRATES if ports.has_baudrate(port) else BAUDRATES[:1]
    )
    link = Link(port, baudrates[0])
    async with AsyncExitStack() as stack:
        stack.push_async_callback(link.close)
        stack.enter_context(_named_failures())
        scan = _Scan(link, search, progress)
        if listen_only:
            findings = await _overhear(scan, link, search, baudrates)
        else:
            findings = await _ask(scan, link, search, baudrates, _framings(port, framing))
    findings.baudrate = link.baudrate
    return findings


async def _overhear(scan: _Scan, link: Link, search: Search, baudrates: Sequence[int]) -> Findings:
    for baudrate in baudrates:
        await scan.tune(baudrate)
        stage = Stage.LIKELY if baudrate == baudrates[0] else Stage.BAUDRATE
        try:
            return await overhear(
                link, search, partial(scan.report, stage), hasty=len(baudrates) > 1
            )
        except BmsError as err:
            if err.key != "noise":
                raise
    raise BmsError("noise")


async def _ask(
    scan: _Scan, link: Link, search: Search, baudrates: Sequence[int], framings: Sequence[Framing]
) -> Findings:
    for number, baudrate in enumerate(baudrates):
        await scan.tune(baudrate)
        if not number:
            # A master at any other rate would have made bytes at this one.
            await scan.require_quiet(baudrates[1:])
        sweeps = _sweeps(link, search, framings, scan.deadline)
        farthest = Reach.FURTHER if number < THOROUGH_BAUDRATES else Reach.LIKELY
        sweep = await scan.run(sweeps, farthest, Stage.BAUDRATE if number else None)
        findings = await sweep.conclude()
        findings.framing = _framing(sweep)
        if sweep.has_answers or findings.collided:
            break
    findings.require_packs("no_reply")
    return findings


async def scan_bus(bus: Bus, search: Search, progress: Progress) -> Findings:
    """Find further packs in a bus's wire format, without interrupting those that are set up."""
    if isinstance(bus, PassiveBus):
        findings = recognise_images(bus.images, search)
    else:
        assert isinstance(bus, MasterBus)
        scan, client = _Scan(bus.link, search, progress), bus.client
        sweep: AnySweep
        if isinstance(client, AsciiClient):
            sweep = AsciiSweep(client, search)
        else:
            assert isinstance(client, Client)
            # The polls take their share of the time.
            sweep = Sweep(client, search, scan.deadline + PATIENCE)
        with _named_failures():
            findings = await (await scan.run([sweep], Reach.FURTHER)).conclude()
        findings.framing = _framing(sweep)
    findings.baudrate = bus.link.baudrate
    findings.require_packs("no_new_packs")
    return findings
