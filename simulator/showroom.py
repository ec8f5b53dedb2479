"""The homes of the demo, with packs of the commonest makes. Each begins at midnight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
import math
import random

from .battery import Battery, Noise
from .homes import Kind, home
from .packs import Daly, Device, Jbd, Jk, Pace, Pylontech, Ztt
from .parallel import Parallel
from .talkers import JkMaster
from .wire import Wire

# The one defect: a loose joint at this cell of the house's second pack, which adds so many Ω.
LOOSE_CELL, LOOSE_OHMS = 11, 0.003
# In the first night a pump draws so many amperes from this second of the day on, for so many
# seconds. The joint heats up, and gains so many Ω a second until its cell trips the pack.
PUMP, PUMP_STARTS, PUMP_RUNS, HEATING = 100.0, 2 * 3600 + 55 * 60, 780, 0.00008


@dataclass(frozen=True)
class Site:
    """A home's bank, and the BMS of each of its branches."""

    bank: Parallel
    devices: Sequence[Device]
    # Its first pack is a JK master, and Home Assistant only listens.
    is_overheard: bool = False
    # Is called at each step of its past, to make things happen.
    mishap: Callable[[Parallel], None] = lambda _: None

    def wire(self) -> Wire:
        """Return its packs on a wire, on which its master has begun to poll."""
        if not self.is_overheard:
            return Wire(self.devices)
        master, *others = self.devices
        assert isinstance(master, Jk)
        JkMaster(wire := Wire(others, baudrate=115200), master, round_time=4.4)
        return wire

    def solar_power(self) -> float:
        """Return the watts that its panels give now, which is no more than can be used."""
        bank = self.bank
        sun = bank.sun(bank.time)
        used = sun - bank.demand(bank.time) + sum(each.battery.current for each in bank.branches)
        return max(min(sun, used), 0) * sum(bank.branches[0].cells.volts())


def _home(
    seed: int, count: int, capacity: float = 100, cells: int = 16
) -> tuple[Parallel, list[Battery]]:
    """Return a home and its batteries. The seeds used here begin with two sunny days."""
    packs = tuple((capacity, 0.002 + 0.0004 * n, 0) for n in range(count))
    bank = home(Kind(packs, absorption=3.46, sun=0.17, night=0.025, cells=cells), seed, soc=55)
    for branch in bank.branches:
        branch.battery.noise = Noise(cell=0.001)
        branch.cells.gradient, branch.cells.bleed_error = 2, 0
    return bank, [branch.battery for branch in bank.branches]


def _log(pack: Pace) -> list[Sequence[int]]:
    """Return a LOG from before the home began."""
    return history(replace(pack, battery=Battery(noise=Noise(), seed=pack.address)), 40)


def history(pack: Pace, count: int) -> list[Sequence[int]]:
    """Return a LOG of so many records, newest first, with an alarm now and then."""
    draw = random.Random(pack.address)
    time = datetime(2026, 6, 30, 18, 5)
    records: list[Sequence[int]] = []
    for _ in range(count):
        soc = draw.choice((3, 35, 60, 99))
        battery = replace(pack.battery, soc=soc, current=draw.uniform(-60, 40), load=None)
        battery.forced = {7: 3.72} if soc == 99 else {}
        records.append(pack.record(time, battery.measure(0)))
        time -= timedelta(minutes=draw.randrange(20, 2000))
    return records


def _utc() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _overheat_the_joint(bank: Parallel) -> None:
    branch, running = bank.branches[1], bank.time - PUMP_STARTS
    if 0 <= running < PUMP_RUNS:
        branch.trips_under_load, branch.release_delay = not branch.undervoltage_trips, 60
        branch.trips_below = 2.5
        gained = HEATING * running * branch.trips_under_load
        branch.cells.joints[LOOSE_CELL - 1] = LOOSE_OHMS + gained
        branch.cells.settle()


def rack() -> Site:
    """Return a house's 48 V rack. One pack has a loose joint, and a clock that is off."""
    bank, batteries = _home(28, 3)
    first = Pace(1, batteries[0], local_time=_utc)
    second = Pace(2, batteries[1], local_time=_utc, clock_ahead=timedelta(minutes=-7))
    bank.branches[1].cells.joints[LOOSE_CELL - 1] = LOOSE_OHMS
    for pack in (first, second):
        pack.log = _log(pack)
    household = bank.demand
    bank.demand = lambda time: household(time) - PUMP * (0 <= time - PUMP_STARTS < PUMP_RUNS)
    return Site(bank, [first, second, Ztt(3, batteries[2])], mishap=_overheat_the_joint)


def van() -> Site:
    """Return a van's lone 12 V pack."""
    bank, (battery,) = _home(2, 1, capacity=200, cells=4)
    return Site(bank, [Jbd(1, battery)])


def cabin() -> Site:
    """Return two Daly boards on one line. Their owner has switched their sleep off."""
    bank, batteries = _home(4, 2, cells=8)
    return Site(bank, [Daly(n, each, sleeps_after=math.inf) for n, each in enumerate(batteries, 1)])


def garage() -> Site:
    """Return a stack of Pylontech's."""
    bank, batteries = _home(29, 2, capacity=74, cells=15)
    return Site(bank, [Pylontech(n, each) for n, each in enumerate(batteries, 2)])


def shed() -> Site:
    """Return a JK bank, whose master at address 0 polls the others."""
    bank, batteries = _home(10, 3)
    return Site(bank, [Jk(n, each) for n, each in enumerate(batteries)], is_overheard=True)


def sites() -> dict[str, Site]:
    """Return all homes, by the names of their buses."""
    return {"House": rack(), "Van": van(), "Cabin": cabin(), "Garage": garage(), "Shed": shed()}
