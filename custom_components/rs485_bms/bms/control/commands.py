"""Commands, identity, address and clock: the writes that are no setting."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
import re
import struct

from ..framing.modbus import MAX_READ
from ..identity.fingerprint import RATINGS, ratings
from ..identity.record import BackupKind
from ..line.errors import ExchangeError, NoReplyError, RefusedError
from ..line.priority_lock import Priority
from ..model.addresses import show_address
from ..model.errors import BmsError, RejectedError
from ..protocols import PROTOCOLS
from ..protocols.base import Block, Command, IdentityField, show_stamp
from ..settings.typed import parse_whole
from .editor import Editor
from .guard import Risk
from .writer import Writer

CLOCK_TOLERANCE = 5.0
# A pack may restart before it answers at its new address.
FIND_ROUNDS = 3
RESET_TAKES = 3.0
REGISTERS = 0x10000

_TEXT = re.compile(r"[ -~]+")


def _encode_label(name: str, label: IdentityField, text: str) -> tuple[int, ...]:
    size, text = 2 * label.block.count, text.strip()
    if label.is_text:
        if len(text) > size or not _TEXT.fullmatch(text):
            raise RejectedError("bad_text", field=name, limit=size)
        raw = text.encode().ljust(size, b"\x00")
    else:
        raw = parse_whole(name, text, range(256**size)).to_bytes(size)
    return struct.unpack(f">{label.block.count}H", raw)


def _pick(command: Command, field: str, typed: str) -> int:
    if isinstance(command.value, int):
        return command.value
    return parse_whole(field, typed, command.value)


class Commands:
    """What one pack can be told to do."""

    def __init__(self, writer: Writer, editor: Editor) -> None:
        """Bind the pack's writer."""
        self._writer = writer
        self._editor = editor
        self._pack = writer.pack
        self._protocol = writer.pack.protocol

    async def send(self, name: str, typed: str | None = None) -> None:
        """Send one of the protocol's commands, exactly once."""
        command, writer = (
            self._pack.require_feature(self._protocol.commands.get(name)),
            self._writer,
        )
        if isinstance(command.value, int) and typed is not None:
            raise RejectedError("takes_no_value", command=name)
        value = _pick(command, "value", typed or "")
        if not command.resets_settings:
            async with writer.session(Risk.ANY):
                await self._send(name, command, value)
            return
        async with writer.session(Risk.ANY, self._protocol.settings):
            await self._editor.store(BackupKind.FACTORY_RESET)
            # What it was first seen with is the best guess at the factory's settings.
            first = self._pack.identity.record.first.get(self._protocol.settings_map, {})
            expected = ratings(first) | dict.fromkeys(self._protocol.labels, "")
            async with writer.changing(expected, *RATINGS):
                try:
                    await self._send(name, command, value)
                finally:
                    await self._read_after_reset()

    async def _send(self, name: str, command: Command, value: int) -> None:
        writer = self._writer
        if command.may_clear_cycles:
            self._pack.identity.expect_cleared_cycles()
            await writer.host.save_records()
        try:
            await writer.command(command, value)
        except NoReplyError as err:
            writer.host.record("logbook_command_unanswered", command=name)
            raise BmsError("command_unanswered", command=name) from err
        writer.host.record("logbook_command", command=name)

    async def _read_after_reset(self) -> None:
        writer, protocol = self._writer, self._protocol
        await asyncio.sleep(RESET_TAKES)
        for blocks in (protocol.identity_blocks, protocol.settings_blocks):
            for block in blocks:
                self._pack.image.forget(block.addresses)
            with suppress(ExchangeError):
                await writer.reader.read_blocks(blocks, Priority.COMMAND)
        writer.bus.expect_change(self._pack, 2 * RESET_TAKES)

    async def set_identity(self, given: Mapping[str, str]) -> None:
        """Write serial numbers or an id. All are checked before the first is written."""
        labels = self._pack.require_feature(self._protocol.labels or None)
        if not given or given.keys() - labels.keys():
            raise RejectedError("identity_fields", fields=", ".join(labels))
        wanted = {name: _encode_label(name, labels[name], text) for name, text in given.items()}
        async with self._writer.session(Risk.ANY):
            for done, (name, words) in enumerate(wanted.items()):
                if done:
                    await self._writer.check(Risk.ANY)
                image = self._pack.image.said | dict(enumerate(words, labels[name].block.start))
                async with self._writer.changing({name: self._protocol.fingerprint(image)[name]}):
                    await self._write_label(name, labels[name], words)

    async def _write_label(self, name: str, label: IdentityField, words: tuple[int, ...]) -> None:
        writer, block = self._writer, label.block
        before = held = await writer.read_back(block)
        old = self._label(name)
        # A number that cannot be shown is some other thing at the same address.
        if old is None and not label.is_text:
            raise RejectedError("setting_unreadable", setting=name)

        async def took() -> bool:
            nonlocal held
            held = await writer.read_back(block)
            return held != before

        if before != words:
            await writer.write(lambda: writer.send(block.start, words), took)
        new = self._label(name) or "-"
        if held != before:
            writer.host.record("logbook_changed", setting=name, old=old or "-", new=new)
        asked = self._label(name, dict(zip(block.addresses, words, strict=True)))
        if new != asked:
            raise BmsError("not_held", setting=name, value=asked, held=new)

    def _label(self, name: str, instead: Mapping[int, int] | None = None) -> str | None:
        return self._protocol.identify({**self._pack.image.said, **(instead or {})}).extra[name]

    async def sync_clock(self) -> None:
        """Set the pack's clock to local time."""
        clock, writer = self._pack.require_feature(self._protocol.clock), self._writer
        host = writer.host
        held: tuple[int, ...] = ()
        right = False

        async def send() -> None:
            await writer.send(clock.block.start, clock.encode(host.now().timetuple()[:6]))

        async def took() -> bool:
            nonlocal held, right
            held = await writer.read_back(clock.block)
            drift = clock.drift(held, host.now())
            right = drift is not None and abs(drift) <= CLOCK_TOLERANCE
            return right

        async with writer.session(Risk.TIGHTEN):
            try:
                before = held = await writer.read_back(clock.block)
            except RefusedError as err:
                raise BmsError("no_clock") from err
            await writer.write(send, took)
            old, new = show_stamp(clock.decode(before)), show_stamp(clock.decode(held))
            if not right:
                raise BmsError("clock_not_held", held=new)
            host.record("logbook_changed", setting="clock", old=old, new=new)

    async def switch(self, key: str, *, on: bool) -> None:
        """Switch a MOSFET, and see that the pack has."""
        writer, pack = self._writer, self._pack
        switch = pack.require_feature(self._protocol.switches.get(key))

        def has_switched() -> bool:
            flags = pack.reading.flags if pack.reading else {}
            # A MOSFET that a protection holds off may not show that it is forced off as well.
            return flags.get(key) is on or (not on and flags.get(switch.mosfet) is False)

        async def send() -> None:
            try:
                await writer.send(switch.register, (on,))
            except RefusedError as err:
                raise BmsError("switch_refused", command=key) from err

        async def took() -> bool:
            await writer.reader.read_live(Priority.COMMAND)
            writer.bus.observer.pack_changed(pack)
            return has_switched()

        async with writer.session(Risk.ANY if on else Risk.SWITCH_OFF):
            await writer.write(send, took)
            if not has_switched():
                raise BmsError("switch_not_held", command=key)
            writer.host.record("logbook_switched_on" if on else "logbook_switched_off", command=key)

    async def set_address(self, typed: str) -> None:
        """Renumber the pack. It is polled at its new address, also when an error is raised."""
        command, writer = self._pack.require_feature(self._protocol.renumber), self._writer
        address = _pick(command, "address", typed)
        pack = self._pack

        async def send() -> None:
            await writer.reader.access.command(command, address, any_sender=True)

        async def took() -> bool:
            for _ in range(FIND_ROUNDS):
                if await writer.reader.access.is_taken(address, self._protocol):
                    pack.address = address
                    writer.reader.access.move_to(address)
                    return True
                await asyncio.sleep(1)
            await writer.read(self._protocol.probe)
            return False

        async with writer.session(Risk.ANY):
            if (old := pack.address) == address:
                return
            await self._require_free(address)
            try:
                await writer.write(send, took)
            except BmsError as err:
                if err.key == "unconfirmed":
                    raise BmsError("address_lost", old=old, new=address) from err
                raise
            finally:
                if pack.address == address:
                    was, now = show_address(old), show_address(address)
                    writer.host.record("logbook_changed", setting="address", old=was, new=now)
            if pack.address != address:
                raise BmsError("not_held", setting="address", value=address, held=old)

    async def _require_free(self, address: int) -> None:
        taken = any(pack.address == address for pack in self._writer.bus.packs)
        others = {
            protocol.probe: protocol
            for protocol in PROTOCOLS.values()
            if protocol.wire_format == self._protocol.wire_format
            if protocol is self._protocol or address in protocol.usual_addresses
        }
        for protocol in others.values():
            taken = taken or await self._writer.reader.access.is_taken(address, protocol)
        if taken:
            raise RejectedError("address_in_use", address=show_address(address))

    async def read_registers(self, start: str, count: str) -> dict[int, int]:
        """Read any registers, as they are."""
        first = parse_whole("start", start, range(REGISTERS))
        most = min(MAX_READ, REGISTERS - first)
        block = Block(first, parse_whole("count", count, range(1, most + 1)))
        async with self._writer.turn():
            return dict(enumerate(await self._writer.reader.access.read_raw(block), first))
