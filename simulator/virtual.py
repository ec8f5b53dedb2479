"""A clock that skips all waiting, and ports that exist only in memory."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
import errno
from itertools import count
from typing import Any
from unittest.mock import patch

from .session import Habits, Session
from .wire import Wire


@contextmanager
def virtual_clock(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Make the loop jump to its next timer whenever nothing else is going on."""
    selector = loop._selector  # type: ignore[attr-defined]  # noqa: SLF001
    select, run_in_executor = selector.select, loop.run_in_executor
    now, turns = loop.time(), count()
    jobs: set[asyncio.Future[Any]] = set()

    def skip(timeout: float | None) -> object:
        nonlocal now
        # Work in a thread takes no virtual time.
        if timeout is None or (timeout and jobs):
            return select(0.05)
        # A system call in every turn of the loop would take a tenth of the tests' time.
        events = [] if next(turns) % 64 else select(0)
        if not events:
            # No real timer is early, not even by a rounding error.
            now += timeout + 1e-7
        return events

    def track(*args: Any) -> asyncio.Future[Any]:
        job: asyncio.Future[Any] = run_in_executor(*args)
        jobs.add(job)
        job.add_done_callback(jobs.discard)
        return job

    with (
        patch.object(loop, "time", lambda: now),
        patch.object(loop, "run_in_executor", track),
        patch.object(selector, "select", skip),
    ):
        yield


class _Transport:
    """As much of a serialx transport as a client needs."""

    def __init__(self, port: MemoryPort, protocol: asyncio.Protocol) -> None:
        self._port = port
        self._protocol = protocol
        self.session = Session(
            port.wire,
            protocol.data_received,
            modbus_tcp=port.modbus_tcp,
            habits=port.habits,
            hang_up=self.abort,
        )
        self.write = self.session.receive
        if port.hangs_up:
            self.session.on_nonsense = self.abort
        port.open.append(self)

    def abort(self) -> None:
        if self in self._port.open:
            self._port.open.remove(self)
            self.session.detach()
            asyncio.get_running_loop().call_soon(self._protocol.connection_lost, None)

    async def wait_closed(self) -> None:
        await asyncio.sleep(0)


@dataclass
class MemoryPort:
    """An adapter or gateway."""

    wire: Wire
    modbus_tcp: bool = False
    # Whether bytes that are not Modbus TCP end the connection.
    hangs_up: bool = False
    # The error number with which opening it fails.
    error: int | None = None
    habits: Habits = field(default_factory=Habits)
    open: list[_Transport] = field(default_factory=list)

    def unplug(self) -> None:
        """End its connections, and let no new one be made."""
        self.error = errno.ENOENT
        for transport in list(self.open):
            transport.abort()

    def restart(self) -> None:
        """Forget its connections without closing them."""
        for transport in self.open:
            transport.session.detach()


@contextmanager
def memory_ports() -> Iterator[dict[str, MemoryPort]]:
    """Make serialx open only the ports in the mapping that is returned."""
    ports: dict[str, MemoryPort] = {}

    async def connect(
        _: object, factory: Callable[[], asyncio.Protocol], url: str, baudrate: int
    ) -> tuple[_Transport, asyncio.Protocol]:
        await asyncio.sleep(0)
        port = ports.get(url)
        if port and port.error == errno.ETIMEDOUT:
            await asyncio.sleep(130)
        if port is None or port.error:
            raise OSError(port.error if port else errno.ENOENT, url)
        if port.open and "://" not in url:
            raise OSError(errno.EBUSY, url)
        protocol = factory()
        transport = _Transport(port, protocol)
        if not url.startswith("socket://"):
            transport.session.baudrate = lambda: baudrate
        return transport, protocol

    with patch("serialx.create_serial_connection", connect):
        yield ports
