"""The demo's Energy dashboard."""

from collections.abc import Sequence
from typing import NamedTuple

from .api import Api, Device
from .home import Home
from .recorder import import_statistics
from .series import Past
from .solar import SolarMeter


class Sources(NamedTuple):
    """What one simulated home adds to it."""

    bank: Device
    meter: SolarMeter
    past: Past


def _battery(bank: Device) -> dict[str, object]:
    return {
        "type": "battery",
        "name": f"{bank.name} (simulated)",
        "stat_energy_from": bank.entity_id("energy_discharged"),
        "stat_energy_to": bank.entity_id("energy_charged"),
        "power_config": {"stat_rate_inverted": bank.entity_id("power")},
        "stat_soc": bank.entity_id("soc"),
        "entity_capacity": bank.entity_id("energy_capacity"),
    }


def _solar(meter: SolarMeter) -> dict[str, object]:
    return {
        "type": "solar",
        "name": meter.name,
        "stat_energy_from": meter.entity_ids["energy"],
        "stat_rate": meter.entity_ids["power"],
    }


async def set_up_energy(home: Home, api: Api, sources: Sequence[Sources]) -> None:
    """Show each home's bank and panels."""
    listed = [_battery(each.bank) for each in sources] + [_solar(each.meter) for each in sources]
    saved = await api.command("energy/save_prefs", energy_sources=listed)
    # It draws the banks' power from inverted sensors of its own.
    inverted = {
        battery["stat_rate"]: [period.inverted() for period in each.past.bank["power"]]
        for each, battery in zip(sources, saved["energy_sources"], strict=False)
    }
    await import_statistics(home, api, inverted)
