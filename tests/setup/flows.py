"""Driving flows as the frontend does."""

import asyncio

from custom_components.rs485_bms.const import DOMAIN
from homeassistant.data_entry_flow import FlowResultType
from tests.dialogs import notes_of, text_of


async def submit(manager, step, data):
    """Submit a form, and wait for the step after any progress."""
    step = await manager.async_configure(step["flow_id"], data)
    while step["type"] is FlowResultType.SHOW_PROGRESS:
        await asyncio.sleep(0.1)
        step = await manager.async_configure(step["flow_id"])
    if step["type"] is FlowResultType.FORM:
        # It raises over a note, an error or a placeholder that has no text.
        text_of(step, "de")
    return step


async def scan(rig, **fields):
    flow = rig.hass.config_entries.flow
    return await submit(flow, await flow.async_init(DOMAIN, context={"source": "user"}), fields)


async def scan_despite_noise(rig, **fields):
    """Scan a line on which bytes arrive unasked, and confirm that they are only noise."""
    step = await scan(rig, **fields)
    assert (error(step), rig.wire.bytes_received) == ("noise", 0)
    return await submit(rig.hass.config_entries.flow, step, fields | {"only_noise": True})


async def finish(rig, step, **fields):
    done = await submit(rig.hass.config_entries.flow, step, fields)
    rig.entry = done.get("result")
    return done


def listed(step):
    return [option["label"] for option in step["data_schema"].schema["packs"].config["options"]]


def error(step):
    return step["errors"]["base"]


def offer(step):
    """Return the kind of master beside which a form offers to listen. That is no error."""
    assert not step["errors"]
    [note] = notes_of(step)
    return note


def suggested(schema):
    return {
        key.schema: key.description["suggested_value"] for key in schema.schema if key.description
    }


async def add_pack(rig, how, **fields):
    manager = rig.hass.config_entries.subentries
    step = await manager.async_init((rig.entry.entry_id, "pack"), context={"source": "user"})
    return await submit(manager, await submit(manager, step, {"next_step_id": how}), fields)


async def reconfigure(rig, **fields):
    step = await rig.entry.start_reconfigure_flow(rig.hass)
    return await submit(rig.hass.config_entries.flow, step, fields)


def details(step):
    """Return what fills a form's error, without the link to the scan's report."""
    return {key: text for key, text in step["description_placeholders"].items() if key != "report"}
