"""Whatever goes wrong in set-up or on moving a bus has a name, and a way out."""

import asyncio
import errno
import re
from unittest.mock import Mock

from aiohttp.test_utils import make_mocked_request
import pytest

from custom_components.rs485_bms.const import DOMAIN
from custom_components.rs485_bms.flows.report import ReportView
from homeassistant.config_entries import ConfigEntryDisabler, ConfigEntryState
from homeassistant.exceptions import Unauthorized
from homeassistant.helpers import device_registry as dr, issue_registry as ir
from simulator.faults import Faults
from simulator.talkers import Inverter, garbage
from tests.dialogs import text_of
from tests.identity.test_what_is_learnt import renogy
from tests.rig import GATEWAY, PORT, steady

from .flows import error, listed, reconfigure, scan, submit

OTHER = "/dev/ttyOther"


async def confirm(rig, step):
    return await submit(rig.hass.config_entries.flow, step, {})


@pytest.fixture
async def two_buses(rig):
    await rig.start(steady("renogy", 48, soc=20), port=OTHER)
    other = rig.entry
    rig.hass.config_entries.async_update_entry(other, title="Battery bus ttyOther")
    await rig.start(steady("pace", 1))
    return other


async def test_two_adapters_that_have_exchanged_their_sockets(rig, two_buses):
    for port in rig.ports.values():
        port.unplug()
        port.error = None
    rig.ports[PORT], rig.ports[OTHER] = rig.ports[OTHER], rig.ports[PORT]
    await rig.wait(60)
    step = await reconfigure(rig, device=OTHER)
    assert (step["step_id"], step["description_placeholders"]["other"]) == (
        "exchange_ports",
        "Battery bus ttyOther",
    )
    assert (await confirm(rig, step))["reason"] == "reconfigure_successful"
    await rig.wait(10)
    assert (rig.entry.data["device"], rig.entry.title, rig.value("soc")) == (OTHER, "Bus", 60)
    rig.entry = two_buses
    assert (rig.entry.title, rig.value("soc"), rig.issues()) == ("Battery bus ttyBMS", 20, {})


async def test_an_exchange_that_is_submitted_unread_changes_nothing(rig, two_buses):
    step = await confirm(rig, await reconfigure(rig, device=OTHER))
    await rig.wait(10)
    assert (error(step), rig.value("soc")) == ("no_reply", 60)
    assert (two_buses.data["device"], two_buses.state) == (OTHER, ConfigEntryState.LOADED)


async def test_an_exchange_with_a_bus_that_has_been_deleted(rig, two_buses):
    step = await reconfigure(rig, device=OTHER)
    await rig.hass.config_entries.async_remove(two_buses.entry_id)
    assert (await confirm(rig, step))["reason"] == "already_configured"


@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
@pytest.mark.parametrize("then", ["saved", "closed", "taken"])
async def test_a_move_names_the_packs_that_are_silent_or_others(rig, kind, then):
    await rig.start(*(steady(kind, n) for n in (1, 2, 3)), wait=20)
    rig.connect(steady(kind, 1, serial=9), steady(kind, 2), port=OTHER)
    dr.async_get(rig.hass).async_update_device(rig.device(2).id, name_by_user="Shed")
    step = await reconfigure(rig, device=OTHER)
    assert text_of(step).splitlines()[1:] == [
        "Another pack answered in the place of these, at the addresses in brackets: Pack 1 (1).",
        "No answer from these packs, at the addresses in brackets: Shed (3).",
    ]
    await rig.wait(10)
    assert (rig.entry.data["device"], rig.value("soc", 2)) == (PORT, 60)
    entry = rig.entry
    if then == "taken":
        rig.add_entry(port=OTHER)
    if then == "closed":
        rig.hass.config_entries.flow.async_abort(step["flow_id"])
    else:
        await confirm(rig, step)
    await rig.wait(10)
    assert entry.data["device"] == (OTHER if then == "saved" else PORT)


@pytest.mark.parametrize("port", [PORT, OTHER])
@pytest.mark.parametrize("after", [0, 1, 2, 3, 5, 8, 13, 21, 0.5, 3.1])
async def test_closing_the_dialog_during_a_scan(rig, port, after):
    rig.connect(port=OTHER)
    await rig.start(steady("pace"))
    flow = rig.hass.config_entries.flow
    step = await rig.entry.start_reconfigure_flow(rig.hass)
    await flow.async_configure(step["flow_id"], {"device": port})
    # Whole numbers are turns of the event loop, which hit the unload at each of its steps.
    for _ in range(after if isinstance(after, int) else 1):
        await asyncio.sleep(after % 1 and after)
    flow.async_abort(step["flow_id"])
    await rig.wait(10)
    assert (rig.entry.state, rig.value("soc")) == (ConfigEntryState.LOADED, 60)
    assert (len(rig.ports[PORT].open), rig.ports[OTHER].open) == (1, [])


@pytest.mark.parametrize("port", [GATEWAY, "socket://127.0.0.1:502"])
async def test_a_gateway_that_adds_1_to_the_transaction_id(rig, clock, port):
    rig.connect(steady("pace"), port=port, modbus_tcp=True, id_offset=1)
    began = clock()
    assert (error(await scan(rig, device=port)), clock() - began < 20) == ("gateway_ids", True)


@pytest.mark.parametrize("fields", [{}, {"protocol": "pace_ascii"}, {"addresses": "1"}])
@pytest.mark.parametrize("port", [PORT, GATEWAY])
async def test_a_line_that_returns_only_our_echo(rig, clock, port, fields):
    rig.connect(port=port, faults=Faults(echo="alone"))
    began = clock()
    assert error(await scan(rig, device=port, **fields)) == "only_echo"
    assert clock() - began <= 15


async def test_an_adapter_that_echoes_is_searched_in_full_at_the_second_try(rig):
    rig.connect(steady("renogy", 140), faults=Faults(echo="alone"))
    step = await scan(rig, device=PORT)
    assert error(step) == "only_echo"
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT})
    assert [label.split()[0] for label in listed(step)] == ["140"]


@pytest.mark.parametrize(
    "url", ["esphome://127.0.0.1/?port_name=A", "esphome-hass://esphome/1?a=b"]
)
async def test_an_esphome_proxy_that_fails_gets_its_own_advice(rig, url):
    rig.connect(port=url)
    rig.port.error = errno.ENXIO
    assert error(await scan(rig, device=url)) == "proxy_unreachable"


async def test_the_progress_says_what_is_tried(rig):
    rig.connect()
    flow, seen = rig.hass.config_entries.flow, {}
    step = await flow.async_init(DOMAIN, context={"source": "user"})
    step = await flow.async_configure(step["flow_id"], {"device": PORT})
    while step["type"] == "progress":
        seen[step["progress_action"]] = step["description_placeholders"]["trying"]
        await rig.wait(0.5)
        step = await flow.async_configure(step["flow_id"])
    assert seen["scan"].startswith("PACE, ZTT: 0-2; Renogy: 33, 48, 247")
    assert seen["scan_usual"].startswith("PACE, ZTT, Seplos V3: 0-16")
    assert seen["scan_further"] == (
        "Renogy: 64-95, 128-143; Pylontech, Pylontech system: 34, 50, 66, 82, 98, 114; "
        "EG4 ASCII, Seplos V2: 3-15"
    )


def report_of(rig, step):
    link = re.search(
        r"(/api/rs485_bms/scan_report/(\w+))\?authSig=",
        step["description_placeholders"]["report"],
    )
    return rig.hass.data[f"{DOMAIN}_reports"][link[2]]


async def test_a_report_has_times_settings_and_bytes_but_no_secret(rig):
    url = "esphome://user:hunter2@127.0.0.1:6053/?port_name=a&key=topsecret"
    pack = steady("pace")
    pack.pinned = dict.fromkeys(range(8), 0xFFFF)
    rig.connect(pack, port=url)
    report = report_of(rig, await scan(rig, device=url, protocol="pace", addresses="1"))
    assert not re.search("hunter2|topsecret", report)
    assert "failure: foreign_map" in report
    assert re.search(
        r"3\.0\d\d +9600 sent +8 01 03 00 00 00 07 04 08\n.* heard +19 01 03 0e ff ff", report
    )


async def test_a_report_is_bounded(rig):
    rig.connect(port=GATEWAY)
    flow = asyncio.create_task(scan(rig, device=GATEWAY))
    await rig.wait(4)
    garbage(rig.wire)
    assert 10_000 < len(report_of(rig, await flow)) < 850_000
    for _ in range(6):
        await scan(rig, device="/dev/ttyNone")
    assert len(rig.hass.data[f"{DOMAIN}_reports"]) == 5


@pytest.mark.parametrize("key", ["lossy_link", "caching_gateway", "other_master", "current_scale"])
async def test_ignore_outlasts_a_restart_and_the_issue_still_clears(rig, key):
    pack = renogy(0.1 if key == "current_scale" else 0.01, current=-20)
    faults = Faults(flipped=1) if key == "lossy_link" else None
    await rig.start(
        pack, port=GATEWAY, faults=faults, habits={"repeats": 10 * (key == "caching_gateway")}
    )
    inverter = Inverter(rig.wire, [(48, 5042, 6)]) if key == "other_master" else None
    await rig.until(lambda: key in rig.issues(), 400)
    ir.async_ignore_issue(rig.hass, DOMAIN, rig.issues()[key].issue_id, True)
    await rig.reload(400)
    assert rig.issues()[key].dismissed_version
    rig.wire.faults.flipped, rig.port.habits.repeats, pack.current_step = 0, 0, 0.01
    if inverter:
        inverter.running = False
    await rig.reload(400)
    assert rig.issues() == {}


async def test_a_bus_that_is_disabled_leaves_no_issue_of_its_link(rig):
    await rig.start(steady("pace"))
    Inverter(rig.wire, [(1, 0, 8)])
    await rig.until(rig.issues, 30)
    await rig.hass.config_entries.async_set_disabled_by(
        rig.entry.entry_id, ConfigEntryDisabler.USER
    )
    assert rig.issues() == {}


async def test_an_exchange_names_the_other_bus_s_packs_that_are_not_on_the_old_port(rig, two_buses):
    rig.ports[OTHER].wire.devices[:], rig.wire.devices = rig.wire.devices, []
    await rig.wait(60)
    step = await confirm(rig, await reconfigure(rig, device=OTHER))
    assert step["description_placeholders"] == {"no_answer": "Pack 48 (48)"}


async def test_an_exchange_of_two_buses_that_work_is_asked_about(rig):
    for port in (OTHER, PORT):
        await rig.start(steady("voltronic"), port=port)
    step = await confirm(rig, await reconfigure(rig, device=OTHER))
    assert "Both buses" in text_of(step)
    assert rig.entry.data["device"] == PORT
    await rig.wait(10)


async def test_a_report_is_linked_only_from_the_form_of_its_own_scan(rig):
    step = await scan(rig, device="/dev/ttyNone")
    assert "port_not_found" in report_of(rig, step)
    step = await submit(rig.hass.config_entries.flow, step, {"device": PORT, "addresses": "x"})
    assert step["description_placeholders"]["report"] == ""


async def test_a_report_is_a_download_for_administrators(rig):
    step = await scan(rig, device="/dev/ttyNone")
    [(report_id, report)] = (reports := rig.hass.data[f"{DOMAIN}_reports"]).items()
    assert report == report_of(rig, step)

    async def get(report_id, *, is_admin=True):
        request = make_mocked_request("GET", "/")
        request["hass_user"] = Mock(is_admin=is_admin)
        return await ReportView(reports).get(request, report_id)

    response = await get(report_id)
    assert response.text == report
    assert response.headers["Content-Disposition"].startswith("attachment")
    assert (await get("gone")).status == 404
    with pytest.raises(Unauthorized):
        await get(report_id, is_admin=False)


async def test_a_bus_is_not_moved_to_a_port_that_is_mistyped(rig):
    await rig.start(steady("pace"))
    flow = rig.hass.config_entries.flow
    step = await flow.async_init(
        DOMAIN, context={"source": "reconfigure", "entry_id": rig.entry.entry_id}
    )
    step = await submit(flow, step, {"device": "socket://127.0.0.1"})
    assert (step["step_id"], list(step["errors"].values())) == ("reconfigure", ["port_invalid"])
    assert (rig.entry.data["device"], rig.value("soc")) == (PORT, 60)
