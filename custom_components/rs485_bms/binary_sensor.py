"""Flags and alarms."""

from functools import partial
from typing import override

from homeassistant.components.binary_sensor import (
    BinarySensorDeviceClass,
    BinarySensorEntity,
    BinarySensorEntityDescription,
)
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .bms.model.reading import is_alarm
from .entity import BmsEntity, add_as_they_appear
from .runtime.running import RunningEntry
from .runtime.view import View

PARALLEL_UPDATES = 0

_DIAGNOSTIC = EntityCategory.DIAGNOSTIC
_ALARM = BinarySensorEntityDescription(
    key="alarm",
    device_class=BinarySensorDeviceClass.PROBLEM,
    entity_category=_DIAGNOSTIC,
    # `problem` and `warning` sum them up. The Maintenance page would list every one.
    entity_registry_visible_default=False,
)
FLAGS = {
    key: BinarySensorEntityDescription(key=key, device_class=kind, entity_category=category)
    for key, kind, category in (
        ("problem", BinarySensorDeviceClass.PROBLEM, None),
        ("warning", BinarySensorDeviceClass.PROBLEM, None),
        ("advice", BinarySensorDeviceClass.PROBLEM, None),
        ("protection_disabled", BinarySensorDeviceClass.PROBLEM, None),
        ("charging", BinarySensorDeviceClass.BATTERY_CHARGING, None),
        ("discharging", None, None),
        ("fully_charged", None, None),
        ("balancing", None, None),
        ("heater", None, None),
        ("charge_mosfet", None, None),
        ("discharge_mosfet", None, None),
        ("charge_allowed", None, None),
        ("discharge_allowed", None, None),
        ("charge_requested", None, None),
        ("charge_requested_urgently", None, None),
        ("full_charge_requested", None, None),
        ("charge_limiter", None, _DIAGNOSTIC),
        ("using_battery_power", None, _DIAGNOSTIC),
        ("asleep", None, _DIAGNOSTIC),
        ("buzzer", None, _DIAGNOSTIC),
        ("bms_connected", BinarySensorDeviceClass.CONNECTIVITY, _DIAGNOSTIC),
    )
}


async def async_setup_entry(
    hass: HomeAssistant, entry: RunningEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the binary sensors of the bus and of each pack."""
    for view in entry.runtime_data.views:
        add_as_they_appear(view, async_add_entities, partial(_make, view))


def _make(view: View, key: str) -> BmsBinarySensor | None:
    description = _ALARM if is_alarm(key) else FLAGS.get(key)
    return BmsBinarySensor(view, key, description) if description else None


class BmsBinarySensor(BmsEntity, BinarySensorEntity):
    """A flag or an alarm."""

    @property
    @override
    def is_on(self) -> bool | None:
        return self._view.values.get(self._key)
