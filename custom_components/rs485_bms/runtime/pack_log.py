"""A pack's LOG in Home Assistant: the background fetch, its progress, and the records."""

import asyncio
from collections.abc import Mapping
import logging
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError

from ..bms.control.log_fetch import LogFetch, StoredLog, require_log
from ..bms.control.writer import Writer
from ..bms.model.errors import BmsError
from ..bms.model.reading import family_of
from ..bms.protocols.base import Log, LogRecord, moment, show_stamp
from ..const import DOMAIN
from ..storage import Stores
from ..words import entity_name, message
from .view import View

_LOGGER = logging.getLogger(__name__)

STATUSES = ["idle", "fetching", "done", "failed", "no_log"]
# Progress moves in steps, to spare the recorder a row for each record.
PROGRESS_STEP = 10


def _describe(record: LogRecord, names: Mapping[str, str]) -> dict[str, Any]:
    reading = record.reading
    alarms = [key for key, raised in reading.alarms.items() if raised]
    return {
        "time": show_stamp(record.stamp).replace(" ", "T"),
        "time_valid": moment(record.stamp) is not None,
        **{k: v for k, v in reading.values.items() if family_of(k)[0] != "cell_voltage"},
        "cell_voltages": list(reading.cells),
        **reading.flags,
        "alarms": [names[key] for key in alarms],
        "alarm_keys": alarms,
    }


class PackLog:
    """Fetches and serves the LOG of one pack."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, stores: Stores, writer: Writer, view: View
    ) -> None:
        """Start idle."""
        self._hass = hass
        self._entry = entry
        self._stores = stores
        self._writer = writer
        self._pack = writer.pack
        self._view = view
        self._task: asyncio.Task[None] | None = None
        self._saving: asyncio.Task[bool] | None = None
        self._status = "idle"
        # Why the last fetch failed: in Home Assistant's language, and as a message to translate.
        self._reason: dict[str, Any] = {}
        self._count = 0

    @property
    def _log(self) -> Log:
        return self._pack.require_feature(self._pack.protocol.log)

    @callback
    def show(self) -> None:
        """Publish the status and the progress. Those of a cut-off fetch outlast their pack."""
        is_cut_off = self._pack.lost and self._status in ("fetching", "failed")
        is_shown = is_cut_off or "fetch_log" in self._view.values
        values = {"log_status": self._status, "log_progress": self._count}
        details = {"log_status": self._reason} if self._reason else {}
        self._view.publish("log", values if is_shown else {}, details)

    def _set_status(self, status: str, **reason: object) -> None:
        self._status, self._reason = status, reason
        self.show()

    def _fail(self, key: str, details: Mapping[str, str]) -> None:
        self._set_status(
            "no_log" if key == "no_log" else "failed",
            reason=message(self._hass, key, details),
            reason_key=key,
            reason_placeholders=dict(details),
        )

    async def async_start(self) -> None:
        """Make sure that there is a LOG, and fetch it in the background."""
        if self._status == "fetching":
            return
        self._count = 0
        self._set_status("fetching")
        try:
            await require_log(self._writer)
        except BmsError as err:
            self._fail(err.key, err.details)
            raise
        except BaseException:
            self._set_status("idle")
            raise
        self._task = self._entry.async_create_background_task(
            self._hass, self._async_fetch(), f"Fetch the LOG of {self._view.owner_id}"
        )

    async def _async_load(self) -> StoredLog:
        return await self._stores.async_load_log(self._view.owner_id, self._log)

    async def _async_fetch(self) -> None:
        try:
            await self._async_fetch_and_store()
        except BmsError as err:
            _LOGGER.warning("The LOG of %s was not fetched in full: %s", self._pack.name, err.key)
            self._fail(err.key, err.details)
        except HomeAssistantError as err:
            if err.translation_domain == DOMAIN and err.translation_key:
                self._fail(err.translation_key, err.translation_placeholders or {})
            else:
                self._set_status("failed", reason=str(err))
        except Exception:
            _LOGGER.exception("Fetching the LOG of %s failed", self._pack.name)
            self._set_status("failed")
        else:
            self._set_status("done")

    async def _async_fetch_and_store(self) -> None:
        fetch = LogFetch(self._writer, await self._async_load())
        try:
            await fetch.run(self._progress)
        finally:
            self._saving = self._hass.async_create_task(self._async_save(fetch))
            stored = await asyncio.shield(self._saving)
        if not stored:
            raise BmsError("log_not_stored")

    async def _async_save(self, fetch: LogFetch) -> bool:
        stored_log = await self._hass.async_add_executor_job(fetch.merge)
        return await self._stores.async_save_log(self._view.owner_id, stored_log)

    def _progress(self, count: int) -> None:
        self._count = count
        if count % PROGRESS_STEP == 0:
            self.show()

    async def async_stop(self) -> None:
        """End a running fetch, keeping what it has."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        if self._saving:
            await asyncio.wait([self._saving])

    async def async_read(self) -> tuple[list[dict[str, Any]], bool]:
        """Return the decoded records, newest first, and whether their last fetch was completed."""
        log = self._log
        stored_log = await self._async_load()
        alarms = log.decode([0] * log.record.count, 0).reading.alarms
        names = {key: entity_name(self._hass, key) for key in alarms}
        records = await self._hass.async_add_executor_job(
            lambda: [_describe(log.decode(*each), names) for each in stored_log.records]
        )
        return records, stored_log.complete
