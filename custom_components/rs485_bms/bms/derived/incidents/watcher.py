"""Keeping a pack's last readings, and noticing when they make an incident."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

from ...model.chemistry import Chemistry
from ...model.reading import Reading, Severity, is_alarm, severity
from ..alarms import CLEAR_AFTER, is_at_full_charge
from ..health.findings import Finding
from .explain import CellLimits, explain_alarm, explain_silence
from .incident import PACK_LOST, Facts, Incident, Story
from .snapshots import Snapshot, to_text

# Seconds of readings before and after an incident. No more than about one a second is kept.
BEFORE, AFTER, SHORTEST_STEP = 600.0, 120.0, 0.9
# What comes again within so many seconds of its end is the same incident.
CALM_AFTER = 600.0


class Moment(NamedTuple):
    """A time on the monotonic clock, and the Unix time that goes with it."""

    now: float
    date: float


class News(NamedTuple):
    """The incidents that a reading has begun, and the protections and faults that have come."""

    incidents: list[Incident]
    trips: list[str]
    # Whether it has shown the cause of the incident before, which had none.
    has_explained: bool


def _rank(key: str) -> tuple[bool, bool]:
    """Sort alarms so that a trip at full charge names an incident last, and a cell's first."""
    return "overvoltage" in key, not key.startswith("cell_")


class IncidentWatcher:
    """Belongs to one pack."""

    def __init__(self, chemistry: Chemistry, standing: Collection[str] = ()) -> None:
        """If the first reading has one of the `standing` alarms, that is no news."""
        self._chemistry = chemistry
        self._standing = standing
        self._settings: Mapping[str, float] = {}
        self._snapshots: deque[Snapshot] = deque()
        # When each alarm was last there, and the incident that it belongs to.
        self._seen_at: dict[str, float] = {}
        self._incident_of: dict[str, Incident] = {}
        # The cells that the incidents of each alarm have blamed since things were last calm.
        self._blamed: dict[str, set[int]] = {}
        self._active: Collection[str] = ()
        # The incidents that still take readings, each with its time.
        self._open: list[tuple[Incident, float]] = []
        # The incident that the last reading has begun, if no cell was near its protection.
        self._unexplained: Incident | None = None

    @property
    def is_near_protection(self) -> bool:
        """Tell whether a cell of the last reading is about to trip."""
        return bool(self._snapshots) and self._limits.are_near(self._snapshots[-1])

    def standing(self, now: float) -> list[str]:
        """Return the protections and faults that have not yet stayed away long enough to end."""
        recent = (key for key, seen_at in self._seen_at.items() if now - seen_at <= CLEAR_AFTER)
        return sorted(filter(is_alarm, {*self._standing, *self._active, *recent}))

    @property
    def _limits(self) -> CellLimits:
        return CellLimits.of(self._settings, self._chemistry)

    def see(
        self, reading: Reading, settings: Mapping[str, float], urgent: Sequence[Finding], at: Moment
    ) -> News:
        """Take in a reading, the settings as far as they are read, and the urgent findings."""
        self._settings = settings or self._settings
        alarms = [
            key
            for key, is_raised in (reading.alarms.items() if reading.flags.get("problem") else ())
            if is_raised and severity(key) is not Severity.WARNING
        ]
        findings = {f"{each.key}_{each.cause}": each for each in urgent}
        # An alarm that this reading says nothing of stays as it was.
        unread = [
            e
            for e in self._active
            if e.endswith(("_tripped", "_fault")) and e not in reading.alarms
        ]
        if self._standing and reading.alarms:
            self._active, self._standing = [*self._active, *self._standing], ()
        came, trips = self._follow([*alarms, *findings, *unread], at.now)
        self._keep(Snapshot.of(reading, at.now), is_needed=bool(came or self._unexplained))
        has_explained = self._explain_again(reading)
        incidents = [self._of_finding(findings[key], at) for key in came if key in findings]
        trips = sorted((key for key in trips if key in alarms), key=_rank)
        if keys := [key for key in trips if key in came or self._blames_another_cell(key, reading)]:
            facts = self._explain(keys[0], reading)
            earlier = set() if keys[0] in came else self._blamed.get(keys[0], set())
            self._blamed |= dict.fromkeys(keys, earlier | {*facts.blamed_cells})
            incidents.append(self._begin(keys, facts, at))
            self._unexplained = incidents[-1] if facts.story is Story.BETWEEN_READINGS else None
        self._count_repeats([key for key in trips if key not in keys])
        return News(incidents, trips, has_explained)

    def _explain_again(self, reading: Reading) -> bool:
        """Try the next reading too: some makes send their cells a moment before their alarms."""
        incident, self._unexplained = self._unexplained, None
        if incident is None:
            return False
        facts = self._explain(incident.keys[0], reading)
        if facts.story is Story.BETWEEN_READINGS:
            return False
        incident.facts = facts
        for key in incident.keys:
            self._blamed[key] = self._blamed[key] | {*facts.blamed_cells}
        return True

    def _follow(self, active: Sequence[str], now: float) -> tuple[list[str], list[str]]:
        """Return the keys that begin an incident, and all that count as having come anew."""
        # What stood at the last reading has stood until now, also across a silence.
        self._seen_at |= dict.fromkeys(self._active, now)
        came, trips = [], []
        for key in active:
            last = self._seen_at.get(key)
            if last is None or now - last > CLEAR_AFTER:
                trips.append(key)
                if last is None or now - last > CALM_AFTER:
                    came.append(key)
        self._active = active
        return came, trips

    def _blames_another_cell(self, key: str, reading: Reading) -> bool:
        return bool({*self._explain(key, reading).blamed_cells} - self._blamed.get(key, set()))

    def _count_repeats(self, keys: Sequence[str]) -> None:
        for key in keys:
            if (incident := self._incident_of.get(key)) and incident.keys[0] == key:
                incident.repeats += 1

    def _keep(self, snapshot: Snapshot, *, is_needed: bool) -> None:
        snapshots, now = self._snapshots, snapshot.time
        if snapshots and now - snapshots[-1].time < SHORTEST_STEP and not is_needed:
            return
        snapshots.append(snapshot)
        while now - snapshots[0].time > BEFORE:
            snapshots.popleft()
        self._open = [(incident, time) for incident, time in self._open if now - time <= AFTER]
        for incident, time in self._open:
            incident.samples += to_text([snapshot], time)

    def _begin(self, keys: list[str], facts: Facts, at: Moment) -> Incident:
        incident = Incident(keys, at.date, facts, to_text(self._snapshots, at.now))
        self._open.append((incident, at.now))
        self._incident_of |= dict.fromkeys(keys, incident)
        return incident

    def _explain(self, key: str, reading: Reading) -> Facts:
        is_full = is_at_full_charge(reading, self._chemistry)
        facts = explain_alarm(
            key, [*self._snapshots], self._settings, self._chemistry, is_full=is_full
        )
        if facts.story is Story.ALARM:
            facts.cells = cast("list[int]", reading.details.get(key, {}).get("cells", []))
        return facts

    def _of_finding(self, finding: Finding, at: Moment) -> Incident:
        cause = finding.cause or ""
        unit = "V" if cause.endswith("voltage") else "A" if cause.endswith("mosfet") else "°C"
        facts = Facts(Story.PROTECTION_FAILED, [*finding.cells], finding.value, finding.usual, unit)
        facts.cause = cause
        return self._begin([finding.key.value], facts, at)

    def lose(self, story: Story, at: Moment) -> Incident | None:
        """Note that the pack has fallen silent. That is no incident if it was so a moment ago."""
        if not self._snapshots or PACK_LOST in self._active:
            return None
        came, trips = self._follow([*self._active, PACK_LOST], at.now)
        if came:
            return self._begin([PACK_LOST], self.silence(story, at).facts, at)
        self._count_repeats(trips)
        return None

    def silence(self, story: Story, at: Moment) -> Incident:
        """Return the incident that it is if there are no readings after this moment."""
        last = self._snapshots[-1] if self._snapshots else None
        facts = explain_silence(story, last, self._limits) if last else Facts(story)
        return Incident([PACK_LOST], at.date, facts, to_text(self._snapshots, at.now))
