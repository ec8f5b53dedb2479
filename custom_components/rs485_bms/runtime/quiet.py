"""Hiding the single alarms of packs that were set up before those were hidden by default."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ..bms.model.reading import is_alarm


def _is_customised(entity: er.RegistryEntry) -> bool:
    has_aliases = any(isinstance(alias, str) for alias in entity.aliases)
    return bool(entity.name or entity.icon or entity.area_id or entity.labels or has_aliases)


@callback
def hide_alarms(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Hide each alarm that the owner has not touched. It keeps its state and its history."""
    registry = er.async_get(hass)
    for entity in er.async_entries_for_config_entry(registry, entry.entry_id):
        is_ours_to_hide = not (entity.hidden or _is_customised(entity))
        if (
            entity.domain == Platform.BINARY_SENSOR
            and is_alarm(entity.unique_id)
            and is_ours_to_hide
        ):
            registry.async_update_entity(
                entity.entity_id, hidden_by=er.RegistryEntryHider.INTEGRATION
            )
