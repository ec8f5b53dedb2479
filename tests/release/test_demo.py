"""The demo, started once: its own check, writes and actions, and its card in Chromium."""

from contextlib import AsyncExitStack
import csv
from datetime import UTC, datetime, timedelta
import re
import subprocess

from playwright.async_api import expect
import pytest

from lab.api import CommandError, until
from lab.demo import check, running_demo
from lab.past_check import missing_past
from simulator.battery import Battery
from simulator.packs import Renogy, SmgInverter
from simulator.ports import Gateway
from simulator.showroom import history
from simulator.wire import Wire
from tests.rig import ROOT

from .browser import HOSTILE, logged_in, overflows, rename, shoot
from .demo_past import look_at_the_past

pytestmark = pytest.mark.usefixtures("real_time")


@pytest.mark.longest
@pytest.mark.timeout(600)
async def test_the_demo(tmp_path):
    async with running_demo(tmp_path) as demo:
        assert await check(demo) == []
        async with logged_in(demo.home.url) as page, AsyncExitStack() as stack:
            await expect(page.locator("rs485-bms-card .row")).to_have_count(11)
            await look_at_the_past(demo, page)
            await add_other_makes(demo, stack)
            await write_and_call_actions(demo)
            assert demo.home.complaints() == []
            await use_the_card(demo, page)
        await take_parts_of_the_past_away(demo)


def test_the_demo_s_script_starts():
    usage = subprocess.check_output([ROOT / "script/demo", "--help"], text=True)
    assert "--check" in usage


async def add_other_makes(demo, stack):
    """Add a bus with makes that the demo has no room for."""
    wire = demo.wires["Workshop"] = Wire([SmgInverter(3), *(Renogy(at) for at in (48, 49))])
    gateway = await Gateway(wire).start()
    stack.callback(wire.close)
    stack.callback(gateway.close)
    line = {"framing": "rtu"}
    entry_id = await demo.api.add_bus(gateway.port, addresses="3, 48, 49", advanced=line)
    await demo.api.set_options(entry_id, allow_writes=True)
    await demo.api.command("config_entries/update", entry_id=entry_id, title="Workshop")


async def write_and_call_actions(demo):
    api, (first, second, _) = demo.api, demo.wires["House"].devices
    source, target = [await api.device(f"PACE {n}", "cell_overvoltage_alarm") for n in (1, 2)]
    number = source.entity_id("cell_overvoltage_alarm")
    with pytest.raises(CommandError, match=r"\(3.8 V\) must lie below .* \(3.7 V\)"):
        await api.call("number.set_value", entity_id=number, value=3.8)
    await api.call("number.set_value", entity_id=number, value=3.58)
    assert first.memory[64] == 3580

    async def issues():
        return [issue["translation_key"] for issue in await api.issues()]

    assert await until(issues) == ["settings_differ"]
    backup = await api.call("rs485_bms.backup_settings", response=True, device_id=source.id)
    await api.call("rs485_bms.restore_settings", device_id=target.id, settings=backup)
    await api.call("button.press", entity_id=target.entity_id("sync_clock"))
    assert second.memory[64] == 3580
    assert abs(second.clock_ahead) < timedelta(seconds=6)

    async def logbook():
        since = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
        lines = await api.command("logbook/get_events", start_time=since, entity_ids=[number])
        return [line["message"] for line in lines if "message" in line]

    assert await until(logbook) == ["had Cell overvoltage alarm changed from 3.6 V to 3.58 V"]

    renogy = await api.device("Renogy 48", "soc")
    await api.call("rs485_bms.set_address", device_id=renogy.id, address=50)
    assert (await api.device("Renogy 50", "soc")).entity_id("soc") == renogy.entity_id("soc")

    sources = (await api.command("energy/validate"))["energy_sources"]
    assert sources == [[]] * 10


async def use_the_card(demo, page):
    api, card = demo.api, page.locator("rs485-bms-card")
    demo.sites["House"].bank.demand = lambda _: -30
    await expect(card.locator(".bank", has_text="House")).to_contain_text(
        re.compile(r"House\d+%.*arging\s[\d,]+\sW", re.DOTALL)
    )

    # From here on the pack holds still, so that its numbers are known.
    battery = demo.wires["House"].devices[1].battery = Battery()
    battery.load, battery.noise, battery.frozen, battery.current, battery.soc = (
        None,
        None,
        True,
        12,
        70,
    )
    battery.forced = dict.fromkeys(range(1, 17), 3.33) | {4: 3.326, 7: 3.335, 11: 3.62}
    battery.temperature = 20
    await api.call("homeassistant.reload_config_entry", device_id=(await api.device("PACE 2")).id)
    row = card.locator(".row", has_text="PACE 2")
    await expect(row).to_contain_text(
        "70%53.57 V12.00 A21.2 °C Cell overvoltage warning High cell resistanceΔ 294 mV"
    )
    await row.focus()
    await page.keyboard.press("Enter")
    await expect(row).to_have_attribute("aria-expanded", "true")
    await expect(
        card.get_by_role("button", name="Cell 11, 3.620 V, Highest, Balancing")
    ).to_be_visible()
    await expect(card.get_by_role("button", name="Cell 4, 3.326 V, Lowest")).to_be_visible()
    await expect(card.get_by_role("button", name="Charge MOSFET On", exact=True)).to_be_visible()
    bars = [await card.locator(".track > *").nth(n).bounding_box() for n in (3, 4, 6)]
    assert bars[0]["height"] + 4 < bars[1]["height"] < bars[2]["height"] - 4
    await shoot(card, "card-light")

    for _ in ("difference", "voltage", "resistance", "first cell"):
        await page.keyboard.press("Tab")
    await page.keyboard.press("Space")
    await expect(
        page.locator("ha-more-info-dialog").get_by_text("Cell voltage 1").first
    ).to_be_visible()
    await page.keyboard.press("Escape")

    device = await rename(api, "PACE 2", HOSTILE)
    await api.command(
        "config/entity_registry/update",
        entity_id=device.entity_id("soc"),
        new_entity_id="sensor.moved",
    )
    await expect(card.locator(".row").nth(5)).to_contain_text(f"{HOSTILE}70%")
    await card.get_by_role("button", name="Show LOG").click()
    await expect(card.get_by_text("No records are stored yet.")).to_be_visible()
    await card.get_by_role("button", name="Fetch from pack").click()
    await expect(card.get_by_text(re.compile("Fetching: [1-3]0 records"))).to_be_visible()
    await expect(card.get_by_text("10 of 40 records")).to_be_visible()
    await expect(card.locator("tbody tr").first).to_contain_text("18:05")
    await card.get_by_role("button", name="Show more").click()
    await expect(card.locator("tbody tr")).to_have_count(30)
    async with page.expect_download() as download:
        await card.get_by_role("button", name="Download CSV").click()
    text = (await (await download.value).path()).read_text("utf-8-sig")
    records = list(csv.DictReader(text.splitlines()))
    assert (len(records), records[0]["pack"], records[0]["time"]) == (
        40,
        f"'{HOSTILE}",
        "2026-06-30T18:05:00",
    )
    assert any(
        float(record["current"]) < 0 < float(record["cell_voltage_16"]) for record in records
    )
    assert await page.evaluate("window.hacked") is None

    demo.wires["Workshop"].devices[2].asleep = True
    first_pack, fetched_from = demo.wires["House"].devices[:2]
    fetched_from.log, fetched_from.writes_left = history(first_pack, 20)[1:], 3
    await card.get_by_role("button", name="Fetch from pack").click()
    await expect(card.locator(".row").nth(5)).to_contain_text("Unavailable")
    await expect(card.locator(".status .tag")).to_contain_text(
        ["The pack does not answer.", "The last fetch was interrupted"]
    )
    await expect(card.locator(".row", has_text="Renogy 49")).to_contain_text("Unavailable")
    await expect(card.get_by_text("2 of 3 packs online")).to_have_count(2)
    await page.emulate_media(color_scheme="dark")
    await page.set_viewport_size({"width": 360, "height": 1400})
    await card.locator(".row", has_text="JK 1").click()
    await expect(card.get_by_role("button", name="Probe 5")).to_be_visible()
    await card.locator(".row", has_text="SMG inverter 3").click()
    await expect(card.get_by_text("does not report its cells")).to_be_visible()
    assert await overflows(card) == []
    await card.locator(".bank", has_text="House").scroll_into_view_if_needed()
    await shoot(page, "card-phone")
    await read_the_interrupted_log_in_german(api, page, first_pack)


async def read_the_interrupted_log_in_german(api, page, first_pack):
    """Change only the profile's language: Home Assistant stays English."""
    card = page.locator("rs485-bms-card")
    await api.command("frontend/set_user_data", key="language", value={"language": "de"})
    await expect(card.locator(".status .tag")).to_contain_text(
        ["Das Pack antwortet nicht.", "Der letzte Abruf wurde unterbrochen"]
    )
    await expect(card.locator("tbody")).to_contain_text("Zellüberspannung")
    await shoot(card.locator(".pack", has=page.locator("tbody")), "log-interrupted")
    first_pack.log = None
    other = card.locator(".pack", has=page.get_by_role("button", name="PACE 1"))
    await other.locator(".row").click()
    await other.get_by_role("button", name="LOG zeigen").click()
    await other.get_by_role("button", name="abrufen").click()
    await expect(other.locator(".status .tag")).to_have_text(
        "Die Firmware dieses Packs hat kein LOG."
    )


async def take_parts_of_the_past_away(demo):
    """Make sure that the demo's own check notices each part that is missing."""
    api = demo.api
    source, target = [await api.device(f"PACE {n}") for n in (1, 2)]
    cell, total = (
        source.entity_id("cell_voltage_3"),
        (await api.device("Cabin")).entity_id("energy_charged"),
    )
    await api.command("recorder/clear_statistics", statistic_ids=[cell, total])
    await api.command("config/entity_registry/remove", entity_id=target.entity_id("advice"))
    missing = "\n".join(await missing_past(api))
    assert f"{cell}: no day of history" in missing
    assert f"{total}: no day of energy" in missing
    assert "The findings are []" in missing
