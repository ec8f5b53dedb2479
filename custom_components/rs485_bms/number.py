"""The settings of a pack."""

from functools import cache, partial
from typing import override

from homeassistant.components.number import (
    NumberDeviceClass,
    NumberEntity,
    NumberEntityDescription,
    NumberMode,
)
from homeassistant.const import EntityCategory, UnitOfTemperature
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.util.unit_conversion import TemperatureConverter

from .bms.protocols.setting import Setting
from .coordinator import BmsConfigEntry
from .entity import BmsEntity, add_as_they_appear
from .runtime.pack_device import PackDevice

# Writes take turns on each pack's channel, and need not wait for other packs.
PARALLEL_UPDATES = 0

_DEVICE_CLASSES = {
    "V": NumberDeviceClass.VOLTAGE,
    "A": NumberDeviceClass.CURRENT,
    "°C": NumberDeviceClass.TEMPERATURE,
    "μs": NumberDeviceClass.DURATION,
    "s": NumberDeviceClass.DURATION,
    "min": NumberDeviceClass.DURATION,
}


@cache
def _describe(setting: Setting) -> NumberEntityDescription:
    return NumberEntityDescription(
        key=setting.key,
        device_class=_DEVICE_CLASSES.get(setting.unit),
        entity_category=EntityCategory.CONFIG,
        # A slider is too easily moved by accident.
        mode=NumberMode.BOX,
        native_step=setting.step,
        native_unit_of_measurement=setting.unit,
    )


async def async_setup_entry(
    hass: HomeAssistant, entry: BmsConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add each pack's settings once they have been read."""
    for device in entry.runtime_data.packs:
        add_as_they_appear(device.view, async_add_entities, partial(_make, device))


def _make(device: PackDevice, key: str) -> BmsNumber | None:
    protocol = device.pack.protocol
    setting = None if protocol.only_reads else protocol.settings.get(key)
    return BmsNumber(device, setting) if setting else None


class BmsNumber(BmsEntity, NumberEntity):
    """A setting. It only ever shows what the pack was read to hold."""

    def __init__(self, device: PackDevice, setting: Setting) -> None:
        """Bind the setting to its pack."""
        super().__init__(device.view, setting.key, _describe(setting))
        self._controls = device.controls
        self._range = self._view.details.get(self._key, {"min": 0, "max": 0})

    def _bound(self, end: str) -> float:
        # The range outlasts the value, so that a lost pack does not rewrite the registry.
        self._range = self._view.details.get(self._key, self._range)
        return float(self._range[end])

    @property
    @override
    def native_min_value(self) -> float:
        return self._bound("min")

    @property
    @override
    def native_max_value(self) -> float:
        return self._bound("max")

    @property
    @override
    def native_value(self) -> float | None:
        return self._view.values.get(self._key)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, bool] | None:
        enabled = self._view.details.get(self._key, {}).get("enabled", True)
        return None if enabled else {"protection_disabled": True}

    @override
    async def async_set_native_value(self, value: float) -> None:
        typed: float | str = value
        if (unit := self.unit_of_measurement) == UnitOfTemperature.FAHRENHEIT:
            # Only in the unit that it was shown in can a value be recognised as one of the steps.
            shown = TemperatureConverter.convert(value, UnitOfTemperature.CELSIUS, unit)
            typed = f"{shown:.6f} {unit}"
        with self._controls.acting(self._caller):
            await self._controls.editor.set(self._key, typed)
