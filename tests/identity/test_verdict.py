"""The verdict on a pack, as a table of what was known and what is read."""

import pytest

from custom_components.rs485_bms.bms.bus.pack import Pack
from custom_components.rs485_bms.bms.identity.record import DeviceRecords
from custom_components.rs485_bms.bms.identity.registry import PackRegistry
from custom_components.rs485_bms.bms.identity.verdict import Verdict
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from simulator.frames import ascii_row
from tests.rig import steady

CONFIRMED, UNKNOWN, IN_DOUBT, ANOTHER = Verdict
PACE = PROTOCOLS["pace"]


def show(pack, words, began, *, details=True):
    """Let a pack's registers be read several times over."""
    for now in range(began, began + 4):
        wanted = words if details else {at: word for at, word in words.items() if at < 60}
        pack.image.replace(range(256), wanted, now)
        pack.decode(now)
        if not pack.is_outdated:
            pack.decode_details()


def words_of(serial, pinned=None, **battery):
    return steady("pace", serial=serial, **battery).registers(0) | (pinned or {})


def bus_of(*serials):
    registry, packs = PackRegistry({str(n): DeviceRecords() for n in range(len(serials))}), []
    for number, serial in enumerate(serials):
        packs.append(Pack("", number + 1, PACE, registry.track(str(number), PACE, number + 1)))
        show(packs[-1], words_of(serial), 0)
    return packs


@pytest.mark.parametrize(
    ("known", "read", "verdict"),
    [
        ((1,), words_of(1), CONFIRMED),
        ((1,), words_of(1, soc=3, cycles=900), CONFIRMED),
        ((1,), words_of(1, forced={16: 0}), CONFIRMED),
        ((1,), words_of(1, rating=50), CONFIRMED),
        ((1,), words_of(1, design_capacity=50), IN_DOUBT),
        ((1,), words_of(1, ascii_row(170, "RENAMED", 10)), IN_DOUBT),
        ((1,), words_of(0), IN_DOUBT),
        ((1,), words_of(2), ANOTHER),
        ((0,), words_of(0), CONFIRMED),
        ((0,), words_of(0, rating=50), IN_DOUBT),
        ((0,), words_of(0, cell_count=15), ANOTHER),
        ((7, 7), words_of(7), CONFIRMED),
        ((7, 7), words_of(7, rating=50), IN_DOUBT),
    ],
)
def test_verdict(known, read, verdict):
    pack, *_ = bus_of(*known)
    show(pack, read, 10)
    assert pack.identity.verdict is verdict
    show(pack, words_of(known[0]), 20)
    assert pack.identity.verdict is CONFIRMED


def test_a_pack_is_not_yet_known_until_its_names_are_read():
    [pack] = bus_of(1)
    pack.lose("off")
    show(pack, words_of(2), 10, details=False)
    assert pack.identity.verdict is UNKNOWN


def test_each_change_of_pack_is_a_new_state_and_leaves_the_record_whole():
    [pack] = bus_of(1)
    own, first_state = pack.identity.record, pack.state
    before = repr(own)
    show(pack, words_of(2, cell_count=15), 10)
    visitor, visitor_s_state = pack.identity.record, pack.state
    assert (visitor is not own, visitor.cell_count, repr(own)) == (True, 15, before)
    show(pack, words_of(1), 20)
    assert (pack.identity.record, pack.cell_count) == (own, 16)
    assert len({first_state, visitor_s_state, pack.state}) == 3
