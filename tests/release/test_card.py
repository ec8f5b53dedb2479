"""The card's settings, chart and advice, in Chromium against the real frontend."""

import asyncio
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime, timedelta
import json
import math
import re
import shutil
from statistics import median

from playwright.async_api import expect
import pytest

from lab.api import PASSWORD, until
from lab.demo import DASHBOARD
from lab.home import RECORDING, Home
from simulator.battery import Noise
from simulator.cells import Cells
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.rig import ROOT, steady

from .browser import HOSTILE, cut_off, logged_in, overflows, rename, shoot, show_card

pytestmark = pytest.mark.usefixtures("real_time")

PHONE = {"width": 360, "height": 800}


@pytest.fixture
async def start(shared_home, tmp_path):
    """Return a function that sets buses of these packs up in a Home Assistant."""
    async with AsyncExitStack() as stack:

        async def start(*buses, own_home=None, **options):
            home = own_home or shared_home
            api = await stack.enter_async_context(home.running())

            async def add(number, packs):
                wire = stack.enter_context(closing(Wire(packs)))
                adapter = stack.enter_context(closing(Adapter(wire, tmp_path / f"tty{number}")))
                addresses = ", ".join(str(pack.address) for pack in packs)
                entry_id = await api.add_bus(adapter.port, addresses=addresses)
                await api.command("config_entries/update", entry_id=entry_id, title=f"Bus {number}")
                await api.set_options(entry_id, **options)
                return entry_id

            entries = await asyncio.gather(*(add(n, packs) for n, packs in enumerate(buses, 1)))
            await api.command("lovelace/dashboards/create", url_path=DASHBOARD, title="Batteries")
            return home, api, entries

        yield start


def field(card, setting, pack):
    return card.get_by_role("textbox", name=re.compile("^" + re.escape(f"{setting}, {pack}")))


def button(card, name):
    return card.get_by_role("button", name=name, exact=True)


async def tab_to(page, target, key="Tab"):
    for _ in range(400):
        if await target.evaluate("e => e.matches(':focus')"):
            return
        await page.keyboard.press(key)
    pytest.fail("The keyboard cannot reach it")


async def double_tap(target):
    """Tap one place twice, as a browser does that counts each tap as a first one."""
    await target.evaluate(
        """button => {
            const root = button.getRootNode();
            const { x, y, width, height } = button.getBoundingClientRect();
            const [clientX, clientY] = [x + width - 10, y + height / 2];
            const tap = { clientX, clientY, pointerType: "touch", detail: 1, bubbles: true };
            for (const type of ["pointerdown", "click", "pointerdown", "click"])
                root.elementFromPoint(clientX, clientY).dispatchEvent(new PointerEvent(type, tap));
        }"""
    )


async def go_by_what_the_pack_holds_now(card, pack):
    """Change the pack behind Home Assistant's back, as with the vendor's tool."""
    first, parts = card.get_by_role("group", name="Before the first write"), card.locator(".part")
    pack.memory[65] = 3850
    await button(first, "Restore").dblclick()
    await expect(parts).to_contain_text([re.compile(r"3\.85\sV → 3\.7\sV")])
    pack.memory[110] = 7
    await button(card, "Apply").dblclick()
    await expect(parts).to_contain_text([re.compile(r"since the review.*Holds 7\smin, not 5\smin")])
    await button(card, "Close").dblclick()
    pack.memory |= {65: 3700, 110: 6}
    await button(first, "Compare").dblclick()
    await expect(first.get_by_role("listitem")).to_have_text([re.compile(r"5\smin, now 6\smin")])
    await button(first, "Compare").click()
    pack.memory[110] = 5


async def leave_out_what_cannot_be_read(page, card, packs):
    packs[0].pinned, packs[2].asleep = {112: 0xFFFF}, True
    await button(card, "Back up now").click()
    await expect(field(card, "Low charge alarm", "PACE 1")).to_have_count(0)
    await button(card.get_by_role("group", name="Before the first write"), "Restore").click()
    await expect(card.get_by_text(re.compile("Left out, .*: Low charge alarm"))).to_be_visible()
    await shoot(page, "restore-left-out")
    await button(card, "Back").click()
    await button(card, "Discard").click()

    await expect(field(card, "Sleep delay", "PACE 3")).to_have_count(0)
    await field(card, "Sleep delay", "PACE 1").fill("9")
    await card.get_by_label("Change all like packs").check()
    notes = card.locator(".panel .note")
    await expect(notes).to_have_text([re.compile("PACE 3.*left out")])
    await double_tap(button(card, "Review"))
    await expect(card.get_by_text("All checks have passed")).to_be_visible()
    await expect(notes).to_have_text([re.compile("PACE 3.*left out")])
    await button(card, "Back").click()
    await card.get_by_label("Change all like packs").uncheck()
    await field(card, "Sleep delay", HOSTILE[:4]).fill("8")
    await card.get_by_label("Change all like packs").check()
    await expect(notes.last).to_contain_text(
        "different values, since you typed several: Sleep delay"
    )
    await card.get_by_label("Change all like packs").uncheck()
    await field(card, "Sleep delay", HOSTILE[:4]).press("Escape")
    await expect(notes).to_have_count(0)


async def round_and_lose_the_connection(page, card, packs):
    await field(card, "Cell overvoltage alarm", "PACE 1").fill("3.58")
    await field(card, "Cell overvoltage alarm", "Renogy 48").fill("3.55")
    await button(card, "Review").click()
    await expect(card.get_by_text(re.compile(r"3\.55\sV lies.*safe side: 3\.5\sV"))).to_be_visible()
    assert (await overflows(card), await cut_off(card)) == ([], [])
    await shoot(page, "settings-rounded")
    # The socket closes just after it has sent Apply.
    await page.evaluate(
        """() => {
            const { socket } = document.querySelector("home-assistant").hass.connection;
            const send = socket.send.bind(socket);
            socket.send = (text) => {
                send(text);
                if (text.includes("rs485_bms/apply")) setTimeout(() => socket.close(), 100);
            };
        }"""
    )
    await button(card, "Apply").click()
    await expect(card.get_by_text("Home Assistant answers again")).to_be_visible()
    await expect(card.locator(".part")).to_contain_text(
        [re.compile(r"Holds 3\.58\sV.*Holds 9\smin"), "Not tried"]
    )
    await shoot(page, "settings-reconnected")
    assert (packs[0].memory[64], packs[0].memory[110], packs[3].writes) == (3580, 9, [])
    await button(card, "Close").click()
    await expect(card.get_by_text("Changes: 1")).to_be_visible()


@pytest.mark.longest
async def test_changing_a_mixed_bank(start):
    packs = [steady("pace", at) for at in (1, 2, 3)] + [steady("renogy", 48), steady("smg_bms", 5)]
    packs[2].memory[65] = 3750
    home, api, _ = await start(packs, allow_writes=True, scan_interval=2)
    async with logged_in(home.url) as page:
        for name in ("PACE 1", "PACE 2", "PACE 3", "Renogy 48"):
            await api.device(name, "cell_overvoltage_alarm")
        card = await show_card(api, page, "panel")
        await button(card, "Overview").focus()
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        odd = field(card, "Cell overvoltage protection", "PACE 3")
        await expect(odd).to_have_value("3.75")
        await expect(odd).to_have_accessible_description("3.4 to 3.9 V. Differs from like packs")
        await expect(card.locator(".sign")).to_have_count(1)
        await expect(card.get_by_text("protocol has no settings")).to_be_visible()

        alarm = field(card, "Cell overvoltage alarm", "PACE 1")
        await tab_to(page, alarm)
        await page.keyboard.type("3,8")
        await tab_to(page, button(card, "Review"))
        await page.keyboard.press("Enter")
        await expect(alarm).to_be_focused()
        await expect(alarm).to_have_accessible_description(re.compile(r"must lie below .*3\.7 V"))
        await expect(button(card, "Apply")).to_be_disabled()
        await shoot(page, "settings-refused")

        await alarm.fill("3550 mV")
        await field(card, "Sleep delay", "PACE 1").fill("9")
        await card.get_by_label("Change all like packs").check()
        await expect(field(card, "Cell overvoltage alarm", "PACE 2")).to_have_value("3550 mV")
        await expect(field(card, "Cell overvoltage alarm", "Renogy 48")).not_to_have_value(
            "3550 mV"
        )
        await button(card, "Review").dblclick()
        await expect(card.get_by_text("All checks have passed")).to_be_visible()
        parts = card.locator(".part")
        await expect(parts).to_contain_text([re.compile(r"3\.6\sV → 3\.55\sV.*5\smin → 9")] * 3)
        await alarm.scroll_into_view_if_needed()
        await shoot(page, "settings-review")
        assert [pack.writes for pack in packs] == [[]] * 5

        await rename(api, "PACE 2", HOSTILE)
        packs[1].clamps = {110: 6}
        await tab_to(page, button(card, "Apply"))
        await page.keyboard.press("Enter")
        await expect(card.get_by_text("Writing has stopped")).to_be_visible()
        await expect(parts).to_contain_text(
            [
                re.compile(r"Holds 3\.55\sV.*Holds 9"),
                "Holds 6 min, not 9 min",
                re.compile(r"Not tried.*Holds 5\smin"),
            ]
        )
        await expect(parts.nth(1)).to_contain_text(HOSTILE)
        assert [pack.memory[110] for pack in packs[:3]] == [9, 6, 5]
        assert (len(packs[0].writes), packs[2].writes, packs[3].writes) == (2, [], [])
        await page.emulate_media(color_scheme="dark")
        await page.set_viewport_size(PHONE)
        await shoot(page, "settings-halfway-phone")
        await button(card, "Close").click()
        await expect(card.get_by_label("Change all like packs")).not_to_be_checked()
        await card.get_by_label("Change all like packs").check()
        await button(card, "Discard").click()
        await field(card, "Sleep delay", "PACE 3").fill("8")
        await expect(card.get_by_text("Changes: 1")).to_be_visible()

        await button(card, "Backups of PACE 1").click()
        first = card.get_by_role("group", name="Before the first write")
        await button(first, "Compare").click()
        await expect(first).to_contain_text("Backup 5 min, now 9 min")
        await button(first, "Compare").click()
        await button(card, "Back up now").click()
        await expect(card.get_by_role("group", name="Made on request")).to_be_visible()
        await shoot(page, "backups-phone")
        assert (await overflows(card), await cut_off(card)) == ([], [])
        async with page.expect_download() as download:
            await button(first, "Download").click()
        text = (await (await download.value).path()).read_text()

        async def upload(content):
            async with page.expect_file_chooser() as chooser:
                await button(card, "Restore from a file").click()
            file = {"name": "backup.json", "mimeType": "application/json", "buffer": content}
            await (await chooser.value).set_files(file)

        for content, words in (
            (text.encode() + b" " * 5_000_000, "larger than 64 kB"),
            (b"\x89PNG\r\n", "not valid JSON"),
            (text.replace("PACK240700001", "<b>x</b>").encode(), "it has <b>x</b> where"),
        ):
            await upload(content)
            await expect(card.get_by_text(words)).to_be_visible()
        await field(card, "Sleep delay", "PACE 1").fill("7")
        await upload(text.replace("\n", "\r\n").swapcase().encode("utf-16"))
        await expect(card.get_by_text("All checks have passed")).to_be_visible()
        await expect(card.get_by_text("has replaced what you had typed")).to_be_visible()
        await expect(card.get_by_text("typed for PACE 3 stays in the draft")).to_be_visible()
        assert len(packs[0].writes) == 2
        await button(card, "Apply").click()
        await expect(card.get_by_text("Written and read back.")).to_be_visible()
        assert (packs[0].memory[64], packs[0].memory[110]) == (3600, 5)
        await button(card, "Close").click()
        await go_by_what_the_pack_holds_now(card, packs[0])
        await button(card.get_by_role("group", name="Made on request"), "Restore").click()
        await expect(parts).to_contain_text([re.compile(r"5\smin → 9")])
        assert await page.evaluate("window.hacked") is None
        await expect(field(card, "Sleep delay", "PACE 3")).to_have_value("8")
        assert packs[2].writes == []

        await leave_out_what_cannot_be_read(page, card, packs)
        await round_and_lose_the_connection(page, card, packs)

    made = await api.command("config/auth/create", name="Guest", group_ids=["system-users"])
    await api.command(
        "config/auth_provider/homeassistant/create",
        user_id=made["user"]["id"],
        username="guest",
        password=PASSWORD,
    )
    async with logged_in(home.url, "guest") as page:
        await page.goto(f"/{DASHBOARD}")
        card = page.locator("rs485-bms-card")
        await button(card, "Settings").click()
        await expect(card.get_by_text("Only administrators")).to_be_visible()
        await expect(field(card, "Sleep delay", "PACE 1")).not_to_be_editable()
        message = {
            "type": "rs485_bms/apply",
            "device_id": (await api.device("PACE 1")).id,
            "changes": [{"key": "sleep_delay", "old": 9, "new": 5}],
        }
        call = "m => document.querySelector('home-assistant').hass.callWS(m).catch(e => e.code)"
        assert (await page.evaluate(call, message), packs[0].memory[110]) == ("unauthorized", 9)
    assert ["PACE 3 is unavailable" in line for line in home.complaints()] == [True]


async def test_16_packs_and_one_in_other_languages_and_units(start):
    rack, lone = [steady("pace", at) for at in range(1, 17)], steady("renogy", 48)
    rack[6].memory[85] = 540
    home, api, entries = await start(rack, [lone], scan_interval=30)
    await api.set_options(entries[1], allow_writes=True)
    async with logged_in(home.url) as page:
        await api.device("PACE 16", "sleep_delay", patience=120)
        card = await show_card(api, page)
        await card.get_by_role("button", name="PACE 16").click()
        await expect(card.locator(".cell")).to_have_count(16)
        await expect(card.locator(".history")).to_have_count(0)
        await expect(card.get_by_role("button", name="PACE 16")).to_contain_text("Δ 15 mV")
        await expect(card.locator(".row", has_text="Renogy 48")).not_to_contain_text("Δ")
        await page.set_viewport_size(PHONE)
        await button(card, "Settings").click()
        await button(card, "Bus 1").click()
        await expect(card.get_by_role("textbox")).to_have_count(16 * 55)
        await expect(card.get_by_text("Changes are switched off")).to_be_visible()
        assert (await overflows(card), await cut_off(card)) == ([], [])
        await card.get_by_label("Only differences between like packs (1)").check()
        await expect(card.get_by_role("textbox")).to_have_count(16)
        await shoot(page, "settings-16-phone")

        await api.command("config/core/update", unit_system="us_customary")
        device = await api.device("Renogy 48", "charge_overtemperature_protection")
        for language, settings, review, name, refusal in (
            ("de", "Einstellungen", "Prüfen", "Ladeübertemperatur Schutz", "muss bei diesem Pack"),
            ("uk", "Налаштування", "Перевірити", "Перегрів під час заряду: захист", "має бути від"),
            ("fr", "Settings", "Review", "Charge overtemperature protection", "must be from"),
        ):
            await api.command(
                "frontend/set_user_data", key="language", value={"language": language}
            )
            card = await show_card(api, page, device_id=device.id)
            await button(card, settings).click()
            hot = field(card, name, "Renogy 48, °F")
            await hot.fill("200")
            await button(card, review).click()
            await expect(hot).to_have_accessible_description(re.compile(f"{refusal}.*140 °F"))
            assert (await overflows(card), await cut_off(card)) == ([], [])
            await shoot(page, f"settings-{language}")
        await hot.fill("129,2")
        await button(card, "Review").click()
        await button(card, "Apply").click()
        await expect(card.get_by_text("Holds 129,2 °F")).to_be_visible()
        assert lone.memory[5204] == 540

        # What is shown is typed again, but the pack no longer holds it, and then falls silent.
        await button(card, "Close").click()
        lone.memory[5204] = 530
        await hot.fill("129.2")
        await button(card, "Review").click()
        await expect(card.locator(".part")).to_contain_text(re.compile(r"127,4\s°F → 129,2\s°F"))
        lone.asleep = True
        await button(card, "Apply").click()
        await expect(card.get_by_text("Unknown until the pack answers")).to_be_visible()
        lone.asleep = False
        await expect(card.locator(".part")).to_contain_text(
            re.compile(r"answers again.*Holds 127,4\s°F, not 129,2")
        )
        await shoot(page, "settings-read-again")
    assert home.complaints() == []


async def import_a_week(api, device):
    """Give the recorder a week in which cell 11 runs away at noon, and cell 4 at dawn."""
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    for cell in range(1, 17):
        rows = []
        for hours in range(-166, -1):
            sun = math.sin(hours / 24 * math.tau)
            volts = 3.29 + 0.06 * sun + cell / 2000 + 0.08 * sun**9
            volts += 0.2 * max(sun, 0) ** 12 * (cell == 11) - 0.15 * min(sun, 0) ** 12 * (cell == 4)
            start = (now + timedelta(hours=hours)).isoformat()
            rows.append({"start": start, "min": volts, "max": volts, "mean": volts})
        metadata = {
            "statistic_id": device.entity_id(f"cell_voltage_{cell}"),
            "source": "recorder",
            "name": None,
            "mean_type": 1,
            "has_sum": False,
            "unit_class": "voltage",
            "unit_of_measurement": "V",
        }
        await api.command("recorder/import_statistics", metadata=metadata, stats=rows)


@pytest.mark.longest
@pytest.mark.timeout(600)
async def test_advice_and_the_chart_of_the_cells(start, tmp_path):
    cells = Cells.sound(16, 100, 55, 1)
    cells.joints = {3: 2 * median(cells.ohms_after(6))}
    cells.settle()
    working = steady("pace", 1, cells=cells, soc=55, frozen=False, noise=Noise())
    working.battery.load = lambda time: -15 - 20 * (time % 20.6 < 10.3)
    cut, dead = steady("pace", 2, current=0), steady("pace", 3, current=-25)
    dead.pinned = {9: 0, 10: 0}
    drifted = steady("renogy", 48, current=0, soc=70, forced=dict.fromkeys(range(5), 3.45))
    automations = [
        {"use_blueprint": {"path": f"rs485_bms/notify_{name}.yaml", "input": inputs}}
        for name, inputs in {
            "advice": {"packs": [f"binary_sensor.pace_{n}_advice" for n in (1, 2, 3)]},
            "alarm": {"packs": ["event.renogy_48_alarm"], "missing_for": {"seconds": 15}},
            "imbalance": {"packs": ["sensor.pace_3_cell_voltage_difference"], "lasting": 1},
        }.items()
    ]
    yaml = f"{RECORDING}automation: {json.dumps(automations)}\n"
    home = Home(tmp_path / "config", yaml=yaml)
    shutil.copytree(ROOT / "blueprints", home.folder / "blueprints")
    _, api, _ = await start([working, cut, dead], [drifted], own_home=home, scan_interval=2)

    async def told(*words):
        async def look():
            notes = await api.command("persistent_notification/get")
            texts = [f"{note['title']}. {note['message']}" for note in notes]
            return [text for text in texts if all(word in text for word in words)]

        assert len(await until(look, 300)) == 1

    await api.shows("PACE 3", advice="off")
    dead.battery.forced = {9: 2.1}
    await told("PACE 3: advice", "Cell 9 reads 2.1 V")
    await told("PACE 3: cells out of balance", "Highest: cell 16. Lowest: cell 9.")
    async with logged_in(home.url) as page:
        await import_a_week(api, await api.device("PACE 1", "cell_voltage_16"))
        await told("PACE 1: advice", "Cell 4 shows")
        card = await show_card(api, page)
        await card.locator(".row", has_text="PACE 3").click()
        await expect(card.get_by_role("img", name=re.compile("Cell 9 runs.*below"))).to_be_visible()
        # It goes on discharging, far below its undervoltage protection.
        await told("URGENT: PACE 3: a protection has failed", "Disconnect the load")
        await expect(card.locator(".findings .note").first).to_contain_text("Disconnect the load")
        await expect(card.locator(".checks")).to_contain_text("Gauge: not yet seen full")
        await card.locator(".row", has_text="PACE 3").click()
        row = card.locator(".row", has_text="PACE 1")
        await expect(row).to_contain_text("High cell resistance")
        await row.click()
        await expect(card.get_by_text(re.compile(r"Cell 4 shows [\d.]+ mΩ"))).to_be_visible()
        await button(card, "Resistance").click()
        await expect(
            card.get_by_role("button", name=re.compile(r"Cell 4, [\d.]+ mΩ, To be checked"))
        ).to_be_visible()
        await button(card, "Week").click()
        chart = card.get_by_role("img", name=re.compile("Cell 11 runs.*above.*Cell 4 runs.*below"))
        await expect(chart).to_be_visible()
        await told("PACE 2: advice", "Check its breaker")
        await page.set_viewport_size({"width": 1280, "height": 1500})
        await shoot(card, "advice-light")
        await page.emulate_media(color_scheme="dark")
        await page.set_viewport_size(PHONE | {"height": 1300})
        await shoot(page, "advice-phone")
        assert await overflows(card) == []
    renogy = await api.shows("Renogy 48", advice="on", problem="off")
    assert renogy.states["advice"]["attributes"]["active"] == ["gauge_error"]
    assert renogy.value("last_full_charge")

    # As after a power cut that one pack has not recovered from.
    home.process.terminate()
    await home.process.wait()
    drifted.asleep = True
    async with home.running() as api:
        await told("Renogy 48 is missing")
        standing = ("1: advice", "2: advice", "3: advice", "3: a protection", "3: cells out of")
        for title in standing:
            await told(f"PACE {title}")
        first = await api.shows("PACE 1", advice="on", problem="off")
        truth = 1000 * median(cells.ohms_after(6))
        assert float(first.value("cell_resistance")) == pytest.approx(truth, rel=0.15)
        assert len(await api.command("persistent_notification/get")) == 1 + len(standing)
    assert [line for line in home.complaints() if "Renogy 48 is unavailable" not in line] == []
