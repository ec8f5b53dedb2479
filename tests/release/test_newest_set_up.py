"""Set-up that fails, moving buses, and replays, on the newest Home Assistant."""

import asyncio
from contextlib import ExitStack, closing
import json
from pathlib import Path
import re

import aiohttp
from playwright.async_api import expect
import pytest

from lab.api import PASSWORD, CommandError
from simulator.faults import Faults
from simulator.ports import Adapter, Gateway
from simulator.session import Habits
from simulator.wire import Wire
from tests.ascii.test_reading import bank
from tests.rig import ROOT, steady

from .browser import logged_in, shoot

pytestmark = pytest.mark.usefixtures("real_time")

FLOWS = "/api/config/config_entries/flow"


async def test_the_report_of_a_failed_scan_is_for_administrators(shared_home, tmp_path):
    with ExitStack() as stack:
        echo = stack.enter_context(closing(Wire(faults=Faults(echo="alone"))))
        adapter = stack.enter_context(closing(Adapter(echo, tmp_path / "tty")))
        wire = stack.enter_context(closing(Wire([steady("pace")])))
        gateway = stack.enter_context(closing(await Gateway(wire, modbus_tcp=True).start()))
        gateway.habits = Habits(id_offset=1)
        async with shared_home.running() as api, logged_in(shared_home.url) as page:
            await page.goto("/config/integrations/dashboard/add?domain=rs485_bms")
            await page.get_by_role("button", name="OK").click()
            dialog = page.locator("dialog-data-entry-flow")
            await dialog.locator("ha-selector-serial_port ha-picker-field").click()
            await page.get_by_text("Enter manually").click()
            await dialog.get_by_role("textbox", name="Port").fill(adapter.port)
            await dialog.get_by_role("button", name="Submit").click()
            await expect(dialog.get_by_text("PACE, ZTT: 0-2")).to_be_visible()
            await expect(dialog.get_by_text("Meanwhile, check that the pack")).to_be_visible()
            await expect(dialog.get_by_text("Only our own requests come back")).to_be_visible()
            await expect(dialog.get_by_text("attach the report of this scan")).to_be_visible()
            await shoot(page, "flow-report")
            link = dialog.get_by_role("link", name="rs485_bms-scan-report.txt")
            path = (await link.get_attribute("href")).partition("?")[0]
            async with page.expect_download() as download:
                await link.click()
            report = Path(await (await download.value).path()).read_text()
            assert re.search(r"failure: only_echo\n(?s:.*) 9600 sent +8 00 03 00 00 00 07", report)
            await expect(dialog.get_by_text("Only our own requests come back")).to_be_visible()

            made = await api.command("config/auth/create", name="Guest", group_ids=["system-users"])
            await api.command(
                "config/auth_provider/homeassistant/create",
                user_id=made["user"]["id"],
                username="guest",
                password=PASSWORD,
            )
            async with logged_in(shared_home.url, "guest") as guest:
                fetch = "p => document.querySelector('home-assistant').hass.fetchWithAuth(p)"
                assert await guest.evaluate(f"{fetch}.then(r => r.status)", path) == 401
            with pytest.raises(aiohttp.ClientResponseError, match="404"):
                await api.get(f"{path}0")
            with pytest.raises(CommandError, match="gateway_ids"):
                await api.add_bus(gateway.port, advanced={"framing": "modbus_tcp"})
            with pytest.raises(CommandError, match="proxy_unreachable"):
                await api.add_bus("esphome-hass://esphome/none?port_name=A")
    assert shared_home.complaints() == []


async def test_exchanged_gateways_odd_boards_and_their_replay(shared_home, tmp_path):
    packs = bank(1, 2, states="count", clone=True, heeds_address=True, newer_writes=True)
    with ExitStack() as stack:
        wires = [stack.enter_context(closing(Wire(each))) for each in (packs, [steady("ztt", 1)])]
        one, other = [stack.enter_context(closing(await Gateway(each).start())) for each in wires]
        async with shared_home.running() as api:
            entry_id, _ = await asyncio.gather(
                api.add_bus(one.port, protocol="pace_ascii"), api.add_bus(other.port, addresses="1")
            )
            await api.set_options(entry_id, allow_writes=True)
            await asyncio.sleep(3)
            device = await api.device("PACE ASCII 1", "short_circuit_delay")
            number = device.entity_id("charge_overcurrent_alarm")
            with pytest.raises(CommandError, match="Charge overcurrent delay 1 s → 25 s"):
                await api.call("number.set_value", entity_id=number, value=90)
            file = tmp_path / "diagnostics.json"
            file.write_text(json.dumps(await api.get(f"/api/diagnostics/config_entry/{entry_id}")))
            replay = await asyncio.create_subprocess_exec(
                ROOT / "script/replay", "--check", "--port=0", file, stdout=asyncio.subprocess.PIPE
            )

            async def reconfigure(port):
                step = await api.post(FLOWS, {"handler": "rs485_bms", "entry_id": entry_id})
                return await api.post(f"{FLOWS}/{step['flow_id']}", {"device": port})

            await api.delete(f"{FLOWS}/{(await reconfigure(one.port))['flow_id']}")
            packs[1].battery.soc = 44
            await api.shows("PACE ASCII 2", soc="44")

            wires[0].devices, wires[1].devices = wires[1].devices, packs[:1]
            step = await reconfigure(other.port)
            assert step["step_id"] == "exchange_ports"
            step = await api.answer(step)
            assert step["description_placeholders"]["no_answer"] == "PACE ASCII 2 (2)"
            assert (await api.answer(step))["reason"] == "reconfigure_successful"
            packs[0].battery.soc = wires[0].devices[0].battery.soc = 33
            for name in ("PACE ASCII 1", "ZTT 1"):
                await api.shows(name, soc="33")
            printed = (await replay.communicate())[0].decode()
    assert replay.returncode == 0
    assert re.search(
        r"(?s)ASCII 1\n.* charge_overcurrent_delay +25.*ASCII 2\n.* soc +17 %", printed
    )
    assert [line for line in shared_home.complaints() if "is unavailable" not in line] == []
