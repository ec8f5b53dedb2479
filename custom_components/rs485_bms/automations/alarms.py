"""The triggers for alarms, advice and incidents."""

from typing import Any, ClassVar, override

import voluptuous as vol

from homeassistant.core import CALLBACK_TYPE, callback
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.dispatcher import async_dispatcher_connect

from ..bms.bus.pack import Pack
from ..bms.derived.alarms import AlarmChange, describe_alarm
from ..bms.derived.health.findings import Advice
from ..bms.model.reading import Severity
from ..runtime.signals import ALARM_CHANGED, INCIDENT_RECORDED, PACK_READ
from ..runtime.view import View
from ..words import alarm_data, number
from .base import BmsTrigger, Options

_SEVERITIES: Options = {
    vol.Optional("severities", default=[Severity.PROTECTION.value, Severity.FAULT.value]): vol.All(
        cv.ensure_list, [vol.In([each.value for each in Severity])]
    )
}
_READINGS = {"voltage": "V", "current": "A", "soc": "%", "cell_temperature_max": "°C"}
# Seconds for which a finding must have been gone to be news again. A reload finds it anew sooner.
FORGOTTEN_AFTER = 600.0


class AlarmCleared(BmsTrigger):
    """An alarm has ended."""

    options_schema = _SEVERITIES
    is_raised: ClassVar = False

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        return [async_dispatcher_connect(self.hass, ALARM_CHANGED, self._alarm_changed)]

    @callback
    def _alarm_changed(self, view: View, change: AlarmChange) -> None:
        is_wanted = (
            change.raised == self.is_raised and change.severity in self.options["severities"]
        )
        if not (is_wanted and self.target.has_pack(view.device_id)):
            return
        data, device_id = alarm_data(self.hass, change), view.device_id
        data["alarm"] = data.pop("name")
        kind = "alarm_raised" if change.raised else "alarm_cleared"
        title = self.words(f"{kind}_title", device_id, alarm=data["alarm"])
        self.fire(device_id, title, self._text(title, device_id, data), **data)

    def _text(self, title: str, device_id: str, data: dict[str, Any]) -> str:
        hass, readings = self.hass, data["readings"]
        volts = dict(enumerate(readings.get("cell_voltages", ()), 1))
        sentences = [f"{title}."]
        sentences += (
            self.words("cell", device_id, cell=str(cell), volts=number(hass, volts[cell]))
            for cell in data["cells"][:3]
            if volts.get(cell) is not None
        )
        shown = [
            f"{number(hass, readings[key])} {unit}"
            for key, unit in _READINGS.items()
            if readings.get(key) is not None
        ]
        if shown:
            sentences.append(self.words("readings", device_id, readings=", ".join(shown)))
        return " ".join(sentences)


class AlarmRaised(AlarmCleared):
    """An alarm has begun or, with `include_active`, stood already when its pack was first seen."""

    options_schema = {**_SEVERITIES, vol.Optional("include_active", default=False): cv.boolean}
    is_raised: ClassVar = True

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        self._seen_packs: set[str] = set()
        # The alarms of a pack's first reading that have fired by themselves.
        self._told: set[tuple[str, str]] = set()
        stops = super().listen()
        if self.options["include_active"]:
            stops.append(async_dispatcher_connect(self.hass, PACK_READ, self._pack_read))
        return stops

    @callback
    @override
    def _alarm_changed(self, view: View, change: AlarmChange) -> None:
        self._told.add((view.device_id, change.key))
        super()._alarm_changed(view, change)

    @callback
    def _pack_read(self, view: View, pack: Pack) -> None:
        if view.device_id in self._seen_packs or not (reading := pack.reading):
            return
        self._seen_packs.add(view.device_id)
        for key, cells in pack.identity.records.alarms.items():
            if reading.alarms.get(key) and (view.device_id, key) not in self._told:
                self._alarm_changed(view, describe_alarm(key, cells, reading, pack.chemistry))


class AdviceFound(BmsTrigger):
    """A check has a new finding, or names a further cell."""

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        # For each pack, the seconds since each kind of finding was last seen with each cell.
        self._gone_for: dict[str, dict[tuple[object, ...], float]] = {}
        self._read_at: dict[str, float] = {}
        return [async_dispatcher_connect(self.hass, PACK_READ, self._pack_read)]

    @callback
    def _pack_read(self, view: View, pack: Pack) -> None:
        device_id, advice = view.device_id, view.details.get("advice", {})
        # Only the time in which the pack answers counts.
        last, self._read_at[device_id] = self._read_at.get(device_id, 0), pack.read_at
        elapsed = min(pack.read_at - last, FORGOTTEN_AFTER / 10)
        gone_for = {
            mark: seconds + elapsed
            for mark, seconds in self._gone_for.get(device_id, {}).items()
            if seconds < FORGOTTEN_AFTER
        }
        self._gone_for[device_id] = gone_for
        for finding, text in zip(
            advice.get("findings", ()), advice.get("messages", ()), strict=True
        ):
            marks = [
                (finding["key"], finding.get("cause"), cell) for cell in (0, *finding["cells"])
            ]
            is_news = any(mark not in gone_for for mark in marks)
            gone_for |= dict.fromkeys(marks, 0.0)
            if is_news and self.target.has_pack(device_id):
                is_urgent = finding["key"] == Advice.PROTECTION_FAILED
                title = self.words("urgent_title" if is_urgent else "advice_title", device_id)
                named = self.words("advice", device_id, advice=text)
                self.fire(device_id, title, named, **finding, urgent=is_urgent)


class IncidentRecorded(BmsTrigger):
    """An incident was recorded, or an unclean stop may have swallowed its notification."""

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        return [async_dispatcher_connect(self.hass, INCIDENT_RECORDED, self._recorded)]

    @callback
    def _recorded(self, device_ids: list[str], incident: dict[str, Any]) -> None:
        if any(map(self.target.has_pack, device_ids)):
            # Every trigger has an `id` of its own.
            data = {key: value for key, value in incident.items() if key not in ("id", "message")}
            title = self.words("incident_title", device_ids[0])
            self.fire(device_ids[0], title, incident["message"], **data)
