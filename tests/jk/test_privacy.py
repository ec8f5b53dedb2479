"""A JK's passcodes reach neither diagnostics, a scan's report, a log nor a stored file."""

from itertools import cycle, pairwise
import json
import logging
import re

import pytest

from custom_components.rs485_bms.bms.line.wire_log import show_heard
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.diagnostics import async_get_config_entry_diagnostics
from simulator.faults import Faults, every_fault
from simulator.frames import read_request
from simulator.ports import Adapter
from simulator.talkers import Inverter, Talker
from simulator.wire import Wire
from tests.rig import PORT, Rig, steady
from tests.setup.flows import error, scan
from tests.setup.test_replay import replays_alike

from .banks import jk, listen_to_bank

PASSCODES = ("Wv7k", "Zq83x7")


def leaks(text):
    """Return the parts of the passcodes that a text has, in any form."""
    found, as_hex = [], re.sub(r"[\s:]|\\\\?x", "", text).lower()
    numbers = {*pairwise(map(int, re.findall(r"(?:: |, |\[)(\d{2,5})\b", text)))}
    for secret in (each.encode() for each in PASSCODES):
        parts = [secret[at : at + 4] for at in range(len(secret) - 3)]
        found += [part for part in parts if part.decode() in text or part.hex() in as_hex]
        for order in ("big", "little"):
            words = int.from_bytes(secret[:2], order), int.from_bytes(secret[2:4], order)
            found += [secret] * (words in numbers or str(int.from_bytes(secret[:4], order)) in text)
        found += [secret] * ({*pairwise(secret)} <= numbers)
    return found


@pytest.mark.parametrize(
    "text",
    ["a Zq83x7", "5a 71 38 33", "5A713833", '{"1": 23153, "x": 14387}', "[87, 118, 55, 107]"],
)
def test_the_search_finds_a_passcode_in_each_form(text):
    assert leaks(text)


async def everything_kept(rig, caplog):
    diagnostics = json.dumps(await async_get_config_entry_diagnostics(rig.hass, rig.entry))
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    files = [each.read_text() for each in rig.file("").parent.glob("rs485_bms.*")]
    assert files
    return "\n".join([diagnostics, caplog.text, *files, repr(rig.hass.states.async_all())])


@pytest.mark.parametrize("faults", [Faults(), Faults(flipped=2, cut=3), every_fault(1, 4)])
@pytest.mark.parametrize("kind", ["jk", "jk_uart"])
async def test_a_running_bus(rig, caplog, kind, faults):
    caplog.set_level(logging.DEBUG)
    await rig.start(jk(kind=kind, passcodes=PASSCODES), faults=faults, wait=40)
    assert leaks(await everything_kept(rig, caplog)) == []


@pytest.mark.parametrize("own", ["jk", "pace"])
async def test_listening_while_a_tool_reads_the_passcodes(rig, caplog, own):
    pack = jk(1, passcodes=PASSCODES)
    wire = rig.connect(pack, *[steady("pace", 2)] * (own == "pace"))
    Inverter(wire, [(1, 0x1400, 80), (1, 0x1438, 8), (1, 0x1470, 16), (2, 0, 37)])
    Talker(wire, cycle([pack.frame(0x161C, 0), pack.frame(0x1620, 0)]), 2.1)
    rig.add_entry(wire.devices[-1], listen_only=True)
    await rig.reload(30)
    assert isinstance(rig.value("voltage"), float)
    assert leaks(await everything_kept(rig, caplog)) == []


@pytest.mark.parametrize("faults", [Faults(), Faults(cut=1), Faults(pieces=1), Faults(flipped=1)])
async def test_the_report_of_a_failed_scan(rig, faults):
    pack = jk(kind="jk_uart", passcodes=PASSCODES, battery={"voltage": 20})
    rig.connect(pack, faults=faults, baudrate=115200)
    assert error(await scan(rig, device=PORT, protocol="jk_uart"))
    [report] = rig.hass.data["rs485_bms_reports"].values()
    assert (" heard " in report, leaks(report)) == (True, [])


@pytest.mark.parametrize("passcode", ["Q", "Qz", "Qz7", "Qz7 Qz7Qz7"])
def test_no_piece_of_a_frame_shows_a_character_of_a_passcode(passcode):
    pack, uart = jk(passcodes=(passcode, passcode)), jk(kind="jk_uart", passcodes=("", passcode))
    frames = (
        pack.frame(0x161C, 0),
        pack.reply_to(read_request(1, 0x1400, 80), 0, []),
        uart.reply_to(PROTOCOLS["jk_uart"].encode(1, 6), 0, []),
    )
    for frame in frames:
        at = frame.rindex(passcode.encode() + b"\0") if len(passcode) < 10 else frame.index(b"Qz7 ")
        for start in range(at - 3, at + len(passcode)):
            for end in range(max(start, at) + 1, at + 20):
                shown = show_heard(frame[start:end]).split()
                assert set(shown[max(at - start, 0) : at + len(passcode) - start]) == {"xx"}


async def test_the_serial_library_logs_no_bytes(home, real_time, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    logging.getLogger("serialx").setLevel(logging.NOTSET)
    pack, rig = jk(kind="jk_uart", passcodes=PASSCODES), Rig(home, {})
    adapter = Adapter(wire := Wire([pack], baudrate=115200), tmp_path / "tty")
    try:
        rig.add_entry(pack, port=adapter.port, baudrate=115200)
        await rig.reload(0)
        await rig.until(lambda: rig.value("soc") == 41, 30)
        assert leaks(await everything_kept(rig, caplog)) == []
    finally:
        wire.close()
        adapter.close()


async def test_an_overheard_bank_can_be_replayed(rig, tmp_path):
    await listen_to_bank(rig, wait=200)
    await replays_alike(rig, tmp_path)
