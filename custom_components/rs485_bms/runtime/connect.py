"""Opening a bus's port at set-up, and trying again while it is gone."""

from dataclasses import dataclass
from datetime import datetime

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_DEVICE
from homeassistant.core import CALLBACK_TYPE, HassJob, HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady
from homeassistant.helpers.event import async_call_later
from homeassistant.util.hass_dict import HassKey

from ..bms.line.errors import LinkError
from ..bms.line.link import Link
from ..const import CONF_BAUDRATE, DOMAIN
from .issues import report_port

# Home Assistant's own retries grow to minutes apart, too slow for a replugged adapter.
RETRY = 15


@dataclass(slots=True)
class _Failure:
    since: float
    cancel_retry: CALLBACK_TYPE


_FAILURES: HassKey[dict[str, _Failure]] = HassKey(f"{DOMAIN}_failures")


@callback
def forget_failures(hass: HomeAssistant, entry: ConfigEntry) -> float | None:
    """Stop retrying, and return since when the port has been failing."""
    if failure := hass.data.get(_FAILURES, {}).pop(entry.entry_id, None):
        failure.cancel_retry()
        return failure.since
    return None


async def async_connect(hass: HomeAssistant, entry: ConfigEntry) -> Link:
    """Return the entry's link, open."""
    since = forget_failures(hass, entry) or hass.loop.time()
    link = Link(entry.data[CONF_DEVICE], entry.data[CONF_BAUDRATE])

    @callback
    def retry(_: datetime) -> None:
        if entry.state is ConfigEntryState.SETUP_RETRY:
            hass.config_entries.async_schedule_reload(entry.entry_id)
        else:
            forget_failures(hass, entry)

    try:
        await link.open()
    except LinkError as err:
        cancel = async_call_later(hass, RETRY, HassJob(retry, cancel_on_shutdown=True))
        hass.data.setdefault(_FAILURES, {})[entry.entry_id] = _Failure(since, cancel)
        report_port(hass, entry, err.fault, since)
        raise ConfigEntryNotReady(translation_domain=DOMAIN, translation_key=err.fault) from err
    report_port(hass, entry, None, since)
    return link
