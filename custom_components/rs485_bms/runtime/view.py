"""What the entities of one device show, and telling each when its own value changes."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import batched
import logging
from types import MappingProxyType
from typing import Any

from homeassistant.core import CALLBACK_TYPE, callback

from ..bms.derived.energy import Totals
from ..bms.derived.outlook import Outlook
from .entity_queue import BATCH, EntityQueue

type Details = Mapping[str, Mapping[str, Any]]

_LOGGER = logging.getLogger(__name__)

_ABSENT = object()
_NO_DETAILS: Details = MappingProxyType({})


def _report(watchers: Iterable[Callable[[Collection[str]], None]], keys: Collection[str]) -> None:
    for on_new_keys in watchers:
        on_new_keys(keys)


class View:
    """Values by entity key. An absent key is unavailable, and None is unknown."""

    def __init__(
        self,
        owner_id: str,
        subentry_id: str | None,
        device_id: str,
        refresh: Callable[[str], Awaitable[None]],
        queue: EntityQueue,
    ) -> None:
        """Start with nothing to show. `refresh` reads the value of a key now."""
        self.async_refresh = refresh
        self.owner_id = owner_id
        self.subentry_id = subentry_id
        self.device_id = device_id
        # Unfiltered, for triggers and conditions. None while the device has no values.
        self.outlook: Outlook | None = None
        self.values: dict[str, Any] = {}
        self.details: dict[str, Mapping[str, Any]] = {}
        self._queue = queue
        self._sections: dict[str, tuple[Mapping[str, Any], Details]] = {}
        self._known: dict[str, None] = {}
        self._listeners: dict[str, CALLBACK_TYPE] = {}
        self._on_new_keys: list[Callable[[Collection[str]], None]] = []

    def is_in(self, section: str, key: str) -> bool:
        """Tell whether a section shows this key."""
        return section in self._sections and key in self._sections[section][0]

    @callback
    def listen(self, key: str, listener: CALLBACK_TYPE) -> CALLBACK_TYPE:
        """Call a listener whenever this key changes, until told otherwise."""
        self._listeners[key] = listener

        def stop() -> None:
            del self._listeners[key]

        return stop

    @callback
    def watch_keys(self, on_new_keys: Callable[[Collection[str]], None]) -> None:
        """Report each key once: those known now, and those that appear later."""
        self._on_new_keys.append(on_new_keys)
        on_new_keys(self._known)

    @callback
    def announce(self, keys: Iterable[str]) -> None:
        """Let entities exist for these keys, with or without a value."""
        if new := dict.fromkeys(key for key in keys if key not in self._known):
            self._known |= new
            for batch in batched(new, BATCH, strict=False):
                self._queue.put(self.subentry_id, partial(_report, [*self._on_new_keys], batch))

    @callback
    def publish(
        self, section: str, values: Mapping[str, Any], details: Details = _NO_DETAILS
    ) -> None:
        """Replace one section of the values. The mappings must not change afterwards."""
        old, old_details = self._sections.get(section, ({}, _NO_DETAILS))
        self._sections[section] = (values, details)
        changed = []
        # Most polls change nothing, and a comparison of the whole finds that out sooner.
        if values != old:
            changed += [key for key, value in values.items() if old.get(key, _ABSENT) != value]
            changed += old.keys() - values.keys()
        if details != old_details:
            changed += (
                key
                for key in values
                if key not in changed and details.get(key) != old_details.get(key)
            )
        if not changed:
            return
        for key in changed:
            self.values.pop(key, None)
            self.details.pop(key, None)
            if key in values:
                self.values[key] = values[key]
                if key in details:
                    self.details[key] = details[key]
        for key in changed:
            if listener := self._listeners.get(key):
                listener()
        self.announce(changed)

    @callback
    def clear(self) -> None:
        """Make every entity unavailable, whatever goes wrong with one of them."""
        shown, self.outlook = list(self.values), None
        for kept in (self.values, self.details, self._sections):
            kept.clear()
        for listener in filter(None, map(self._listeners.get, shown)):
            try:
                listener()
            except Exception:
                _LOGGER.exception("An entity could not be made unavailable")

    @callback
    def publish_energy(
        self, totals: Totals | None, details: Mapping[str, Any] | None = None
    ) -> None:
        """Show energy totals, to the watt-hour."""
        values = totals and {
            "energy_charged": round(totals.charged, 3),
            "energy_discharged": round(totals.discharged, 3),
        }
        self.publish(
            "energy", values or {}, dict.fromkeys(values, details) if values and details else {}
        )
