"""The card's files, under addresses whose contents never change."""

import hashlib
from pathlib import Path

from aiohttp import hdrs, web

from homeassistant.components.http import HomeAssistantView

from ..const import DOMAIN

FOLDER = Path(__file__).parent / "card"
LOADER = "rs485-bms-card.js"


class CardFiles(HomeAssistantView):
    """Serves the files as they were at the start, since an update replaces them before a restart.

    A browser remembers a module that failed to load, so each attempt has a folder of its own.
    """

    name = f"{DOMAIN}:card"
    url = f"/{DOMAIN}/{{version}}/{{attempt:[0-9]+}}/{{name:.+}}"
    # A module is imported without a token.
    requires_auth = False

    def __init__(self) -> None:
        """Read the files, which blocks."""
        self._files = {
            path.relative_to(FOLDER).as_posix(): path.read_bytes()
            for path in sorted(FOLDER.rglob("*.js"))
        }
        self._version = hashlib.sha256(repr(self._files).encode()).hexdigest()[:12]
        self.loader_url = f"/{DOMAIN}/{self._version}/0/{LOADER}"

    async def get(
        self, request: web.Request, version: str, attempt: str, name: str
    ) -> web.Response:
        """Send a file, but none to a page that began with another version."""
        if version != self._version or name not in self._files:
            raise web.HTTPNotFound(headers={hdrs.CACHE_CONTROL: "no-store"})
        return web.Response(
            body=self._files[name],
            content_type="text/javascript",
            charset="utf-8",
            headers={hdrs.CACHE_CONTROL: "public, max-age=31536000, immutable"},
        )
