"""Stacks whose values stand still, and setting one up as an owner would."""

from custom_components.rs485_bms.bms.formats import formats
from simulator.packs import Pylontech
from simulator.talkers import PylontechInverter
from simulator.text_frames import text_frame
from tests.rig import PORT
from tests.setup.flows import finish, scan

AMPERE_HOURS = ("remaining_capacity", "full_capacity", "stored_energy", "energy_capacity")
WITHHELD = ("current", "power", "energy_charged", "energy_discharged", *AMPERE_HOURS)
NOTHING = (None, "unavailable")


def stack(make="us3000c", *addresses, **battery):
    """Return packs that each have a charge of 60 % less their address, and give 12.3 A."""
    return [
        Pylontech.of(
            make,
            at,
            **{"current": -12.3, "frozen": True, "soc": 60 - at % 16, "cycles": 40 + at} | battery,
        )
        for at in addresses or (2,)
    ]


def frame(address, code, info=b"", kind="20..46"):
    return text_frame(address, code, info, kind)


def new_listener(on_reply):
    return formats()["pylontech"].listener(on_reply, ())


def commands_sent(wire):
    return {int(each.frame[7:9], 16) for each in wire.heard if each.frame.startswith(b"~20")}


async def poll(rig, *packs, wait=30, **line):
    rig.connect(*packs, **line)
    step = await scan(rig, device=line.get("port", PORT))
    await finish(rig, step)
    await rig.wait(wait)
    return step


async def listen(rig, inverter, *packs, wait=30, **line):
    PylontechInverter(rig.connect(*packs, **line), inverter)
    step = await scan(rig, device=PORT, advanced={"listen_only": True})
    await finish(rig, step)
    await rig.wait(wait)
    return step


def places(rig):
    return [(pack.data["protocol"], pack.data["address"]) for pack in rig.entry.subentries.values()]


def shown(rig, pack=0, keys=WITHHELD):
    return {key: value for key in keys if (value := rig.value(key, pack)) not in NOTHING}
