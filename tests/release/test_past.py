"""The demo's past, at any time of day and in any time zone."""

from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

import pytest

from lab.past import run_until
from lab.series import PERIOD
from simulator import showroom


@pytest.mark.parametrize(
    "end",
    [
        datetime(2026, 3, 1, 0, 0, 20, tzinfo=UTC),
        datetime(2026, 7, 1, 11, 34, 59, tzinfo=timezone(timedelta(hours=5, minutes=45))),
        datetime(2026, 12, 31, 23, 59, 59, tzinfo=timezone(timedelta(hours=-8))),
    ],
)
def test_a_home_goes_on_from_where_its_past_ends(end):
    site = showroom.garage()
    past = run_until(site, end, is_checked=False)
    starts = [period.start for period in past.bank["power"]]
    assert {later - start for start, later in pairwise(starts)} == {PERIOD}
    assert len(starts) >= 288
    assert PERIOD <= end.timestamp() - starts[-1] < 2 * PERIOD
    sunniest = max(past.bank["power"], key=lambda period: period.mean)
    assert 9 <= datetime.fromtimestamp(sunniest.start, end.tzinfo).hour < 15

    # Panels give nothing at night, and all that charges the packs by day.
    for solar, bank in zip(past.solar["power"], past.bank["power"], strict=True):
        assert solar.mean >= 0.98 * bank.mean - 10
        assert solar.max == 0 or 5 <= datetime.fromtimestamp(solar.start, end.tzinfo).hour <= 18

    site.bank.resume(1e6, 1)
    sample, series = site.devices[0].battery.measure(1e6 + 5), past.packs[2]
    assert sample.soc == pytest.approx(series["soc"][-1].mean, abs=3)
    assert sample.cells[0] == pytest.approx(series["cell_voltage_1"][-1].mean, abs=0.04)
    totals = past.files({2: "first", 3: "second"})["energy"]
    for key in ("charged", "discharged"):
        assert totals["bank"][key] == pytest.approx(totals["first"][key] + totals["second"][key])
        assert 0 <= totals["bank"][key] - past.bank[f"energy_{key}"][-1].max < 0.3


def test_the_shortest_past_names_the_loose_joint_and_nothing_else():
    past = run_until(showroom.rack(), datetime(2026, 3, 1, tzinfo=UTC), is_checked=True)
    named = {
        address: records["own"]["health"]["resistance"]["named"]
        for address, records in past.stored["packs"].items()
    }
    assert named == {1: [], 2: [showroom.LOOSE_CELL], 3: []}
    [(address, [incident])] = past.incidents.items()
    assert (address, incident["facts"]["story"], incident["facts"]["cells"]) == (
        2,
        "weak_cell",
        [11],
    )
    assert 2 <= datetime.fromtimestamp(incident["time"], UTC).hour <= 3
