"""Packs that speak Pylontech's ASCII protocol, each make with its own habits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Literal, override

from ..battery import Battery, Sample
from ..frames import bits, words
from ..text_frames import open_text, text_frame
from .device import Device, RefusalError

PER_PACK = frozenset({0x42, 0x44, 0x47, 0x4F, 0x51, 0x92, 0x93, 0x96})
SYSTEM = frozenset({0x61, 0x62, 0x63})


@dataclass(frozen=True, kw_only=True)
class Make:
    """How one make differs. The defaults are a Pylontech US3000C's."""

    maker: str = "Pylon---------------"
    model: str = "US3000C"
    commands: frozenset[int] = PER_PACK | SYSTEM
    # What it does with any other command.
    otherwise: Literal["refuses", "ignores", "empty"] = "refuses"
    cells: int = 15
    capacity: float = 74
    # The A, Ah and V of one count in 42, and the A in 61.
    amperes: float = 0.1
    ampere_hours: float = 0.001
    volts: float = 0.001
    system_amperes: float = 0.01
    # P: with 4, the capacities follow in three bytes each. With 10 it is a Seplos V2.
    items: int = 4
    # The part of its capacity in which its gauge moves.
    gauge_step: float = 0
    status_size: int = 9
    switches: int = 0x0E
    # The code of each cell probe, whatever its temperature.
    probe_code: int = 0
    negative_limit: bool = True
    # What its master does when asked for all packs, and for a pack that is not there.
    for_all: Literal["answers", "ignores", "zeros"] = "ignores"
    zeros_for_absent: bool = False
    answers_version_25: bool = False
    # It answers every address, and always as 02.
    answers_any_address: bool = False
    repeats_probes: bool = False
    cells_left_out: int = 0
    # So many last bytes of 42 are left out of the checksum.
    unchecked: int = 0


_PACE = Make(
    maker="ShenZhen PACE",
    model="48100-9538",
    commands=PER_PACK,
    otherwise="ignores",
    cells=16,
    capacity=280,
    ampere_hours=0.01,
    items=2,
    status_size=8,
    switches=0x06,
    probe_code=1,
    negative_limit=False,
    for_all="zeros",
    zeros_for_absent=True,
    answers_version_25=True,
)
_ONLY_42 = Make(commands=frozenset({0x42}), otherwise="ignores", cells=16, capacity=100)
_DYNESS = Make(maker="DYNESS", model="B4850", status_size=8)
_JK = Make(commands=SYSTEM, cells=16, capacity=280, negative_limit=False, repeats_probes=True)
MAKES = {
    "us3000c": Make(),
    "us2000": Make(
        model="US2KBPL", capacity=50, items=2, gauge_step=0.01, status_size=8, for_all="answers"
    ),
    "pace": _PACE,
    "lytvolt": replace(_PACE, commands=PER_PACK - {0x44, 0x47}),
    "wattcycle": replace(_ONLY_42, amperes=0.01),
    "dyness_b4850": replace(_DYNESS, commands=PER_PACK, capacity=50, items=2),
    "dyness_powerbrick": replace(_DYNESS, model="PowerBrick", cells=16, cells_left_out=1),
    "dyness_powerhaus": replace(
        _DYNESS, model="PowerHaus", cells=16, cells_left_out=1, unchecked=6
    ),
    "jk": replace(_JK, answers_any_address=True),
    "seplos": replace(_JK, otherwise="ignores", negative_limit=True),
    "deye": replace(_JK, otherwise="empty"),
    # It only looks like it.
    "shoto": replace(_ONLY_42, cells=15, amperes=0.01, ampere_hours=0.01, volts=0.01, items=2),
}


def _group(address: int) -> int:
    """Return an address's group. The 15th and 16th pack of the first are at 0x10 and 0x11."""
    return max(address - 2, 0) // 16


def _kelvin(celsius: float) -> float:
    return 2731 + 10 * celsius


@dataclass
class Pylontech(Device):
    """A pack of a stack. Its master relays for it, so it is silent while that is off."""

    address: int = 2
    battery: Battery = field(default_factory=lambda: Battery(cell_count=15, capacity=74))
    make: Make = MAKES["us3000c"]
    latency: float = 0.02
    # Status byte 1, and the four bytes of 62.
    tripped: int = 0
    system_alarms: bytes = bytes(4)
    # The amperes that it lets an inverter charge with, and the flags beside that.
    charge_limit: float = 37
    charger_flags: int = 0xC0
    # The cable is in this master's RS232 console, which answers by "number" or only for "all".
    console: Literal["number", "all"] | None = None
    # Every command that has reached it.
    asked: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, make: str, address: int = 2, **battery: object) -> Pylontech:
        """Return a pack of this make, with its usual cells and capacity."""
        traits = MAKES[make]
        usual = {"cell_count": traits.cells, "capacity": traits.capacity}
        return cls(address, Battery(**usual | battery), make=traits)  # type: ignore[arg-type]

    def _stack(self, bus: Sequence[Device]) -> list[Pylontech]:
        packs = (each for each in bus if isinstance(each, Pylontech))
        group = (each for each in packs if _group(each.address) == _group(self.address))
        return sorted(group, key=lambda each: each.address)

    def _analog(self, sample: Sample | None) -> bytes:
        make, capacity = self.make, self.battery.capacity
        if sample is None:
            probes = words(*[2730] * 5)
            return bytes([16, *[0] * 32, 5]) + probes + bytes([*[0] * 6, 2, *[0] * 4])
        step = make.gauge_step * capacity
        remaining = sample.remaining // step * step if step else sample.remaining
        counts = [round(each / make.ampere_hours) for each in (remaining, capacity)]
        cells = sample.cells[: len(sample.cells) - make.cells_left_out]
        probes = words(*map(_kelvin, (sample.mosfet, *sample.temperatures)))
        is_long = make.items == 4
        return (
            bytes([len(cells)])
            + words(*(1000 * cell for cell in cells))
            + bytes([len(probes) // 2])
            + probes
            + words(sample.current / make.amperes, sample.voltage / make.volts)
            + words(-1 if is_long else counts[0])
            + bytes([make.items])
            + words(-1 if is_long else counts[1], self.battery.cycles)
            + b"".join(count.to_bytes(3) for count in counts if is_long)
            + bytes(16 * (make.items == 10))
        )

    def _status(self, sample: Sample | None) -> bytes:
        make = self.make
        if sample is None:
            return bytes([16, *[0] * 16, 5, *[0] * (5 + make.status_size)])
        cells = sample.cells[: len(sample.cells) - make.cells_left_out]
        codes = [2 if cell > 3.65 else 1 if cell < 3.05 else 0 for cell in cells]
        probes = [0, *[make.probe_code] * len(sample.temperatures)]
        # A protection opens the MOSFET of its direction.
        opened = bits((1, self.tripped & 0x45), (2, self.tripped & 0xB2))
        state = bits((7, sample.current > 0), (6, sample.current < 0), (3, sample.soc >= 100))
        faulty = bits(*((n, not 1 <= cell <= 4.2) for n, cell in enumerate(cells[:16])))
        flags = bytes([self.tripped, make.switches & ~opened, state]) + faulty.to_bytes(2, "little")
        rest = (bytes(3) + flags).ljust(make.status_size, b"\0")
        return bytes([len(codes), *codes, len(probes), *probes]) + rest

    def _record(self, command: int, now: float) -> bytes:
        sample = None if self.asleep else self.battery.measure(now)
        return self._analog(sample) if command == 0x42 else self._status(sample)

    def _limits(self, packs: int = 1) -> bytes:
        cells, discharge = self.battery.cell_count, -370 if self.make.negative_limit else 370
        limits = words(
            3550 * cells, 3000 * cells, 10 * self.charge_limit * packs, discharge * packs
        )
        return limits + bytes([self.charger_flags])

    def _system(self, packs: Sequence[Pylontech], now: float) -> bytes:
        samples = [each.battery.measure(now) for each in packs]
        cells = [cell for sample in samples for cell in sample.cells]
        cycles = [each.battery.cycles for each in packs]

        def spread(values: list[float]) -> bytes:
            return words(*map(_kelvin, (fmean(values), max(values))), 2, _kelvin(min(values)), 2)

        mosfets = spread([sample.mosfet for sample in samples])
        return (
            words(1000 * fmean(sample.voltage for sample in samples))
            + words(sum(sample.current for sample in samples) / self.make.system_amperes)
            + bytes([round(fmean(sample.soc for sample in samples))])
            + words(fmean(cycles), max(cycles))
            + bytes([99, 98])
            + words(1000 * max(cells), 2, 1000 * min(cells), 2)
            + spread([probe for sample in samples for probe in sample.temperatures])
            + mosfets
            + (mosfets if self.make.repeats_probes else spread([s.ambient for s in samples]))
        )

    def info(self, command: int, now: float, bus: Sequence[Device]) -> bytes:
        """Return its INFO for a command that it knows, when it alone is asked."""
        stack, number, cells = self._stack(bus), bytes([self.address]), self.battery.cell_count
        awake = [each for each in stack if not each.asleep]
        match command:
            case 0x42 | 0x44:
                return b"\x11" + number + self._record(command, now)
            case 0x47:
                heat = _kelvin(60), _kelvin(-10)
                volts = 3600 * cells, 3067 * cells, 2867 * cells
                return b"\x10" + words(3650, 3050, 2800, *heat, 900, *volts, *heat, -900)
            case 0x51:
                make = stack[0].make
                return (
                    make.model.encode().ljust(10, b"\0") + b"\1\3" + make.maker.encode().ljust(20)
                )
            case 0x92:
                return number + self._limits()
            case 0x93:
                text = "" if self.serial == 0 else f"PPT{self.serial or self._first_address:013}"
                return number + text.encode().ljust(16, b"\0")
            case 0x96:
                return number + bytes([1, 3, 0, 6, 9])
            case 0x61:
                return self._system(awake, now)
            case 0x62:
                return self.system_alarms
            case 0x63:
                return self._limits(len(awake))
        return b""

    def __post_init__(self) -> None:
        """Keep the address that its serial number ends in."""
        self._first_address = self.address

    def _serve(self, command: int, info: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        make, stack = self.make, self._stack(bus)
        if command not in make.commands or (command in SYSTEM and self is not stack[0]):
            if make.otherwise == "refuses":
                raise RefusalError(4)
            return b"" if make.otherwise == "empty" else None
        if command not in (0x42, 0x44) or info[:1] != b"\xff":
            return self.info(command, now, bus)
        if make.for_all == "zeros":
            return b"\0\xff" + replace(self, asleep=True)._record(command, now)  # noqa: SLF001
        records = [each._record(command, now) for each in stack if not each.asleep]  # noqa: SLF001
        return (
            bytes([0x11, len(records)]) + b"".join(records) if make.for_all == "answers" else None
        )

    def _on_console(
        self, command: int, info: bytes, now: float, stack: Sequence[Pylontech]
    ) -> bytes | None:
        """Answer for the pack whose number is in INFO. The master is number 1."""
        self.asked.add(command)
        awake = [each for each in stack if not each.asleep]
        if not info:
            return self.info(command, now, stack)
        if info == b"\xff":
            records = b"".join(each._record(command, now) for each in awake)  # noqa: SLF001
            return bytes([0, len(awake)]) + records
        if not 1 <= info[0] <= (len(awake) if self.console == "number" else 1):
            return None
        reply = bytearray(awake[info[0] - 1].info(command, now, stack))
        reply[command in (0x42, 0x44)] = info[0]
        return bytes(reply)

    @override
    def reply_to(self, frame: bytes, now: float, bus: Sequence[Device]) -> bytes | None:
        make, stack = self.make, self._stack(bus)
        if self.asleep or stack[0].asleep or now < self.deaf_until:
            return None
        if not (request := open_text(frame)):
            return None
        kind, address, command, info = request
        if kind not in ("20..46", "00..46", *["25..46"] * make.answers_version_25):
            return None
        if stack[0].console:
            is_asked = self is stack[0] and address == 1
            reply = self._on_console(command, info, now, stack) if is_asked else None
            return None if reply is None else text_frame(1, 0, reply, "20..46")
        is_empty_place = _group(address) == _group(self.address) and address > self.address
        is_empty_place &= not any(each.address == address and not each.asleep for each in stack)
        if (
            make.zeros_for_absent
            and self is stack[0]
            and is_empty_place
            and command in (0x42, 0x44)
        ):
            zeros = replace(self, asleep=True)._record(command, now)  # noqa: SLF001
            return text_frame(address, 0, bytes([0, address]) + zeros, "20..46")
        if address != self.address and not make.answers_any_address:
            return None
        self.asked.add(command)
        try:
            reply = self._serve(command, info, now, bus)
        except RefusalError as refusal:
            return text_frame(self.address, refusal.args[0], kind="20..46")
        unchecked = make.unchecked * (command == 0x42)
        return None if reply is None else text_frame(self.address, 0, reply, "20..46", unchecked)


@dataclass
class PylontechSystem(Pylontech):
    """A make that has only the summary: a JK, unless told otherwise."""

    battery: Battery = field(default_factory=Battery)
    make: Make = MAKES["jk"]
    latency: float = 0.005
