"""Many exchanges with all faults mixed, on a virtual clock."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
import gc
import logging
import random
import tracemalloc

from custom_components.rs485_bms.bms.bus.assembly import polling_bus
from custom_components.rs485_bms.bms.bus.pack import Pack
from custom_components.rs485_bms.bms.line.link import Link
from custom_components.rs485_bms.bms.model.chemistry import CHEMISTRIES
from custom_components.rs485_bms.bms.model.reading import Traits
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.faults import every_fault
from simulator.packs import KINDS, Device, Voltronic
from simulator.talkers import Inverter, binary_master, garbage, pylontech_master
from simulator.virtual import MemoryPort, memory_ports, virtual_clock
from simulator.wire import Wire

from .speed import Row

PORT = "socket://127.0.0.1:1"
EXCHANGES = 100_000


@dataclass
class Referee:
    """Compares each word that is about to be published with what the pack really holds."""

    truths: dict[Pack, dict[int, int]] = field(default_factory=dict)
    readings: int = 0
    wrong: int = 0

    def pack_changed(self, pack: Pack) -> None:
        """Check a reading."""
        self.readings += pack.reading is not None
        self.details_changed(pack)

    def details_changed(self, pack: Pack) -> None:
        """Check the whole image."""
        truth = self.truths[pack]
        self.wrong += sum(word != truth.get(at, 0) for at, word in pack.image.words.items())

    def round_done(self) -> None:
        """Nothing is left to check."""


@dataclass
class Outcome:
    """The result of a soak."""

    exchanges: int
    timeouts: int
    readings: int
    wrong: int
    growth: int


async def _trouble(port: MemoryPort, draw: random.Random) -> None:
    """Cause one fault of the whole link for a while."""
    wire = port.wire
    pack = draw.choice(wire.devices)
    talker = None
    match draw.randrange(9):
        case 0:
            port.unplug()
        case 1:
            port.restart()
        case 2:
            pack.asleep = True
        case 3:
            talker = garbage(wire, draw.randrange(1000))
        case 4:
            talker = Inverter(wire, [(pack.address, 0x32, 1)], 1)
        case 5:
            port.habits.delay = draw.uniform(0.3, 1.2)
        case 6:
            talker = draw.choice((pylontech_master, binary_master))(wire)
        case 7:
            port.habits.idle = draw.choice((None, 0.5, 2.3))
        case _:
            wire.faults.echo = draw.choice((None, "alone", "glued"))
    await asyncio.sleep(draw.uniform(1, 40))
    port.error, pack.asleep, port.habits.delay = None, False, 0
    if talker:
        talker.running = False


def _allocated() -> int:
    """Return the bytes that the integration's own code holds."""
    gc.collect()
    ours = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/rs485_bms/*")])
    return sum(trace.size for trace in ours.traces)


async def soak(exchanges: int, seed: int = 1) -> Outcome:
    """Poll a pack of every kind, and narrow, slow and deaf ones. The clock must be virtual."""
    devices: list[tuple[str, Device]] = [
        (kind, KINDS[kind](at)) for at, kind in enumerate(KINDS, 1)
    ]
    devices.append(("voltronic", Voltronic.single(len(devices) + 1)))
    devices += [
        ("pace", KINDS["pace"](8, widest_read=7, mute=True)),
        ("pace", KINDS["pace"](9, widest_read=19, latency=0.38)),
        ("renogy", KINDS["renogy"](10, widest_read=12, deaf_for=0.3)),
    ]
    referee = Referee()
    for kind, device in devices:
        device.battery.frozen, device.battery.current = True, -3.0 * device.address
        device.pinned = device.registers(0)
        pack = Pack(kind, device.address, PROTOCOLS[kind], CHEMISTRIES["lfp"], Traits())
        referee.truths[pack] = device.pinned
    with memory_ports() as ports, closing(Wire([d for _, d in devices], every_fault(seed))) as wire:
        port = ports[PORT] = MemoryPort(wire)
        bus = polling_bus(Link(PORT, 9600), list(referee.truths), referee, 5)
        task, draw, sizes = asyncio.create_task(bus.run()), random.Random(seed), []
        tracemalloc.start()
        # The first fifth fills the caches.
        for goal in (exchanges // 5, exchanges):
            while wire.requests < goal and not task.done():
                await _trouble(port, draw)
                await asyncio.sleep(200)
            sizes.append(_allocated())
        tracemalloc.stop()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await bus.close()
    return Outcome(
        wire.requests, bus.traffic.timeouts, referee.readings, referee.wrong, sizes[1] - sizes[0]
    )


async def faults() -> AsyncIterator[Row]:
    """Run the full soak."""
    logging.getLogger("custom_components").setLevel(logging.ERROR)
    with virtual_clock(asyncio.get_running_loop()):
        outcome = await soak(EXCHANGES)
    name = f"{outcome.exchanges:,} exchanges, {outcome.timeouts:,} unanswered"
    yield f"Soak of {name}: wrong values", f"{outcome.wrong} in {outcome.readings:,} readings", ""
    yield "Soak: memory growth after the first fifth", f"{outcome.growth:+,} bytes", ""
