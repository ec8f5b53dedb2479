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

_LOGGER = logging.getLogger(__name__)

CONNECT_TIMEOUT = 8.0
CLOSE_TIMEOUT = 2.0
BITS_PER_BYTE = 10
# No RS485 line delivers this many bytes in a second. A peer that does is cut off.
FLOOD = 32_768

_LOCAL_FAULTS = {
    errno.ENOENT: LinkFault.NOT_FOUND,
    errno.ENODEV: LinkFault.NOT_FOUND,
    errno.ENXIO: LinkFault.NOT_FOUND,
    errno.EIO: LinkFault.NOT_FOUND,
    errno.EACCES: LinkFault.NO_PERMISSION,
    errno.EPERM: LinkFault.NO_PERMISSION,
    errno.EBUSY: LinkFault.BUSY,
}


class _Connection(asyncio.Protocol):
    """One opening of the port. Once replaced, it reaches nobody."""

    def __init__(self, link: Link) -> None:
        self.link: Link | None = link
        self.transport: serialx.BaseSerialTransport | None = None
        self._loop = asyncio.get_running_loop()
        self._second = 0.0
        self._bytes = 0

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
        link.last_received = now
        link.on_data(data)

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        if link := self.link:
            self.link = None
            link.on_lost()

    def drop(self) -> None:
        """End the connection without waiting for unsent bytes."""
        self.connection_lost(None)
        if self.transport:
            self.transport.abort()


class Link:
    """A port that can be opened again after it was lost."""

    def __init__(self, port: str, baudrate: int) -> None:
        """Describe the port without opening it."""
        self.port = port
        self.remote = ports.is_remote(port)
        self.byte_time = BITS_PER_BYTE / baudrate
        self.on_data: Callable[[bytes], None] = lambda _: None
        self.on_lost: Callable[[], None] = lambda: None
        self.opened_at = 0.0
        self.last_received = 0.0
        self._baudrate = baudrate
        self._connection: _Connection | None = None

    @property
    def is_open(self) -> bool:
        """Tell whether bytes can be sent."""
        return self._connection is not None and self._connection.link is self

    async def open(self) -> None:
        """Open the port, closing it first if need be."""
        await self.close()
        loop = asyncio.get_running_loop()
        connection = _Connection(self)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                connection.transport, _ = await serialx.create_serial_connection(
                    loop, lambda: connection, self.port, baudrate=self._baudrate
                )
        # Each backend has errors of its own, termios's and ESPHome's among them.
        except Exception as err:  # noqa: BLE001
            _LOGGER.debug("%s did not open: %s", ports.redact(self.port), type(err))
            raise LinkError(self._fault(err)) from None
        self._connection = connection
        self.opened_at = self.last_received = loop.time()

    def _fault(self, err: Exception) -> LinkFault:
        if isinstance(err, serialx.common.UnknownUriScheme | ValueError):
            return LinkFault.INVALID
        code = err.errno if isinstance(err, OSError) else None
        if self.remote:
            return LinkFault.BUSY if code == errno.EBUSY else LinkFault.UNREACHABLE
        return _LOCAL_FAULTS.get(code or 0, LinkFault.INVALID)

    def write(self, data: bytes) -> None:
        """Send bytes."""
        connection = self._connection
        if not (connection and connection.link and connection.transport):
            raise LinkError(LinkFault.LOST)
        try:
            connection.transport.write(data)
        except OSError, serialx.SerialException:
            connection.drop()
            raise LinkError(LinkFault.LOST) from None

    async def close(self) -> None:
        """Free the port."""
        connection, self._connection = self._connection, None
        if connection is None or connection.transport is None:
            return
        connection.drop()
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_TIMEOUT):
                await asyncio.shield(connection.transport.wait_closed())
