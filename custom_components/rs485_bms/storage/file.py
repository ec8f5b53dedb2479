"""One stored file: checked when it is read, and honest about being written."""

import asyncio
from collections.abc import Callable
import logging
from pathlib import Path
from typing import Any, override

import voluptuous as vol

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import (
    ConfigEntryError,
    ConfigEntryNotReady,
    HomeAssistantError,
    UnsupportedStorageVersionError,
)
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..runtime.issues import report_damaged_store
from .formats import VERSION

_LOGGER = logging.getLogger(__name__)

# What Store and our parsers raise over JSON of the wrong shape.
_DAMAGE = (vol.Invalid, AttributeError, KeyError, NotImplementedError, TypeError, ValueError)


class StoredFile(Store[dict[str, Any]]):
    """A file of one bus in `.storage`."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, name: str) -> None:
        """Name the file."""
        super().__init__(
            hass,
            VERSION,
            f"{DOMAIN}.{entry.entry_id}.{name}",
            atomic_writes=True,
            serialize_in_event_loop=False,
        )
        self._entry = entry
        self._saving = asyncio.Lock()
        self._written: object = None

    async def async_read[T](self, parse: Callable[[dict[str, Any]], T]) -> T | None:
        """Return the parsed contents. A damaged file is set aside, and reads as none."""
        run, path = self.hass.async_add_executor_job, Path(self.path)
        details = {"file": self.key}
        existed = await run(path.exists)
        try:
            if (data := await self.async_load()) is not None:
                self._written = data
                return await run(parse, data)
        except UnsupportedStorageVersionError as err:
            raise ConfigEntryError(
                translation_domain=DOMAIN,
                translation_key="store_too_new",
                translation_placeholders=details,
            ) from err
        except HomeAssistantError as err:
            raise ConfigEntryNotReady(
                translation_domain=DOMAIN,
                translation_key="store_unreadable",
                translation_placeholders=details,
            ) from err
        except _DAMAGE as err:
            _LOGGER.error("%s is damaged, and is set aside: %r", self.key, err)  # noqa: TRY400
            self._written, existed = None, True
        if existed:
            await run(_set_aside, path)
            self._manager.async_invalidate(self.key)
            report_damaged_store(self.hass, self._entry, self.key)
        return None

    async def async_write(self, data: dict[str, Any]) -> bool:
        """Write data that nothing else holds, and tell whether it is on the disk."""
        async with self._saving:
            if data != (self._written or {}):
                await self.async_save(data)
            return data == (self._written or {})

    @override
    async def _async_write_data(self, data: dict[str, Any]) -> None:
        # Store only logs a failed write, and puts writes off while stopping.
        contents = data["data"]
        await super()._async_write_data(data)
        self._written = contents


def _set_aside(path: Path) -> None:
    """Rename the file as Store does, unless Store has done so already."""
    if path.exists():
        path.rename(f"{path}.corrupt.{dt_util.utcnow().isoformat()}")
