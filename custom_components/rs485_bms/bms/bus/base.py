"""A bus: one link, its packs, and the observer of their changes."""

from abc import ABC, abstractmethod
import asyncio
from collections.abc import Sequence
from contextlib import suppress
import math
from typing import Protocol

from ..line.errors import LinkError
from ..line.link import Link
from ..line.other_master import ForeignFrame
from ..line.traffic import Traffic
from .pack import Pack

REOPEN_PACE = 4.0


class Observer(Protocol):
    """Is told what happens on a bus."""

    def pack_changed(self, pack: Pack) -> None:
        """Take note of a new reading, or of the pack's loss."""

    def details_changed(self, pack: Pack) -> None:
        """Take note of a pack's identity and settings."""

    def round_done(self) -> None:
        """Take note that every pack that was due has had its turn."""


class Bus(ABC):
    """All that polling and listening share."""

    traffic: Traffic

    def __init__(self, link: Link, packs: Sequence[Pack], observer: Observer) -> None:
        """Describe the bus without touching it."""
        self.link = link
        self.packs = packs
        self.observer = observer
        self.round_time: float | None = None
        self._now = asyncio.get_running_loop().time
        self._tried_at = -math.inf

    @property
    def other_master(self) -> ForeignFrame | None:
        """Return what another master speaks, while we keep silent for it."""
        return None

    @property
    def is_cached(self) -> bool:
        """Tell whether a gateway answers from its memory."""
        return False

    @abstractmethod
    async def run(self) -> None:
        """Keep the packs up to date until cancelled."""

    async def refresh(self, packs: Sequence[Pack], *, details: bool = False) -> None:  # noqa: B027
        """Read these packs now, if this bus can. With `details`, also what changes slowly."""

    def lose(self, packs: Sequence[Pack], cause: object) -> None:
        """Blank these packs."""
        is_link_sound = self.link.is_open and not self.other_master
        for pack in packs:
            if pack.lose(cause, may_sleep=is_link_sound):
                self._forget(pack)
                self.observer.pack_changed(pack)

    @abstractmethod
    def _forget(self, pack: Pack) -> None:
        """Let a pack that is lost come back as another."""

    async def close(self) -> None:
        """Free the port."""
        await self.link.close()

    async def _reopen(self) -> None:
        """Open the link anew, unless that was tried a moment ago."""
        if self._now() - self._tried_at < REOPEN_PACE and not self.link.hung_up:
            return
        with suppress(LinkError):
            await self.link.open()
        self._tried_at = self._now()
