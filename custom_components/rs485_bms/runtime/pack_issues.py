"""The repair issues of one pack."""

from collections.abc import Mapping

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..bms.bus.pack import Pack
from ..bms.control.wear import Wear
from ..const import DOMAIN
from ..words import entity_name, message, plain

# These have a repair flow.
FIXABLE = ("pack_changed", "wrong_chemistry", "current_scale")


class PackIssues:
    """Raises them, and clears each once the pack has shown that its cause has ended."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, pack_id: str, pack: Pack, wear: Wear
    ) -> None:
        """Leave those from before a reload standing."""
        self._hass = hass
        self._entry = entry
        self._id = pack_id
        self._pack = pack
        self._wear = wear
        self._reported: dict[str, Mapping[str, str] | None] = {}

    @callback
    def review(self) -> None:
        """Bring the issues up to date."""
        pack, hass = self._pack, self._hass
        recognition, watch = pack.recognition, pack.chemistry_watch
        if differences := recognition.differences:
            self._report("pack_changed", {"differences": "\n".join(map(self._line, differences))})
        elif pack.is_confirmed:
            self._report("pack_changed", None)

        # Until it is settled which pack this is, its chemistry is not the question.
        if (shown := watch.contradiction) and not differences:
            chosen = pack.chemistry.key.upper()
            self._report("wrong_chemistry", {"chosen": chosen, "shown": shown.key.upper()})
        elif differences or watch.has_signs:
            self._report("wrong_chemistry", None)

        if scale := pack.truer_scale:
            self._report("current_scale", {"scale": str(scale)})
        elif pack.reading and (pack.current_check.factor or self._is_new("current_scale")):
            self._report("current_scale", None)

        key = self._wear.last_key if self._wear.is_high(hass.loop.time()) else None
        self._report("frequent_writes", {"setting": entity_name(hass, key)} if key else None)

    def _is_new(self, key: str) -> bool:
        """Tell whether an issue, if there is one, is from before the last reload."""
        return key not in self._reported

    def _line(self, mark: str) -> str:
        hass, recognition = self._hass, self._pack.recognition
        old, new = (
            f"{value:g}" if isinstance(value, float) else plain(str(value) or "-")
            for value in (recognition.known[mark], recognition.seen[mark])
        )
        name = entity_name(hass, mark)
        return f"- {message(hass, f'mark_{mark}', {}) if name == mark else name}: {old} → {new}"

    def _report(self, key: str, details: Mapping[str, str] | None) -> None:
        entry = self._entry
        if details is not None:
            # Titles are plain text, and descriptions are Markdown.
            details = {
                "name": self._pack.name,
                "bus": plain(entry.title),
                "pack": plain(self._pack.name),
                **details,
            }
        if key in self._reported and self._reported[key] == details:
            return
        self._reported[key] = details
        issue_id = f"{key}_{entry.entry_id}_{self._id}"
        if details is None:
            ir.async_delete_issue(self._hass, DOMAIN, issue_id)
            return
        ir.async_create_issue(
            self._hass,
            DOMAIN,
            issue_id,
            data={"entry_id": entry.entry_id, "pack_id": self._id, "kind": key},
            is_fixable=key in FIXABLE,
            severity=ir.IssueSeverity.WARNING,
            translation_key=key,
            translation_placeholders=dict(details),
        )
