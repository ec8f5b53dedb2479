"""The triggers of the automation editor."""

from homeassistant.core import HomeAssistant
from homeassistant.helpers.trigger import Trigger

from .automations.alarms import AdviceFound, AlarmCleared, AlarmRaised, IncidentRecorded
from .automations.presence import PackLost, PackReturned
from .automations.thresholds import (
    CellDifferenceAbove,
    CellVoltageAbove,
    CellVoltageBelow,
    ChargeLow,
)

TRIGGERS: dict[str, type[Trigger]] = {
    "alarm_raised": AlarmRaised,
    "alarm_cleared": AlarmCleared,
    "advice_found": AdviceFound,
    "incident_recorded": IncidentRecorded,
    "pack_lost": PackLost,
    "pack_returned": PackReturned,
    "cell_voltage_above": CellVoltageAbove,
    "cell_voltage_below": CellVoltageBelow,
    "cell_difference_above": CellDifferenceAbove,
    "charge_low": ChargeLow,
}


async def async_get_triggers(hass: HomeAssistant) -> dict[str, type[Trigger]]:
    """Return the triggers."""
    return TRIGGERS
