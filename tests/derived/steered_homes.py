"""Simulated homes whose inverter follows the recommended limits, 30 s late."""

from collections import Counter
from dataclasses import dataclass, field

from custom_components.rs485_bms.bms.derived.estimates import Charge
from custom_components.rs485_bms.bms.derived.member import Member
from custom_components.rs485_bms.bms.derived.outlook import CURRENTS, VOLTAGE, Outlook
from custom_components.rs485_bms.bms.derived.pack_limits import CellsInSeries, PackLimiter
from custom_components.rs485_bms.bms.derived.permission import PermissionJudge
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from simulator.homes import DAY, Kind, home
from simulator.parallel import Branch, Limits

from .watched_homes import cell_ahead

KEYS = (*CURRENTS.values(), VOLTAGE)
# Those of the simulated BMS, and of a usual board for 100 A.
SETTINGS = {
    "cell_overvoltage_protection": 3.65,
    "cell_undervoltage_protection": 2.7,
    "charge_overcurrent_protection": 110,
    "discharge_overcurrent_protection": 110,
}
# A pack is full when its fullest cell holds this part of its capacity.
FULL = 0.99


@dataclass
class Month:
    """What became of a home."""

    overvoltage_trips: int = 0
    undervoltage_trips: int = 0
    # In Ah.
    charged: float = 0
    full_days: set[int] = field(default_factory=set)
    # By day and key.
    changes: Counter[tuple[int, str]] = field(default_factory=Counter)

    @property
    def most_changes(self) -> int:
        """Return how often one limit has changed on its worst day."""
        return max(self.changes.values(), default=0)


class _Watcher:
    def __init__(self, number: int, branch: Branch, settings: dict[str, float]) -> None:
        self._name, self._branch = f"Pack {number}", branch
        self._number = number
        self._judge, self._limiter = PermissionJudge(), PackLimiter(LFP)
        self._limiter.see_settings(settings)

    def member(self, now: float) -> Member:
        branch = self._branch
        sample, capacity = branch.battery.measure(now), branch.battery.capacity
        reading = Reading(
            {"current": sample.current, "soc": round(sample.soc), "full_capacity": capacity},
            {"charge_mosfet": branch.may_charge, "discharge_mosfet": branch.may_discharge},
        )
        reading.put_cells([round(cell, 3) for cell in sample.cells], 0.001)
        reading.put_probes("cell_temperature", sample.temperatures)
        count = len(sample.cells)
        return Member(
            self._name,
            self._name,
            reading,
            Charge.of(reading.values, count * LFP.nominal, None),
            permissions=self._judge.judge(reading),
            limits=self._limiter.limits(reading, CellsInSeries(count, is_guessed=False)),
            string=self._number,
        )


def live(
    kind: Kind,
    seed: int,
    days: int,
    *,
    is_steered: bool,
    has_cell_ahead: bool = False,
    states_settings: bool = True,
) -> Month:
    """Run a home from midnight on."""
    bank, month, outlook, told = home(kind, seed), Month(), Outlook(), None
    if has_cell_ahead:
        cell_ahead(bank)
    settings = SETTINGS if states_settings else {}
    watchers = [_Watcher(n, branch, settings) for n, branch in enumerate(bank.branches)]
    for branch in bank.branches:
        branch.trips_under_load = True
    for poll in range(int(days * DAY / bank.step)):
        now = poll * bank.step
        bank.advance(now)
        month.charged += max(sum(e.battery.current for e in bank.branches), 0) * bank.step / 3600
        cells = bank.branches[0].cells
        if poll % 60 == 0 and any(
            held >= FULL * size for held, size in zip(cells.charges, cells.capacities, strict=True)
        ):
            month.full_days.add(int(now / DAY))
        if not is_steered:
            continue
        values = outlook.update([each.member(now) for each in watchers], now).values
        if (limits := Limits(*(values[key] or 0 for key in KEYS))) != told:
            changed = zip(KEYS, limits, told or limits, strict=True)
            month.changes.update((int(now / DAY), key) for key, new, old in changed if new != old)
            bank.steer(told := limits)
    month.overvoltage_trips = sum(each.overvoltage_trips for each in bank.branches)
    month.undervoltage_trips = sum(each.undervoltage_trips for each in bank.branches)
    return month
