"""The steps that every flow with a scan shares: progress, failure, and the list of packs."""

import asyncio
from collections.abc import Coroutine, Mapping
from typing import Any

import voluptuous as vol

from homeassistant.config_entries import ConfigSubentryData
from homeassistant.data_entry_flow import FlowContext, FlowHandler, FlowResult
from homeassistant.helpers.selector import (
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
)
from homeassistant.helpers.translation import async_load_integrations

from ..bms.discovery.findings import Findings, Found
from ..bms.model.addresses import show_address, show_addresses
from ..bms.model.errors import BmsError
from ..const import CONF_CHEMISTRY, CONF_PACKS, DEFAULT_CHEMISTRY, DOMAIN, SUBENTRY_PACK
from ..runtime.titles import pack_title
from ..words import message
from .forms import Fields, pack_data

# The progress bar moves in so many steps.
STEPS = 25


def _label(found: Found) -> str:
    voltage = found.voltage and f"{found.voltage:g} V"
    chemistry = found.chemistry.key.upper() if found.chemistry.key != DEFAULT_CHEMISTRY else None
    parts = (show_address(found.address), found.protocol.name, found.model, voltage, chemistry)
    return " · ".join(part for part in parts if part)


class ScanningFlow[ContextT: FlowContext, ResultT: FlowResult[Any, Any], HandlerT](
    FlowHandler[ContextT, ResultT, HandlerT]
):
    """Runs a scan behind a progress step."""

    _findings: Findings
    _typed: Mapping[str, Any] | None = None
    _failure: BmsError | None = None
    _task: asyncio.Task[Findings] | None = None
    _step = -1

    def _show(self, step_id: str, fields: Fields | vol.Schema) -> ResultT:
        """Show a form with what was typed, and with the failure if there was one."""
        failure, self._failure = self._failure, None
        schema = fields if isinstance(fields, vol.Schema) else vol.Schema(fields)
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, self._typed),
            errors={"base": failure.key} if failure else None,
            description_placeholders=failure.details if failure else None,
        )

    async def _async_begin(self, scan: Coroutine[Any, Any, Findings]) -> ResultT:
        # Not eager: a scan that failed at once would skip the progress step.
        self._task = self.hass.async_create_task(scan, eager_start=False)
        self._step = -1
        return await self.async_step_scan()

    def _progress(self, share: float) -> None:
        if (step := int(share * STEPS)) > self._step:
            self._step = step
            self.async_update_progress(step / STEPS)

    async def async_step_scan(self, user_input: dict[str, Any] | None = None) -> ResultT:
        """Wait for the scan."""
        assert self._task is not None
        if not self._task.done():
            return self.async_show_progress(
                step_id="scan", progress_action="scan", progress_task=self._task
            )
        try:
            self._findings = self._task.result()
        except BmsError as err:
            self._failure = err
            return self.async_show_progress_done(next_step_id="failed")
        return self.async_show_progress_done(next_step_id="found")

    def _chosen(self, user_input: Mapping[str, Any] | None) -> list[ConfigSubentryData]:
        """Return the subentries of the packs that are ticked."""
        ticked = (user_input or {}).get(CONF_PACKS, ())
        return [
            ConfigSubentryData(
                data=(
                    data := pack_data(
                        found.protocol, address, {CONF_CHEMISTRY: found.chemistry.key}
                    )
                ),
                subentry_type=SUBENTRY_PACK,
                title=pack_title(data),
                unique_id=None,
            )
            for address, found in sorted(self._findings.packs.items())
            if str(address) in ticked
        ]

    async def _async_show_packs(self, *, none_ticked: bool) -> ResultT:
        """List what was found, and what was not."""
        # Before the first bus is set up, nothing has loaded our messages.
        await async_load_integrations(self.hass, {DOMAIN})
        findings = self._findings
        packs = [found for _, found in sorted(findings.packs.items())]
        selector = SelectSelector(
            SelectSelectorConfig(
                options=[SelectOptionDict(value=str(f.address), label=_label(f)) for f in packs],
                multiple=True,
                mode=SelectSelectorMode.LIST,
            )
        )
        ticked = [str(found.address) for found in packs if not found.twin]
        notes = {
            "silent": findings.silent,
            "foreign": findings.foreign,
            "collided": findings.collided,
            "twins": [found.address for found in packs if found.twin],
        }
        return self.async_show_form(
            step_id="found",
            data_schema=vol.Schema({vol.Required(CONF_PACKS, default=ticked): selector}),
            errors={"base": "no_pack_ticked"} if none_ticked else None,
            description_placeholders={
                "notes": " ".join(
                    message(self.hass, f"note_{name}", {"addresses": show_addresses(addresses)})
                    for name, addresses in notes.items()
                    if addresses
                )
            },
        )
