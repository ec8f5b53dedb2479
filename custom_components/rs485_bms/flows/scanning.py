"""The steps that every flow with a scan shares: progress, failure, and the list of packs."""

from abc import abstractmethod
import asyncio
from collections.abc import Callable, Collection, Coroutine, Mapping
from dataclasses import replace
from typing import Any, override

import voluptuous as vol

from homeassistant.const import CONF_DEVICE
from homeassistant.core import callback
from homeassistant.data_entry_flow import FlowContext, FlowHandler, FlowResult
from homeassistant.helpers.selector import (
    BooleanSelector,
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
)

from ..bms.discovery.scan import ScanProgress, ScanWatch
from ..bms.discovery.schedule import ScanStage
from ..bms.formats.search import FoundPack, ScanDepth, ScanResult, Search
from ..bms.identity.chemistry import likely_chemistry
from ..bms.line.wire_log import WireLog
from ..bms.model.addresses import show_address, show_addresses
from ..bms.model.errors import BmsError
from ..bms.model.profile import Profile
from ..bms.protocols.base import Protocol
from ..const import (
    CONF_CHEMISTRY,
    CONF_IN_BANK,
    CONF_LISTEN_ONLY,
    CONF_ONLY_NOISE,
    CONF_PACKS,
    CONF_SEARCH_ALL,
    DEFAULT_CHEMISTRY,
)
from .forms import Fields, pack_data
from .notes import Notes, note_fields
from .report import FILE_NAME, publish_report

# The progress bar moves in so many steps.
STEPS = 25


def _chemistry(found: FoundPack) -> str:
    """Return the chemistry that a pack's limits show, or else its cells."""
    reading = found.protocol.decode(found.said, Profile())
    settings = found.protocol.read_settings(found.said) if reading.mapped else {}
    return likely_chemistry(reading, settings).key


def _label(found: FoundPack) -> str:
    # With three decimals, a German would read thousands of volts.
    voltage = found.voltage and f"{round(found.voltage, 2):g} V"
    chemistry = _chemistry(found).upper() if _chemistry(found) != DEFAULT_CHEMISTRY else None
    parts = (show_address(found.address), found.protocol.name, found.model, voltage, chemistry)
    return " · ".join(part for part in parts if part)


def _by_option(result: ScanResult) -> dict[str, FoundPack]:
    """Return the packs by their values in the list: the address, unless two share it."""
    packs: dict[str, FoundPack] = {}
    for _, found in sorted(result.packs.items()):
        packs[f"{found.address}{'s' * (str(found.address) in packs)}"] = found
    return packs


def _is_in_bank(protocol: Protocol, of_bus: Collection[Protocol]) -> bool:
    """Tell whether a new device starts as part of the bank.

    A summary always does, since it counts only while no pack does: it takes over once the packs
    are deleted. A lone pack beside a summary does not, as the inverter may leave others out.
    """
    summaries = sum(each.is_summary for each in of_bus)
    return protocol.is_summary or not summaries or len(of_bus) - summaries > 1


def _notes(result: ScanResult) -> Notes:
    """Say what became of the other addresses, and what the packs will lack."""
    packs = result.packs.values()
    addresses: dict[str, Collection[int]] = {
        "silent": result.silent,
        "foreign": result.foreign - result.unreadable.keys(),
        "collided": result.collided,
        "twins": [found.address for found in packs if found.twin],
    }
    for error in result.unreadable.values():
        addresses[error.key] = {at for at, e in result.unreadable.items() if e.key == error.key}
    notes = {key: show_addresses(each) for key, each in addresses.items() if each}
    lacking = [found.protocol.not_overheard(found.said) for found in packs if result.is_overheard]
    are_summaries = [found.protocol.is_summary for found in packs]
    applies = {
        "without_master": result.without_master,
        **{
            f"missing_{name}": all(name in each for each in lacking)
            for name in (lacking or [[]])[0]
        },
        "lone_overheard": result.is_overheard and are_summaries == [False],
        "summary_and_packs": len(set(are_summaries)) > 1,
        "unknown_scale": any(found.lacks_scales for found in packs),
    }
    notes |= {key: "" for key, does in applies.items() if does}
    if asked := [f"{name}: {show_addresses(at)}" for name, at in result.asked.items()]:
        notes["asked"] = "; ".join(asked)
    return notes


class ScanningFlow[ContextT: FlowContext, ResultT: FlowResult[Any, Any], HandlerT](
    FlowHandler[ContextT, ResultT, HandlerT]
):
    """Runs a scan behind a progress step."""

    _result: ScanResult
    _typed: Mapping[str, Any] | None = None
    _failure: BmsError | None = None
    _task: asyncio.Task[ScanResult] | None = None
    _task_step: ScanProgress
    _scan: Callable[[Search, ScanWatch], Coroutine[Any, Any, ScanResult]]
    _search: Search
    _news: asyncio.Future[None]
    _waiting: asyncio.Task[Any] | None = None
    _unticked: Collection[str] = ()
    _log: WireLog
    # The link to the last scan's report, if that failed.
    _report = ""
    # The key of the error with which the last scan has failed.
    _last_failure = ""
    # The port whose unknown traffic the owner has last been shown.
    _noisy_port: str | None = None
    # Set where the scan's end is no error, since the next form offers a way on.
    _is_offer = False

    @abstractmethod
    def _line_settings(self) -> dict[str, Any]:
        """Return the port that is scanned and how, for a report."""

    def _protocols_in_bank(self) -> list[Protocol]:
        """Return the protocol of each device that the bus's bank has already."""
        return []

    @property
    def _is_only_noise(self) -> bool:
        """Tell whether the owner has said that what this port receives comes from no master."""
        is_ticked = self._typed and self._typed.get(CONF_ONLY_NOISE)
        return bool(is_ticked) and self._line_settings()[CONF_DEVICE] == self._noisy_port

    def _show(self, step_id: str, fields: Fields) -> ResultT:
        """Show a form with what was typed, and with the failure if there was one."""
        failure, self._failure = self._failure, None
        report, self._report = self._report, ""
        is_offer, self._is_offer = self._is_offer, False
        notes = [failure.key] if failure and is_offer else ["report"] if report else []
        has_heard_noise = failure and failure.key == "noise"
        if has_heard_noise:
            # An answer for one port says nothing of the next.
            self._noisy_port = self._line_settings()[CONF_DEVICE]
            self._typed = {**(self._typed or {}), CONF_ONLY_NOISE: False}
        if self._is_only_noise or (has_heard_noise and not self._line_settings()[CONF_LISTEN_ONLY]):
            fields = fields | {vol.Optional(CONF_ONLY_NOISE, default=False): BooleanSelector()}
        schema = vol.Schema(note_fields(notes) | fields)
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, self._typed),
            errors={"base": failure.key} if failure and not is_offer else None,
            description_placeholders={
                "report": report,
                **(failure.details if failure else {}),
            },
        )

    async def _async_begin(
        self, scan: Callable[[Search, ScanWatch], Coroutine[Any, Any, ScanResult]], search: Search
    ) -> ResultT:
        search = replace(
            search,
            despite_echo=self._last_failure == "only_echo",
            expects_traffic=self._last_failure == "noise",
            despite_noise=self._is_only_noise,
        )
        self._scan, self._search, self._log = scan, search, WireLog()
        self._task_step = ScanProgress(
            ScanStage.ALL if search.after else ScanStage.LIKELY,
            0,
            -1,
            search.describe(ScanDepth.LIKELY),
        )
        self._waiting, self._news = None, self.hass.loop.create_future()
        # Not eager: a scan that failed at once would skip the progress step.
        watch = ScanWatch(self._progress, self._log)
        self._task = self.hass.async_create_task(scan(search, watch), eager_start=False)
        return await self.async_step_scan()

    def _progress(self, step: ScanProgress) -> None:
        last, self._task_step = self._task_step, step
        other_rate = step.stage is ScanStage.BAUDRATE and step.baudrate != last.baudrate
        is_news = step.stage is not last.stage or step.trying != last.trying or other_rate
        if is_news and not self._news.done():
            self._news.set_result(None)
        if int(step.share * STEPS) != int(last.share * STEPS):
            self.async_update_progress(int(step.share * STEPS) / STEPS)

    @callback
    @override
    def async_remove(self) -> None:
        if self._task:
            self._task.cancel()

    async def async_step_scan(self, user_input: dict[str, Any] | None = None) -> ResultT:
        """Wait for the scan. The text changes only when the task that is waited for ends."""
        assert self._task is not None
        if not self._task.done():
            if self._waiting is None or self._waiting.done():
                self._news = self.hass.loop.create_future()
                ends: list[asyncio.Future[Any]] = [self._task, self._news]
                self._waiting = self.hass.async_create_task(
                    asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED), eager_start=False
                )
            return self.async_show_progress(
                step_id="scan",
                progress_action=self._task_step.stage.value,
                description_placeholders={
                    "baudrate": str(self._task_step.baudrate),
                    "trying": self._task_step.trying,
                },
                progress_task=self._waiting,
            )
        try:
            self._result = self._task.result()
        except BmsError as err:
            self._failure, self._last_failure = err, err.key
            return self.async_show_progress_done(next_step_id="failed")
        return self.async_show_progress_done(next_step_id="found")

    def _link_report(self) -> None:
        """Have the next form link to what the failed scan has sent and heard."""
        assert self._failure is not None
        settings = {
            **self._line_settings(),
            "protocols": ", ".join(protocol.key for protocol in self._search.protocols),
            "addresses": show_addresses(self._search.addresses) or "the usual ones",
        }
        url = publish_report(self.hass, settings, self._failure, self._log)
        # Without a target, the frontend would take the link for one of its own pages.
        self._report = f'<a href="{url}" target="_blank">{FILE_NAME}</a>'

    async def _async_search_all(self, user_input: Mapping[str, Any]) -> ResultT:
        """Ask all other addresses, and keep the ticks as they are."""
        self._unticked = _by_option(self._result).keys() - set(user_input[CONF_PACKS])
        return await self._async_begin(self._scan, replace(self._search, after=self._result))

    def _chosen(self, user_input: Mapping[str, Any] | None) -> list[dict[str, Any]]:
        """Return the data of the packs that are ticked."""
        ticked = (user_input or {}).get(CONF_PACKS, ())
        chosen = [found for option, found in _by_option(self._result).items() if option in ticked]
        of_bus = [*self._protocols_in_bank(), *(found.protocol for found in chosen)]
        return [
            pack_data(
                found.protocol,
                found.address,
                {
                    CONF_CHEMISTRY: _chemistry(found),
                    CONF_IN_BANK: _is_in_bank(found.protocol, of_bus),
                },
            )
            for found in chosen
        ]

    def _show_packs(self, failure: BmsError | None, further: Fields | None = None) -> ResultT:
        """List what was found, and what was not."""
        result = self._result
        packs = _by_option(result)
        selector = SelectSelector(
            SelectSelectorConfig(
                options=[SelectOptionDict(value=at, label=_label(f)) for at, f in packs.items()],
                multiple=True,
                mode=SelectSelectorMode.LIST,
            )
        )
        ticked = [at for at, found in packs.items() if not found.twin and at not in self._unticked]
        fields: Fields = {vol.Required(CONF_PACKS, default=ticked): selector}
        if result.incomplete:
            fields[vol.Optional(CONF_SEARCH_ALL, default=False)] = BooleanSelector()
        notes = _notes(result)
        return self.async_show_form(
            step_id="found",
            data_schema=vol.Schema(fields | (further or {}) | note_fields(notes)),
            errors={"base": failure.key} if failure else None,
            description_placeholders={**notes, **(failure.details if failure else {})},
        )
