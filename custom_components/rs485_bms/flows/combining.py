"""Offering to combine buses into one battery, and the form that does it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import voluptuous as vol

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    SOURCE_INTEGRATION_DISCOVERY,
    ConfigEntry,
    ConfigEntryChange,
)
from homeassistant.const import CONF_NAME
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import discovery_flow
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.selector import (
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
    TextSelector,
)

from ..bms.model.errors import RejectedError
from ..const import CONF_BUSES, DOMAIN
from ..runtime.devices import shown_name
from ..runtime.entry_data import bus_entries, combined_entries
from .forms import Fields


def free_buses(hass: HomeAssistant, own: ConfigEntry | None = None) -> list[ConfigEntry]:
    """Return the buses that belong to no combined battery, or to this one."""
    taken = {bus for e in combined_entries(hass) if e is not own for bus in e.data[CONF_BUSES]}
    return [bus for bus in bus_entries(hass) if bus.entry_id not in taken]


def offer_id(hass: HomeAssistant) -> str | None:
    """Return the id of what there is to combine. After "Ignore", a further bus asks again."""
    buses = sorted(bus.entry_id for bus in free_buses(hass))
    return f"combine-{'-'.join(buses)}" if len(buses) > 1 else None


@callback
def _review_offer(hass: HomeAssistant) -> None:
    wanted, flows = offer_id(hass), hass.config_entries.flow
    context = {"source": SOURCE_INTEGRATION_DISCOVERY}
    offers = flows.async_progress_by_handler(DOMAIN, match_context=context)
    # An offer that is being accepted has given its id up.
    ids = {offer["flow_id"]: offer["context"].get("unique_id") for offer in offers}
    for flow_id, offered in ids.items():
        if offered not in (None, wanted):
            flows.async_abort(flow_id)
    if wanted and wanted not in ids.values():
        discovery_flow.async_create_flow(hass, DOMAIN, {"source": SOURCE_INTEGRATION_DISCOVERY}, {})


@callback
def _entry_changed(hass: HomeAssistant, _: ConfigEntryChange, entry: ConfigEntry) -> None:
    if entry.domain == DOMAIN and not hass.is_stopping:
        _review_offer(hass)


@callback
def keep_offering(hass: HomeAssistant) -> None:
    """Offer to combine buses whenever two or more belong to no combined battery."""
    async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, partial(_entry_changed, hass))


def combine_fields(hass: HomeAssistant, own: ConfigEntry | None) -> Fields:
    """Return the form. No bus is preselected: a van's battery is no part of the house's."""
    options = [
        SelectOptionDict(value=bus.entry_id, label=shown_name(hass, bus))
        for bus in free_buses(hass, own)
    ]
    config = SelectSelectorConfig(options=options, multiple=True, mode=SelectSelectorMode.LIST)
    return {
        vol.Optional(CONF_NAME): TextSelector(),
        vol.Optional(CONF_BUSES): SelectSelector(config),
    }


def read_buses(hass: HomeAssistant, typed: Mapping[str, Any], own: ConfigEntry | None) -> list[str]:
    """Return the buses that are ticked. A battery that exists may shrink to one."""
    buses = list(dict.fromkeys(typed.get(CONF_BUSES, ())))
    if set(buses) - {bus.entry_id for bus in free_buses(hass, own)}:
        raise RejectedError("bus_taken")
    if len(buses) < (1 if own else 2):
        raise RejectedError("no_bus_ticked" if own else "too_few_buses")
    return buses
