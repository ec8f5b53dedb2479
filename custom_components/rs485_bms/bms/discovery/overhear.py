"""Learning about a bus without sending a byte."""

import asyncio
from collections.abc import Callable, Mapping
import re

from ..line.errors import LinkError, LinkFault
from ..line.link import Link
from ..modbus.foreign_requests import RivalWatch
from ..modbus.listener import Listener, Overheard
from ..model.errors import BmsError
from ..model.image import RegisterImage
from .findings import Findings, Search

FIRST_LISTEN = 3.0
# One request could be a leftover in a gateway. A master sends another.
SECOND_LISTEN = 8.0
LISTEN_ONLY = 25.0
# Listening ends early once nothing new has been heard for this long.
SETTLED = 10.0
# Bytes in the first listen beyond what heartbeats and strays account for.
NOISE = 400

_ASCII_FRAME = re.compile(rb"~2[0-9][0-9A-F]{14}")


class _Chatter:
    """Counts bytes, and notices PACE's ASCII protocol among them."""

    def __init__(self) -> None:
        self.bytes = 0
        self.is_ascii = False
        self._tail = b""

    def feed(self, data: bytes) -> None:
        self.bytes += len(data)
        text = self._tail + data
        self.is_ascii |= _ASCII_FRAME.search(text) is not None
        self._tail = text[-20:]


async def require_quiet(link: Link) -> None:
    """Listen before sending, and raise what speaks against it."""
    chatter, rivals = _Chatter(), RivalWatch()

    def heard(data: bytes) -> None:
        chatter.feed(data)
        rivals.feed(data, link.last_received)

    link.on_data = heard
    await asyncio.sleep(FIRST_LISTEN)
    noisy = chatter.bytes > NOISE
    if rivals.requests == 1:
        await asyncio.sleep(SECOND_LISTEN)
    if chatter.is_ascii:
        raise BmsError("ascii_chatter")
    if rivals.requests > 1:
        raise BmsError("other_master")
    if noisy:
        raise BmsError("noise")


def recognise_images(images: Mapping[int, RegisterImage], search: Search) -> Findings:
    """Sort the addresses that another master's polls have revealed."""
    findings = Findings()
    for address, image in sorted(images.items()):
        wanted = not search.addresses or address in search.addresses
        protocols = [protocol for protocol in search.protocols if protocol.accepts(address)]
        if not (wanted and protocols and image.words) or address in search.known:
            continue
        if not findings.recognise(address, image.words, protocols):
            findings.foreign.add(address)
    findings.silent = set(search.addresses).difference(
        findings.packs, findings.foreign, search.known
    )
    return findings


async def overhear(link: Link, search: Search, progress: Callable[[float], None]) -> Findings:
    """Find the packs that another master polls."""
    now = asyncio.get_running_loop().time
    began = news_at = now()
    images: dict[int, RegisterImage] = {}
    chatter = _Chatter()

    def store(heard: Overheard) -> None:
        nonlocal news_at
        image = images.setdefault(heard.address, RegisterImage())
        if heard.start not in image.words:
            news_at = heard.time
        image.store(heard.start, heard.words, heard.time)

    listener = Listener(store)

    def heard(data: bytes) -> None:
        chatter.feed(data)
        listener.feed(data, link.last_received)

    link.on_data = heard
    while True:
        await asyncio.sleep(1)
        if not link.is_open:
            raise LinkError(LinkFault.LOST)
        if chatter.is_ascii:
            raise BmsError("ascii_chatter")
        findings = recognise_images(images, search)
        complete = findings.packs and not findings.silent and now() - news_at >= SETTLED
        if complete or now() - began >= LISTEN_ONLY:
            break
        progress((now() - began) / LISTEN_ONLY)
    if listener.traffic.requests:
        findings.require_packs("no_replies_overheard")
    findings.require_packs("noise" if chatter.bytes > NOISE else "nothing_overheard")
    return findings
