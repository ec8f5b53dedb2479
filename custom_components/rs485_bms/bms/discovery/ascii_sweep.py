"""Asking whether the cable is in a jack that speaks PACE's ASCII protocol."""

from collections.abc import Callable
from contextlib import suppress

from ..ascii import look_alikes
from ..ascii.client import AsciiClient
from ..ascii.requests import ALL_PACKS, ANALOG, STATUS, Request
from ..bus.ascii_access import AsciiAccess
from ..bus.ascii_bank import CABLED, AsciiBank
from ..line.effort import Effort
from ..line.errors import NoDataError, NoReplyError, RefusedError
from ..line.turns import Priority
from ..model.errors import BmsError
from .findings import Findings, Reach, Search

# Shares of the timeout of 2 s. A slower reply is noticed while the next is waited for.
BRIEF = Effort((0.2,), hasty=True)
PATIENT = Effort((0.8,), hasty=True)
GREETINGS = (Request(CABLED, STATUS, bytes([CABLED])), Request(CABLED, ANALOG, bytes([ALL_PACKS])))
# Where a pack does not say how many there are, the row ends after so many empty numbers.
ROW_GAP = 3


class AsciiSweep:
    """One search with one client. A single reply shows whether there is a bank."""

    def __init__(self, client: AsciiClient, search: Search) -> None:
        """Ask nothing yet."""
        self.client = client
        self._search = search
        [self._protocol] = search.protocols
        self._findings = Findings()
        # On a bus that is running, that is known already.
        self._is_pace = client.traffic.answers > 0

    @property
    def has_answers(self) -> bool:
        """Tell whether any frame came, which shows that the baud rate is right."""
        return self._is_pace or self.client.ledger.look_alike is not None

    @property
    def has_packs(self) -> bool:
        """Tell whether a pack was found."""
        return bool(self._findings.packs)

    async def ask(self, reach: Reach, progress: Callable[[float], None]) -> None:
        """Ask for the bank. It has no rings of addresses."""
        if reach is Reach.LIKELY:
            await self._greet(GREETINGS[0], BRIEF)
            await self._greet(GREETINGS[1], PATIENT if self.client.link.remote else BRIEF)
            await self._follow(progress)

    async def ask_again(self) -> None:
        """Rule out a lost reply, and look for a look-alike that ignores PACE's version."""
        if not self.has_answers:
            await self._greet(GREETINGS[0], PATIENT)
            await self._follow(lambda _: None, ask_others=True)

    async def _greet(self, request: Request, effort: Effort) -> None:
        if self._is_pace:
            return
        ledger = self.client.ledger
        # Until there is a first reply, any will do, and none has to be waited out.
        ledger.forgive(request)
        with suppress(NoReplyError, RefusedError):
            await self.client.ask(request, Priority.POLL, effort)
        self._is_pace = self.client.traffic.answers > 0 or ledger.misfits > 0

    async def _follow(self, progress: Callable[[float], None], *, ask_others: bool = False) -> None:
        ledger = self.client.ledger
        for probe in look_alikes.PROBES if ask_others or ledger.look_alike else ():
            # A bare refusal does not tell the makes apart.
            if not (ledger.look_alike and ledger.look_alike.info):
                await self._greet(probe, BRIEF)
        if self._is_pace:
            await self._list_packs(progress)
        elif ledger.look_alike:
            raise BmsError("look_alike", name=look_alikes.name_of(ledger.look_alike))

    async def _list_packs(self, progress: Callable[[float], None]) -> None:
        search, protocol, findings = self._search, self._protocol, self._findings
        bank, found = AsciiBank(self.client), dict[int, dict[int, int]]()
        asked = findings.asked.setdefault(protocol.name, set())
        number = CABLED
        while protocol.accepts(number) and number <= (
            bank.slots or max(found, default=0) + ROW_GAP
        ):
            asked.add(number)
            with suppress(NoReplyError, RefusedError, NoDataError):
                found[number] = dict(await bank.poll(number, peek=True))
            progress(number / (bank.slots or len(protocol.usual_addresses)))
            number += 1
        limits = await self._look_closer(bank, found[CABLED]) if CABLED in found else {}
        for number, words in found.items():
            # The cabled pack's limits show the chemistry of the others too.
            wanted = search.wants(protocol, number)
            if wanted and not findings.recognise(number, limits | words, [protocol]):
                findings.foreign.add(number)
        if not found:
            findings.foreign.add(CABLED)

    async def _look_closer(self, bank: AsciiBank, words: dict[int, int]) -> dict[int, int]:
        """Add the cabled pack's model to its words, and return its limits."""
        access = AsciiAccess(bank, CABLED, self._protocol)
        names, limits = self._protocol.closer_look
        with suppress(NoReplyError, RefusedError, NoDataError):
            await access.read(self._protocol.probe, Priority.POLL, live=True)
            words |= await access.read(names, Priority.POLL)
            return await access.read(limits, Priority.POLL)
        return {}

    async def conclude(self) -> Findings:
        """Sort the numbers."""
        findings, search = self._findings, self._search
        findings.silent = set(search.addresses).difference(findings.packs, search.known)
        return findings
