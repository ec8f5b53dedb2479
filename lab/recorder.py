"""Giving sensors a past in the recorder of a running Home Assistant.

Hours go in through its API. It has none for periods of five minutes, which the card's chart of
a day reads and from which the recorder goes on summing, so those are written to its database.
"""

import asyncio
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
import sqlite3
from statistics import fmean
import time
from typing import Any

from .api import Api, until
from .home import Home
from .series import Period, Series

HOUR = 3600
# The recorder sums an hour up so many seconds after its end.
_DELAY = 10

_INSERT = """
    INSERT OR REPLACE INTO statistics_short_term
        (metadata_id, created_ts, start_ts, mean, min, max, state, sum)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?)
"""
# Our totals start at 0, so their sums equal them. A run before the import began its own at 0.
_JOIN_SUMS = "UPDATE statistics_short_term SET sum = state WHERE metadata_id = ?"


def _values(period: Period, *, is_total: bool) -> dict[str, float]:
    if is_total:
        # Rounded down, since a sensor that showed less afterwards would make a negative bar.
        return dict.fromkeys(("state", "sum"), int(1000 * period.max) / 1000)
    return {"mean": period.mean, "min": period.min, "max": period.max}


def _hours(periods: list[Period], since: float, before: float) -> Iterator[Period]:
    for start, of_hour in groupby(periods, lambda period: period.start - period.start % HOUR):
        if since <= start < before:
            _, means, lows, highs = zip(*of_hour, strict=True)
            yield Period(start, fmean(means), min(lows), max(highs))


def _open_hour() -> float:
    """Return the start of the first hour that the recorder has yet to sum up."""
    return (time.time() - _DELAY) // HOUR * HOUR


async def _import_hours(
    api: Api, series: Series, known: dict[str, Any], since: float, before: float
) -> None:
    def command(entity_id: str) -> dict[str, object]:
        about = known[entity_id]
        metadata = {key: about[key] for key in ("statistic_id", "source", "name", "unit_class")}
        metadata |= {key: about[key] for key in ("has_sum", "mean_type")}
        metadata["unit_of_measurement"] = about["statistics_unit_of_measurement"]
        stats = [
            {"start": datetime.fromtimestamp(hour.start, UTC).isoformat()}
            | _values(hour, is_total=about["has_sum"])
            for hour in _hours(series[entity_id], since, before)
        ]
        return {"metadata": metadata, "stats": stats}

    await api.commands("recorder/import_statistics", map(command, series))


def _write_periods(database: Path, series: Series) -> bool:
    """Write them all, unless the recorder has yet to define one of the statistics."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        rows = connection.execute("SELECT statistic_id, id, has_sum FROM statistics_meta")
        defined = {entity_id: (number, has_sum) for entity_id, number, has_sum in rows}
        if series.keys() - defined.keys():
            return False
        now, columns = time.time(), ("mean", "min", "max", "state", "sum")
        for entity_id, periods in series.items():
            number, is_total = defined[entity_id]
            connection.executemany(
                _INSERT,
                (
                    (number, now, each.start, *map(_values(each, is_total=is_total).get, columns))
                    for each in periods
                ),
            )
            if is_total:
                connection.execute(_JOIN_SUMS, [number])
    return True


async def import_statistics(home: Home, api: Api, series: Series) -> None:
    """Import the periods of sensors, by their entity ids, and wait until they can be read."""

    async def described() -> dict[str, Any] | None:
        listed = await api.command("recorder/get_statistics_metadata", statistic_ids=list(series))
        return (
            {each["statistic_id"]: each for each in listed} if listed[len(series) - 1 :] else None
        )

    known, open_hour = await until(described), _open_hour()
    await _import_hours(api, series, known, 0, open_hour)
    await until(lambda: asyncio.to_thread(_write_periods, home.database, series))
    if _open_hour() > open_hour:
        await _import_hours(api, series, known, open_hour, _open_hour())
