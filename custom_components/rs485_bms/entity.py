"""What all entities share: ids, device, availability, and appearing with their value."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, override

from homeassistant.const import EntityCategory
from homeassistant.core import Context, callback
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity import Entity, EntityDescription
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .bms.model.reading import family_of
from .const import DOMAIN
from .runtime.view import View

# All that a pack shows on the page of its area, and offers to voice assistants.
PRIMARY = (
    *("voltage", "current", "power", "soc", "usable_soc", "stored_energy"),
    *("energy_charged", "energy_discharged", "time_to_empty", "time_to_full"),
    *("cell_temperature_max", "charging", "problem", "warning", "advice", "alarm"),
)


@callback
def add_as_they_appear(
    view: View, add_entities: AddConfigEntryEntitiesCallback, make: Callable[[str], Entity | None]
) -> None:
    """Add an entity for each key of the view that `make` knows, now or later."""

    @callback
    def add(keys: Collection[str]) -> None:
        if entities := [entity for key in keys if (entity := make(key))]:
            add_entities(entities, config_subentry_id=view.subentry_id)

    view.watch_keys(add)


class BmsEntity(Entity):
    """Shows one key of a view."""

    _attr_has_entity_name = True
    _attr_should_poll = False
    # Who has called the entity's latest action.
    _caller: Context | None = None

    def __init__(self, view: View, key: str, description: EntityDescription) -> None:
        """Name the entity after its key."""
        self.entity_description = description
        self._view = view
        self._key = key
        self._attr_unique_id = f"{view.owner_id}-{key}"
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, view.owner_id)})
        if view.subentry_id and key not in PRIMARY and not description.entity_category:
            self._attr_entity_category = EntityCategory.DIAGNOSTIC
        self._attr_translation_key, number = family_of(key)
        if number:
            self._attr_translation_placeholders = {"number": number}

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self.async_on_remove(self._view.listen(self._key, self.async_write_ha_state))

    @callback
    @override
    def async_set_context(self, context: Context) -> None:
        super().async_set_context(context)
        self._caller = context

    @property
    @override
    def available(self) -> bool:
        return self._key in self._view.values

    @property
    @override
    def extra_state_attributes(self) -> Mapping[str, Any] | None:
        return self._view.details.get(self._key)

    async def async_update(self) -> None:
        """Read now, for the action that updates an entity."""
        await self._view.async_refresh(self._key)
