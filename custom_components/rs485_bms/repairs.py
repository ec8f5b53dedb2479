"""The repair flows."""

from typing import Any

import voluptuous as vol

from homeassistant.components.repairs import ConfirmRepairFlow, RepairsFlow, RepairsFlowResult
from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import CONF_ADDRESS
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir

from .bms.bus.rewiring import new_addresses
from .bms.model.chemistry import CHEMISTRIES
from .const import CONF_CHEMISTRY, CONF_CURRENT_SCALE, DOMAIN
from .coordinator import BmsConfigEntry
from .flows.forms import choice
from .runtime.pack_device import PackDevice
from .runtime.titles import changed_title
from .words import plain


class PackRepairFlow(RepairsFlow):
    """A flow about one pack. The bus may be reloaded at any time while it is open."""

    def __init__(self, entry_id: str, pack_id: str) -> None:
        """Name the pack."""
        self._entry_id = entry_id
        self._pack_id = pack_id

    @property
    def _entry(self) -> BmsConfigEntry:
        return self.hass.config_entries.async_get_known_entry(self._entry_id)

    def _device(self) -> PackDevice | None:
        """Return the pack, if it answers."""
        entry = self.hass.config_entries.async_get_entry(self._entry_id)
        loaded = entry and entry.state is ConfigEntryState.LOADED
        packs = self._entry.runtime_data.packs if loaded else ()
        return next(
            (each for each in packs if each.id == self._pack_id and each.pack.reading), None
        )

    def _placeholders(self) -> dict[str, str]:
        issue = ir.async_get(self.hass).async_get_issue(DOMAIN, self.issue_id)
        return dict(issue.translation_placeholders or {}) if issue else {}

    def _change(self, device: PackDevice, **fields: object) -> bool:
        """Change a pack's subentry, and tell whether that reloads the bus."""
        subentry = self._entry.subentries[device.id]
        data = {**subentry.data, **fields}
        return self.hass.config_entries.async_update_subentry(
            self._entry, subentry, data=data, title=changed_title(subentry, data)
        )


class PackChangedFlow(PackRepairFlow):
    """Another pack answers at a device's address."""

    # How often the pack had changed when the choice was shown.
    _offered: tuple[PackDevice, int] | None = None

    def _moves(self) -> dict[PackDevice, int]:
        devices = self._entry.runtime_data.packs
        moves = new_addresses([device.pack for device in devices])
        return {device: moves[device.pack] for device in devices if device.pack in moves}

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        """Look who is where, and offer what fits."""
        if self._device():
            bus = self._entry.runtime_data.bus
            await bus.refresh([pack for pack in bus.packs if pack.reading], details=True)
        if (device := self._device()) is None:
            return self.async_abort(reason="no_answer")
        if not device.pack.recognition.differences:
            return self.async_create_entry(data={})
        self._offered, moves = (device, device.pack.arrivals), self._moves()
        lines = (
            f"- {plain(each.pack.name)}: {each.pack.station.address} → {address}"
            for each, address in moves.items()
        )
        return self.async_show_menu(
            step_id="exchanged" if device in moves else "replaced",
            menu_options=["follow", "new_pack"] if device in moves else ["new_pack"],
            description_placeholders={**self._placeholders(), "moves": "\n".join(lines)},
        )

    async_step_exchanged = async_step_replaced = async_step_init

    def _as_offered(self) -> PackDevice | None:
        device = self._device()
        return device if device and (device, device.pack.arrivals) == self._offered else None

    async def async_step_follow(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Let each device follow its pack."""
        if (device := self._as_offered()) is None or device not in (moves := self._moves()):
            return await self.async_step_init()
        for each, address in moves.items():
            self._change(each, **{CONF_ADDRESS: address})
        return self.async_create_entry(data={})

    async def async_step_new_pack(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Let the device stand for the pack that is there."""
        if (device := self._as_offered()) is None:
            return await self.async_step_init()
        stores = self._entry.runtime_data.stores
        archive = stores.archives[device.id]
        before = list(archive.packs)
        archive.welcome(device.pack.recognition.seen, stores.archives.values())
        if not await stores.async_save_archives():
            archive.packs = before
            return self.async_abort(reason="not_stored")
        stores.memories[device.id].health = device.monitor.health.checks.record
        self.hass.config_entries.async_schedule_reload(self._entry_id)
        return self.async_create_entry(data={})


class WrongChemistryFlow(PackRepairFlow):
    """A pack shows another chemistry than the one that was chosen."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        """Begin."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Ask what the pack's label says."""
        if (device := self._device()) is None:
            return self.async_abort(reason="no_answer")
        watch, errors = device.pack.chemistry_watch, {}
        if user_input is not None:
            chemistry = CHEMISTRIES[user_input[CONF_CHEMISTRY]]
            if watch.proven in (None, chemistry):
                device.controls.editor.history.overruled[:] = watch.against(chemistry)
                await self._entry.runtime_data.stores.async_save_archives()
                if not self._change(device, **{CONF_CHEMISTRY: chemistry.key}):
                    device.review()
                return self.async_create_entry(data={})
            errors["base"] = "cells_too_high"
        shown = (watch.contradiction or device.pack.chemistry).key
        field = vol.Required(CONF_CHEMISTRY, default=shown)
        return self.async_show_form(
            step_id="confirm",
            data_schema=vol.Schema({field: choice(CONF_CHEMISTRY, CHEMISTRIES)}),
            description_placeholders=self._placeholders(),
            errors=errors,
        )


class CurrentScaleFlow(PackRepairFlow):
    """A pack's charge moves ten times as fast as its current says, or a tenth as fast."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        """Begin."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Offer the other step."""
        if (device := self._device()) is None:
            return self.async_abort(reason="no_answer")
        if user_input is None:
            return self.async_show_form(
                step_id="confirm", description_placeholders=self._placeholders()
            )
        if scale := device.pack.truer_scale:
            self._change(device, **{CONF_CURRENT_SCALE: scale})
        return self.async_create_entry(data={})


FLOWS = {
    "pack_changed": PackChangedFlow,
    "wrong_chemistry": WrongChemistryFlow,
    "current_scale": CurrentScaleFlow,
}


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any] | None
) -> RepairsFlow:
    """Return the flow of an issue. One that names no pack only needs to be seen."""
    return FLOWS[data["kind"]](data["entry_id"], data["pack_id"]) if data else ConfirmRepairFlow()
