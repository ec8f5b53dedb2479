"""The connection to the wire: a serial port, a gateway or a proxy."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
import errno
import logging
from typing import override

import serialx

from . import ports
from .errors import LinkError, LinkFault
from .wire_log import WireLog

_LOGGER = logging.getLogger(__name__)

CONNECT_TIMEOUT = 8.0
CLOSE_TIMEOUT = 2.0
BITS_PER_BYTE = 10
# No RS485 line delivers this many bytes in a second. A peer that does is cut off.
FLOOD = 32_768

# A connection that the far end closes sooner was turned away, unless it has served a request.
SHORTEST_LIFE = 0.3

# What ser2net says before it hangs up.
_GREETINGS = {
    b"Port already in use": LinkFault.GATEWAY_IN_USE,
    b"Device open failure": LinkFault.GATEWAY_NO_DEVICE,
}
_GREETING_SIZE = 256
_GREETING_TIME = 2.0
_LOCAL_FAULTS = {
    errno.ENOENT: LinkFault.NOT_FOUND,
    errno.ENODEV: LinkFault.NOT_FOUND,
    errno.ENXIO: LinkFault.NOT_FOUND,
    errno.EIO: LinkFault.NOT_FOUND,
    errno.EACCES: LinkFault.NO_PERMISSION,
    errno.EPERM: LinkFault.NO_PERMISSION,
    errno.EBUSY: LinkFault.BUSY,
}


def _now() -> float:
    return asyncio.get_running_loop().time()


def _keep_raw_bytes_out_of_the_log() -> None:
    """Keep serialx from logging all that it receives, a JK's passcodes included.

    It would do so wherever the default level is debug. A level that names serialx itself stays.
    """
    if (logger := logging.getLogger(serialx.__name__)).level == logging.NOTSET:
        logger.setLevel(max(logging.INFO, logger.getEffectiveLevel()))


class _Connection(asyncio.Protocol):
    """One opening of the port. Once replaced, it reaches nobody."""

    def __init__(self, link: Link) -> None:
        self.link: Link | None = link
        self.transport: serialx.BaseSerialTransport | None = None
        self._loop = asyncio.get_running_loop()
        self._second = 0.0
        self._bytes = 0
        self.made_at = self._loop.time()
        self.greeting = b""
        self.written = False

    @override
    def data_received(self, data: bytes) -> None:
        if (link := self.link) is None:
            return
        now = self._loop.time()
        if now - self._second >= 1:
            self._second, self._bytes = now, 0
        self._bytes += len(data)
        if self._bytes > FLOOD:
            self.drop()
            return
        if len(self.greeting) < _GREETING_SIZE:
            self.greeting += data[:_GREETING_SIZE]
        link.last_received = now
        link.note("heard", data)
        link.on_data(data)

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        if link := self.link:
            link.note("closed by the far end")
            link.judge_end(self)
        self._detach()

    def _detach(self) -> None:
        if link := self.link:
            self.link = None
            link.on_lost()

    def drop(self) -> None:
        """End the connection without waiting for unsent bytes."""
        self._detach()
        if self.transport:
            self.transport.abort()


class Link:
    """A port that can be opened again after it was lost."""

    def __init__(self, port: str, baudrate: int) -> None:
        """Describe the port without opening it."""
        self.port = port
        self.remote = ports.is_remote(port)
        self.on_data: Callable[[bytes], None] = lambda _: None
        self.on_lost: Callable[[], None] = lambda: None
        self.log: WireLog | None = None
        self.opened_at = 0.0
        self.last_received = 0.0
        self.baudrate = baudrate
        # The far end has closed a connection that worked, as gateways do with idle ones.
        self.hung_up = False
        self.fault_since = 0.0
        self._fault: LinkFault | None = None
        self._connection: _Connection | None = None
        self._changing = asyncio.Lock()

    @property
    def is_open(self) -> bool:
        """Tell whether bytes can be sent."""
        return self._connection is not None and self._connection.link is self

    @property
    def byte_time(self) -> float:
        """Return the seconds that a byte takes on the wire."""
        return BITS_PER_BYTE / self.baudrate

    @property
    def fault(self) -> LinkFault | None:
        """Return why the port does not open, or why the gateway turns us away."""
        if self._fault and self.is_open and _now() - self.opened_at > _GREETING_TIME:
            self._fault = None
        return self._fault

    def note(self, kind: str, data: bytes = b"") -> None:
        """Enter an event in the log, while one is kept."""
        if self.log:
            self.log.add(kind, self.baudrate, data)

    def _set_fault(self, fault: LinkFault) -> None:
        if self._fault is None:
            self.fault_since = _now()
        self._fault = fault

    def judge_end(self, connection: _Connection) -> None:
        """Tell a gateway that turns us away from one that has merely hung up."""
        for text, fault in _GREETINGS.items():
            if text in connection.greeting:
                self._set_fault(fault)
                return
        served = connection.written and bool(connection.greeting)
        self.hung_up = self.remote and (served or _now() - connection.made_at >= SHORTEST_LIFE)

    async def revive(self) -> None:
        """Connect again if the gateway has hung up. Raise if the port is not open after that."""
        async with self._changing:
            if self.hung_up:
                await self._open()
        if not self.is_open:
            raise LinkError(self._fault or LinkFault.LOST)

    async def open(self) -> None:
        """Open the port, closing it first if need be."""
        async with self._changing:
            await self._open()

    async def _open(self) -> None:
        await self._close()
        _keep_raw_bytes_out_of_the_log()
        loop = asyncio.get_running_loop()
        connection = _Connection(self)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                connection.transport, _ = await serialx.create_serial_connection(
                    loop, lambda: connection, self.port, baudrate=self.baudrate
                )
        # Each backend has errors of its own, termios's and ESPHome's among them.
        except Exception as err:  # noqa: BLE001
            _LOGGER.debug("%s did not open: %s", ports.redact(self.port), type(err))
            self._set_fault(fault := self._fault_of(err))
            self.note(f"not opened: {fault}, {type(err).__name__}")
            raise LinkError(fault) from None
        self.note("opened")
        if self._fault not in _GREETINGS.values():
            self._fault = None
        self._connection = connection
        self.opened_at = self.last_received = loop.time()

    def _fault_of(self, err: Exception) -> LinkFault:
        if isinstance(err, serialx.common.UnknownUriScheme | ValueError):
            return LinkFault.INVALID
        code = err.errno if isinstance(err, OSError) else None
        if ports.is_proxy(self.port) and code != errno.EBUSY:
            return LinkFault.PROXY_UNREACHABLE
        if self.remote:
            return LinkFault.BUSY if code == errno.EBUSY else LinkFault.UNREACHABLE
        return _LOCAL_FAULTS.get(code or 0, LinkFault.INVALID)

    def write(self, data: bytes) -> None:
        """Send bytes."""
        connection = self._connection
        if not (connection and connection.link and connection.transport):
            raise LinkError(self._fault or LinkFault.LOST)
        connection.written = True
        self.note("sent", data)
        try:
            connection.transport.write(data)
        except OSError, serialx.SerialException:
            self.judge_end(connection)
            connection.drop()
            raise LinkError(LinkFault.LOST) from None

    async def close(self) -> None:
        """Free the port."""
        async with self._changing:
            await self._close()

    async def _close(self) -> None:
        connection, self._connection, self.hung_up = self._connection, None, False
        if connection is None or connection.transport is None:
            return
        connection.drop()
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_TIMEOUT):
                await asyncio.shield(connection.transport.wait_closed())
