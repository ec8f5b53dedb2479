"""The makes that are only read, on the newest Home Assistant and in the card."""

import asyncio
from contextlib import ExitStack, closing

from playwright.async_api import expect
import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from lab.api import CommandError
from lab.demo import add_dashboard
from simulator.ports import Adapter
from simulator.talkers import JkMaster
from simulator.wire import Wire
from tests.jk.banks import jk
from tests.makes.packs import SIX, pack

from .browser import logged_in, overflows, shoot, show_card

pytestmark = pytest.mark.usefixtures("real_time")


async def test_a_jk_bank_from_the_port_to_its_settings_side_by_side(shared_home, tmp_path):
    wire = Wire([jk(1), jk(7, charge_limit=60)], baudrate=115200)
    with closing(wire), closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api:
            JkMaster(wire, jk(0), 4.4)
            step = await api.scan(adapter.port)
            with pytest.raises(CommandError, match="command_master"):
                await api.keep_packs(step)
            fields = {"device": adapter.port, "advanced": {"listen_only": True}}
            await api.keep_packs(await api.answer(step, **fields))
            await api.shows("JK 7", soc="47", charge_overcurrent_protection="60.0")
            await add_dashboard(api)
            async with logged_in(shared_home.url) as page:
                card = await show_card(api, page, "panel")
                await card.locator(".row", has_text="JK 7").click()
                await shoot(page, "jk-overview")
                await card.get_by_text("Settings", exact=True).click()
                await expect(
                    card.get_by_text("Only differences between like packs (1)")
                ).to_be_visible()
                target = card.get_by_label("Charge target per cell, JK 0, V")
                await expect(target).to_have_value("3.5")
                await expect(card.get_by_text("does not say which")).to_have_count(0)
                assert await overflows(card) == []
                await shoot(card, "jk-settings")
    assert (wire.bytes_received, shared_home.complaints()) == (0, [])


async def test_jbd_daly_seplos_and_eg4_from_the_port_to_the_card(shared_home, tmp_path):
    packs = {kind: pack(kind) for kind in SIX}
    names = [f"{PROTOCOLS[kind].name} {each.address}" for kind, each in packs.items()]
    with ExitStack() as stack:
        ports = []
        for kind, each in packs.items():
            wire = stack.enter_context(closing(Wire([each], baudrate=PROTOCOLS[kind].baudrates[0])))
            ports.append(stack.enter_context(closing(Adapter(wire, tmp_path / kind))).port)
        async with shared_home.running() as api:
            await asyncio.gather(*map(api.add_bus, ports))
            for name in names:
                await api.shows(name, current="-12.3", problem="off")
            await add_dashboard(api)
            async with logged_in(shared_home.url) as page:
                card = await show_card(api, page, "panel")
                for name in names:
                    await card.get_by_role("button", name=name).click()
                await expect(card.get_by_role("button", name="Cell 16,")).to_have_count(len(SIX))
                assert await overflows(card) == []
                await shoot(card, "six-makes")
    assert ([each.forbidden for each in packs.values()], shared_home.complaints()) == ([[]] * 6, [])
