"""The buttons of a pack."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import override

from homeassistant.components.button import ButtonEntity, ButtonEntityDescription
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .coordinator import BmsConfigEntry
from .entity import BmsEntity, add_as_they_appear
from .runtime.pack_controls import BUTTON_COMMANDS
from .runtime.pack_device import PackDevice

PARALLEL_UPDATES = 0


@dataclass(frozen=True, kw_only=True)
class BmsButtonDescription(ButtonEntityDescription):
    """A button, and what it does."""

    press: Callable[[PackDevice], Awaitable[None]]


def _command(key: str) -> BmsButtonDescription:
    return BmsButtonDescription(
        key=key,
        entity_category=EntityCategory.CONFIG,
        # None of these can be undone from here.
        entity_registry_enabled_default=False,
        press=lambda device: device.controls.commands.send(key),
    )


BUTTONS = {
    description.key: description
    for description in (
        BmsButtonDescription(
            key="fetch_log",
            entity_category=EntityCategory.DIAGNOSTIC,
            press=lambda device: device.log.async_start(),
        ),
        BmsButtonDescription(
            key="sync_clock",
            entity_category=EntityCategory.CONFIG,
            press=lambda device: device.controls.commands.sync_clock(),
        ),
        *map(_command, BUTTON_COMMANDS),
    )
}


async def async_setup_entry(
    hass: HomeAssistant, entry: BmsConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the buttons that each pack's protocol has."""
    for device in entry.runtime_data.packs:
        add_as_they_appear(device.view, async_add_entities, partial(_make, device))


def _make(device: PackDevice, key: str) -> BmsButton | None:
    description = BUTTONS.get(key)
    return BmsButton(device, description) if description else None


class BmsButton(BmsEntity, ButtonEntity):
    """A command."""

    entity_description: BmsButtonDescription

    def __init__(self, device: PackDevice, description: BmsButtonDescription) -> None:
        """Bind the button to its pack."""
        super().__init__(device.view, description.key, description)
        self._device = device

    @override
    async def async_press(self) -> None:
        with self._device.controls.acting(self._caller):
            await self.entity_description.press(self._device)
