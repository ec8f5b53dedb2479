"""The switches of a pack's MOSFETs."""

from functools import partial
from typing import Any, override

from homeassistant.components.switch import SwitchEntity, SwitchEntityDescription
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .coordinator import BmsConfigEntry
from .entity import BmsEntity, add_as_they_appear
from .runtime.pack_device import PackDevice

PARALLEL_UPDATES = 0

SWITCHES = {
    key: SwitchEntityDescription(
        key=key,
        entity_category=EntityCategory.CONFIG,
        # Switching discharge off can cut Home Assistant's own power.
        entity_registry_enabled_default=False,
    )
    for key in ("charge_enabled", "discharge_enabled")
}


async def async_setup_entry(
    hass: HomeAssistant, entry: BmsConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the switches of the packs that have them."""
    for device in entry.runtime_data.packs:
        add_as_they_appear(device.view, async_add_entities, partial(_make, device))


def _make(device: PackDevice, key: str) -> BmsSwitch | None:
    return BmsSwitch(device, SWITCHES[key]) if key in SWITCHES else None


class BmsSwitch(BmsEntity, SwitchEntity):
    """A MOSFET that can be forced off. It only ever shows what the pack was read to do."""

    def __init__(self, device: PackDevice, description: SwitchEntityDescription) -> None:
        """Bind the switch to its pack."""
        super().__init__(device.view, description.key, description)
        self._controls = device.controls

    @property
    @override
    def is_on(self) -> bool | None:
        return self._view.values.get(self._key)

    async def _async_switch(self, *, on: bool) -> None:
        with self._controls.acting(self._caller):
            await self._controls.commands.switch(self._key, on=on)

    @override
    async def async_turn_on(self, **kwargs: Any) -> None:
        await self._async_switch(on=True)

    @override
    async def async_turn_off(self, **kwargs: Any) -> None:
        await self._async_switch(on=False)
