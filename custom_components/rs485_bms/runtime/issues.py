"""Repair issues. Each clears by itself once its cause has ended."""

from collections.abc import Mapping, Sequence

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..bms.bus.base import Bus
from ..bms.bus.pack import Pack
from ..bms.bus.passive_bus import PassiveBus
from ..bms.line.cache_detector import TEST_READS
from ..bms.line.errors import LinkFault
from ..bms.settings.compare import differences
from ..const import DOMAIN
from ..words import entity_name, for_any_reader, plain
from .devices import shown_name

# Shorter troubles pass by themselves, and the log has them.
PORT_PATIENCE = 60.0
POOR_MINUTES = 2
# Seconds in which another master, or a gateway's cache, would have shown.
SETTLED_AFTER = 120.0

_LINK_ISSUES = ("other_master", "port_gone", "lossy_link", "caching_gateway")


def _report(
    hass: HomeAssistant,
    entry: ConfigEntry,
    key: str,
    details: Mapping[str, str] | None,
    text: str | None = None,
) -> None:
    """Raise an issue with these details, or clear it if there are none.

    An issue with several causes has a whole `text` for each, which the frontend translates.
    """
    issue_id = f"{key}_{entry.entry_id}"
    if details is None:
        ir.async_delete_issue(hass, DOMAIN, issue_id)
        return
    ir.async_create_issue(
        hass,
        DOMAIN,
        issue_id,
        is_fixable=False,
        severity=ir.IssueSeverity.WARNING,
        translation_key=text or key,
        translation_placeholders={"bus": plain(shown_name(hass, entry)), **details},
    )


@callback
def report_port(
    hass: HomeAssistant, entry: ConfigEntry, fault: LinkFault | None, since: float
) -> None:
    """Report a port that has not opened for a while."""
    if fault is None:
        _report(hass, entry, "port_gone", None)
    elif hass.loop.time() - since >= PORT_PATIENCE:
        _report(hass, entry, "port_gone", {}, None if fault is LinkFault.NOT_FOUND else fault.value)


class LinkIssues:
    """Reports what is wrong with a running bus.

    An issue from before a restart is cleared only once the link has shown itself sound:
    clearing it sooner would undo "Ignore".
    """

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, bus: Bus) -> None:
        """Start with nothing seen."""
        self._hass = hass
        self._entry = entry
        self._bus = bus
        self._began = hass.loop.time()
        self._raised: set[str] = set()

    @callback
    def review(self) -> None:
        """Bring the issues up to date."""
        hass, bus, traffic = self._hass, self._bus, self._bus.traffic
        report_port(hass, self._entry, bus.link.fault, bus.link.fault_since)
        master, is_settled = bus.other_master, hass.loop.time() - self._began > SETTLED_AFTER
        self._report(
            "other_master",
            master and {"code": master.code},
            master and master.kind.value,
            is_sound=is_settled or isinstance(bus, PassiveBus),
        )
        is_fresh = is_settled and traffic.replies > TEST_READS
        self._report(
            "caching_gateway",
            {} if bus.is_cached else None,
            is_sound=is_fresh or not bus.link.remote,
        )
        is_lossy = traffic.poor_windows >= POOR_MINUTES and not (master or bus.link.fault)
        quality = {"quality": str(traffic.quality)} if is_lossy else None
        self._report(
            "lossy_link", quality, is_sound=bool(traffic.quality and not traffic.poor_windows)
        )

    def _report(
        self,
        key: str,
        details: Mapping[str, str] | None,
        text: str | None = None,
        *,
        is_sound: bool,
    ) -> None:
        if details is not None:
            self._raised.add(key)
        if is_sound or key in self._raised:
            _report(self._hass, self._entry, key, details, text)


@callback
def report_settings(hass: HomeAssistant, entry: ConfigEntry, packs: Sequence[Pack]) -> None:
    """Report packs of one model whose protections differ."""
    lines = []
    for key, values in differences(packs):
        holders: dict[str, list[str]] = {}
        for pack, value in values.items():
            holders.setdefault(pack.protocol.settings[key].show(value), []).append(plain(pack.name))
        shown = "; ".join(f"{value} ({', '.join(names)})" for value, names in holders.items())
        lines.append(f"- **{entity_name(hass, key)}**: {shown}")
    if lines:
        _report(
            hass, entry, "settings_differ", for_any_reader(hass, {"differences": "\n".join(lines)})
        )
    # Clearing it over settings that are merely not read yet would undo "Ignore".
    elif all(pack.settings or pack.lost for pack in packs if _should_have_settings(pack)):
        _report(hass, entry, "settings_differ", None)


@callback
def forget_settings(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Compare afresh after a change of pack. What was ignored was about the pack before."""
    _report(hass, entry, "settings_differ", None)


@callback
def report_strings(hass: HomeAssistant, entry: ConfigEntry, loose: Sequence[Pack]) -> None:
    """Report packs that the bank's sums lack, since it is not known which string they are in."""
    names = ", ".join(plain(pack.name) for pack in loose)
    _report(hass, entry, "strings_unknown", {"packs": names} if loose else None)


@callback
def report_empty_bank(hass: HomeAssistant, entry: ConfigEntry, *, is_empty: bool) -> None:
    """Report a bank that has counted energy, and that no pack is part of any more."""
    _report(hass, entry, "bank_empty", {} if is_empty else None)


@callback
def report_deleted_bus(hass: HomeAssistant, entry: ConfigEntry, *, is_deleted: bool) -> None:
    """Report a combined battery that still counts on a bus which was deleted."""
    _report(hass, entry, "bus_deleted", {} if is_deleted else None)


@callback
def report_storage(hass: HomeAssistant, entry: ConfigEntry, *, is_failing: bool) -> None:
    """Report that the totals and the records cannot be stored."""
    _report(hass, entry, "store_unwritable", {} if is_failing else None)


def _should_have_settings(pack: Pack) -> bool:
    return bool(pack.protocol.settings) and (pack.reading is None or pack.reading.mapped)


@callback
def report_damaged_store(hass: HomeAssistant, entry: ConfigEntry, key: str) -> None:
    """Report a file that was set aside. This one stays until the user has seen it."""
    ir.async_create_issue(
        hass,
        DOMAIN,
        f"store_damaged_{key}",
        is_fixable=True,
        is_persistent=True,
        severity=ir.IssueSeverity.ERROR,
        translation_key="store_damaged",
        translation_placeholders={"bus": plain(shown_name(hass, entry)), "file": key},
    )


@callback
def delete_link_issues(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Clear the issues of a bus that has been disabled."""
    for key in _LINK_ISSUES:
        _report(hass, entry, key, None)


@callback
def delete_all_issues(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Clear the issues of a bus that was removed."""
    for domain, issue_id in list(ir.async_get(hass).issues):
        if domain == DOMAIN and entry.entry_id in issue_id:
            ir.async_delete_issue(hass, DOMAIN, issue_id)


@callback
def delete_issues_of_removed_packs(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Clear the issues of packs that the bus no longer has."""
    for issue in list(ir.async_get(hass).issues.values()):
        data = issue.data if issue.domain == DOMAIN and issue.data else {}
        if data.get("entry_id") == entry.entry_id and data["pack_id"] not in entry.subentries:
            ir.async_delete_issue(hass, DOMAIN, issue.issue_id)
