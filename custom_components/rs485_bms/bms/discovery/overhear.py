"""Learning about a bus without sending a byte."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
from operator import methodcaller

from ..bus.sleeper import Sleeper
from ..formats import FORMATS
from ..formats.look_alikes import LookAlike
from ..formats.search import ScanResult, Search
from ..framing.foreign import ForeignFrames, ForeignRequests
from ..line.link import Link
from ..line.other_master import ForeignFrame, OtherMasterDetector
from ..model.errors import BmsError
from ..model.image import Image, OverheardReply
from ..model.wire_format import WireFormat
from ..protocols.base import Protocol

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


class LineMonitor:
    """Counts the bytes and the frames on a line on which we have not sent."""

    def __init__(self, link: Link, also: Callable[[bytes], None] = lambda _: None) -> None:
        """Begin to listen."""
        self.bytes = 0
        self.other_masters = OtherMasterDetector()
        self._link = link
        self._also = also
        self._frames = ForeignFrames(self.other_masters)
        self._requests = ForeignRequests(self.other_masters)
        self._sleeper = Sleeper()
        link.on_data, link.on_lost = self._feed, self._sleeper.wake

    def _feed(self, data: bytes) -> None:
        self.bytes += len(data)
        self._frames.feed(data, self._link.last_received)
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
    def master(self) -> ForeignFrame | None:
        """Return what another master speaks, if frames have recurred."""
        return self.other_masters.heard if self.other_masters.most > 1 else None


def name_master(heard: ForeignFrame) -> BmsError:
    """Return the error that names what was heard."""
    return BmsError(heard.kind, **({"code": heard.code} if heard.code else {}))


def name_look_alike(named: LookAlike) -> BmsError:
    """Return the error that names a make, which may only have been left out of the search."""
    if named.wire_format:
        return BmsError("other_protocol_answers", name=named.name)
    return BmsError("look_alike", name=named.name)


async def listen_first(link: Link) -> int:
    """Listen before sending. Raise if there is a master, else return how many bytes came."""
    monitor = LineMonitor(link)
    await monitor.listen(FIRST_LISTEN)
    heard = monitor.bytes
    if monitor.other_masters.most == 1:
        await monitor.listen(SECOND_LISTEN)
        heard = 0
    if monitor.master:
        raise name_master(monitor.master)
    return heard


def recognise_images(images: Mapping[int, Image], search: Search) -> ScanResult:
    """Sort the addresses that another master's polls have revealed."""
    result, heard = ScanResult(is_overheard=True), set[int]()
    for address, image in sorted(images.items()):
        if not image.said or (search.addresses and address not in search.addresses):
            continue
        by_slot: dict[int, list[Protocol]] = {}
        for protocol in filter(methodcaller("accepts", address), search.protocols):
            by_slot.setdefault(protocol.slot(address), []).append(protocol)
        is_there = [
            slot in search.known or result.recognise(address, image.said, protocols)
            for slot, protocols in by_slot.items()
        ]
        if is_there:
            heard.add(address)
            result.foreign.update([] if any(is_there) else [address])
    result.silent = set(search.addresses).difference(heard, search.known)
    result.mark_repeated_summaries()
    return result


async def overhear(
    link: Link, search: Search, progress: Callable[[float], None], *, gives_up_on_noise: bool
) -> ScanResult:
    """Find the packs that another master polls, in whichever wire format."""
    now = asyncio.get_running_loop().time
    began = news_at = now()
    images: dict[WireFormat, dict[int, Image]] = {key: {} for key in FORMATS}

    def store(wire_format: WireFormat, heard: OverheardReply) -> None:
        nonlocal news_at
        image = images[wire_format].setdefault(heard.address, Image())
        if heard.start not in image.said:
            news_at = heard.time
        image.store(heard.start, heard.said, heard.time)

    listeners = {key: row.listener(partial(store, key)) for key, row in FORMATS.items()}
    wanted = [FORMATS[protocol.wire_format] for protocol in search.protocols]

    def feed(data: bytes) -> None:
        for listener in listeners.values():
            listener.feed(data, link.last_received)

    monitor = LineMonitor(link, feed)
    while True:
        await monitor.listen(1)
        master, elapsed = monitor.master, now() - began
        if master and not any(row.heard_as is master.kind or images[row.key] for row in wanted):
            raise name_master(master)
        is_noise = monitor.bytes > UNEXPLAINED and not monitor.other_masters.most
        if gives_up_on_noise and is_noise and elapsed >= FIRST_LISTEN:
            raise BmsError("noise")
        # A binary frame can turn up in text by chance, so the later rows count first.
        row = next((row for row in reversed(FORMATS.values()) if images[row.key]), wanted[0])
        result = recognise_images(images[row.key], search.on_wire(row.key))
        named = next(filter(None, (each.look_alike for each in listeners.values())), None)
        if named and elapsed >= FIRST_LISTEN and not result.packs:
            raise name_look_alike(named)
        complete = result.packs and not result.silent and now() - news_at >= SETTLED
        if complete or elapsed >= LISTEN_ONLY:
            break
        progress(elapsed / LISTEN_ONLY)
    result.without_master = row.master_is_a_pack
    for key, listener in reversed(listeners.items()):
        if listener.traffic.requests:
            if listener.traffic.answers and not FORMATS[key].master_is_a_pack:
                result.require_packs("no_values_overheard")
            result.require_packs(FORMATS[key].unanswered)
    result.require_packs("noise" if monitor.bytes > NOISE else "nothing_overheard")
    return result
