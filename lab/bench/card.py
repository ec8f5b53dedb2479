"""What the card costs a browser, beside an entities card and beside no card of ours."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from functools import partial
import math
from statistics import median
from typing import Any

from ..api import Device, until
from .chromium import Page, browser
from .speed import Row
from .stand import PACE, Stand, stand

DASHBOARD = "bench-cards"
# The values in a row of our card.
KEYS = ("soc", "voltage", "current", "cell_temperature_max", "cell_voltage_delta")
SCREEN = (1280, 1000)
WARM_UP = 30
WINDOW = 30
WINDOWS = 5

# Each view's name, and what there is of it for each pack.
VIEWS = {"ours": ".row .amps", "entities": "hui-sensor-entity-row", "empty": "hui-view"}
FIND = """(function find(root) {
    const hosts = [...root.querySelectorAll("*")].filter((each) => each.shadowRoot);
    return [...root.querySelectorAll("%s"), ...hosts.flatMap((each) => find(each.shadowRoot))];
})(document)"""
TEXT = """.map(function text(node) {
    return node.data ?? [node.shadowRoot ?? [], ...node.childNodes].flat().map(text).join("");
})"""
FILES = """performance.getEntriesByType("resource")
    .filter((each) => each.name.includes("/rs485_bms/")).map((each) => each.decodedBodySize)"""


def _load(phase: int, seconds: float) -> float:
    """Return a current that has moved by the time of each poll."""
    return -20 + 15 * math.sin(seconds / 7 + phase)


async def _add_views(bench: Stand, packs: list[Device]) -> None:
    rows = [pack.entity_id(key) for pack in packs for key in KEYS]
    cards: dict[str, dict[str, Any]] = {
        "ours": {"type": "custom:rs485-bms-card"},
        "entities": {"type": "entities", "entities": rows},
        "empty": {"type": "heading", "heading": "Nothing"},
    }
    views = [{"path": name, "cards": [card]} for name, card in cards.items()]
    await bench.api.command("lovelace/dashboards/create", url_path=DASHBOARD, title="Cards")
    await bench.api.command("lovelace/config/save", url_path=DASHBOARD, config={"views": views})


async def _shown(page: Page, view: str) -> list[str]:
    return list(await page.evaluate(FIND % VIEWS[view] + TEXT) or [])


async def _window(pages: dict[str, Page]) -> dict[str, list[float]]:
    """Return each browser's CPU in the same seconds. Both cards must follow the packs meanwhile."""
    shown = {view: await _shown(pages[view], view) for view in ("ours", "entities")}
    before = {view: await page.cpu() for view, page in pages.items()}
    await asyncio.sleep(WINDOW)
    after = {view: await page.cpu() for view, page in pages.items()}
    for view, old in shown.items():
        changed = sum(a != b for a, b in zip(old, await _shown(pages[view], view), strict=True))
        if changed < PACE.count - 2:
            raise RuntimeError(f"Only {changed} values have changed in the view {view}")
    return {view: [b - a for a, b in zip(before[view], after[view], strict=True)] for view in pages}


async def cost() -> AsyncIterator[Row]:
    """Show 16 busy packs in three browsers at once."""
    wire = PACE.wire()
    for phase, device in enumerate(wire.devices):
        device.battery.load = partial(_load, phase)
    async with stand([wire]) as bench, AsyncExitStack() as stack:
        await bench.add(PACE)
        packs = [await bench.api.device(f"PACE {n + 1}", *KEYS) for n in range(PACE.count)]
        await _add_views(bench, packs)
        token = await bench.api.command("auth/long_lived_access_token", client_name="B", lifespan=1)
        pages = {view: await stack.enter_async_context(browser(*SCREEN)) for view in VIEWS}
        # The entities of the settings come last, and are no part of a steady state.
        await bench.api.device(packs[-1].name, "sleep_delay", patience=180)
        for view, page in pages.items():
            await page.log_in(bench.home.url, token)
            source = "performance.setResourceTimingBufferSize(10000)"
            await page.send("Page.addScriptToEvaluateOnNewDocument", source=source)
            await page.send("Page.navigate", url=f"{bench.home.url}/{DASHBOARD}/{view}")
            await until(partial(_shown, page, view))
        await asyncio.sleep(WARM_UP)
        for view, name in (("empty", "without"), ("ours", "with")):
            sizes = await pages[view].evaluate(FILES)
            yield f"Our files on a page {name} the card", f"{len(sizes)}, {sum(sizes):,} bytes", ""
        windows = [await _window(pages) for _ in range(WINDOWS)]
    for at, name in enumerate(("the page's main thread", "the whole browser")):
        ours, theirs, empty = (median(each[view][at] for each in windows) for view in VIEWS)
        shares = [each["ours"][at] / each["entities"][at] for each in windows]
        yield (
            f"CPU of {name} in {WINDOW} s",
            (
                f"{ours:.2f} s; entities card {theirs:.2f} s; neither {empty:.2f} s; "
                f"{min(shares):.2f} to {max(shares):.2f} of the entities card's"
            ),
            "",
        )
