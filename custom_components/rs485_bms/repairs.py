"""The repair flows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, override

import voluptuous as vol

from homeassistant.components.repairs import ConfirmRepairFlow, RepairsFlow, RepairsFlowResult
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir

from .bms.derived.strings import UNKNOWN_STRING, crossing
from .bms.identity.record import PackRecord
from .bms.identity.registry import PackRegistry
from .bms.identity.tracker import IdentityTracker
from .bms.model.chemistry import CHEMISTRIES
from .bms.model.profile import Scales
from .const import CONF_CAPACITY_SCALE, CONF_CHEMISTRY, CONF_CURRENT_SCALE, CONF_LIKE_PACKS, DOMAIN
from .coordinator import BmsConfigEntry
from .flows.forms import Fields, choice, scale_choice
from .flows.notes import Notes, note_fields
from .flows.scale_question import like_packs, scale_fields, scale_notes
from .runtime.entry_data import change_pack, fields_of, move_pack, wiring_of
from .runtime.pack_device import PackDevice
from .words import number, plain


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
        return change_pack(self.hass, self._entry, self._entry.subentries[device.id], **fields)


def _menu_step(identity: IdentityTracker, options: Sequence[str]) -> str:
    """Return the step whose text explains this evidence and these answers."""
    if "follow" in options:
        return "moved_up" if identity.resembled else "exchanged"
    if options == ["new_pack"]:
        return "replaced"
    if identity.resembled:
        return "may_have_moved_up"
    return "changed" if identity.comparison.differences or identity.other_cycles else "changed_back"


class PackChangedFlow(PackRepairFlow):
    """Another pack answers at a device's address, or its own has been changed."""

    # The visitor that the choice was shown for.
    _offered: PackRecord | None = None

    @property
    def _registry(self) -> PackRegistry:
        return self._entry.runtime_data.stores.registry

    def _options(self, device: PackDevice) -> list[str]:
        """Return the answers that the evidence allows, the likeliest first."""
        identity = device.pack.identity
        comparison = identity.comparison
        options = ["new_pack"] if comparison.serials_differ else ["new_pack", "same_pack"]
        if comparison.serials_agree:
            options.reverse()
        return ["follow", *options] if identity in self._registry.moves() else options

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        """Check who is where, and offer what fits."""
        if self._device():
            bus = self._entry.runtime_data.bus
            await bus.refresh([pack for pack in bus.packs if pack.reading], details=True)
        if (device := self._device()) is None:
            return self.async_abort(reason="no_answer")
        self._offered = device.pack.identity.records.visitor
        if self._offered is None:
            return self.async_create_entry(data={})
        moves, options = self._registry.moves(), self._options(device)
        resembled = device.pack.identity.resembled
        lines = (
            f"- {plain(pack.name)}: {pack.address} → {moves[pack.identity]}"
            for pack in self._entry.runtime_data.bus.packs
            if pack.identity in moves
        )
        return self.async_show_menu(
            step_id=_menu_step(device.pack.identity, options),
            menu_options=options,
            description_placeholders={
                **self._placeholders(),
                "moves": "\n".join(lines),
                "address": str(resembled.address) if resembled else "",
            },
        )

    async_step_exchanged = async_step_replaced = async_step_changed = async_step_init
    async_step_moved_up = async_step_may_have_moved_up = async_step_changed_back = async_step_init

    def _as_offered(self, option: str) -> PackDevice | None:
        """Return the pack, if it is still the one that was asked about."""
        device = self._device()
        if device is None or (visitor := device.pack.identity.records.visitor) is None:
            return None
        is_same = self._offered and visitor.id == self._offered.id
        return device if is_same and option in self._options(device) else None

    async def async_step_follow(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Let each device follow its pack."""
        if self._as_offered("follow") is None:
            return await self.async_step_init()
        moves, devices = self._registry.moves(), self._entry.runtime_data.packs
        await self._entry.runtime_data.async_stop_reading()
        before, present = (
            wiring_of(self._entry),
            {e.pack.address for e in devices if e.pack.reading},
        )
        self._registry.follow(moves)
        for each in devices:
            if each.pack.identity in moves:
                subentry = self._entry.subentries[each.id]
                move_pack(self.hass, self._entry, subentry, moves[each.pack.identity])
        crossed = crossing(before, [e for e in wiring_of(self._entry) if e.address in present])
        for each in devices:
            if each.id in crossed:
                self._change(each, string=UNKNOWN_STRING)
        return self.async_create_entry(data={})

    async def async_step_new_pack(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Let the device stand for the pack that is there."""
        return await self._async_accept("new_pack", PackRegistry.accept_as_new)

    async def async_step_same_pack(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Let the device's own pack go on as it is now."""
        return await self._async_accept("same_pack", PackRegistry.accept_as_same)

    async def _async_accept(
        self, option: str, accept: Callable[[PackRegistry, IdentityTracker], None]
    ) -> RepairsFlowResult:
        if (device := self._as_offered(option)) is None:
            return await self.async_step_init()
        stores, records = self._entry.runtime_data.stores, device.pack.identity.records
        if not await stores.async_change_records(
            partial(accept, stores.registry, device.pack.identity)
        ):
            device.review()
            return self.async_abort(reason="not_stored")
        subentry = self._entry.subentries[device.id]
        if option == "same_pack" or not self._change(device, **fields_of(records.own, subentry)):
            self.hass.config_entries.async_schedule_reload(self._entry_id)
        return self.async_create_entry(data={})


class QuestionFlow(PackRepairFlow, ABC):
    """A form with one question about the pack that answers."""

    _asked_of: str | None = None

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        """Begin."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        """Ask, and take the answer if the same pack is still there."""
        if (device := self._device()) is None:
            return self.async_abort(reason="no_answer")
        record, error = device.pack.identity.record, None
        if self._asked_of not in (None, record.id):
            return self.async_abort(reason="pack_changed")
        self._asked_of = record.id
        if user_input is not None and not (error := self.answer(device, user_input)):
            await self._entry.runtime_data.stores.async_save_records()
            for each in self._answered(device):
                fields = fields_of(each.pack.identity.record, self._entry.subentries[each.id])
                if not self._change(each, **fields):
                    each.review()
            return self.async_create_entry(data={})
        notes = self.notes(device)
        return self.async_show_form(
            step_id="confirm",
            data_schema=vol.Schema(note_fields(notes) | self.fields(device)),
            description_placeholders=self._placeholders() | notes,
            errors={"base": error} if error else None,
        )

    def notes(self, device: PackDevice) -> Notes:
        """Return the sentences that depend on the evidence."""
        return {}

    def _answered(self, device: PackDevice) -> Sequence[PackDevice]:
        """Return the packs that the answer was for."""
        return (device,)

    @abstractmethod
    def fields(self, device: PackDevice) -> Fields:
        """Return the form's field. It is optional, or the frontend would preselect a choice."""

    @abstractmethod
    def answer(self, device: PackDevice, typed: dict[str, Any]) -> str | None:
        """Enter the answer in the pack's record, or return the key of what is wrong with it."""


class WrongChemistryFlow(QuestionFlow):
    """A pack shows another chemistry than the one that was chosen."""

    @override
    def notes(self, device: PackDevice) -> Notes:
        if doubt := device.pack.identity.profiler.chemistry.contradiction:
            return {f"by_{doubt.source}": number(self.hass, round(doubt.volts, 2))}
        return {}

    @override
    def fields(self, device: PackDevice) -> Fields:
        sure = device.pack.identity.profiler.chemistry.beyond_doubt
        field = vol.Optional(CONF_CHEMISTRY, default=sure.key if sure else vol.UNDEFINED)
        return {field: choice(CONF_CHEMISTRY, CHEMISTRIES)}

    @override
    def answer(self, device: PackDevice, typed: dict[str, Any]) -> str | None:
        if CONF_CHEMISTRY not in typed:
            return "no_choice"
        identity, chemistry = device.pack.identity, CHEMISTRIES[typed[CONF_CHEMISTRY]]
        if identity.profiler.chemistry.rules_out(chemistry):
            return "cells_too_high"
        identity.record.set_chemistry(chemistry.key)
        identity.profiler.chemistry.overrule_evidence()
        return None


class CurrentScaleFlow(QuestionFlow):
    """A pack's charge moves ten times as fast as its current says, or a tenth as fast."""

    @override
    def fields(self, device: PackDevice) -> Fields:
        proof, scales = (
            device.pack.identity.profiler.scale.mismatch,
            device.pack.protocol.current_scales,
        )
        default = str(proof.scale) if proof else vol.UNDEFINED
        return {
            vol.Optional(CONF_CURRENT_SCALE, default=default): scale_choice([*map(str, scales)])
        }

    @override
    def answer(self, device: PackDevice, typed: dict[str, Any]) -> str | None:
        if CONF_CURRENT_SCALE not in typed:
            return "no_choice"
        device.pack.identity.profiler.scale.answer(Scales(float(typed[CONF_CURRENT_SCALE])))
        return None


class UnknownScaleFlow(QuestionFlow):
    """A pack's replies do not show what a count of its current or its capacity is worth."""

    _alike: Sequence[PackDevice] = ()

    def _like(self, device: PackDevice) -> list[PackDevice]:
        return like_packs(device, self._entry.runtime_data.packs)

    @override
    def notes(self, device: PackDevice) -> Notes:
        return scale_notes(self.hass, device.pack)

    @override
    def fields(self, device: PackDevice) -> Fields:
        return scale_fields(self.hass, device.pack, has_like_packs=bool(self._like(device)))

    @override
    def answer(self, device: PackDevice, typed: dict[str, Any]) -> str | None:
        names = (CONF_CURRENT_SCALE, CONF_CAPACITY_SCALE)
        given = Scales(*(float(typed[name]) if name in typed else None for name in names))
        if not any(given):
            return "no_choice"
        self._alike = self._like(device) if typed.get(CONF_LIKE_PACKS) else ()
        for each in (device, *self._alike):
            each.pack.identity.profiler.scale.answer(given)
        return None

    @override
    def _answered(self, device: PackDevice) -> Sequence[PackDevice]:
        return (device, *self._alike)


FLOWS = {
    "pack_changed": PackChangedFlow,
    "wrong_chemistry": WrongChemistryFlow,
    "current_scale": CurrentScaleFlow,
    "unknown_scale": UnknownScaleFlow,
}


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any] | None
) -> RepairsFlow:
    """Return the flow of an issue. One that names no pack only needs to be seen."""
    return FLOWS[data["kind"]](data["entry_id"], data["pack_id"]) if data else ConfirmRepairFlow()
