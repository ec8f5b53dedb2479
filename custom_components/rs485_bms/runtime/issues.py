"""Repair issues. Each clears by itself once its cause has ended."""

from collections.abc import Mapping, Sequence

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..bms.bus.base import Bus
from ..bms.bus.pack import Pack
from ..bms.line.errors import LinkFault
from ..bms.settings.compare import differences
from ..const import DOMAIN
from ..words import entity_name, message, plain

# Shorter troubles pass by themselves, and the log has them.
PORT_PATIENCE = 60.0
POOR_MINUTES = 2

_LINK_ISSUES = ("other_master", "port_gone", "lossy_link", "caching_gateway")


def _report(
    hass: HomeAssistant, entry: ConfigEntry, key: str, details: Mapping[str, str] | None
) -> None:
    """Raise an issue with these details, or clear it if there are none."""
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
        translation_key=key,
        translation_placeholders={"bus": plain(entry.title), **details},
    )


@callback
def report_port(
    hass: HomeAssistant, entry: ConfigEntry, fault: LinkFault | None, since: float
) -> None:
    """Report a port that has not opened for a while."""
    if fault is None:
        _report(hass, entry, "port_gone", None)
    elif hass.loop.time() - since >= PORT_PATIENCE:
        _report(hass, entry, "port_gone", {"cause": message(hass, fault, {})})


@callback
def report_link(hass: HomeAssistant, entry: ConfigEntry, bus: Bus) -> None:
    """Report what is wrong with a running bus."""
    report_port(hass, entry, bus.link.fault, bus.link.fault_since)
    heard = bus.other_master and message(
        hass, f"heard_{bus.other_master.kind}", {"code": bus.other_master.code}
    )
    _report(hass, entry, "other_master", {"heard": heard} if heard else None)
    _report(hass, entry, "caching_gateway", {} if bus.is_cached else None)
    lossy = bus.traffic.poor_windows >= POOR_MINUTES and not (bus.other_master or bus.link.fault)
    _report(hass, entry, "lossy_link", {"quality": str(bus.traffic.quality)} if lossy else None)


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
        _report(hass, entry, "settings_differ", {"differences": "\n".join(lines)})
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
        translation_placeholders={"bus": plain(entry.title), "file": key},
    )


@callback
def delete_link_issues(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Clear the issues of a link that is no longer in use."""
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
