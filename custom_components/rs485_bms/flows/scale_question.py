"""The form that asks for a pack's scales, with what each choice would read."""

from collections.abc import Iterable

import voluptuous as vol

from homeassistant.core import HomeAssistant
from homeassistant.helpers.selector import (
    BooleanSelector,
    SelectOptionDict,
    SelectSelectorConfig,
    SelectSelectorMode,
)

from ..bms.bus.pack import Pack
from ..bms.model.profile import Counts
from ..bms.model.reading import Reading
from ..const import CONF_CAPACITY_SCALE, CONF_CURRENT_SCALE, CONF_LIKE_PACKS
from ..runtime.pack_device import PackDevice
from ..words import number
from .forms import Fields, NumberChoice
from .notes import Notes


def _amperes(hass: HomeAssistant, counts: float, scale: float) -> str:
    return f"{number(hass, round(counts * scale, 2))} A"


def _choices(hass: HomeAssistant, pack: Pack) -> dict[str, dict[float, str]]:
    """Return, for each field, what each of its scales would read now. No label has a word."""
    reading = pack.reading or Reading()
    counts = reading.evidence.counts or Counts(None)
    volts, current = reading.values.get("voltage") or 0, counts.current or 0
    choices = {
        CONF_CURRENT_SCALE: {
            scale: f"{_amperes(hass, current, scale)} · {round(current * scale * volts)} W"
            f" ({1000 * scale:g} mA)"
            for scale in pack.protocol.current_scales
        }
    }
    # A capacity that was set by mistake has to be corrected here too.
    scales = {*counts.capacity_scales, *filter(None, [pack.identity.record.capacity_scale])}
    if len(scales) > 1:
        choices[CONF_CAPACITY_SCALE] = {
            scale: " / ".join(
                number(hass, round((each or 0) * scale, 2))
                for each in (counts.remaining, counts.full)
            )
            + f" Ah ({1000 * scale:g} mAh)"
            for scale in sorted(scales)
        }
    return choices


def scale_notes(hass: HomeAssistant, pack: Pack) -> Notes:
    """Say why the owner is asked, and what the current would be, if one flows by which to tell."""
    notes = {"contradicted" if pack.identity.profiler.scale.mismatch else "withheld": ""}
    counts = pack.reading.evidence.counts if pack.reading else None
    if not (counts and counts.current):
        return notes | {"no_current": ""}
    amperes = (_amperes(hass, counts.current, scale) for scale in pack.protocol.current_scales)
    return notes | {"current_now": " / ".join(amperes)}


def scale_fields(hass: HomeAssistant, pack: Pack, *, has_like_packs: bool) -> Fields:
    """Return the fields. They are optional, or the frontend would preselect a choice."""
    fields: Fields = {}
    for name, labels in _choices(hass, pack).items():
        options = [
            SelectOptionDict(value=f"{scale:g}", label=text) for scale, text in labels.items()
        ]
        config = SelectSelectorConfig(options=options, mode=SelectSelectorMode.LIST)
        fields[vol.Optional(name)] = NumberChoice(config)
    if has_like_packs:
        fields[vol.Optional(CONF_LIKE_PACKS, default=False)] = BooleanSelector()
    return fields


def like_packs(device: PackDevice, devices: Iterable[PackDevice]) -> list[PackDevice]:
    """Return the other packs that wait for a scale, and whose replies have the same layout."""

    def layout(pack: Pack) -> object:
        counts = pack.identity.profiler.scale.counts
        return pack.protocol.key, pack.cell_count, counts and counts.capacity_scales

    return [
        each
        for each in devices
        if each is not device and each.pack.reading and not each.pack.identity.records.visitor
        if each.pack.identity.profiler.scale.is_withheld
        and layout(each.pack) == layout(device.pack)
    ]
