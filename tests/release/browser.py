"""Debian's Chromium, logged in to a real Home Assistant."""

from contextlib import asynccontextmanager
import os
from pathlib import Path
import shutil

from playwright.async_api import async_playwright

from lab.api import PASSWORD, USER

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@asynccontextmanager
async def logged_in(url):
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
        )
        page, errors = await context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error.stack or ""))
        await page.goto("/")
        await page.locator("input[name=username]").fill(USER)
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
