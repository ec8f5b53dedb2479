"""Packs that answer as those in a diagnostics file did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, groupby, pairwise
import json
from pathlib import Path
import struct
from typing import Any, Literal, override

from .battery import Sample
from .packs import Device, Recording
from .packs.device import Registers
from .talkers import Inverter, Talker
from .text_frames import open_text, text_frame
from .wire import Wire

MAX_MEGABYTES = 5
MOST_PACKS = 255

_FORMS: dict[str | None, Literal["standard", "bytes", "words"]] = {
    None: "standard",
    "standard": "standard",
    "wide_bytes": "bytes",
    "wide_words": "words",
}


class ReplayError(Exception):
    """The file cannot be replayed. The message says why."""


@dataclass
class ReplayedPack(Device):
    """Holds the registers that were read, and refuses all others."""

    @override
    def live(self, sample: Sample) -> Registers:
        return {}


@dataclass
class Replay:
    """A bus: its config entry's data, options and packs, and what answers on its wire."""

    data: dict[str, Any]
    options: dict[str, Any]
    subentries: list[dict[str, Any]]
    devices: list[Device] = field(default_factory=list)
    # Where no registers were read, each request with its reply.
    exchanges: dict[bytes, bytes] = field(default_factory=dict)

    def start_master(self, wire: Wire) -> None:
        """For a bus that was only listened to, let another master ask for what was overheard."""
        if not self.data["listen_only"]:
            return
        if self.exchanges:
            Talker(wire, cycle(frame for pair in self.exchanges.items() for frame in pair), 0.05)
        elif polls := [(each.address, *run) for each in self.devices for run in _runs(each.memory)]:
            Inverter(wire, polls, 0.25)


def _runs(registers: Registers) -> Iterator[tuple[int, int]]:
    """Yield the start and the count of each row of registers."""
    for _, pairs in groupby(enumerate(sorted(registers)), lambda pair: pair[1] - pair[0]):
        row = [address for _, address in pairs]
        for at in range(0, len(row), 100):
            yield row[at], len(row[at : at + 100])


def _exchanges(frames: Sequence[dict[str, Any]]) -> Iterator[tuple[bytes, bytes]]:
    """Yield the last frames in pairs. Hidden bytes read as "X"."""
    kept = [each for each in frames if each["kind"] != "skipped"]
    for one, other in pairwise(kept):
        if one["kind"] == "request" != other["kind"]:
            request, reply = (bytes.fromhex(e["bytes"].replace("xx", "58")) for e in (one, other))
            yield request, reply


def _registers_in_frames(address: int, frames: Sequence[dict[str, Any]]) -> Registers:
    registers: Registers = {}
    for request, reply in _exchanges(frames):
        # Modbus TCP has six bytes before the address, and RTU two behind the data.
        head, tail = (6, 0) if len(request) == 12 else (0, 2)
        if len(request) in (8, 12) and request[head : head + 2] == bytes([address, 3]):
            start, count = struct.unpack_from(">HH", request, head + 2)
            if len(data := reply[head + 3 : len(reply) - tail][-2 * count :]) == 2 * count:
                registers.update(enumerate(struct.unpack(f">{count}H", data), start))
    return registers


def _modbus_pack(pack: dict[str, Any], frames: Sequence[dict[str, Any]]) -> Device:
    address = int(pack["address"])
    # A stand-in for each word of a serial number, which differs from pack to pack.
    stand_in = int.from_bytes(f"{address:02X}".encode())
    registers = {
        int(at): stand_in if word == "**REDACTED**" else range(0x10000).index(word)
        for at, word in pack.get("registers", {}).items()
    }
    return ReplayedPack(
        address,
        form=_FORMS[pack.get("length_form")],
        widest_read=int(pack.get("widest_read") or 125),
        # A pack that has been lost has no registers left, but may have answered.
        memory=registers or _registers_in_frames(address, frames),
    )


def _bytes(shown: str) -> bytes:
    """Return the frame that diagnostics show as its text, or else in hex."""
    return f"{shown}\r".encode() if shown.startswith("~") else bytes.fromhex(shown)


def _pin_learnt_scales(replay: Replay, packs: Sequence[dict[str, Any]]) -> None:
    """Set the scales that a replay could not learn again, since its values stand still."""
    for form, pack in zip(replay.subentries, packs, strict=False):
        learnt = pack.get("learnt_scales", {})
        if learnt.get("ratio") or (learnt.get("maker") and replay.data["listen_only"]):
            names = ("current_scale", "capacity_scale")
            form |= {name: float(pack[name]) for name in names if pack[name]}


def _replay(data: dict[str, Any]) -> Replay:
    if "packs" not in data:
        raise ReplayError("the bus was not running when it was downloaded, so it holds no replies")
    if len(data["subentries"]) > MOST_PACKS or len(data["packs"]) > MOST_PACKS:
        raise ReplayError(f"it has more than {MOST_PACKS} packs")
    line, frames = data["data"], data.get("frames", [])
    if not 1200 <= int(line["baudrate"]) <= 115200:
        raise ReplayError("its baud rate is not one from 1200 to 115200")
    replay = Replay(
        {**line, "baudrate": int(line["baudrate"]), "listen_only": bool(line["listen_only"])},
        {k: v for k, v in data["options"].items() if k in ("packs_in_series", "allow_writes")},
        [{**each, "address": int(each["address"])} for each in data["subentries"]],
    )
    _pin_learnt_scales(replay, data["packs"])
    # Earlier releases kept only the last frames.
    pairs = [
        (ask, reply) for ask, reply in _exchanges(frames) if open_text(ask) and open_text(reply)
    ]
    if "last_replies" in data:
        pairs = [(_bytes(ask), _bytes(reply)) for ask, reply in data["last_replies"].items()]
    replay.exchanges = {ask: reply for ask, reply in pairs if ask and reply}
    if not replay.exchanges:
        packs = (_modbus_pack(each, frames) for each in data["packs"])
        replay.devices = [each for each in packs if each.memory]
    elif not replay.data["listen_only"]:
        kind, address, *_ = open_text(next(iter(replay.exchanges.values()))) or ("", 0)
        heard_at = {fields[1] for fields in map(open_text, replay.exchanges) if fields}
        # In Pylontech's protocol each pack answers as itself, and many ignore what they lack.
        unknown = text_frame(address, 0x04, kind=kind) if kind == "25..46" else None
        replay.devices = [
            Recording(replies=replay.exchanges, otherwise=unknown, addresses=heard_at)
        ]
    if not (replay.devices or replay.exchanges):
        raise ReplayError("no pack had answered when it was downloaded")
    return replay


def load(path: Path) -> Replay:
    """Read a diagnostics file, as Home Assistant saves it or with only its "data"."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MEGABYTES * 10**6 + 1)
    except OSError as err:
        raise ReplayError(f"it cannot be read: {err.strerror}") from err
    if len(content) > MAX_MEGABYTES * 10**6:
        raise ReplayError(f"it is larger than {MAX_MEGABYTES} MB")
    if b", scan report" in content[:80]:
        raise ReplayError("it is the report of a failed scan, which is meant to be read as it is")
    try:
        whole = json.loads(content.decode(json.detect_encoding(content), "replace"))
    except json.JSONDecodeError as err:
        raise ReplayError(f"it is not valid JSON at line {err.lineno}") from err
    except (RecursionError, ValueError) as err:
        raise ReplayError("it is not valid JSON") from err
    data = whole.get("data") if isinstance(whole, dict) and "subentries" not in whole else whole
    if not isinstance(data, dict) or "subentries" not in data:
        raise ReplayError("it is not a diagnostics file of RS485 BMS")
    try:
        return _replay(data)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as err:
        raise ReplayError(f"it is damaged or incomplete: {err!r:.100}") from err
