"""The tests' soak at full length, with the growth of our memory."""

import asyncio
from collections.abc import AsyncIterator
import gc
import logging
import tracemalloc

from simulator.virtual import virtual_clock
from tests.wire.soak import BUSES, soak

from .speed import Row

EXCHANGES = 100_000


def _allocated() -> int:
    """Return the bytes that the integration's own code holds."""
    gc.collect()
    ours = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/rs485_bms/*")])
    return sum(trace.size for trace in ours.traces)


async def faults() -> AsyncIterator[Row]:
    """Run the full soak."""
    logging.getLogger("custom_components").setLevel(logging.ERROR)
    for name in BUSES:
        exchanges = EXCHANGES if name == "Modbus" else EXCHANGES // 4
        tracemalloc.start()
        with virtual_clock(asyncio.get_running_loop()):
            outcome = await soak(exchanges, 1, name, _allocated)
        tracemalloc.stop()
        growth = outcome.measures[1] - outcome.measures[0]
        yield (
            f"Soak, {name}: {outcome.exchanges:,} exchanges, {outcome.timeouts:,} unanswered",
            f"{outcome.wrong} wrong in {outcome.readings:,} readings, {growth:+,} bytes",
            "",
        )
