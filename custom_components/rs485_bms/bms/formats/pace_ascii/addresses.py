"""Finding the boards that answer only their own ADR. Most boards ignore it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from ...line.errors import NoReplyError, RefusedError
from ...line.pending import LATE_LIMIT
from ...line.priority_lock import Priority
from ...line.retry import TWO_TRIES, quick_probe
from ...protocols.pace import records
from .client import CABLED, PaceClient
from .requests import ANALOG, STATUS, PaceRequest

# What the DIP switches can give, the likeliest first.
ADDRESSES = (CABLED, 0, *range(2, 16))
# The share of the timeout. A slower reply is noticed while the next is waited for.
WAIT = 0.08


async def _values(client: PaceClient, address: int, number: int) -> records.Record | None:
    with suppress(NoReplyError, RefusedError):
        request = PaceRequest(address, ANALOG, bytes([number]))
        record = records.analog((await client.ask(request, Priority.POLL, TWO_TRIES)).info[2:])
        return None if record is None or records.is_absent(record) else record
    return None


async def search_addresses(
    client: PaceClient, progress: Callable[[float], None] = lambda _: None
) -> list[int]:
    """Ask every ADR, and return the numbers of the packs that answer.

    That is the cabled pack alone, whose ADR the client then uses, or else the packs on a
    pack-to-pack jack without a master.
    """
    senders = client.pending.senders
    senders.clear()
    # ADR 0 and ADR 1 make the same place, so a change between them would go unnoticed.
    known = client.cabled_answers_as if client.has_cabled else None
    barred = {0, CABLED} - {client.cabled_asked_at} if known in (0, CABLED) else set()
    for number, address in enumerate(each for each in ADDRESSES if each not in barred):
        progress(number / len(ADDRESSES))
        request = PaceRequest(address, STATUS, bytes([max(address, CABLED)]))
        client.pending.cancel_alike(request)
        with suppress(NoReplyError, RefusedError):
            await client.ask(request, Priority.POLL, quick_probe(WAIT))
            if address <= CABLED:
                client.cabled_asked_at = address
                return [CABLED]
    if client.link.remote and not senders:
        await asyncio.sleep(LATE_LIMIT / 2)
    heard = sorted(senders)
    # On its RS232 jack a slave gives zeros for its own number, and its values as number 1.
    if linked := [n for n in heard if n > CABLED and await _values(client, n, n)]:
        return linked
    for address in [*heard, 0] if heard else ():
        if address not in barred and await _values(client, address, CABLED):
            client.cabled_asked_at = address
            return [CABLED]
    return []
