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
from ..words import message
from .forms import Fields, NumberChoice


def _number(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:g}"


def _choices(hass: HomeAssistant, pack: Pack) -> dict[str, dict[float, str]]:
    """Return, for each field, what each of its scales would read now."""
    reading = pack.reading or Reading()
    counts = reading.evidence.counts or Counts(None)
    volts, current = reading.values.get("voltage") or 0, counts.current or 0
    choices = {
        CONF_CURRENT_SCALE: {
            scale: message(
                hass,
                "scale_reads_current",
                {
                    "amperes": _number(current * scale, 3),
                    "watts": _number(current * scale * volts, 0),
                    "scale": f"{scale:g}",
                },
            )
            for scale in pack.protocol.current_scales
        }
    }
    # A capacity that was set by mistake has to be corrected here too.
    scales = {*counts.capacity_scales, *filter(None, [pack.identity.record.capacity_scale])}
    if len(scales) > 1:
        choices[CONF_CAPACITY_SCALE] = {
            scale: message(
                hass,
                "scale_reads_capacity",
                {
                    "remaining": _number((counts.remaining or 0) * scale, 2),
                    "full": _number((counts.full or 0) * scale, 2),
                    "scale": f"{scale:g}",
                },
            )
            for scale in sorted(scales)
        }
    return choices


def show_readings(hass: HomeAssistant, pack: Pack) -> str:
    """Say what the current would be, or that none flows by which to tell."""
    counts = pack.reading.evidence.counts if pack.reading else None
    if not (counts and counts.current):
        return message(hass, "scale_no_current", {})
    amperes = (f"{_number(counts.current * scale, 3)} A" for scale in pack.protocol.current_scales)
    return message(hass, "scale_current_now", {"amperes": " / ".join(amperes)})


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
        counts = pack.identity.scale.counts
        return pack.protocol.key, pack.cell_count, counts and counts.capacity_scales

    return [
        each
        for each in devices
        if each is not device and each.pack.reading and not each.pack.identity.records.visitor
        if each.pack.identity.scale.is_withheld and layout(each.pack) == layout(device.pack)
    ]
