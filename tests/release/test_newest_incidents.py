"""A trip that takes the newest Home Assistant's power with it, and the guide's card and voice."""

import asyncio
from contextlib import closing
import json

from playwright.async_api import expect
import pytest

from lab.api import until
from lab.demo import add_dashboard
from lab.home import RECORDING, Home
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.rig import steady

from .browser import HOSTILE, logged_in, overflows, rename, show_card
from .guide import examples

pytestmark = pytest.mark.usefixtures("real_time")

CARD, VOICE = examples("card")
TELL = {
    "triggers": [{"trigger": "rs485_bms.incident_recorded"}],
    "actions": {
        "action": "persistent_notification.create",
        "data": {"title": "{{ trigger.repeated }}", "message": "{{ trigger.message }}"},
    },
}
SENTENCE = "PACE 2: cell 7 fell to 2.45 V at 21 A, and discharging was switched off"


async def test_killed_a_second_after_a_trip(tmp_path):
    packs = [steady("pace", at, current=-21) for at in (1, 2)]
    yaml = f"{RECORDING}conversation:\nautomation: {json.dumps([TELL, VOICE])}\n"
    home = Home(tmp_path / "config", yaml=yaml)
    with closing(Wire(packs)) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with home.running() as api:
            step = await api.scan(adapter.port, protocol="pace", addresses="1, 2")
            await api.answer(step, name="House")
            await api.shows("House", usable_soc="60.0")
            answer = await api.command("conversation/process", text="How full is the battery?")
            assert answer["response"]["speech"]["plain"]["speech"] == "It is at 60 percent."
            await add_dashboard(api)
            # Home Assistant stores new entities ten seconds after they are made.
            await asyncio.sleep(11)
            packs[1].battery.forced = {7: 2.45}
            await until(lambda: api.command("persistent_notification/get"))
            await asyncio.sleep(1)
            home.process.kill()
        packs[1].battery.forced = {}
        async with home.running() as api, logged_in(home.url) as page:
            [note] = await until(lambda: api.command("persistent_notification/get"))
            assert (note["title"], SENTENCE in note["message"]) == ("True", True)
            await page.goto("/logbook")
            await expect(page.get_by_text(SENTENCE).first).to_be_visible()
            card = await show_card(api, page, **CARD)
            await expect(card.get_by_role("heading", name="Battery")).to_be_visible()
            await expect(card.locator(".incident")).to_contain_text(SENTENCE)

            await rename(api, "PACE 2", HOSTILE)
            await expect(card.locator(".incident")).to_contain_text(f"{HOSTILE}: cell 7 fell")
            await card.locator(".incident .sentence").click()
            async with page.expect_download() as download:
                await card.get_by_role("button", name="Download CSV").click()
            rows = (await (await download.value).path()).read_text("utf-8-sig").splitlines()
            assert rows[1].startswith("\"'=1+1")
            await card.locator(".row", has_text="=1+1").click()
            await card.get_by_role("button", name="Report").click()
            report = page.get_by_role("dialog", name="Report").locator("main")
            await expect(report).to_contain_text(f"{HOSTILE}: cell 7 fell")
            await expect(report).to_contain_text("Cell undervoltage protection tripped1")
            assert (await page.evaluate("window.hacked"), await overflows(card)) == (None, [])
    assert home.complaints() == []
