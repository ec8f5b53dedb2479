"""Serve simulated packs on a pseudo-terminal, and over TCP on loopback."""

import argparse
import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
import signal
from tempfile import TemporaryDirectory

from .battery import Noise, household
from .faults import every_fault
from .packs import ALL_KINDS, Device, Jk, Pace, Pylontech
from .packs.pylontech import MAKES
from .ports import Adapter, Gateway
from .showroom import history
from .talkers import PYLONTECH_POLLS, SAMPLE_POLLS, Inverter, JkMaster, PylontechInverter
from .wire import Wire

# Seconds in which its sun goes round.
DAY = 1200.0

_KINDS: dict[str, Callable[[int], Device]] = {
    **ALL_KINDS,
    **{f"pylontech/{make}": partial(Pylontech.of, make) for make in MAKES},
}


def _pack(text: str) -> tuple[str, int]:
    kind, _, address = text.partition(":")
    if kind not in _KINDS or not address.isdecimal() or int(address) > 247:
        raise argparse.ArgumentTypeError(f"{text} is not KIND:ADDRESS, with an address up to 247")
    return kind, int(address)


def _device(kind: str, address: int) -> Device:
    device = _KINDS[kind](address)
    device.battery.load, device.battery.noise = household(40, DAY, 10), Noise()
    if isinstance(device, Pace):
        device.log = history(device, 400)
    return device


async def _serve(args: argparse.Namespace) -> None:
    faults = None if args.faults is None else every_fault(args.faults)
    wire = Wire([_device(*pack) for pack in args.packs], faults, args.baudrate)
    if args.jk_master:
        master = _device("jk", 0)
        assert isinstance(master, Jk)
        JkMaster(wire, master)
    if args.pylontech_inverter:
        PylontechInverter(wire, args.pylontech_inverter)
    if args.inverter:
        Inverter(
            wire, [(at, *poll) for kind, at in args.packs for poll in SAMPLE_POLLS.get(kind, ())]
        )
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    with ExitStack() as stack:
        adapter = Adapter(wire, Path(stack.enter_context(TemporaryDirectory())) / "ttyBMS")
        stack.callback(adapter.close)
        gateway = await Gateway(wire, modbus_tcp=args.modbus_tcp).start(args.tcp_port)
        stack.callback(gateway.close)
        print(f"Serial port: {adapter.port}\nGateway:     {gateway.port}", flush=True)
        await stop.wait()


def main() -> None:
    """Run until interrupted."""
    parser = argparse.ArgumentParser(prog="python -m simulator", description=__doc__)
    kinds = ", ".join(_KINDS)
    parser.add_argument("packs", nargs="+", type=_pack, metavar="KIND:ADDRESS", help=kinds)
    parser.add_argument("--tcp-port", type=int, default=0, help="default: any free one")
    parser.add_argument("--modbus-tcp", action="store_true", help="the gateway converts")
    parser.add_argument("--inverter", action="store_true", help="add another Modbus master")
    parser.add_argument(
        "--pylontech-inverter", choices=PYLONTECH_POLLS, help="add one in Pylontech's protocol"
    )
    parser.add_argument("--jk-master", action="store_true", help="add a JK at 0 that polls")
    parser.add_argument("--baudrate", type=int, default=9600, help="default: 9600")
    parser.add_argument("--faults", type=int, metavar="SEED", help="mix in every fault")
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(parser.parse_args()))


if __name__ == "__main__":
    main()
