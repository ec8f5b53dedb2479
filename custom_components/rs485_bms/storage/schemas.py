"""The stored formats. A change here needs a new version and a migration."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import datetime
import struct
from typing import Any

import voluptuous as vol

from ..bms.control.log_fetch import LogEntry, StoredLog
from ..bms.derived.energy import Totals
from ..bms.derived.health.capacity import CapacityCount
from ..bms.derived.health.gauge import GaugeRecord
from ..bms.derived.health.knees import KneeVerdicts, KneeVisits
from ..bms.derived.health.pack_health import HealthRecord
from ..bms.derived.health.resistance import LoadStep, ResistanceRecord
from ..bms.derived.health.share import ShareRecord
from ..bms.derived.incidents.incident import Facts, Incident, Story
from ..bms.derived.incidents.snapshots import from_text
from ..bms.derived.lifetime import EXTREME_VALUES, Lifetime, Measurement, Peak
from ..bms.derived.member import Member
from ..bms.identity.record import Backup, BackupKind, DeviceRecords, PackRecord, ScaleRecord
from ..bms.model.chemistry import CHEMISTRIES

VERSION = 4
BANK = "bank"


def fields(**checks: object) -> vol.Schema:
    """Return the schema of an object that has to have all of these fields."""
    return vol.Schema(checks, required=True, extra=vol.REMOVE_EXTRA)


def _as(kind: Callable[..., object], /, **checks: object) -> Callable[[object], Any]:
    return vol.All(fields(**checks), lambda checked: kind(**checked))


_NUMBER = vol.All(vol.Any(int, float), vol.Range(min=-1e9, max=1e9))
_KWH = vol.All(_NUMBER, vol.Range(min=0))
COUNT = vol.Any(None, vol.All(int, vol.Range(min=1, max=1000)))
_TOTALS = _as(Totals, charged=_KWH, discharged=_KWH)
VALUES = vol.Schema({str: _NUMBER})
FINGERPRINT = vol.Schema({str: vol.Any(str, _NUMBER)})
_ALTERNATIVES = vol.Schema({str: [vol.Any(str, _NUMBER)]})
ALARMS = vol.Schema({str: [int]})


def _time(text: str) -> str:
    if datetime.fromisoformat(text).tzinfo is None:
        raise vol.Invalid("no time zone")
    return text


BACKUP = _as(
    Backup,
    reason=vol.Coerce(BackupKind),
    created=vol.All(str, _time),
    protocol=str,
    cell_count=COUNT,
    settings=VALUES,
    pack=FINGERPRINT,
)


def _alike(steps: list[LoadStep]) -> list[LoadStep]:
    if len({len(step.by_cell) for step in steps}) > 1:
        raise vol.Invalid("steps of different packs")
    return steps


_MAYBE = vol.Any(None, _NUMBER)
_DATE = vol.All(vol.Any(int, float), vol.Range(min=0, max=1e11))
_SCALE = vol.Any(None, vol.All(_NUMBER, vol.Range(min=0, min_included=False)))
_STEP = _as(
    LoadStep,
    age=_NUMBER,
    amperes=vol.All(_NUMBER, vol.Range(min=1)),
    by_cell=vol.All([_NUMBER], vol.Length(min=1)),
)
_END = _as(
    KneeVisits,
    visits=[[int]],
    age=_NUMBER,
    soc=_MAYBE,
    is_open=bool,
    level=_NUMBER,
    margins=[int],
    is_rested=bool,
)
HEALTH = _as(
    HealthRecord,
    age=_NUMBER,
    resistance=_as(ResistanceRecord, steps=vol.All([_STEP], _alike), named=[int]),
    top=_END,
    bottom=_END,
    verdicts=_as(KneeVerdicts, small=[int], unbalanced=[int]),
    gauge=_as(
        GaugeRecord,
        full_at=vol.Any(None, _DATE),
        full_age=_NUMBER,
        shown=_MAYBE,
        true=_MAYBE,
        wrong_age=_NUMBER,
        cold_age=_MAYBE,
    ),
    share=_as(ShareRecord, is_cut_off=bool, spells=[_NUMBER]),
    capacity=_MAYBE,
    count=vol.Any(
        None,
        _as(
            CapacityCount,
            began=_NUMBER,
            amp_hours=_NUMBER,
            unseen=_NUMBER,
            knees=[_NUMBER],
            date=_DATE,
            current=_NUMBER,
            remaining=_MAYBE,
        ),
    ),
)
_MEASUREMENT = _as(
    Measurement,
    time=vol.Any(None, _DATE),
    age=_NUMBER,
    values=vol.All([_NUMBER], vol.Length(min=1)),
)
_LIFETIME = _as(
    Lifetime,
    since=vol.Any(None, _DATE),
    until=vol.Any(None, _DATE),
    seconds=_NUMBER,
    has_reported_alarms=bool,
    is_silent=bool,
    energy=_TOTALS,
    has_earlier_energy=bool,
    last_values=VALUES,
    peaks=vol.Schema({vol.In(EXTREME_VALUES): _as(Peak, value=_NUMBER, time=_DATE, cells=[int])}),
    current_scale=_MAYBE,
    lowest_cells=[_NUMBER],
    highest_cells=[_NUMBER],
    trips=vol.Schema({str: int}),
    standing=[str],
    capacities=[_MEASUREMENT],
    resistances=[_MEASUREMENT],
)
_RECORD = _as(
    PackRecord,
    id=str,
    fingerprint=FINGERPRINT,
    expected=_ALTERNATIVES,
    former=_ALTERNATIVES,
    serials_in_doubt=bool,
    counters=vol.Any(vol.All(list, vol.Length(max=0)), vol.All([_NUMBER], vol.Length(2, 2))),
    resembles=vol.Any(None, str),
    chemistry=vol.In(CHEMISTRIES),
    cell_count=COUNT,
    guessed_cell_count=COUNT,
    # It is negative for a board that has its current's direction reversed.
    current_scale=vol.All(_MAYBE, vol.NotIn([0])),
    capacity_scale=_SCALE,
    scales=_as(ScaleRecord, maker=vol.Any(None, str), ratio=_SCALE, full=_SCALE),
    overruled=[str],
    first=vol.Schema({str: VALUES}),
    held=[VALUES],
    misread=[str],
    backups=[BACKUP],
    health=HEALTH,
    stops_charge=bool,
    lifetime=_LIFETIME,
    other_ids=[str],
)
# These may be absent for a pack whose protocol has no use for them.
_NO_SCALES = {"capacity_scale": None, "scales": asdict(ScaleRecord())}
_ANY_RECORD = vol.All(dict, lambda record: _NO_SCALES | record, _RECORD)
_CONFIGURED = vol.All(
    {str: vol.Any(None, str, _NUMBER)}, lambda form: form and {"capacity_scale": None} | form
)
_DEVICE = _as(
    DeviceRecords,
    own=_ANY_RECORD,
    visitor=vol.Any(None, _ANY_RECORD),
    past=[_ANY_RECORD],
    configured=_CONFIGURED,
    alarms=ALARMS,
)


def _samples(text: str) -> str:
    from_text(text)
    return text


_FACTS = _as(
    Facts,
    story=vol.Coerce(Story),
    cells=[int],
    value=_MAYBE,
    limit=_MAYBE,
    unit=vol.Any(None, str),
    current=_MAYBE,
    others=_MAYBE,
    cause=vol.Any(None, str),
)
_INCIDENT = _as(
    Incident,
    keys=vol.All([str], vol.Length(min=1)),
    time=_DATE,
    facts=_FACTS,
    samples=vol.All(str, _samples),
    id=str,
    pack=str,
    repeats=int,
    is_routine=bool,
    is_told=bool,
    is_dismissed=bool,
)
_MEMBER = fields(
    name=str, bus=str, capacity=_MAYBE, string=vol.Any(None, int), in_series=int, stops_charge=bool
)
_LOG = fields(
    records=[fields(words=str, cells=vol.All(int, vol.Range(min=0, max=1000)))],
    pack=vol.Any(None, str),
    complete=bool,
    newest_first=bool,
)


def dump_each(data: dict[str, Any]) -> dict[str, Any]:
    """Return the stored form of dataclasses that are kept by pack."""
    return {key: asdict(value) for key, value in data.items()}


def parse_energy(data: dict[str, Any]) -> dict[str, Totals]:
    """Return the totals of each pack, and of the bank."""
    return {key: _TOTALS(value) for key, value in data.items()}


def parse_records(data: dict[str, Any]) -> dict[str, DeviceRecords]:
    """Return the records of each device's packs."""
    return {key: _DEVICE(value) for key, value in data.items()}


def parse_incidents(data: dict[str, Any]) -> list[Incident]:
    """Return a device's incidents, or its trace. A file that has had all moved away is empty."""
    return [_INCIDENT(each) for each in (data["incidents"] if data != {} else ())]


def dump_members(members: Iterable[Member]) -> dict[str, Any]:
    """Return what a combined battery has to know of packs whose bus is gone."""
    return {each.id: {name: getattr(each, name) for name in _MEMBER.schema} for each in members}


def parse_members(data: dict[str, Any]) -> list[Member]:
    """Return the packs of a combined battery, all as missing."""
    return [Member(key, **_MEMBER(value)) for key, value in data.items()]


def dump_log(stored_log: StoredLog) -> dict[str, Any]:
    """Return a LOG with its records as the pack sent them, so that decoding can improve."""
    return {
        "records": [
            {"words": struct.pack(f">{len(raw)}H", *raw).hex(), "cells": cell_count}
            for raw, cell_count in stored_log.records
        ],
        "pack": stored_log.pack,
        "complete": stored_log.complete,
        "newest_first": stored_log.newest_first,
    }


def parse_words(text: str, fewest: int) -> tuple[int, ...]:
    """Return the registers of a LOG record."""
    data = bytes.fromhex(text)
    if len(data) % 2 or len(data) < 2 * fewest:
        raise ValueError("a record is cut short")
    return struct.unpack(f">{len(data) // 2}H", data)


def parse_log(size: int, data: dict[str, Any]) -> StoredLog:
    """Return a LOG whose records have at least so many registers."""
    data = _LOG(data)
    records = [
        LogEntry(parse_words(each["words"], size), each["cells"]) for each in data["records"]
    ]
    return StoredLog(records, data["pack"], data["complete"], data["newest_first"])
