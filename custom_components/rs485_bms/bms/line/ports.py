"""The names of ports: typed, stored, compared and shown."""

from contextlib import suppress
import os
from pathlib import Path
import re
import socket
from urllib.parse import parse_qsl, urlsplit

import serialx

from .errors import LinkError, LinkFault

MAX_LENGTH = 1024
SERIAL_LINKS = Path("/dev/serial")

_HOST_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):\d+")
_PLAIN_TCP = ("socket", "tcp")
_TCP = (*_PLAIN_TCP, "rfc2217")
# Those of counterfeit FT232R chips, and the placeholders of others.
_SHARED_SERIALS = re.compile(r"A50285BI|A5XK3RJ[TJ]|A5069RR4|FTB6SPL3|0*1?|0?1234[5-9]*0?|\s*")
_LISTED_PROXY = "esphome-hass://"
_MODBUS_TCP_PORT = 502


def normalize(text: str) -> str:
    """Turn a typed port into a path or URL that serialx opens."""
    port = text.strip()
    if not port or len(port) > MAX_LENGTH or not port.isprintable():
        raise LinkError(LinkFault.INVALID)
    if _HOST_PORT.fullmatch(port):
        port = f"socket://{port}"
    if not is_remote(port):
        # A bare host name or address lacks its TCP port, and is no path either.
        if not port.startswith("/"):
            raise LinkError(LinkFault.INVALID)
        return port
    try:
        url = urlsplit(port)
        complete = url.scheme not in _TCP or (url.hostname and url.port)
    except ValueError:
        complete = False
    if not complete:
        raise LinkError(LinkFault.INVALID)
    return port


def is_remote(port: str) -> bool:
    """Tell whether a network lies between us and the wire."""
    return "://" in port


def may_be_modbus_tcp(port: str) -> bool:
    """Tell whether the far end could be a gateway that converts to Modbus TCP."""
    return is_remote(port) and urlsplit(port).scheme in _PLAIN_TCP


def has_baudrate(port: str) -> bool:
    """Tell whether opening the port sets the wire's baud rate. A plain gateway has its own."""
    return not may_be_modbus_tcp(port)


def likely_modbus_tcp(port: str) -> bool:
    """Tell whether the port is the one registered for Modbus TCP."""
    return may_be_modbus_tcp(port) and urlsplit(port).port == _MODBUS_TCP_PORT


def redact(port: str) -> str:
    """Return the port without a URL's credentials and query, which can hold keys."""
    if not is_remote(port):
        return port
    url = urlsplit(port)
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"


def hide_serial_number(port: str) -> str:
    """Return a redacted port, also without the adapter's serial number that a by-id name has."""
    folder, by_id, _ = port.partition("/by-id/")
    return f"{folder}{by_id}**REDACTED**" if by_id else redact(port)


def is_proxy(port: str) -> bool:
    """Tell whether the port is on an ESPHome device."""
    return port.startswith((_LISTED_PROXY, "esphome://"))


def proxy_entry_id(port: str) -> str | None:
    """Return the id of the ESPHome config entry, for a proxy that was picked from the list."""
    return urlsplit(port).path.strip("/") if port.startswith(_LISTED_PROXY) else None


def _name_on_proxy(port: str) -> str:
    """Return what tells a proxy's ports apart: a name, or else the adapter that is plugged in."""
    url = urlsplit(port)
    query = dict(parse_qsl(url.query))
    adapter = re.sub(r"^usb-|-if00|-port0$", "", query.get("port_udev_id", ""))
    number = "" if proxy_entry_id(port) else url.path.strip("/")
    return query.get("port_name") or adapter or query.get("port_serial_number") or number


def short_name(port: str, proxy_title: str | None = None) -> str:
    """Return a name for titles. Blocks."""
    if is_remote(port):
        host = proxy_title or urlsplit(redact(port)).netloc
        return f"{host} {_name_on_proxy(port)}".strip() if is_proxy(port) else host
    path = Path(port)
    # The names that the system gives to links are too long, and hold serial numbers.
    return path.resolve().name if path.is_relative_to(SERIAL_LINKS) else path.name


def identities(port: str) -> set[str]:
    """Return names of which two routes to one port share at least one. Blocks."""
    if not is_remote(port):
        return {os.path.realpath(port)}
    url = urlsplit(port)
    if url.scheme not in _TCP:
        # A proxy tells its ports apart in the query, beside the keys.
        which = sorted(pair for pair in parse_qsl(url.query) if "port" in pair[0])
        return {f"{redact(port)}{which}"}
    hosts = {url.hostname}
    with suppress(OSError, UnicodeError):
        hosts |= {str(info[4][0]) for info in socket.getaddrinfo(url.hostname, None)}
    return {f"{host}:{url.port}" for host in hosts}


def _is_unique(serial: str | None) -> bool:
    # Newer versions of serialx have a longer list.
    is_shared = getattr(serialx, "is_non_unique_serial", lambda _: False)
    return bool(serial) and not _SHARED_SERIALS.fullmatch(str(serial)) and not is_shared(serial)


def stable_path(port: str) -> str:
    """Return a path that still leads to the adapter after it is replugged. Blocks.

    Chips with no serial number, or one that many share, all get the same by-id name, so
    those are known by the socket that they are plugged into. A link of the user's own is kept.
    """
    path = Path(port)
    if is_remote(port) or (path.is_symlink() and path.parent != SERIAL_LINKS / "by-id"):
        return port
    device = path.resolve()
    links = {
        link.parent.name: link
        for link in sorted(SERIAL_LINKS.glob("by-*/*"), reverse=True)
        if link.resolve() == device
    }
    if not links:
        return port
    numbered = any(
        _is_unique(info.serial_number) and Path(info.device).resolve() == device
        for info in serialx.list_serial_ports()
    )
    order = ("by-id", "by-path") if numbered else ("by-path", "by-id")
    return next((str(links[kind]) for kind in order if kind in links), port)
