"""Running a simulated home from yesterday's midnight until now, under the integration's checks."""

from collections import defaultdict
from dataclasses import asdict
from datetime import datetime, timedelta

from custom_components.rs485_bms.bms.derived.energy import Integrator, Totals
from custom_components.rs485_bms.bms.derived.health.pack_health import PackHealth
from custom_components.rs485_bms.bms.derived.health.share import share_out
from custom_components.rs485_bms.bms.derived.incidents.incident import Incident
from custom_components.rs485_bms.bms.derived.incidents.watcher import IncidentWatcher, Moment
from custom_components.rs485_bms.bms.identity.record import DeviceRecords
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.reading import Reading
from custom_components.rs485_bms.storage.schemas import BANK, VERSION
from simulator.battery import Sample
from simulator.packs import Device
from simulator.parallel import Branch
from simulator.showroom import Site

from .series import PERIOD, WATT_SECONDS_PER_KWH, Past, Period, Series

# Seconds between polls. The checks need the first; the second is enough for a chart.
CHECKED_POLL, POLL = 10.0, 60.0

_BANK_KEYS = ("power", "soc", "energy_charged", "energy_discharged")
_SETTINGS = {"cell_undervoltage_protection": 2.5}
_DETAILS: dict[str, dict[str, object]] = {"cell_voltage_delta": {"resolution": 0.001}}


def reading_of(branch: Branch, sample: Sample, cells: list[float]) -> Reading:
    """Return as much of a pack's reading as the health checks and the incidents use."""
    values: dict[str, float | None] = {
        "current": round(sample.current, 2),
        "voltage": round(sample.voltage, 2),
        "soc": round(sample.soc),
        "full_capacity": branch.battery.capacity,
        "cell_temperature_min": round(min(sample.temperatures), 1),
        "cell_temperature_max": round(max(sample.temperatures), 1),
        "cell_voltage_min": min(cells),
        "cell_voltage_max": max(cells),
    }
    flags = {"charge_mosfet": branch.may_charge, "discharge_mosfet": branch.may_discharge}
    flags["problem"] = not branch.may_discharge
    alarms = {"cell_undervoltage_tripped": not branch.may_discharge}
    return Reading(values, flags, alarms, _DETAILS, cells)


class _Tape:
    """Sums rows of values up in periods, as the recorder does."""

    def __init__(self, *keys: str) -> None:
        self.series: Series = defaultdict(list)
        self._keys = keys
        self._start = 0.0
        self._rows: list[tuple[float, ...]] = []

    def add(self, date: float, *values: float) -> None:
        """Take a row in. The period that is still open at the end is left to the recorder."""
        if self._rows and date >= self._start + PERIOD:
            for key, each in zip(self._keys, zip(*self._rows, strict=True), strict=True):
                period = Period(self._start, sum(each) / len(each), min(each), max(each))
                self.series[key].append(period)
            self._rows = []
        self._start = date - date % PERIOD
        self._rows.append(values)


class _Pack:
    """Keeps of one pack what the integration and the recorder would."""

    def __init__(self, device: Device, branch: Branch) -> None:
        self.address, self.branch = device.address, branch
        self.records, self.totals = DeviceRecords(), Totals()
        self.checks = PackHealth(self.records.own.health, LFP)
        cells = (f"cell_voltage_{n + 1}" for n in range(branch.battery.cell_count))
        self.tape = _Tape(*_BANK_KEYS, "voltage", "current", *cells)
        self.incidents: list[Incident] = []
        self._watcher = IncidentWatcher(LFP)
        self._integrator = Integrator(2 * POLL)

    def poll(self, now: float, date: float, *, is_checked: bool) -> Sample:
        """Read the pack, at the home's time and a Unix time."""
        sample, totals = self.branch.battery.measure(now), self.totals
        cells = [round(cell, 3) for cell in sample.cells]
        power = sample.voltage * sample.current
        totals.add(self._integrator.add(now, power, None))
        of_bank = power, round(sample.soc), totals.charged, totals.discharged
        self.tape.add(date, *of_bank, sample.voltage, sample.current, *cells)
        reading, record = reading_of(self.branch, sample, cells), self.records.own
        record.lifetime.see(reading, date, None)
        record.lifetime.energy = totals
        if is_checked:
            self.checks.see(reading, now, date)
            news = self._watcher.see(reading, _SETTINGS, (), Moment(now, date))
            record.lifetime.count_trips(news.trips)
            for incident in news.incidents:
                incident.pack, incident.is_told = record.id, True
                self.incidents.append(incident)
        return sample


def run_until(site: Site, end: datetime, *, is_checked: bool) -> Past:
    """Run a home that has not run yet, with its sun in the time zone of `end`."""
    midnight = end.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    began, seconds = midnight.timestamp(), (end - midnight).total_seconds()
    bank, tape, totals = site.bank, _Tape(*_BANK_KEYS), Totals()
    packs = [_Pack(*each) for each in zip(site.devices, bank.branches, strict=True)]
    solar, solar_total = _Tape("power", "energy"), 0.0
    capacity = sum(branch.battery.capacity for branch in bank.branches)
    step = CHECKED_POLL if is_checked else POLL
    bank.resume(0, step)
    for count in range(int(seconds / step) + 1):
        now = count * step
        site.mishap(bank)
        samples = [pack.poll(now, began + now, is_checked=is_checked) for pack in packs]
        if is_checked:
            share_out([peer for each in packs if (peer := each.checks.as_parallel_pack())], step)
        totals = Totals()
        for pack in packs:
            totals.add(pack.totals)
        power = sum(each.voltage * each.current for each in samples)
        soc = 100 * sum(each.remaining for each in samples) / capacity
        tape.add(began + now, power, soc, totals.charged, totals.discharged)
        watts = site.solar_power()
        solar_total += watts * step / WATT_SECONDS_PER_KWH
        solar.add(began + now, watts, solar_total)
    energy: dict[int | str, object] = {pack.address: asdict(pack.totals) for pack in packs}
    return Past(
        tape.series,
        {pack.address: pack.tape.series for pack in packs},
        solar.series,
        solar_total,
        VERSION,
        {
            "energy": energy | ({BANK: asdict(totals)} if len(packs) > 1 else {}),
            "packs": {pack.address: asdict(pack.records) for pack in packs},
        },
        {pack.address: [*map(asdict, pack.incidents)] for pack in packs if pack.incidents},
    )
