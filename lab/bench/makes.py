"""The refresh of the makes that are only read, and the cost of listening to a JK bank."""

import asyncio
from collections.abc import AsyncIterator
from itertools import pairwise
from statistics import mean

from simulator.battery import Noise
from simulator.packs import ALL_KINDS, Device, Jk
from simulator.talkers import JkMaster
from simulator.wire import Wire

from ..api import Api
from .speed import Row, idle_cpu
from .stand import stand

SETTLING, WINDOW, INTERVAL = 45, 60, 1
# Each make's addresses, its baud rate, and the seconds of silence that it needs before a request.
RACKS: dict[str, tuple[range, int, float]] = {
    "jk": (range(16), 115200, 0.1),
    "jbd": (range(1, 2), 9600, 0.05),
    "daly": (range(1, 5), 9600, 0.02),
    "seplos_v2": (range(8), 19200, 0.2),
    "seplos_v3": (range(1, 9), 19200, 0.05),
    "eg4": (range(2, 17), 9600, 0.1),
    "eg4_ascii": (range(1, 9), 9600, 0.1),
}


def _pack(kind: str, address: int) -> Device:
    pack = ALL_KINDS[kind](address)
    pack.battery.noise, pack.battery.current = Noise(), -10
    return pack


def _limit(wire: Wire, request: bytes, gap: float) -> float:
    """Return the seconds that the wire needs for a request: bytes, latency and the gap."""
    for pack in wire.devices:
        if reply := pack.reply_to(request, asyncio.get_running_loop().time(), wire.devices):
            return (len(request) + len(reply)) * wire.byte_time + pack.latency + gap
    return 0


async def _refresh(api: Api, wire: Wire, port: str, kind: str) -> Row:
    addresses, baudrate, gap = RACKS[kind]
    typed = f"{addresses[0]}-{addresses[-1]}"
    entry = await api.add_bus(port, protocol=kind, addresses=typed)
    await api.set_options(entry, scan_interval=INTERVAL)
    await asyncio.sleep(SETTLING)
    wire.heard.clear()
    await asyncio.sleep(WINDOW)
    times: dict[bytes, list[float]] = {}
    for heard in wire.heard:
        times.setdefault(heard.frame, []).append(heard.time)
    # The live requests are those that come in every round.
    rounds = max(map(len, times.values()))
    live = {frame: each for frame, each in times.items() if len(each) >= rounds - 1}
    paces = [later - earlier for each in live.values() for earlier, later in pairwise(each)]
    refresh, limit = sum(paces) / len(paces), sum(_limit(wire, each, gap) for each in live)
    if limit < INTERVAL:
        # The line rests between rounds, so a round is timed from its first request to its last.
        sent = [heard for heard in wire.heard if heard.frame in live]
        rests = [n for n, (a, b) in enumerate(pairwise(sent), 1) if b.time - a.time > limit]
        refresh = mean(
            sent[end - 1].time - sent[start].time + _limit(wire, sent[end - 1].frame, gap)
            for start, end in pairwise(rests)
        )
    name = f"Refresh of {len(addresses)} `{kind}` at {baudrate} baud; limit {limit:.2f} s"
    return name, f"{refresh:.2f} s, {refresh / limit:.3f} × limit", ""


async def refresh() -> AsyncIterator[Row]:
    """Measure a full rack of each make, at an interval of 1 s."""
    wires = [
        Wire([_pack(kind, at) for at in addresses], baudrate=baudrate)
        for kind, (addresses, baudrate, _) in RACKS.items()
    ]
    async with stand(wires) as bench:
        buses = zip(wires, bench.ports, RACKS, strict=True)
        for row in await asyncio.gather(*(_refresh(bench.api, *bus) for bus in buses)):
            yield row


async def _listen(round_time: float) -> float:
    """Return the share of a core that Home Assistant uses beside a bank of 16."""
    master, *others = (_pack("jk", at) for at in range(16))
    assert isinstance(master, Jk)
    async with stand([wire := Wire(others, baudrate=115200)]) as bench:
        JkMaster(wire, master, round_time)
        line = {"listen_only": True, "baudrate": "115200"}
        await bench.api.add_bus(bench.ports[0], advanced=line)
        await asyncio.sleep(SETTLING)
        await bench.api.device("JK 15", "voltage", "cell_overvoltage_protection")
        return (await bench.watch(2 * WINDOW, 0)).cpu / (2 * WINDOW)


async def listening() -> AsyncIterator[Row]:
    """Measure the round that has been captured, and the shortest that has been reported."""
    rounds = (9, 4.4)
    idle, *shares = await asyncio.gather(idle_cpu(), *map(_listen, rounds))
    for seconds, share in zip(rounds, shares, strict=True):
        yield (
            f"Listening to 16 JK packs in rounds of {seconds} s",
            f"{share - idle:.2%} of a core",
            "",
        )
