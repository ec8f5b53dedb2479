"""What each write needs before it is sent. A guard is as strong as the harm that it prevents."""

from collections.abc import Mapping
from enum import IntEnum

from ..bus.pack import Pack
from ..identity.verdict import Verdict
from ..model.errors import RejectedError


class Risk(IntEnum):
    """How much harm a write can do. Each needs all that the ones before it need."""

    # Switching a MOSFET off. Needs no proof of another pack.
    SWITCH_OFF = 0
    # Only tightening protections, or no setting at all. Needs the pack's own register map.
    TIGHTEN = 1
    # Loosening, switching on, resets, addresses, names. Needs no open question.
    ANY = 2


def risk_of(wanted: Mapping[str, float], pack: Pack) -> Risk:
    """Return the risk of giving a pack these settings."""
    table, now = pack.protocol.settings, pack.settings
    changes = {key: new for key, new in wanted.items() if now.get(key, new) != new}
    tightens = all(table[key].tightens(now[key], new) for key, new in changes.items())
    return Risk.TIGHTEN if tightens else Risk.ANY


def refuse_another_pack(pack: Pack) -> None:
    """Refuse if the pack that answers is proven not to be the device's own."""
    if pack.identity.verdict is Verdict.ANOTHER:
        raise RejectedError("pack_changed")


def refuse_open_questions(pack: Pack) -> None:
    """Refuse while the owner has yet to say which pack this is, or what its chemistry is."""
    identity = pack.identity
    if identity.verdict is Verdict.IN_DOUBT:
        raise RejectedError("pack_in_doubt")
    if doubt := identity.profiler.chemistry.contradiction:
        chosen, shown = pack.chemistry.key.upper(), doubt.shown.key.upper()
        raise RejectedError("wrong_chemistry", chosen=chosen, shown=shown)


def require(pack: Pack, risk: Risk) -> None:
    """Refuse a write of this risk, unless what was just read of the pack allows it."""
    refuse_another_pack(pack)
    if risk is Risk.SWITCH_OFF:
        return
    if risk is Risk.ANY:
        refuse_open_questions(pack)
    is_unsettled = risk is Risk.ANY and pack.identity.is_settling
    if is_unsettled or not (pack.reading and pack.reading.verified):
        raise RejectedError("map_unverified", protocol=pack.protocol.name)
