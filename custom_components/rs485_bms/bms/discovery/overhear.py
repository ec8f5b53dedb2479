"""Learning about a bus without sending a byte."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial

from ..ascii.listener import AsciiListener
from ..bus.sleeper import Sleeper
from ..line.link import Link
from ..line.rivals import RivalWatch, Talk, Tongue
from ..modbus.foreign_requests import ForeignRequests
from ..modbus.listener import Listener
from ..model.errors import BmsError
from ..model.image import Overheard, RegisterImage
from ..model.wire_format import WireFormat
from .findings import Findings, Search

FIRST_LISTEN = 3.0
# One request could be a leftover in a gateway. A master sends another.
SECOND_LISTEN = 8.0
LISTEN_ONLY = 25.0
# Listening ends early once nothing new has been heard for this long.
SETTLED = 10.0
# Bytes in the first listen beyond what heartbeats and strays account for.
NOISE = 400

# So many bytes that make no frame may be a master at another baud rate.
UNEXPLAINED = 16
_TONGUES = {WireFormat.MODBUS: Tongue.MODBUS, WireFormat.PACE_ASCII: Tongue.PACE_TEXT}


class Chatter:
    """What is heard on a line on which we have not sent."""

    def __init__(self, link: Link, also: Callable[[bytes], None] = lambda _: None) -> None:
        """Begin to listen."""
        self.bytes = 0
        self.rivals = RivalWatch()
        self._link = link
        self._also = also
        self._requests = ForeignRequests(self.rivals)
        self._sleeper = Sleeper()
        link.on_data, link.on_lost = self._feed, self._sleeper.wake

    def _feed(self, data: bytes) -> None:
        self.bytes += len(data)
        self.rivals.feed(data, self._link.last_received)
        self._requests.feed(data, self._link.last_received)
        self._also(data)

    async def listen(self, seconds: float) -> None:
        """Let time pass, with a gateway that hangs up connected again at once."""
        now = asyncio.get_running_loop().time
        until = now() + seconds
        while now() < until:
            await self._link.revive()
            await self._sleeper.sleep_until(until)
        await self._link.revive()

    @property
    def master(self) -> Talk | None:
        """Return what another master speaks, if frames have recurred."""
        return self.rivals.heard if self.rivals.most > 1 else None


def name_master(talk: Talk) -> BmsError:
    """Return the error that names what was heard."""
    return BmsError(talk.tongue, **({"code": talk.code} if talk.code else {}))


async def listen_first(link: Link) -> int:
    """Listen before sending. Raise if there is a master, else return how many bytes came."""
    chatter = Chatter(link)
    await chatter.listen(FIRST_LISTEN)
    heard = chatter.bytes
    if chatter.rivals.most == 1:
        await chatter.listen(SECOND_LISTEN)
        heard = 0
    if chatter.master:
        raise name_master(chatter.master)
    return heard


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


async def overhear(
    link: Link, search: Search, progress: Callable[[float], None], *, hasty: bool
) -> Findings:
    """Find the packs that another master polls. If hasty, give up soon on mere noise."""
    now = asyncio.get_running_loop().time
    began = news_at = now()
    modbus: dict[int, RegisterImage] = {}
    text: dict[int, RegisterImage] = {}

    def store(images: dict[int, RegisterImage], heard: Overheard) -> None:
        nonlocal news_at
        image = images.setdefault(heard.address, RegisterImage())
        if heard.start not in image.words:
            news_at = heard.time
        image.store(heard.start, heard.words, heard.time)

    listeners = Listener(partial(store, modbus)), AsciiListener(partial(store, text))
    readable = {_TONGUES[each.wire_format] for each in search.protocols}

    def feed(data: bytes) -> None:
        for listener in listeners:
            listener.feed(data, link.last_received)

    chatter = Chatter(link, feed)
    while True:
        await chatter.listen(1)
        if chatter.master and chatter.master.tongue not in readable and not modbus:
            raise name_master(chatter.master)
        if (
            hasty
            and chatter.bytes > UNEXPLAINED
            and not chatter.rivals.most
            and now() - began >= FIRST_LISTEN
        ):
            raise BmsError("noise")
        wire_format = WireFormat.PACE_ASCII if text else WireFormat.MODBUS
        findings = recognise_images(text or modbus, search.on_wire(wire_format))
        complete = findings.packs and not findings.silent and now() - news_at >= SETTLED
        if complete or now() - began >= LISTEN_ONLY:
            break
        progress((now() - began) / LISTEN_ONLY)
    findings.without_master = bool(text)
    if listeners[1].traffic.requests > 1:
        findings.require_packs("no_other_packs")
    if listeners[0].traffic.requests:
        findings.require_packs("no_replies_overheard")
    findings.require_packs("noise" if chatter.bytes > NOISE else "nothing_overheard")
    return findings
