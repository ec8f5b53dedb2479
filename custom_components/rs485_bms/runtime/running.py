"""Finding the devices of all entries that are running."""

from collections.abc import Sequence
from typing import Protocol

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from ..bms.derived.member import Member
from ..const import DOMAIN
from .pack_device import PackDevice
from .view import View


class Running(Protocol):
    """A bus or a combined battery that is loaded."""

    @property
    def views(self) -> Sequence[View]:
        """Return what each of its devices shows."""

    @property
    def packs(self) -> Sequence[PackDevice]:
        """Return the packs that it reads itself."""

    @property
    def members(self) -> Sequence[Member] | None:
        """Return the packs that make its battery, or None while that is not known yet."""


type RunningEntry = ConfigEntry[Running]


def _running(hass: HomeAssistant) -> list[Running]:
    return [entry.runtime_data for entry in hass.config_entries.async_loaded_entries(DOMAIN)]


def running_packs(hass: HomeAssistant) -> list[PackDevice]:
    """Return the packs of all buses that are running."""
    return [pack for each in _running(hass) for pack in each.packs]


def find_pack(hass: HomeAssistant, device_id: str) -> PackDevice | None:
    """Return the pack that a device stands for, if its bus is running."""
    return next((pack for pack in running_packs(hass) if pack.device_id == device_id), None)


def find_view(hass: HomeAssistant, device_id: str) -> View | None:
    """Return what a device shows, if its entry is running."""
    views = (view for each in _running(hass) for view in each.views)
    return next((view for view in views if view.device_id == device_id), None)
