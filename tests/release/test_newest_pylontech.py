"""Listening beside an inverter in Pylontech's protocol, on the newest Home Assistant."""

from contextlib import closing

import pytest

from lab.api import CommandError, until
from simulator.ports import Adapter
from simulator.talkers import PylontechInverter
from simulator.wire import Wire
from tests.pylontech.stacks import stack

pytestmark = pytest.mark.usefixtures("real_time")


async def test_from_the_port_to_the_answered_scale(shared_home, tmp_path):
    with closing(Wire(stack("jk"))) as wire, closing(Adapter(wire, tmp_path / "tty")) as adapter:
        async with shared_home.running() as api:
            PylontechInverter(wire, "anenji")
            with pytest.raises(CommandError, match="pylontech_master"):
                await api.add_bus(adapter.port)
            await api.add_bus(adapter.port, advanced={"listen_only": True})
            [issue] = await until(api.issues)
            device = await api.device("Pylontech system 2", "soc", "charge_current_limit")
            assert (issue["translation_key"], device.value("current")) == ("unknown_scale", None)
            step = await api.fix(issue["issue_id"], {})
            [field] = (each for each in step["data_schema"] if "selector" in each)
            assert (step["errors"], field.get("default")) == ({"base": "no_choice"}, None)
            await api.fix(issue["issue_id"], {"current_scale": "0.01"})
            await api.shows("Pylontech system 2", current="-12.3")
    assert (wire.bytes_received, shared_home.complaints()) == (0, [])
