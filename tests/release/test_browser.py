"""The config flow and the card, in Chromium against the real frontend."""

from contextlib import closing
import re

from playwright.async_api import expect
import pytest

from lab.api import CommandError, until
from lab.demo import DASHBOARD
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.rig import steady

from .browser import HOSTILE, logged_in, overflows, rename, shoot, show_card

pytestmark = pytest.mark.usefixtures("real_time")

OUR_FILES = re.compile(r"/rs485_bms/.*\.js")


def responses_of_ours(page):
    """Return a list that collects the responses with our files."""
    found = []
    page.on("response", lambda each: OUR_FILES.search(each.url) and found.append(each))
    return found


async def test_the_config_flow_and_a_device_page(shared_home, tmp_path):
    packs = [steady("pace", 1), steady("pace", 2), steady("renogy", 48)]
    packs[0].version = packs[1].version = "<b>x</b> **y**"
    packs[1].memory[65] = 3750
    with closing(Wire(packs)) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api, logged_in(shared_home.url) as page:
            await page.goto("/config/integrations/dashboard/add?domain=rs485_bms")
            await page.get_by_role("button", name="OK").click()
            dialog = page.locator("dialog-data-entry-flow")
            await dialog.locator("ha-selector-serial_port ha-picker-field").click()
            await shoot(page, "flow-picker")
            await page.get_by_text("Enter manually").click()
            await dialog.get_by_role("textbox", name="Port").fill(adapter.port)
            addresses = dialog.locator("input[name=addresses]")
            await addresses.fill("1-3, <b>x</b>")
            await dialog.get_by_role("button", name="Submit").click()
            await expect(dialog.get_by_text('"<b>x</b>" is not an address')).to_be_visible()
            await shoot(page, "flow-error")
            await addresses.fill("1-3, 0x30")
            await dialog.get_by_role("button", name="Submit").click()
            await expect(dialog.get_by_text("Listening to the bus")).to_be_visible()
            await shoot(page, "flow-progress")
            await expect(
                dialog.get_by_text("1 (0x01) · PACE · <b>x</b> **y** · 52.81 V")
            ).to_be_visible()
            await expect(dialog.get_by_text("Nothing answered at address 3.")).to_be_visible()
            await dialog.get_by_text("48 (0x30)").click()
            await shoot(page, "flow-found")
            await dialog.get_by_role("button", name="Submit").click()

            device = await rename(api, "PACE 1", HOSTILE)
            assert sum(each.is_pack for each in await api.devices()) == 2
            ours = responses_of_ours(page)
            await page.goto(f"/config/devices/device/{device.id}")
            await expect(page.get_by_text("Cell voltage 16").first).to_be_visible()
            await expect(page.get_by_text("PACK240700001").first).to_be_visible()
            await shoot(page, "device")
            await page.wait_for_function("!!customElements.get('rs485-bms-card')")
            [loader] = ours
            assert len(await loader.body()) <= 5000

            await api.device("PACE 2", "cell_overvoltage_protection")
            await page.wait_for_timeout(6000)
            await page.goto("/config/repairs")
            await page.get_by_role("listitem").filter(has_text="different protection").click()
            await expect(page.get_by_text(f"3.7 V ({HOSTILE}); 3.75 V (PACE 2)")).to_be_visible()
            await shoot(page, "repair")
    assert shared_home.complaints() == []


async def test_the_card_with_16_packs_and_its_editor(shared_home, tmp_path):
    packs = [steady("voltronic", 1, cell_count=32, forced={9: 3.5})]
    packs += [steady("smg_bms", at, soc=6 * at, current=0) for at in range(2, 17)]
    with closing(Wire(packs)) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api, logged_in(shared_home.url) as page:
            await api.add_bus(adapter.port, addresses="1-16")
            await api.command("lovelace/dashboards/create", url_path=DASHBOARD, title="Batteries")
            await api.command(
                "frontend/set_user_data",
                key="language",
                value={"language": "en", "number_format": "decimal_comma"},
            )
            await api.device("SMG BMS 16", "soc")
            first = await api.device("Voltronic 1", "cell_temperature_max")
            await api.command(
                "config/entity_registry/update",
                entity_id=first.entity_id("cell_temperature_max"),
                options_domain="sensor",
                options={"unit_of_measurement": "°F"},
            )
            ours = responses_of_ours(page)
            await page.route("**/rs485_bms/**/summary.js", lambda route: route.abort())
            card = await show_card(api, page)
            await expect(card.get_by_role("alert")).to_contain_text("could not be loaded")
            await shoot(page, "card-not-loaded")
            await page.unroute_all()
            await expect(card.locator(".row")).to_have_count(16)
            await expect(card.get_by_role("alert")).to_have_count(0)
            [version] = {each.url.split("/")[4] for each in ours}
            assert (await page.request.get(ours[-1].url)).status == 200
            assert (await page.request.get(ours[-1].url.replace(version, "0" * 12))).status == 404

            # Between an update and the restart, the templates may be the next release's.
            translated = await page.evaluate(
                """async (url) => {
                    const { translate } = await import(url);
                    const resources = { "component.next.exceptions.key.message": "{old} {new}" };
                    const hass = { language: "en", callWS: async () => ({ resources }) };
                    const text = (placeholders, redraw) =>
                        translate(hass, { domain: "next", key: "key", placeholders }, redraw);
                    await new Promise((loaded) => text({}, loaded));
                    return [text({ old: 1, new: 2 }), text({ old: 1 })];
                }""",
                next(each.url for each in ours[::-1] if each.url.endswith("/messages.js")),
            )
            assert translated == ["1 2", None]

            await expect(card.locator(".row").first).to_contain_text("-12,30 A72,0 °F")
            await card.locator(".row").first.click()
            await expect(card.locator(".cell")).to_have_count(32)
            for width in (360, 1920):
                await page.set_viewport_size({"width": width, "height": 1700})
                await page.wait_for_timeout(500)
                assert await overflows(card) == []
                await shoot(page, f"card-16-{width}")

            redraws = """async (card, entityId) => {
                const hass = document.querySelector("home-assistant").hass;
                let count = 0;
                const formatEntityState = (...a) => (count++, hass.formatEntityState(...a));
                const counting = {...hass, formatEntityState};
                card.hass = counting;
                count = 0;
                const states = {...hass.states, [entityId]: {...hass.states[entityId]}};
                card.hass = {...counting, states};
                return count;
            }"""
            assert await card.evaluate(redraws, "person.demo") == 0
            assert await card.evaluate(redraws, first.entity_id("soc")) > 0
            last = await api.device("SMG BMS 16", "soc")
            assert 0 < await card.evaluate(redraws, last.entity_id("soc")) <= 5
            # The frontend is cut off, so only the card itself can show the last of a burst.
            await card.evaluate(
                """(card, entityId) => {
                    const hass = document.querySelector("home-assistant").hass;
                    for (const state of ["41", "42", "43"]) {
                        const changed = {[entityId]: {...hass.states[entityId], state}};
                        card.hass = {...hass, states: {...hass.states, ...changed}};
                    }
                    Object.defineProperty(card, "hass", {set() {}});
                }""",
                last.entity_id("soc"),
            )
            await expect(card.locator(".soc").last).to_have_text("43%")

            await api.command(
                "lovelace/config/save", url_path=DASHBOARD, config={"views": [{"cards": []}]}
            )
            await page.goto(f"/{DASHBOARD}/0?edit=1")
            await page.get_by_role("button", name="Add card").click()
            await page.get_by_role("tab", name="By card").click()
            await page.locator("hui-card-picker input").first.fill("RS485")
            await page.locator("hui-card-picker .card", has_text="RS485 BMS").first.click()
            editor = page.locator("hui-dialog-edit-card")
            await editor.locator("ha-device-picker ha-picker-field").click()
            await page.keyboard.type("Voltronic")
            await page.locator("ha-combo-box-item", has_text="Voltronic 1").last.click()
            await expect(editor.locator("rs485-bms-card .row")).to_have_count(1)
            await shoot(page, "editor")
            await editor.get_by_role("button", name="Save").click()
            await expect(page.locator("hui-view rs485-bms-card .cell")).to_have_count(32)

            card = await show_card(api, page, device_id="gone", title="Mine")
            await expect(card.locator("ha-card")).to_have_text(re.compile("Mine.*no longer exists"))


async def test_the_repairs_of_swapped_and_replaced_packs(shared_home, tmp_path):
    big, small = steady("pace", 1, rating=200, capacity=280), steady("pace", 2, rating=50)
    with closing(Wire([big, small])) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api, logged_in(shared_home.url) as page:
            entry_id = await api.add_bus(adapter.port, protocol="pace", addresses="1-2")
            await api.set_options(entry_id, allow_writes=True, packs_in_series=2)
            await page.wait_for_timeout(1000)
            device = await api.device("PACE 1", "sleep_delay")
            await api.command(
                "config/device_registry/update", device_id=device.id, name_by_user=HOSTILE
            )
            await api.shows("Battery bus tty", current="-12.3", full_capacity="100.0")
            backup = await api.call("rs485_bms.backup_settings", response=True, device_id=device.id)
            scene = {"protection": "3.55", "alarm": "3.5", "release": "3.35"}
            await api.call(
                "scene.apply",
                entities={device.entity_id(f"cell_overvoltage_{k}"): v for k, v in scene.items()},
            )
            assert [big.memory[at] for at in (65, 64, 66)] == [3550, 3500, 3350]

            async def open_repair(title):
                await page.goto("/config/repairs")
                await page.get_by_role("listitem").filter(has_text=title).first.click()
                return page.locator("dialog-data-entry-flow")

            big.address, small.address = 2, 1
            with pytest.raises(CommandError, match="Another pack than before"):
                await api.call("rs485_bms.restore_settings", device_id=device.id)
            dialog = await open_repair("in the place of")
            await expect(dialog.get_by_text(f"{HOSTILE}: 1 → 2")).to_be_visible()
            await shoot(page, "repair-exchanged")
            await dialog.get_by_text("Let each device follow its pack").click()
            await api.shows("PACE 1", design_capacity="280.0", cell_overvoltage_alarm="3.5")
            await api.call(
                "rs485_bms.restore_settings", device_id=device.id, created=backup["created"]
            )
            assert (big.memory[65], small.writes) == (3700, [])

            wire.devices[0] = nmc = steady(
                "pace", 2, serial=9, cell_count=14, chemistry="nmc", soc=90
            )
            dialog = await open_repair("in the place of")
            await expect(dialog.get_by_text("Cells: 16 → 14")).to_be_visible()
            await dialog.get_by_text("This is a new pack").click()
            await expect(dialog.get_by_role("button", name="Finish")).to_be_visible()
            evidence = "Its own limit for a cell is 4.25 V"

            async def asks_for_the_chemistry():
                return "wrong_chemistry" in str(await api.issues())

            # The answer reloads the bus, which then reads the new pack's limits.
            await page.wait_for_timeout(3000)
            await until(asks_for_the_chemistry)
            await api.device("PACE 1", "sleep_delay")
            dialog = await open_repair("another chemistry")
            await expect(dialog.get_by_text(evidence)).to_be_visible()
            await shoot(page, "repair-chemistry")
            await dialog.get_by_role("button", name="Submit").click()
            await api.shows("PACE 1", energy_capacity="5.18", sleep_delay="5")
            listed = await api.call("rs485_bms.list_backups", response=True, device_id=device.id)
            assert [each["same_pack"] for each in listed["backups"]] == [False] * 3
            for minutes in range(10, 22):
                await api.call(
                    "number.set_value", entity_id=device.entity_id("sleep_delay"), value=minutes
                )
            assert [issue["translation_key"] for issue in await api.issues()] == ["frequent_writes"]
            assert (len(nmc.writes), await page.evaluate("window.hacked")) == (12, None)
    assert shared_home.complaints() == []
