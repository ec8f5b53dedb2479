"""Each way to install, into a clean Home Assistant outside the checkout."""

from contextlib import closing
import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from lab.home import PYTHON, Home
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.rig import INTEGRATION, ROOT, steady

pytestmark = pytest.mark.usefixtures("real_time")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    run(ROOT / "script/package", "--out", out, "--version", "v1.2.3", "--repository", "some/where")
    return out


def pip_install(folder, what):
    """Install into a new environment that borrows Home Assistant, and return its Python."""
    run(sys.executable, "-m", "uv", "venv", "-q", "--seed", "--python", PYTHON, folder)
    [theirs], [ours] = (path.glob("lib/*/site-packages") for path in (PYTHON.parent.parent, folder))
    (ours / "home-assistant.pth").write_text(f"{theirs}\n")
    run(folder / "bin/python", "-m", "pip", "install", "-q", what, cwd=folder)
    return folder / "bin/python"


def git_url(folder):
    """Commit the working tree to a repository elsewhere."""
    shutil.copytree(INTEGRATION, folder / "custom_components/rs485_bms")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for command in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "Release")):
        run("git", *command, cwd=folder)
    return f"git+file://{folder}"


def test_the_zip_holds_the_integration_and_its_stamp(dist):
    with zipfile.ZipFile(
        dist / json.loads((ROOT / "hacs.json").read_text())["filename"]
    ) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        files = {name for name in archive.namelist() if not name.endswith("/")}
    ours = (path for path in INTEGRATION.rglob("*") if path.is_file() and path.suffix != ".pyc")
    assert files == {str(path.relative_to(INTEGRATION)) for path in ours} | {"LICENSE"}
    assert (manifest["version"], manifest["codeowners"]) == ("1.2.3", ["@some"])
    assert manifest["issue_tracker"] == "https://github.com/some/where/issues"


@pytest.mark.parametrize("way", ["zip", "wheel", "git"])
async def test_an_install_shows_live_values(dist, tmp_path, way):
    python = PYTHON
    if way == "wheel":
        python = pip_install(tmp_path / "venv", dist / "rs485_bms-1.2.3-py3-none-any.whl")
    elif way == "git":
        python = pip_install(tmp_path / "venv", git_url(tmp_path / "repository"))
    home = Home(tmp_path / "config", link=False, python=python)
    if way == "zip":
        shutil.unpack_archive(dist / "rs485_bms.zip", home.folder / "custom_components/rs485_bms")
    with (
        closing(Wire([steady("pace")])) as wire,
        closing(Adapter(wire, tmp_path / "tty")) as adapter,
    ):
        async with home.running() as api:
            await api.add_bus(adapter.port, protocol="pace", addresses="1")
            pack = await api.device("PACE 1", "current")
            assert (pack.value("current"), pack.entity_id("soc")) == (
                "-12.3",
                "sensor.pace_1_state_of_charge",
            )
            manifest = await api.command("manifest/get", integration="rs485_bms")
    assert (manifest["version"] == "1.2.3") == (way != "git")
    assert home.complaints() == []
