"""All that depends on which pack answers at an address."""

from collections.abc import Callable, Sequence
import math
from typing import Any, cast

from ..identity.profiler import Profiler
from ..model.image import Image
from ..protocols.base import Read
from ..protocols.setting import Subject
from .read_plan import ReadPlan

type Group = Sequence[Read]

CHECK_PACE = 30.0


class ReadSchedule:
    """Which reads a pack answers, and when each group of slow reads is due. At first all are."""

    def __init__(self) -> None:
        """Start as for a pack that has never been read."""
        self.plan = ReadPlan()
        self.due: dict[Group, float] = {}
        self.was_read: set[Group] = set()
        self._checked_at = -math.inf

    def read_soon(self, *groups: Group) -> None:
        """Have these groups read after the next poll."""
        self.due.update(dict.fromkeys(groups, 0))

    def check_soon(self, group: Group, now: float) -> None:
        """Have a group read to see that it still holds. Frequent calls are spaced out."""
        if self._checked_at <= now:
            self._checked_at = max(now, self._checked_at + CHECK_PACE)
        self.due[group] = min(self.due.get(group, 0), self._checked_at)


class PackState:
    """It is replaced whole when another pack answers, so that nothing has to be reset."""

    def __init__(self, profiler: Profiler, image: Image) -> None:
        """Begin with an image of what this pack has said so far."""
        self.profiler = profiler
        self.image = image
        self.schedule = ReadSchedule()
        # When the live values that its profiler has last seen were sent.
        self.sampled_at: float | None = None
        self.settings: dict[str, float] = {}
        # The subjects whose protection can be switched off, and whether it is on.
        self.protections: dict[Subject, bool] = {}
        self._parts: dict[Callable[[], Any], Any] = {}

    def part[PartT](self, build: Callable[[], PartT]) -> PartT:
        """Return what a higher layer keeps of this pack, such as its checks. It is built once."""
        if build not in self._parts:
            self._parts[build] = build()
        return cast(PartT, self._parts[build])
