"""The names of buses and packs. A new one gets a name that no other has."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL
from homeassistant.core import HomeAssistant
from homeassistant.helpers import device_registry as dr

from ..bms.protocols import PROTOCOLS
from ..const import DOMAIN

# Before its port's name, in the name that a bus has until its owner gives it one.
BUS_PREFIX = "Battery bus "


def plain_title(data: Mapping[str, Any]) -> str:
    """Return a pack's name where no other bus has it."""
    return f"{PROTOCOLS[data[CONF_PROTOCOL]].name} {data[CONF_ADDRESS]}"


def _taken(hass: HomeAssistant) -> set[str]:
    """Return the names of all buses and packs, and those that their owner gave their devices."""
    names, registry = set[str](), dr.async_get(hass)
    for entry in hass.config_entries.async_entries(DOMAIN):
        devices = dr.async_entries_for_config_entry(registry, entry.entry_id)
        names |= {entry.title, *(pack.title for pack in entry.subentries.values())}
        names |= {device.name_by_user for device in devices if device.name_by_user}
    return {name.casefold() for name in names}


def _numbered(name: str, taken: Collection[str]) -> str:
    names = (f"{name} ({number})" if number > 1 else name for number in count(1))
    return next(each for each in names if each.casefold() not in taken)


def free_title(hass: HomeAssistant, name: str) -> str:
    """Return a new bus's name. Two adapters can each have been ttyUSB0 when they were added."""
    return _numbered(name, _taken(hass))


def pack_titles(
    hass: HomeAssistant,
    bus_title: str,
    packs: Sequence[Mapping[str, Any]],
    beside: Collection[ConfigSubentry] = (),
) -> list[str]:
    """Return the names of a bus's new packs. Where one is taken, all of them name their bus."""
    taken, suffix = _taken(hass), f" ({bus_title.removeprefix(BUS_PREFIX)})"
    titles = [plain_title(data) for data in packs]
    is_taken = any(title.casefold() in taken for title in titles)
    if not (is_taken or any(pack.title.endswith(suffix) for pack in beside)):
        return titles
    return [_numbered(title + suffix, taken) for title in titles]


def changed_title(
    hass: HomeAssistant, entry: ConfigEntry, subentry: ConfigSubentry, data: Mapping[str, Any]
) -> str:
    """Return a pack's name once it has this data. A name of its owner's stays."""
    title, old, new = subentry.title, plain_title(subentry.data), plain_title(data)
    if old == new or not (title == old or title.startswith(f"{old} (")):
        return title
    taken = _taken(hass)
    if title == old and new.casefold() in taken:
        return pack_titles(hass, entry.title, [data])[0]
    return _numbered(new + title.removeprefix(old), taken)
