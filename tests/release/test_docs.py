"""The manual names what is on the screen, its links lead somewhere, and its examples work."""

from pathlib import Path
import re
import shutil

import pytest
from pytest_homeassistant_custom_component.common import async_mock_service

from homeassistant.setup import async_setup_component
from tests.battery.packs import resting
from tests.incidents.nights import sag
from tests.rig import INTEGRATION, ROOT

from .guide import GUIDE, examples
from .test_metadata import ACTIONS, ENTITIES, WORDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_every_entity_and_action_is_listed():
    text = "".join(page.read_text() for page in PAGES)
    named = set(re.findall(r"`(\w+?)(?:_N)?`", text))
    stages = re.compile(r"(_fast)?_(alarm|protection|release|release_delay|delay)$")
    for key in set().union(*ENTITIES.values(), ACTIONS):
        assert key in named or stages.sub("", key) in named, key
    listed = (ROOT / "docs/reference/entities.md").read_text()
    for platform in ("sensor", "binary_sensor"):
        for key, words in WORDS["entity"][platform].items():
            if re.search(f"`{key}(_N)?`", listed) and not stages.search(key):
                assert words["name"].replace("{number}", "N") in listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!http)(.+?)[)"]', page.read_text())
    for target, _, anchor in (link.partition("#") for link in links):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", e).lower().replace(" ", "-") for e in headings}


def test_the_guide_is_short_and_uses_the_names_on_the_screen():
    text = "".join(page.read_text() for page in GUIDE.glob("*.md"))
    assert len(text.split()) <= 6000
    [frontend] = (ROOT / ".venv/run").glob("lib/*/site-packages/hass_frontend")
    files = [
        INTEGRATION / "translations/en.json",
        INTEGRATION / "manifest.json",
        INTEGRATION / "frontend/card/words/en.js",
        *(frontend / "static/translations").rglob("en-????????????????????????????????.json"),
    ]
    screen = set(re.findall(r':\s*"([^"]+)"', "".join(file.read_text() for file in files)))
    for blueprint in (ROOT / "blueprints").rglob("*.yaml"):
        screen.update(re.findall(r" name: (.+)", blueprint.read_text()))
    # A whole sentence in bold is a warning.
    bold = [each for each in re.findall(r"\*\*(.+?)\*\*", text) if not each.endswith(".")]
    assert {name for each in bold for name in each.split(" → ")} - screen == set()


@pytest.fixture
async def house(rig):
    """Return two packs on a bus named House, and the phone's messages."""
    packs = [resting(at, soc=15) for at in (1, 2)]
    rig.connect(*packs)
    rig.add_entry(*packs)
    rig.hass.config_entries.async_update_entry(rig.entry, title="House")
    await rig.reload()
    shutil.copytree(ROOT / "blueprints", Path(rig.hass.config.path("blueprints")))
    async_mock_service(rig.hass, "persistent_notification", "create")
    phone = async_mock_service(rig.hass, "notify", "send_message")
    return packs, lambda: "\n".join(call.data["message"] for call in phone)


async def load(rig, page):
    assert await async_setup_component(rig.hass, "automation", {"automation": examples(page)})


async def test_the_examples_that_notify(rig, house):
    packs, messages = house
    await load(rig, "notifications")
    for volts, count in ((3.56, 1), (3.75, 2)):
        packs[1].battery.forced = {7: volts}
        await rig.wait(6)
        assert (len(messages().splitlines()), f"{volts} V" in messages()) == (count, True)


async def test_the_example_of_an_incident(rig, house):
    packs, messages = house
    await load(rig, "what-happened")
    await sag(rig, packs[0])
    await rig.wait(1)
    assert "cell 7 fell to 2.45 V" in messages()


async def test_the_example_of_a_generator(rig, house):
    packs, _ = house
    rig.hass.states.async_set("switch.generator", "off")
    starts = async_mock_service(rig.hass, "homeassistant", "turn_on")
    await load(rig, "generator")
    packs[0].battery.soc = 11
    await rig.wait(130)
    assert [call.data["entity_id"] for call in starts] == [["switch.generator"]]
    await rig.hass.services.async_call("automation", "turn_off", {"entity_id": "all"}, True)


async def test_the_example_of_an_inverter(rig, house):
    packs, _ = house
    rig.hass.states.async_set("number.inverter_charge_current", "100", {"min": 0, "step": 1})
    writes = async_mock_service(rig.hass, "number", "set_value")
    await load(rig, "inverter")
    packs[0].battery.temperature = 1
    await rig.wait(6)
    assert [call.data["value"] for call in writes] == [0]
