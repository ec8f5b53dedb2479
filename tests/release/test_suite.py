"""The test suite itself."""

import subprocess
import sys

from tests.rig import ROOT

ONE_TEST = """
import logging

async def test_logging(rig):
    await rig.hass.async_add_executor_job(logging.getLogger("homeassistant").debug, "LOGGED")
"""


def test_a_passing_run_prints_no_log(tmp_path):
    (tmp_path / "test_one.py").write_text(ONE_TEST)
    (tmp_path / "conftest.py").write_text("from tests.conftest import *")
    command = [sys.executable, "-m", "pytest", "-s", "-c", "pyproject.toml", "--rootdir", tmp_path]
    result = subprocess.run(
        [*command, tmp_path], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert ("1 passed" in result.stdout, result.stderr) == (True, "")
