"""Run Home Assistant on loopback, connected to simulated packs of every protocol."""

import argparse
import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
import signal
import sys
from tempfile import TemporaryDirectory

from simulator import showroom
from simulator.ports import Adapter, Gateway
from simulator.wire import Wire

from .api import PASSWORD, USER, Api, Device, until
from .home import Home

DASHBOARD = "battery-packs"

_BASICS = ("voltage", "current", "power", "soc", "stored_energy", "energy_charged")
_CELLS = (*_BASICS, "cell_voltage_min", "cell_voltage_max", "cell_temperature_1", "problem")
_SETTINGS = (*_CELLS, "cell_overvoltage_protection")
# What --check requires of each pack.
EXPECTED = {
    "PACE 1": _SETTINGS,
    "PACE 2": _SETTINGS,
    "ZTT 3": _SETTINGS,
    "Renogy 48": _SETTINGS,
    "Renogy 49": _SETTINGS,
    "PACE ASCII 1": _SETTINGS,
    "PACE ASCII 2": _CELLS,
    "PACE ASCII 3": _CELLS,
    "Pylontech 2": (*_CELLS, "cell_undervoltage_protection", "charge_current_limit"),
    "Pylontech 3": _CELLS,
    "Voltronic 1": _CELLS,
    "SMG BMS 2": (*_BASICS, "cell_temperature_1"),
    "SMG inverter 3": (*_BASICS, "bms_connected"),
}


@dataclass
class Demo:
    """All that is running."""

    home: Home
    api: Api
    wires: dict[str, Wire]


@asynccontextmanager
async def running_demo(folder: Path, port: int = 0) -> AsyncIterator[Demo]:
    """Start the packs and Home Assistant, and set the buses up through the config flow."""
    wires = {
        "House": Wire(showroom.rack()),
        "Van": Wire(showroom.van()),
        "Cabin": Wire(showroom.cabin()),
        "Garage": Wire(showroom.garage()),
        "Shed": Wire(showroom.shed()),
    }
    async with AsyncExitStack() as stack:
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
        home = Home(folder / "config", port=port)
        api = await stack.enter_async_context(home.running())

        async def add(name: str, port: str) -> None:
            addresses = ", ".join(str(device.address) for device in wires[name].devices)
            # Typed addresses are asked in each protocol in turn, and Pylontech's comes last.
            entry_id = await api.add_bus(port, addresses="" if name == "Garage" else addresses)
            await api.command("config_entries/update", entry_id=entry_id, title=name)
            await api.set_options(entry_id, allow_writes=True)

        await asyncio.gather(*map(add, wires, (line.port for line in lines), strict=True))
        await _set_up_dashboards(api, list(wires))
        yield Demo(home, api, wires)


async def _set_up_dashboards(api: Api, buses: list[str]) -> None:
    sources = []
    for name in buses:
        bank = await api.device(name, "power", "soc", "energy_charged", "energy_capacity")
        sources.append(
            {
                "type": "battery",
                "name": name,
                "stat_energy_from": bank.entity_id("energy_discharged"),
                "stat_energy_to": bank.entity_id("energy_charged"),
                "power_config": {"stat_rate_inverted": bank.entity_id("power")},
                "stat_soc": bank.entity_id("soc"),
                "entity_capacity": bank.entity_id("energy_capacity"),
            }
        )
    await api.command("energy/save_prefs", energy_sources=sources)
    await add_dashboard(api)


async def add_dashboard(api: Api) -> None:
    """Make the card the first page that is shown."""
    await api.command(
        "lovelace/dashboards/create", url_path=DASHBOARD, title="Batteries", icon="mdi:home-battery"
    )
    card = {"type": "custom:rs485-bms-card", "grid_options": {"columns": "full"}}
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
    return missing_values(devices) + demo.home.complaints()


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
            print(*wrong or ["All values are there."], sep="\n")
            return 1 if wrong else 0

    return run_until_stopped(run, is_check=args.check)


if __name__ == "__main__":
    sys.exit(main())
