"""What a user waits for: a scan, and the LOG on a bus that polling fills."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from itertools import pairwise
import time

from simulator.packs import ALL_KINDS, Pace, PaceAscii, Pylontech, Renogy
from simulator.showroom import history
from simulator.wire import Wire

from .speed import Row
from .stand import PACE, stand

RECORDS = 400
# Each at its likeliest address and its usual baud rate.
LONE_PACKS = (
    ("jk", 1, 115200),
    ("jk_uart", 1, 115200),
    ("jbd", 1, 9600),
    ("daly", 1, 9600),
    ("seplos_v2", 0, 19200),
    ("seplos_v3", 0, 19200),
    ("eg4", 2, 9600),
    ("eg4_ascii", 1, 9600),
)


async def scan() -> AsyncIterator[Row]:
    """Time scans from picking a serial port until the list shows. They run side by side."""
    cases = {
        "four PACE packs at 1-4": replace(PACE, count=4).wire(),
        "four Renogy packs at 48-51": Wire(Renogy(at) for at in range(48, 52)),
        "four PACE ASCII packs": Wire(PaceAscii(at) for at in range(1, 5)),
        "three Pylontech packs": Wire(Pylontech(at) for at in (2, 3, 4)),
        "the same at 115200 baud": Wire((Pylontech(at) for at in (2, 3, 4)), baudrate=115200),
        **{
            f"a lone `{kind}` at {address}": Wire([ALL_KINDS[kind](address)], baudrate=baudrate)
            for kind, address, baudrate in LONE_PACKS
        },
        "a PACE pack at 9": Wire([Pace(9)]),
        "a Renogy pack at 143": Wire([Renogy(143)]),
        "a PACE pack at 1 and 19200 baud": Wire([Pace(1)], baudrate=19200),
        "nothing": Wire(),
    }
    async with stand(list(cases.values())) as bench:

        async def timed(port: str, name: str) -> list[Row]:
            began = time.monotonic()
            step = await bench.api.scan(port)
            rows = [(f"Scan that finds {name}", f"{time.monotonic() - began:.1f} s", "")]
            if port == bench.ports[0]:
                began = time.monotonic()
                await bench.api.answer(step, search_all=True)
                rows.append(
                    ("Searching all addresses after it", f"{time.monotonic() - began:.1f} s", "")
                )
            return rows

        for rows in await asyncio.gather(*map(timed, bench.ports, cases, strict=True)):
            for row in rows:
                yield row


async def log() -> AsyncIterator[Row]:
    """Fetch a whole LOG from one of 16 packs that are polled without a pause."""
    wire = PACE.wire()
    pack = wire.devices[0] = Pace(1, wire.devices[0].battery)
    pack.log = history(pack, RECORDS)
    async with stand([wire]) as bench:
        await bench.add(PACE, interval=1)
        await asyncio.sleep(10)
        device = await bench.api.device("PACE 1", "log_status")
        began = time.monotonic()
        await bench.api.call("button.press", entity_id=device.entity_id("fetch_log"))
        wire.heard.clear()
        while len(pack.writes) <= RECORDS:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        took = time.monotonic() - began
        polls = [heard.time for heard in wire.heard if heard.frame[:4] == b"\x02\x03\x00\x00"]
        await bench.api.shows("PACE 1", log_status="done", log_progress=str(RECORDS))
    rounds = [(later - earlier) / PACE.limit for earlier, later in pairwise(polls)]
    yield f"LOG of {RECORDS} records among 16 packs", f"{took:.0f} s", ""
    yield (
        "A round meanwhile: mean, longest",
        f"{sum(rounds) / len(rounds):.2f}, {max(rounds):.2f} × limit",
        "",
    )
