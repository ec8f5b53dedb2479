"""What is written to the disk grows with the packs, and not with their square."""

import json
from pathlib import Path
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.storage.budget import ADVANCE, WriteBudget
from homeassistant.helpers import storage
from tests.rig import steady


@pytest.mark.parametrize("record_size", [3_000, 25_000, 150_000])
@pytest.mark.parametrize("packs", [1, 12, 32])
@pytest.mark.parametrize("has_news", [False, True])
def test_a_day_costs_under_three_megabytes_a_pack(packs, record_size, has_news):
    budget, saves = WriteBudget(packs, 0), 0
    for now in range(0, 86400, 30):
        if budget.allows_save(now, has_news=has_news):
            budget.spend(packs * record_size, now)
            saves += 1
    # A lone pack's energy totals take 0.4 MB.
    assert (saves * record_size < 2_600_000, saves >= 12) == (True, True)


async def test_a_bus_has_one_timer_and_stores_news_at_once(rig):
    packs = [steady("pace", address) for address in range(1, 7)]
    await rig.start(*packs, options={"scan_interval": 60}, wait=400)
    write, saves = storage.write_utf8_file_atomic, []

    def count(path, *args, **options):
        saves.extend([rig.hass.loop.time()] * (Path(path) == rig.file("packs")))
        write(path, *args, **options)

    # Packs that were away for different times have been watched for different times.
    for pack in packs:
        pack.asleep = True
    for pack in packs:
        await rig.wait(120)
        pack.asleep = False
    # Their coming and going was news, which may have spent the budget in advance.
    await rig.wait(ADVANCE)
    with patch.object(storage, "write_utf8_file_atomic", count):
        await rig.wait(3650)
        assert len(saves) == 4
        packs[2].pinned = {10: 1}
        await rig.until(lambda: rig.value("problem", 2) == "on", 61)
        await rig.wait(3)
    stored = json.loads(rig.file("packs").read_text())["data"][rig.owner(2)]
    assert list(stored["alarms"]) == ["cell_overvoltage_tripped"]
