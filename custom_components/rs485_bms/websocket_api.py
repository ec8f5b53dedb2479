"""What the card asks of the server. Every check is made here, not in the card."""

import base64
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
import re
from typing import Any

import voluptuous as vol

from homeassistant.components import websocket_api
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.const import ATTR_DEVICE_ID, UnitOfTemperature
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import Unauthorized

from .bms.control.editor import RestoreStoppedError
from .bms.model.errors import BmsError, RejectedError
from .bms.settings.backup_file import MAX_KILOBYTES, read_backup
from .bms.settings.backups import find_backup
from .bms.settings.compare import kind_of
from .bms.settings.typed import MAX_KEYS
from .bms.settings.write_policy import Change
from .const import DOMAIN
from .runtime.incident_words import samples_of
from .runtime.pack_controls import on_behalf_of
from .runtime.pack_device import PackDevice
from .runtime.pack_report import make_report
from .runtime.running import find_pack, running_packs
from .words import message

type _Data = Mapping[str, Any]

_CELSIUS = re.compile(r"(?:(-?[\d.]+) )?°C")
_KEY = vol.All(str, vol.Length(max=60))
_NUMBER = vol.Any(int, float)


@dataclass(frozen=True, slots=True)
class _Asker:
    """Who asks, and how they want to be answered."""

    hass: HomeAssistant
    language: str
    is_admin: bool

    @property
    def unit(self) -> str:
        return self.hass.config.units.temperature_unit

    def words(self, err: BmsError) -> str:
        if isinstance(err, RestoreStoppedError):
            err = err.cause
        details = err.details
        if self.unit == UnitOfTemperature.FAHRENHEIT:
            details = {name: _CELSIUS.sub(_fahrenheit, text) for name, text in details.items()}
        return message(self.hass, err.key, details, self.language)


def _fahrenheit(match: re.Match[str]) -> str:
    try:
        return f"{round(float(match[1]) * 1.8 + 32, 1):g} °F"
    except TypeError, ValueError:
        return "°F"


def _lock(pack: PackDevice, asker: _Asker) -> BmsError | None:
    """Return why the pack cannot be changed from here, if so."""
    try:
        pack.controls.writer.require_permission()
    except BmsError as err:
        return err
    return None if asker.is_admin else RejectedError("not_admin")


async def _settings(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    """Return the settings as they were last read."""
    protocol, lock = pack.pack.protocol, _lock(pack, asker)
    details, why_none = pack.view.details, None
    try:
        pack.pack.require_feature(protocol.settings or None)
    except BmsError as err:
        without = RejectedError("without_settings", protocol=protocol.name)
        why_none = asker.words(without if err.key == "not_supported" else err)
    return {
        "locked": lock and asker.words(lock),
        "can_back_up": asker.is_admin and not (lock and lock.key in ("listen_only", "only_reads")),
        "why_none": why_none,
        "kind": str(hash(kind_of(pack.pack))),
        # Unlike its kind, this is known of a pack that does not answer.
        "map": protocol.settings_map,
        "settings": {
            key: {
                # A protocol that only reads has no ranges.
                **details.get(key, {"enabled": True}),
                "value": pack.view.values[key],
                "subject": setting.subject.value,
                "stage": setting.stage.value,
                "safe": setting.safe.name.lower(),
                "unit": setting.unit,
                "step": setting.step,
                "read_only": key in protocol.read_only,
                "is_vague": key in protocol.vague_settings,
            }
            for key, setting in protocol.settings.items()
            if key in pack.view.values
        },
    }


async def _review(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    editor = pack.controls.editor
    review = await editor.review(data["draft"], asker.unit, leave_out=data.get("leave_out", False))
    return {
        **review._asdict(),
        "changes": [change._asdict() for change in review.changes],
        "refusals": {key: asker.words(err) for key, err in review.refusals.items()},
    }


async def _apply(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    """Write reviewed changes. However that ends, say what the pack was read to hold meanwhile."""
    editor, began = pack.controls.editor, asker.hass.loop.time()
    changes, unchanged = [Change(**each) for each in data["changes"]], data.get("unchanged", {})
    result = {}
    try:
        await editor.apply(changes, unchanged)
    except BmsError as err:
        result["error"] = asker.words(err)
    held, keys = editor.read_since(began), [*unchanged, *(change.key for change in changes)]
    return {**result, "held": {key: held.get(key) for key in keys}}


async def _held(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    """Say what the pack holds after an Apply that failed or got no answer, once that has ended."""
    try:
        return {"held": await pack.controls.editor.read_afresh()}
    except BmsError as err:
        return {"error": asker.words(err), "held": {}}


async def _backups(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    return {"backups": pack.controls.editor.list_backups()}


async def _back_up(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    backup, left_out = await pack.controls.editor.backup()
    return {**backup.describe(), "left_out": left_out}


async def _compare(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    backup = find_backup(pack.pack.identity.records, None, data["created"])
    return (await pack.controls.editor.compare(backup))._asdict()


async def _open_backup(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    backup = find_backup(pack.pack.identity.records, None, data["created"])
    return {"settings": pack.controls.editor.read(backup)}


async def _open_file(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    try:
        # Enough of it to see that it is too large.
        content = base64.b64decode(data["content"][: 2000 * MAX_KILOBYTES], validate=True)
    except ValueError as err:
        raise RejectedError("file_no_backup") from err
    return {"settings": pack.controls.editor.read(read_backup(content, pack.pack.identity.record))}


async def _incidents(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    return {"incidents": [pack.incidents.describe(e, asker.language) for e in pack.incidents.own]}


async def _samples(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    for incident in pack.incidents.own:
        if incident.id == data["incident"]:
            return {"samples": samples_of(incident)}
    raise BmsError("incident_gone")


async def _dismiss(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    # Each pack of a silent bus keeps that incident.
    for each in running_packs(asker.hass):
        each.incidents.dismiss(data["incident"])
    return {}


async def _report(pack: PackDevice, asker: _Asker, data: _Data) -> dict[str, Any]:
    return make_report(asker.hass, pack, asker.language)


@dataclass(frozen=True, slots=True)
class Command:
    """A command about one pack. What goes wrong is its result's `error`, in words."""

    run: Callable[[PackDevice, _Asker, _Data], Awaitable[dict[str, Any]]]
    fields: Mapping[str, object]
    optional_fields: Mapping[str, object] = field(default_factory=dict)
    for_admins: bool = True


_CHANGE = vol.Schema({"key": _KEY, "old": _NUMBER, "new": _NUMBER}, required=True)
_CREATED = vol.All(str, datetime.fromisoformat)
_LIMITED = vol.Length(max=MAX_KEYS)
COMMANDS = {
    "settings": Command(_settings, {}, for_admins=False),
    "incidents": Command(_incidents, {}, for_admins=False),
    "samples": Command(_samples, {"incident": _KEY}, for_admins=False),
    "dismiss": Command(_dismiss, {"incident": _KEY}, for_admins=False),
    "report": Command(_report, {}, for_admins=False),
    "backups": Command(_backups, {}, for_admins=False),
    "back_up": Command(_back_up, {}),
    "compare": Command(_compare, {"created": _CREATED}, for_admins=False),
    "open_backup": Command(_open_backup, {"created": _CREATED}),
    "open_file": Command(_open_file, {"content": str}),
    # A draft has text as it was typed, and a backup's numbers in their settings' own units.
    "review": Command(
        _review, {"draft": vol.All(_LIMITED, {_KEY: vol.Any(str, _NUMBER)})}, {"leave_out": bool}
    ),
    "apply": Command(
        _apply,
        {"changes": vol.All(_LIMITED, [_CHANGE])},
        {"unchanged": vol.All(_LIMITED, {_KEY: _NUMBER})},
    ),
    "held": Command(_held, {}),
}


def _find(hass: HomeAssistant, device_id: str) -> PackDevice:
    if pack := find_pack(hass, device_id):
        return pack
    raise BmsError("not_running")


async def _async_handle(
    hass: HomeAssistant, connection: ActiveConnection, msg: dict[str, Any]
) -> None:
    command = COMMANDS[msg["type"].removeprefix(f"{DOMAIN}/")]
    if command.for_admins and not connection.user.is_admin:
        raise Unauthorized
    asker = _Asker(hass, msg["language"], connection.user.is_admin)
    try:
        with on_behalf_of(connection.context(msg)):
            result = await command.run(_find(hass, msg[ATTR_DEVICE_ID]), asker, msg)
    except BmsError as err:
        result = {"error": asker.words(err)}
    connection.send_result(msg["id"], result)


@callback
def async_setup_commands(hass: HomeAssistant) -> None:
    """Register the commands."""
    for name, command in COMMANDS.items():
        schema: dict[Any, Any] = {
            vol.Required("type"): f"{DOMAIN}/{name}",
            vol.Required(ATTR_DEVICE_ID): str,
            vol.Optional("language", default="en"): str,
            **{vol.Required(key): check for key, check in command.fields.items()},
            **{vol.Optional(key): check for key, check in command.optional_fields.items()},
        }
        handler = websocket_api.async_response(_async_handle)
        websocket_api.async_register_command(hass, websocket_api.websocket_command(schema)(handler))
