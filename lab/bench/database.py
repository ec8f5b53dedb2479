"""How fast eight packs and their bank grow Home Assistant's database, in MB."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
import sqlite3
import time

from simulator.homes import DAY, KINDS, home
from simulator.packs import Pace
from simulator.wire import Wire

from ..home import RECORDING, ROOT
from .speed import Row
from .stand import PACE, stand

# Whole periods of the short-term statistics, in seconds.
WARM_UP, WINDOW = 120, 1200
# The hours at which the home is watched: under the night's load, and in the sun.
HOURS = (2, 10)
_TABLES = {"states": "states", "state_attributes": "states", "statistics_short_term": "statistics"}


def _recipe() -> str:
    """Return the configuration that the manual gives for an SD card."""
    [page] = (ROOT / "docs").rglob("database.md")
    return page.read_text().split("```yaml\n")[1].split("```")[0]


def _bytes(database: Path) -> Counter[str]:
    """Return the bytes of each kind of table, with those of its indexes."""
    query = "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) GROUP BY 1"
    sizes = Counter[str]()
    with closing(sqlite3.connect(database)) as connection:
        for table, size in connection.execute(query):
            sizes[_TABLES.get(table, "other")] += size
    return sizes


async def _watch(hour: int, *, follows_recipe: bool) -> Row:
    bank = home(replace(KINDS["one of 100 Ah"], packs=((100, 0.002, 0),) * 8), 101)
    bank.advance(0)
    bank.advance(3600 * hour)
    bank.resume(time.monotonic(), 1)
    wire = Wire([Pace(n, branch.battery) for n, branch in enumerate(bank.branches, 1)])
    async with stand([wire], lambda _: RECORDING + _recipe() * follows_recipe) as bench:
        await bench.add(replace(PACE, count=8), 30 if follows_recipe else 5)
        await asyncio.sleep(WARM_UP)
        before = _bytes(bench.home.database)
        await asyncio.sleep(WINDOW)
        grown = _bytes(bench.home.database) - before
    # The long-term statistics have the same rows as the short-term ones, for every twelfth period.
    states, statistics = (grown[name] * DAY / WINDOW / 1e6 for name in ("states", "statistics"))
    return (
        f"8 PACE packs at {hour}:00" + ", with the recipe" * follows_recipe,
        f"MB a day: states {states:.1f}, statistics {statistics:.1f} and {statistics / 12:.1f}",
        "",
    )


async def growth() -> AsyncIterator[Row]:
    """Watch a night and a morning, as set up by default and by the recipe."""
    runs = (_watch(hour, follows_recipe=each) for each in (False, True) for hour in HOURS)
    for row in await asyncio.gather(*runs):
        yield row
