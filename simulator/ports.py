"""Ways to reach a wire: a pseudo-terminal, or a gateway on loopback."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
import os
from pathlib import Path
import struct
import tty
from typing import cast, override

from .frames import crc, cut_requests, rtu
from .wire import Wire

LOOPBACK = "127.0.0.1"


class Session:
    """One master's connection to a wire, transparent or converting to Modbus TCP."""

    def __init__(
        self, wire: Wire, send: Callable[[bytes], None], *, modbus_tcp: bool = False
    ) -> None:
        """Attach to the wire."""
        self._wire = wire
        self._send = send
        self._modbus_tcp = modbus_tcp
        self._buffer = bytearray()
        self._attached = True
        self.on_nonsense: Callable[[], None] = lambda: None
        if not modbus_tcp:
            wire.taps.append(send)

    def receive(self, data: bytes) -> None:
        """Take bytes from the master."""
        if not self._attached:
            return
        self._wire.bytes_received += len(data)
        self._buffer += data
        if self._modbus_tcp:
            self._convert()
        else:
            for frame in cut_requests(self._buffer):
                self._wire.request(frame)

    def _convert(self) -> None:
        buffer = self._buffer
        while len(buffer) >= 8:
            transaction, protocol, length = struct.unpack_from(">HHH", buffer)
            if protocol or not 6 <= length <= len(buffer) - 6:
                buffer.clear()
                self.on_nonsense()
                return

            def reply(frame: bytes, transaction: int = transaction) -> None:
                if self._attached and len(frame) > 4 and crc(frame[:-2]) == frame[-2:]:
                    self._send(struct.pack(">HHH", transaction, 0, len(frame) - 2) + frame[:-2])

            self._wire.request(rtu(buffer[6], bytes(buffer[7 : 6 + length])), reply)
            del buffer[: 6 + length]

    def detach(self) -> None:
        """Pass nothing on any more, in either direction."""
        if self._attached and not self._modbus_tcp:
            self._wire.taps.remove(self._send)
        self._attached = False


class Adapter:
    """A USB adapter: a pseudo-terminal behind a link, which is new each time it is plugged in."""

    def __init__(self, wire: Wire, link: Path) -> None:
        """Plug it in."""
        self.port = str(link)
        self._wire = wire
        self._link = link
        self._plugged: tuple[int, int, Session] | None = None
        self.plug()

    def plug(self) -> None:
        """Make the port appear."""
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)

        def send(data: bytes) -> None:
            # With nobody reading, the buffer fills, and a real adapter drops bytes too.
            with suppress(BlockingIOError):
                os.write(ours, data)

        session = Session(self._wire, send)
        asyncio.get_running_loop().add_reader(ours, lambda: session.receive(os.read(ours, 4096)))
        self._link.symlink_to(os.ttyname(theirs))
        self._plugged = ours, theirs, session

    def close(self) -> None:
        """Pull it out."""
        if self._plugged:
            ours, theirs, session = self._plugged
            self._plugged = None
            session.detach()
            asyncio.get_running_loop().remove_reader(ours)
            self._link.unlink()
            os.close(ours)
            os.close(theirs)


class _Client(asyncio.Protocol):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    @override
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        gateway = self._gateway
        self.transport = cast("asyncio.Transport", transport)
        self.session = Session(gateway.wire, self.transport.write, modbus_tcp=gateway.modbus_tcp)
        gateway.clients.add(self)
        if len(gateway.clients) > gateway.slots:
            self.hang_up()

    @override
    def data_received(self, data: bytes) -> None:
        self.session.receive(data)

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        self.session.detach()
        self._gateway.clients.discard(self)

    def hang_up(self) -> None:
        self.session.detach()
        self.transport.abort()


class Gateway:
    """An RS485-to-network gateway with a few connection slots."""

    port: str

    def __init__(self, wire: Wire, *, modbus_tcp: bool = False, slots: int = 3) -> None:
        """Describe the gateway."""
        self.wire = wire
        self.modbus_tcp = modbus_tcp
        self.slots = slots
        self.clients: set[_Client] = set()

    async def start(self, tcp_port: int = 0) -> Gateway:
        """Listen on loopback."""
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Client(self), LOOPBACK, tcp_port)
        self.port = f"{LOOPBACK}:{self._server.sockets[0].getsockname()[1]}"
        return self

    def restart(self) -> None:
        """Forget the connections without closing them, which leaves them half open."""
        for client in self.clients:
            client.session.detach()

    def close(self) -> None:
        """Stop listening, and hang up."""
        self._server.close()
        for client in list(self.clients):
            client.hang_up()
