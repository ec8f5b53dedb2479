"""A pack's incidents in Home Assistant: storing them at once, and telling of them."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
import math
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import (
    ATTR_DOMAIN,
    ATTR_ENTITY_ID,
    ATTR_NAME,
    EVENT_LOGBOOK_ENTRY,
    Platform,
)
from homeassistant.core import CoreState, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.util import dt as dt_util

from ..bms.bus.base import Bus
from ..bms.bus.pack import Pack
from ..bms.derived.health.findings import Finding
from ..bms.derived.incidents.incident import Incident, Story, add_incident, make_room
from ..bms.derived.incidents.watcher import AFTER, CALM_AFTER, IncidentWatcher, Moment
from ..bms.model.reading import Reading
from ..const import DOMAIN
from ..storage import Stores
from ..words import message
from .devices import find_device, shown_name
from .incident_words import describe_incident
from .signals import INCIDENT_RECORDED
from .view import View

LAST_INCIDENT = "last_incident"
# Seconds between two writes of the trace, and for which all must be well before it is deleted.
TRACE_PACE, WELL_FOR = 60.0, 60.0
# Seconds after Home Assistant's start by which automations are listening.
LISTENING_AFTER = 3.0
# The packs of a bus that are lost within so many seconds share one incident.
ONE_SILENCE = 120.0
# Seconds after which a silence is an incident that was none at first: it began before the pack's
# first reading, or soon after another silence.
LASTING_SILENCE = 300.0


@callback
def publish_last_incident(view: View, details: Mapping[str, Any] | None) -> None:
    """Show an incident's time, with its sentence among the attributes."""
    time = datetime.fromisoformat(details["time"]) if details else None
    view.publish("incidents", {LAST_INCIDENT: time}, {LAST_INCIDENT: details} if details else {})


@dataclass(slots=True)
class BusSilence:
    """The incident with which a bus has last gone silent, and when."""

    incident: Incident | None = None
    began: float = -math.inf


class PackIncidents:
    """The incidents of one device."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        stores: Stores,
        bus: Bus,
        pack: Pack,
        view: View,
        silence: BusSilence,
    ) -> None:
        """Go on from what was stored."""
        self._hass = hass
        self._entry = entry
        self._files = stores.incidents
        self._registry = stores.registry
        self._bus = bus
        self._pack = pack
        self._view = view
        self._silence = silence
        self._kept = stores.incidents.of(view.owner_id)
        self._timers: set[asyncio.TimerHandle] = set()
        self._unattributed: list[tuple[Reading, Sequence[Finding], Moment]] = []
        self._fired: list[Incident] = []
        self._traced_at = self._in_danger_at = -math.inf
        self._has_trace = False
        self._shown_for: object = None

    @property
    def own(self) -> list[Incident]:
        """Return those of the device's pack, and of one that answers in its place, newest first."""
        records = self._pack.identity.records
        ids = {*records.own.ids, *records.present.ids}
        return [each for each in reversed(self._kept) if each.pack in ids]

    @property
    def of_other_packs(self) -> list[Incident]:
        """Return those of packs that were here before, newest first."""
        own = self.own
        return [each for each in reversed(self._kept) if each not in own]

    def describe(self, incident: Incident, language: str | None = None) -> dict[str, Any]:
        """Return an incident without its readings."""
        is_of_bus = incident.facts.story is Story.BUS_SILENT
        name = shown_name(self._hass, self._entry) if is_of_bus else self._pack.name
        return describe_incident(self._hass, incident, name, language) | {"pack": self._pack.name}

    def _new_watcher(self) -> IncidentWatcher:
        # After a power cut, the records may lack an alarm that has its incident already.
        date = dt_util.utcnow().timestamp()
        record = self._pack.identity.record
        recent = (e for e in self.own if not e.is_told or abs(date - e.time) < CALM_AFTER)
        recorded = (key for each in recent if each.pack in record.ids for key in each.keys)
        standing = [*record.lifetime.standing, *recorded]
        return IncidentWatcher(self._pack.chemistry, standing)

    @property
    def _watcher(self) -> IncidentWatcher:
        return self._pack.state.part(self._new_watcher)

    def _moment(self) -> Moment:
        return Moment(self._hass.loop.time(), round(dt_util.utcnow().timestamp(), 3))

    def _later(self, seconds: float, action: Callable[[], None]) -> None:
        def run() -> None:
            self._timers.discard(timer)
            action()

        self._timers.add(timer := self._hass.loop.call_later(seconds, run))

    @callback
    def start(self, told_by_others: set[str]) -> None:
        """Tell again of what an unclean stop may have swallowed, and of a silent bus only once."""
        self._pack.state.part(self._new_watcher)
        for incident in self._kept:
            if not incident.is_told:
                is_repeat = incident.facts.story is not Story.INTERRUPTED
                self._tell_soon(
                    incident, is_silent=incident.id in told_by_others, is_repeat=is_repeat
                )
                told_by_others.add(incident.id)
        self.show()

    @callback
    def see(self, reading: Reading, urgent: Sequence[Finding]) -> None:
        """Take in a new reading, and the urgent findings that stand."""
        self._unattributed.append((reading, [*urgent], self._moment()))
        self.attribute_readings()

    @callback
    def attribute_readings(self, *, cannot_wait: bool = False) -> None:
        """Book the readings to their pack. After an absence, another pack may be answering."""
        while self._unattributed and (cannot_wait or not self._pack.identity.may_be_another_pack):
            self._book(*self._unattributed.pop(0))

    def _book(self, reading: Reading, urgent: Sequence[Finding], at: Moment) -> None:
        pack, lifetime = self._pack, self._pack.identity.record.lifetime
        self._note_silence(is_silent=False)
        if reading.values:
            lifetime.see(reading, at.date, pack.identity.profiler.profile.current_scale)
        news = self._watcher.see(reading, pack.settings, urgent, at)
        standing = self._watcher.standing(at.now)
        if news.trips or standing != lifetime.standing:
            lifetime.count_trips(news.trips)
            lifetime.standing = standing
            pack.identity.save_soon()
        if self._shown_for != self._subject:
            self._files.hand_over_soon(self._registry.devices)
        for incident in news.incidents:
            self._record(incident)
        if news.has_explained:
            self._save()
        self._keep_trace(reading, at)
        is_shown = self._view.is_in("incidents", LAST_INCIDENT)
        if news.has_explained or not is_shown or self._shown_for != self._subject:
            self.show()

    @property
    def _subject(self) -> object:
        """Return what changes when other incidents may be the device's, or have another name."""
        return self._pack.state, self._pack.identity.records.own.ids, self._pack.name

    def _keep_trace(self, reading: Reading, at: Moment) -> None:
        """Store the last readings while a trip could cut the power before it is read."""
        # Cells of another chemistry would seem to be near a protection for ever.
        knows_cells = self._pack.identity.profiler.chemistry.contradiction is None
        if reading.flags.get("warning") or (knows_cells and self._watcher.is_near_protection):
            self._in_danger_at = at.now
            if at.now - self._traced_at >= TRACE_PACE:
                self._traced_at, self._has_trace = at.now, True
                trace = self._watcher.silence(Story.INTERRUPTED, at)
                trace.pack = self._pack.identity.record.id
                self._files.save_trace_soon(self._view.owner_id, trace)
        elif at.now - self._in_danger_at >= WELL_FOR:
            self._drop_trace()

    def _drop_trace(self) -> None:
        if self._has_trace:
            self._has_trace = False
            self._files.save_trace_soon(self._view.owner_id, None)

    @callback
    def lose(self) -> None:
        """Take in that the pack is unavailable."""
        self.attribute_readings(cannot_wait=True)
        self._drop_trace()
        at, read_at = self._moment(), self._pack.read_at
        if self._pack.is_asleep:
            return
        if incident := self._watcher.lose(self._story_of_silence(), at):
            self._record_silence(incident)
        else:
            self._later(LASTING_SILENCE, lambda: self._review_silence(at, read_at))

    def _story_of_silence(self) -> Story:
        """Say that the bus is silent if its other packs were last read at about the same time."""
        pack = self._pack
        half = (self._hass.loop.time() - pack.read_at) / 2
        after = [each.read_at - pack.read_at for each in self._bus.packs if each is not pack]
        is_bus = max(after, default=math.inf) <= half and max(after) >= -2 * half
        return Story.BUS_SILENT if is_bus else Story.PACK_SILENT

    def _review_silence(self, began: Moment, read_at: float) -> None:
        """Record a silence that has lasted, unless it has an incident from before a restart."""
        pack, lifetime = self._pack, self._pack.identity.record.lifetime
        may_sleep = pack.protocol.sleeps_at_rest and not read_at
        is_news = lifetime.since is not None and not (lifetime.is_silent or may_sleep)
        if is_news and pack.read_at == read_at:
            self._record_silence(self._watcher.silence(self._story_of_silence(), began))

    def _note_silence(self, *, is_silent: bool) -> None:
        identity = self._pack.identity
        if identity.record.lifetime.is_silent != is_silent:
            identity.record.lifetime.is_silent = is_silent
            identity.save_soon()

    def _record_silence(self, incident: Incident) -> None:
        story, silence, at = incident.facts.story, self._silence, self._moment()
        self._note_silence(is_silent=True)
        first = silence.incident if at.now - silence.began <= ONE_SILENCE else None
        if story is Story.BUS_SILENT and first:
            incident.id = first.id
        elif story is Story.BUS_SILENT:
            silence.incident, silence.began = incident, at.now
        self._record(incident, is_silent=bool(first and incident.id == first.id))

    def _record(self, incident: Incident, *, is_silent: bool = False) -> None:
        incident.pack = self._pack.identity.record.id
        add_incident(self._kept, incident)
        self._save()
        self.show()
        tell = self._tell if self._hass.state is CoreState.running else self._tell_soon
        tell(incident, is_silent=is_silent or incident.is_routine, is_repeat=False)

    def _tell_soon(self, incident: Incident, *, is_silent: bool, is_repeat: bool) -> None:
        is_running = self._hass.state is CoreState.running
        tell = self._tell if is_running else self._tell_soon
        self._later(
            LISTENING_AFTER, lambda: tell(incident, is_silent=is_silent, is_repeat=is_repeat)
        )

    def _tell(self, incident: Incident, *, is_silent: bool, is_repeat: bool) -> None:
        self._fired.append(incident)
        self._later(AFTER + 1, lambda: self._finish(incident))
        if is_silent:
            return
        hass, data, device_ids = self._hass, self.describe(incident), [self._view.device_id]
        if incident.facts.story is Story.BUS_SILENT:
            devices = (find_device(hass, self._entry, e) for e in (None, *self._entry.subentries))
            device_ids = [device.id for device in devices if device]
        async_dispatcher_send(hass, INCIDENT_RECORDED, device_ids, data | {"repeated": is_repeat})
        unique_id = f"{self._view.owner_id}-{LAST_INCIDENT}"
        entity_id = er.async_get(hass).async_get_entity_id(Platform.SENSOR, DOMAIN, unique_id)
        name = message(hass, "incident_in_activity", {})
        line = {ATTR_NAME: name, "message": data["message"], ATTR_DOMAIN: DOMAIN}
        hass.bus.async_fire(EVENT_LOGBOOK_ENTRY, line | {ATTR_ENTITY_ID: entity_id})

    def _finish(self, incident: Incident) -> None:
        """Store it with the readings after it. By now its notification has gone out."""
        incident.is_told = True
        self._fired.remove(incident)
        make_room(self._kept)
        self._save()

    def _save(self) -> None:
        self._files.save_soon(self._view.owner_id)

    @callback
    def dismiss(self, incident_id: str) -> None:
        """Take an incident off the card's overview. It stays in the report."""
        for incident in self._kept:
            incident.is_dismissed |= incident.id == incident_id
        self._save()
        self.show()

    @callback
    def show(self) -> None:
        """Publish the latest incident that is no routine, and how many the owner has yet to see."""
        self._shown_for = self._subject
        news = [each for each in self.own if not each.is_routine]
        details = None
        if news:
            described = self.describe(news[0])
            details = {key: described[key] for key in ("time", "key", "cells", "message", "pack")}
            details["undismissed"] = sum(not each.is_dismissed for each in news)
        publish_last_incident(self._view, details)

    async def async_stop(self) -> None:
        """Store what is pending. A clean stop leaves no trace, and swallows no notification."""
        self.attribute_readings(cannot_wait=True)
        for timer in self._timers:
            timer.cancel()
        for incident in self._fired:
            incident.is_told = True
        make_room(self._kept)
        await self._files.async_close(self._view.owner_id)
