"""The stored formats. A change here needs a new version and a migration."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import datetime
import struct
from typing import Any

import voluptuous as vol

from ..bms.control.log_fetch import Journal
from ..bms.derived.energy import Totals
from ..bms.derived.health.gauge import GaugeRecord
from ..bms.derived.health.knees import End
from ..bms.derived.health.pack_health import HealthRecord
from ..bms.derived.health.resistance import ResistanceRecord, Step
from ..bms.derived.health.share import ShareRecord
from ..bms.settings.backups import Archive, Backup, History, Reason

VERSION = 2
BANK = "bank"


@dataclass(slots=True)
class Memory:
    """What has been learnt of a pack, and must outlast a restart."""

    # Its protocol and chemistry. The rest is void once the user corrects these.
    kind: str
    cell_count: int | None = None
    guessed_cell_count: int | None = None
    # The active alarms, each with its cells.
    alarms: dict[str, list[int]] = field(default_factory=dict)
    health: HealthRecord = field(default_factory=HealthRecord)


def _schema(schema: object) -> vol.Schema:
    return vol.Schema(schema, required=True, extra=vol.REMOVE_EXTRA)


_NUMBER = vol.All(vol.Any(int, float), vol.Range(min=-1e9, max=1e9))
_KWH = vol.All(_NUMBER, vol.Range(min=0))
_COUNT = vol.Any(None, vol.All(int, vol.Range(min=1, max=1000)))
_TOTALS = _schema({"charged": _KWH, "discharged": _KWH})
_VALUES = vol.Schema({str: _NUMBER})
_MARKS = vol.Schema({str: vol.Any(str, _NUMBER)})


def _time(text: str) -> str:
    if datetime.fromisoformat(text).tzinfo is None:
        raise vol.Invalid("no time zone")
    return text


_BACKUP = _schema(
    {
        "reason": vol.Coerce(Reason),
        "created": vol.All(str, _time),
        "protocol": str,
        "cell_count": _COUNT,
        "settings": _VALUES,
        "pack": _MARKS,
    }
)
_HISTORY = _schema(
    {
        "marks": _MARKS,
        "chemistry": vol.Any(None, str),
        "overruled": [str],
        "first": vol.Schema({str: _VALUES}),
        "held": [_VALUES],
        "backups": [vol.All(_BACKUP, lambda fields: Backup(**fields))],
    }
)
_HISTORIES = vol.Schema(vol.All(list, vol.Length(min=1)))


def _as(kind: Callable[..., object], /, **fields: object) -> Callable[[object], Any]:
    return vol.All(_schema(fields), lambda checked: kind(**checked))


def _alike(steps: list[Step]) -> list[Step]:
    if len({len(step.by_cell) for step in steps}) > 1:
        raise vol.Invalid("steps of different packs")
    return steps


_MAYBE = vol.Any(None, _NUMBER)
_STEP = _as(
    Step,
    age=_NUMBER,
    amperes=vol.All(_NUMBER, vol.Range(min=1)),
    by_cell=vol.All([_NUMBER], vol.Length(min=1)),
)
_END = _as(End, visits=[[int]], age=_NUMBER, soc=_MAYBE, is_open=bool)
_HEALTH = _as(
    HealthRecord,
    age=_NUMBER,
    resistance=_as(ResistanceRecord, steps=vol.All([_STEP], _alike), named=[int]),
    top=_END,
    bottom=_END,
    gauge=_as(
        GaugeRecord,
        full_at=vol.Any(None, vol.All(vol.Any(int, float), vol.Range(min=0, max=1e11))),
        full_age=_NUMBER,
        shown=_MAYBE,
        true=_MAYBE,
        wrong_age=_NUMBER,
    ),
    share=_as(ShareRecord, is_cut_off=bool, spells=[_NUMBER]),
    capacity=_MAYBE,
)
_MEMORY = _as(
    Memory,
    kind=str,
    cell_count=_COUNT,
    guessed_cell_count=_COUNT,
    alarms=vol.Schema({str: [int]}),
    health=_HEALTH,
)
_JOURNAL = _schema({"records": [str], "complete": bool, "newest_first": bool})


def dump_each(data: dict[str, Any]) -> dict[str, Any]:
    """Return the stored form of dataclasses that are kept by pack."""
    return {key: asdict(value) for key, value in data.items()}


def parse_energy(data: dict[str, Any]) -> dict[str, Totals]:
    """Return the totals of each pack, and of the bank."""
    return {key: Totals(**_TOTALS(value)) for key, value in data.items()}


def parse_memories(data: dict[str, Any]) -> dict[str, Memory]:
    """Return what is remembered of each pack."""
    return {key: _MEMORY(value) for key, value in data.items()}


def upgrade_memories(version: int, data: dict[str, Any]) -> dict[str, Any]:
    """Bring the memories to the present version. Version 1 has learnt nothing of health."""
    if version > 1:
        return data
    return {key: {**value, "health": asdict(HealthRecord())} for key, value in data.items()}


def parse_archives(data: dict[str, Any]) -> dict[str, Archive]:
    """Return the packs that each device has stood for."""
    return {
        key: Archive([History(**_HISTORY(history)) for history in _HISTORIES(value["packs"])])
        for key, value in data.items()
    }


def upgrade_archives(version: int, data: dict[str, Any]) -> dict[str, Any]:
    """Bring the archives to the present version. Those of version 1 name no pack."""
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


def dump_journal(journal: Journal) -> dict[str, Any]:
    """Return a LOG with its records as the pack sent them, so that decoding can improve."""
    return {
        "records": [struct.pack(f">{len(raw)}H", *raw).hex() for raw in journal.records],
        "complete": journal.complete,
        "newest_first": journal.newest_first,
    }


def parse_journal(size: int, data: dict[str, Any]) -> Journal:
    """Return a LOG whose records have so many registers."""
    data = _JOURNAL(data)
    try:
        records = [struct.unpack(f">{size}H", bytes.fromhex(raw)) for raw in data["records"]]
    except struct.error as err:
        raise ValueError(err) from err
    return Journal(records, data["complete"], data["newest_first"])
