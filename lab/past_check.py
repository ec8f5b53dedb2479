"""Whether the demo shows its past: a day of cells, the finding, the incident and the energy."""

from datetime import UTC, datetime, timedelta
from typing import Any

from simulator.showroom import LOOSE_CELL

from .api import Api, Device
from .series import PERIOD

# A day's periods, less those that the start takes.
FEWEST_PERIODS = 86400 // PERIOD - 4
# The most kW that any of the homes draws or gets.
MOST_POWER = 8.0


async def _last_day(api: Api, ids: list[str], period: str, kind: str) -> dict[str, list[float]]:
    found = await api.command(
        "recorder/statistics_during_period",
        start_time=(datetime.now(UTC) - timedelta(days=1)).isoformat(),
        statistic_ids=ids,
        period=period,
        types=[kind],
    )
    return {each: [row[kind] for row in found.get(each, ())] for each in ids}


async def _missing_history(api: Api, devices: list[Device]) -> list[str]:
    ids = [
        device.entity_id(key)
        for device in devices
        for key in device.states
        if key == "soc" or key.removeprefix("cell_voltage_").isdigit()
    ]
    found = await _last_day(api, ids, "5minute", "max")
    return [f"{each}: no day of history" for each in ids if len(found[each]) < FEWEST_PERIODS]


def _wrong_findings(devices: list[Device]) -> list[str]:
    found = [
        (device.name, finding["key"], finding["cells"])
        for device in devices
        for finding in device.states.get("advice", {}).get("attributes", {}).get("findings", ())
    ]
    planted = [("PACE 2", "cell_resistance_high", [LOOSE_CELL])]
    return [] if found == planted else [f"The findings are {found}, and not {planted}"]


def _wrong_incidents(devices: list[Device]) -> list[str]:
    found = [
        (device.name, device.states["last_incident"]["attributes"]["cells"])
        for device in devices
        if device.is_pack and device.value("last_incident")
    ]
    planted = [("PACE 2", [LOOSE_CELL])]
    return [] if found == planted else [f"The incidents are {found}, and not {planted}"]


async def _wrong_total(api: Api, entity_id: str) -> list[str]:
    """Look at a total's bars, and at the one that its present state is going to make."""
    hours = (await _last_day(api, [entity_id], "hour", "change"))[entity_id]
    states = (await _last_day(api, [entity_id], "5minute", "state"))[entity_id]
    if len(hours) < 22 or sum(hours) <= 0 or not states:
        return [f"{entity_id}: no day of energy"]
    coming = float((await api.get(f"/api/states/{entity_id}"))["state"]) - states[-1]
    if not 0 <= min(hours) <= max(hours) <= MOST_POWER or not 0 <= coming <= MOST_POWER / 6:
        return [f"{entity_id}: a jump in the hours {hours}, or in the {coming} kWh since"]
    return []


async def _wrong_energy(api: Api) -> list[str]:
    sources: list[Any] = (await api.command("energy/get_prefs"))["energy_sources"]
    issues = (await api.command("energy/validate"))["energy_sources"]
    wrong = [f"Energy dashboard: {issue}" for each in issues for issue in each]
    for source in sources:
        for key in source.keys() & {"stat_energy_from", "stat_energy_to"}:
            wrong += await _wrong_total(api, source[key])
    return wrong if sources else ["The Energy dashboard has no sources"]


async def missing_past(api: Api) -> list[str]:
    """Name what the demo's past lacks, and where it does not meet the present."""
    devices = await api.devices()
    history = await _missing_history(api, devices)
    return history + _wrong_findings(devices) + _wrong_incidents(devices) + await _wrong_energy(api)
