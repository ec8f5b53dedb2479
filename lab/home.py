"""A Home Assistant process of our own, on loopback."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
import json
from pathlib import Path
import re
import socket
from typing import Any

import aiohttp

from simulator.ports import LOOPBACK

from .api import Api

ROOT = Path(__file__).parent.parent
INTEGRATION = ROOT / "custom_components" / "rs485_bms"
PYTHON = ROOT / ".venv" / "run" / "bin" / "python"
START_TIMEOUT = 180

# Not default_config, which scans the network.
CONFIGURATION = """\
homeassistant:
  name: Simulation
  country: DE
  currency: EUR
  unit_system: metric
  time_zone: UTC
config:
"""
RECORDING = "energy:\nhistory:\nlogbook:\n"


def free_port(wanted: int = 0) -> int:
    """Return a TCP port on loopback that is free: the one wanted, if it is."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def config_entry(domain: str, title: str, **fields: object) -> dict[str, Any]:
    """Return a config entry as Home Assistant stores it."""
    return {
        "entry_id": domain.replace("_", ""),
        "domain": domain,
        "title": title,
        "source": "user",
        **dict.fromkeys(("created_at", "modified_at"), "2026-01-01T00:00:00+00:00"),
        **dict.fromkeys(("version", "minor_version"), 1),
        **dict.fromkeys(("disabled_by", "unique_id")),
        **dict.fromkeys(("pref_disable_new_entities", "pref_disable_polling"), False),
        "data": {},
        "options": {},
        "discovery_keys": {},
        "subentries": [],
        **fields,
    }


class Home:
    """A configuration folder, and the process that runs on it."""

    process: asyncio.subprocess.Process

    def __init__(
        self,
        folder: Path,
        *,
        port: int = 0,
        yaml: str = RECORDING,
        link: bool = True,
        python: Path = PYTHON,
        entries: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Write a configuration, with these config entries and with `link` this checkout."""
        self.folder = folder
        self.database = folder / "home-assistant_v2.db"
        self.log = folder / "console.log"
        self.command = [str(python), "-m", "homeassistant", "-c", str(folder)]
        self.command += "--skip-pip", "--log-no-color"
        # The character of the log from which complaints count.
        self.log_read_from = 0
        self._token: str | None = None
        port = free_port(port)
        self.url = f"http://{LOOPBACK}:{port}"
        (folder / ".storage").mkdir(parents=True)
        (folder / "configuration.yaml").write_text(CONFIGURATION + yaml)
        if link:
            self.install(INTEGRATION)
        # In YAML the address would only be a trial, and fall back to every interface.
        http = {
            "server_host": [LOOPBACK],
            "server_port": port,
            "cors_allowed_origins": [],
            "login_attempts_threshold": -1,
            "ip_ban_enabled": False,
            "ssl_profile": "modern",
            "use_x_frame_options": True,
        }
        self.store("http", 2, {"stable": http, "pending": None, "yaml_migration_done": True})
        # The other steps would set up cloud services.
        self.store("onboarding", 4, {"done": ["core_config", "analytics", "integration"]})
        # Without a disabled entry, the Marketplace makes one of its own and goes online.
        marketplace = config_entry(
            "marketplace", "Marketplace", source="system", disabled_by="user"
        )
        self.store("core.config_entries", 1, {"entries": [marketplace, *entries]}, minor=5)

    def install(self, integration: Path) -> None:
        """Link a custom integration into the configuration."""
        (self.folder / "custom_components").mkdir(exist_ok=True)
        (self.folder / "custom_components" / integration.name).symlink_to(integration)

    def store(self, key: str, version: int, data: object, minor: int = 1) -> None:
        """Write a file in `.storage`."""
        contents = {"version": version, "minor_version": minor, "key": key, "data": data}
        (self.folder / ".storage" / key).write_text(json.dumps(contents))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Api]:
        """Start Home Assistant, log in, and stop it afterwards."""
        with self.log.open("a") as log:
            self.process = await asyncio.create_subprocess_exec(
                *self.command,
                cwd=self.folder,
                stdout=log,
                stderr=log,
                # Ctrl-C reaches only us, and we stop things in order.
                start_new_session=True,
            )
        try:
            async with self.logged_in(lambda: self.process.returncode is None) as api:
                yield api
        finally:
            await self._stop()

    @asynccontextmanager
    async def logged_in(self, is_running: Callable[[], bool]) -> AsyncIterator[Api]:
        """Log in as soon as Home Assistant has started. A failure shows the end of its log."""
        try:
            async with aiohttp.ClientSession(self.url) as session:
                api = Api(session)
                async with asyncio.timeout(START_TIMEOUT):
                    await self._log_in(api, is_running)
                yield api
        except Exception as err:
            err.add_note(f"The end of Home Assistant's log:\n{self.log.read_text()[-6000:]}")
            raise

    async def _log_in(self, api: Api, is_running: Callable[[], bool]) -> None:
        while is_running():
            with suppress(aiohttp.ClientError):
                self._token = self._token or await api.onboard()
                await api.log_in(self._token)
                if (await api.get("/api/core/state"))["state"] == "RUNNING":
                    return
            await asyncio.sleep(0.25)
        raise RuntimeError("Home Assistant has stopped")

    async def _stop(self) -> None:
        if self.process.returncode is None:
            self.process.terminate()
            try:
                await asyncio.wait_for(self.process.wait(), 60)
            except TimeoutError:
                self.process.kill()
                await self.process.wait()

    def complaints(self) -> list[str]:
        """Return the warnings and errors in the log that concern the integration."""
        records = re.split(r"\n(?=\d{4}-\d\d-\d\d )", self.log.read_text()[self.log_read_from :])
        return [
            record
            for record in records
            if "rs485_bms" in record
            and any(level in record[:60] for level in ("WARNING", "ERROR"))
            and "has not been tested by Home Assistant" not in record
            # On a busy machine, any state can take long. Speed is the benchmark's business.
            and not re.search(r"Updating state for .* took", record)
        ]
