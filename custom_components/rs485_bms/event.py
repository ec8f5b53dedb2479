"""The alarm event of a pack."""

from typing import override

from homeassistant.components.event import EventEntity, EventEntityDescription
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .bms.derived.alarms import AlarmChange
from .coordinator import BmsConfigEntry
from .entity import BmsEntity
from .runtime.pack_device import PackDevice
from .words import entity_name

PARALLEL_UPDATES = 0

ALARM = EventEntityDescription(key="alarm", event_types=["raised", "cleared"])


async def async_setup_entry(
    hass: HomeAssistant, entry: BmsConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add an event entity to each pack."""
    for device in entry.runtime_data.packs:
        async_add_entities([BmsAlarmEvent(device)], config_subentry_id=device.id)


class BmsAlarmEvent(BmsEntity, EventEntity):
    """Fires when an alarm is raised or cleared."""

    def __init__(self, device: PackDevice) -> None:
        """Bind the entity to its pack."""
        super().__init__(device.view, ALARM.key, ALARM)
        self._monitor = device.monitor

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self._monitor.on_alarm = self._fire

    @override
    async def async_will_remove_from_hass(self) -> None:
        self._monitor.on_alarm = None

    @callback
    def _fire(self, change: AlarmChange) -> None:
        self._trigger_event(
            "raised" if change.raised else "cleared",
            {
                "key": change.key,
                "name": entity_name(self.hass, change.key),
                "severity": change.severity.value,
                "cells": change.cells,
                "readings": change.readings,
                "at_full_charge": change.at_full_charge,
            },
        )
        self.async_write_ha_state()
