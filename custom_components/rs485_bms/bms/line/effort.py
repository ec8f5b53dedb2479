"""How hard to try for an answer."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Effort:
    """One multiple of the timeout for each try."""

    waits: tuple[float, ...]
    # Does not wait for a slow link or pack, whose reply is then noticed as a late one.
    hasty: bool = False
    # A late reply to the same request of an earlier call will do, so none is waited out.
    resumes: bool = False
    # Leaves a pack that is deaf after a reply all the time that it can need.
    rested: bool = False
    # Further tries do not wait for a free line.
    presses: bool = False


THOROUGH = Effort((1, 1, 3))
GLANCE = Effort((1,))
ONCE = Effort((10,))
