"""Sensors of the packs, the bank and the link."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any, override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import (
    EntityCategory,
    UnitOfElectricCurrent,
    UnitOfElectricPotential,
    UnitOfEnergy,
    UnitOfPower,
    UnitOfRatio,
    UnitOfTemperature,
    UnitOfTime,
)
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.typing import StateType

from .bms.model.reading import family_of
from .bms.protocols import PROTOCOLS
from .entity import BmsEntity, add_as_they_appear
from .runtime.pack_log import STATUSES
from .runtime.running import RunningEntry
from .runtime.view import View

PARALLEL_UPDATES = 0


def _like(keys: str, *traits: dict[str, Any]) -> Iterator[SensorEntityDescription]:
    fields = {name: value for trait in traits for name, value in trait.items()}
    return (SensorEntityDescription(key=key, **fields) for key in keys.split())


def _unit(unit: str, digits: int, device_class: SensorDeviceClass | None = None) -> dict[str, Any]:
    return {
        "native_unit_of_measurement": unit,
        "suggested_display_precision": digits,
        "device_class": device_class,
        "state_class": SensorStateClass.MEASUREMENT,
    }


_VOLTS = partial(_unit, UnitOfElectricPotential.VOLT, device_class=SensorDeviceClass.VOLTAGE)
_AMPERES = partial(_unit, UnitOfElectricCurrent.AMPERE, device_class=SensorDeviceClass.CURRENT)
_KWH = partial(_unit, UnitOfEnergy.KILO_WATT_HOUR, 2)
_CELSIUS = _unit(UnitOfTemperature.CELSIUS, 1, SensorDeviceClass.TEMPERATURE)
_PERCENT = _unit(UnitOfRatio.PERCENTAGE, 0)
_AMPERE_HOURS = _unit("Ah", 1)

_DIAGNOSTIC = {"entity_category": EntityCategory.DIAGNOSTIC}
_OFF = {**_DIAGNOSTIC, "entity_registry_enabled_default": False}
_RISING = {"state_class": SensorStateClass.TOTAL_INCREASING}
# Long-term statistics of these would only fill the database.
_NO_STATISTICS = {"state_class": None}

SENSORS = {
    description.key: description
    for group in (
        _like("voltage", _VOLTS(2)),
        _like("current", _AMPERES(2)),
        _like("balance_current", _AMPERES(2), _DIAGNOSTIC, _NO_STATISTICS),
        _like("power", _unit(UnitOfPower.WATT, 0, SensorDeviceClass.POWER)),
        _like("soc", _PERCENT, {"device_class": SensorDeviceClass.BATTERY}),
        _like("soh", _PERCENT, _DIAGNOSTIC),
        _like("remaining_capacity", _AMPERE_HOURS),
        _like("full_capacity", _AMPERE_HOURS, _DIAGNOSTIC),
        _like("design_capacity", _AMPERE_HOURS, _DIAGNOSTIC, _NO_STATISTICS),
        _like("cycles", _RISING, _DIAGNOSTIC),
        _like("cell_voltage cell_voltage_min cell_voltage_max cell_voltage_delta", _VOLTS(3)),
        _like("cell_temperature cell_temperature_min cell_temperature_max", _CELSIUS),
        _like("mosfet_temperature board_temperature", _CELSIUS),
        _like("ambient_temperature heater_temperature", _CELSIUS),
        _like("charge_voltage_limit discharge_voltage_limit", _VOLTS(1), _DIAGNOSTIC),
        _like("charge_current_limit discharge_current_limit", _AMPERES(1), _DIAGNOSTIC),
        _like("lifetime_discharged_capacity", _AMPERE_HOURS, _RISING, _DIAGNOSTIC),
        _like("lifetime_discharged_energy", _KWH(SensorDeviceClass.ENERGY), _RISING, _DIAGNOSTIC),
        _like("energy_charged energy_discharged", _KWH(SensorDeviceClass.ENERGY), _RISING),
        _like("stored_energy energy_capacity", _KWH(SensorDeviceClass.ENERGY_STORAGE)),
        # The class "battery" is left to the state of charge, or each pack would be listed twice.
        _like("usable_soc", _PERCENT, _NO_STATISTICS),
        _like("usable_energy", _KWH(SensorDeviceClass.ENERGY_STORAGE), _NO_STATISTICS),
        _like(
            "recommended_charge_current recommended_discharge_current", _AMPERES(1), _NO_STATISTICS
        ),
        _like("recommended_charge_voltage", _VOLTS(1), _NO_STATISTICS),
        _like(
            "time_to_empty time_to_full reported_time_to_empty",
            _unit(UnitOfTime.MINUTES, 0, SensorDeviceClass.DURATION),
            _NO_STATISTICS,
        ),
        _like("cell_resistance", _unit("mΩ", 2), _DIAGNOSTIC),
        _like("current_share", _PERCENT, _DIAGNOSTIC),
        _like("measured_capacity", _AMPERE_HOURS, _DIAGNOSTIC),
        _like("last_full_charge last_incident", {"device_class": SensorDeviceClass.TIMESTAMP}),
        _like("packs_online", {"state_class": SensorStateClass.MEASUREMENT}),
        _like(
            "clock_drift",
            _unit(UnitOfTime.SECONDS, 0, SensorDeviceClass.DURATION),
            _DIAGNOSTIC,
            _NO_STATISTICS,
        ),
        _like(
            "log_status", {"device_class": SensorDeviceClass.ENUM, "options": STATUSES}, _DIAGNOSTIC
        ),
        _like("log_progress bms_serial pack_serial unique_id", _DIAGNOSTIC),
        _like("main_line_version protocol_version protocol_type", _DIAGNOSTIC),
        _like("link_quality", _PERCENT, _DIAGNOSTIC),
        _like("poll_duration", _unit(UnitOfTime.SECONDS, 2, SensorDeviceClass.DURATION), _OFF),
        _like("requests replies refusals timeouts late_replies discarded_bytes", _RISING, _OFF),
    )
    for description in group
}

_BY_UNIT = {
    "V": _VOLTS(3),
    "A": _AMPERES(1),
    "°C": _CELSIUS,
    "%": _PERCENT,
    **{unit: _unit(unit, 0, SensorDeviceClass.DURATION) for unit in ("s", "μs")},
}
# The settings of the protocols in which nothing can be written.
THRESHOLDS = {
    key: description
    for protocol in PROTOCOLS.values()
    if protocol.only_reads
    for key, setting in protocol.settings.items()
    for description in _like(key, _BY_UNIT[setting.unit], _DIAGNOSTIC, _NO_STATISTICS)
}


async def async_setup_entry(
    hass: HomeAssistant, entry: RunningEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors of the bus and of each pack."""
    for view in entry.runtime_data.views:
        add_as_they_appear(view, async_add_entities, partial(_make, view))
    for device in entry.runtime_data.packs:
        if device.pack.protocol.only_reads:
            add_as_they_appear(device.view, async_add_entities, partial(_threshold, device.view))


def _make(view: View, key: str) -> BmsSensor | None:
    description = SENSORS.get(family_of(key)[0])
    return BmsSensor(view, key, description) if description else None


def _threshold(view: View, key: str) -> BmsSensor | None:
    return BmsSensor(view, key, THRESHOLDS[key]) if key in THRESHOLDS else None


class BmsSensor(BmsEntity, SensorEntity):
    """A value."""

    def __init__(self, view: View, key: str, description: SensorEntityDescription) -> None:
        """Show no more decimals of a cell than the pack measures."""
        super().__init__(view, key, description)
        resolution = view.details.get("cell_voltage_delta", {}).get("resolution", 0)
        if key.startswith("cell_voltage") and resolution >= 0.1:
            self._attr_suggested_display_precision = 1

    @property
    @override
    def native_value(self) -> StateType | datetime:
        return self._view.values.get(self._key)
