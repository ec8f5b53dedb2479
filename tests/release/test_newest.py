"""The features that need a whole Home Assistant, on the newest one."""

import asyncio
from contextlib import AsyncExitStack, closing

import pytest

from lab.api import CommandError, until
from lab.home import Home
from simulator.ports import Adapter, Gateway
from simulator.session import Habits
from simulator.showroom import history
from simulator.talkers import Inverter, LinkMaster, pylontech_master
from simulator.wire import Wire
from tests.rig import steady

pytestmark = pytest.mark.usefixtures("real_time")


async def test_a_listener_s_totals_survive_a_kill(tmp_path):
    pack = steady("voltronic", current=-100)
    with closing(Wire([pack])) as wire, closing(await Gateway(wire).start()) as gateway:
        Inverter(wire, [(1, 0x30, 6), (1, 0x70, 5)])
        home = Home(tmp_path)
        async with home.running() as api:
            with pytest.raises(CommandError, match="other_master"):
                await api.add_bus(gateway.port)
            await api.add_bus(gateway.port, advanced={"listen_only": True})

            async def total():
                device = await api.device("Voltronic 1", "energy_discharged")
                return float(device.value("energy_discharged"))

            before = await until(total, 120)
            home.process.kill()
            await home.process.wait()
        async with home.running() as api:
            assert await total() == before
    assert (wire.bytes_received, home.complaints()) == (0, [])


async def test_each_stored_file_damaged_and_reading_on_request(shared_home, tmp_path):
    pack = steady("pace", current=-12.34)
    pack.log = history(pack, 3)
    with closing(Wire([pack])) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api:
            entry_id = await api.add_bus(adapter.port, protocol="pace", addresses="1")

            async def fetch_log():
                device = await api.device("PACE 1", "log_status", "sleep_delay")
                await api.call("button.press", entity_id=device.entity_id("fetch_log"))
                await api.shows("PACE 1", log_status="done")

            async def switch(*, on):
                disabled_by = None if on else "user"
                await api.command(
                    "config_entries/disable", entry_id=entry_id, disabled_by=disabled_by
                )

            await fetch_log()
            await asyncio.sleep(5)
            kinds = {"energy", "packs", "log"}
            for damage in (lambda text: text[: len(text) // 2], lambda _: '{"version": 1}'):
                await switch(on=False)
                files = [
                    file
                    for file in shared_home.folder.glob(".storage/rs485_bms.*")
                    if "corrupt" not in file.name
                ]
                assert {file.name.split(".")[2] for file in files} == kinds
                for file in files:
                    file.write_text(damage(file.read_text()))
                await switch(on=True)
                await fetch_log()
                issues = await api.issues()
                assert {each["translation_placeholders"]["file"] for each in issues} == {
                    file.name for file in files
                }
                for issue in issues:
                    await api.fix(issue["issue_id"], {})
                await api.call("homeassistant.reload_config_entry", entry_id=entry_id)
                await api.shows("PACE 1", current="-12.34")
                pack.battery.current, pack.pinned = 50, {10: 0x40}
                await api.shows("PACE 1", current="50.0", problem="on")
                pack.battery.current, pack.pinned = -12.34, {}
                kinds.add("incidents")
                assert all(any(file.parent.glob(f"{file.name}.corrupt.*")) for file in files)

            await api.command("config_entries/update", entry_id=entry_id, pref_disable_polling=True)
            await asyncio.sleep(3)
            device = await api.device("PACE 1", "clock_drift", "sleep_delay")
            requests, pack.battery.current = wire.requests, 7
            await asyncio.sleep(6)
            assert wire.requests == requests
            await api.call("homeassistant.update_entity", entity_id=device.entity_id("current"))
            assert (await api.device("PACE 1")).value("current") == "7.0"
    assert [line for line in shared_home.complaints() if "is damaged" not in line] == []


@pytest.mark.longest
async def test_odd_packs_and_gateways_with_no_option_set(shared_home, tmp_path):
    slow, narrow, tenth = steady("pace", 1), steady("pace", 2), steady("renogy", 48, current=-3)
    slow.latency, narrow.widest_read, narrow.deaf_for = 0.38, 12, 0.25
    tenth.battery.frozen, tenth.battery.current = False, -90
    tenth.pinned = {5042: -900 & 0xFFFF}
    async with AsyncExitStack() as stack:

        async def gateway(*packs, **habits):
            wire = stack.enter_context(closing(Wire(packs)))
            started = stack.enter_context(closing(await Gateway(wire).start()))
            started.habits = Habits(**habits)
            return started

        api = await stack.enter_async_context(shared_home.running())
        taken = await gateway(turns_away=b"Port already in use\r\n")
        polled = await gateway()
        pylontech_master(polled.wire, 0)
        for each, cause in ((taken, "gateway_in_use"), (polled, "pylontech_master")):
            with pytest.raises(CommandError, match=cause):
                await api.add_bus(each.port)
        assert polled.wire.bytes_received == 0

        gateways = (
            await gateway(slow, narrow, idle=0.5),
            await gateway(tenth, delay=0.9),
            await gateway(steady("voltronic"), repeats=10),
        )
        await asyncio.gather(*(api.add_bus(each.port) for each in gateways))
        for name in ("PACE 1", "PACE 2"):
            await api.shows(name, 120, current="-12.3", sleep_delay="5")
            await api.device(name, "cell_voltage_16", "pack_serial")

        async def both():
            issues = {issue["translation_key"]: issue for issue in await api.issues()}
            return issues.keys() == {"caching_gateway", "current_scale"} and issues

        await api.fix((await until(both, 180))["current_scale"]["issue_id"], {})
        await api.shows("Renogy 48", current="-90.0")
        # The gateways are closed before Home Assistant is, which a last poll may notice.
        assert shared_home.complaints() == []


async def test_a_bank_on_its_rs232_jack_and_overheard(shared_home, tmp_path):
    packs = [steady("pace_ascii", n, soc=20 + n) for n in (1, 2, 4)]
    packs[0].disabled, packs[0].log = {0xD3}, history(packs[0], 5)
    others = [steady("pace_ascii", n, soc=70 + n) for n in (1, 5)]
    for pack in others:
        pack.on_link = True
    async with AsyncExitStack() as stack:
        wire, link = (stack.enter_context(closing(Wire(each))) for each in (packs, others))
        adapter = stack.enter_context(closing(Adapter(wire, tmp_path / "tty")))
        gateway = stack.enter_context(closing(await Gateway(link).start()))
        LinkMaster(link)
        api = await stack.enter_async_context(shared_home.running())
        with pytest.raises(CommandError, match="ascii_chatter"):
            await api.add_bus(gateway.port)
        entry_id, _ = await asyncio.gather(
            api.add_bus(adapter.port), api.add_bus(gateway.port, advanced={"listen_only": True})
        )
        await api.shows("PACE ASCII 5", soc="75", problem="off")
        await api.shows("PACE ASCII 4", soc="24")
        entities = await api.command("config/entity_registry/list")
        [switch] = [
            e["entity_id"] for e in entities if e["unique_id"].endswith("-discharge_enabled")
        ]
        await api.set_options(entry_id, allow_writes=True)
        await asyncio.sleep(3)
        # Home Assistant reloads the bus for it, half a minute later.
        await api.command("config/entity_registry/update", entity_id=switch, disabled_by=None)
        await api.device("PACE ASCII 1", "short_circuit_delay", "discharge_enabled", patience=120)
        device = await api.shows("PACE ASCII 1", protection_disabled="on")
        number = device.entity_id("cell_undervoltage_alarm")
        await api.call("number.set_value", entity_id=number, value=2.85)
        await api.call("switch.turn_off", entity_id=switch)
        assert packs[0].commands == [(0xD2, bytes.fromhex("000B2209C40B540A")), (0x9B, b"\1")]
        await api.call("button.press", entity_id=device.entity_id("fetch_log"))
        await api.shows(
            "PACE ASCII 1", log_status="done", log_progress="5", discharge_enabled="off"
        )

        packs[0].cabled, packs[1].cabled = False, True
        with pytest.raises(CommandError, match="Another pack than before"):
            await api.call("number.set_value", entity_id=number, value=2.8)
        [issue] = await until(api.issues)
        await api.fix(issue["issue_id"], {"next_step_id": "follow"})
        await api.shows("PACE ASCII 2", soc="22", cell_undervoltage_alarm="2.8")
    assert (packs[1].commands, link.bytes_received) == ([], 0)
    assert [line for line in shared_home.complaints() if "no such pack at this" not in line] == []
