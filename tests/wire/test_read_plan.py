"""What follows a failed read, as a table."""

from dataclasses import replace

import pytest

from custom_components.rs485_bms.bms.bus.read_plan import BlockRead, NextStep, Outcome, ReadPlan
from custom_components.rs485_bms.bms.protocols.base import Block

NO_DATA, REFUSED, BUSY, NO_REPLY, IGNORED, ABSENT = Outcome
READ, PING, FORGET, SKIP, FAIL, ABORT = NextStep

NEW = BlockRead(Block(0, 8), is_live=True, was_proven=False)
KNOWN = replace(NEW, was_proven=True)
ESSENTIAL = replace(NEW, block=Block(0, 8, essential=True), is_vital=True)
SLOW = replace(NEW, is_live=False)


@pytest.mark.parametrize(
    ("read", "outcomes", "steps"),
    [
        (NEW, [REFUSED], [FORGET]),
        (NEW, [NO_DATA], [FORGET]),
        (NEW, [BUSY], [SKIP]),
        (NEW, [NO_REPLY, ABSENT], [PING, ABORT]),
        (NEW, [NO_REPLY, IGNORED] * 2, [PING, READ, PING, FORGET]),
        (KNOWN, [NO_REPLY], [FAIL]),
        (KNOWN, [REFUSED] * 3, [FAIL, FAIL, FORGET]),
        (replace(KNOWN, pack_is_failing=True), [NO_REPLY, IGNORED], [PING, FAIL]),
        (replace(KNOWN, pack_is_there=True), [NO_REPLY] * 3, [FAIL, FAIL, FORGET]),
        (ESSENTIAL, [NO_DATA], [FAIL]),
        (ESSENTIAL, [REFUSED] * 5, [FAIL] * 5),
        (ESSENTIAL, [NO_REPLY, IGNORED, NO_REPLY], [PING, READ, FAIL]),
        (SLOW, [BUSY] * 5, [FAIL] * 5),
        (SLOW, [NO_REPLY, IGNORED] * 2, [PING, FAIL, PING, FORGET]),
    ],
)
def test_the_next_step(read, outcomes, steps):
    plan, read = ReadPlan(), replace(read)
    if read.was_proven:
        plan.answered(read.block)
    assert [plan.next_step(read, outcome, 0) for outcome in outcomes] == steps
