"""Run Home Assistant on loopback, with packs that answer as those in a diagnostics file did."""

import asyncio
from contextlib import closing
from pathlib import Path
import sys
from typing import Any

from custom_components.rs485_bms.bms.model.chemistry import CHEMISTRIES
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.runtime.titles import plain_title
from simulator.ports import Adapter
from simulator.replay import Replay, ReplayError, load
from simulator.wire import Wire

from .api import DOMAIN, Api, Device
from .demo import add_dashboard, arguments, keep_running, run_until_stopped
from .home import Home, config_entry

# The values count as complete once no further one has appeared for so many seconds.
SETTLED, PATIENCE = 12, 120


def _entry(replay: Replay, port: str) -> dict[str, Any]:
    subentries = []
    for number, pack in enumerate(replay.subentries):
        if str(pack.get("protocol")) not in PROTOCOLS:
            raise ReplayError(f"this version has no protocol {pack.get('protocol')!r:.40}")
        if str(pack.get("chemistry")) not in CHEMISTRIES or "in_bank" not in pack:
            raise ReplayError(f"the pack at address {pack['address']} is incomplete")
        subentries.append(
            {
                "subentry_id": f"pack{number}",
                "subentry_type": "pack",
                "title": plain_title(pack),
                "unique_id": None,
                "data": pack,
            }
        )
    data = {**replay.data, "device": port, "framing": "rtu"}
    return config_entry(DOMAIN, "Replay", data=data, options=replay.options, subentries=subentries)


async def _settled_packs(api: Api) -> list[Device]:
    most, quiet, packs = 0, 0, []
    for _ in range(PATIENCE):
        packs = [device for device in await api.devices() if device.is_pack]
        count = sum(pack.value(key) is not None for pack in packs for key in pack.states)
        most, quiet = max(most, count), 0 if count > most else quiet + 1
        if quiet >= (SETTLED if most else 3 * SETTLED):
            break
        await asyncio.sleep(1)
    return sorted(packs, key=lambda pack: pack.name)


async def _print_values(api: Api) -> int:
    shown = 0
    for pack in await _settled_packs(api):
        print(pack.name)
        keys = [key for key in sorted(pack.states) if pack.value(key) is not None]
        for key in keys:
            unit = pack.states[key]["attributes"].get("unit_of_measurement", "")
            print(f"  {key:<42} {pack.value(key)} {unit}".rstrip())
        if not keys:
            print("  No values.")
        shown += len(keys)
    return 0 if shown else 1


def main() -> int:
    """Replay a file, and return the exit status."""
    parser = arguments("script/replay", __doc__)
    parser.add_argument("file", type=Path, help="a diagnostics file of a bus")
    args = parser.parse_args()
    try:
        replay = load(args.file)
        _entry(replay, "")
    except ReplayError as err:
        print(f"{args.file} cannot be replayed: {err}.", file=sys.stderr)
        return 2

    async def run(folder: Path) -> int:
        with (
            closing(Wire(replay.devices, baudrate=replay.data["baudrate"])) as wire,
            closing(Adapter(wire, folder / "ttyReplay")) as adapter,
        ):
            home = Home(folder / "config", port=args.port, entries=[_entry(replay, adapter.port)])
            async with home.running() as api:
                replay.start_master(wire)
                if args.check:
                    return await _print_values(api)
                await add_dashboard(api)
                return await keep_running(home)

    return run_until_stopped(run, is_check=args.check)


if __name__ == "__main__":
    sys.exit(main())
