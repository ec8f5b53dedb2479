"""A whole search: on a port of its own, or on a bus that is running."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from ..bus.base import Bus
from ..bus.master_bus import MasterBus
from ..bus.passive_bus import PassiveBus
from ..line import ports
from ..line.errors import LinkError, OtherMasterError
from ..line.link import Link
from ..modbus.client import Client
from ..modbus.frames import Framing
from ..model.errors import BmsError
from .findings import Findings, Search
from .overhear import overhear, recognise_images, require_quiet
from .sweep import Sweep

type Progress = Callable[[float], None]


@contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except LinkError as err:
        raise BmsError(err.fault) from err
    except OtherMasterError as err:
        raise BmsError("other_master") from err


def _framings(port: str, framing: Framing | None) -> Sequence[Framing]:
    if framing:
        return (framing,)
    if ports.likely_modbus_tcp(port):
        return (Framing.MODBUS_TCP, Framing.RTU)
    return (Framing.RTU, Framing.MODBUS_TCP) if ports.may_be_modbus_tcp(port) else (Framing.RTU,)


async def scan_port(
    link: Link, search: Search, progress: Progress, *, framing: Framing | None, listen_only: bool
) -> Findings:
    """Find the packs behind a port, and leave it closed. No framing means either."""
    began = asyncio.get_running_loop().time()
    async with AsyncExitStack() as stack:
        stack.push_async_callback(link.close)
        with _named_failures():
            await link.open()
            if listen_only:
                return await overhear(link, search, progress)
            await require_quiet(link)
            used, sweep = await _find_framing(link, search, progress, framing)
            findings = await sweep.conclude(began)
    findings.framing = used
    findings.require_packs("no_reply")
    return findings


async def _find_framing(
    link: Link, search: Search, progress: Progress, framing: Framing | None
) -> tuple[Framing, Sweep]:
    """Sweep in the framing that gets answers: likely addresses in each, then the rest."""
    clients = {each: Client(link, each) for each in _framings(link.port, framing)}
    sweeps = {each: Sweep(client, search, progress) for each, client in clients.items()}
    stages = [(each, likely) for likely in (True, False) for each in clients]
    for number, (used, likely) in enumerate(stages):
        if number and len(clients) > 1:
            # Frames of the wrong kind leave a gateway out of step, or make it hang up.
            await link.open()
        clients[used].attach()
        sweep = sweeps[used]
        try:
            await sweep.ask(likely_only=likely)
        except LinkError:
            if len(clients) == 1 or sweep.has_answers:
                raise
        if sweep.has_answers:
            await sweep.ask()
            return used, sweep
    # Nothing but garbled bytes can be left to explain, and only RTU has those.
    used = Framing.RTU if Framing.RTU in clients else used
    if len(clients) > 1:
        await link.open()
    clients[used].attach()
    return used, sweeps[used]


async def scan_bus(bus: Bus, search: Search, progress: Progress) -> Findings:
    """Find further packs without interrupting the ones that are set up."""
    if isinstance(bus, PassiveBus):
        findings = recognise_images(bus.images, search)
    else:
        assert isinstance(bus, MasterBus)
        began = asyncio.get_running_loop().time()
        sweep = Sweep(bus.client, search, progress)
        with _named_failures():
            await sweep.ask()
            findings = await sweep.conclude(began)
    findings.require_packs("no_new_packs")
    return findings
