"""JK's banks for the tests."""

from simulator.talkers import JkMaster
from tests.rig import steady


def jk(address=1, battery=None, kind="jk", **quirks):
    """Return a pack whose charge and current show its address."""
    pack = steady(
        kind, address, **{"soc": 40 + address, "current": -1 - address, **(battery or {})}
    )
    vars(pack).update(quirks)
    return pack


def connect_bank(rig, addresses=(1, 7), round_time=9, *, in_burst=False, **line):
    """Wire a master at 0 and its packs. Return all packs, the master first."""
    packs = [jk(at) for at in (0, *addresses)]
    wire = rig.connect(*packs[1:], baudrate=115200, **line)
    JkMaster(wire, packs[0], round_time, in_burst=in_burst)
    return packs


async def listen_to_bank(rig, *args, wait=40, **line):
    packs = connect_bank(rig, *args, **line)
    rig.add_entry(*packs, baudrate=115200, listen_only=True)
    await rig.reload(wait)
    return packs


def functions_sent(wire):
    return {heard.frame[1] for heard in wire.heard}
