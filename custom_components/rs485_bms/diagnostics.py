"""Diagnostics: what each pack has said, the last frames and link statistics."""

from collections.abc import Container
from dataclasses import asdict
from typing import Any

from homeassistant.components.diagnostics import REDACTED
from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant

from .bms.bus.master_bus import MasterBus
from .bms.bus.passive_bus import PassiveBus
from .bms.identity.fingerprint import serials
from .bms.line import ports
from .bms.line.wire_log import show_bytes
from .bms.model.image import Image
from .bms.model.profile import Fingerprint
from .bms.protocols import secret_registers
from .coordinator import BmsConfigEntry, BmsCoordinator
from .runtime.entry_data import is_combined


def _registers(image: Image, harmless: Container[int] = ()) -> dict[str, int | str]:
    secret = secret_registers()
    return {
        str(address): REDACTED if address in secret and address not in harmless else word
        for address, word in sorted(image.said.items())
    }


def _said(image: Image, harmless: Container[int] = ()) -> dict[str, object]:
    """Return the registers in an image. Replies by command stand under `last_replies`."""
    if any(isinstance(each, bytes) for each in image.said.values()):
        return {"commands": [f"{command:02X}" for command in sorted(image.said)]}
    return {"registers": _registers(image, harmless)}


def _redacted(fingerprint: Fingerprint) -> Fingerprint:
    return fingerprint | dict.fromkeys(serials(fingerprint), REDACTED)


def _running(coordinator: BmsCoordinator) -> dict[str, Any]:
    bus, now = coordinator.bus, coordinator.hass.loop.time()
    polling = bus if isinstance(bus, MasterBus) else None
    packs = [
        {
            "protocol": pack.protocol.key,
            "address": pack.address,
            "age": pack.reading and round(now - pack.read_at, 1),
            "map_check_passed": pack.reading and pack.reading.verified,
            "cell_count": pack.cell_count,
            "identity": pack.identity.verdict.value,
            "known_marks": _redacted(pack.identity.records.own.fingerprint),
            "seen_marks": _redacted(pack.identity.record.fingerprint),
            "changed_marks": pack.identity.comparison.differences,
            "length_form": None,
            "dropped_blocks": polling and polling.readers[pack].plan.dropped(),
            **(polling.readers[pack].access.learnt() if polling else {}),
            "current_scale": pack.reading and pack.reading.evidence.scales.current,
            "capacity_scale": pack.identity.profiler.profile.capacity_scale,
            "learnt_scales": asdict(pack.identity.record.scales),
            "model": pack.nameplate.model,
            "firmware": pack.nameplate.firmware,
            # On some packs, registers that hold a serial number on others are settings.
            **_said(pack.image, [pack.protocol.settings[key].register for key in pack.settings]),
            "values": pack.reading and pack.reading.values,
            "health": asdict(pack.identity.record.health),
        }
        for pack in bus.packs
    ]
    known = {pack.address for pack in bus.packs}
    images = bus.images if isinstance(bus, PassiveBus) else {}
    return {
        "link": {
            **bus.traffic.counters(),
            "poll_duration": bus.round_time,
            "fault": bus.link.fault,
            "repeats": bus.traffic.repeats,
            "caching_gateway": bus.is_cached,
            "other_master": bus.other_master,
        },
        "packs": packs,
        "overheard": {
            str(address): next(iter(_said(image).values()))
            for address, image in images.items()
            if address not in known
        },
        "last_replies": {
            show_bytes(request): show_bytes(reply)
            for request, reply in bus.traffic.last_replies.items()
        },
        "frames": bus.traffic.frames(now, secret_registers()),
    }


def _of_combined(entry: ConfigEntry) -> dict[str, Any]:
    is_loaded = entry.state is ConfigEntryState.LOADED
    return {
        "data": dict(entry.data),
        "options": dict(entry.options),
        "values": entry.runtime_data.views[0].values if is_loaded else None,
    }


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: BmsConfigEntry
) -> dict[str, Any]:
    """Return what it takes to replay a bus, without serial numbers or a URL's secrets."""
    if is_combined(entry):
        return _of_combined(entry)
    return {
        "data": {**entry.data, CONF_DEVICE: ports.hide_serial_number(entry.data[CONF_DEVICE])},
        "options": dict(entry.options),
        "subentries": [dict(subentry.data) for subentry in entry.subentries.values()],
        **(_running(entry.runtime_data) if entry.state is ConfigEntryState.LOADED else {}),
    }
