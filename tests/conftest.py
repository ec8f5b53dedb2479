"""Fixtures: a virtual clock, ports in memory, and Home Assistant on a real folder."""

import asyncio
import gc
import json
import logging

from hypothesis import HealthCheck, settings
import pytest
from pytest_homeassistant_custom_component.common import mock_component
from pytest_homeassistant_custom_component.syrupy import HomeAssistantSnapshotExtension

from simulator.virtual import memory_ports, virtual_clock

from .rig import CAPTURES, Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Home Assistant's plugin logs to stderr, where threads escape pytest's capture. A failing test
# still shows its log.
logging.getLogger().handlers[:] = [
    each for each in logging.getLogger().handlers if type(each) is not logging.StreamHandler
]
# A line for each new entity and for each round would make most of the log, and slow the tests.
logging.getLogger("homeassistant.helpers.entity_registry").setLevel(logging.WARNING)
logging.getLogger("custom_components.rs485_bms.coordinator").setLevel(logging.INFO)


def pytest_collection_finish():
    """Spare the garbage collector all that was imported, which it would walk again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_addoption(parser):
    parser.addoption("--without-captures", action="store_true", help="act as if they were absent")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    absent = config.getoption("--without-captures") or not CAPTURES.exists()
    for item in items:
        if "real_time" in item.fixturenames:
            item.add_marker(pytest.mark.real_time)
        else:
            # A timeout that is raised inside a task group would spoil the next tests' fixtures.
            item.add_marker(pytest.mark.timeout(method="thread"))
        if "capture" in item.fixturenames:
            item.add_marker(pytest.mark.captures)
            item.add_marker(pytest.mark.skipif(absent, reason="Captures are not in the project"))


@pytest.fixture
def capture():
    """Load a capture of a real pack by its name, with its registers by number."""

    def load(name):
        data = json.loads((CAPTURES / f"{name}.json").read_text())
        data["registers"] = {int(at): word for at, word in data.get("registers", {}).items()}
        return data

    return load


@pytest.fixture
def snapshot(snapshot):
    return snapshot.use_extension(HomeAssistantSnapshotExtension)


@pytest.fixture
async def clock():
    loop = asyncio.get_running_loop()
    # Debug mode keeps a traceback for each of the simulator's many timers.
    loop.set_debug(False)
    with virtual_clock(loop):
        yield loop.time


@pytest.fixture
async def ports(clock):
    with memory_ports() as ports:
        yield ports
        for port in ports.values():
            port.wire.close()


@pytest.fixture
async def real_time(socket_enabled):
    """Allow sockets on loopback, and keep the simulator quick enough for the real clock."""
    asyncio.get_running_loop().set_debug(False)


@pytest.fixture
def hass_storage():
    """Let stores write real files, in place of the plugin's mock."""


@pytest.fixture
def hass_config_dir(tmp_path):
    return str(tmp_path)


@pytest.fixture
async def home(hass, enable_custom_integrations, caplog):
    """Home Assistant, without its watch on this machine's USB ports."""
    mock_component(hass, "usb")
    yield hass
    if hass.services.has_service("automation", "turn_off"):
        await hass.services.async_call("automation", "turn_off", {"entity_id": "all"}, True)
    for entry in hass.config_entries.async_entries():
        await hass.config_entries.async_unload(entry.entry_id)
    crashes = [r for r in caplog.get_records("call") if r.exc_info and r.levelno >= logging.ERROR]
    assert not crashes


@pytest.fixture
async def rig(ports, home):
    return Rig(home, ports)
