"""What can happen to a pack at night, and to Home Assistant."""

import json

from custom_components.rs485_bms.const import DOMAIN
from tests.battery.test_triggers import watch

SHORT_CIRCUIT = {10: 0x40}


async def sag(rig, pack, cell=7, others=None):
    """Let a cell sag to 2.45 V, trip the pack, and recover."""
    battery = pack.battery
    level = dict.fromkeys(range(1, 17), others) if others else {}
    for volts in (2.9, 2.6, 2.45):
        battery.forced = level | {cell: volts}
        await rig.wait(5)
    battery.forced = {}


async def incidents(rig, pack=0):
    return (await rig.act("get_incidents", pack))["incidents"]


async def told_incidents(rig, **options):
    return await watch(rig, "incident_recorded", **options)


def on_disk(rig, kind="incidents", pack=0):
    file = rig.file(f"{kind}.{rig.owner(pack)}")
    return json.loads(file.read_text())["data"]["incidents"] if file.exists() else None


async def power_cut(rig, meanwhile=lambda: None):
    """Start again from what is on the disk now."""
    folder = rig.file("").parent
    files = {file: file.read_bytes() for file in folder.glob(f"{DOMAIN}.*")}
    await rig.hass.config_entries.async_unload(rig.entry.entry_id)
    for file in folder.glob(f"{DOMAIN}.*"):
        file.unlink()
    for file, content in files.items():
        file.write_bytes(content)
    meanwhile()
    await rig.reload()
