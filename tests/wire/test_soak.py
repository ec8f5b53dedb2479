"""A short run of the soak. The benchmark runs it at full length, and measures its memory."""

import pytest

from custom_components.rs485_bms.bms.bus.pack import Pack
from custom_components.rs485_bms.bms.line.pending import PendingRequests
from custom_components.rs485_bms.bms.protocols.pylontech import replies as pylontech_replies

from .soak import soak


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(
    ("bus", "exchanges"),
    [
        ("Modbus", 5000),
        ("ASCII", 1500),
        ("ASCII, pack by pack", 2500),
        ("Pylontech", 3000),
        ("Pylontech, overheard", 3000),
        ("Pylontech summaries, overheard", 2000),
        ("JK", 1500),
        ("JK, overheard", 2000),
        ("JK UART", 500),
        ("JBD", 600),
        ("JBD, old", 600),
        ("Daly", 2000),
        ("Seplos V2", 800),
        ("Seplos V3", 1000),
        ("EG4", 600),
        ("EG4 ASCII", 800),
    ],
)
async def test_all_faults_mixed_give_no_wrong_word(clock, seed, bus, exchanges):
    outcome = await soak(exchanges, seed, bus)
    assert outcome.wrong == 0
    assert (outcome.timeouts > exchanges / 25, outcome.readings > exchanges / 10) == (True, True)


async def test_the_soak_notices_a_client_that_forgets_what_is_pending(clock, monkeypatch):
    monkeypatch.setattr(PendingRequests, "prolong", lambda pending, *_: pending._attempts.clear())  # noqa: SLF001
    assert (await soak(5000, 2)).wrong > 0


async def test_the_soak_notices_a_listener_that_takes_any_reply(clock, monkeypatch):
    monkeypatch.setattr(pylontech_replies, "fits", lambda *_: True)
    monkeypatch.setattr(Pack, "decode", lambda *_: True)
    monkeypatch.setattr(Pack, "decode_details", lambda _: None)
    assert (await soak(3000, 2, "Pylontech, overheard")).wrong > 0
