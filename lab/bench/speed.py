"""Refresh, CPU, a dead pack and first values: ours, and those of core's `modbus`."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import datetime
import time

from simulator.text_frames import text_frame

from ..api import until
from . import core_modbus
from .stand import PACE, PYLONTECH, RENOGY, Rack, Stand, Window, stand

WINDOW = 60
CORE_WINDOW = 80

type Row = tuple[str, str, str]


def _refresh(window: Window, rack: Rack) -> str:
    return f"{window.refresh:.2f} s, {window.refresh / rack.limit:.3f} × limit"


async def idle_cpu() -> float:
    """Return the share of a core that Home Assistant uses with nothing to poll."""
    async with stand([]) as bench:
        await asyncio.sleep(15)
        return (await bench.watch(30, 0)).cpu / 30


async def _first_values(bench: Stand, rack: Rack) -> float:
    """Return the seconds from creating the entry until every pack shows a voltage."""
    [entry] = await bench.add(rack)
    await asyncio.sleep(3 * rack.limit)
    await bench.api.device(f"PACE {rack.count}", "voltage")
    shown = max(
        datetime.fromisoformat(device.states["soc"]["last_changed"]).timestamp()
        for device in await bench.api.devices()
        if device.is_pack
    )
    created = (await bench.api.command("config_entries/get_single", entry_id=entry))["config_entry"]
    await bench.api.set_options(entry, scan_interval=1, allow_writes=True)
    return float(shown - created["created_at"])


async def _slowest_write(bench: Stand) -> float:
    pack = await bench.api.device("PACE 1", "cell_overvoltage_alarm", patience=300)
    slowest = 0.0
    for millivolts in range(3550, 3560):
        began = time.monotonic()
        await bench.api.call(
            "number.set_value",
            entity_id=pack.entity_id("cell_overvoltage_alarm"),
            value=millivolts / 1000,
        )
        slowest = max(slowest, time.monotonic() - began)
        await asyncio.sleep(0.53)
    return slowest


async def _core_first_values(bench: Stand, rack: Rack) -> float:
    """Return the seconds from core's first request until it has sent each one once."""
    wanted = rack.count * len(core_modbus.READS[rack.kind])

    async def last_new_request() -> float | None:
        first = {heard.frame: heard.time for heard in reversed(bench.wires[0].heard)}
        return max(first.values()) - min(first.values()) if len(first) >= wanted else None

    return await until(last_new_request, 300)


async def pace() -> AsyncIterator[Row]:
    """Measure 16 PACE packs. Side by side, since the machine's speed drifts."""
    async with (
        stand([PACE.wire()], lambda ports: core_modbus.configuration(PACE, ports[0])) as theirs,
        stand([PACE.wire()]) as bench,
    ):
        idle, core_first, first = await asyncio.gather(
            idle_cpu(), _core_first_values(theirs, PACE), _first_values(bench, PACE)
        )
        ours, core = await asyncio.gather(bench.watch(CORE_WINDOW, 0), theirs.watch(CORE_WINDOW, 0))
        for each in (bench, theirs):
            each.wires[0].devices[7].asleep = True
        dead, core_dead = await asyncio.gather(
            bench.watch(WINDOW, 0), theirs.watch(2 * CORE_WINDOW, 0)
        )
        write = await _slowest_write(bench)
    cpu = 1000 * (ours.cpu - idle * CORE_WINDOW) / ours.polls
    core_cpu = 1000 * (core.cpu - idle * CORE_WINDOW) / core.polls
    yield (
        f"Refresh of 16 PACE packs; limit {PACE.limit:.2f} s",
        _refresh(ours, PACE),
        _refresh(core, PACE),
    )
    yield "Shortest gap", f"{1000 * ours.shortest_gap:.1f} ms", f"{1000 * core.shortest_gap:.1f} ms"
    yield (
        "CPU for one poll of one pack",
        f"{cpu:.2f} ms, {cpu / core_cpu:.2f} of core's",
        f"{core_cpu:.1f} ms",
    )
    yield (
        "Refresh of the rest, from the moment one of 16 dies",
        f"{dead.refresh / ours.refresh - 1:+.1%}",
        f"{core_dead.refresh / core.refresh - 1:+.1%}",
    )
    yield (
        "First values of all 16",
        f"{first:.2f} s, {first / PACE.limit:.2f} × limit",
        f"{core_first:.2f} s, {core_first / PACE.limit:.2f} × limit",
    )
    yield "Slowest of 10 changes of a setting", f"{write:.2f} s", ""


async def _nine_packs(kind: str, idle: float) -> tuple[float, Row | None]:
    """Return the ms of CPU for one poll of one of nine packs. Over ASCII they are in ten slots."""
    rack = replace(PACE, kind=kind, count=9 + (kind == "pace_ascii"))
    wire, row = rack.wire(), None
    async with stand([wire]) as bench:
        await bench.add(rack, interval=1)
        wire.devices[1].asleep = kind == "pace_ascii"
        await asyncio.sleep(45)
        window = await bench.watch(2 * WINDOW, 0)
    polls: float = window.polls
    if kind == "pace_ascii":
        requests = [text_frame(1, command, b"\xff") for command in (0x42, 0x44)]
        replies = [wire.devices[0].reply_to(each, 0, wire.devices) or b"" for each in requests]
        limit = sum(map(len, requests + replies)) * wire.byte_time + 0.2
        times = [heard.time for heard in wire.heard if heard.frame == requests[0]]
        refresh = (times[-1] - times[0]) / (len(times) - 1)
        polls = 9 * 2 * WINDOW / refresh
        name = f"Refresh of 9 PACE ASCII packs in 10 slots; limit {limit:.2f} s"
        row = name, f"{refresh:.2f} s, {refresh / limit:.3f} × limit", ""
    return 1000 * (window.cpu - idle * 2 * WINDOW) / polls, row


async def _pylontech(idle: float) -> tuple[float, Row]:
    """Return the ms of CPU for one poll of one of eight packs, and their refresh."""
    wire = PYLONTECH.wire()
    async with stand([wire]) as bench:
        await bench.add(PYLONTECH, interval=1)
        await asyncio.sleep(45)
        window = await bench.watch(2 * WINDOW, 0)
    first = text_frame(2, 0x42, b"\2", "20..46")
    times = [heard.time for heard in wire.heard if heard.frame == first]
    rounds = len(times) - 1
    live = [
        (heard.frame, wire.devices[int(heard.frame[3:5], 16) - 2])
        for heard in wire.heard
        if times[0] <= heard.time < times[-1] and heard.frame[7:9] in (b"42", b"44", b"92")
    ]
    sizes = (len(frame) + len(pack.reply_to(frame, 0, wire.devices) or b"") for frame, pack in live)
    limit = sum(size * wire.byte_time + 0.02 + PYLONTECH.gap for size in sizes) / rounds
    refresh = (times[-1] - times[0]) / rounds
    cpu = 1000 * (window.cpu / (2 * WINDOW) - idle) * refresh / PYLONTECH.count
    name = f"Refresh of 8 Pylontech packs; limit {limit:.2f} s"
    return cpu, (name, f"{refresh:.2f} s, {refresh / limit:.3f} × limit", "")


async def text() -> AsyncIterator[Row]:
    """Measure both ASCII protocols, and beside them Modbus for its CPU."""
    idle = await idle_cpu()
    # Side by side, since the machine's speed drifts by more than they differ.
    results = await asyncio.gather(
        _pylontech(idle), _nine_packs("pace_ascii", idle), _nine_packs("pace", idle)
    )
    for _, row in results:
        if row:
            yield row
    cpus = ", ".join(f"{cpu:.2f}" for cpu, _ in results)
    yield "CPU for one poll of one pack: Pylontech, PACE ASCII, Modbus", f"{cpus} ms", ""


async def renogy() -> AsyncIterator[Row]:
    """Measure 8 Renogy packs."""
    async with stand([RENOGY.wire()]) as bench:
        await bench.add(RENOGY, interval=1)
        await asyncio.sleep(10)
        ours = await bench.watch(WINDOW, 5035)
    async with stand(
        [RENOGY.wire()], lambda ports: core_modbus.configuration(RENOGY, ports[0])
    ) as bench:
        await _core_first_values(bench, RENOGY)
        core = await bench.watch(WINDOW, 5042)
    name = f"Refresh of 8 Renogy packs; limit {RENOGY.limit:.2f} s"
    yield name, _refresh(ours, RENOGY), _refresh(core, RENOGY)
