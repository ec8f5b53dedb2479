"""Guards and their repair flows, on the newest Home Assistant."""

import asyncio
from contextlib import closing

import pytest

from lab.api import CommandError, until
from simulator.ports import Adapter
from simulator.wire import Wire
from tests.identity.test_chemistry import all_cells
from tests.rig import steady

pytestmark = pytest.mark.usefixtures("real_time")


async def issue_of(api, key):
    async def look():
        return next((each for each in await api.issues() if each["translation_key"] == key), None)

    return (await until(look))["issue_id"]


async def test_an_owner_s_corrections_a_full_disk_and_a_move_to_the_other_jack(
    shared_home, tmp_path
):
    pack = steady("pace_ascii", current=-50)
    pack.on_modbus = True
    with closing(Wire([pack])) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api:
            entry_id = await api.add_bus(adapter.port, protocol="pace", addresses="1")
            await api.set_options(entry_id, allow_writes=True, scan_interval=1)
            await asyncio.sleep(3)
            device = await api.device("PACE 1", "charge_overcurrent_alarm")

            async def set_number(key, value):
                await api.call("number.set_value", entity_id=device.entity_id(key), value=value)

            await set_number("charge_overcurrent_alarm", 40)
            pack.battery.design_capacity, pack.battery.forced = 105, all_cells(3.85)
            changed = await issue_of(api, "pack_changed")
            # The settings are unavailable until they have been read from the pack in doubt.
            await asyncio.sleep(3)
            await api.device("PACE 1", "charge_overcurrent_alarm")
            await set_number("charge_overcurrent_alarm", 30)
            assert pack.memory[76] == 30
            with pytest.raises(CommandError, match="may be another one"):
                await set_number("charge_overcurrent_alarm", 104)
            assert (await api.fix(changed))["menu_options"] == ["same_pack", "new_pack"]
            await api.fix(changed, {"next_step_id": "same_pack"})
            await asyncio.sleep(3)
            await api.device("PACE 1", "charge_overcurrent_alarm")

            pack.memory |= {64: 4200, 65: 4250}
            await api.call("rs485_bms.backup_settings", response=True, device_id=device.id)
            chemistry = await issue_of(api, "wrong_chemistry")
            assert (await api.fix(chemistry, {}))["errors"] == {"base": "no_choice"}
            tighter = {"cell_overvoltage_alarm": 3.6, "cell_overvoltage_protection": 3.65}
            for given in ({"settings": tighter}, {"backup": "before_first_write"}):
                await api.call("rs485_bms.restore_settings", device_id=device.id, **given)
            assert (pack.memory[65], pack.memory[76], await api.issues()) == (3700, 104, [])

            pack.on_modbus = False
            flow = {"handler": "rs485_bms", "entry_id": entry_id}
            step = await api.post("/api/config/config_entries/flow", flow)
            step = await api.answer(step, device=adapter.port)
            assert step["reason"] == "reconfigure_successful"
            moved = await api.shows("PACE ASCII 1", charge_overcurrent_alarm="104", soc="60")
            assert (moved.id, await api.issues(), shared_home.complaints()) == (device.id, [], [])

            # No file can take the place of a folder, whoever runs the test.
            energy = shared_home.folder / ".storage" / f"rs485_bms.{entry_id}.energy"
            energy.unlink(missing_ok=True)
            (energy / "full").mkdir(parents=True)
            await asyncio.sleep(10)
            await issue_of(api, "store_unwritable")
