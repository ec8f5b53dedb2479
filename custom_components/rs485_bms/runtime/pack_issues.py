"""The repair issues of one pack."""

from collections.abc import Mapping

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..bms.bus.pack import Pack
from ..bms.control.write_counter import WriteCounter
from ..bms.identity.counters import CYCLES
from ..bms.identity.fingerprint import serials
from ..const import DOMAIN
from ..words import entity_name, message, number, plain
from .devices import shown_name
from .issues import forget_settings

# These have a repair flow.
FIXABLE = ("pack_changed", "wrong_chemistry", "current_scale", "unknown_scale")
# Seconds in which a pack may yet name its maker.
SCALE_PATIENCE = 20.0


class PackIssues:
    """Raises them, and clears each once the pack has shown that its cause has ended."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        pack_id: str,
        pack: Pack,
    ) -> None:
        """Leave those from before a reload standing."""
        self._hass = hass
        self._entry = entry
        self._id = pack_id
        self._pack = pack
        self._reported: dict[str, Mapping[str, str] | None] = {}
        self._withheld_since: float | None = None
        self._state = pack.state

    @callback
    def review(self) -> None:
        """Bring the issues up to date."""
        pack, hass, identity = self._pack, self._hass, self._pack.identity
        if self._state is not pack.state:
            self._state = pack.state
            # What the owner has ignored for one pack must not hide what is found for the next.
            for kind in (*FIXABLE, "frequent_writes", "reversed_current"):
                self._report(kind, None)
            forget_settings(hass, self._entry)
        is_visitor = identity.records.visitor is not None
        self._report("pack_changed", {"differences": self._differences()} if is_visitor else None)

        # Until it is settled which pack this is, its chemistry and scale are not the question.
        if (doubt := identity.profiler.chemistry.contradiction) and not is_visitor:
            names = {"chosen": pack.chemistry.key.upper(), "shown": doubt.shown.key.upper()}
            self._report("wrong_chemistry", names)
        elif identity.profiler.chemistry.has_evidence:
            self._report("wrong_chemistry", None)

        self._review_scales(is_visitor=is_visitor)

        if pack.reading and pack.protocol.current_scales:
            is_reversed = pack.reading.evidence.has_reversed_current
            self._report("reversed_current", {} if is_reversed else None)

        writes = pack.state.part(WriteCounter)
        key = writes.last_key if writes.is_high(hass.loop.time()) else None
        self._report("frequent_writes", {"setting": entity_name(hass, key)} if key else None)

    def _review_scales(self, *, is_visitor: bool) -> None:
        hass, scale = self._hass, self._pack.identity.profiler.scale
        key = "unknown_scale" if self._pack.protocol.needs_scales else "current_scale"
        now, is_withheld = hass.loop.time(), scale.is_withheld and not is_visitor
        self._withheld_since = (self._withheld_since or now) if is_withheld else None
        if (wrong := scale.mismatch) and not is_visitor:
            figures = {
                "read": round(abs(wrong.read), 1),
                "counted": round(abs(wrong.counted), 1),
                "scale": wrong.scale,
            }
            self._report(key, {name: number(hass, each) for name, each in figures.items()})
        elif self._withheld_since:
            if now - self._withheld_since >= SCALE_PATIENCE:
                self._report("unknown_scale", {})
        # Clearing it merely for a restart would undo "Ignore".
        elif self._reported.get(key) or scale.needs_no_repair_issue:
            self._report(key, None)

    def _differences(self) -> str:
        """List the evidence of another pack, each line under the name that its entity has."""
        hass, identity = self._hass, self._pack.identity
        comparison = identity.comparison
        own, seen = comparison.record.fingerprint, comparison.seen
        pairs = {key: (own[key], seen[key]) for key in comparison.differences}
        if cycles := identity.other_cycles:
            pairs[CYCLES] = cycles
        if comparison.serials_agree:
            same = serials(own).items() & serials(seen).items()
            pairs |= {key: (text, text) for key, text in sorted(same)}
        lines = []
        for key, pair in pairs.items():
            old, new = (
                plain(each or "-") if isinstance(each, str) else number(hass, each) for each in pair
            )
            name = entity_name(hass, key)
            label = message(hass, f"mark_{key}", {}) if name == key else name
            lines.append(f"- {label}: {old} {'=' if old == new else '→'} {new}")
        return "\n".join(lines)

    def _report(self, key: str, details: Mapping[str, str] | None) -> None:
        entry = self._entry
        if details is not None:
            # Titles are plain text, and descriptions are Markdown.
            details = {
                "name": self._pack.name,
                "bus": plain(shown_name(self._hass, entry)),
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
