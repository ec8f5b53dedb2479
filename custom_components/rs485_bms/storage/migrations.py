"""Reading what earlier versions have stored.

Versions 1 and 2 kept a pack in two files: `packs` had its health and alarms, and `settings` its
fingerprint, past settings and backups. Up to version 3, nothing was kept for a pack's report.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import voluptuous as vol

from ..bms.derived.energy import Totals
from ..bms.derived.health.knees import KneeVisits
from ..bms.derived.health.pack_health import HealthRecord
from ..bms.derived.lifetime import Lifetime, Measurement
from ..bms.identity.chemistry import EvidenceSource
from ..bms.identity.record import DeviceRecords, PackRecord
from ..bms.model.chemistry import CHEMISTRIES, LFP
from ..bms.protocols import PROTOCOLS
from ..bms.protocols.base import Log
from ..bms.protocols.pace.boards import FIRMWARE_DATE
from .schemas import ALARMS, BACKUP, COUNT, FINGERPRINT, HEALTH, VALUES, fields, parse_words

_MEMORY = fields(kind=str, cell_count=COUNT, guessed_cell_count=COUNT, alarms=ALARMS, health=HEALTH)
_HISTORY = fields(
    marks=FINGERPRINT,
    chemistry=vol.Any(None, vol.In(CHEMISTRIES)),
    overruled=[str],
    first=vol.Schema({vol.In(PROTOCOLS): VALUES}),
    held=[VALUES],
    backups=[BACKUP],
)
_HISTORIES = vol.Schema(vol.All([_HISTORY], vol.Length(min=1)))
# With one of these, a last cell of 0 V in a LOG record is a cell and no unused slot.
_CELL_TROUBLE = ("cell_undervoltage_warning", "cell_undervoltage_tripped", "cell_fault")


def upgrade_packs(version: int, data: dict[str, Any]) -> dict[str, Any]:
    """Bring the file `packs` to the present version. What `settings` held is added later."""
    if version < 3:
        data = {
            key: asdict(_device_of(_MEMORY({**value, "health": _health(version, value)})))
            for key, value in data.items()
        }
    if version < 4:
        data = {
            key: device
            | {
                "own": _with_lifetime(device["own"], device["alarms"]),
                "visitor": device["visitor"]
                and _with_lifetime(device["visitor"], device["alarms"]),
                "past": [*map(_with_lifetime, device["past"])],
            }
            for key, device in data.items()
        }
    return data


def _with_lifetime(record: dict[str, Any], alarms: Iterable[str] = ()) -> dict[str, Any]:
    """Begin a record's lifetime with the one capacity that was kept, whose date was not."""
    health = record["health"] | {"count": None}
    capacities = [Measurement(None, 0, [health["capacity"]])] if health["capacity"] else []
    lifetime = asdict(Lifetime(standing=[*alarms], capacities=capacities))
    return record | {"health": health, "lifetime": lifetime, "other_ids": [], "stops_charge": False}


def add_earlier_energy(devices: dict[str, DeviceRecords], energy: dict[str, Totals]) -> None:
    """Credit a device's totals to its pack, if it is the only one that the device has had."""
    for key in devices.keys() & energy.keys():
        device = devices[key]
        lifetime = device.own.lifetime
        if lifetime.since is None and len(device.all) == 1 and energy[key] != Totals():
            lifetime.energy, lifetime.has_earlier_energy = replace(energy[key]), True


def _health(version: int, memory: dict[str, Any]) -> dict[str, Any]:
    if version == 1:
        return asdict(HealthRecord())
    health: dict[str, Any] = memory["health"]
    no_view = {"level": 0, "margins": [], "is_rested": False}
    ends = {end: health[end] | no_view for end in ("top", "bottom")}
    # It named each cell that had stood out regularly, as small if it was first at both ends.
    top, bottom = (KneeVisits(health[end]["visits"]) for end in ends)
    named = {abs(cell) for cell in top.regulars() | bottom.regulars()}
    small = named & (top.regulars() | top.latest) & (bottom.regulars() | bottom.latest)
    verdicts = {"small": sorted(small), "unbalanced": sorted(named - small)}
    gauge = health["gauge"] | {"cold_age": None}
    return health | ends | {"verdicts": verdicts, "gauge": gauge, "count": None}


def _device_of(memory: dict[str, Any]) -> DeviceRecords:
    alarms, chemistry = memory.pop("alarms"), memory.pop("kind").partition("/")[2]
    return DeviceRecords(PackRecord(chemistry=chemistry, **memory), alarms=alarms)


def upgrade_settings(version: int, data: dict[str, Any]) -> dict[str, Any]:
    """Bring the file `settings` to version 2, its last. Version 1 names no pack."""
    if version > 1:
        return data
    return {
        key: {
            "packs": [
                {
                    "marks": {},
                    "chemistry": None,
                    "overruled": [],
                    "first": value["first"],
                    "held": [backup["settings"] for backup in value["backups"]],
                    "backups": [{**backup, "pack": {}} for backup in value["backups"]],
                }
            ]
        }
        for key, value in data.items()
    }


def parse_settings(data: dict[str, Any]) -> dict[str, list[PackRecord]]:
    """Return the packs that each device has stood for, the present one last."""
    return {key: [*map(_record_of, _HISTORIES(value["packs"]))] for key, value in data.items()}


def _record_of(history: dict[str, Any]) -> PackRecord:
    record = PackRecord(
        fingerprint=history["marks"],
        chemistry=history["chemistry"] or LFP.key,
        cell_count=int(history["marks"].get("cell_count", 0)) or None,
        # Its first settings were only noted once its chemistry was settled.
        overruled=[*history["overruled"], EvidenceSource.FIRST_LIMITS.value],
        held=history["held"],
        backups=history["backups"],
    )
    # They were kept by protocol, and so began again when that was corrected. The oldest count.
    for protocol, values in history["first"].items():
        name = PROTOCOLS[protocol].settings_map
        if name in record.first:
            record.held.append(values)
        record.first[name] = values | record.first.get(name, {})
    # Serial numbers that were changed from here are known only from the backups before that.
    for name, ours in record.lasting_values().items():
        had = dict.fromkeys(each.pack[name] for each in record.backups if name in each.pack)
        if former := [value for value in had if value not in ours]:
            record.former[name] = former
    if FIRMWARE_DATE.fullmatch(str(record.fingerprint.get("pack_serial"))):
        record.amend("pack_serial", "")
    return record


def add_settings(devices: dict[str, DeviceRecords], settings: dict[str, list[PackRecord]]) -> None:
    """Join what the two files held of each pack."""
    for key, (*past, own) in settings.items():
        if (device := devices.get(key)) is None:
            devices[key] = DeviceRecords(own, past=past)
        elif not device.configured:
            learnt = device.own
            own.chemistry, own.health, own.lifetime = (
                learnt.chemistry,
                learnt.health,
                learnt.lifetime,
            )
            own.cell_count = own.cell_count or learnt.cell_count
            own.guessed_cell_count = learnt.guessed_cell_count
            device.own, device.past = own, past
        else:
            # The old file was put back by hand, or could not be deleted.
            kept = [backup for record in device.all for backup in record.backups]
            device.past += (r for r in (*past, own) if any(b not in kept for b in r.backups))


def upgrade_log(
    log: Log, device: DeviceRecords, version: int, data: dict[str, Any]
) -> dict[str, Any]:
    """Give each LOG record the cell count of the pack that it must have come from."""
    if version >= 3:
        return data
    known = [record.cell_count for record in device.all if record.cell_count]

    def cell_count(text: str) -> int:
        raw = parse_words(text, log.record.count)
        if (count := log.count_cells(raw)) is None:
            return device.own.cell_count or 0
        alarms = log.decode(raw, count).reading.alarms
        has_dead_cell = count not in known and count + 1 in known
        return count + (has_dead_cell and any(map(alarms.get, _CELL_TROUBLE)))

    records = [{"words": text, "cells": cell_count(text)} for text in data["records"]]
    # Of several packs it is not known which was last fetched from.
    return {**data, "records": records, "pack": None if device.past else device.own.id}
