"""The alarm event of a pack."""

from typing import override

from homeassistant.components.event import EventEntity, EventEntityDescription
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .bms.derived.alarms import AlarmChange
from .coordinator import BmsConfigEntry
from .entity import BmsEntity
from .runtime.pack_device import PackDevice
from .runtime.signals import ALARM_CHANGED
from .runtime.view import View
from .words import alarm_data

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

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self.async_on_remove(async_dispatcher_connect(self.hass, ALARM_CHANGED, self._fire))

    @callback
    def _fire(self, view: View, change: AlarmChange) -> None:
        if view is not self._view:
            return
        self._trigger_event("raised" if change.raised else "cleared", alarm_data(self.hass, change))
        self.async_write_ha_state()
