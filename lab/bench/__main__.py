"""Measure a real Home Assistant against the simulator, at the pace of 9600 baud."""

import argparse
import asyncio

from . import card, chores, database, disk, health, limits, makes, scale, soak, speed

PARTS = {
    "pace": speed.pace,
    "ascii": speed.text,
    "renogy": speed.renogy,
    "makes": makes.refresh,
    "listening": makes.listening,
    "scan": chores.scan,
    "log": chores.log,
    "buses": scale.buses,
    "rows": scale.rows,
    "database": database.growth,
    "limits": limits.month,
    "disk": disk.wear,
    "health": health.month,
    "soak": soak.faults,
    "card": card.cost,
}


async def _print(name: str) -> None:
    async for row in PARTS[name]():
        print("|", " | ".join(row), "|", flush=True)


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(prog="script/bench", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=PARTS, help="default: all, in about two hours")
    names = parser.parse_args().parts or PARTS
    print("| Measure | RS485 BMS | Core `modbus` |\n|---|---|---|", flush=True)
    for name in names:
        asyncio.run(_print(name))


if __name__ == "__main__":
    main()
