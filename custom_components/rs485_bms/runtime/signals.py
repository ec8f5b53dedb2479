"""What a running battery tells event entities, triggers and combined batteries."""

from typing import Any

from homeassistant.util.signal_type import SignalType

from ..bms.bus.pack import Pack
from ..bms.derived.alarms import AlarmChange
from ..bms.derived.energy import Totals
from ..const import DOMAIN
from .view import View

# A pack has a new reading. Its view is up to date.
PACK_READ = SignalType[View, Pack](f"{DOMAIN}_pack_read")
ALARM_CHANGED = SignalType[View, AlarmChange](f"{DOMAIN}_alarm_changed")
# With the devices concerned, the one to name first, and the variables of its trigger.
INCIDENT_RECORDED = SignalType[list[str], dict[str, Any]](f"{DOMAIN}_incident_recorded")
# A pack, a bank or a combined battery has a new outlook.
OUTLOOK_CHANGED = SignalType[View](f"{DOMAIN}_outlook_changed")
# By the id of a bus's entry: its round has ended, or its bank has counted this energy.
ROUND_DONE = SignalType[str](f"{DOMAIN}_round_done")
ENERGY_COUNTED = SignalType[str, Totals](f"{DOMAIN}_energy_counted")
