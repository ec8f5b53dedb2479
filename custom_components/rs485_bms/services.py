"""The actions."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from operator import itemgetter
from typing import Any

import voluptuous as vol

from homeassistant.const import ATTR_DEVICE_ID
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.service import (
    async_get_device_and_config_entry,
    async_register_admin_service,
)
from homeassistant.util import dt as dt_util

from .automations.targets import Target
from .bms.derived.incidents.incident import Incident
from .bms.identity.record import BackupKind
from .bms.model.errors import RejectedError
from .bms.protocols import PROTOCOLS
from .bms.settings.backups import find_backup
from .const import DOMAIN
from .runtime.incident_words import samples_of
from .runtime.pack_controls import BUTTON_COMMANDS
from .runtime.pack_device import PackDevice
from .runtime.pack_report import make_report
from .runtime.running import find_pack, running_packs

type _Data = Mapping[str, Any]

COMMANDS = [
    name
    for protocol in PROTOCOLS.values()
    for name in protocol.commands
    if name not in BUTTON_COMMANDS
]
LABELS = list({name: None for protocol in PROTOCOLS.values() for name in protocol.labels})

_TEXT = vol.All(cv.string, vol.Length(max=255))


def _with_left_out(response: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    return {**response, "left_out": keys} if keys else response


async def _get_log(pack: PackDevice, data: _Data) -> dict[str, Any]:
    records, complete = await pack.log.async_read()
    return {"records": records, "complete": complete}


async def _with_samples(pack: PackDevice, incidents: list[Incident]) -> list[dict[str, Any]]:
    samples = await pack.hass.async_add_executor_job(lambda: [*map(samples_of, incidents)])
    pairs = zip(incidents, samples, strict=True)
    return [pack.incidents.describe(each) | {"samples": its} for each, its in pairs]


async def _get_incidents(pack: PackDevice, data: _Data) -> dict[str, Any]:
    response = {"incidents": await _with_samples(pack, pack.incidents.own)}
    if others := pack.incidents.of_other_packs:
        response["of_other_packs"] = await _with_samples(pack, others)
    return response


async def _get_incidents_of_battery(hass: HomeAssistant, device_id: str) -> dict[str, Any]:
    """Return those of all packs of a bus or a combined battery, and a silent bus's only once."""
    target, found = Target(hass, {ATTR_DEVICE_ID: device_id}), dict[str, Any]()
    for pack in [each for each in running_packs(hass) if target.has_pack(each.device_id)]:
        found = {each["id"]: each for each in await _with_samples(pack, pack.incidents.own)} | found
    return {"incidents": sorted(found.values(), key=itemgetter("time"), reverse=True)}


async def _get_report(pack: PackDevice, data: _Data) -> dict[str, Any]:
    return make_report(pack.hass, pack)


async def _backup_settings(pack: PackDevice, data: _Data) -> dict[str, Any]:
    backup, left_out = await pack.controls.editor.backup()
    return _with_left_out(backup.describe(), left_out)


async def _list_backups(pack: PackDevice, data: _Data) -> dict[str, Any]:
    return {"backups": pack.controls.editor.list_backups()}


def _read_time(typed: str | None) -> datetime | None:
    if typed is None:
        return None
    try:
        time = datetime.fromisoformat(typed.strip())
    except ValueError as err:
        raise RejectedError("bad_time", text=typed) from err
    return time if time.tzinfo else time.replace(tzinfo=dt_util.get_default_time_zone())


async def _restore_settings(pack: PackDevice, data: _Data) -> dict[str, Any]:
    if "settings" not in data:
        records = pack.pack.identity.records
        given: Any = find_backup(records, data.get("backup"), _read_time(data.get("created")))
    elif data.keys() & {"backup", "created"} or not isinstance(given := data["settings"], Mapping):
        raise RejectedError("no_settings_given")
    changes, left_out = await pack.controls.editor.restore(given, dry_run=data["dry_run"])
    return _with_left_out({"changes": [change._asdict() for change in changes]}, left_out)


async def _set_address(pack: PackDevice, data: _Data) -> None:
    await pack.controls.async_set_address(data["address"])


async def _set_identity(pack: PackDevice, data: _Data) -> None:
    await pack.controls.commands.set_identity({name: data[name] for name in LABELS if name in data})


async def _send_command(pack: PackDevice, data: _Data) -> None:
    await pack.controls.commands.send(data["command"], data.get("value"))


async def _read_registers(pack: PackDevice, data: _Data) -> dict[str, Any]:
    registers = await pack.controls.commands.read_registers(data["start"], data["count"])
    return {"registers": {str(address): word for address, word in registers.items()}}


@dataclass(frozen=True, slots=True)
class Action:
    """An action on one pack."""

    run: Callable[[PackDevice, _Data], Awaitable[dict[str, Any] | None]]
    fields: Mapping[vol.Marker, object] = field(default_factory=dict)
    response: SupportsResponse = SupportsResponse.NONE
    for_admins: bool = True
    # Takes the device of a bus or of a combined battery, if the action does.
    run_on_battery: Callable[[HomeAssistant, str], Awaitable[dict[str, Any]]] | None = None


ACTIONS = {
    "get_log": Action(_get_log, response=SupportsResponse.ONLY, for_admins=False),
    "get_incidents": Action(
        _get_incidents,
        response=SupportsResponse.ONLY,
        for_admins=False,
        run_on_battery=_get_incidents_of_battery,
    ),
    "get_report": Action(_get_report, response=SupportsResponse.ONLY, for_admins=False),
    "backup_settings": Action(
        _backup_settings, response=SupportsResponse.OPTIONAL, for_admins=False
    ),
    "list_backups": Action(_list_backups, response=SupportsResponse.ONLY, for_admins=False),
    "restore_settings": Action(
        _restore_settings,
        {
            vol.Optional("settings"): object,
            vol.Optional("backup"): vol.Coerce(BackupKind),
            vol.Optional("created"): _TEXT,
            vol.Optional("dry_run", default=False): cv.boolean,
        },
        SupportsResponse.OPTIONAL,
    ),
    "set_address": Action(_set_address, {vol.Required("address"): _TEXT}),
    "set_identity": Action(_set_identity, {vol.Optional(name): _TEXT for name in LABELS}),
    "send_command": Action(
        _send_command, {vol.Required("command"): vol.In(COMMANDS), vol.Optional("value"): _TEXT}
    ),
    "read_registers": Action(
        _read_registers,
        {vol.Required("start"): _TEXT, vol.Required("count"): _TEXT},
        SupportsResponse.ONLY,
    ),
}


async def _async_handle(action: Action, call: ServiceCall) -> ServiceResponse:
    device_ids = call.data[ATTR_DEVICE_ID]
    if len(device_ids) == 1:
        device, _ = async_get_device_and_config_entry(call.hass, DOMAIN, device_ids[0])
        if pack := find_pack(call.hass, device.id):
            with pack.controls.acting(call.context):
                return await action.run(pack, call.data)
        if action.run_on_battery:
            return await action.run_on_battery(call.hass, device.id)
    raise ServiceValidationError(translation_domain=DOMAIN, translation_key="not_one_pack")


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    """Register the actions."""
    for name, action in ACTIONS.items():
        register = (
            partial(async_register_admin_service, hass)
            if action.for_admins
            else hass.services.async_register
        )
        # A device that is given as a target arrives in a list.
        device = {vol.Required(ATTR_DEVICE_ID): vol.All(cv.ensure_list, [cv.string])}
        register(
            DOMAIN,
            name,
            partial(_async_handle, action),
            schema=vol.Schema({**device, **action.fields}),
            supports_response=action.response,
        )
