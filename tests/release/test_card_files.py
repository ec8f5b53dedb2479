"""The card's loader, and what a page is served across an update."""

import re
import shutil

from aiohttp import web
import pytest

from custom_components.rs485_bms.frontend import files
from tests.rig import INTEGRATION


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FOLDER", shutil.copytree(files.FOLDER, tmp_path / "card"))
    return files.FOLDER


async def fetch(server, loader_url, name):
    """Ask for a file as the page does that began with this loader."""
    version = loader_url.split("/")[2]
    return await server.get(None, version, "0", name)


async def test_a_page_never_gets_files_of_two_versions(folder):
    before, old = files.CardFiles(), (folder / "settings/view.js").read_bytes()
    assert files.CardFiles().loader_url == before.loader_url

    (folder / "settings/view.js").write_bytes(b"new")
    (folder / "dom.js").unlink()
    assert (await fetch(before, before.loader_url, "settings/view.js")).body == old
    assert (await fetch(before, before.loader_url, "dom.js")).body

    after = files.CardFiles()
    assert (await fetch(after, after.loader_url, "settings/view.js")).body == b"new"
    for name in ("settings/view.js", "card.js"):
        with pytest.raises(web.HTTPNotFound) as refusal:
            await fetch(after, before.loader_url, name)
        assert refusal.value.headers["Cache-Control"] == "no-store"


def test_a_renamed_file_makes_a_new_version(folder):
    before = files.CardFiles()
    (folder / "dom.js").rename(folder / "dom2.js")
    assert files.CardFiles().loader_url != before.loader_url


@pytest.mark.parametrize("name", ["missing.js", "types.d.ts", "../files.py", "settings"])
async def test_only_the_modules_are_served(name):
    server = files.CardFiles()
    with pytest.raises(web.HTTPNotFound):
        await fetch(server, server.loader_url, name)


def test_the_loader_has_the_languages_of_the_integration():
    loader = (files.FOLDER / files.LOADER).read_text()
    own = ["en", *re.findall(r"^  \"?([\w-]+)\"?: \{$", loader, flags=re.MULTILINE)]
    assert sorted(own) == sorted(path.stem for path in INTEGRATION.glob("translations/*.json"))
