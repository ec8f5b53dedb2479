"""Which packs and batteries a trigger's or a condition's target means."""

from collections.abc import Mapping
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import device_registry as dr, entity_registry as er
from homeassistant.helpers.target import TargetSelection, async_extract_referenced_entity_ids

from ..const import CONF_BUSES, CONF_IN_BANK
from ..runtime.devices import find_device
from ..runtime.entry_data import bus_entries, combined_entries, protocol_of


def device_name(hass: HomeAssistant, device_id: str) -> str:
    """Return the name by which the owner knows a device."""
    device = dr.async_get(hass).async_get(device_id)
    return (device and (device.name_by_user or device.name)) or ""


def _device_id(hass: HomeAssistant, entry: ConfigEntry, pack_id: str | None = None) -> str | None:
    device = find_device(hass, entry, pack_id)
    return device.id if device else None


def _combined_with(hass: HomeAssistant, bus: ConfigEntry) -> str | None:
    """Return the device of the combined battery that a bus is part of."""
    entries = (e for e in combined_entries(hass) if bus.entry_id in e.data[CONF_BUSES])
    return next((_device_id(hass, each) for each in entries if not each.disabled_by), None)


class Target:
    """It is looked up each time, so that packs which are added or moved later count too."""

    def __init__(self, hass: HomeAssistant, config: Mapping[str, Any] | None) -> None:
        """Without any device, entity, area or label, it means all."""
        self._hass = hass
        self._selection = TargetSelection(dict(config or {}))

    def _picked(self) -> set[str]:
        selected = async_extract_referenced_entity_ids(
            self._hass, self._selection, primary_entities_only=False
        )
        registry = er.async_get(self._hass)
        entities = map(registry.async_get, selected.referenced | selected.indirectly_referenced)
        return selected.referenced_devices | {e.device_id for e in entities if e and e.device_id}

    def has_pack(self, device_id: str) -> bool:
        """Tell whether a pack is picked, or its bus, or the combined battery of that bus."""
        if not self._selection.has_any_target:
            return True
        hass, lineage = self._hass, set[str | None]([device_id])
        for bus in bus_entries(hass):
            if any(_device_id(hass, bus, pack_id) == device_id for pack_id in bus.subentries):
                lineage |= {_device_id(hass, bus), _combined_with(hass, bus)}
        return bool(lineage & self._picked())

    def batteries(self) -> set[str]:
        """Return the devices to judge. One that is part of another counts only if it is named."""
        hass, selection = self._hass, self._selection
        picked = self._picked() if selection.has_any_target else None
        found: set[str | None] = set()

        def counts(device_id: str | None, *, is_covered: bool) -> bool:
            is_picked = device_id is not None and (picked is None or device_id in picked)
            return is_picked and (not is_covered or device_id in selection.device_ids)

        for entry in combined_entries(hass):
            device_id = _device_id(hass, entry)
            if counts(device_id, is_covered=bool(entry.disabled_by)):
                found.add(device_id)
        for bus in bus_entries(hass):
            packs = {_device_id(hass, bus, key): each.data for key, each in bus.subentries.items()}
            bank = _device_id(hass, bus)
            is_covered = bool(bus.disabled_by) or _combined_with(hass, bus) in found - {None}
            if packs and counts(bank, is_covered=is_covered):
                # A bus with one pack has no bank.
                found.add(next(iter(packs)) if len(packs) == 1 else bank)
                is_covered = True
            # A summary stands for the same cells as the packs beside it.
            has_summary = any(protocol_of(bus, data).is_summary for data in packs.values())
            for device_id, data in packs.items():
                is_part = data[CONF_IN_BANK] or has_summary or bool(bus.disabled_by)
                if counts(device_id, is_covered=is_covered and is_part):
                    found.add(device_id)
        return {device_id for device_id in found if device_id}
