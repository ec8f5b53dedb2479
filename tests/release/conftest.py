"""A Home Assistant that the tests of one pytest worker use in turn."""

from contextlib import asynccontextmanager
import subprocess

import pytest

from lab.api import DOMAIN, USER
from lab.home import Home


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Let each worker begin with one of the longest tests. xdist hands out pairs at first."""
    for number, item in enumerate([each for each in items if each.get_closest_marker("longest")]):
        items.remove(item)
        items.insert(2 * number, item)


class SharedHome(Home):
    """Keeps running between tests. Whatever a test has added is removed after it."""

    def start(self):
        with self.log.open("a") as log:
            self.popen = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)

    @asynccontextmanager
    async def running(self):
        self.log_read_from = len(self.log.read_text())
        async with self.logged_in(lambda: self.popen.poll() is None) as api:
            try:
                yield api
            finally:
                await _clear(api)


async def _clear(api):
    for entry in await api.command("config_entries/get", domain=DOMAIN):
        await api.delete(f"/api/config/config_entries/entry/{entry['entry_id']}")
    for dashboard in await api.command("lovelace/dashboards/list"):
        await api.command("lovelace/dashboards/delete", dashboard_id=dashboard["id"])
    for user in await api.command("config/auth/list"):
        if user["username"] not in (USER, None):
            await api.command("config/auth/delete", user_id=user["id"])
    await api.command("frontend/set_user_data", key="language", value={"language": "en"})
    await api.command("config/core/update", unit_system="metric")


@pytest.fixture(scope="session")
def started_homes():
    """Hold the shared Home Assistant once a test has needed it, and stop it at the end."""
    homes = []
    yield homes
    for home in homes:
        home.popen.terminate()
        home.popen.wait(60)


@pytest.fixture
def shared_home(real_time, started_homes, tmp_path_factory):
    """Home Assistant without a recorder, for tests that neither stop it nor need a history."""
    if not started_homes:
        home = SharedHome(tmp_path_factory.mktemp("shared") / "config", yaml="scene:\n")
        home.start()
        started_homes.append(home)
    return started_homes[0]
