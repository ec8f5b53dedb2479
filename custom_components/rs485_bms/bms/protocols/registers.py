"""The parts from which the protocols build their tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from ..model.chemistry import WORKING_CELL
from ..model.image import Words
from ..model.profile import Fingerprint, Profile
from ..model.reading import MOST_STACK_AMPERES, Reading

type Bounds = tuple[float, float]
type Bits = Mapping[int, str]

UNSET = 0xFFFF
# Degrees that a probe can move between two readings.
_NEAR = 3

# A dead cell reads 0 V and must show; no lithium cell reaches 5 V.
CELL: Bounds = (0, 5)
PACK: Bounds = (2, 100)
# What a pack in working order has, from 12 V to 48 V types. For recognition only.
WORKING_PACK: Bounds = (8, 70)
PERCENT: Bounds = (0, 100)
CHARGE: Bounds = (0, 10_000)
CAPACITY: Bounds = (0.01, 10_000)
CYCLES: Bounds = (0, 60_000)
AMPERES: Bounds = (0, MOST_STACK_AMPERES)
# An open probe reads -40 °C, the end of its table.
TEMPERATURE: Bounds = (-39.9, 150)

# In 0.1 K.
KELVIN_AT_ZERO = 2731
# The share of a pack's voltage by which its cells may miss it. They may be read a moment apart.
SUM_TOLERANCE = 0.03

# Subjects that several makes have in this order, each with a warning and a protection.
VOLTAGE_ALARMS = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage"
TEMPERATURE_ALARMS = (
    "charge_overtemperature charge_undertemperature"
    " discharge_overtemperature discharge_undertemperature"
)

# The request and permission bits that Renogy and Voltronic both use.
CHARGER_BITS: Bits = {
    7: "charge_allowed",
    6: "discharge_allowed",
    5: "charge_requested_urgently",
    4: "charge_requested",
    3: "full_charge_requested",
}


def signed(word: int) -> int:
    """Read a word as two's complement."""
    return word - 0x10000 if word & 0x8000 else word


def within(value: float | None, bounds: Bounds) -> float | None:
    """Return the value if it is plausible."""
    return value if value is not None and bounds[0] <= value <= bounds[1] else None


def from_kelvin(word: int | None) -> float | None:
    """Return the °C of a word that counts 0.1 K, if they are plausible."""
    return None if word is None else within((word - KELVIN_AT_ZERO) / 10, TEMPERATURE)


@dataclass(frozen=True, slots=True)
class Field:
    """A number in one register, or in two with the high word first."""

    address: int
    # Counts to the unit. Dividing by it leaves no trail of decimals.
    per_unit: int
    bounds: Bounds
    signed: bool = False
    wide: bool = False
    # Packs differ in the sign of this value, and only its size matters.
    absolute: bool = False
    zero: int = 0

    def read(self, words: Words, offset: int = 0) -> float | None:
        """Return the value, if it is there and plausible."""
        raw = words.get(self.address + offset)
        if raw is None:
            return None
        if self.wide:
            if (low := words.get(self.address + offset + 1)) is None:
                return None
            raw = raw << 16 | low
        elif self.signed:
            raw = signed(raw)
        elif raw == UNSET:
            return None
        raw = abs(raw) if self.absolute else raw - self.zero
        value = raw if self.per_unit == 1 else raw / self.per_unit
        return value if self.bounds[0] <= value <= self.bounds[1] else None

    def row(self, words: Words, count: int) -> list[float | None]:
        """Return the values of so many registers from this one on."""
        if self.wide or self.signed or self.absolute or self.per_unit == 1:
            return [self.read(words, offset) for offset in range(count)]
        # The cells, which every poll has many of.
        (low, high), zero, per_unit = self.bounds, self.zero, self.per_unit
        raws = [words.get(at, UNSET) for at in range(self.address, self.address + count)]
        return [
            value if raw != UNSET and low <= (value := (raw - zero) / per_unit) <= high else None
            for raw in raws
        ]

    def contradicts(self, words: Words) -> bool:
        """Tell whether the register is there, but holds no such value."""
        return self.address in words and self.read(words) is None


def put_fields(reading: Reading, words: Words, fields: Mapping[str, Field]) -> None:
    """Enter the values of a table."""
    for key, field in fields.items():
        if (value := field.read(words)) is not None:
            reading.values[key] = value


def put_bits(target: dict[str, bool], word: int | None, bits: Bits) -> None:
    """Enter the named bits of a word that was read."""
    if word == 0:
        target.update(dict.fromkeys(bits.values(), False))
    elif word is not None and word != UNSET:
        for bit, key in bits.items():
            target[key] = bool(word >> bit & 1)


def named_bits(word: int, bits: Bits) -> dict[str, bool]:
    """Return the named bits of a word of any size. Several bits may stand for one key."""
    return dict.fromkeys(bits.values(), False) | {
        key: True for bit, key in bits.items() if word >> bit & 1
    }


def alarm_pairs(first_bit: int, subjects: str) -> Bits:
    """Return the bits of these subjects, each of which has a warning and then a protection."""
    keys = (f"{each}_{level}" for each in subjects.split() for level in ("warning", "tripped"))
    return dict(enumerate(keys, first_bit))


def blind_to(words: Words, **summaries: int) -> list[str]:
    """Name the summaries whose main register was not read, or holds no value."""
    return [summary for summary, at in summaries.items() if words.get(at, UNSET) == UNSET]


def set_bits(word: int, count: int = 16) -> list[int]:
    """Return the numbers, from 1, of the cells whose bit is set."""
    return [bit + 1 for bit in range(min(count, word.bit_length())) if word >> bit & 1]


def cell_sums(cells: Sequence[float | None]) -> Iterator[float]:
    """Yield the sum of the cells, and then what it would be without a broken sense wire.

    Such a wire spoils the reading of one cell, or of the two on either side of it.
    """
    if total := sum(filter(None, cells)):
        yield total
    sound = {n: cell for n, cell in enumerate(cells) if cell and within(cell, WORKING_CELL)}
    odd = [n for n in range(len(cells)) if n not in sound]
    if odd and odd[-1] - odd[0] <= 1 and len(sound) > len(odd):
        yield fmean(sound.values()) * len(cells)


def adds_up(cells: Sequence[float | None], voltage: float) -> bool:
    """Tell whether the cells make the voltage, but for a broken sense wire."""
    return any(abs(total - voltage) <= SUM_TOLERANCE * voltage for total in cell_sums(cells))


def put_cells_and_voltage(reading: Reading, millivolts: Sequence[int], voltage: float) -> None:
    """Enter both. Cells that miss the voltage still show, since that is when they are needed.

    A voltage that fits neither their sum nor their number is of another scale or map, and is
    left out. With a sense plug pulled, half of the cells read 0 beside a true voltage.
    """
    cells = [within(each / 1000, CELL) for each in millivolts]
    reading.put_cells(cells, 0.001)
    reading.verified, total = adds_up(cells, voltage), sum(filter(None, cells))
    fits_number = total and within(voltage / len(cells), WORKING_CELL)
    if voltage and (not cells or fits_number or 0.5 * total < voltage < 1.5 * total):
        reading.put("voltage", within(voltage, (PACK[0], CELL[1] * (len(cells) or 48))))


def net_current(charge: float | None, discharge: float | None) -> float | None:
    """Join the two registers of a protocol that has one for each direction."""
    if charge is None or discharge is None:
        return None
    return round(charge - discharge, 1) + 0.0


def span(words: Words, addresses: Iterable[int]) -> list[int] | None:
    """Return these registers, if all of them were read."""
    try:
        return [words[address] for address in addresses]
    except KeyError:
        return None


def text(words: Words, addresses: Iterable[int]) -> str | None:
    """Return the printable ASCII of a string, whatever it is padded with."""
    return printable(b"".join(word.to_bytes(2) for word in span(words, addresses) or ()))


def printable(raw: bytes) -> str | None:
    """Return the printable ASCII before the NUL that ends a text. Junk may follow that."""
    raw = raw.lstrip(b"\x00").partition(b"\x00")[0]
    return bytes(byte for byte in raw if 0x20 <= byte < 0x7F).decode().strip() or None


def text_fingerprint(words: Words, **fields: Iterable[int]) -> Fingerprint:
    """Return the strings that were read, blank or not."""
    return {name: text(words, at) or "" for name, at in fields.items() if span(words, at)}


def sift_probes(
    reading: Reading, temperatures: Mapping[int, float | None], marker: float, profile: Profile
) -> Sequence[float | None]:
    """Tell a probe that is absent from one that really is at the marker's temperature.

    A real probe gets there gradually. One without a past is believed only when
    another probe is about as cold.
    """
    has_company = marker in temperatures.values() and any(
        other is not None and other != marker and abs(other - marker) <= _NEAR
        for other in temperatures.values()
    )
    sifted = []
    for address, value in temperatures.items():
        is_real = value != marker or profile.probes_near_marker.get(address, has_company)
        if value is not None:
            reading.evidence.probes_near_marker[address] = is_real and abs(value - marker) <= _NEAR
        sifted.append(value if is_real else None)
    return sifted


def sift_zeros(
    reading: Reading, temperatures: Mapping[int, float | None], profile: Profile
) -> dict[int, float | None]:
    """Believe exactly 0 °C only of a probe that has read something else: unused ones read 0."""
    sifted = {
        number: None if value == 0 and not profile.probes_near_marker.get(number) else value
        for number, value in temperatures.items()
    }
    reading.evidence.probes_near_marker |= {n: each is not None for n, each in sifted.items()}
    return sifted
