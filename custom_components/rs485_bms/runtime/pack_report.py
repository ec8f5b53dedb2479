"""A pack's report, for a warranty claim or a sale. It can be made while the pack is silent."""

from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.helpers import device_registry as dr
from homeassistant.util import dt as dt_util

from ..bms.derived.health.findings import DAY, Finding
from ..bms.derived.incidents.incident import Incident
from ..bms.derived.lifetime import EXTREME_VALUES, LAST_VALUES, Lifetime
from ..bms.model.reading import Nameplate, is_alarm
from ..words import advice_in_words, entity_name, message
from .pack_device import PackDevice

# A cell stands out by this factor of resistance, or by so many volts at its lowest.
HIGH_RESISTANCE, LOW_VOLTS = 1.3, 0.05


def _iso(date: float | None) -> str | None:
    return None if date is None else dt_util.utc_from_timestamp(date).isoformat()


def _nameplate(hass: HomeAssistant, device: PackDevice) -> Nameplate:
    """Return the names of the pack that last answered. The device has those of its own pack."""
    known = dr.async_get(hass).async_get(device.device_id)
    if device.pack.identity.records.visitor or not isinstance(known, dr.DeviceEntry):
        return device.pack.nameplate
    return Nameplate(known.manufacturer, known.model, known.serial_number, known.sw_version)


def _worst_cell(
    lifetime: Lifetime, by_cell: Sequence[float], findings: list[Finding], incidents: list[Incident]
) -> dict[str, Any] | None:
    """Return the cell against which there is most, and why."""
    lowest = lifetime.lowest_cells
    tripped = Counter(cell for each in incidents for cell in each.facts.blamed_cells)
    candidates = {
        "finding": next((cell for each in findings for cell in each.cells), None),
        "incidents": tripped.most_common(1)[0][0] if tripped else None,
    }
    if by_cell and max(by_cell) >= HIGH_RESISTANCE * median(by_cell):
        candidates["resistance"] = by_cell.index(max(by_cell)) + 1
    if lowest:
        stands_out = median(lowest) - min(lowest) >= LOW_VOLTS
        candidates["lowest" if stands_out else "none_stands_out"] = lowest.index(min(lowest)) + 1
    return next(({"cell": cell, "reason": why} for why, cell in candidates.items() if cell), None)


def _trips(lifetime: Lifetime, incidents: list[Incident]) -> dict[str, int]:
    """Return how often each alarm has come. An incident may be stored before its count is."""
    seen = Counter(key for each in incidents for key in each.keys if is_alarm(key))
    return dict((Counter(lifetime.trips) | seen).most_common())


def make_report(
    hass: HomeAssistant, device: PackDevice, language: str | None = None
) -> dict[str, Any]:
    """Return all that the report shows, in V, A, °C, Ah, kWh and mΩ."""
    pack, checks = device.pack, device.monitor.health.checks
    record, nameplate = pack.identity.record, _nameplate(hass, device)
    lifetime, findings, by_cell = record.lifetime, checks.findings(), checks.resistance.by_cell
    incidents = [each for each in device.incidents.own if each.pack in record.ids]
    has_energy = any("current" in name for name in lifetime.peaks) or lifetime.has_earlier_energy
    measured = {
        "serial_number": nameplate.serial,
        **{key: key in lifetime.last_values for key in ("cycles", "soh")},
        "cells": lifetime.lowest_cells,
        "temperatures": "cell_temperature_max" in lifetime.peaks,
        "energy": has_energy,
        "alarms": lifetime.has_reported_alarms,
        "capacity": lifetime.capacities,
        "resistance": lifetime.resistances,
    }
    return {
        "name": pack.name,
        "created": dt_util.utcnow().isoformat(timespec="seconds"),
        "notice": message(hass, "report_notice", {}, language),
        "manufacturer": nameplate.manufacturer,
        "model": nameplate.model,
        "serial_number": nameplate.serial,
        "firmware": nameplate.firmware,
        "chemistry": None if pack.identity.profiler.chemistry.is_unknown else record.chemistry,
        "cell_count": pack.cell_count,
        "watched": {
            "since": _iso(lifetime.since),
            "until": _iso(lifetime.until),
            "days": round(lifetime.seconds / DAY, 2),
        },
        **{key: lifetime.last_values.get(key) for key in LAST_VALUES},
        "energy_charged": round(lifetime.energy.charged, 3) if has_energy else None,
        "energy_discharged": round(lifetime.energy.discharged, 3) if has_energy else None,
        "energy_began_earlier": lifetime.has_earlier_energy,
        "extremes": {
            name: {
                "value": abs(peak.value) if "current" in name else peak.value,
                "time": _iso(peak.time),
                "cells": peak.cells,
            }
            for name in EXTREME_VALUES
            if (peak := lifetime.peaks.get(name))
        },
        "trips": [
            {"key": key, "name": entity_name(hass, key, language), "count": count}
            for key, count in _trips(lifetime, incidents).items()
        ],
        "capacity_history": [
            {"time": _iso(each.time), "capacity": each.values[0]} for each in lifetime.capacities
        ],
        "resistance_history": [
            {"time": _iso(e.time), "median": round(median(e.values), 2), "by_cell": e.values}
            for e in lifetime.resistances
        ],
        "cells": {
            "lowest": lifetime.lowest_cells,
            "highest": lifetime.highest_cells,
            "resistance": by_cell,
        },
        "worst_cell": _worst_cell(lifetime, by_cell, findings, incidents),
        "findings": [
            {"key": e.key.value, "cells": [*e.cells], "message": advice_in_words(hass, e, language)}
            for e in findings
        ],
        "incidents": [device.incidents.describe(each, language) for each in incidents],
        "not_measured": [key for key, is_measured in measured.items() if not is_measured],
    }
