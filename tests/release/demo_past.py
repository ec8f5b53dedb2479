"""What a visitor sees of the demo's past, and the pictures of it in the docs."""

import os
import re

from playwright.async_api import expect

from lab.demo import DASHBOARD, TITLE

from .browser import shoot, show_card

WEEKDAY = re.compile(r"(Mon|Tue|Wed|Thu|Fri|Sat|Sun)")


async def open_the_loose_pack(card):
    await expect(card.get_by_role("heading", name=TITLE)).to_be_visible()
    row = card.get_by_role("button", name="PACE 2")
    await expect(row).to_contain_text("High cell resistance")
    await row.click()
    await expect(card.get_by_text(re.compile(r"Cell 11 shows [\d.]+ mΩ"))).to_be_visible()
    # The chart names weekdays once it spans more than half a day.
    await expect(card.get_by_role("img", name=re.compile("Cell 11 runs"))).to_contain_text(WEEKDAY)
    return row


async def look_at_the_past(demo, page):
    """Find the finding and the day's chart in the card, and leave it as it was."""
    await (await open_the_loose_pack(page.locator("rs485-bms-card"))).click()
    if os.environ.get("SCREENSHOTS"):
        await take_pictures(demo.api, page)


async def take_pictures(api, page):
    config, size = await api.command("lovelace/config", url_path=DASHBOARD), page.viewport_size
    await page.set_viewport_size({"width": 1216, "height": 1600})
    await page.goto("/energy")
    await page.wait_for_timeout(5000)
    await shoot(page, "demo-energy")
    await page.get_by_role("button", name="Previous").click()
    await page.wait_for_timeout(2000)
    await shoot(page, "demo-energy-yesterday")

    house = await api.device("House")
    card = await show_card(api, page, "panel", title=TITLE, device_id=house.id)
    await (await open_the_loose_pack(card)).blur()
    await page.mouse.move(0, 0)
    await shoot(card.locator("ha-card > .body"), "demo-card")
    await page.emulate_media(color_scheme="dark")
    await page.set_viewport_size({"width": 360, "height": 1200})
    await shoot(page, "demo-phone")

    await page.emulate_media(color_scheme="light")
    await page.set_viewport_size(size)
    await api.command("lovelace/config/save", url_path=DASHBOARD, config=config)
    await page.goto(f"/{DASHBOARD}")
