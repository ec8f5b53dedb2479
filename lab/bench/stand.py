"""A test stand: noisy packs on pseudo-terminals, and a Home Assistant to measure."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import psutil

from simulator.battery import Noise
from simulator.packs import ALL_KINDS
from simulator.ports import Adapter
from simulator.wire import Wire

from ..api import Api
from ..home import Home


@dataclass(frozen=True)
class Rack:
    """Like packs on one bus."""

    kind: str
    count: int
    gap: float
    # The start and count of each read in our poll of one pack.
    reads: Sequence[tuple[int, int]]
    first: int = 1

    @property
    def limit(self) -> float:
        """Return the seconds that the wire needs: bytes, 20 ms of latency and the gap."""
        return self.count * sum((13 + 2 * size) / 960 + 0.02 + self.gap for _, size in self.reads)

    def wire(self, current: float = -10) -> Wire:
        """Return its packs on a wire."""
        packs = [
            ALL_KINDS[self.kind](address) for address in range(self.first, self.first + self.count)
        ]
        for pack in packs:
            pack.battery.noise, pack.battery.current = Noise(), current
        return Wire(packs)


PACE = Rack("pace", 16, 0.1, [(0, 37)])
PYLONTECH = Rack("pylontech", 8, 0.05, [], first=2)
RENOGY = Rack("renogy", 8, 0.01, [(5035, 18), (5000, 34), (5100, 10)])


@dataclass
class Window:
    """What happened while the stand was watched."""

    cpu: float
    polls: int
    refresh: float
    shortest_gap: float


@dataclass
class Stand:
    """All that is running."""

    home: Home
    api: Api
    wires: Sequence[Wire]
    ports: Sequence[str]

    def cpu(self) -> float:
        """Return the seconds of CPU that Home Assistant has used, in all its threads."""
        times = psutil.Process(self.home.process.pid).cpu_times()
        return times.user + times.system

    def memory(self) -> int:
        """Return Home Assistant's resident memory in bytes."""
        return int(psutil.Process(self.home.process.pid).memory_info().rss)

    async def add(self, rack: Rack, interval: int = 5) -> list[str]:
        """Set every bus up through the config flow, and return the entries' ids."""
        fields = {"protocol": rack.kind, "addresses": f"{rack.first}-{rack.first + rack.count - 1}"}
        entries = await asyncio.gather(*(self.api.add_bus(port, **fields) for port in self.ports))
        if interval != 5:
            for entry in entries:
                await self.api.set_options(entry, scan_interval=interval, allow_writes=True)
        return entries

    async def watch(self, seconds: float, first_register: int) -> Window:
        """Let time pass. A poll of a pack is counted by the read of its first register."""
        for wire in self.wires:
            wire.heard.clear()
        cpu = self.cpu()
        await asyncio.sleep(seconds)
        cpu = self.cpu() - cpu
        polls: dict[tuple[int, int], list[float]] = {}
        for number, wire in enumerate(self.wires):
            awake = {pack.address for pack in wire.devices if not pack.asleep}
            for heard in wire.heard:
                if heard.frame[0] in awake and int.from_bytes(heard.frame[2:4]) == first_register:
                    polls.setdefault((number, heard.frame[0]), []).append(heard.time)
        paces = [(times[-1] - times[0]) / (len(times) - 1) for times in polls.values() if times[1:]]
        gaps = [heard.gap for wire in self.wires for heard in wire.heard]
        return Window(cpu, sum(map(len, polls.values())), mean(paces or [0]), min(gaps, default=0))

    async def stalls(self, *, on: bool) -> str:
        """Start or end the watch on the event loop, and describe its longest stall so far."""
        seen = await self.api.call("bench_probe.watch", response=True, on=on)
        text = f"{1000 * seen['plain']:.0f} ms"
        if passes := seen["collector"]:
            text += f"; {1000 * max(passes):.0f} ms in {len(passes)} full garbage collection(s)"
        return text


@asynccontextmanager
async def stand(
    wires: Sequence[Wire], yaml: Callable[[Sequence[str]], str] = lambda _: ""
) -> AsyncIterator[Stand]:
    """Run Home Assistant beside these wires. `yaml` gets the ports, and adds configuration."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="rs485-bms-bench-")))
        ports = [
            stack.enter_context(
                closing(Adapter(stack.enter_context(closing(wire)), folder / f"tty{n}"))
            ).port
            for n, wire in enumerate(wires)
        ]
        home = Home(folder / "config", yaml="bench_probe:\n" + yaml(ports))
        home.install(Path(__file__).parent / "bench_probe")
        yield Stand(home, await stack.enter_async_context(home.running()), wires, ports)
