"""The packs of the demo: every protocol, with a day that passes in twenty minutes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
import random

from .battery import Battery, Noise, household
from .packs import Device, Pace, PaceAscii, Pylontech, Renogy, SmgBms, SmgInverter, Voltronic, Ztt

DAY = 1200.0


def _battery(seed: int, soc: float, peak: float, hour: float, cells: int = 16) -> Battery:
    draw = random.Random(seed)
    return Battery(
        cell_count=cells,
        soc=soc,
        temperature=round(draw.uniform(19, 24), 1),
        load=household(peak, DAY, hour),
        noise=Noise(),
        offsets={n: draw.gauss(0, 0.005) for n in range(1, cells + 1)},
        seed=seed,
    )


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


def rack() -> list[Device]:
    """Return a house's 48 V rack. One pack has a runaway cell, and a clock that is off."""
    first = Pace(1, _battery(1, 72, 45, 10), local_time=_utc)
    second = Pace(2, _battery(2, 69, 43, 10), local_time=_utc, clock_ahead=timedelta(minutes=-7))
    second.battery.offsets |= {11: 0.29}
    for pack in (first, second):
        pack.log = history(pack, 40)
    return [first, second, Ztt(3, _battery(3, 75, 40, 10))]


def van() -> list[Device]:
    """Return a van's two 12 V packs."""
    return [
        Renogy(48, _battery(4, 55, 40, 19, cells=4)),
        Renogy(49, _battery(5, 52, 40, 19, cells=4), has_v17=True),
    ]


def cabin() -> list[Device]:
    """Return a bank that is read through its master's RS232 jack."""
    packs = [PaceAscii(n, _battery(8 + n, 60 + n, 30, 15), local_time=_utc) for n in (1, 2, 3)]
    packs[0].log = history(packs[0], 40)
    return [*packs]


def garage() -> list[Device]:
    """Return a stack of Pylontech's."""
    packs = [Pylontech(n, _battery(10 + n, 64 + n, 25, 11, cells=15)) for n in (2, 3)]
    for pack in packs:
        pack.battery.capacity = pack.make.capacity
    return [*packs]


def shed() -> list[Device]:
    """Return packs of the protocols that inverters speak."""
    return [
        Voltronic(1, _battery(6, 84, 30, 13)),
        SmgBms(2, _battery(7, 81, 30, 13)),
        SmgInverter(3, _battery(8, 83, 30, 13)),
    ]
