"""Debian's Chromium over its DevTools protocol, which tells what a page costs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
import json
import os
from pathlib import Path
import signal
from tempfile import TemporaryDirectory
import time
from typing import Any

import aiohttp
import psutil

from simulator.ports import LOOPBACK

from ..api import until

FLAGS = (
    *("--headless", "--no-sandbox", "--no-first-run", "--disable-dev-shm-usage", "--disable-gpu"),
    *("--disable-quic", "--disable-background-networking", "--disable-component-update"),
    *("--disable-sync", "--disable-extensions", "--lang=en-GB", "--remote-debugging-port=0"),
)


class Page:
    """The only page of a browser."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse, pid: int) -> None:
        """Use the page's DevTools socket, and the browser's first process."""
        self._socket = socket
        self._process = psutil.Process(pid)
        self._sent = 0

    async def send(self, method: str, **params: object) -> Any:
        """Send a DevTools command, and return its result."""
        self._sent += 1
        await self._socket.send_json({"id": self._sent, "method": method, "params": params})
        while (answer := await self._socket.receive_json()).get("id") != self._sent:
            pass
        if "error" in answer:
            raise RuntimeError(f"{method}: {answer['error']}")
        return answer["result"]

    async def evaluate(self, expression: str) -> Any:
        """Return the value of some JavaScript, or None if it throws."""
        answer = await self.send("Runtime.evaluate", expression=expression, returnByValue=True)
        return None if "exceptionDetails" in answer else answer["result"].get("value")

    async def log_in(self, url: str, token: str) -> None:
        """Give each page that follows an access token, where Home Assistant's frontend keeps it."""
        tokens = {"hassUrl": url, "access_token": token, "expires": 1000 * (time.time() + 86400)}
        source = f"localStorage.hassTokens = {json.dumps(json.dumps(tokens))}"
        await self.send("Page.enable")
        await self.send("Page.addScriptToEvaluateOnNewDocument", source=source)

    async def cpu(self) -> tuple[float, float]:
        """Return the seconds of CPU in the page's main thread, and in the whole browser."""
        metrics = (await self.send("Performance.getMetrics"))["metrics"]
        tasks = next(each["value"] for each in metrics if each["name"] == "TaskDuration")
        whole = 0.0
        for process in (self._process, *self._process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                whole += sum(process.cpu_times()[:4])
        return tasks, whole


@asynccontextmanager
async def browser(width: int, height: int) -> AsyncIterator[Page]:
    """Start a browser with an empty profile, and yield its page."""
    with TemporaryDirectory(prefix="rs485-bms-chromium-", ignore_cleanup_errors=True) as profile:
        process = await asyncio.create_subprocess_exec(
            *("chromium", *FLAGS, f"--window-size={width},{height}"),
            *(f"--user-data-dir={profile}", "about:blank"),
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            async with aiohttp.ClientSession() as session:

                async def address() -> str | None:
                    with suppress(OSError, IndexError, aiohttp.ClientError):
                        text = await asyncio.to_thread(
                            Path(profile, "DevToolsActivePort").read_text
                        )
                        async with session.get(f"http://{LOOPBACK}:{text.split()[0]}/json") as got:
                            pages = [each for each in await got.json() if each["type"] == "page"]
                        return str(pages[0]["webSocketDebuggerUrl"])
                    return None

                async with session.ws_connect(await until(address), max_msg_size=0) as socket:
                    page = Page(socket, process.pid)
                    await page.send("Performance.enable", timeDomain="threadTicks")
                    await page.send(
                        "Emulation.setDeviceMetricsOverride",
                        width=width,
                        height=height,
                        deviceScaleFactor=1,
                        mobile=False,
                    )
                    yield page
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            await process.wait()
