"""Ways to reach a wire: a pseudo-terminal, or a gateway on loopback."""

import asyncio
from contextlib import suppress
import os
from pathlib import Path
import termios
import tty
from typing import cast, override

from .session import Habits, Session
from .wire import Wire

LOOPBACK = "127.0.0.1"
_BAUDRATES = {getattr(termios, f"B{n}"): n for n in (2400, 4800, 9600, 19200, 38400, 115200)}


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
        session.baudrate = lambda: _BAUDRATES.get(termios.tcgetattr(theirs)[5], self._wire.baudrate)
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
        self.session = Session(
            gateway.wire,
            self.transport.write,
            modbus_tcp=gateway.modbus_tcp,
            habits=gateway.habits,
            hang_up=self.transport.close,
        )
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
        self.habits = Habits()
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
