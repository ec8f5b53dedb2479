"""An incident as owners get it: in one sentence, and with its readings."""

from datetime import timedelta
from typing import Any

from homeassistant.const import UnitOfTemperature
from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util
from homeassistant.util.unit_conversion import TemperatureConverter

from ..bms.derived.health.findings import Advice, Finding
from ..bms.derived.incidents.incident import Facts, Incident, Story
from ..bms.derived.incidents.snapshots import from_text
from ..words import advice_in_words, entity_name, message, number

# More cells than this are at the extreme only because they are measured in coarse steps.
MOST_NAMED = 3
_SILENCES = (Story.PACK_SILENT, Story.BUS_SILENT, Story.INTERRUPTED)


def _figures(hass: HomeAssistant, facts: Facts, language: str | None) -> dict[str, str]:
    def words(key: str, **details: str) -> str:
        return message(hass, f"incident_{key}", details, language)

    value, unit = facts.value or 0, hass.config.units.temperature_unit
    if facts.story is Story.TEMPERATURE:
        value = round(TemperatureConverter.convert(value, UnitOfTemperature.CELSIUS, unit), 1)
    amperes = facts.current and round(facts.current, 0 if facts.current >= 10 else 1)
    is_named = 0 < len(facts.cells) <= MOST_NAMED
    cells = ", ".join(map(str, facts.cells))
    return {
        "value": number(hass, value, language),
        "unit": unit,
        "others": number(hass, facts.others or 0, language),
        "cell": words("cell", cells=str(facts.cells[0])) if is_named else words("a_cell"),
        "cells": cells,
        "at_current": " " + words("at", current=number(hass, amperes, language)) if amperes else "",
        "of_cells": " " + words("of_cells", cells=cells) if is_named else "",
    }


def _variant(incident: Incident) -> str:
    """Return the ending of the message's key, where a story has several sentences."""
    facts = incident.facts
    if facts.story not in _SILENCES:
        return "s" if facts.story is Story.WEAK_CELL and len(facts.cells) > 1 else ""
    return "_near_trip" if facts.cells else "" if incident.samples else "_since_start"


def sentence(
    hass: HomeAssistant, incident: Incident, name: str, language: str | None = None
) -> str:
    """Return for example "03:02, PACE 3: cell 7 fell to 2.45 V at 21 A, and …"."""
    facts, story = incident.facts, incident.facts.story
    if story is Story.PROTECTION_FAILED:
        finding = Finding(
            Advice.PROTECTION_FAILED, facts.cells, facts.value, facts.limit, facts.cause
        )
        what = advice_in_words(hass, finding, language)
    else:
        details = _figures(hass, facts, language)
        details["alarm"] = entity_name(hass, incident.keys[0], language)
        what = message(hass, f"incident_{story}{_variant(incident)}", details, language)
    return f"{dt_util.as_local(dt_util.utc_from_timestamp(incident.time)):%H:%M}, {name}: {what}"


def describe_incident(
    hass: HomeAssistant, incident: Incident, name: str, language: str | None = None
) -> dict[str, Any]:
    """Return an incident without its readings."""
    facts = incident.facts
    return {
        "id": incident.id,
        "time": dt_util.utc_from_timestamp(incident.time).isoformat(),
        "key": incident.keys[0],
        "keys": list(incident.keys),
        "cells": list(facts.cells),
        "message": sentence(hass, incident, name, language),
        "story": facts.story.value,
        "limit": facts.limit,
        "unit": facts.unit,
        "repeats": incident.repeats,
        "routine": incident.is_routine,
        "dismissed": incident.is_dismissed,
    }


def samples_of(incident: Incident) -> list[dict[str, Any]]:
    """Return its readings, the oldest first."""
    zero = dt_util.utc_from_timestamp(incident.time)
    return [
        {"time": (zero + timedelta(seconds=time)).isoformat(), **values, "cell_voltages": [*cells]}
        for time, values, cells in from_text(incident.samples)
    ]
