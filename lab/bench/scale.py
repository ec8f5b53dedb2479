"""Ten buses against one, and the rows that a pack adds to the recorder."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import closing
from dataclasses import replace
import sqlite3
import time

from simulator.packs import Device

from ..home import RECORDING
from .speed import Row
from .stand import PACE, RENOGY, stand

# Long enough for all settings to be read, and their entities to be added and stored.
WARM_UP = 75
CPU_WINDOW = 60
# With the other window, it takes in the five-minute reading of the settings.
STALL_WINDOW = 240
ROWS_WINDOW = 600


async def buses() -> AsyncIterator[Row]:
    """Measure 1 and 10 buses of 16 PACE packs, at the default interval."""
    for count in (1, 10):
        async with stand([PACE.wire() for _ in range(count)]) as bench:
            await asyncio.sleep(15)
            idle, empty = (await bench.watch(15, 0)).cpu / 15, bench.memory()
            await bench.stalls(on=True)
            await bench.add(PACE)
            await asyncio.sleep(WARM_UP)
            adding = await bench.stalls(on=False)
            window = await bench.watch(CPU_WINDOW, 0)
            await bench.stalls(on=True)
            await asyncio.sleep(STALL_WINDOW)
            polling = await bench.stalls(on=False)
            memory = (bench.memory() - empty) / (count * PACE.count) / 2**20
        cpu = 1000 * (window.cpu - idle * CPU_WINDOW) / window.polls
        name = f"{count} × 16 packs"
        yield f"{name}: CPU a poll, memory a pack", f"{cpu:.2f} ms, {memory:.2f} MiB", ""
        yield f"{name}: longest stall while polling", polling, ""
        yield (
            f"{name}: longest stall while the entities are first created",
            adding,
            "",
        )


def _log_changes(pack: Device, changes: list[float]) -> None:
    """Note the time of each register that a pack serves with a new value."""
    read, last = pack.read, dict[int, int]()

    def logging_read(start: int, count: int, now: float) -> list[int]:
        words = dict(enumerate(read(start, count, now), start))
        changes.extend(time.time() for at, word in words.items() if last.get(at, word) != word)
        last.update(words)
        return list(words.values())

    pack.read = logging_read  # type: ignore[method-assign]


async def rows() -> AsyncIterator[Row]:
    """Count the rows in the recorder's table of states, for single noisy packs."""
    cases = [(replace(rack, count=1), current) for rack in (PACE, RENOGY) for current in (0, -10)]
    wires = [rack.wire(current) for rack, current in cases]
    changes: list[list[float]] = [[] for _ in wires]
    for address, (wire, log) in enumerate(zip(wires, changes, strict=True), 1):
        wire.devices[0].address = address
        _log_changes(wire.devices[0], log)
    async with stand(wires, lambda _: RECORDING) as bench:
        for address, port in enumerate(bench.ports, 1):
            await bench.api.add_bus(port, addresses=str(address))
        await asyncio.sleep(30)
        began = time.time()
        await asyncio.sleep(ROWS_WINDOW + 10)
        query = """SELECT count(*) FROM states JOIN states_meta USING (metadata_id)
            WHERE states_meta.entity_id LIKE ? AND last_updated_ts BETWEEN ? AND ?"""
        with closing(sqlite3.connect(bench.home.folder / "home-assistant_v2.db")) as database:
            for address, ((rack, current), log) in enumerate(zip(cases, changes, strict=True), 1):
                bounds = (f"%.{rack.kind}_{address}_%", began, began + ROWS_WINDOW)
                [written] = database.execute(query, bounds).fetchone()
                changed = sum(began <= moment <= began + ROWS_WINDOW for moment in log)
                day = 86400 // ROWS_WINDOW
                yield (
                    f"Rows a day, {rack.kind} at {current} A",
                    f"{written * day:,}, {written / changed:.1%} of {changed * day:,} changes",
                    "",
                )
