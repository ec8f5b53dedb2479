"""What only some boards of PACE's map have: a second layout, limits, and lifetime counters."""

from collections.abc import Sequence

from ...model.image import Words
from ...model.profile import Profile
from ...model.reading import Reading
from ..registers import AMPERES, CELL, PACK, TEMPERATURE, UNSET, Field, cell_sums, sift_probes, span

VOLTAGE = Field(1, 100, PACK)
PROBES = Field(31, 10, TEMPERATURE, signed=True)
EXTREMES = {
    "cell_temperature_max": Field(37, 10, TEMPERATURE, signed=True),
    "cell_temperature_min": Field(38, 10, TEMPERATURE, signed=True),
}

_LIMITS = {
    "charge_voltage_limit": Field(37, 10, PACK),
    "charge_current_limit": Field(38, 10, AMPERES),
    "discharge_current_limit": Field(39, 10, AMPERES),
}
_AMPERE_HOURS = Field(40, 100, (0.01, 10**7), wide=True)
_KILOWATT_HOURS = Field(42, 1000, (0.001, 10**6), wide=True)

_COUNT = Field(15, 1, (3, 30))
_CELLS = Field(16, 1000, CELL)
_PROBE_COUNT = Field(46, 1, (0, 10))
_SECOND_PROBES = Field(47, 10, TEMPERATURE, signed=True)
SECOND_VERSION, SECOND_SERIAL, SECOND_MODEL = range(170, 180), range(180, 190), range(190, 200)
# Volts by which the cells may miss the voltage of the largest pack.
MOST_MISSED = 1.2


def adds_up(total: float, voltage: float) -> bool:
    """Tell whether cells make a pack's voltage, to well under one cell."""
    return abs(total - voltage) <= min(0.2 + 0.02 * voltage, MOST_MISSED)


def cells_add_up(cells: Sequence[float | None], voltage: float) -> bool:
    """Tell whether cells make a pack's voltage, allowing for one broken sense wire."""
    return bool(voltage) and any(adds_up(total, voltage) for total in cell_sums(cells))


def has_count(words: Words) -> bool:
    """Tell whether register 15 holds a cell count, followed by mostly sound cells."""
    if not (count := int(_COUNT.read(words) or 0)):
        return False
    cells = [cell for cell in _CELLS.row(words, count) if cell is not None]
    sound = sum(cell > 1.5 for cell in cells)
    return bool(cells) and sound >= len(cells) - 1


def is_second_layout(words: Words, profile: Profile) -> bool:
    """Tell it from the first layout with a first cell that has died, and reads a few mV."""
    if not has_count(words):
        return False
    count = words[_COUNT.address]
    if profile.cell_count in (count, count + 1):
        return profile.cell_count == count
    cells = [cell for cell in _CELLS.row(words, count) if cell is not None]
    return adds_up(sum(cells) * count / len(cells), VOLTAGE.read(words) or 0)


def put_second_layout(reading: Reading, words: Words, profile: Profile) -> None:
    """Enter the cells and the probes."""
    reading.state_cell_count(words[_COUNT.address])
    reading.put_cells(_CELLS.row(words, words[_COUNT.address]), 0.001)
    count = int(_PROBE_COUNT.read(words) or 0)
    row = {at: _SECOND_PROBES.read(words, at - 47) for at in (*range(47, 47 + count), 57)}
    *cells, mosfet = sift_probes(reading, row, -0.1, profile)
    reading.put_probes("cell_temperature", cells)
    reading.put("mosfet_temperature", mosfet)


def cell_probes(words: Words) -> list[float]:
    """Return those of the first layout's four cell probes that are there."""
    return [each for each in PROBES.row(words, 4) if each is not None and each != -0.1]


def _is_charge_voltage(words: Words) -> bool:
    limit, voltage = _LIMITS["charge_voltage_limit"].read(words), VOLTAGE.read(words)
    return bool(limit and voltage and 0.9 <= limit / voltage <= 1.5)


def repeats_probes(words: Words) -> bool:
    """Tell whether 37 and 38 are the hottest and the coldest probe, as ZTT has them."""
    probes, extremes = cell_probes(words), [field.read(words) for field in EXTREMES.values()]
    # Reserved registers read 0, and so do the extremes of a pack at 0 °C.
    return any(probes) and extremes == [max(probes), min(probes)]


def has_limits(words: Words) -> bool:
    """Tell whether 37-39 hold what the pack asks of its charger and its load."""
    if not _is_charge_voltage(words) or None in (field.read(words) for field in _LIMITS.values()):
        return False
    return bool(words[39]) or not repeats_probes(words)


def has_extremes(words: Words) -> bool:
    """Tell whether 37 and 38 hold temperatures. There may be more probes than the four listed."""
    if span(words, (37, 38)) in (None, [0, 0], [UNSET, UNSET]):
        return False
    coldest = EXTREMES["cell_temperature_min"].read(words)
    probes = cell_probes(words)
    return not _is_charge_voltage(words) or (
        coldest is not None and bool(probes) and abs(coldest - min(probes)) <= 5
    )


def put_limits(reading: Reading, words: Words) -> None:
    """Enter the limits. A current of 0 A is a value."""
    if has_limits(words):
        reading.values |= {key: field.read(words) for key, field in _LIMITS.items()}


def put_counters(reading: Reading, words: Words) -> None:
    """Enter the counters that agree with each other or with the cycles.

    Other firmware has the minutes to empty and to full there.
    """
    ampere_hours, kilowatt_hours = _AMPERE_HOURS.read(words), _KILOWATT_HOURS.read(words)
    voltage, cycles, capacity = map(reading.values.get, ("voltage", "cycles", "design_capacity"))
    if not (voltage and (ampere_hours or kilowatt_hours)):
        return
    by_energy = kilowatt_hours and 1000 * kilowatt_hours / voltage
    agree = ampere_hours and by_energy and 0.75 <= by_energy / ampere_hours <= 1.3

    def fits_cycles(charge: float | None) -> bool:
        return bool(
            charge
            and cycles
            and capacity
            and 0.5 * cycles <= charge / capacity <= 1.5 * (cycles + 1)
        )

    if agree or fits_cycles(ampere_hours):
        reading.put("lifetime_discharged_capacity", ampere_hours)
    if agree or fits_cycles(by_energy):
        reading.put("lifetime_discharged_energy", kilowatt_hours)
