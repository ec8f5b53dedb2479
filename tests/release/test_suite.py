"""The test suite itself."""

import subprocess
import sys

from tests.rig import ROOT

TWO_TESTS = """
import pytest

@pytest.fixture
def spoilt(rig):
    yield
    raise BaseExceptionGroup("from a task group", [pytest.fail.Exception("Timeout")])

async def test_first(spoilt):
    pass

async def test_second(rig):
    assert rig.hass.is_running
"""


def test_a_teardown_that_fails_spares_the_next_test(tmp_path):
    (tmp_path / "test_two.py").write_text(TWO_TESTS)
    (tmp_path / "conftest.py").write_text("from tests.conftest import *")
    command = [sys.executable, "-m", "pytest", "-q", "-c", "pyproject.toml", "--rootdir", tmp_path]
    result = subprocess.run(
        [*command, tmp_path], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert "2 passed, 1 error" in result.stdout
