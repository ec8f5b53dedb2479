"""Debian's Chromium, logged in to a real Home Assistant."""

from contextlib import asynccontextmanager
import os
from pathlib import Path
import shutil

from playwright.async_api import async_playwright, expect

from lab.api import PASSWORD, USER
from lab.demo import DASHBOARD

expect.set_options(timeout=60_000)

HOSTILE = '=1+1 <img src=x onerror="window.hacked=1"> **b** [l](//x)'
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@asynccontextmanager
async def logged_in(url, user=USER):
    """Yield a page, and fail afterwards if one of our scripts has thrown an error."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=FLAGS
        )
        context = await browser.new_context(
            base_url=url,
            viewport={"width": 1280, "height": 1000},
            service_workers="block",
            locale="en-GB",
            # Without a GPU, animations take more time than all else.
            reduced_motion="reduce",
        )
        page, errors = await context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error.stack or ""))
        await page.goto("/")
        await page.locator("input[name=username]").fill(user)
        await page.locator("input[name=password]").fill(PASSWORD)
        await page.keyboard.press("Enter")
        await page.locator("home-assistant-main").wait_for(state="attached")
        try:
            yield page
        except Exception:
            await shoot(page, "failure")
            raise
        finally:
            await browser.close()
        assert not [stack for stack in errors if "/rs485_bms/" in stack]


async def shoot(target, name):
    """Save a screenshot, if the variable SCREENSHOTS names a folder."""
    if folder := os.environ.get("SCREENSHOTS"):
        await getattr(target, "page", target).wait_for_timeout(700)
        await target.screenshot(path=Path(folder) / f"{name}.png")


async def rename(api, name, new):
    device = await api.device(name, "soc")
    await api.command("config/device_registry/update", device_id=device.id, name_by_user=new)
    return device


async def show_card(api, page, view="masonry", **config):
    view = {"type": view, "cards": [{"type": "custom:rs485-bms-card", **config}]}
    await api.command("lovelace/config/save", url_path=DASHBOARD, config={"views": [view]})
    await page.goto(f"/{DASHBOARD}")
    return page.locator("rs485-bms-card")


async def overflows(card):
    """Return the classes of what sticks out of the card, but for the table that scrolls."""
    return await card.evaluate(
        """(card, wide) => [...card.shadowRoot.querySelectorAll("section *:not(.scroll *)")]
            .filter(e => e.getBoundingClientRect().right > card.getBoundingClientRect().right - 1
                && !e.matches(wide))
            .map(e => e.className)""",
        ".bank, .pack, .row, .inside, .settings > *, .group, .subject, .setting, .backups",
    )


async def cut_off(card):
    """Return the text that does not fit into its element."""
    return await card.evaluate(
        """card => [...card.shadowRoot.querySelectorAll(".settings *")]
            .filter(e => e.clientWidth && e.scrollWidth > e.clientWidth + 1)
            .map(e => e.value ?? e.textContent)"""
    )
