"""One stored file: checked when it is read, and honest about being written."""

import asyncio
from collections.abc import Callable
import logging
from pathlib import Path
from typing import Any

import voluptuous as vol

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryError, ConfigEntryNotReady
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util
from homeassistant.util.json import json_loads

from ..const import DOMAIN
from .schemas import VERSION

_LOGGER = logging.getLogger(__name__)

# What the parsers raise over text that is no JSON, or JSON of the wrong shape.
_DAMAGE = (vol.Invalid, AttributeError, KeyError, TypeError, ValueError)
_VERSION = vol.Schema(vol.All(int, vol.Range(min=1)))

type Contents = dict[str, Any]
type Upgrade = Callable[[int, Contents], Contents]


class StoredFile:
    """A file in `.storage`.

    Store writes it, but does not read it: Store takes some damage for an empty file,
    and only logs a write that failed.
    """

    def __init__(self, hass: HomeAssistant, key: str, on_damaged: Callable[[str], None]) -> None:
        """Name the file, and whom to tell its name if it has to be set aside."""
        self._store = Store[Contents](
            hass, VERSION, key, atomic_writes=True, serialize_in_event_loop=False
        )
        self._path = Path(self._store.path)
        self._run = hass.async_add_executor_job
        self._on_damaged = on_damaged
        self._busy = asyncio.Lock()
        self._written: Contents = {}
        self.is_failing = False
        self.bytes_written = 0

    async def async_read[T](
        self, parse: Callable[[Contents], T], upgrade: Upgrade = lambda _, data: data
    ) -> T | None:
        """Return the parsed contents. A damaged file is set aside, and reads as none."""
        key = self._store.key
        try:
            async with self._busy:
                parsed, damaged = await self._run(self._read, parse, upgrade)
        except OSError as err:
            raise ConfigEntryNotReady(
                translation_domain=DOMAIN,
                translation_key="store_unreadable",
                translation_placeholders={"file": key},
            ) from err
        if damaged:
            self._on_damaged(key)
        return parsed

    def _read[T](self, parse: Callable[[Contents], T], upgrade: Upgrade) -> tuple[T | None, bool]:
        self._written = {}
        try:
            envelope: Any = json_loads(self._path.read_bytes())
            if _VERSION(envelope["version"]) > VERSION:
                raise ConfigEntryError(
                    translation_domain=DOMAIN,
                    translation_key="store_too_new",
                    translation_placeholders={"file": self._store.key},
                )
            parsed = parse(upgrade(envelope["version"], envelope["data"]))
        except FileNotFoundError:
            return None, False
        except _DAMAGE as err:
            _LOGGER.error("%s is damaged, and is set aside: %r", self._store.key, err)  # noqa: TRY400
            self._path.rename(f"{self._path}.corrupt.{dt_util.utcnow().isoformat()}")
            return None, True
        self._written = envelope["data"]
        return parsed, False

    async def async_write(self, data: Contents) -> bool:
        """Write data that nothing else holds, and tell whether it is on the disk."""
        async with self._busy:
            if data != self._written:
                await self._store.async_save(data)
                if size := await self._run(self._size_if_it_holds, data):
                    self._written = data
                    self.bytes_written += size
            self.is_failing = data != self._written
            return not self.is_failing

    def _size_if_it_holds(self, data: Contents) -> int:
        try:
            content = self._path.read_bytes()
            envelope: Any = json_loads(content)
            return len(content) if envelope["data"] == data else 0
        except OSError, KeyError, TypeError, ValueError:
            return 0

    async def async_remove(self) -> None:
        """Delete the file. A read-only disk must not keep a bus from being unloaded or deleted."""
        async with self._busy:
            try:
                await self._store.async_remove()
            except OSError as err:
                _LOGGER.warning("%s could not be deleted: %s", self._store.key, err)
            else:
                self._written = {}
