"""What a visitor sees of the demo's past, and the pictures of it in the docs."""

import csv
import os
import re

from playwright.async_api import expect

from lab.demo import DASHBOARD, TITLE

from .browser import overflows, shoot, show_card

WEEKDAY = re.compile(r"(Mon|Tue|Wed|Thu|Fri|Sat|Sun)")


async def open_the_loose_pack(card):
    await expect(card.get_by_role("heading", name=TITLE)).to_be_visible()
    row = card.locator(".row", has_text="PACE 2")
    await expect(row).to_contain_text("High cell resistance")
    await row.click()
    await expect(card.get_by_text(re.compile(r"Cell 11 shows [\d.]+ mΩ"))).to_be_visible()
    # The chart names weekdays once it spans more than half a day.
    await expect(card.get_by_role("img", name=re.compile("Cell 11 runs"))).to_contain_text(WEEKDAY)
    return row


async def look_at_the_past(demo, page):
    """Look at the incident, the finding and the report in the card, and dismiss the incident."""
    card = page.locator("rs485-bms-card")
    await look_at_the_incident(card, page)
    row = await open_the_loose_pack(card)
    await print_the_report(card, page)
    await row.click()
    if os.environ.get("SCREENSHOTS"):
        await take_pictures(demo.api, page)
    await card.get_by_role("button", name="Dismiss").click()
    await expect(card.locator(".incident")).to_have_count(0)


async def on_a_phone_in_the_dark(page, target, name):
    size = page.viewport_size
    await page.emulate_media(color_scheme="dark")
    await page.set_viewport_size({"width": 360, "height": 1000})
    await shoot(target, name)
    assert await overflows(page.locator("rs485-bms-card")) == []
    await page.emulate_media(color_scheme="light")
    await page.set_viewport_size(size)


async def look_at_the_incident(card, page):
    incident = card.locator(".incident")
    sentence = incident.get_by_role(
        "button", name=re.compile(r"0[23]:\d\d, PACE 2: cell 11 fell to 2\.4")
    )
    await sentence.click()
    await expect(incident.locator("path.offender")).to_have_count(1)
    await expect(incident.locator(".legend")).to_contain_text(
        "Cell 11The pack's limit, 2.50 VTripped at"
    )
    async with page.expect_download() as download:
        await incident.get_by_role("button", name="Download CSV").click()
    rows = [
        *csv.DictReader((await (await download.value).path()).read_text("utf-8-sig").splitlines())
    ]
    [trip] = [row for row in rows if row["seconds"] == "0"]
    assert (len(rows), float(trip["cell_voltage_11"]) <= 2.5, trip["pack"]) == (73, True, "PACE 2")
    await page.mouse.move(0, 0)
    await shoot(incident, "incident")
    await on_a_phone_in_the_dark(page, page, "incident-phone")
    await sentence.click()


async def print_the_report(card, page):
    await card.get_by_role("button", name="Report").click()
    report = page.get_by_role("dialog", name="Report")
    for text in ("PACK240700002", "Cell 11 is named by a finding", "cell 11 fell to", "BMS's own"):
        await expect(report.locator("main")).to_contain_text(text)
    await shoot(page, "report")
    await on_a_phone_in_the_dark(page, page, "report-phone")
    await page.emulate_media(media="print")
    await expect(card).to_be_hidden()
    for paper in ("A4", "Letter"):
        folder = os.environ.get("SCREENSHOTS")
        pdf = await page.pdf(format=paper, path=folder and f"{folder}/report-{paper}.pdf")
        assert 1 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 2
    await page.emulate_media(media="screen")
    await page.keyboard.press("Escape")
    await expect(report).to_have_count(0)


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
