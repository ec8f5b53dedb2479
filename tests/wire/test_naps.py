"""The port is left unread while a reply comes in, at no cost to the pace or the link's record."""

from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.line.naps import Naps
from tests.rig import steady


async def settled(rig, pack):
    await rig.start(pack)
    await rig.wait(600)
    return rig.entry.runtime_data.bus


async def test_a_reply_is_mostly_read_in_one_piece(rig):
    bus = await settled(rig, steady("pace", 1))
    replies = bus.traffic.replies
    with patch.object(bus.link, "on_data", wraps=bus.link.on_data) as on_data:
        await rig.wait(250)
    # Its 79 bytes take 82 ms, in which an adapter hands over six pieces.
    assert on_data.call_count <= 1.5 * (bus.traffic.replies - replies)


async def test_a_stall_of_the_event_loop_is_no_timeout(rig):
    bus = await settled(rig, steady("pace", 1))
    loop, nap, timeouts = rig.hass.loop, bus.link.nap, bus.traffic.timeouts

    def nap_and_stall(until):
        nap(until)
        loop.call_soon(loop._selector.select, 1.0)  # noqa: SLF001

    with patch.object(bus.link, "nap", side_effect=nap_and_stall) as napped:
        await rig.wait(60)
    assert (napped.call_count > 5, bus.traffic.timeouts) == (True, timeouts)


@pytest.mark.parametrize("latency", [0.005, 0.15])
async def test_a_pack_that_changes_its_pace_loses_no_poll(rig, latency):
    bus = await settled(rig, pack := steady("pace", 1))
    pack.latency, timeouts = latency, bus.traffic.timeouts
    pack.battery.soc = 33
    await rig.wait(60)
    assert (rig.value("soc"), bus.traffic.timeouts) == (33, timeouts)


def test_a_reply_of_another_size_is_watched_anew():
    naps = Naps()
    naps.answered(b"ask", took=0.11, wire_time=0.09, size=79, pieces=6)
    assert naps.after(b"ask") == 0.11
    naps.answered(b"ask", took=0.11, wire_time=0.014, size=5, pieces=1)
    assert naps.after(b"ask") == 0
