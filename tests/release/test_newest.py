"""The features that need a whole Home Assistant, on the newest one."""

import asyncio
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest

from lab.api import CommandError, until
from lab.demo import running_demo
from lab.home import Home
from lab.past_check import missing_past
from simulator.ports import Adapter, Gateway
from simulator.session import Habits
from simulator.showroom import history
from simulator.talkers import Inverter, LinkMaster, pylontech_master
from simulator.wire import Wire
from tests.rig import steady

pytestmark = pytest.mark.usefixtures("real_time")


async def test_writes_actions_and_the_energy_dashboard(tmp_path):
    async with running_demo(tmp_path) as demo:
        api, (first, second, _) = demo.api, demo.wires["House"].devices
        assert await missing_past(api) == []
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

        await api.device("Van", "power")
        sources = (await api.command("energy/validate"))["energy_sources"]
        assert sources == [[]] * 10

        # The demo's own check notices each part of the past that is taken away.
        cell, total = (
            source.entity_id("cell_voltage_3"),
            (await api.device("Van")).entity_id("energy_charged"),
        )
        await api.command("recorder/clear_statistics", statistic_ids=[cell, total])
        await api.command("config/entity_registry/remove", entity_id=target.entity_id("advice"))
        missing = "\n".join(await missing_past(api))
        assert f"{cell}: no day of history" in missing
        assert f"{total}: no day of energy" in missing
        assert "The findings are []" in missing
    assert demo.home.complaints() == []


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


async def test_each_stored_file_damaged_and_reading_on_request(tmp_path):
    pack = steady("pace", current=-12.34)
    pack.log = history(pack, 3)
    home = Home(tmp_path / "config", yaml="")
    with closing(Wire([pack])) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with home.running() as api:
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
            for damage in (lambda text: text[: len(text) // 2], lambda _: '{"version": 1}'):
                await switch(on=False)
                files = [
                    file
                    for file in home.folder.glob(".storage/rs485_bms.*")
                    if "corrupt" not in file.name
                ]
                assert {file.name.split(".")[2] for file in files} == {"energy", "packs", "log"}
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
                assert all(any(file.parent.glob(f"{file.name}.corrupt.*")) for file in files)

            await api.command("config_entries/update", entry_id=entry_id, pref_disable_polling=True)
            await asyncio.sleep(3)
            device = await api.device("PACE 1", "clock_drift", "sleep_delay")
            requests, pack.battery.current = wire.requests, 7
            await asyncio.sleep(6)
            assert wire.requests == requests
            await api.call("homeassistant.update_entity", entity_id=device.entity_id("current"))
            assert (await api.device("PACE 1")).value("current") == "7.0"
    assert [line for line in home.complaints() if "is damaged" not in line] == []


async def test_odd_packs_and_gateways_with_no_option_set(tmp_path):
    slow, narrow, tenth = steady("pace", 1), steady("pace", 2), steady("renogy", 48, current=-3)
    slow.latency, narrow.widest_read, narrow.deaf_for = 0.38, 12, 0.25
    tenth.battery.frozen, tenth.battery.current = False, -90
    tenth.pinned = {5042: -900 & 0xFFFF}
    home = Home(tmp_path / "config", yaml="")
    async with AsyncExitStack() as stack:

        async def gateway(*packs, **habits):
            wire = stack.enter_context(closing(Wire(packs)))
            started = stack.enter_context(closing(await Gateway(wire).start()))
            started.habits = Habits(**habits)
            return started

        api = await stack.enter_async_context(home.running())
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
        assert home.complaints() == []


async def test_a_bank_on_its_rs232_jack_and_overheard(tmp_path):
    packs = [steady("pace_ascii", n, soc=20 + n) for n in (1, 2, 4)]
    packs[0].disabled, packs[0].log = {0xD3}, history(packs[0], 5)
    others = [steady("pace_ascii", n, soc=70 + n) for n in (1, 5)]
    for pack in others:
        pack.on_link = True
    home = Home(tmp_path / "config", yaml="")
    async with AsyncExitStack() as stack:
        wire, link = (stack.enter_context(closing(Wire(each))) for each in (packs, others))
        adapter = stack.enter_context(closing(Adapter(wire, tmp_path / "tty")))
        gateway = stack.enter_context(closing(await Gateway(link).start()))
        LinkMaster(link)
        api = await stack.enter_async_context(home.running())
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
    assert [line for line in home.complaints() if "no pack of this number" not in line] == []
