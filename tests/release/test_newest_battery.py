"""Two buses as one battery on the newest Home Assistant: the offer, the card and automations."""

import asyncio
from contextlib import ExitStack, closing
import json
import shutil

from playwright.async_api import expect
import pytest

from custom_components.rs485_bms.condition import CONDITIONS
from custom_components.rs485_bms.trigger import TRIGGERS
from lab.api import until
from lab.demo import add_dashboard
from lab.home import Home
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.battery.packs import DISCHARGE_TRIPPED, resting
from tests.rig import ROOT

from .browser import HOSTILE, logged_in, overflows, rename, shoot, show_card

pytestmark = pytest.mark.usefixtures("real_time")

TELL = {
    "action": "persistent_notification.create",
    "data": {"title": "{{ trigger.title }}", "message": "{{ trigger.message }}"},
}
AUTOMATIONS = [
    {
        "id": "low",
        "alias": "Low",
        "triggers": [{"trigger": "rs485_bms.charge_low", "options": {"percent": 20}}],
        "conditions": [{"condition": "rs485_bms.can_discharge"}],
        "actions": [TELL],
    },
    *(
        {"use_blueprint": {"path": f"rs485_bms/{name}.yaml", "input": inputs}}
        for name, inputs in {
            "notify_alarm": {"missing_for": {"seconds": 0}},
            "start_generator": {
                "charge": "sensor.house_usable_charge",
                "generator": "input_boolean.generator",
                "low_for": 0,
            },
            "steer_inverter": {
                "limit": "sensor.house_recommended_charge_current",
                "number": "input_number.amperes",
                "fallback": 0,
                "minimum": 0,
            },
        }.items()
    ),
]
YAML = f"""
input_boolean: {{generator: }}
input_number: {{amperes: {{min: 0, max: 200, initial: 200}}}}
automation: {json.dumps(AUTOMATIONS)}
"""


async def combine_in_the_browser(page):
    await page.goto("/config/integrations/dashboard")
    offer = page.locator("ha-config-flow-card", has_text="Combine buses into one battery")
    await offer.get_by_role("button", name="Add").click()
    dialog = page.locator("dialog-data-entry-flow")
    await dialog.get_by_role("button", name="Submit").click()
    await expect(dialog.get_by_text("Tick at least two buses.")).to_be_visible()
    await dialog.get_by_role("textbox", name="Name").fill("House")
    for rack in ("Left rack", "Right rack"):
        await dialog.get_by_text(rack).click()
    await shoot(page, "combine")
    await dialog.get_by_role("button", name="Submit").click()


async def test_two_racks_on_one_inverter(tmp_path):
    racks = {
        "Left rack": [resting(1, soc=5), resting(2, soc=5)],
        "Right rack": [resting(3, soc=80)],
    }
    home = Home(tmp_path / "config", yaml=YAML)
    shutil.copytree(ROOT / "blueprints", home.folder / "blueprints")
    with ExitStack() as stack:
        wires = {name: stack.enter_context(closing(Wire(each))) for name, each in racks.items()}
        async with home.running() as api, logged_in(home.url) as page:

            async def add(name):
                port = stack.enter_context(closing(Adapter(wires[name], tmp_path / name[0]))).port
                addresses = ", ".join(str(pack.address) for pack in racks[name])
                await api.answer(
                    await api.scan(port, protocol="pace", addresses=addresses), name=name
                )

            async def becomes(entity_id, state):
                async def look():
                    return (await api.get(f"/api/states/{entity_id}"))["state"] == state

                await until(look)

            async def told(text):
                async def look():
                    notes = await api.command("persistent_notification/get")
                    return [e for e in notes if text in f"{e['title']}. {e['message']}"]

                assert len(await until(look)) == 1

            await asyncio.gather(*map(add, racks))
            await combine_in_the_browser(page)
            await api.shows("House", usable_soc="30.0")
            racks["Right rack"][0].pinned = DISCHARGE_TRIPPED
            racks["Left rack"][1].battery.temperature = 1
            await told("House has 3.3 % of usable charge left. Cannot discharge: PACE 3.")
            await told("PACE 3: Discharge overcurrent protection tripped")
            await becomes("input_boolean.generator", "on")
            await becomes("input_number.amperes", "0.0")

            await add_dashboard(api)
            await page.set_viewport_size({"width": 360, "height": 1100})
            card = await show_card(api, page)
            first = card.locator(".bank").first
            await expect(first).to_contain_text("House3% usable")
            await expect(first).to_contain_text("Charge at 0.0 A at most. PACE 2: Cold cells")
            await shoot(card, "card-combined")
            await rename(api, "PACE 3", HOSTILE)
            await expect(first).to_contain_text(f"Cannot discharge: {HOSTILE}")
            assert (await overflows(card), home.complaints()) == ([], [])

            for pack in racks["Left rack"]:
                pack.asleep = True
            await page.set_viewport_size({"width": 1280, "height": 1000})
            await open_the_editor(api, page)
            await told("Left rack: 2 packs are missing. PACE 1, PACE 2 on Left rack do not answer.")
            for pack in racks["Left rack"]:
                pack.asleep = False
            await told("Left rack: 2 packs are back")
    assert [each for each in home.complaints() if "is unavailable" not in each] == []


async def open_the_editor(api, page):
    """See that it is offered all triggers and conditions, and shows one of each by its name."""
    target = {"device_id": [(await api.device("PACE 1")).id]}
    for kind, ours in (("triggers", TRIGGERS), ("conditions", CONDITIONS)):
        offered = await api.command(f"get_{kind}_for_target", target=target)
        assert {f"rs485_bms.{name}" for name in ours} <= set(offered)
    await page.goto("/config/automation/show/automation.low")
    await expect(page.get_by_text("Battery can discharge")).to_be_visible()
    await page.get_by_text("Usable charge low").click()
    await expect(page.get_by_text("counts as empty")).to_be_visible()
    await shoot(page, "editor")
