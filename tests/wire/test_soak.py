"""A short run of the benchmark's soak, for its wrong values only."""

import pytest

from custom_components.rs485_bms.bms.line.pending import PendingRequests
from lab.bench.soak import soak


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(
    ("bus", "exchanges"), [("Modbus", 5000), ("ASCII", 1500), ("ASCII, pack by pack", 2500)]
)
async def test_all_faults_mixed_give_no_wrong_word(clock, seed, bus, exchanges):
    outcome = await soak(exchanges, seed, bus)
    assert outcome.wrong == 0
    assert (outcome.timeouts > exchanges / 25, outcome.readings > exchanges / 10) == (True, True)


async def test_the_soak_notices_a_client_that_forgets_what_is_pending(clock, monkeypatch):
    monkeypatch.setattr(PendingRequests, "prolong", lambda pending, *_: pending._attempts.clear())  # noqa: SLF001
    assert (await soak(3000)).wrong > 0
