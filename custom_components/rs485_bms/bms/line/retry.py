"""Retry policies: how often a request is tried, and how long each try waits."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True, kw_only=True)
class RetryPolicy:
    """Nothing compares policies. Each decision that depends on one reads a field."""

    # One multiple of the timeout for each try.
    timeouts: tuple[float, ...]
    # Silence after all tries is believed: the read may be too wide, or the address empty.
    is_conclusive: bool = False
    # The first try of a read may use a shorter gap than the learnt one, to see if that works.
    tests_shorter_gap: bool = False
    # Uses the protocol's timeout, without what is learnt or a network's allowance.
    ignores_slow_links: bool = False
    # A late reply to an earlier, equal request is accepted, so none has to be waited out.
    accepts_late_reply: bool = False
    # Waits the longest gap first, for a unit that is deaf after each reply.
    waits_longest_gap: bool = False
    # Retries have the priority of a poll, whatever that of the first try was.
    retries_at_once: bool = False

    def resumed(self) -> RetryPolicy:
        """Return this policy for a request that has just been given up on."""
        return replace(self, accepts_late_reply=True, tests_shorter_gap=False)


NORMAL = RetryPolicy(timeouts=(1, 1, 3), is_conclusive=True, tests_shorter_gap=True)
TWO_TRIES = RetryPolicy(timeouts=(1, 1))
ONE_TRY = RetryPolicy(timeouts=(1,))
# For a command that must not be carried out twice.
SEND_ONCE = RetryPolicy(timeouts=(10,))


def quick_probe(share_of_timeout: float) -> RetryPolicy:
    """Return the policy for an address that is probably empty. A slow reply counts as late."""
    return RetryPolicy(timeouts=(share_of_timeout,), ignores_slow_links=True)
