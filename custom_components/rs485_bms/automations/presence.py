"""The triggers for packs that stop answering and come back. One silent bus makes one message."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import ClassVar, override

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import CALLBACK_TYPE, callback
from homeassistant.helpers.event import async_track_time_interval

from ..bms.bus.pack import Pack
from ..runtime.devices import find_device
from ..runtime.entry_data import bus_entries
from .base import BmsTrigger, duration_option
from .targets import device_name

# A bus that failed to start tells of nothing, so the buses are looked at.
PACE = timedelta(seconds=1)
# A pack that has answered so few seconds before another was lost shows that the bus is alive.
JUST_BEFORE = 5.0
# The longest waits in seconds for the other packs of a bus: to be lost too, and to be back too.
OTHERS_LOST_WITHIN, OTHERS_BACK_WITHIN = 120.0, 15.0


@dataclass(slots=True)
class _Absences:
    """Of the packs of one bus, by subentry id."""

    since: dict[str, float] = field(default_factory=dict)
    # The packs that were told of in one message, and when each has come back.
    told: list[set[str]] = field(default_factory=list)
    back_at: dict[str, float] = field(default_factory=dict)


class PackLost(BmsTrigger):
    """Packs have been unavailable for the time in `missing_for`."""

    options_schema = duration_option("missing_for")
    kind: ClassVar = "lost"

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        self._buses: dict[str, _Absences] = {}
        return [async_track_time_interval(self.hass, self._look, PACE, cancel_on_shutdown=True)]

    @callback
    def _look(self, _: datetime) -> None:
        if self.hass.is_stopping:
            return
        before, self._buses, now = self._buses, {}, self.hass.loop.time()
        for bus in bus_entries(self.hass):
            if bus.disabled_by:
                continue
            absences = self._buses[bus.entry_id] = before.get(bus.entry_id) or _Absences()
            if bus.setup_lock.locked():
                continue
            running = bus.runtime_data.packs if bus.state is ConfigEntryState.LOADED else ()
            packs = {device.id: device.pack for device in running}
            self._note(bus, absences, packs, now)
            self._tell_of_lost(bus, absences, packs, now)
            self._tell_of_returned(bus, absences, now)

    @staticmethod
    def _note(bus: ConfigEntry, absences: _Absences, packs: dict[str, Pack], now: float) -> None:
        absences.since = {key: at for key, at in absences.since.items() if key in bus.subentries}
        for key in bus.subentries:
            pack = packs.get(key)
            if pack is None or (pack.lost and not pack.is_asleep):
                absences.since.setdefault(key, now)
                absences.back_at.pop(key, None)
            elif pack.reading and absences.since.pop(key, None) is not None:
                absences.back_at[key] = now

    def _tell_of_lost(
        self, bus: ConfigEntry, absences: _Absences, packs: dict[str, Pack], now: float
    ) -> None:
        told = set[str]().union(*absences.told)
        if not (untold := {key: at for key, at in absences.since.items() if key not in told}):
            return
        first = min(untold.values())
        if now - first < self.options["missing_for"].total_seconds():
            return
        is_undecided = any(
            not pack.lost and pack.read_at < first - JUST_BEFORE for pack in packs.values()
        )
        if is_undecided and now - first < OTHERS_LOST_WITHIN:
            return
        together = {key for key, at in untold.items() if at - first <= OTHERS_LOST_WITHIN}
        absences.told.append(together)
        self._tell("lost", bus, together)

    def _tell_of_returned(self, bus: ConfigEntry, absences: _Absences, now: float) -> None:
        for together in absences.told:
            together.intersection_update(bus.subentries)
            back = together & absences.back_at.keys()
            latest = max((absences.back_at[key] for key in back), default=now)
            if back and (back == together or now - latest >= OTHERS_BACK_WITHIN):
                together.difference_update(back)
                self._tell("returned", bus, back)
        absences.told = [together for together in absences.told if together]

    def _tell(self, kind: str, bus: ConfigEntry, keys: set[str]) -> None:
        hass = self.hass
        devices = (find_device(hass, bus, key) for key in bus.subentries if key in keys)
        ids = [e.id for e in devices if e and not e.disabled and self.target.has_pack(e.id)]
        if kind != self.kind or not ids or not (own := find_device(hass, bus)):
            return
        names = [device_name(hass, device_id) for device_id in ids]
        device_id, key = (ids[0], f"pack_{kind}") if len(ids) == 1 else (own.id, f"packs_{kind}")
        title = self.words(f"{key}_title", device_id, count=str(len(ids)))
        text = self.words(key, device_id, packs=", ".join(names))
        self.fire(device_id, title, text, packs=names, device_ids=ids)


class PackReturned(PackLost):
    """Packs answer again that had been unavailable for the time in `missing_for`."""

    kind: ClassVar = "returned"
