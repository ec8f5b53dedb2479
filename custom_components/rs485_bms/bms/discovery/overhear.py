"""Learning about a bus without sending a byte."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
import math
from operator import methodcaller

from ..bus.sleeper import Sleeper
from ..formats import formats
from ..formats.foreign import ForeignFrames, ForeignRequests
from ..formats.search import ScanResult, Search
from ..line.link import Link
from ..line.other_master import ForeignFrame, FrameKind, OtherMasterDetector
from ..line.wire_log import HIDDEN, show_heard
from ..model.errors import BmsError
from ..model.image import Image, OverheardReply
from ..protocols import PROTOCOLS
from ..protocols.base import Protocol
from .look_alikes import LookAlikeWatch

FIRST_LISTEN = 3.0
# One frame or one burst of bytes could be a leftover in a gateway. A master sends another.
SECOND_LISTEN = 8.0
LISTEN_ONLY = 25.0
# Listening ends early once nothing new has been heard for this long.
SETTLED = 10.0
# Seconds that are waited beyond the longest round of a protocol's own master.
ROUND_MARGIN = 1.0
# So many bytes are traffic even if they come without a pause. A pause is so many seconds.
NOISE, BURST_GAP = 400, 0.1
# What arrives within so many seconds of opening the port is a gateway's greeting, or was left
# over in an adapter.
GREETING_TIME, LEFTOVER_TIME = 0.3, 0.05
SAMPLE_SIZE = 26

# So many bytes that make no frame may be a master at another baud rate.
UNEXPLAINED = 16


class LineMonitor:
    """Counts the bytes and the frames on a line on which we have not sent."""

    def __init__(self, link: Link, also: Callable[[bytes], None] = lambda _: None) -> None:
        """Begin to listen."""
        self.bytes = 0
        self.other_masters = OtherMasterDetector()
        self._link = link
        self._bursts, self._heard_at, self._sample = 0, -math.inf, b""
        self._also = also
        self._frames = ForeignFrames(self.other_masters)
        self._requests = ForeignRequests(self.other_masters)
        self._sleeper = Sleeper()
        link.on_data, link.on_lost = self._feed, self._sleeper.wake

    def _feed(self, data: bytes) -> None:
        link, now = self._link, self._link.last_received
        self._frames.feed(data, now)
        self._requests.feed(data, now)
        self._also(data)
        if now - link.opened_at > (GREETING_TIME if link.remote else LEFTOVER_TIME):
            self.bytes += len(data)
            self._bursts += now - self._heard_at > BURST_GAP
            self._heard_at = now
            self._sample = (self._sample + data)[:SAMPLE_SIZE]

    @property
    def has_traffic(self) -> bool:
        """Tell whether bytes keep arriving, as they do where any kind of master polls."""
        return self._bursts > 1 or self.bytes > NOISE

    @property
    def noise(self) -> BmsError:
        """Return the error that shows the first bytes, none of which made a known frame."""
        text, shown = self._sample.decode("ascii", "replace").strip(), show_heard(self._sample)
        is_text = text and text.isascii() and text.isprintable() and HIDDEN not in shown
        return BmsError("noise", sample=f'"{text}"' if is_text else shown.upper())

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


async def listen_first(
    link: Link, longest_round: float = 0, *, expects_traffic: bool = False
) -> LineMonitor:
    """Listen before sending, and raise if there is a master that can be named."""
    monitor = LineMonitor(link)
    await monitor.listen(FIRST_LISTEN)
    until = asyncio.get_running_loop().time() + longest_round + ROUND_MARGIN - FIRST_LISTEN
    while asyncio.get_running_loop().time() < until and not (monitor.master or monitor.has_traffic):
        await monitor.listen(1)
    has_one_frame = monitor.other_masters.most == 1
    may_be_slow_master = (monitor.bytes or expects_traffic) and not monitor.has_traffic
    if has_one_frame or (may_be_slow_master and not monitor.master):
        await monitor.listen(SECOND_LISTEN)
    if monitor.master:
        raise name_master(monitor.master)
    return monitor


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


def _speaks(master: ForeignFrame, protocol: Protocol) -> bool:
    if master.kind is FrameKind.COMMANDS:
        return master.code == protocol.name
    return master.kind is formats()[protocol.wire_format].heard_as


async def overhear(
    link: Link, search: Search, progress: Callable[[float], None], *, gives_up_on_noise: bool
) -> ScanResult:
    """Find the packs that another master polls, in whichever wire format."""
    now = asyncio.get_running_loop().time
    began = news_at = now()
    # No master has been seen to poll on a protocol's other jacks.
    keys = dict.fromkeys(each.wire_format for each in (*search.protocols, *PROTOCOLS.values()))
    rows = {key: row for key, row in formats().items() if key in keys}
    images: dict[str, dict[int, Image]] = {key: {} for key in rows}
    look_alikes = LookAlikeWatch()

    def store(wire_format: str, heard: OverheardReply) -> None:
        nonlocal news_at
        image = images[wire_format].setdefault(heard.address, Image())
        if heard.start not in image.said:
            news_at = heard.time
        image.store(heard.start, heard.said, heard.time)

    listeners = {key: row.listener(partial(store, key), ()) for key, row in rows.items()}
    likeliest = rows[search.protocols[0].wire_format]

    def feed(data: bytes) -> None:
        look_alikes.feed(data)
        for listener in listeners.values():
            listener.feed(data, link.last_received)

    monitor = LineMonitor(link, feed)
    while True:
        await monitor.listen(1)
        master, elapsed = monitor.master, now() - began
        if master and master.kind is FrameKind.SEPLOS:
            raise name_master(master)
        if master and not any(
            _speaks(master, e) or images[e.wire_format] for e in search.protocols
        ):
            raise name_master(master)
        is_noise = monitor.bytes > UNEXPLAINED and not monitor.other_masters.most
        if gives_up_on_noise and is_noise and elapsed >= FIRST_LISTEN:
            raise monitor.noise
        # A binary frame can turn up in text by chance, so the later rows count first.
        heard = [row for row in reversed(rows.values()) if images[row.key]] or [likeliest]
        results = ((e, recognise_images(images[e.key], search.on_wire(e.key))) for e in heard)
        # Seplos V2's listener understands some of Pylontech's replies too.
        row, result = max(results, key=lambda each: bool(each[1].packs))
        named = look_alikes.named if elapsed >= FIRST_LISTEN and not result.packs else None
        is_searched = named and any(e.wire_format == named.wire_format for e in search.protocols)
        if named and named.is_sure and not is_searched:
            raise named.error
        rounds = (each.protocol.longest_round + ROUND_MARGIN for each in result.packs.values())
        settled = max(SETTLED, *rounds, 0)
        complete = result.packs and not result.silent and now() - news_at >= settled
        if complete or elapsed >= (longest := max(LISTEN_ONLY, 2 * settled)):
            break
        progress(elapsed / longest)
    result.without_master = row.master_is_a_pack
    for key, listener in reversed(listeners.items()):
        if listener.traffic.requests:
            if listener.traffic.answers and not rows[key].master_is_a_pack:
                result.require_packs("no_values_overheard")
            result.require_packs(rows[key].unanswered)
    if monitor.has_traffic and not (result.packs or result.foreign):
        raise monitor.noise
    result.require_packs("nothing_overheard")
    return result
