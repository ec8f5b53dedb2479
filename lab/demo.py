"""Run Home Assistant on loopback, with simulated packs of the commonest makes and their past."""

import argparse
import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
import signal
import sys
from tempfile import TemporaryDirectory
import time

from simulator import showroom
from simulator.ports import Adapter, Gateway
from simulator.wire import Wire

from .api import DOMAIN, PASSWORD, USER, Api, Device, until
from .energy import Sources, set_up_energy
from .home import Home
from .past_check import missing_past
from .recorder import import_statistics
from .series import Past
from .solar import SolarMeter

DASHBOARD = "battery-packs"
TITLE = "Simulated packs and history"
# Seconds in which the homes move on once they are live.
LIVE_STEP = 1.0
# Typed addresses are asked in each protocol in turn, and these come last.
_NAMED: dict[str, dict[str, object]] = {
    "Van": {"protocol": "jbd"},
    "Cabin": {"protocol": "daly"},
    "Garage": {"protocol": "pylontech"},
    "Shed": {"advanced": {"listen_only": True}},
}

_BASICS = ("voltage", "current", "power", "soc", "stored_energy", "energy_charged")
_CELLS = (*_BASICS, "cell_voltage_min", "cell_voltage_max", "cell_temperature_1", "problem")
_SETTINGS = (*_CELLS, "cell_overvoltage_protection")
# What --check requires of each pack.
EXPECTED = {
    "PACE 1": _SETTINGS,
    "PACE 2": _SETTINGS,
    "ZTT 3": _SETTINGS,
    "JBD 1": _CELLS,
    "Daly 1": _SETTINGS,
    "Daly 2": _SETTINGS,
    "Pylontech 2": (*_CELLS, "cell_undervoltage_protection", "charge_current_limit"),
    "Pylontech 3": _CELLS,
    "JK 0": _SETTINGS,
    "JK 1": _SETTINGS,
    "JK 2": _SETTINGS,
}


@dataclass
class Demo:
    """All that is running."""

    home: Home
    api: Api
    wires: dict[str, Wire]
    sites: dict[str, showroom.Site]


def _run_until_now(sites: dict[str, showroom.Site]) -> dict[str, Past]:
    # It imports Home Assistant, which takes seconds that are better spent beside its start.
    from .past import run_until  # noqa: PLC0415

    now, clock = datetime.now().astimezone(), time.monotonic()
    pasts = {name: run_until(site, now, is_checked=name == "House") for name, site in sites.items()}
    for site in sites.values():
        site.bank.resume(clock, LIVE_STEP)
    return pasts


@asynccontextmanager
async def running_demo(folder: Path, port: int = 0) -> AsyncIterator[Demo]:
    """Run the homes up to now, start Home Assistant, and set each bus up with its past."""
    sites = showroom.sites()
    async with AsyncExitStack() as stack:
        home = Home(folder / "config", port=port)
        running = asyncio.create_task(asyncio.to_thread(_run_until_now, sites))
        api = await stack.enter_async_context(home.running())
        await api.stay_logged_in()
        # A master that polled earlier would measure its packs in the middle of their past.
        pasts, wires = await running, {name: site.wire() for name, site in sites.items()}
        lines: tuple[Adapter | Gateway, ...] = (
            Adapter(wires["House"], folder / "ttyHouse"),
            Adapter(wires["Van"], folder / "ttyVan"),
            Adapter(wires["Cabin"], folder / "ttyCabin"),
            Adapter(wires["Garage"], folder / "ttyGarage"),
            await Gateway(wires["Shed"]).start(),
        )
        for wire, line in zip(wires.values(), lines, strict=True):
            stack.callback(wire.close)
            stack.callback(line.close)
        demo = Demo(home, api, wires, sites)

        async def add(name: str, port: str) -> Sources:
            past = pasts[name]
            await _add_bus(demo, name, port, past)
            meter = SolarMeter(api, name, sites[name], past)
            await stack.enter_async_context(meter.running())
            await import_statistics(home, api, meter.series)
            return Sources(await _import_past(demo, name, past), meter, past)

        sources = await asyncio.gather(*map(add, wires, (line.port for line in lines), strict=True))
        await set_up_energy(home, api, sources)
        await add_dashboard(api, title=TITLE)
        yield demo


async def _add_bus(demo: Demo, name: str, port: str, past: Past) -> None:
    """Go through the config flow, and give the bus the files that its past would have left."""
    api, packs = demo.api, demo.sites[name].devices
    addresses = ", ".join(str(pack.address) for pack in packs)
    found = await api.scan(port, addresses=addresses, **_NAMED.get(name, {}))
    # Until the files are there, a reading would be recorded with totals of 0.
    for pack in packs:
        pack.asleep = True
    entry_id = await api.keep_packs(found)
    await api.command("config_entries/disable", entry_id=entry_id, disabled_by="user")
    await api.command("config_entries/update", entry_id=entry_id, title=name)
    if name == "House":
        await api.set_options(entry_id, allow_writes=True)
    subentries = await api.command("config_entries/subentries/list", entry_id=entry_id)
    ids = {_address(each["title"]): each["subentry_id"] for each in subentries}
    for file, contents in past.files(ids).items():
        demo.home.store(f"{DOMAIN}.{entry_id}.{file}", past.version, contents)
    for pack in packs:
        pack.asleep = False
    await api.command("config_entries/disable", entry_id=entry_id, disabled_by=None)


def _address(pack_name: str) -> int:
    return int(pack_name.rsplit(maxsplit=1)[-1])


async def _import_past(demo: Demo, name: str, past: Past) -> Device:
    """Give the sensors of a bus their statistics, and return its bank or its lone pack."""
    is_lone, keys = len(past.packs) == 1, ("power", "soc", "energy_charged", "energy_capacity")
    bank = await demo.api.device(name, *() if is_lone else keys)
    series = {bank.entity_id(key): each for key, each in past.bank.items() if not is_lone}

    async def packs() -> list[Device] | None:
        found = [each for each in await demo.api.devices() if each.bus_id == bank.id]
        return found if all(each.value("energy_charged") for each in found) else None

    for pack in (members := await until(packs)):
        of_pack = past.packs[_address(pack.name)]
        series |= {pack.entity_id(key): of_pack[key] for key in of_pack.keys() & pack.states}
    await import_statistics(demo.home, demo.api, series)
    return await demo.api.device(members[0].name, *keys) if is_lone else bank


async def add_dashboard(api: Api, **options: str) -> None:
    """Make the card, with these options, the first page that is shown."""
    await api.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Batteries", icon="mdi:home-battery"
    )
    card = {"type": "custom:rs485-bms-card", "grid_options": {"columns": "full"}, **options}
    section = {"type": "grid", "column_span": 2, "cards": [card]}
    view = {"title": "Batteries", "type": "sections", "max_columns": 2, "sections": [section]}
    await api.command("lovelace/config/save", url_path=DASHBOARD, config={"views": [view]})
    await api.command("frontend/set_system_data", key="core", value={"default_panel": DASHBOARD})


def missing_values(devices: list[Device]) -> list[str]:
    """Name each expected value that Home Assistant does not have."""
    by_name = {device.name: device for device in devices}
    return [
        f"{name}: {key}"
        for name, keys in EXPECTED.items()
        for key in keys
        if name not in by_name or by_name[name].value(key) is None
    ]


async def check(demo: Demo) -> list[str]:
    """Print each pack's values, and return what is wrong."""

    async def complete() -> bool:
        return not missing_values(await demo.api.devices())

    with suppress(TimeoutError):
        await until(complete)
    devices = await demo.api.devices()
    for device in sorted(devices, key=lambda device: device.name):
        if device.is_pack:
            print(device.name)
        for key in EXPECTED.get(device.name, ()):
            unit = device.states.get(key, {}).get("attributes", {}).get("unit_of_measurement", "")
            print(f"  {key:<28} {device.value(key) or 'MISSING'} {unit}".rstrip())
    return missing_values(devices) + await missing_past(demo.api) + demo.home.complaints()


async def keep_running(home: Home) -> int:
    """Say how to log in, and wait."""
    print(f"Open {home.url}/{DASHBOARD}")
    print(f"Log in as {USER} with the password {PASSWORD}. Ctrl-C stops it.", flush=True)
    await home.process.wait()
    print("Home Assistant has stopped.")
    return 1


def arguments(prog: str, description: str | None) -> argparse.ArgumentParser:
    """Return the options that the demo and a replay share."""
    parser = argparse.ArgumentParser(prog=prog, description=description)
    parser.add_argument("--check", action="store_true", help="print each pack's values, and exit")
    parser.add_argument("--port", type=int, default=8123, help="default: 8123, or any free one")
    return parser


def run_until_stopped(run: Callable[[Path], Awaitable[int]], *, is_check: bool) -> int:
    """Run in a temporary folder until the end or a signal, and return the exit status."""

    async def in_folder() -> int:
        task = asyncio.current_task()
        assert task is not None
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        print("Starting Home Assistant and the simulated packs ...", flush=True)
        with TemporaryDirectory(prefix="rs485-bms-demo-") as folder:
            return await run(Path(folder))

    try:
        return asyncio.run(in_folder())
    except asyncio.CancelledError:
        return 130 if is_check else 0


def main() -> int:
    """Run the demo, and return the exit status."""
    args = arguments("script/demo", __doc__).parse_args()

    async def run(folder: Path) -> int:
        async with running_demo(folder, args.port) as demo:
            if not args.check:
                return await keep_running(demo.home)
            wrong = await check(demo)
            print(
                *wrong or ["All values are there, and so is their past."],
                sep="\n",
            )
            return 1 if wrong else 0

    return run_until_stopped(run, is_check=args.check)


if __name__ == "__main__":
    sys.exit(main())
