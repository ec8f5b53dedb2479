"""The record of a pack, which holds all that is learnt of it, and the records of a device."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import uuid4

from ..derived.health.pack_health import HealthRecord
from ..derived.lifetime import Lifetime
from ..model.chemistry import CHEMISTRIES, LFP
from ..model.profile import Fingerprint
from .fingerprint import CAPACITY, PLACE, RATINGS, differences

# Backups of each kind. Of an automatic kind the first is kept as well.
BACKUPS_KEPT = 10
# Writes to one value that may all still be on their way.
EXPECTED_KEPT = 3


# The source of evidence that an owner overrules by keeping the current's scale.
COUNTED_CHARGE = "counted_charge"
# The fields of a record, and of a device's form, that hold a scale.
SCALES = ("current_scale", "capacity_scale")

# The chemistry and the scales, as a device's form has them.
type Configuration = dict[str, str | float | None]


class BackupKind(StrEnum):
    """Why a backup was made."""

    MANUAL = "manual"
    FIRST_WRITE = "before_first_write"
    FACTORY_RESET = "before_factory_reset"
    RESTORE = "before_restore"


@dataclass(frozen=True, slots=True)
class Backup:
    """A pack's settings at one time."""

    reason: BackupKind
    created: str
    protocol: str
    cell_count: int | None
    settings: dict[str, float]
    pack: Fingerprint

    @property
    def time(self) -> datetime:
        """Return when it was made."""
        return datetime.fromisoformat(self.created)

    def describe(self) -> dict[str, Any]:
        """Return it as the actions do, and as a file has it."""
        return {
            "protocol": self.protocol,
            "cell_count": self.cell_count,
            "created": self.created,
            "kind": self.reason.value,
            "pack": dict(self.pack),
            "settings": dict(self.settings),
        }


@dataclass(frozen=True, slots=True)
class ScaleRecord:
    """What has been learnt of the scales of a pack whose replies do not show them."""

    maker: str | None = None
    # Of the current's scale to the capacity's, as the counted charge has proven it.
    ratio: float | None = None
    # The counts of its full capacity at the time.
    full: float | None = None


@dataclass(eq=False, slots=True)
class PackRecord:
    """All that is learnt of one pack. It follows the pack, or is left behind whole."""

    id: str = field(default_factory=lambda: uuid4().hex)
    fingerprint: Fingerprint = field(default_factory=dict)
    # Values that we have sent, and that the pack has not been read to hold yet.
    expected: dict[str, list[str | float]] = field(default_factory=dict)
    # What the fingerprint was before it was changed on purpose. Older backup files have these.
    former: dict[str, list[str | float]] = field(default_factory=dict)
    # Another pack may have the same serial numbers, so they prove nothing.
    serials_in_doubt: bool = False
    # Its cycles and full capacity, which are all that tells some packs apart.
    counters: list[float] = field(default_factory=list)
    # The id of the neighbour's record whose counters this pack has turned up with.
    resembles: str | None = None

    chemistry: str = LFP.key
    cell_count: int | None = None
    # For a pack that reports no cells.
    guessed_cell_count: int | None = None
    # Amperes and Ah for each count, if the owner has set them.
    current_scale: float | None = None
    capacity_scale: float | None = None
    scales: ScaleRecord = field(default_factory=ScaleRecord)
    # The evidence that the owner has said is wrong, by its source.
    overruled: list[str] = field(default_factory=list)

    # Its settings when it was first seen, by settings map. The ceilings follow from them.
    first: dict[str, dict[str, float]] = field(default_factory=dict)
    # Later settings that we would not have allowed.
    held: list[dict[str, float]] = field(default_factory=list)
    # The settings that it has misread a write of, as "protocol/key". They are not sent again.
    misread: list[str] = field(default_factory=list)
    # The last is the one that a restore takes by default.
    backups: list[Backup] = field(default_factory=list)
    health: HealthRecord = field(default_factory=HealthRecord)
    # When it last answered, it was too cold or hot to be charged, and would not have stopped that.
    stops_charge: bool = False
    lifetime: Lifetime = field(default_factory=Lifetime)
    # The ids that it has had as a visitor. Its incidents of that time bear them.
    other_ids: list[str] = field(default_factory=list)

    @property
    def ids(self) -> list[str]:
        """Return each id that an incident of this pack can bear."""
        return [self.id, *self.other_ids]

    def after_visit(self, visitor: PackRecord) -> PackRecord:
        """Return this record with what happened to its pack while that was taken for another."""
        lifetime, ids = self.lifetime.joined(visitor.lifetime), [*self.other_ids, *visitor.ids]
        return replace(self, lifetime=lifetime, other_ids=ids, stops_charge=visitor.stops_charge)

    @property
    def configuration(self) -> Configuration:
        """Return what a device's form should say for this pack."""
        return {"chemistry": self.chemistry} | {name: getattr(self, name) for name in SCALES}

    @property
    def energy_capacity(self) -> float | None:
        """Return the kWh that the pack was last known to hold."""
        cells, design = self.cell_count or self.guessed_cell_count, self.fingerprint.get(CAPACITY)
        # The counters of a pack whose scales had to be learnt may be mere counts.
        full = self.counters[1] if self.counters and self.scales.full is None else None
        amp_hours = float(design) if design else full
        return (
            amp_hours * cells * CHEMISTRIES[self.chemistry].nominal / 1000
            if amp_hours and cells
            else None
        )

    def set_chemistry(self, chemistry: str) -> None:
        """Correct the chemistry. Its health was judged by the wrong curve, and starts again."""
        if self.chemistry != chemistry:
            self.chemistry, self.guessed_cell_count = chemistry, None
            self.overruled, self.health = [], HealthRecord()

    def expect(self, name: str, value: str | float) -> None:
        """Note a change of the fingerprint that is about to be sent."""
        others = [each for each in self.expected.get(name, ()) if each != value]
        self.expected[name] = [*others, value][-EXPECTED_KEPT:]

    def amend(self, name: str, value: str | float) -> None:
        """Change the fingerprint, for a pack that is known to be the same."""
        old = self.fingerprint.get(name, value)
        if old != value and name not in RATINGS and old not in self.former.get(name, ()):
            self.former[name] = [*self.former.get(name, ()), old]
        self.fingerprint[name] = value
        if waiting := [each for each in self.expected.pop(name, ()) if each != value]:
            self.expected[name] = waiting

    def lasting_values(self) -> dict[str, list[str | float]]:
        """Return every value that a backup of this pack may have in its fingerprint."""
        return {
            name: [value, *self.former.get(name, ())]
            for name, value in self.fingerprint.items()
            if name not in (*RATINGS, PLACE)
        }

    def add_backup(self, backup: Backup, *, as_latest: bool = True) -> Backup:
        """Keep a backup, and return it or the last of its kind if nothing has changed since."""
        kind = [each for each in self.backups if each.reason is backup.reason]
        if (
            kind
            and (kind[-1].protocol, kind[-1].settings) == (backup.protocol, backup.settings)
            and not differences(kind[-1].pack, backup.pack)
        ):
            backup = kind.pop()
            self.backups.remove(backup)
        self.backups.insert(len(self.backups) if as_latest else 0, backup)
        for old in kind[backup.reason is not BackupKind.MANUAL : 1 - BACKUPS_KEPT]:
            self.backups.remove(old)
        return backup

    def has_backup(self, reason: BackupKind) -> bool:
        """Tell whether a backup was made for this reason."""
        return any(backup.reason is reason for backup in self.backups)


@dataclass(slots=True)
class DeviceRecords:
    """The packs that one device has stood for."""

    # The pack that belongs there.
    own: PackRecord = field(default_factory=PackRecord)
    # One that answers in its place, until the owner has said which pack that is.
    visitor: PackRecord | None = None
    past: list[PackRecord] = field(default_factory=list)
    # The device's chemistry and scales as they were last applied to a record.
    configured: Configuration = field(default_factory=dict)
    # The alarms that the device's event has raised and not cleared, each with its cells.
    alarms: dict[str, list[int]] = field(default_factory=dict)

    @property
    def present(self) -> PackRecord:
        """Return the record of the pack that answers."""
        return self.visitor or self.own

    @property
    def all(self) -> list[PackRecord]:
        """Return every record, the oldest first."""
        return [*self.past, self.own, *filter(None, [self.visitor])]

    def configure(self, wanted: Configuration) -> None:
        """Give what the owner has changed in the device's form to the pack that answers."""
        record, before = self.present, self.configured
        if before.get("chemistry") != wanted["chemistry"]:
            record.set_chemistry(str(wanted["chemistry"]))
        for name in SCALES:
            scale, held = wanted[name], getattr(record, name)
            if scale not in (before.get(name, held), held):
                setattr(record, name, None if scale is None else float(scale))
                # It is meant for the pack that answers now, whatever its size.
                record.scales = ScaleRecord() if scale else record.scales
                record.overruled = [each for each in record.overruled if each != COUNTED_CHARGE]
        self.configured = wanted

    def dismiss_visitor(self) -> None:
        """End a visit. Its record is kept only if it holds backups."""
        if self.visitor and self.visitor.backups:
            self.past = [*self.past, self.visitor]
        self.visitor = None
