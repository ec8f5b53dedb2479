"""PACE packs in the states that matter to a battery as a whole."""

from tests.rig import steady

# PACE's register 10 has the protections, and 11 the MOSFETs.
DISCHARGE_TRIPPED = {10: 1 << 5, 11: 1 << 10}
CHARGE_SWITCHED_OFF = {11: 1 << 11}


def resting(address=1, pinned=None, kind="pace", **battery):
    """Return a pack of 100 Ah that carries no current."""
    pack = steady(kind, address, **{"current": 0} | battery)
    pack.pinned = pinned or {}
    return pack
