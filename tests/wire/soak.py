"""Many exchanges with all faults mixed, on a virtual clock."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
import random
from typing import Any, cast

from custom_components.rs485_bms.bms.bus.base import Bus
from custom_components.rs485_bms.bms.bus.master_bus import MasterBus
from custom_components.rs485_bms.bms.bus.pack import Pack
from custom_components.rs485_bms.bms.bus.passive_bus import PassiveBus
from custom_components.rs485_bms.bms.line.link import Link
from custom_components.rs485_bms.bms.model.image import RawData
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.protocols.base import Protocol
from custom_components.rs485_bms.bms.protocols.command import CommandProtocol
from simulator.faults import every_fault
from simulator.frames import row
from simulator.packs import (
    KINDS,
    Daly,
    Device,
    Eg4,
    Eg4Ascii,
    Jbd,
    Jk,
    JkUart,
    PaceAscii,
    Pylontech,
    SeplosV2,
    SeplosV3,
    Voltronic,
)
from simulator.packs.pace import stamp
from simulator.talkers import (
    Inverter,
    JkMaster,
    PylontechInverter,
    binary_master,
    garbage,
    pylontech_master,
)
from simulator.virtual import MemoryPort, memory_ports
from simulator.wire import Wire

PORT = "socket://127.0.0.1:1"


def _meaningful(pack: Pack, command: int, said: Any) -> Any:
    """Cut the spare bytes off a Daly's reply, which hold whatever the reply before held."""
    sizes = {0x91: 6, 0x92: 4, 0x94: 7, 0x97: 6}
    return said[: sizes.get(command)] if pack.protocol.key == "daly" else said


@dataclass
class Referee:
    """Compares each word or reply that is about to be published with what the pack really holds."""

    truths: dict[Pack, RawData] = field(default_factory=dict)
    readings: int = 0
    wrong: int = 0

    def pack_changed(self, pack: Pack) -> None:
        """Check a reading."""
        self.readings += pack.reading is not None
        self.details_changed(pack)

    def details_changed(self, pack: Pack) -> None:
        """Check the whole image."""
        truth = self.truths[pack]
        for at, whole in pack.image.said.items():
            said = _meaningful(pack, at, whole)
            # Capacities without a checksum are blanked until they have been repeated.
            known = said.removesuffix(b"\xff" * 6) if isinstance(said, bytes) else None
            self.wrong += not (
                said == _meaningful(pack, at, truth.get(at, 0))
                or (known and known == truth[at][:-6])
            )

    def round_done(self) -> None:
        """Nothing is left to check."""


@dataclass
class Outcome:
    """The result of a soak."""

    exchanges: int
    timeouts: int
    readings: int
    wrong: int
    # What `measure` gave after the first fifth, which fills the caches, and at the end.
    measures: list[int]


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


def _modbus_packs() -> list[tuple[str, Device]]:
    """Return a pack of every kind, and narrow, slow and deaf ones."""
    devices = [(kind, KINDS[kind](at)) for at, kind in enumerate(KINDS, 1)]
    return [
        *devices,
        ("voltronic", Voltronic.single(len(devices) + 1)),
        ("pace", KINDS["pace"](8, widest_read=7, mute=True)),
        ("pace", KINDS["pace"](9, widest_read=19, latency=0.38)),
        ("renogy", KINDS["renogy"](10, widest_read=12, deaf_for=0.3)),
    ]


def _ascii_packs(*, clone: bool) -> list[tuple[str, Device]]:
    """Return a bank with an empty slot."""
    return [("pace_ascii", PaceAscii(n, clone=clone)) for n in (1, 2, 4, 5)]


def _stack(*makes: str) -> list[tuple[str, Device]]:
    """Return packs of these makes from address 2 on, and a summary at 18."""
    packs = [("pylontech", Pylontech.of(make, at)) for at, make in enumerate(makes, 2)]
    return [*packs, ("pylontech_system", Pylontech.of("seplos", 0x12))]


def _summaries() -> list[tuple[str, Device]]:
    return [("pylontech_system", Pylontech.of("seplos", at)) for at in (0x02, 0x12, 0x22)]


_MAKES = ("us3000c", "us2000", "dyness_powerhaus")
# The buses that are only listened to, and how to start their masters.
MASTERS: dict[str, Callable[[Wire], object]] = {
    "Pylontech, overheard": partial(PylontechInverter, polls="pack_by_pack"),
    "Pylontech summaries, overheard": partial(PylontechInverter, polls="anenji"),
    "JK, overheard": lambda wire: JkMaster(wire, cast(Jk, wire.devices.pop(0)), 15),
}
BUSES: dict[str, Callable[[], list[tuple[str, Device]]]] = {
    "Modbus": _modbus_packs,
    "ASCII": partial(_ascii_packs, clone=False),
    "ASCII, pack by pack": partial(_ascii_packs, clone=True),
    "Pylontech": partial(_stack, *_MAKES, "lytvolt", "wattcycle"),
    "Pylontech, overheard": lambda: _stack(*_MAKES)[:-1],
    "Pylontech summaries, overheard": _summaries,
    "JK": lambda: [
        ("jk", each)
        for each in (Jk(0), Jk(1, pads=True), Jk(2, sends_frames=False), Jk(7, dozes=True))
    ],
    "JK, overheard": lambda: [("jk", Jk(at, pads=at == 2)) for at in (0, 1, 2, 3, 7, 8, 15)],
    "JK UART": lambda: [("jk_uart", JkUart())],
    "JBD": lambda: [("jbd", Jbd())],
    "JBD, old": lambda: [("jbd", Jbd(is_old=True, extension="none"))],
    "Daly": lambda: [("daly", Daly(1, is_old=True)), ("daly", Daly(2)), ("daly", Daly(3))],
    "Seplos V2": lambda: [("seplos_v2", SeplosV2(at)) for at in range(1, 5)],
    "Seplos V3": lambda: [("seplos_v3", SeplosV3(at)) for at in range(1, 5)],
    "EG4": lambda: [("eg4", Eg4(at, zeros_every=7 * (at == 3))) for at in range(2, 6)],
    "EG4 ASCII": lambda: [("eg4_ascii", Eg4Ascii(at)) for at in range(1, 5)],
}


def on_a_clean_line(protocol: Protocol, device: Device) -> RawData:
    """Return its registers, or the payload that each command gets from a well-behaved pack."""
    if not isinstance(protocol, CommandProtocol):
        return device.registers(0)
    said: dict[int, bytes] = {}
    sound = replace(device, dozes=False, sends_frames=True) if isinstance(device, Jk) else device
    for command in sorted(protocol.listed_commands):
        replies = (
            sound.reply_to(protocol.encode(device.address, command), 0, []) for _ in range(2)
        )
        frames = protocol.new_framer().feed(next(filter(None, replies), b""))
        parts = [frame.payload for _, frame in frames if frame and not frame.refusal]
        joined = (protocol.join(command, parts[:n], said) for n in range(1, len(parts) + 1))
        if payload := next(filter(None, joined), None):
            said[command] = payload
    return said


def _truth(protocol: Protocol, device: Device, bus: Sequence[Device]) -> RawData:
    """Hold a pack still, and return what its image may have."""
    battery = device.battery
    battery.frozen, battery.current = True, -3.0 * device.address
    if isinstance(device, Pylontech):
        battery.soc, device.charge_limit = 90 - device.address, device.address
        return {command: device.info(command, 0, bus) for command in device.make.commands}
    if isinstance(protocol, CommandProtocol):
        battery.soc = 90 - device.address
        return on_a_clean_line(protocol, device)
    words = device.pinned = device.registers(0)
    if not isinstance(device, PaceAscii):
        return words
    device.local_time = lambda: datetime(2026, 1, 2, 3, 4, 5)
    words |= {9: device.address, 10: 8 * device.address} | row(56, stamp(device.local_time()))
    cells, probes = (words[at] for at in range(15, 31)), (words[at] for at in range(31, 37))
    return (
        words
        | row(1, [1000 * battery.measure(0).voltage])
        | row(8, [1])
        | row(11, [words[11] & ~0x300, words[12], 0x30, 16, 6, *cells])
        | row(40, probes)
        | row(79, [-words[79], -words[80]])
        | dict.fromkeys(range(1060, 1115), 1)
    )


async def soak(
    exchanges: int, seed: int = 1, bus_name: str = "Modbus", measure: Callable[[], int] = int
) -> Outcome:
    """Read one of the buses. The clock must be virtual."""
    devices, referee = BUSES[bus_name](), Referee()
    for kind, device in devices:
        pack = Pack(kind, device.address, PROTOCOLS[kind])
        referee.truths[pack] = _truth(pack.protocol, device, [each for _, each in devices])
    with memory_ports() as ports, closing(Wire([d for _, d in devices], every_fault(seed))) as wire:
        port = ports[PORT] = MemoryPort(wire)
        # Replies of text are waited for longer, so it takes more to be late.
        wire.faults.late_by += 2.5 * bus_name.startswith("ASCII")
        wire_format = PROTOCOLS[devices[0][0]].wire_format
        link, packs = Link(PORT, 9600), list(referee.truths)
        if start_master := MASTERS.get(bus_name):
            start_master(wire)
            bus: Bus = PassiveBus(link, wire_format, packs, referee)
        else:
            bus = MasterBus(link, wire_format, packs, referee, 5)
        task, draw, measures = asyncio.create_task(bus.run()), random.Random(seed), []
        for goal in (exchanges // 5, exchanges):
            while bus.traffic.requests < goal and not task.done():
                await _trouble(port, draw)
                await asyncio.sleep(200)
            measures.append(measure())
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await bus.close()
    traffic = bus.traffic
    return Outcome(traffic.requests, traffic.timeouts, referee.readings, referee.wrong, measures)
