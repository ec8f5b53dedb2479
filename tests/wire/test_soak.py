"""A short run of the benchmark's soak, for its wrong values only."""

import pytest

from custom_components.rs485_bms.bms.modbus.ledger import Ledger
from lab.bench.soak import soak


@pytest.mark.parametrize("seed", [2, 3])
async def test_all_faults_mixed_give_no_wrong_word(clock, seed):
    outcome = await soak(5000, seed)
    assert (outcome.wrong, outcome.timeouts > 200, outcome.readings > 500) == (0, True, True)


async def test_the_soak_notices_a_client_that_forgets_what_is_owed(clock, monkeypatch):
    monkeypatch.setattr(Ledger, "prolong", lambda ledger, *_: ledger._debts.clear())  # noqa: SLF001
    assert (await soak(3000)).wrong > 0
