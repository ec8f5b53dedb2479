"""The report of a failed scan, which its form links to."""

from collections.abc import Mapping
from datetime import timedelta
from http import HTTPStatus
from secrets import token_hex
from typing import Any

from aiohttp import web

from homeassistant.components.http import HomeAssistantView, require_admin
from homeassistant.components.http.auth import async_sign_path
from homeassistant.const import CONF_DEVICE, MAJOR_VERSION, MINOR_VERSION, PATCH_VERSION
from homeassistant.core import HomeAssistant
from homeassistant.loader import async_get_loaded_integration
from homeassistant.util import dt as dt_util
from homeassistant.util.hass_dict import HassKey

from ..bms.line import ports
from ..bms.line.wire_log import WireLog
from ..bms.model.errors import BmsError
from ..const import DOMAIN

FILE_NAME = "rs485_bms-scan-report.txt"
REPORTS_KEPT = 5
LINK_LASTS = timedelta(hours=1)
LONGEST_SETTING = 200

_PATH = f"/api/{DOMAIN}/scan_report"
_REPORTS: HassKey[dict[str, str]] = HassKey(f"{DOMAIN}_reports")


class ReportView(HomeAssistantView):
    """Serves the last reports as files."""

    url = f"{_PATH}/{{report_id}}"
    name = f"api:{DOMAIN}:scan_report"

    def __init__(self, reports: Mapping[str, str]) -> None:
        """Serve what is in this mapping at the time."""
        self._reports = reports

    @require_admin
    async def get(self, request: web.Request, report_id: str) -> web.Response:
        """Return a report."""
        if report_id not in self._reports:
            return web.Response(status=HTTPStatus.NOT_FOUND)
        disposition = f'attachment; filename="{FILE_NAME}"'
        return web.Response(
            text=self._reports[report_id], headers={"Content-Disposition": disposition}
        )


def publish_report(
    hass: HomeAssistant, settings: Mapping[str, Any], failure: BmsError, log: WireLog
) -> str:
    """Keep a report in memory, and return a link that works for the user who asks for it."""
    if (reports := hass.data.get(_REPORTS)) is None:
        reports = hass.data[_REPORTS] = {}
        hass.http.register_view(ReportView(reports))
    shown = {**settings, CONF_DEVICE: ports.hide_serial_number(settings[CONF_DEVICE])}
    version = async_get_loaded_integration(hass, DOMAIN).version
    lines = [
        f"RS485 BMS {version}, scan report",
        f"Home Assistant: {MAJOR_VERSION}.{MINOR_VERSION}.{PATCH_VERSION}",
        f"time: {dt_util.utcnow().isoformat(timespec='seconds')}",
        f"failure: {failure.key} {failure.details or ''}".strip(),
        *(f"{name}: {str(value)[:LONGEST_SETTING]}" for name, value in shown.items()),
        "line: 8 data bits, no parity, 1 stop bit",
        "",
        " seconds   baud event size bytes",
        *log.lines(),
    ]
    reports[report_id := token_hex(8)] = "\n".join(lines) + "\n"
    for old in list(reports)[:-REPORTS_KEPT]:
        del reports[old]
    return async_sign_path(hass, f"{_PATH}/{report_id}", LINK_LASTS)
